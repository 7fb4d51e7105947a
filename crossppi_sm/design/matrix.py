"""Fixes the terms from labeled and unlabeled rows together, so that both share one basis."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, DataWarning, FormulaError, quoted
from ..formulas.covariates import Covariate, infer_covariates
from ..formulas.flags import warn_of_lone_flags
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..formulas.time_order import time_order
from ..tables.blocks import user_order
from ..tables.frames import complete_rows, is_lazy
from .basis import whitening_basis
from .covariate_sample import CovariateSample, sample_covariates
from .split import RowSplit


@dataclass(frozen=True)
class DesignMatrix:
    """Builds the whitened design, in the `kept` columns of the formula's."""

    terms: Terms
    kept: Array
    basis: Array
    absorbs_intercept: bool

    @property
    def names(self) -> list[str]:
        return list(pd.Index(self.terms.names)[self.kept])

    def raw(self, covariates: pd.DataFrame) -> Array:
        matrix = self.terms.matrix(covariates)
        return matrix if self.kept.all() else self.select(matrix)

    def select(self, matrix: Array) -> Array:
        dropped = np.asarray(matrix[:, ~self.kept].any(axis=0))
        if dropped.any() and not self.absorbs_intercept:
            names = pd.Index(self.terms.names)[~self.kept][dropped]
            raise DataError(
                f"No labeled row is in the group {quoted(names)}. Label some, or drop it."
            )
        return matrix[:, self.kept]

    def __call__(self, covariates: pd.DataFrame) -> Array:
        return self.raw(covariates) @ self.basis


class LabeledDesign(NamedTuple):
    """`prebuilt` is set if an expression like I(x - x.mean()) needs all the blocks at once."""

    matrix: DesignMatrix
    x: Array
    sample: CovariateSample
    prebuilt: list[Array] | None


def build_matrix(
    rows: RowSplit,
    side: FormulaSide,
    notes: list[CrossPPIWarning],
    groups: tuple[str, ...] = (),
    imputed: Sequence[str] = (),
    absorbs_intercept: bool = False,
    absorbed_levels: Callable[[Terms, Array, Array | None], Array] | None = None,
) -> LabeledDesign:
    """The builder of any rows' design, and the labeled rows' own. Empty `groups` are left out."""
    if absorbs_intercept and not side.columns:
        raise FormulaError("The fixed effects absorb the intercept, so add a covariate before '|'.")
    covariates = infer_covariates(side, rows.labeled.frame, notes, groups)
    terms, sample = _fix_terms(rows, side, covariates, imputed)
    n, others = len(rows.labeled.frame), None
    if terms.whole_column:
        if imputed:
            terms.refuse_whole_column("beside an imputed covariate")
        if is_lazy(rows.tables.extra):
            terms.refuse_whole_column("one partition at a time")
        terms, whole = _fix_terms(rows, side, covariates, whole=True)
        order = user_order(rows.is_labeled, len(whole.rows))
        x, others = np.split(terms.matrix(whole.take(order).rows)[np.argsort(order)], [n])
    else:
        x = terms.matrix(sample.rows.iloc[:n])
    if not absorbs_intercept:
        warn_of_lone_flags(terms, sample.rows.iloc[:n], notes)
    notes += _unordered_times(terms)
    kept = np.asarray(x.any(axis=0)) | (not groups)
    kept[:1] &= not absorbs_intercept
    if absorbed_levels is not None:
        kept &= ~absorbed_levels(terms, x, others)
    basis = whitening_basis(x[:, kept], list(pd.Index(terms.names)[kept]))
    ends = np.cumsum(rows.unlabeled.counts)
    prebuilt = None if others is None else np.split(others[:, kept] @ basis, ends)
    return LabeledDesign(
        DesignMatrix(terms, kept, basis, absorbs_intercept), x[:, kept], sample, prebuilt
    )


def _unordered_times(terms: Terms) -> Iterator[DataWarning]:
    for code, levels in {i.factor: i.levels(terms.spec)[0] for i in terms.side.indicators}.items():
        factor = terms.side.expressions[code]
        is_declared = getattr(terms.covariates[factor.columns[0]].levels, "ordered", False)
        if not is_declared and time_order(tuple(levels)) is None:
            yield DataWarning(
                f"The order in time of {factor.label!r} cannot be told, so i() and iplot take its "
                f"levels as text: {quoted(levels, 4)}. Convert it with pd.to_datetime(..., "
                "format=...), or declare the order with pd.Categorical(..., ordered=True)."
            )


def predictor_terms(rows: RowSplit, notes: list[CrossPPIWarning], side: FormulaSide) -> Terms:
    """Transforms among the predictors, where a missing value loses the term but not the row."""
    keep = replace(rows.keep, required=[*rows.keep.required, *side.columns])
    labeled = rows.labeled.take(complete_rows(rows.labeled.frame, side.columns))
    if labeled.frame.empty:
        raise DataError(f"No labeled row has all of the predictors {quoted(side.columns)}.")
    covariates = infer_covariates(side, labeled.frame, notes)
    return _fix_terms(replace(rows, keep=keep, labeled=labeled), side, covariates)[0]


def _fix_terms(
    rows: RowSplit,
    side: FormulaSide,
    covariates: dict[str, Covariate],
    imputed: Sequence[str] = (),
    whole: bool = False,
) -> tuple[Terms, CovariateSample]:
    """With `imputed` columns, the sample that is returned has only the labeled rows."""
    own = CovariateSample.read(rows.labeled.frame, side, covariates, rows.keep.sampling)
    observed = {name: kind for name, kind in covariates.items() if name not in imputed}
    others = sample_covariates(rows, side, observed, whole) if observed else []
    sample = CovariateSample.stack([own, *others])
    frame, labeled = sample.rows, np.arange(len(own.rows))
    if whole:
        frame = sample.take(user_order(rows.is_labeled, len(frame))).rows
        labeled = np.flatnonzero(rows.is_labeled)
    if not imputed:
        return Terms.of(side, covariates, frame, labeled), sample
    state: dict[str, object] = {}
    for expression in side.expressions.values():
        if observed.keys() >= set(expression.columns):  # all rows still fix its knots or centre
            side.scope.evaluate(expression, frame, state)
    return Terms.of(side, covariates, own.rows, labeled, state), own
