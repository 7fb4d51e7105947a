"""Light passes over the unlabeled rows, before any model is trained."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import DataError, quoted
from ..tables.blocks import TableRows
from ..tables.frames import complete_rows
from ..tables.partitions import Partitions
from ..tables.times import TimeReader, is_in_nanoseconds
from .row_filter import RowFilter

_PROBE_ROWS = 10_000


@dataclass(frozen=True)
class UnlabeledSummary:
    """Counts of the unlabeled rows, and a small random probe of them.

    Each probe row stands for `probe_expansion` rows. `dropped` holds the places, among all the
    unlabeled rows, of those that do not count. `far_times` names columns with a date such as
    9999-12-31, beyond the reach of the labeled rows' nanoseconds.
    """

    counts: Array
    total_weight: float
    n_dropped: int
    dropped: Array
    probe: TableRows
    probe_expansion: Array
    far_times: frozenset[str]

    @property
    def count(self) -> int:
        return int(self.counts.sum())


def summarise_unlabeled(
    blocks: Partitions[TableRows],
    labeled: pd.DataFrame,
    keep: RowFilter,
    columns: list[str],
    outcome: list[str],
) -> UnlabeledSummary:
    size = -(-_PROBE_ROWS // max(blocks.count, 1))
    fine = {n: TimeReader.of(labeled[n]) for n in keep.required if is_in_nanoseconds(labeled[n])}
    parts = blocks.collect(partial(_count, keep, outcome, fine, size), "Reading rows")
    starts = np.cumsum([0, *(part.count + part.n_dropped for part in parts)])
    dropped = [part.dropped + starts[j] for j, part in enumerate(parts)]
    filled = [part.probe for part in parts if part.count]
    frame = _stack([probe.frame for probe in filled] or [labeled.iloc[:0]], columns)
    positions = [probe.positions for probe in filled if probe.positions is not None]
    return UnlabeledSummary(
        counts=np.array([part.count for part in parts], dtype=int),
        total_weight=sum(part.total_weight for part in parts),
        n_dropped=sum(part.n_dropped for part in parts),
        dropped=np.concatenate([np.zeros(0, int), *dropped]),
        probe=TableRows(frame, np.concatenate(positions) if positions else None),
        probe_expansion=np.concatenate([np.zeros(0), *(part.probe_expansion for part in parts)]),
        far_times=frozenset(name for part in parts for name in part.far_times),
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
    keep: RowFilter,
    outcome: list[str],
    fine: dict[str, TimeReader | None],
    size: int,
    number: int,
    block: TableRows,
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
        dropped=np.flatnonzero(~stays),
        probe=block.take(chosen),
        probe_expansion=np.full(len(chosen), len(rows) / max(len(chosen), 1)),
        far_times=frozenset(
            name
            for name, times in fine.items()
            if times and times.cannot_reach(frame[name].iloc[rows])
        ),
    )
