"""Each sampling unit's influence on the estimating equation, under the survey design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from .._typing import Array
from .objective import Objective, Scorer
from .sample import Sample, SampleRows


def sum_by(group: Array, values: Array, n_groups: int) -> Array:
    """Row sums of `values` within groups numbered from 0."""
    if n_groups == 1:
        return values.sum(axis=0, keepdims=True)
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), (n_groups, n)) @ values


@dataclass(frozen=True)
class Units:
    """The independent units (clusters, or else rows), numbered with the labeled ones first."""

    of_labeled_row: Array
    n_labeled: int
    stratum: Array  # of each labeled unit, then of each other cluster
    stratum_keys: Array
    stratum_sizes: Array
    inflation: Array  # each stratum's finite-sample factor
    cluster_keys: Array | None = None  # sorted
    cluster_units: Array | None = None

    @classmethod
    def of(cls, sample: Sample) -> Units:
        rows = sample.labeled.rows
        if rows.cluster is not None:
            return cls._of_clusters(sample)
        n = len(rows)
        if rows.stratum is None:
            size = np.array([n + sample.unlabeled.count])
            return cls(np.arange(n), n, np.zeros(n, int), np.zeros(1, int), size, np.ones(1))
        found = [_count_strata(rows), *sample.unlabeled.map(_count_strata)]
        keys, counts = map(np.concatenate, zip(*found, strict=True))
        keys, stratum = np.unique(keys, return_inverse=True)
        sizes = np.bincount(stratum, counts)
        stratum = np.searchsorted(keys, rows.stratum)
        return cls(np.arange(n), n, stratum, keys, sizes, _bessel(sizes))

    @classmethod
    def _of_clusters(cls, sample: Sample) -> Units:
        rows = sample.labeled.rows
        assert rows.cluster is not None
        found = [_list_clusters(rows), *sample.unlabeled.map(_list_clusters)]
        keys, strata = map(np.concatenate, zip(*found, strict=True))
        keys, first = np.unique(keys, return_index=True)
        order = np.argsort(first)
        units = np.argsort(order)
        stratum_keys, stratum, sizes = np.unique(
            strata[first[order]], return_inverse=True, return_counts=True
        )
        n = len(found[0][0])
        inflation = _bessel(np.array([n]) if rows.stratum is None else sizes)
        of_row = units[np.searchsorted(keys, rows.cluster)]
        return cls(of_row, n, stratum, stratum_keys, sizes, inflation, keys, units)

    @property
    def is_lonely(self) -> Array:
        """Strata with a single unit, which is measured from the overall mean instead."""
        return self.stratum_sizes == 1


def _bessel(sizes: Array) -> Array:
    return sizes / np.maximum(sizes - 1, 1)


def _strata(rows: SampleRows) -> Array:
    return np.zeros(len(rows), int) if rows.stratum is None else rows.stratum


def _count_strata(rows: SampleRows) -> tuple[Array, Array]:
    return np.unique(_strata(rows), return_counts=True)


def _list_clusters(rows: SampleRows) -> tuple[Array, Array]:
    assert rows.cluster is not None
    keys, first = np.unique(rows.cluster, return_index=True)
    return keys, _strata(rows)[first]


@dataclass(frozen=True)
class Scores:
    """Influences `observed + c * imputed`, centred and scaled so that squares add to a variance.

    There is a row for each labeled unit, then one for each stratum that stands for the mean of
    its unlabeled units; `scatter` holds their spread about that mean. The gradient of the
    debiased loss is `gradient + c * drift`.
    """

    observed: Array
    imputed: Array
    scatter: Array
    gradient: Array
    drift: Array

    def influence(self, c: float | Array) -> Array:
        return self.observed + c * self.imputed

    def variance(self, c: float | Array) -> Array:
        influence = self.influence(c)
        return influence.T @ influence + np.outer(c, c) * self.scatter

    def column(self, j: int) -> Scores:
        keep = slice(j, j + 1)
        return Scores(
            self.observed[:, keep],
            self.imputed[:, keep],
            self.scatter[keep, keep],
            self.gradient[keep],
            self.drift[keep],
        )


def design_scores(objective: Objective, units: Units, theta: Array, imputing: bool) -> Scores:
    """The scores at `theta`, from one pass over the unlabeled rows (none unless `imputing`).

    In the notation of `Objective`, with bars for means under a or b, a row's influence is

        a (psi_y - bar_a psi_y)  +  c [ b (psi_f - bar_b psi_f) - a (psi_f - bar_a psi_f) ]

    where a = 0 without a label. These are summed within units and centred within strata.
    """
    labeled, total = objective.sample.labeled, objective.sample.total_weight
    rows, share = labeled.rows, labeled.share
    size = len(theta)
    n, n_strata = units.n_labeled, len(units.stratum_sizes)

    psi = objective.observed_scores(theta)
    gradient = share @ psi
    observed = sum_by(units.of_labeled_row, share[:, None] * (psi - gradient), n)
    imputed, drift = np.zeros_like(observed), np.zeros(size)
    rest, squares = np.zeros((n_strata, size)), np.zeros((size, size))
    if imputing:
        shared, rest, squares = _unlabeled_sums(objective, units, theta)
        psi, correcting = objective.imputed_scorer(theta)(rows), objective.correcting_scores(theta)
        mean = (rows.weight @ psi + (shared.sum(axis=0) + rest.sum(axis=0))[:-1]) / total
        drift = mean - share @ correcting
        centre = np.vstack([np.eye(size), -mean]) / total
        own = rows.weight[:, None] * (psi - mean) / total
        own -= share[:, None] * (correcting - share @ correcting)
        imputed = sum_by(units.of_labeled_row, own, n) + shared @ centre
        rest, squares = rest @ centre, centre.T @ squares @ centre

    stratum = units.stratum[:n]
    n_rest = (units.stratum_sizes - np.bincount(stratum, minlength=n_strata))[:, None]
    rest_mean = rest / np.maximum(n_rest, 1)
    inflation = units.inflation[:, None]

    def centred(own: Array, others: Array) -> Array:
        mean = (sum_by(stratum, own, n_strata) + n_rest * others) / units.stratum_sizes[:, None]
        mean[units.is_lonely] = 0
        return np.vstack(
            [
                (own - mean[stratum]) * np.sqrt(inflation[stratum]),
                (others - mean) * np.sqrt(inflation * n_rest),
            ]
        )

    scatter = squares - (inflation * rest).T @ rest_mean
    observed = centred(observed, np.zeros_like(rest))
    return Scores(observed, centred(imputed, rest_mean), scatter, gradient, drift)


def bootstrap_scores(objective: Objective, theta: Array) -> Scores:
    """The paper's variance: out-of-bag errors, and the mean bootstrap model's predictions."""
    sample = objective.sample.bootstrapped()
    scores = design_scores(replace(objective, sample=sample), Units.of(sample), theta, True)
    n = len(sample.labeled)
    # Each labeled row is out of bag many times, but is still one row's worth of evidence.
    factor = np.ones((len(scores.observed), 1))
    factor[:n] = np.sqrt(n / len(objective.sample.labeled))
    return replace(scores, observed=scores.observed * factor, imputed=scores.imputed * factor)


def _unlabeled_sums(objective: Objective, units: Units, theta: Array) -> tuple[Array, Array, Array]:
    """Sums of weight * [score, 1]: by labeled unit; by stratum, and squared, for other units."""
    scorer, unlabeled = objective.imputed_scorer(theta), objective.sample.unlabeled
    n, n_strata, width = units.n_labeled, len(units.stratum_sizes), len(theta) + 1
    if units.cluster_keys is None or units.cluster_units is None:
        reduce = partial(_sum_rows, scorer, units.stratum_keys, units.inflation)
        by_stratum, products = zip(*unlabeled.map(reduce), strict=True)
        return np.zeros((n, width)), np.sum(by_stratum, axis=0), np.sum(products, axis=0)

    totals = np.zeros((len(units.stratum), width))
    for keys, sums in unlabeled.map(partial(_sum_clusters, scorer)):
        totals[units.cluster_units[np.searchsorted(units.cluster_keys, keys)]] += sums
    others, stratum = totals[n:], units.stratum[n:]
    squares = (others.T * units.inflation[stratum]) @ others
    return totals[:n], sum_by(stratum, others, n_strata), squares


def _weighted_scores(scorer: Scorer, rows: SampleRows) -> Array:
    return np.column_stack([scorer(rows) * rows.weight[:, None], rows.weight])


def _sum_rows(
    scorer: Scorer, stratum_keys: Array, inflation: Array, rows: SampleRows
) -> tuple[Array, Array]:
    values = _weighted_scores(scorer, rows)
    stratum = np.searchsorted(stratum_keys, _strata(rows))
    return sum_by(stratum, values, len(stratum_keys)), (values.T * inflation[stratum]) @ values


def _sum_clusters(scorer: Scorer, rows: SampleRows) -> tuple[Array, Array]:
    assert rows.cluster is not None
    keys, cluster = np.unique(rows.cluster, return_inverse=True)
    return keys, sum_by(cluster, _weighted_scores(scorer, rows), len(keys))
