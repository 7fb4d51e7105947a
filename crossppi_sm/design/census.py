"""Light passes over the unlabeled rows, before any model is trained."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import DataError, quoted
from . import cells
from .covariates import Covariate, complete_rows, read_covariates
from .formula import Parsed
from .frames import Piece, Source, is_lazy
from .sampling import Sampling

_PROBE_ROWS = 10_000
_MOST_SAMPLED_ROWS = 1_000_000


@dataclass(frozen=True)
class RowFilter:
    """A row stays if its `required` columns are filled and its weight is not zero."""

    required: list[str]
    sampling: Sampling
    # With no required column, only a look at all the table's columns can tell an empty row.
    # None means that the table is not seen whole, so none of its rows counts as empty.
    data_columns: list[str] | None
    extra_columns: list[str] | None

    @property
    def columns(self) -> list[str]:
        weights = [] if self.sampling.weights is None else [self.sampling.weights]
        everything = (
            [] if self.required else [*(self.data_columns or []), *(self.extra_columns or [])]
        )
        return [*self.required, *weights, *everything]

    def stays(self, piece: Piece) -> Array:
        frame = piece.frame
        if self.required:
            stays = complete_rows(frame, self.required)
        elif (self.extra_columns if piece.positions is None else self.data_columns) is None:
            stays = np.ones(len(frame), bool)
        else:
            stays = has_any_value(frame)
        if self.sampling.weights is not None:
            stays[stays] = self.sampling.weight(frame[[self.sampling.weights]].iloc[stays]) > 0
        return stays

    def apply(self, piece: Piece) -> Piece:
        stays = self.stays(piece)
        return piece if stays.all() else piece.take(stays)


def has_any_value(frame: pd.DataFrame) -> Array:
    filled = np.zeros(len(frame), bool)
    for j in range(frame.shape[1]):
        if filled.all():
            break
        filled[~filled] = cells.is_present(frame.iloc[:, j].iloc[~filled])
    return filled


@dataclass(frozen=True)
class Census:
    """Counts of the unlabeled rows, and a small random probe of them.

    Each probe row stands for `probe_expansion` rows. `dropped` holds places in `data`.
    """

    counts: Array
    total_weight: float
    n_dropped: int
    dropped: Array
    probe: Piece
    probe_expansion: Array

    @property
    def count(self) -> int:
        return int(self.counts.sum())


def take_census(source: Source, keep: RowFilter, columns: list[str], outcome: list[str]) -> Census:
    pieces = source.pieces([*columns, *keep.columns, *outcome])
    size = -(-_PROBE_ROWS // max(pieces.count, 1))
    parts = pieces.collect(partial(_count, keep, outcome, size), "Reading rows")
    filled = [part.probe for part in parts if part.count]
    frame = _stack([probe.frame for probe in filled] or [source.data.iloc[:0]], columns)
    positions = [probe.positions for probe in filled if probe.positions is not None]
    return Census(
        counts=np.array([part.count for part in parts], dtype=int),
        total_weight=sum(part.total_weight for part in parts),
        n_dropped=sum(part.n_dropped for part in parts),
        dropped=np.concatenate([np.zeros(0, int), *(part.dropped for part in parts)]),
        probe=Piece(frame, np.concatenate(positions) if positions else None),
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


def _count(keep: RowFilter, outcome: list[str], size: int, number: int, piece: Piece) -> Census:
    frame = piece.frame
    has_outcome = piece.positions is None and all(name in frame for name in outcome)
    if has_outcome and complete_rows(frame, outcome).any():
        raise DataError(
            f"unlabeled has values in the outcome column {quoted(outcome)}. Move those rows to "
            "data, or drop the column."
        )
    stays = keep.stays(piece)
    rows = np.flatnonzero(stays)
    chosen = rows
    if len(rows) > size:
        chosen = np.sort(np.random.default_rng(number).choice(rows, size, replace=False))
    weights = keep.sampling.weights
    total = (
        len(rows) if weights is None else keep.sampling.weight(frame[[weights]].iloc[rows]).sum()
    )
    return Census(
        counts=np.array([len(rows)]),
        total_weight=float(total),
        n_dropped=len(frame) - len(rows),
        dropped=np.zeros(0, int) if piece.positions is None else piece.positions[~stays],
        probe=piece.take(chosen),
        probe_expansion=np.full(len(chosen), len(rows) / max(len(chosen), 1)),
    )


@dataclass(frozen=True)
class CovariateSample:
    """Normalised formula columns of many rows, with the weight that each stands for."""

    rows: pd.DataFrame
    weight: Array
    offset: Array

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        parsed: Parsed,
        covariates: dict[str, Covariate],
        sampling: Sampling,
    ) -> CovariateSample:
        offset = sampling.total_offset(frame)
        return cls(
            read_covariates(covariates, parsed, frame),
            sampling.weight(frame),
            np.zeros(len(frame)) if offset is None else offset,
        )

    @classmethod
    def stack(cls, parts: list[CovariateSample]) -> CovariateSample:
        parts = [part for part in parts if len(part.rows)]
        return cls(
            pd.concat([part.rows for part in parts], ignore_index=True),
            np.concatenate([part.weight for part in parts]),
            np.concatenate([part.offset for part in parts]),
        )

    def take(self, rows: Array) -> CovariateSample:
        frame = self.rows.iloc[rows].reset_index(drop=True)
        return CovariateSample(frame, self.weight[rows], self.offset[rows])


def sample_covariates(
    source: Source,
    keep: RowFilter,
    census: Census,
    parsed: Parsed,
    covariates: dict[str, Covariate],
    whole: bool,
) -> list[CovariateSample]:
    """All unlabeled rows; or the extremes and about a million, whatever the partitions."""
    rate = 1.0 if whole else min(_MOST_SAMPLED_ROWS / max(census.count, 1), 1.0)
    pieces = source.pieces([*keep.columns, *parsed.columns])
    starts = np.cumsum(census.counts) - census.counts
    if rate < 1 and is_lazy(source.extra):  # Dask may partition fewer columns differently
        counts = np.array(pieces.collect(lambda _, piece: int(keep.stays(piece).sum())))
        starts = np.cumsum(counts) - counts

    def read(number: int, piece: Piece) -> list[CovariateSample]:
        frame = keep.apply(piece).frame
        sample = CovariateSample.read(frame, parsed, covariates, keep.sampling)
        if rate == 1 or frame.empty:
            return [sample]
        lottery = pd.util.hash_array(starts[number] + np.arange(len(frame))) / 2.0**64
        drawn, extremes = sample.take(np.flatnonzero(lottery < rate)), _extremes(sample)
        return [CovariateSample(drawn.rows, drawn.weight / rate, drawn.offset), extremes]

    parts = pieces.collect(read)
    samples = [part[0] for part in parts]
    if extremes := [part[1] for part in parts if len(part) > 1 and len(part[1].rows)]:
        samples.append(_extremes(CovariateSample.stack(extremes)))
    return samples


def _extremes(sample: CovariateSample) -> CovariateSample:
    """Weightless rows that hold each column's least and greatest value, to bound the splines."""
    columns = [column.to_numpy() for _, column in sample.rows.select_dtypes("number").items()]
    chosen = sample.take(np.unique([(v.argmin(), v.argmax()) for v in columns]).astype(int))
    return CovariateSample(chosen.rows, np.zeros(len(chosen.rows)), chosen.offset)
