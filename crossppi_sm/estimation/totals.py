"""Totals: each group's mean, times the sum of the weights of all its rows.

That sum W is itself an estimate unless the design fixes it. To first order a total then moves
by W d(mean) + mean dW, which at lambda = 0 is the Horvitz-Thompson variance of a total.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._typing import Array
from .equation.objective import row_scores
from .equation.sample import Sample, SampleRows
from .equation.scores import sum_by
from .estimator import Estimate
from .shares import in_groups
from .variance.crossings import crossings
from .variance.inference import Inference
from .variance.matrices import excess_over
from .variance.two_way import at_least_one_way
from .variance.units import Units, strata_of

_SURE_BOUND = 5.0  # standard errors, beyond which the sum of the weights is taken not to lie


def as_totals(means: Estimate, sample: Sample) -> Estimate:
    weights = _group_weights(sample.basis, sample.labeled.rows).sum(axis=0)
    weights += sum(sample.unlabeled.map(partial(_sum_of_weights, sample.basis)))
    ways = [] if _weights_are_fixed(sample) else _ways_of_clustering(sample, means.units)

    def scaled(inference: Inference, c: float) -> Inference:
        cross = np.zeros((len(inference.params), len(weights)))
        variance = np.zeros((len(weights), len(weights)))
        if ways:
            crosses = [_covariances(*way, inference.params, weights, c) for way in ways]
            cross, variance = _combined(crosses, [deviations.variance for _, deviations in ways])
        return _times_weights(inference, weights, cross, variance)

    c = float(means.lam[0]) / sample.unlabeled_share if means.lam[0] else 0.0
    ours, alone = scaled(means.inference, c), scaled(means.labeled_only, 0.0)
    return replace(means, inference=ours, labeled_only=alone, score=None)


def _ways_of_clustering(sample: Sample, units: Units) -> list[tuple[Sample, _WeightDeviations]]:
    ways = [(sample, units), *zip(crossings(sample), units.crossed, strict=False)]
    return [(own, _WeightDeviations.of(own, its_units)) for own, its_units in ways]


def _combined(crosses: list[Array], variances: list[Array]) -> tuple[Array, Array]:
    """With two-way clusters, the two ways' moments less those of the cells."""
    if len(crosses) == 1:
        return crosses[0], variances[0]
    variance = at_least_one_way(*variances)
    varies = np.linalg.pinv(variance, rcond=1e-10, hermitian=True) @ variance
    return (crosses[0] + crosses[1] - crosses[2]) @ varies, variance


def _weights_are_fixed(sample: Sample) -> bool:
    """So they are in a finite population, or if a few rows stand for all the unlabeled ones.

    Then the labeling probabilities speak of many more rows than there are, of just their weight.
    """
    labeled = sample.labeled
    n_stood_for = np.sum(1 / labeled.probability)
    weight_stood_for = np.sum(labeled.rows.weight / labeled.probability)
    has_aggregates = n_stood_for > 2 * (len(labeled) + sample.unlabeled.count)
    has_aggregates &= bool(np.isclose(weight_stood_for, sample.total_weight, rtol=0.01))
    return sample.population == "finite" or bool(has_aggregates)


def _group_weights(basis: Array, rows: SampleRows) -> Array:
    return in_groups(basis, rows).T * rows.weight[:, None]


def _sum_of_weights(basis: Array, rows: SampleRows) -> Array:
    return _group_weights(basis, rows).sum(axis=0)


