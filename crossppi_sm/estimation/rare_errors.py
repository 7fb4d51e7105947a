"""An allowance for the errors that a near-perfect classifier has not yet been seen to make.

With few errors among the labels, their variance is near zero just when their rate is most
understated. As a score interval would, this bounds the rate instead of taking it as seen.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from .._typing import Array
from .covariance import Leverage
from .degrees_of_freedom import DesignDf
from .objective import Objective, row_scores
from .sample import Labeled, SampleRows

_UNSEEN_ERRORS = 3.0  # the rule of three: with none seen, the 95% bound is three errors
_AMPLE_ERRORS = 15.0  # from this many on, a count is near enough to normal
_CHANCE_RATIO = 2.0  # of two samples' variances
_MOST_VALUES = 50
_QUANTILES = 20  # these stand in for more values than that


def is_discrete(outcome: Array) -> bool:
    """Whether so few values occur just once that the labels have shown the whole support."""
    return bool(np.sum(np.unique(outcome, return_counts=True)[1] == 1) <= 0.05 * len(outcome))


def unseen_errors(seen: Array) -> Array:
    """How many errors to add to the variance, when this many were seen."""
    return _UNSEEN_ERRORS * np.maximum(1 - seen / _AMPLE_ERRORS, 0)


def squared_size(scores: Array, n_columns: int) -> Array:
    """Each row's; the last term is the reference class's own, so that its choice is immaterial."""
    scores = scores.reshape(len(scores), -1, n_columns)
    return (scores**2).sum(axis=(1, 2)) + (scores.sum(axis=1) ** 2).sum(axis=1)


def rare_error_variance(objective: Objective, theta: Array, errors: Array) -> Array:
    """What to add to the score's variance, given each labeled row's psi_y - c psi_f.

    An error gives a row another label. Each row looks at the rows that share in its fitted value:
    if it finds few errors there, their rate is raised.
    """
    labeled, nothing = objective.sample.labeled, np.zeros((len(theta), len(theta)))
    n, p = labeled.rows.x.shape
    full_error = sum(squared_size(change, p) for change in _mistakes(objective, theta))
    if not np.any(full_error):
        return nothing
    sizes = squared_size(errors, p) / np.maximum(full_error, 1e-300)
    shares = Leverage.of_roots((labeled.share[:, None] * labeled.rows.x)[:, None, :])
    axes = shares.roots[:, 0]
    n_nearby = DesignDf(n - 1.0).measured(shares, np.eye(p), np.arange(n)).of_each(axes) + 1
    counts = np.minimum(4 * sizes, 1)  # an error of half the size counts in full
    # A mean over the rows, by their shares in the variance of each row's fitted value.
    nearby = np.einsum("ij,ij->i", axes @ ((axes.T * counts) @ axes), axes)
    seen = n_nearby * nearby / np.maximum(shares.of_rows, 1e-300)
    kinds = (len(theta) // p + 1) / 2  # with more classes, there are more kinds of error
    rate = kinds * unseen_errors(seen / kinds) / n_nearby
    if not rate.any():
        return nothing
    weight = labeled.share**2 * rate
    return sum(((change.T * weight) @ change for change in _mistakes(objective, theta)), nothing)


def gross_error_variance(objective: Objective, theta: Array) -> Array:
    """What to add to the score's variance, at c = 1, for gross errors in an imputed covariate.

    Those show in the unlabeled rows, as imputed scores far more spread than the labeled rows'.
    """
    sample, nothing = objective.sample, np.zeros((len(theta), len(theta)))
    if sample.labeled.rows.scenarios is None:
        return nothing
    score, share = objective.imputed_scorer(theta), sample.labeled.share

    def moment(rows: SampleRows, weight: Array | None = None) -> Array:
        scores = score(rows)
        return (scores.T * (rows.weight if weight is None else weight)) @ scores

    seen = moment(sample.labeled.rows, share)
    everywhere = (
        sum(sample.unlabeled.map(moment), moment(sample.labeled.rows)) / sample.total_weight
    )
    try:
        ratios, axes = linalg.eigh(everywhere, seen)
    except (linalg.LinAlgError, ValueError):  # singular or overflowing, which the fit reports
        return nothing
    excess = np.maximum(ratios - _CHANCE_RATIO, 0)
    return (share @ share) * (seen @ axes * excess) @ (seen @ axes).T


def _mistakes(objective: Objective, theta: Array) -> Iterator[Array]:
    """Each way to mislabel the rows: the change in their scores, times the root of its share."""
    labeled = objective.sample.labeled
    rows, own = labeled.rows, objective.observed_scores(theta)

    def change(x: Array, y: Array, share: Array) -> Array:
        gradient = objective.loss.derivatives(rows.index(theta, x), y).gradient
        return np.nan_to_num(row_scores(gradient, x) - own) * np.sqrt(share)[:, None]

    if rows.scenarios is not None:
        differs = np.abs(rows.scenarios.x - rows.x).max(axis=2) > 1e-9
        odds = differs * (rows.scenarios.probability + 1e-6)  # the runner-up is the likely mistake
        for x, share in zip(rows.scenarios.x, odds / np.maximum(odds.sum(0), 1e-6), strict=True):
            yield change(x, labeled.outcome, share)
        if np.allclose(rows.draws[:, :, :1], labeled.outcome[:, :1], rtol=1e-9, atol=0):
            return  # the outcome is known on every row
    values, shares = _other_labels(labeled)
    for value, share in zip(values, shares, strict=True):
        yield change(rows.x, np.tile(value, (len(rows), 1)), share)


def _other_labels(labeled: Labeled) -> tuple[Array, Array]:
    """The values that a label could be mistaken for, and their shares (values, rows).

    There are none for a continuous outcome, unless most predictions are exactly right, as when
    an amount is read from a text. Otherwise its errors are many and small.
    """
    y, n = labeled.outcome, len(labeled)
    if is_discrete(y):
        values, label, counts = np.unique(y, axis=0, return_inverse=True, return_counts=True)
        if len(values) <= _MOST_VALUES:
            label = label.ravel()
            is_other = np.arange(len(values))[:, None] != label
            return values, is_other * counts[:, None] / np.maximum(n - counts[label], 1)
    if np.mean(labeled.rows.draws[0, :, 0] == y[:, 0]) <= 0.5:
        return y[:0], np.zeros((0, n))
    values = np.quantile(y, (np.arange(_QUANTILES) + 0.5) / _QUANTILES, axis=0)
    return values, np.full((_QUANTILES, n), 1 / _QUANTILES)
