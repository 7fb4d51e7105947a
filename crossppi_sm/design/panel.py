"""Fixed effects and instruments as arrays, which need all the rows at once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, DataError, FormulaError, quoted
from ..formulas.covariates import infer_covariates, read_covariates
from ..formulas.parsing import FormulaSide
from ..formulas.terms import Terms
from ..tables import cells
from ..tables.levels import find_levels
from .columns import Columns
from .matrix import DesignMatrix
from .split import RowSplit


@dataclass(frozen=True)
class Panel:
    """Arrays over the labeled rows, followed by the unlabeled ones.

    `groups` numbers each effect's groups. `first_stage` holds the exogenous columns and the
    instruments, and `is_endogenous` marks the design's other columns. `learner_sees_groups` is
    for the effect with the most groups.
    """

    groups: dict[str, Array]
    first_stage: Array | None
    is_endogenous: Array
    instruments: list[str]
    learner_sees_groups: bool

    @classmethod
    def of(
        cls, columns: Columns, rows: RowSplit, matrix: DesignMatrix, notes: list[CrossPPIWarning]
    ) -> Panel:
        parts, seen = columns.parts, columns.predictors.columns if columns.predictors else []
        blocks = rows.blocks.collect(lambda _, block: rows.keep.apply(block).frame)
        frames = [frame for frame in (rows.labeled.frame, *blocks) if len(frame)]
        groups = {name: number_groups(frames, names) for name, names in parts.effects.items()}
        if alone := [name for name, codes in groups.items() if codes.max() + 1 == len(codes)]:
            raise DataError(
                f"Every row has its own value of {quoted(alone)}, so that fixed effect absorbs "
                "everything. If it is an instrument, write 'y ~ x | d ~ z'."
            )
        finest = max(groups, key=lambda name: groups[name].max(), default=None)
        sees_groups = finest is not None and set(parts.effects[finest]) <= set(seen)
        is_endogenous = _columns_of(matrix.terms, parts.endogenous)[matrix.kept]
        if parts.first_stage is None:
            return cls(groups, None, is_endogenous, [], sees_groups)
        matrix.terms.refuse_whole_column("beside instruments")
        instruments = _instruments(parts.first_stage, parts.covariates, frames, notes)
        if instruments.shape[1] < is_endogenous.sum():
            raise FormulaError(
                f"There are too few instruments: {instruments.shape[1]} for the "
                f"{is_endogenous.sum()} endogenous columns "
                f"{quoted(np.array(matrix.names)[is_endogenous])}. Add one for each, or move a "
                "covariate to the exogenous part."
            )
        x = np.vstack([matrix.raw(matrix.terms.read(frame)) for frame in frames])
        z = np.hstack([x[:, ~is_endogenous], instruments.to_numpy()])
        return cls(groups, z, is_endogenous, list(instruments.columns), sees_groups)

    def with_labeled(self, kept: Array, n_labeled: int) -> Panel:
        """With only the `kept` ones of the labeled rows."""

        def take(values: Array) -> Array:
            return np.concatenate([values[kept], values[n_labeled:]])

        groups = {name: pd.factorize(take(codes))[0] for name, codes in self.groups.items()}
        first_stage = None if self.first_stage is None else take(self.first_stage)
        return replace(self, groups=groups, first_stage=first_stage)


def _instruments(
    first: FormulaSide,
    second: FormulaSide,
    frames: list[pd.DataFrame],
    notes: list[CrossPPIWarning],
) -> pd.DataFrame:
    """Coded from all the rows, since the first stage needs no label: a judge may have none."""
    frame = pd.DataFrame({name: _stacked(frames, name) for name in first.columns})
    covariates = infer_covariates(first, frame, notes)
    rows = read_covariates(covariates, first, frame)
    terms = Terms.of(first, covariates, rows, np.arange(len(rows)))
    is_excluded = ~_columns_of(terms, set(second.formula))
    return pd.DataFrame(terms.matrix(rows), columns=terms.names).loc[:, is_excluded]


def _stacked(frames: list[pd.DataFrame], name: str) -> pd.Series:
    parts = [frame[name] for frame in frames]
    if len({str(part.dtype) for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


def number_groups(frames: list[pd.DataFrame], columns: list[str]) -> Array:
    """A code for each combination of the columns' values, whatever their dtype in each frame."""
    combined = np.zeros(sum(map(len, frames)), int)
    for name in columns:
        column = _stacked(frames, name)
        if cells.has_number_dtype(column) or column.dtype.kind in "mM":
            codes = pd.factorize(column)[0]
        else:
            found = cells.CodedColumn.of(column)
            # A code that is "07" in one frame may be 7 in the other.
            texts = [value for value in found.values if isinstance(value, str)]
            pairs = zip(found.values, find_levels(found.values, texts), strict=True)
            spellings = [cells.label(value if j < 0 else texts[j]).strip() for value, j in pairs]
            codes = pd.factorize(np.array(spellings, object))[0][found.codes]
        combined = pd.factorize(combined * (codes.max() + 1) + codes)[0]
    return combined


def _columns_of(terms: Terms, wanted: Collection[object]) -> Array:
    marked = np.zeros(len(terms.names), bool)
    for term, columns in terms.columns_of_terms.items():
        marked[columns] = term in wanted
    return marked
