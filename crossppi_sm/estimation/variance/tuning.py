"""The weight of the predictions that gives the least variance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ..equation.sample import Sample
from ..equation.scores import Scores

# Predictions get weight only once their gain exceeds this many squared standard errors, the
# price that Akaike's criterion puts on a fitted parameter.
_EVIDENCE_NEEDED = 2.0


@dataclass(frozen=True)
class Tuning:
    """The coefficient c of the estimating equation, and its value without each labeled unit."""

    c: float
    deleted: Array | None = None


def largest_c(sample: Sample) -> float:
    """Lambda = 1; or, with unequal labeling, the most that keeps net weights positive."""
    return 1.0 if np.ptp(sample.labeled.probability) > 0 else 1 / sample.unlabeled_share


def naive_lam(sample: Sample) -> float:
    """Fits the unlabeled rows; or all rows, if unequal labeling has left those a biased sample."""
    return largest_c(sample) * sample.unlabeled_share


def _metric(scores: Scores) -> Array:
    return np.linalg.pinv(scores.variance(0.0), rcond=1e-10, hermitian=True)


def gain_at(scores: Scores, c: float) -> float:
    """The share of the labeled-only variance that `c` saves, by the measure that `tune` uses."""
    if not np.isfinite(scores.observed).all():
        return 0.0
    return float(1 - (_metric(scores) * scores.variance(c)).sum() / len(scores.gradient))


def tune(scores: Scores, n_labeled_units: int, largest: float) -> Tuning:
    """Minimise trace(V(0)^-1 V(c)): the sum of the variances relative to labeled-only.

    It is taken in coordinates where the labeled-only estimates are uncorrelated, so it does not
    depend on the units, origins or reference levels of the covariates.
    """
    metric = _metric(scores)
    standardised = scores.imputed @ metric
    gains = -(standardised * scores.observed).sum(axis=1)
    costs = (standardised * scores.imputed).sum(axis=1)
    gain, cost = gains.sum(), costs.sum() + (metric * scores.scatter).sum()
    if not (gain > 0 and cost > 1e-12):
        return Tuning(0.0)
    n = n_labeled_units
    noise = n * np.var(gains[:n] - gain / cost * costs[:n])

    def best(gain: Array, cost: Array) -> Array:
        shrunk = gain - _EVIDENCE_NEEDED * noise / np.maximum(gain, 1e-100)
        return np.clip(shrunk / np.maximum(cost, 1e-12), 0, largest)

    return Tuning(float(best(gain, cost)), best(gain - gains[:n], cost - costs[:n]))
