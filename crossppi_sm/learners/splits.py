"""Random splits of rows into folds."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..errors import DataError


class Split(NamedTuple):
    train: Array
    held_out: Array


def random_splits(
    count: int, classes: Array, groups: Array | None, rng: np.random.Generator
) -> list[Split]:
    """Deal shuffled units into folds, class by class, so that each fold gets its share."""
    unit = np.arange(len(classes)) if groups is None else groups
    n_units = unit.max() + 1
    if n_units < count:
        units = "rows" if groups is None else "clusters"
        raise DataError(
            f"There are {n_units} labeled {units} for {count} folds. Lower folds, or label "
            f"more {units} if there are any."
        )
    mean_class = np.bincount(unit, classes) / np.bincount(unit)
    shuffled = rng.permutation(n_units)
    fold = np.empty(n_units, int)
    fold[shuffled[np.argsort(mean_class[shuffled], kind="stable")]] = np.arange(n_units) % count
    return [
        Split(np.flatnonzero(fold[unit] != j), np.flatnonzero(fold[unit] == j))
        for j in range(count)
    ]


def inner_splits(train: Array, seed: int) -> list[Split]:
    """Five folds of these rows alone."""
    folds = random_splits(5, np.zeros(len(train)), None, np.random.default_rng(seed))
    return [Split(train[kept], train[held_out]) for kept, held_out in folds]
