"""How the labels were given, as far as the rows themselves show it."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ..equation.sample import Sample

_FAR_BELOW_CHANCE = 0.25  # as a share of the variance that independent draws would have
_CHANCE_LIMIT = 2.0  # standard errors


def label_probabilities(sample: Sample) -> Array:
    """Each labeled row's, scaled down if they promise more labels than there are.

    Without `label_prob` they are all 1 at first, and so become the labeled share.
    """
    labeled = sample.labeled
    stood_for = np.sum(labeled.rows.weight / labeled.probability)
    return labeled.probability * min(stood_for / sample.total_weight, 1.0)


def has_fixed_counts(stratum: Array, probability: Array, size: Array, totals: Array) -> bool:
    """Whether each stratum got just the labels that its probability promises, up to rounding.

    The first three are of the labeled units, and `totals` is each stratum's sum of `size`.
    """
    counts = np.bincount(stratum, minlength=len(totals))
    if len(totals) < 2 or not counts.all():
        return False
    mean_probability = np.bincount(stratum, probability) / counts
    if not np.allclose(probability, mean_probability[stratum], rtol=1e-6, atol=0):
        return False
    stood_for = np.bincount(stratum, size / probability)
    scale = stood_for.sum() / totals.sum()
    surplus = counts * (1 - scale * totals / stood_for)
    by_chance = counts @ (1 - np.minimum(scale * mean_probability, 1))
    return bool(np.abs(surplus).max() < 1 and surplus @ surplus <= _FAR_BELOW_CHANCE * by_chance)


def labeling_correlation(cluster: Array, probability: Array, n_unlabeled: Array) -> float:
    """1 if whole clusters were labeled, 0 if single rows were, and between if some of some.

    Were rows labeled singly, a labeled row's labeled mates would stand, by their odds, for its
    unlabeled mates. The correlation is the share of those that are not there.
    """
    n_labeled = np.bincount(cluster)
    expected = (n_labeled - 1) * np.bincount(cluster, 1 / probability - 1)
    if not expected.any():
        return 0.0
    absent = expected - n_labeled * n_unlabeled
    correlation = absent.sum() / expected.sum()
    error = np.linalg.norm(absent - correlation * expected) / expected.sum()
    return float(correlation) if correlation > _CHANCE_LIMIT * error else 0.0
