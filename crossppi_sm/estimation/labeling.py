"""Estimates each row's labeling probability, by a logit over all the rows."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from .._typing import Array
from ..errors import DataError
from .objective import Evaluation, add_up, weighted_sum
from .row_losses import RowDerivatives
from .sample import LabelingLogit, Sample, SampleRows
from .solver import minimise, positive_inverse

_IMPOSSIBLE = 1e-8  # a fitted probability, over the share of rows with a label


def with_estimated_probabilities(sample: Sample) -> Sample:
    """Solves  sum_all b v (labeled - pi) = 0  for pi = expit(v gamma)."""
    rows, total = sample.labeled.rows, sample.total_weight
    assert rows.labeling_x is not None

    def evaluate(gamma: Array) -> Evaluation:
        others = sample.unlabeled.map(partial(_logit_loss, gamma, total, False))
        return add_up([_logit_loss(gamma, total, True, rows), *others])

    share = 1 - sample.unlabeled_share
    start = special.logit(share) * rows.labeling_x.mean(axis=0)  # the design is orthonormal
    solution = minimise(evaluate, [start], 1.0)
    # "flat" is harmless while it only drives a fully labeled group's probability to 1.
    if solution is not None and solution.status in ("converged", "flat"):
        logit = LabelingLogit(solution.theta, positive_inverse(solution.hessian))
        if (
            solution.status == "converged"
            or probability_range(sample, logit)[0] > _IMPOSSIBLE * share
        ):
            labeled = replace(sample.labeled, probability=logit.probability(rows))
            return replace(sample, labeled=labeled, labeling=logit)
    raise DataError(
        "The formula in label_prob tells some unlabeled rows from all the labeled ones, so that "
        "their labeling probability is 0, and no label can stand for them. Drop those rows, or "
        "the term that singles them out."
    )


def probability_range(sample: Sample, logit: LabelingLogit) -> tuple[float, float]:
    def ends(rows: SampleRows) -> Array:
        return np.quantile(logit.probability(rows), [0, 1])

    found = np.array([ends(sample.labeled.rows), *sample.unlabeled.map(ends)])
    return float(found.min()), float(found.max())


def _logit_loss(gamma: Array, total: float, is_labeled: bool, rows: SampleRows) -> Evaluation:
    assert rows.labeling_x is not None
    sign = -1 if is_labeled else 1
    eta = sign * (rows.labeling_x @ gamma)
    miss = special.expit(eta)  # the probability of what did not happen, which is exact near 0
    derivatives = RowDerivatives.single(np.logaddexp(0, eta), sign * miss, miss * (1 - miss))
    return weighted_sum(derivatives, rows.labeling_x, rows.weight / total)