@dataclass(frozen=True)
class _WeightDeviations:
    """Gives each row its unit's weights by group, less their mean over its stratum's units."""

    basis: Array
    units: Units
    stratum_means: Array
    of_clusters: Array | None
    variance: Array

    @classmethod
    def of(cls, sample: Sample, units: Units) -> _WeightDeviations:
        basis, sizes, inflation = sample.basis, units.stratum_sizes[:, None], units.inflation
        tally = partial(_tally, basis, units)
        found = [tally(sample.labeled.rows), *sample.unlabeled.map(tally)]
        places, sums, squares = map(np.concatenate, zip(*found, strict=True))
        of_clusters = None
        if units.cluster_keys is None:
            totals = sum_by(places, sums, len(sizes))
            products = np.diag(inflation @ sum_by(places, squares, len(sizes)))
        else:
            of_clusters = sum_by(places, sums, len(units.stratum))
            totals = sum_by(units.stratum, of_clusters, len(sizes))
            products = (of_clusters.T * inflation[units.stratum]) @ of_clusters
        # A stratum's only unit is measured from the mean of all units.
        means = np.where(sizes > 1, totals / sizes, totals.sum(axis=0) / sizes.sum())
        cross = (totals.T * inflation) @ means
        variance = products - cross - cross.T + (means.T * inflation) @ (sizes * means)
        if np.trace(variance) <= 1e-10 * np.trace(products):  # rounding error
            variance = np.zeros_like(variance)
        return cls(basis, units, means, of_clusters, variance)

    def __call__(self, rows: SampleRows) -> Array:
        stratum = np.searchsorted(self.units.stratum_keys, strata_of(rows))
        if self.of_clusters is None:
            totals = _group_weights(self.basis, rows)
        else:
            totals = self.of_clusters[_places(self.units, rows)]
        return (totals - self.stratum_means[stratum]) * self.units.inflation[stratum, None]


def _places(units: Units, rows: SampleRows) -> Array:
    """Each row's cluster; or, without clusters, its stratum."""
    if units.cluster_keys is None or units.cluster_units is None or rows.cluster is None:
        return np.searchsorted(units.stratum_keys, strata_of(rows))
    return units.cluster_units[np.searchsorted(units.cluster_keys, rows.cluster)]


def _tally(basis: Array, units: Units, rows: SampleRows) -> tuple[Array, Array, Array]:
    """The places that these rows have, with the sums there of the weights and of their squares."""
    places, place = np.unique(_places(units, rows), return_inverse=True)
    weights = _group_weights(basis, rows)
    return places, sum_by(place, weights, len(places)), sum_by(place, weights**2, len(places))


def _covariances(
    sample: Sample, deviations: _WeightDeviations, means: Array, weights: Array, c: float
) -> Array:
    """The covariances of the means with the sums of weights."""
    labeled, rows, n_groups = sample.labeled, sample.labeled.rows, len(weights)
    in_group, by_group = in_groups(sample.basis, rows), means.reshape(-1, n_groups).T
    errors = labeled.outcome - (c * rows.draws.mean(axis=0) if c else 0)
    share = in_group * labeled.share
    share /= share.sum(axis=1, keepdims=True)
    centred = errors - in_group.T @ (share @ errors)
    cross = row_scores(centred, share.T).T @ deviations(rows)
    if c:
        mean_prediction = (by_group - share @ errors) / c
        part = partial(_imputed_cross, deviations, mean_prediction, weights)
        cross += c * sum(sample.unlabeled.map(part), part(rows))
    return cross


def _imputed_cross(
    deviations: _WeightDeviations, mean_prediction: Array, weights: Array, rows: SampleRows
) -> Array:
    own = _group_weights(deviations.basis, rows)
    centred = rows.draws.mean(axis=0) - (own > 0) @ mean_prediction
    return row_scores(centred, own / weights).T @ deviations(rows)


def _times_weights(means: Inference, weights: Array, cross: Array, variance: Array) -> Inference:
    n_classes = len(means.params) // len(weights)
    scale, cov = np.tile(weights, n_classes), means.cov
    bound = np.tile(weights + _SURE_BOUND * np.sqrt(np.maximum(np.diag(variance), 0)), n_classes)
    by_weights = means.params[:, None] * np.tile(np.eye(len(weights)), (n_classes, 1))
    if variance.any():
        # The means vary at least as much as the weights explain, though the estimates may not.
        explained = cross @ np.linalg.pinv(variance, rcond=1e-10, hermitian=True) @ cross.T
        cov = cov + excess_over(explained, cov)
    else:
        cross = 0 * cross
    mixed = scale[:, None] * cross @ by_weights.T
    cov = cov * np.outer(scale, scale) + mixed + mixed.T + by_weights @ variance @ by_weights.T
    totals = replace(
        means,
        params=means.params * scale,
        cov=cov,
        design_df=means.design_df and means.design_df.through(np.diag(scale)),
    )
    if means.trials is None:
        return totals
    # A class that is the whole group shows no variance, yet its share is no surer than Wilson's.
    is_whole = (means.params > 1 - 1e-12) & (bound > scale)
    unsure = np.diag(is_whole * (2 * scale / (means.trials + 4)) ** 2)
    return replace(totals, cov=cov + unsure, trials=means.trials * bound / scale, wholes=bound)
