"""The unlabeled rows of one or two tables, cut into blocks."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._typing import Array
from .frames import RestOfData, complete_rows, is_lazy
from .parallel import Workers
from .partitions import DaskPartitions, LocalPartitions, Partitions
from .to_pandas import with_plain_dtypes

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from dask.delayed import Delayed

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
    """The rows of `data` without an outcome, followed by those of `unlabeled`.

    If the user's `data` was not in memory, `data` holds only its labeled rows.
    """

    data: pd.DataFrame
    is_unlabeled: Array
    extra: pd.DataFrame | DaskFrame | RestOfData | None
    workers: Workers
    block_size: int

    @property
    def n_own(self) -> int:
        """How many of the rows are from the user's `data`."""
        if isinstance(self.extra, RestOfData):
            return self.extra.count
        return int(self.is_unlabeled.sum())

    @property
    def before_each_label(self) -> Array:
        """For each labeled row of the user's `data`, the number of unlabeled rows before it."""
        if isinstance(self.extra, RestOfData):
            return self.extra.before_each_label
        positions = np.flatnonzero(~self.is_unlabeled)
        return positions - np.arange(len(positions))

    def counts_in_memory(self, counts: Array, dropped: Array, columns: list[str]) -> Array:
        """The rows that each block would keep, were the user's `data` in memory.

        `counts` are those of `blocks(columns)`, and `dropped` holds places among all their rows.
        """
        rest = self.extra
        if not isinstance(rest, RestOfData):
            return counts
        labeled = rest.before_each_label + np.arange(len(rest.before_each_label))
        n_rows = rest.count + len(labeled)
        edges = np.append(np.arange(0, n_rows, self.block_size), n_rows)
        unlabeled_before = np.unique(edges - np.searchsorted(labeled, edges))
        kept_before = unlabeled_before - np.searchsorted(dropped, unlabeled_before)
        further = (
            [] if rest.further is None else lazy_blocks(rest.further, columns, self.block_size)
        )
        return np.append(np.diff(kept_before), counts[len(counts) - len(further) :])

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

        own = [delayed(cut(number), traverse=False) for number in range(n_own)]
        return DaskPartitions(own + lazy_blocks(self.extra, wanted, size), self.workers)


def lazy_blocks(
    table: pd.DataFrame | DaskFrame | RestOfData,
    wanted: Collection[str],
    size: int = _MOST_BLOCK_ROWS,
) -> list[Delayed]:
    """A task for each partition, which gives its `TableRows` in the wanted columns that it has."""
    from dask import delayed

    if isinstance(table, RestOfData):
        whole = lazy_blocks(table.table, [*wanted, *table.labels])
        own = [delayed(partial(_without_labels, table.labels, wanted))(block) for block in whole]
        return own + ([] if table.further is None else lazy_blocks(table.further, wanted, size))
    names = [name for name in table.columns if name in wanted] or [table.columns[0]]
    if isinstance(table, pd.DataFrame):
        parts = (table.iloc[start : start + size][names] for start in range(0, len(table), size))
        return [delayed(TableRows(part), traverse=False) for part in parts]
    return [delayed(_as_block)(part) for part in table[names].to_delayed()]


def _as_block(partition: pd.DataFrame) -> TableRows:
    return TableRows(with_plain_dtypes(partition))


def _without_labels(labels: list[str], wanted: Collection[str], block: TableRows) -> TableRows:
    has_labels = complete_rows(block.frame, labels)
    rows = TableRows(block.frame[[name for name in block.frame if name in wanted]])
    return rows.take(~has_labels) if has_labels.any() else rows
