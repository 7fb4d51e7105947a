"""Columns that hold a vector in each cell, as embeddings do."""

from __future__ import annotations

from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import DataError, quoted
from .numeric_table import Predictor

_COMPARED_ENTRIES = 10
_MOST_CODES = 3


@dataclass(frozen=True)
class VectorPredictor(Predictor):
    """The table gets only whether a row has a vector. Missing entries get the labeled `mean`."""

    mean: Array = field(kw_only=True, compare=False)

    @classmethod
    def of(cls, column: pd.Series) -> VectorPredictor:
        length = next(len(cell) for cell in _cells(column) if _is_list(cell))
        mean = pd.DataFrame(_stacked(column, length)).mean().fillna(0).to_numpy(np.float32)
        return cls(str(column.name), mean=mean)

    @property
    def vector_length(self) -> int:
        return len(self.mean)

    def read(self, column: pd.Series, unreadable: dict[str, Cell]) -> Array:
        return np.array([cell is not None for cell in _cells(column)], float)

    def vectors(self, column: pd.Series) -> list[Array]:
        vectors = _stacked(column, len(self.mean))
        np.copyto(vectors, self.mean, where=np.isnan(vectors))
        return [vectors]

    def aspects(self, labeled: pd.Series, others: pd.Series) -> list[tuple[str, Array]]:
        places = np.unique(np.linspace(0, len(self.mean) - 1, _COMPARED_ENTRIES).astype(int))
        entries = np.vstack(
            [_stacked(part, len(self.mean))[:, places] for part in (labeled, others)]
        )
        return [(f"{self.name}[{j}]", entries[:, i].astype(float)) for i, j in enumerate(places)]


def holds_vectors(column: pd.Series, is_named: bool) -> bool:
    """Short or uneven lists of whole numbers are taken for sets of codes, unless named."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.StringDtype | pd.CategoricalDtype):
        return False
    lists = [cell for cell in _cells(column) if _is_list(cell)]
    if 2 * len(lists) <= sum(cell is not None for cell in _cells(column)):
        return False
    firsts = [cell[0] for cell in lists if cell[0] is not None]
    if not (firsts and all(isinstance(first, Real | np.bool_) for first in firsts)):
        return False
    lengths = {len(cell) for cell in lists}
    is_long_and_even = len(lengths) == 1 and min(lengths) > _MOST_CODES
    return is_named or is_long_and_even or any(first % 1 for first in firsts)


def _is_list(cell: Cell) -> bool:
    return isinstance(cell, list | tuple) or (isinstance(cell, np.ndarray) and cell.ndim > 0)


def _is_abridged(cell: Cell) -> bool:
    """NumPy prints only the ends of a long vector."""
    return any(isinstance(entry, str) and entry == "..." for entry in cell)


def _cells(column: pd.Series) -> list[Cell]:
    """With None for a missing or empty cell."""
    pairs = zip(column.to_numpy(), column.isna().tolist(), strict=True)
    return [None if is_na else _unwrapped(cell) for cell, is_na in pairs]


def _unwrapped(cell: Cell) -> Cell:
    """A model that is called on one text at a time gives a batch of one vector."""
    if not _is_list(cell):
        return cell
    if len(cell) == 1 and _is_list(cell[0]):
        cell = cell[0]
    return cell if len(cell) else None


def _stacked(column: pd.Series, length: int) -> Array:
    vectors = np.full((len(column), length), np.nan, np.float32)
    for row, cell in enumerate(_cells(column)):
        if cell is None:
            continue
        if isinstance(cell, str) and cell.startswith("["):  # Dask turns objects into text
            cell = cell.strip("[]").replace(",", " ").split()
        if _is_list(cell) and len(cell) != length and not _is_abridged(cell):
            raise DataError(
                f"The vectors in {column.name!r} differ in length: {length:,} and {len(cell):,}. "
                "Make them all with the same model, or leave the column out of predictors."
            )
        try:
            vectors[row] = np.asarray(cell, np.float32).reshape(length)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"Column {column.name!r} should hold vectors of {length:,} numbers, but holds "
                f"{quoted([str(cell)])}. Leave a cell empty if its vector is missing. If Dask "
                "made it text, call dask.config.set({'dataframe.convert-string': False}) first."
            ) from error
    if np.isinf(vectors).any():
        raise DataError(f"A vector in {column.name!r} holds inf. Replace infinite values with NaN.")
    return vectors
