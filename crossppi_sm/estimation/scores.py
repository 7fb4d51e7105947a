"""Each sampling unit's influence on the estimating equation, under the survey design."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from .objective import Objective, Scorer
from .sample import LabelingLogit, Sample, SampleRows, Unlabeled
from .units import Units, strata_of


def sum_by(group: Array, values: Array, n_groups: int) -> Array:
    """Row sums of `values` within groups numbered from 0."""
    if n_groups == 1:
        return values.sum(axis=0, keepdims=True)
    n = len(group)
    return sparse.csc_array((np.ones(n), group, np.arange(n + 1)), (n_groups, n)) @ values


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
    sample, observed = objective.sample, objective.observed_scores(theta)
    stand_ins = None
    if imputing:
        scorer = objective.imputed_scorer(theta)
        stand_ins = _StandInScores(
            objective.correcting_scores(theta), scorer(sample.labeled.rows), scorer
        )
    if sample.labeling is None:
        return _unit_scores(sample, units, observed, stand_ins)
    return _with_estimated_labeling(sample, sample.labeling, units, observed, stand_ins)


class _StandInScores(NamedTuple):
    """psi_f of the labeled rows under a, and under b; and a function that gives the others'."""

    correcting: Array
    own: Array
    of_others: Scorer


def _with_estimated_labeling(
    sample: Sample,
    logit: LabelingLogit,
    units: Units,
    observed: Array,
    stand_ins: _StandInScores | None,
) -> Scores:
    """Stacks the logit's score with the equation's. With v a row's design in the logit, J its
    Hessian and L whether the row is labeled, every row's influence gains

        -b (L - pi) M J^-1 v,    M = sum_labeled a (1 - pi) (d - bar_a d) v',  d = psi_y - c psi_f

    Its part from psi_y and its part from psi_f go through the design side by side.
    """
    labeled, size = sample.labeled, observed.shape[1]
    share, rows = labeled.share, labeled.rows
    assert rows.labeling_x is not None
    parts = np.hstack(
        [observed, np.zeros_like(observed) if stand_ins is None else -stand_ins.correcting]
    )
    slopes = (
        -logit.bread
        @ (rows.labeling_x.T * (share * (1 - labeled.probability)))
        @ (parts - share @ parts)
    )
    of_others = None if stand_ins is None else stand_ins.of_others

    def stacked(is_labeled: bool, rows: SampleRows, imputed: Array | None = None) -> Array:
        assert rows.labeling_x is not None
        scores = (is_labeled - logit.probability(rows))[:, None] * (rows.labeling_x @ slopes)
        if of_others is not None:
            scores[:, size:] += of_others(rows) if imputed is None else imputed
        return scores

    correcting = np.hstack([np.zeros_like(observed), -parts[:, size:]])
    if stand_ins is not None and logit.pull is not None:
        through_learner = logit.pull.of_errors(observed - stand_ins.correcting)
        correcting[:, size:] -= through_learner / share[:, None] - through_learner.sum(axis=0)
    own = stacked(True, rows, None if stand_ins is None else stand_ins.own)
    both = _unit_scores(
        sample,
        units,
        np.hstack([observed, np.zeros_like(observed)]),
        _StandInScores(correcting, own, partial(stacked, False)),
    )
    # The unlabeled units' spread is no longer c^2 times a matrix, so its root joins the rows.
    values, vectors = np.linalg.eigh(np.nan_to_num(both.scatter))
    influence = np.vstack([both.influence(1.0), (vectors * np.sqrt(np.maximum(values, 0))).T])
    return Scores(
        influence[:, :size],
        influence[:, size:],
        0 * both.scatter[size:, size:],
        both.gradient[:size],
        both.drift[size:],
    )


def _unit_scores(
    sample: Sample, units: Units, psi: Array, stand_ins: _StandInScores | None
) -> Scores:
    rows, share, total = sample.labeled.rows, sample.labeled.share, sample.total_weight
    size, n, n_strata = psi.shape[1], units.n_labeled, len(units.stratum_sizes)

    gradient = share @ psi
    observed = sum_by(units.of_labeled_row, share[:, None] * (psi - gradient), n)
    imputed, drift = np.zeros_like(observed), np.zeros(size)
    rest, squares = np.zeros((n_strata, size)), np.zeros((size, size))
    if stand_ins is not None:
        correcting, psi, scorer = stand_ins
        shared, rest, squares = _unlabeled_sums(sample.unlabeled, units, scorer, size + 1)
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


def _unlabeled_sums(
    unlabeled: Unlabeled, units: Units, scorer: Scorer, width: int
) -> tuple[Array, Array, Array]:
    """Sums of weight * [score, 1]: by labeled unit; by stratum, and squared, for other units."""
    n, n_strata = units.n_labeled, len(units.stratum_sizes)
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
    stratum = np.searchsorted(stratum_keys, strata_of(rows))
    return sum_by(stratum, values, len(stratum_keys)), (values.T * inflation[stratum]) @ values


def _sum_clusters(scorer: Scorer, rows: SampleRows) -> tuple[Array, Array]:
    assert rows.cluster is not None
    keys, cluster = np.unique(rows.cluster, return_inverse=True)
    return keys, sum_by(cluster, _weighted_scores(scorer, rows), len(keys))
