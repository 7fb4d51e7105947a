"""The methods that a backtest compares, each as a change to the user's model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..choosing.pool import Pool, columns_of, for_rows
from ..errors import DataError, OptionError, quoted
from ..imputation.folds import SingleSplit
from ..learners.splits import Split
from ..options import check_choice
from ..pipeline import Specification
from ..results.assemble import Fit

METHODS = ("default", "paper", "classical", "ppi", "no_debiasing", "no_folds", "active")
_WITHOUT_A_LOSS = ("default", "classical", "no_debiasing")


def check_method(method: str, model: Specification) -> None:
    check_choice("methods", method, METHODS)
    if not (model.estimand.has_loss or method in _WITHOUT_A_LOSS):
        raise OptionError(
            f"The method {method!r} needs a model with a loss. For a statistic, the methods are "
            f"{quoted(_WITHOUT_A_LOSS)}."
        )


def fit_method(method: str, model: Specification, frame: pd.DataFrame, train_share: float) -> Fit:
    if method in ("default", "active"):
        return model.fit(frame)
    if method == "classical":
        return model.with_options(lam=0.0).fit(frame)
    if not model.estimand.has_loss:
        return model.with_options(lam=1.0, cov_type="sandwich").fit(frame)
    model = model.as_in_the_paper().with_options(
        lam=1.0, impute="all", repeats=1, cov_type="sandwich"
    )
    options = model.options
    if method == "paper" and not (options.cluster or options.strata or _is_panel(model, frame)):
        model = model.with_options(cov_type="bootstrap")
    elif method == "no_folds":
        model = model.with_options(folds=SingleSplit(None))
    elif method == "ppi" and options.cluster and options.trains:
        model, frame = _split_clusters(model, frame, train_share)
    elif method == "ppi":
        model = model.with_options(folds=SingleSplit(train_share))
    return model.fit(frame)


def _is_panel(model: Specification, frame: pd.DataFrame) -> bool:
    return columns_of(model, frame).parts.has_several


@dataclass(frozen=True)
class _GivenSplit(SingleSplit):
    trains: Array

    def split(self, n: int, rng: np.random.Generator) -> Split:
        return Split(np.flatnonzero(self.trains), np.flatnonzero(~self.trains))


def _split_clusters(
    model: Specification, frame: pd.DataFrame, share: float
) -> tuple[Specification, pd.DataFrame]:
    """Whole clusters train the learner, and their unlabeled rows then leave the sample too."""
    pool = Pool.of(model, frame)
    assert pool.cluster is not None
    clusters = np.unique(pool.cluster[pool.is_labeled])
    size = round(share * len(clusters))
    if not 1 <= size <= len(clusters) - 2:
        raise DataError(f"A training share of {share} of {len(clusters)} clusters leaves too few.")
    rng = np.random.default_rng(model.options.random_state)
    trains = np.isin(pool.cluster, rng.choice(clusters, size, replace=False))
    rows = np.flatnonzero(pool.is_labeled | ~trains)
    split = _GivenSplit(share, trains[pool.is_labeled])
    return for_rows(pool.model, rows).with_options(folds=split), pool.frame.iloc[rows]
