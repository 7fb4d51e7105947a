"""Fixed effects and instruments as arrays, which need all the rows at once."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import CrossPPIWarning, FormulaError, quoted
from ..formulas.parts import FormulaParts
from ..tables import cells
from ..tables.levels import find_levels
from .matrix import DesignMatrix, build_matrix
from .split import RowSplit


@dataclass(frozen=True)
class Panel:
    """Arrays over the labeled rows, followed by the unlabeled ones.

    `groups` numbers each effect's groups. `first_stage` holds the exogenous columns and the
    instruments, and `is_endogenous` marks the design's other columns.
    """

    groups: dict[str, Array]
    first_stage: Array | None
    is_endogenous: Array
    instruments: list[str]

    @classmethod
    def of(
        cls, parts: FormulaParts, rows: RowSplit, matrix: DesignMatrix, notes: list[CrossPPIWarning]
    ) -> Panel:
        blocks = rows.blocks.collect(lambda _, block: rows.keep.apply(block).frame)
        frames = [frame for frame in (rows.labeled.frame, *blocks) if len(frame)]
        groups = {name: number_groups(frames, columns) for name, columns in parts.effects.items()}
        is_endogenous = _columns_of(matrix, parts.endogenous)
        if parts.first_stage is None:
            return cls(groups, None, is_endogenous, [])
        first = build_matrix(rows, parts.first_stage, notes, absorbs_intercept=bool(groups)).matrix
        first.terms.refuse_whole_column("beside instruments")
        instruments = [name for name in first.names if name not in matrix.names]
        if len(first.names) < len(matrix.names):
            raise FormulaError(
                f"There are too few instruments: {len(instruments)} for the "
                f"{is_endogenous.sum()} endogenous columns "
                f"{quoted(np.array(matrix.names)[is_endogenous])}. Add one for each, or move a "
                "covariate to the exogenous part."
            )
        z = np.vstack([first.raw(first.terms.read(frame)) for frame in frames])
        return cls(groups, z, is_endogenous, instruments)


def number_groups(frames: list[pd.DataFrame], columns: list[str]) -> Array:
    """A code for each combination of the columns' values, whatever their dtype in each frame."""
    combined = np.zeros(sum(map(len, frames)), int)
    for name in columns:
        parts = [frame[name] for frame in frames]
        if len({str(part.dtype) for part in parts}) > 1:
            parts = [part.astype(object) for part in parts]
        column = pd.concat(parts, ignore_index=True)
        if cells.has_number_dtype(column):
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


def _columns_of(matrix: DesignMatrix, terms: Collection[object]) -> Array:
    marked = np.zeros(len(matrix.kept), bool)
    for term, columns in matrix.terms.columns_of_terms.items():
        marked[columns] = term in terms
    return marked[matrix.kept]
