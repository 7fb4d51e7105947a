"""Gives proportions Wilson's interval, which stays within 0 and 1."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Array
from .equation.sample import Labeled
from .estimator import Estimate
from .variance.inference import Inference


def as_proportions(estimate: Estimate, labeled: Labeled, in_group: Array) -> Estimate:
    """`in_group` is (groups, labeled rows). The coefficients run class by class, then by group."""
    share, n_classes = labeled.share, labeled.outcome.shape[1]
    squares = (share * estimate.units.finite_correction) ** 2
    with np.errstate(divide="ignore"):  # Kish's effective number, infinite if all are labeled
        trials = np.tile((in_group @ share) ** 2 / (in_group @ squares), n_classes)
    seen = (in_group @ labeled.outcome / in_group.sum(axis=1, keepdims=True)).T.ravel()
    ours = _reaching_equal_labels(estimate.inference, seen, trials)
    ours, alone = (_wilson(each, trials) for each in (ours, estimate.labeled_only))
    return replace(estimate, inference=ours, labeled_only=alone)


def _wilson(inference: Inference, trials: Array) -> Inference:
    """His limits already allow for a variance that was estimated, so rows do not pay t again."""
    design, df = inference.design_df, inference.df
    if design is not None and design.are_rows:
        df = np.full(len(df), design.most)
    return replace(inference, df=df, trials=trials, inverts_tests=True)


def _reaching_equal_labels(inference: Inference, seen: Array, trials: Array) -> Inference:
    """Labels that are all equal vouch for no prediction: their value stays within the limits."""
    estimate = np.clip(inference.params, 0, 1)
    least = estimate * (1 - estimate) / trials + (estimate - seen) ** 2 / 2
    short = np.isin(seen, (0, 1)) * np.maximum(least - np.diag(inference.cov), 0)
    return replace(inference, cov=inference.cov + np.diag(short))
