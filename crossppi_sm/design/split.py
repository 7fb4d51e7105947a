"""Sorts the rows into labeled, unlabeled and dropped."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..errors import CrossPPIWarning, DataError, DataWarning, quoted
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
            extra = with_index_levels(
                extra, [*options.columns.values(), *columns.parts.other_columns]
            )
        if extra is not None:
            columns.check_unlabeled(extra)
        keep = RowFilter(
            required=[*columns.observed, *columns.sampling.offset_columns],
            sampling=columns.sampling,
            data_columns=None if is_array(options.predictors) else list(data.columns),
            extra_columns=_visible_columns(extra, [*columns.read, *columns.labels]),
        )
        has_labels = complete_rows(data, columns.labels)
        candidates = TableRows(data.iloc[has_labels], np.flatnonzero(has_labels))
        stays = keep.stays(candidates)
        _require_labels(stays, columns.labels, "" if stays.any() else _mostly_missing(data, keep))

        read = [
            *columns.read,
            *keep.columns,
            *(columns.labels if len(options.label_columns) > 1 else []),
        ]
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
        dropped = f" ({count:,} were dropped as empty, or for missing values)" * bool(count)
        raise DataError(
            f"There are no unlabeled rows{dropped}. Mark them by leaving {quoted(labels)} "
            "missing (NaN), or pass them as unlabeled=. For a labeled-only fit, pass lam=0."
            + _mostly_missing(self.tables.data, self.keep)
        )

    def heavy_losses(self) -> Iterator[CrossPPIWarning]:
        """A warning for the first of these that lost most of its rows."""
        data, others = self.tables.data, self.unlabeled
        n_own = len(self.is_labeled)
        n_extra = others.count - int((~self.is_labeled).sum())
        sizes = {
            "rows of data": (n_own, len(data)),
            "rows of unlabeled": (n_extra, n_extra + others.n_dropped - len(others.dropped)),
            "labeled rows": (len(self.labeled.frame), int((~self.tables.is_unlabeled).sum())),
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


def _visible_columns(table: Table | None, read: list[str]) -> list[str] | None:
    """None if looking for empty rows would mean reading more of a large table than is needed."""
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
