"""Sorts the rows into labeled, unlabeled and dropped."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..errors import CrossPPIWarning, DataError, DataWarning, NoUnlabeledRowsError, quoted
from ..options import Options
from ..predictors.selection import is_array
from ..tables.blocks import TableRows, UnlabeledTables, block_rows
from ..tables.frames import RestOfData, complete_rows, is_lazy, open_unlabeled
from ..tables.parallel import Workers
from ..tables.partitions import Partitions
from ..tables.suspect_groups import check_groups
from ..tables.times import in_microseconds
from .clusters import main_way_first
from .column_roles import Columns, with_index_levels
from .row_filter import RowFilter
from .unlabeled import UnlabeledSummary, summarise_unlabeled


@dataclass(frozen=True)
class RowSplit:
    """`is_labeled` has an entry for each row of `data` that was not dropped.

    `counts_in_memory` are the unlabeled rows that each block keeps, or would if `data` were here.
    """

    keep: RowFilter
    labeled: TableRows
    tables: UnlabeledTables
    blocks: Partitions[TableRows]
    unlabeled: UnlabeledSummary
    is_labeled: Array
    n_dropped: int
    counts_in_memory: Array

    @classmethod
    def of(
        cls, columns: Columns, data: pd.DataFrame, options: Options, workers: Workers
    ) -> RowSplit:
        extra = _checked(open_unlabeled(options.unlabeled), columns, options)
        is_seen_whole = not (is_array(options.predictors) or isinstance(extra, RestOfData))
        keep = RowFilter(
            required=[*columns.observed, *columns.sampling.offset_columns],
            sampling=columns.sampling,
            data_columns=columns.telling(data.columns) if is_seen_whole else None,
            extra_columns=columns.telling(
                _visible_columns(extra, [*columns.read, *columns.labels])
            ),
        )
        has_labels = complete_rows(data, columns.labels)
        candidates = TableRows(data.iloc[has_labels], np.flatnonzero(has_labels))
        stays = keep.stays(candidates)
        _require_labels(stays, columns.labels, "" if stays.any() else _mostly_missing(data, keep))

        read = [*columns.read, *keep.columns, *columns.labels]
        # Blocks are as long as in memory, where a look for empty rows reads every column.
        looked_at = data.columns if isinstance(extra, RestOfData) and not keep.required else []
        size = block_rows(len({*read, *looked_at}))
        tables = UnlabeledTables(data, ~has_labels, extra, workers, size)
        blocks, labeled = tables.blocks(read), candidates.take(stays)
        unlabeled = summarise_unlabeled(blocks, labeled.frame, keep, columns.read, columns.labels)
        if unlabeled.far_times:
            coarser = {name: in_microseconds(labeled.frame[name]) for name in unlabeled.far_times}
            labeled = replace(labeled, frame=labeled.frame.assign(**coarser))
        sampling, frames = columns.sampling, (labeled.frame, unlabeled.probe.frame)
        ways = main_way_first(sampling.ways, sampling.keys_of, *frames, columns.covariates.columns)
        keep = replace(keep, sampling=replace(sampling, ways=ways))
        is_labeled = _is_labeled(tables, stays, unlabeled.dropped)
        n_dropped = unlabeled.n_dropped + int((~stays).sum())
        counts = tables.counts_in_memory(unlabeled.counts, unlabeled.dropped, read)
        return cls(keep, labeled, tables, blocks, unlabeled, is_labeled, n_dropped, counts)

    def require_unlabeled(self, labels: list[str]) -> None:
        if self.unlabeled.count:
            return
        count = self.unlabeled.n_dropped
        dropped = f" ({count:,} were dropped as empty, or for missing values)" * bool(count)
        raise NoUnlabeledRowsError(
            f"There are no unlabeled rows{dropped}. Mark them by leaving {quoted(labels)} "
            "missing (NaN), or pass them as unlabeled=. For a labeled-only fit, pass lam=0."
            + _mostly_missing(self.tables.data, self.keep)
        )

    def check_groups(self, names: Iterable[str], notes: list[CrossPPIWarning]) -> None:
        """Of a table that is not in memory, only the probe is looked at."""
        data, extra = self.tables.data, self.tables.extra
        others = extra if isinstance(extra, pd.DataFrame) else self.unlabeled.probe.frame
        tables = [table for table in (data, others) if len(table)]
        for name in dict.fromkeys(names):
            check_groups([table[name] for table in tables], notes)

    def heavy_losses(self) -> Iterator[CrossPPIWarning]:
        """A warning for the first of these that lost most of its rows."""
        data, others = self.tables.data, self.unlabeled
        n_own, n_labeled = len(self.is_labeled), int((~self.tables.is_unlabeled).sum())
        n_extra = others.count - (n_own - len(self.labeled.frame))
        sizes = {
            "rows of data": (n_own, n_labeled + self.tables.n_own),
            "rows of unlabeled": (n_extra, others.count + others.n_dropped - self.tables.n_own),
            "labeled rows": (len(self.labeled.frame), n_labeled),
            "unlabeled rows": (others.count, others.count + others.n_dropped),
        }
        for name, (kept, total) in sizes.items():
            if kept < total / 2:
                required, weights = self.keep.required, self.keep.sampling.weights
                cause = f"a missing value in {quoted(required)}" if required else "being empty"
                yield DataWarning(
                    f"{total - kept:,} of the {total:,} {name} were dropped, for {cause}"
                    f"{' or a weight of 0' if weights else ''}. The estimates describe only the "
                    f"rest.{_mostly_missing(data, self.keep)}"
                )
                return


def _checked(table: Table | None, columns: Columns, options: Options) -> Table | None:
    if isinstance(table, pd.DataFrame):
        grouping = [*columns.sampling.groups, *columns.parts.other_columns]
        table = with_index_levels(table, [*options.columns.values(), *grouping])
    if isinstance(table, RestOfData):
        table = replace(table, further=_checked(table.further, columns, options))
    if table is not None:
        columns.check_unlabeled(table)
    return table


def _is_labeled(tables: UnlabeledTables, stays: Array, dropped: Array) -> Array:
    """`stays` is for the labeled rows, and `dropped` holds places among the unlabeled ones."""
    before = tables.before_each_label[stays]
    kept_before = before - np.searchsorted(dropped, before)
    n_kept = tables.n_own - np.searchsorted(dropped, tables.n_own)
    is_labeled = np.zeros(n_kept + len(before), bool)
    is_labeled[kept_before + np.arange(len(before))] = True
    return is_labeled


def _visible_columns(table: Table | None, read: list[str]) -> list[str] | None:
    """None if looking for empty rows would mean reading more of a large table than is needed."""
    if isinstance(table, RestOfData):
        further = None if table.further is None else _visible_columns(table.further, read)
        if table.has_blank_rows:
            return [*table.columns, *(further or [])]
        return further and [*read, *further]
    columns = [] if table is None else list(map(str, table.columns))
    return None if is_lazy(table) and not set(columns) <= set(read) else columns


def _mostly_missing(data: pd.DataFrame, keep: RowFilter) -> str:
    """Advice for a user whose costly column is not the outcome."""
    names = [name for name in keep.required if name not in keep.sampling.offset_columns]
    if sparse_columns := [n for n in names if complete_rows(data, [n]).sum() < len(data) / 2]:
        return (
            f" {quoted(sparse_columns)} is missing on most rows: if it is known only for a random "
            "sample of them, list it in labels= to have it imputed."
        )
    return ""


def _require_labels(stays: Array, labels: list[str], advice: str) -> None:
    if len(stays) == 0:
        raise DataError(f"No row of data has a value for {quoted(labels)}: nothing is labeled.")
    if not stays.any():
        raise DataError(
            f"All {len(stays):,} labeled rows have a missing value in a column of the formula, or "
            "a zero weight. Fill those in, or drop that column from the formula." + advice
        )
