"""The rows that a fit drops still belong to the design, as those outside a survey's domain do."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, has_any_value
from .split import RowSplit


def dropped_units(rows: RowSplit) -> list[pd.DataFrame]:
    """The strata and clusters of the dropped rows that have them, in frames that are not empty."""
    keep, names = rows.keep, list(rows.keep.sampling.groups)
    if not rows.n_dropped:
        return []

    def dropped(_: int, block: TableRows) -> pd.DataFrame:
        frame = block.frame.iloc[~keep.stays(block)]
        if not keep.required:  # a blank line is no unit
            frame = frame.iloc[has_any_value(frame)]
        frame = frame[names].iloc[complete_rows(frame, names)]
        return frame if keep.sampling.cluster is None else frame.drop_duplicates()

    positions = np.flatnonzero(~rows.tables.is_unlabeled)
    labeled = TableRows(rows.tables.data.iloc[positions], positions)
    return [frame for frame in (dropped(0, labeled), *rows.blocks.collect(dropped)) if len(frame)]
