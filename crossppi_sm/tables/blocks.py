"""The unlabeled rows of one or two tables, cut into blocks."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._typing import Array
from .frames import is_lazy
from .parallel import Workers
from .partitions import DaskPartitions, LocalPartitions, Partitions

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame

_MOST_BLOCK_ROWS = 65_536
_MOST_BLOCK_CELLS = 4_000_000


def block_rows(width: int) -> int:
    return int(np.clip(_MOST_BLOCK_CELLS // max(width, 1), 256, _MOST_BLOCK_ROWS))


def user_order(is_labeled: Array, n_rows: int) -> Array:
    """Sorts labeled-then-unlabeled rows as the user had them, given which of `data` are labeled."""
    flags = np.append(is_labeled, np.zeros(n_rows - len(is_labeled), bool))
    return np.where(flags, np.cumsum(flags) - 1, flags.sum() + np.cumsum(~flags) - 1)


@dataclass(frozen=True)
class TableRows:
    """Some rows of a table. `positions` are their places in `data`, if they are from it."""

    frame: pd.DataFrame
    positions: Array | None = None

    def take(self, which: Array | slice) -> TableRows:
        positions = None if self.positions is None else self.positions[which]
        return TableRows(self.frame.iloc[which], positions)


@dataclass(frozen=True)
class UnlabeledTables:
    """The rows of `data` without an outcome, followed by those of `unlabeled`."""

    data: pd.DataFrame
    is_unlabeled: Array
    extra: pd.DataFrame | DaskFrame | None
    workers: Workers
    block_size: int

    def blocks(self, columns: Iterable[str]) -> Partitions[TableRows]:
        """Blocks that hold just these columns, of those that each table has."""
        wanted, size = set(columns), self.block_size
        spans = [
            (self.data, start)
            for start in range(0, len(self.data), size)
            if self.is_unlabeled[start : start + size].any()
        ]
        n_own = len(spans)
        if isinstance(self.extra, pd.DataFrame):
            spans += [(self.extra, start) for start in range(0, len(self.extra), size)]

        def cut(number: int) -> TableRows:
            table, start = spans[number]
            frame = table.iloc[start : start + size]
            if not wanted.issuperset(table.columns):
                frame = frame.iloc[:, [j for j, name in enumerate(table.columns) if name in wanted]]
            if number >= n_own:
                return TableRows(frame)
            rows = np.flatnonzero(self.is_unlabeled[start : start + size])
            return TableRows(frame if len(rows) == len(frame) else frame.iloc[rows], start + rows)

        if not is_lazy(self.extra):
            return LocalPartitions(cut, len(spans), self.workers)
        from dask import delayed

        names = [name for name in self.extra.columns if name in wanted] or [self.extra.columns[0]]
        own = [delayed(cut(number), traverse=False) for number in range(n_own)]
        lazy = [delayed(TableRows)(part) for part in self.extra[names].to_delayed()]
        return DaskPartitions(own + lazy, self.workers)
