"""The ways in which a prediction that is usually right can be wrong."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from .sample import Sample

_MOST_VALUES = 50
_QUANTILES = 20  # these stand in for more values than that


class Mistake(NamedTuple):
    """Other labels for the labeled rows, and this mistake's share among each row's mistakes."""

    x: Array
    outcome: Array
    share: Array


def is_discrete(outcome: Array) -> bool:
    """Whether so few values occur just once that the labels have shown the whole support."""
    return bool(np.sum(np.unique(outcome, return_counts=True)[1] == 1) <= 0.05 * len(outcome))


def mistakes(sample: Sample) -> Iterator[Mistake]:
    """An error gives a row another row's label."""
    rows, y = sample.labeled.rows, sample.labeled.outcome
    for x, share in rows.other_designs():
        yield Mistake(x, y, share)
    if not rows.shows(y):
        reach = _reach_in_cluster(sample)
        for value, share in zip(*_other_outcomes(y, sample.is_read), strict=True):
            yield Mistake(rows.x, np.tile(value, (len(y), 1)), share * reach**2)


def _reach_in_cluster(sample: Sample) -> Array | float:
    """The part of its cluster that an error covers: all, but as a reading gets rough, one row."""
    cluster = sample.labeled.rows.cluster
    if cluster is None or not sample.is_read:
        return 1.0
    _, code, sizes = np.unique(cluster, return_inverse=True, return_counts=True)
    return sample.exactness + (1 - sample.exactness) / sizes[code]


def _other_outcomes(y: Array, is_read: bool) -> tuple[Array, Array]:
    """The values that an outcome could be mistaken for, and their shares (values, rows).

    An amount has none unless it is read off: a forecast's errors are many and small.
    """
    n = len(y)
    if is_discrete(y):
        values, label, counts = np.unique(y, axis=0, return_inverse=True, return_counts=True)
        if len(values) <= max(_MOST_VALUES, y.shape[1]):
            label = label.ravel()
            is_other = np.arange(len(values))[:, None] != label
            return values, is_other * counts[:, None] / np.maximum(n - counts[label], 1)
    if not is_read:
        return y[:0], np.zeros((0, n))
    values = np.quantile(y, (np.arange(_QUANTILES) + 0.5) / _QUANTILES, axis=0)
    return values, np.full((_QUANTILES, n), 1 / _QUANTILES)
