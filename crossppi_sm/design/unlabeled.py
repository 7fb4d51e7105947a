"""Light passes over the unlabeled rows, before any model is trained."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import DataError, quoted
from ..tables.blocks import TableRows, UnlabeledTables
from ..tables.frames import complete_rows
from .row_filter import RowFilter

_PROBE_ROWS = 10_000


@dataclass(frozen=True)
class UnlabeledSummary:
    """Counts of the unlabeled rows, and a small random probe of them.

    Each probe row stands for `probe_expansion` rows. `dropped` holds places in `data`.
    """

    counts: Array
    total_weight: float
    n_dropped: int
    dropped: Array
    probe: TableRows
    probe_expansion: Array

    @property
    def count(self) -> int:
        return int(self.counts.sum())


def summarise_unlabeled(
    tables: UnlabeledTables, keep: RowFilter, columns: list[str], outcome: list[str]
) -> UnlabeledSummary:
    blocks = tables.blocks([*columns, *keep.columns, *outcome])
    size = -(-_PROBE_ROWS // max(blocks.count, 1))
    parts = blocks.collect(partial(_count, keep, outcome, size), "Reading rows")
    filled = [part.probe for part in parts if part.count]
    frame = _stack([probe.frame for probe in filled] or [tables.data.iloc[:0]], columns)
    positions = [probe.positions for probe in filled if probe.positions is not None]
    return UnlabeledSummary(
        counts=np.array([part.count for part in parts], dtype=int),
        total_weight=sum(part.total_weight for part in parts),
        n_dropped=sum(part.n_dropped for part in parts),
        dropped=np.concatenate([np.zeros(0, int), *(part.dropped for part in parts)]),
        probe=TableRows(frame, np.concatenate(positions) if positions else None),
        probe_expansion=np.concatenate([np.zeros(0), *(part.probe_expansion for part in parts)]),
    )


def _stack(frames: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    """Concatenate, keeping each cell as it is where the tables' dtypes differ."""
    if len(frames) == 1:
        return frames[0]
    frames = [frame.loc[:, frame.columns.isin(columns)] for frame in frames]
    names = {name for frame in frames for name in frame}
    dtypes = [frame.dtypes.to_dict() for frame in frames]
    mixed = {n for n in names if len({str(kinds.get(n)) for kinds in dtypes}) > 1}
    return pd.concat(
        [frame.astype({name: object for name in mixed if name in frame}) for frame in frames]
        if mixed
        else frames,
        ignore_index=True,
    )


def _count(
    keep: RowFilter, outcome: list[str], size: int, number: int, block: TableRows
) -> UnlabeledSummary:
    frame = block.frame
    has_outcome = block.positions is None and all(name in frame for name in outcome)
    if has_outcome and complete_rows(frame, outcome).any():
        raise DataError(
            f"unlabeled has values in the outcome column {quoted(outcome)}. Move those rows to "
            "data, or drop the column."
        )
    stays = keep.stays(block)
    rows = np.flatnonzero(stays)
    chosen = rows
    if len(rows) > size:
        chosen = np.sort(np.random.default_rng(number).choice(rows, size, replace=False))
    weights = keep.sampling.weights
    total = (
        len(rows) if weights is None else keep.sampling.weight(frame[[weights]].iloc[rows]).sum()
    )
    return UnlabeledSummary(
        counts=np.array([len(rows)]),
        total_weight=float(total),
        n_dropped=len(frame) - len(rows),
        dropped=np.zeros(0, int) if block.positions is None else block.positions[~stays],
        probe=block.take(chosen),
        probe_expansion=np.full(len(chosen), len(rows) / max(len(chosen), 1)),
    )
