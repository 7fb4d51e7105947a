"""Sorts the rows into labeled, unlabeled and dropped."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..errors import DataError, quoted
from ..options import Options
from ..predictors.selection import is_array
from ..tables.blocks import TableRows, UnlabeledTables, block_rows
from ..tables.frames import complete_rows, is_lazy, open_unlabeled
from ..tables.parallel import Workers
from ..tables.partitions import Partitions
from .columns import Columns, with_index_levels
from .row_filter import RowFilter
from .unlabeled import UnlabeledSummary, summarise_unlabeled


@dataclass(frozen=True)
class RowSplit:
    """`is_labeled` has an entry for each row of `data` that was not dropped."""

    keep: RowFilter
    labeled: TableRows
    tables: UnlabeledTables
    blocks: Partitions[TableRows]
    unlabeled: UnlabeledSummary
    is_labeled: Array
    n_dropped: int

    @classmethod
    def of(
        cls, columns: Columns, data: pd.DataFrame, options: Options, workers: Workers
    ) -> RowSplit:
        extra = open_unlabeled(options.unlabeled)
        if isinstance(extra, pd.DataFrame):
            extra = with_index_levels(extra, options.columns.values())
        if extra is not None:
            columns.check_unlabeled(extra)
        keep = RowFilter(
            required=[*columns.covariates.columns, *columns.sampling.offset_columns],
            sampling=columns.sampling,
            data_columns=None if is_array(options.predictors) else list(data.columns),
            extra_columns=_visible_columns(extra, [*columns.read, *columns.labels]),
        )
        has_labels = complete_rows(data, columns.labels)
        candidates = TableRows(data.iloc[has_labels], np.flatnonzero(has_labels))
        stays = keep.stays(candidates)
        _require_labels(stays, columns.labels)

        read = [*columns.read, *keep.columns]
        size = block_rows(len({*read, *columns.labels}))
        tables = UnlabeledTables(data, ~has_labels, extra, workers, size)
        unlabeled = summarise_unlabeled(tables, keep, columns.read, columns.labels)
        dropped = np.append(unlabeled.dropped, np.flatnonzero(has_labels)[~stays])
        is_labeled, n_dropped = (
            np.delete(has_labels, dropped),
            unlabeled.n_dropped + int((~stays).sum()),
        )
        labeled = candidates.take(stays)
        return cls(keep, labeled, tables, tables.blocks(read), unlabeled, is_labeled, n_dropped)

    def require_unlabeled(self, labels: list[str]) -> None:
        if self.unlabeled.count:
            return
        count = self.unlabeled.n_dropped
        dropped = f" ({count:,} were dropped as empty, or for missing covariates)" * bool(count)
        raise DataError(
            f"There are no unlabeled rows{dropped}. Mark them by leaving {quoted(labels)} "
            "missing (NaN), or pass them as unlabeled=. For a labeled-only fit, pass lam=0."
        )


def _visible_columns(table: Table | None, read: list[str]) -> list[str] | None:
    """None if looking for empty rows would mean reading more of a large table than is needed."""
    columns = [] if table is None else list(map(str, table.columns))
    return None if is_lazy(table) and not set(columns) <= set(read) else columns


def _require_labels(stays: Array, labels: list[str]) -> None:
    if len(stays) == 0:
        raise DataError(f"No row of data has a value for {quoted(labels)}: nothing is labeled.")
    if not stays.any():
        raise DataError(
            f"All {len(stays):,} labeled rows have a missing value in a column of the formula, or "
            "a zero weight. Fill those in, or drop that column from the formula."
        )
