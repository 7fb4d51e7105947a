"""Takes a table as it comes (pandas, Polars, Arrow, Dask, Parquet) and cuts it into pieces."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import ArgumentTypeError, DataError, import_extra, quoted, suggestion
from ..parallel import Workers
from ..partitions import DaskPartitions, LocalPartitions, Partitions

_MOST_BLOCK_ROWS = 65_536
_MOST_BLOCK_CELLS = 4_000_000


def block_rows(width: int) -> int:
    return int(np.clip(_MOST_BLOCK_CELLS // max(width, 1), 256, _MOST_BLOCK_ROWS))


def _library(table: Any) -> str:
    return type(table).__module__.split(".")[0]


def is_lazy(table: Any) -> bool:
    return _library(table) in ("dask", "dask_expr")


def as_frame(table: Any, argument: str) -> pd.DataFrame:
    """A pandas frame with text column names, which shares the user's data but never changes it."""
    if _library(table) == "polars" and hasattr(table, "collect"):
        table = table.collect()
    if _library(table) in ("polars", "pyarrow") and hasattr(table, "to_pandas"):
        table = _to_pandas(table)
    if not isinstance(table, pd.DataFrame):
        hint = " Only unlabeled= can be a Dask frame or a path." if argument == "data" else ""
        raise ArgumentTypeError(
            f"{argument} must be a pandas or Polars DataFrame or an Arrow table, not a "
            f"{type(table).__name__}.{hint}"
        )
    if isinstance(table.columns, pd.MultiIndex):
        raise DataError(f"{argument} has several levels of column names. Flatten them to one.")
    frame = table.copy(deep=False)
    frame.columns = pd.Index([str(name) for name in table.columns], dtype=object)
    frame.attrs = {}  # pandas would deep-copy these at every slice
    return frame


def _to_pandas(table: Any) -> Any:
    try:
        frame = table.to_pandas()
    except ImportError:  # Polars without pyarrow
        return pd.DataFrame(table.to_dict(as_series=False))
    came_from_pandas = getattr(getattr(table, "schema", None), "pandas_metadata", None)
    if isinstance(frame, pd.DataFrame) and not came_from_pandas:
        # Here an unordered category lists its levels as they came, which nobody chose.
        for j, (_, column) in enumerate(frame.items()):
            if isinstance(column.dtype, pd.CategoricalDtype) and not column.cat.ordered:
                frame.isetitem(j, column.cat.reorder_categories(sorted(column.cat.categories)))
    return frame


def open_unlabeled(table: Any) -> Any:
    """A pandas or Dask frame, or None."""
    if isinstance(table, str | os.PathLike):
        dask_frames = import_extra("dask.dataframe", "dask")
        try:
            return dask_frames.read_parquet(os.fspath(table))
        except Exception as error:
            raise DataError(f"Cannot read unlabeled={table!r} as Parquet: {error}") from error
    if is_lazy(table) and hasattr(table, "columns"):
        return table.rename(columns={n: str(n) for n in table.columns if not isinstance(n, str)})
    return None if table is None else as_frame(table, "unlabeled")


def missing_column(name: str, columns: Sequence[str], where: str) -> str:
    """A message for an absent column, with the likely cause when the file was misread."""
    message = f"There is no column {name!r} in {where}."
    if any(name in c and any(mark in c for mark in ";\t|,") for c in columns):
        return f"{message} The names seem to be run together: read the file with the right sep=."
    if hint := suggestion(name, columns):
        return message + hint
    if len(columns) == 1 or sum(c.startswith("Unnamed: ") for c in columns) > len(columns) / 3:
        message += " The header may not be on the file's first line: see skiprows= and encoding=."
    return f"{message} Its columns are {quoted(columns)}."


def require_columns(names: Iterable[str], columns: Iterable[str], where: str) -> None:
    counts = Counter(columns)
    for name in names:
        if not counts[name]:
            raise DataError(missing_column(name, list(counts), where))
        if counts[name] > 1:
            raise DataError(f"{counts[name]} columns of {where} are named {name!r}. Rename them.")


def user_order(is_labeled: Array, n_rows: int) -> Array:
    """Sorts labeled-then-unlabeled rows as the user had them, given which of `data` are labeled."""
    flags = np.append(is_labeled, np.zeros(n_rows - len(is_labeled), bool))
    return np.where(flags, np.cumsum(flags) - 1, flags.sum() + np.cumsum(~flags) - 1)


@dataclass(frozen=True)
class Piece:
    """Some rows of a table. `positions` are their places in `data`, if they are from it."""

    frame: pd.DataFrame
    positions: Array | None = None

    def take(self, which: Array | slice) -> Piece:
        positions = None if self.positions is None else self.positions[which]
        return Piece(self.frame.iloc[which], positions)


@dataclass(frozen=True)
class Source:
    """The rows of `data` without an outcome, followed by those of `unlabeled`."""

    data: pd.DataFrame
    is_unlabeled: Array
    extra: Any
    workers: Workers
    piece_rows: int

    def pieces(self, columns: Iterable[str]) -> Partitions[Piece]:
        """Pieces that hold just these columns, of those that each table has."""
        wanted, size = set(columns), self.piece_rows
        spans = [
            (self.data, start)
            for start in range(0, len(self.data), size)
            if self.is_unlabeled[start : start + size].any()
        ]
        n_own = len(spans)
        if isinstance(self.extra, pd.DataFrame):
            spans += [(self.extra, start) for start in range(0, len(self.extra), size)]

        def cut(number: int) -> Piece:
            table, start = spans[number]
            frame = table.iloc[start : start + size]
            if not wanted.issuperset(table.columns):
                frame = frame.iloc[:, [j for j, name in enumerate(table.columns) if name in wanted]]
            if number >= n_own:
                return Piece(frame)
            rows = np.flatnonzero(self.is_unlabeled[start : start + size])
            return Piece(frame if len(rows) == len(frame) else frame.iloc[rows], start + rows)

        if not is_lazy(self.extra):
            return LocalPartitions(cut, len(spans), self.workers)
        from dask import delayed

        names = [name for name in self.extra.columns if name in wanted] or [self.extra.columns[0]]
        own = [delayed(cut(number), traverse=False) for number in range(n_own)]
        lazy = [delayed(Piece)(part) for part in self.extra[names].to_delayed()]
        return DaskPartitions(own + lazy, self.workers)
