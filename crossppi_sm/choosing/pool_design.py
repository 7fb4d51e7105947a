"""The design matrix of all the rows to choose from, which needs no label."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.absorbed_levels import find_absorbed_levels
from ..design.basis import whitening_basis
from ..design.column_roles import Columns
from ..design.panel import columns_of, read_instruments
from ..design.rounding import rounding_error
from ..errors import DataError, FormulaError, OptionError, quoted
from ..estimation.panels.within import Layout, PanelRows, Within
from ..formulas.covariates import infer_covariates, read_covariates
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..tables.groups import number_groups


@dataclass(frozen=True)
class PoolDesign:
    """`x` is orthonormal in the mean over the pool; `basis @ theta` is the user's coefficients.

    With fixed effects or instruments, `x` is what is left after the sweep and the first stage,
    and `within` is set. Terms with an imputed covariate are left out.
    """

    x: Array
    basis: Array
    names: list[str]
    columns_of_term: dict[str, list[int]]
    within: Within | None = None

    @classmethod
    def of(
        cls, columns: Columns, frame: pd.DataFrame, groups: tuple[str, ...], share: Array
    ) -> PoolDesign:
        side, parts = _observed_terms(columns), columns.parts
        if columns.imputed_covariates and parts.has_several:
            raise OptionError(
                "Labels cannot be chosen for an imputed covariate beside fixed effects or "
                "instruments. Label rows, or whole groups, at random."
            )
        if not side.columns and parts.effects:
            raise FormulaError("The fixed effects absorb the intercept, so add a covariate.")
        if not side.columns and columns.imputed_covariates:
            return cls(np.ones((len(frame), 1)), np.eye(1), ["Intercept"], {})
        terms, x = _matrix(side, frame, groups)
        kept = np.asarray(x.any(axis=0)) if groups else np.ones(x.shape[1], bool)
        kept[:1] &= not parts.effects
        effects = [number_groups([frame], own) for own in parts.effects.values()]
        rounding = rounding_error(terms, terms.read(frame), x)
        kept &= ~find_absorbed_levels(terms, x, effects, rounding)
        x, names = x if kept.all() else x[:, kept], list(pd.Index(terms.names)[kept])
        place = np.cumsum(kept) - 1
        columns_of_term = {
            side.display(str(term)): [int(place[j]) for j in found if kept[j]]
            for term, found in terms.columns_of_terms.items()
            if side.factors(term)
        }
        if not parts.has_several:
            basis = whitening_basis(x, names)
            return cls(x @ basis, basis, names, columns_of_term)

        is_endogenous = columns_of(terms, parts.endogenous)[kept]
        instruments, their_rounding = read_instruments(parts, [frame], [])
        rounding = np.append(rounding[kept], their_rounding)
        layout = Layout(is_endogenous, instruments.shape[1], rounding)
        within = Within.of(PanelRows(np.hstack([x, instruments]), effects, share), layout)
        if within.is_unidentified.any():
            raise DataError(
                f"No labels could identify {quoted(np.array(names)[within.is_unidentified])}: the "
                "fixed effects, the first stage and the other covariates leave nothing of it. "
                "Drop it, drop an effect, or add an instrument."
            )
        return cls(within.z @ within.basis, within.basis, names, columns_of_term, within)

    @cached_property
    def leverage(self) -> Array:
        return np.einsum("ij,ij->i", self.x, self.x) / len(self.x)

    def fitted(self, y: Array) -> Array:
        """The values, effects included, of a model with effects or instruments fitted to `y`."""
        within = self.within
        assert within is not None
        swept = within.sweep(y)
        return y - swept + within.x @ (self.basis @ ((self.x.T * within.rows.share) @ swept))


def _observed_terms(columns: Columns) -> FormulaSide:
    side, imputed = columns.covariates, set(columns.imputed_covariates)
    if not imputed:
        return side
    used = {term: {name for e in side.factors(term) for name in e.columns} for term in side.formula}
    return side.only(term for term in side.formula if not used[term] & imputed)


def _matrix(
    side: FormulaSide, frame: pd.DataFrame, factors: tuple[str, ...] = ()
) -> tuple[Terms, Array]:
    covariates = infer_covariates(side, frame, [], factors)
    rows = read_covariates(covariates, side, frame)
    # Only an expression needs all the rows to show its levels.
    coded = [name for name, covariate in covariates.items() if covariate.levels is not None]
    is_plain = all(e.is_column or e.factor_of in coded for e in side.expressions.values())
    terms = Terms.of(side, covariates, rows, np.arange(1 if is_plain else len(rows)))
    return terms, terms.matrix(rows)
