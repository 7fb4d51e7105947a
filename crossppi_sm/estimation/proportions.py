"""Limits for means whose labels can tie: Wilson's for proportions, and a floor for the others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Array
from .equation.sample import Labeled
from .estimator import Estimate
from .variance.inference import Inference

_STRAY_LABELS = 2  # as many as Agresti and Coull add to each side of a proportion
_FEW_OTHERS = 5


def as_proportions(estimate: Estimate, labeled: Labeled, in_group: Array) -> Estimate:
    """`in_group` is (groups, labeled rows). The coefficients run class by class, then by group."""
    trials = np.tile(_effective_labels(estimate, labeled, in_group), labeled.outcome.shape[1])
    seen = (in_group @ labeled.outcome / in_group.sum(axis=1, keepdims=True)).T.ravel()
    ours = _reaching_equal_labels(estimate.inference, seen, trials)
    ours, alone = (_wilson(each, trials) for each in (ours, estimate.labeled_only))
    return replace(estimate, inference=ours, labeled_only=alone)


def with_stray_labels(estimate: Estimate, labeled: Labeled, in_group: Array) -> Estimate:
    """A group whose labels are equal, but for a few others, has shown little of its spread.

    Its variance is at least what two labels, drawn from those of all the groups, would add.
    """
    y, share = labeled.outcome[:, 0], labeled.share
    n_equal = np.array([np.unique(y[rows], return_counts=True)[1].max() for rows in in_group])
    n_others = in_group.sum(axis=1) - n_equal
    is_tied = n_others < np.minimum(n_equal, _FEW_OTHERS)
    overall, means = share @ y, in_group @ (share * y) / (in_group @ share)
    square = share @ (y - overall) ** 2 + (means - overall) ** 2
    least = is_tied * _STRAY_LABELS * square / _effective_labels(estimate, labeled, in_group) ** 2
    ours, alone = (_at_least(each, least) for each in (estimate.inference, estimate.labeled_only))
    return replace(estimate, inference=ours, labeled_only=alone)


def _effective_labels(estimate: Estimate, labeled: Labeled, in_group: Array) -> Array:
    """Kish's number for each group, which is infinite if all of a population has labels."""
    squares = (labeled.share * estimate.units.finite_correction) ** 2
    with np.errstate(divide="ignore"):
        return (in_group @ labeled.share) ** 2 / (in_group @ squares)


def _at_least(inference: Inference, variances: Array) -> Inference:
    short = np.maximum(variances - np.diag(inference.cov), 0)
    return replace(inference, cov=inference.cov + np.diag(short))


def _wilson(inference: Inference, trials: Array) -> Inference:
    """His limits already allow for a variance that was estimated, so rows do not pay t again."""
    design, df = inference.design_df, inference.df
    if design is not None and design.are_rows:
        df = np.full(len(df), design.most)
    params = np.clip(inference.params, 0, 1)  # debiasing can overshoot
    return replace(inference, params=params, df=df, trials=trials, inverts_tests=True)


def _reaching_equal_labels(inference: Inference, seen: Array, trials: Array) -> Inference:
    """Labels that are all equal vouch for no prediction: their value stays within the limits."""
    estimate = np.clip(inference.params, 0, 1)
    least = estimate * (1 - estimate) / trials + (estimate - seen) ** 2 / 2
    return _at_least(inference, np.isin(seen, (0, 1)) * least)
