"""The covariates of many rows, which fix spline bases and average marginal effects."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..formulas.covariates import Covariate, read_covariates
from ..formulas.parsing import FormulaSide
from ..tables.blocks import TableRows
from ..tables.frames import is_lazy
from .sampling import Sampling
from .split import RowSplit

_MOST_SAMPLED_ROWS = 1_000_000


@dataclass(frozen=True)
class CovariateSample:
    """Normalised formula columns of many rows, with the weight that each stands for.

    `stratum` and `cluster` are the keys of `Sampling.keys`, or None.
    """

    rows: pd.DataFrame
    weight: Array
    offset: Array
    stratum: Array | None = None
    cluster: Array | None = None
    crossed_cluster: Array | None = None

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        side: FormulaSide,
        covariates: dict[str, Covariate],
        sampling: Sampling,
    ) -> CovariateSample:
        offset = sampling.total_offset(frame)
        return cls(
            read_covariates(covariates, side, frame),
            sampling.weight(frame),
            np.zeros(len(frame)) if offset is None else offset,
            *sampling.keys(frame),
            sampling.crossed_keys(frame),
        )

    @classmethod
    def stack(cls, parts: list[CovariateSample]) -> CovariateSample:
        parts = [part for part in parts if len(part.rows)]
        arrays = {
            name: np.concatenate([part._arrays[name] for part in parts])
            for name in parts[0]._arrays
        }
        return cls(pd.concat([part.rows for part in parts], ignore_index=True), **arrays)

    def take(self, rows: Array) -> CovariateSample:
        frame = self.rows.iloc[rows].reset_index(drop=True)
        return CovariateSample(frame, **{name: array[rows] for name, array in self._arrays.items()})

    @property
    def _arrays(self) -> dict[str, Array]:
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}


def sample_covariates(
    rows: RowSplit,
    side: FormulaSide,
    covariates: dict[str, Covariate],
    whole: bool,
) -> list[CovariateSample]:
    """All unlabeled rows; or the extremes and about a million, whatever the partitions."""
    tables, keep, unlabeled = rows.tables, rows.keep, rows.unlabeled
    rate = 1.0 if whole else min(_MOST_SAMPLED_ROWS / max(unlabeled.count, 1), 1.0)
    sampling = keep.sampling
    blocks = tables.blocks([*keep.columns, *covariates, *sampling.groups])
    starts = np.cumsum(unlabeled.counts) - unlabeled.counts
    if rate < 1 and is_lazy(tables.extra):  # Dask may partition fewer columns differently
        counts = np.array(blocks.collect(lambda _, block: int(keep.stays(block).sum())))
        starts = np.cumsum(counts) - counts

    def read(number: int, block: TableRows) -> list[CovariateSample]:
        frame = keep.apply(block).frame
        sample = CovariateSample.read(frame, side, covariates, sampling)
        if rate == 1 or frame.empty:
            return [sample]
        lottery = pd.util.hash_array(starts[number] + np.arange(len(frame))) / 2.0**64
        drawn, extremes = sample.take(np.flatnonzero(lottery < rate)), _extremes(sample)
        return [replace(drawn, weight=drawn.weight / rate), extremes]

    parts = blocks.collect(read)
    samples = [part[0] for part in parts]
    if extremes := [part[1] for part in parts if len(part) > 1 and len(part[1].rows)]:
        samples.append(_extremes(CovariateSample.stack(extremes)))
    return samples


def _extremes(sample: CovariateSample) -> CovariateSample:
    """Weightless rows that hold each column's least and greatest value, to bound the splines."""
    columns = [column.to_numpy() for _, column in sample.rows.select_dtypes("number").items()]
    chosen = sample.take(np.unique([(v.argmin(), v.argmax()) for v in columns]).astype(int))
    return replace(chosen, weight=np.zeros(len(chosen.rows)))
