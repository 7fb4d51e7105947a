"""Fixed effects and instruments as arrays, which need all the rows at once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, FormulaError, quoted
from ..estimation.panels.within import Layout
from ..formulas.covariates import infer_covariates, read_covariates
from ..formulas.parts import FormulaParts
from ..formulas.terms import Terms
from ..tables.groups import number_groups
from .column_roles import Columns
from .matrix import DesignMatrix
from .rounding import rounding_error
from .split import RowSplit


@dataclass(frozen=True)
class Panel:
    """Arrays over the labeled rows, followed by the unlabeled ones.

    `groups` numbers each effect's groups. `is_imputed` marks columns of the `layout`.
    `learner_sees_groups` is for the effect with the most groups.
    """

    groups: dict[str, Array]
    instruments: Array
    instrument_names: list[str]
    layout: Layout
    is_imputed: Array
    learner_sees_groups: bool

    @classmethod
    def of(
        cls, columns: Columns, rows: RowSplit, matrix: DesignMatrix, notes: list[CrossPPIWarning]
    ) -> Panel:
        parts, seen = columns.parts, columns.predictors.columns if columns.predictors else []
        frames = kept_frames(rows)
        groups = {name: number_groups(frames, names) for name, names in parts.effects.items()}
        if alone := [name for name, codes in groups.items() if codes.max() + 1 == len(codes)]:
            raise DataError(
                f"Every row has its own value of {quoted(alone)}, so that fixed effect absorbs "
                "everything. If it is an instrument, write 'y ~ x | d ~ z'."
            )
        finest = max(groups, key=lambda name: groups[name].max(), default=None)
        sees_groups = finest is not None and set(parts.effects[finest]) <= set(seen)

        terms, labeled = matrix.terms, matrix.terms.read(frames[0])
        is_endogenous = columns_of(terms, parts.endogenous)[matrix.kept]
        rounding = rounding_error(terms, labeled, terms.matrix(labeled, False))[matrix.kept]
        if parts.first_stage is not None:
            terms.refuse_whole_column("beside instruments")
            frames = with_any_labels(frames, columns.imputed_covariates)
        instruments, their_rounding = read_instruments(parts, frames, notes)
        if instruments.shape[1] < is_endogenous.sum():
            raise FormulaError(
                f"There are too few instruments: {instruments.shape[1]} for the "
                f"{is_endogenous.sum()} endogenous columns "
                f"{quoted(np.array(matrix.names)[is_endogenous])}. Add one for each, or move a "
                "covariate to the exogenous part."
            )
        rounding = np.concatenate([rounding, their_rounding, [0.0]])
        layout = Layout(is_endogenous, instruments.shape[1], rounding)
        is_imputed = np.zeros(len(rounding), bool)
        imputed_terms = [
            term
            for term in terms.side.formula
            if set(terms.side.only([term]).columns) & set(columns.imputed_covariates)
        ]
        is_imputed[: len(is_endogenous)] = columns_of(terms, imputed_terms)[matrix.kept]
        is_imputed[-1] = columns.imputes_outcome
        names = list(instruments.columns)
        return cls(groups, instruments.to_numpy(float), names, layout, is_imputed, sees_groups)

    def with_labeled(self, kept: Array, n_labeled: int) -> Panel:
        """With only the `kept` ones of the labeled rows."""

        def take(values: Array) -> Array:
            return np.concatenate([values[kept], values[n_labeled:]])

        groups = {name: pd.factorize(take(codes))[0] for name, codes in self.groups.items()}
        return replace(self, groups=groups, instruments=take(self.instruments))


def kept_frames(rows: RowSplit) -> list[pd.DataFrame]:
    """The labeled rows, and then the blocks of the others."""
    blocks = rows.blocks.collect(lambda _, block: rows.keep.apply(block).frame)
    return [frame for frame in (rows.labeled.frame, *blocks) if len(frame)]


def with_any_labels(frames: list[pd.DataFrame], names: list[str]) -> list[pd.DataFrame]:
    """Unlabeled rows get labels at random, so that what holds of them holds whatever they are."""
    labeled, *others = frames
    rng, filled = np.random.default_rng(0), [labeled]
    for frame in others:
        drawn = labeled[names].iloc[rng.integers(len(labeled), size=len(frame))]
        filled.append(frame.assign(**{name: drawn[name].set_axis(frame.index) for name in names}))
    return filled


def read_instruments(
    parts: FormulaParts,
    frames: list[pd.DataFrame],
    notes: list[CrossPPIWarning],
) -> tuple[pd.DataFrame, Array]:
    """With their rounding error. They are coded from all the rows: a judge may have no label."""
    first = parts.first_stage
    if first is None:
        return pd.DataFrame(index=range(sum(map(len, frames)))), np.zeros(0)
    frame = pd.DataFrame({name: _stacked(frames, name) for name in first.columns})
    covariates = infer_covariates(first, frame, notes)
    rows = read_covariates(covariates, first, frame)
    terms = Terms.of(first, covariates, rows, np.arange(len(rows)))
    is_excluded = ~columns_of(terms, set(parts.covariates.formula))
    z = terms.matrix(rows)
    excluded = pd.DataFrame(z, columns=terms.names).loc[:, is_excluded]
    return excluded, rounding_error(terms, rows, z)[is_excluded]


def _stacked(frames: list[pd.DataFrame], name: str) -> pd.Series:
    parts = [frame[name] for frame in frames]
    if len({str(part.dtype) for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def columns_of(terms: Terms, wanted: Collection[object]) -> Array:
    marked = np.zeros(len(terms.names), bool)
    for term, columns in terms.columns_of_terms.items():
        marked[columns] = term in wanted
    return marked
