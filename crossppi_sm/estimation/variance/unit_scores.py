"""The variance of a cluster or a row: its scores, summed, and centred within its stratum."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ..equation.objective import Objective, Scorer
from ..equation.sample import Sample, SampleRows, Unlabeled
from ..equation.scores import Scores, StandInScores, sum_by
from .units import Units, strata_of


def design_scores(objective: Objective, units: Units, theta: Array, imputing: bool) -> Scores:
    """The scores at `theta`, from one pass over the unlabeled rows (none unless `imputing`).

    In the notation of `Objective`, with bars for means under a or b, a row's influence is

        a (psi_y - bar_a psi_y)  +  c [ b (psi_f - bar_b psi_f) - a (psi_f - bar_a psi_f) ]

    where a = 0 without a label. These are summed within units and centred within strata. The
    terms in a come from the labeling, and those in b from the sampling of the rows.
    """
    sample, observed = objective.sample, objective.observed_scores(theta)
    stand_ins = None
    if imputing:
        scorer = objective.imputed_scorer(theta)
        stand_ins = StandInScores(
            objective.correcting_scores(theta), scorer(sample.labeled.rows), scorer
        )
    return sample.labeling.scores(
        sample, observed, stand_ins, partial(_BY_UNIT[sample.population], sample, units)
    )


def _labeling_and_sampling(
    sample: Sample, units: Units, psi: Array, stand_ins: StandInScores | None
) -> Scores:
    rows, share, total = sample.labeled.rows, sample.labeled.share, sample.total_weight
    size, n, n_strata = psi.shape[1], units.n_labeled, len(units.stratum_sizes)

    gradient = share @ psi
    observed = units.labeling_errors(share, psi)
    imputed, drift = np.zeros_like(observed), np.zeros(size)
    rest, squares = np.zeros((n_strata, size)), np.zeros((size, size))
    if stand_ins is not None:
        correcting, psi, scorer = stand_ins
        shared, rest, squares = _unlabeled_sums(sample.unlabeled, units, scorer, size + 1)
        mean = (rows.weight @ psi + (shared.sum(axis=0) + rest.sum(axis=0))[:-1]) / total
        drift = mean - share @ correcting
        centre = np.vstack([np.eye(size), -mean]) / total
        own = rows.weight[:, None] * (psi - mean) / total
        imputed = sum_by(units.of_labeled_row, own, n) + shared @ centre
        imputed -= units.labeling_errors(share, correcting)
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


def _labeling_alone(
    sample: Sample, units: Units, psi: Array, stand_ins: StandInScores | None
) -> Scores:
    """For the very rows at hand the variance is  sum_labeled (1 - pi) a^2 (psi_y - c psi_f)^2.

    Where only some rows of some clusters got a label, it mixes that of clusters and that of rows.
    """
    rows, share, total = sample.labeled.rows, sample.labeled.share, sample.total_weight
    observed = share[:, None] * (psi - share @ psi)
    imputed, drift = np.zeros_like(psi), np.zeros(psi.shape[1])
    if stand_ins is not None:
        correcting, own, scorer = stand_ins
        others = sample.unlabeled.map(lambda block: block.weight @ scorer(block))
        drift = sum(others, rows.weight @ own) / total - share @ correcting
        imputed = -share[:, None] * (correcting - share @ correcting)
        # Zero, unless the probabilities are estimated: then a row's own label moves them.
        imputed += rows.weight[:, None] * (own - scorer(rows)) / total

    def mixed(terms: Array) -> Array:
        inflation = units.inflation[units.stratum[: units.n_labeled], None]
        by_unit = units.by_labeled_unit(terms) * np.sqrt(units.together * inflation)
        if units.together == 1:
            return by_unit
        singly = np.sqrt(1 - units.together) * np.reshape(units.finite_correction, (-1, 1))
        return np.vstack([by_unit, singly * terms])

    nothing = np.zeros((len(drift), len(drift)))
    return Scores(mixed(observed), mixed(imputed), nothing, share @ psi, drift)


_BY_UNIT = {"infinite": _labeling_and_sampling, "finite": _labeling_alone}


def bootstrap_scores(objective: Objective, theta: Array) -> Scores:
    """The paper's variance: out-of-bag errors, and the mean bootstrap model's predictions."""
    sample = objective.sample.bootstrapped()
    scores = design_scores(replace(objective, sample=sample), Units.of(sample), theta, True)
    n = len(sample.labeled)
    # Each labeled row is out of bag many times, but is still one row's worth of evidence.
    factor = np.ones((len(scores.observed), 1))
    factor[:n] = np.sqrt(n / len(objective.sample.labeled))
    return replace(scores, observed=scores.observed * factor, imputed=scores.imputed * factor)


def _unlabeled_sums(
    unlabeled: Unlabeled, units: Units, scorer: Scorer, width: int
) -> tuple[Array, Array, Array]:
    """Sums of weight * [score, 1]: by labeled unit; by stratum, and squared, for other units."""
    n, n_strata = units.n_labeled, len(units.stratum_sizes)
    if units.cluster_keys is None:
        reduce = partial(_sum_rows, scorer, units.stratum_keys, units.inflation)
        by_stratum, products = zip(*unlabeled.map(reduce), strict=True)
        return np.zeros((n, width)), np.sum(by_stratum, axis=0), np.sum(products, axis=0)

    totals = unlabeled_cluster_sums(unlabeled, units, scorer, width)
    others, stratum = totals[n:], units.stratum[n:]
    squares = (others.T * units.inflation[stratum]) @ others
    return totals[:n], sum_by(stratum, others, n_strata), squares


def unlabeled_cluster_sums(unlabeled: Unlabeled, units: Units, scorer: Scorer, width: int) -> Array:
    """Sums of weight * [score, 1] over each cluster's unlabeled rows, in the order of `units`."""
    assert units.cluster_keys is not None and units.cluster_units is not None
    totals = np.zeros((len(units.stratum), width))
    for keys, sums in unlabeled.map(partial(_sum_clusters, scorer)):
        totals[units.cluster_units[np.searchsorted(units.cluster_keys, keys)]] += sums
    return totals


def weighted_scores(scorer: Scorer, rows: SampleRows) -> Array:
    return np.column_stack([scorer(rows) * rows.weight[:, None], rows.weight])


def _sum_rows(
    scorer: Scorer, stratum_keys: Array, inflation: Array, rows: SampleRows
) -> tuple[Array, Array]:
    values = weighted_scores(scorer, rows)
    stratum = np.searchsorted(stratum_keys, strata_of(rows))
    return sum_by(stratum, values, len(stratum_keys)), (values.T * inflation[stratum]) @ values


def _sum_clusters(scorer: Scorer, rows: SampleRows) -> tuple[Array, Array]:
    assert rows.cluster is not None
    keys, cluster = np.unique(rows.cluster, return_inverse=True)
    return keys, sum_by(cluster, weighted_scores(scorer, rows), len(keys))
