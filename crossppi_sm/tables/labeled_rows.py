"""Brings in the labeled rows of a table that is not in memory, and leaves the rest where it is."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .blocks import TableRows, lazy_blocks
from .frames import RestOfData, complete_rows, has_any_value
from .parallel import Workers
from .partitions import DaskPartitions
from .stacking import stack_frames

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame


class _Part(NamedTuple):
    labeled: pd.DataFrame
    positions: Array
    n_rows: int
    has_blank_rows: bool


def take_labeled_rows(
    table: DaskFrame, labels: list[str], needed: list[str], workers: Workers
) -> tuple[pd.DataFrame, RestOfData]:
    """The labeled rows have all the table's columns, but only the `needed` ones are filled."""
    partitions = DaskPartitions[TableRows](lazy_blocks(table, needed), workers)
    parts = partitions.collect(partial(_search, labels), "Finding labels")
    starts = np.cumsum([0, *(part.n_rows for part in parts)])
    positions = np.concatenate([part.positions + starts[j] for j, part in enumerate(parts)])
    labeled = stack_frames([part.labeled for part in parts])
    rest = RestOfData(
        table,
        labels,
        count=int(starts[-1]) - len(positions),
        before_each_label=positions - np.arange(len(positions)),
        has_blank_rows=any(part.has_blank_rows for part in parts),
    )
    return labeled.reindex(columns=table.columns.unique()), rest


def _search(labels: list[str], _: int, block: TableRows) -> _Part:
    frame = block.frame
    positions = np.flatnonzero(complete_rows(frame, labels))
    others = [name for name in frame if name not in labels]
    is_filled = has_any_value(frame[[*others, *labels]])
    return _Part(frame.iloc[positions], positions, len(frame), not is_filled.all())
