"""Splits of the labeled rows."""

from __future__ import annotations

import copy
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array, Splitter
from ..errors import DataError, OptionError
from ..learners.splits import Split, random_splits
from ..learners.task import seeded_globals
from ..options import Options


@dataclass(frozen=True)
class SingleSplit:
    """For backtests: train on a share of the rows and score the rest; None uses all for both."""

    train_share: float | None

    def split(self, n: int, rng: np.random.Generator) -> Split:
        if self.train_share is None:
            return Split(np.arange(n), np.arange(n))
        size = round(self.train_share * n)
        if not 5 <= size <= n - 5:
            raise DataError(f"A training share of {self.train_share} of {n} labels leaves too few.")
        train, test = np.split(rng.permutation(n), [size])
        return Split(np.sort(train), np.sort(test))


def count_folds(options: Options, cluster: Array | None, n_labeled: int) -> int | Splitter:
    """Whoever gives ready-made predictions asks for no folds, so few units get one each."""
    if options.trains or hasattr(options.folds, "split"):
        return options.folds
    n_units = n_labeled if cluster is None else len(np.unique(cluster))
    return min(options.folds, max(n_units, 2))


def make_splits(
    folds: int | Splitter,
    outcome: Array,
    is_class: bool,
    cluster: Array | None,
    rng: np.random.Generator,
) -> list[Split]:
    """`outcome` has one number, or one class code, for each labeled row."""
    n = len(outcome)
    # Numbered by first appearance, so that how clusters are named cannot change the folds.
    groups = None if cluster is None else pd.factorize(cluster)[0]
    if isinstance(folds, SingleSplit):
        return [folds.split(n, rng)]
    if hasattr(folds, "split"):
        return _from_splitter(folds, outcome, groups, rng)
    return random_splits(folds, outcome if is_class else np.zeros(n), groups, rng)


def _from_splitter(
    splitter: Splitter, outcome: Array, groups: Array | None, rng: np.random.Generator
) -> list[Split]:
    n = len(outcome)
    arguments = (np.zeros((n, 1)), outcome) + (() if groups is None else (groups,))
    try:
        with seeded_globals(int(rng.integers(2**31))):
            pairs = list(copy.deepcopy(splitter).split(*arguments))
        splits = [Split(np.arange(n)[train], np.arange(n)[test]) for train, test in pairs]
    except Exception as error:
        raise OptionError(f"The folds splitter failed on {n} labeled rows: {error}") from error
    held_out = np.concatenate([test for _, test in splits] or [np.zeros(0)])
    is_partition = np.array_equal(np.sort(held_out), np.arange(n))
    if not is_partition or any(len(train) == 0 or len(test) == 0 for train, test in splits):
        raise OptionError(
            "The folds splitter must hold out every labeled row exactly once, as KFold does. For "
            "several splits, use repeats=."
        )
    unit = np.arange(n) if groups is None else groups
    if any(np.isin(unit[test], unit[train]).any() for train, test in splits):
        raise OptionError(
            "The folds splitter trains on a row or cluster that it also holds out. With cluster=, "
            "use GroupKFold or a number of folds."
        )
    return splits
