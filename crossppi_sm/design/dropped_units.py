"""The rows that a fit drops still belong to a stratified design, as a survey's domain shows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows
from .split import RowSplit


def dropped_keys(rows: RowSplit) -> tuple[Array, Array | None] | None:
    """The stratum and cluster of each dropped row that has them; None if there is no such row."""
    keep, sampling = rows.keep, rows.keep.sampling
    if sampling.strata is None or not rows.n_dropped:
        return None
    names = list(sampling.groups)

    def dropped(_: int, block: TableRows) -> pd.DataFrame:
        frame = block.frame.loc[~keep.stays(block), names]
        frame = frame.iloc[complete_rows(frame, names)]
        return frame if sampling.cluster is None else frame.drop_duplicates()

    positions = np.flatnonzero(~rows.tables.is_unlabeled)
    labeled = TableRows(rows.tables.data.iloc[positions], positions)
    frames = [dropped(0, labeled), *rows.blocks.collect(dropped)]
    keys = [sampling.keys(frame) for frame in frames if len(frame)]
    if not keys:
        return None
    strata, clusters = zip(*keys, strict=True)
    return np.concatenate(strata), None if sampling.cluster is None else np.concatenate(clusters)
