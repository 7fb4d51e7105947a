"""Draws a backtest's rows with replacement, in the units in which they were sampled."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.column_roles import Columns
from ..design.sampling import Sampling
from ..errors import OptionError

# In a smaller group, a fixed effect would lean too much on a row's twin.
_LARGE_GROUP = 100


def resample(
    frame: pd.DataFrame, columns: Columns, size: int, rng: np.random.Generator
) -> tuple[Array, pd.DataFrame]:
    """About `size` rows, and their places in `frame`.

    Units are redrawn within their strata. A cluster or a small group that is drawn twice becomes
    two, and so do the groups of the fixed effects that lie within it.
    """
    strata, effects = columns.sampling.strata, columns.parts.effects.values()
    frame = _with_cluster_column(frame, columns.sampling)
    grouping = columns.sampling.cluster or _small_groups(frame, columns)
    unit = np.arange(len(frame))
    if grouping is not None:
        keys = [frame[name] for name in (strata, grouping) if name]
        unit = frame.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    sizes, order = np.bincount(unit), np.argsort(unit, kind="stable")
    starts = np.cumsum(sizes) - sizes
    stratum = pd.factorize(frame[strata])[0][order[starts]] if strata else 0 * sizes
    pools = [np.flatnonzero(stratum == h) for h in np.unique(stratum)]
    drawn = np.concatenate(
        [rng.choice(p, max(round(len(p) * size / len(frame)), 2)) for p in pools]
    )
    copy = np.repeat(np.arange(len(drawn)), sizes[drawn])
    rows = order[starts[drawn][copy] + np.arange(len(copy)) - np.searchsorted(copy, copy)]

    sample = frame.iloc[rows].reset_index(drop=True)
    if grouping is None:
        return rows, sample
    renamed = {}
    for name in {grouping, *(name for effect in effects for name in effect)}:
        codes = pd.factorize(frame[name])[0]
        is_nested = pd.Series(unit).groupby(codes).nunique().drop(-1, errors="ignore").max() == 1
        if name == grouping or (is_nested and name not in columns.covariates.columns):
            fresh = pd.Series(pd.factorize(copy * (codes.max() + 2) + codes[rows])[0])
            renamed[name] = fresh.where(codes[rows] >= 0)
    return rows, sample.assign(**renamed)


def _with_cluster_column(frame: pd.DataFrame, sampling: Sampling) -> pd.DataFrame:
    """A column named "state^year" stands for the pair, and so can tell apart two draws of one."""
    if len(sampling.ways) > 1:
        raise OptionError(
            "Rows with two-way clusters have no independent units to draw again. Pass "
            "replace=False, which only hides labels, or a function that draws the data."
        )
    if sampling.cluster is None or sampling.cluster in frame:
        return frame
    return frame.assign(**{sampling.cluster: sampling.keys_of(frame, sampling.ways[0])})


def _small_groups(frame: pd.DataFrame, columns: Columns) -> str | None:
    """The column of the fixed effect with the most groups, if those are small."""
    names = [effect[0] for effect in columns.parts.effects.values() if len(effect) == 1]
    counts = {
        name: frame[name].nunique() for name in names if name not in columns.covariates.columns
    }
    name = max(counts, key=counts.__getitem__, default=None)
    return name if name is not None and len(frame) < _LARGE_GROUP * counts[name] else None
