"""The rows that a fit drops still belong to the design, as those outside a survey's domain do."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..errors import CrossPPIWarning, DataWarning, quoted
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows, has_any_value
from .split import RowSplit


def dropped_units(rows: RowSplit, notes: list[CrossPPIWarning]) -> list[pd.DataFrame]:
    """The strata and clusters of the dropped rows that have them, in frames that are not empty."""
    keep, names = rows.keep, list(rows.keep.sampling.groups)
    if not rows.n_dropped:
        return []

    def dropped(_: int, block: TableRows) -> pd.DataFrame:
        frame = block.frame.iloc[~keep.stays(block)]
        if not keep.required:  # a blank line is no unit
            frame = frame.iloc[has_any_value(frame)]
        return frame[names] if keep.sampling.cluster is None else frame[names].drop_duplicates()

    positions = np.flatnonzero(~rows.tables.is_unlabeled)
    labeled = TableRows(rows.tables.data.iloc[positions], positions)
    frames = [dropped(0, labeled), *rows.blocks.collect(dropped)]
    placed = [frame.iloc[complete_rows(frame, names)] for frame in frames]
    if sum(map(len, placed)) < sum(map(len, frames)):
        notes.append(
            DataWarning(
                f"Some dropped rows cannot count as zeros in the total, since they lack "
                f"{quoted(names)}, so its error may be far too small. Fill that in for every row "
                "of the survey, also outside the domain."
            )
        )
    return [frame for frame in placed if len(frame)]
