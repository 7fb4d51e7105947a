"""Small Bayesian regressions on the labels so far, each labeled row scored without its own label.

A labeled row's weight in the final fit follows from its score, so a score that had seen the
row's label would bias that fit.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from .._typing import Array

_FOLDS = 10
_NEWTON_STEPS = 8
_FREE = 30.0  # the prior standard deviation of an intercept
_LEAST_DISPERSION = 0.4  # that of the size of a normal error is 0.57

# From the linear predictor and the response: the log-likelihood's slope and curvature in it.
Likelihood = Callable[[Array, Array], tuple[Array, Array]]


class CrossFitted(NamedTuple):
    """The folds' mean coefficients, for unlabeled rows, and the labeled rows' linear predictor."""

    intercept: float
    slopes: Array
    held_out: Array

    def predict(self, features: Array, is_labeled: Array) -> Array:
        eta = self.intercept + features @ self.slopes
        eta[is_labeled] = self.held_out
        return eta


def normal(eta: Array, y: Array) -> tuple[Array, Array]:
    variance = max(float(np.mean((y - eta) ** 2)), 1e-6)
    return (y - eta) / variance, np.full(len(y), 1 / variance)


def bernoulli(eta: Array, y: Array) -> tuple[Array, Array]:
    p = special.expit(eta)
    return y - p, np.maximum(p * (1 - p), 0.02)  # the floor damps steps where labels separate


def gamma(eta: Array, y: Array) -> tuple[Array, Array]:
    """With a log link. Heavy tails raise the dispersion, which leaves more to the prior."""
    ratio = y / np.exp(eta)
    dispersion = max(float(np.var(ratio) / max(ratio.mean(), 1e-12) ** 2), _LEAST_DISPERSION)
    return (ratio - 1) / dispersion, np.full(len(y), max(ratio.mean(), 1.0) / dispersion)


def cross_fit(likelihood: Likelihood, features: Array, y: Array, offset: Array) -> CrossFitted:
    """Posterior modes under standard normal priors: a feature's scale is its prior's."""
    x = np.column_stack([np.full(len(y), _FREE), features])
    fold = np.random.default_rng(0).permutation(len(y)) % _FOLDS
    held_out, total = np.empty(len(y)), np.zeros(x.shape[1])
    for j in range(_FOLDS):
        train = fold != j
        beta = _posterior_mode(likelihood, x[train], y[train], offset[train])
        held_out[~train] = x[~train] @ beta
        total += beta / _FOLDS
    return CrossFitted(_FREE * total[0], total[1:], held_out)


def _posterior_mode(likelihood: Likelihood, x: Array, y: Array, offset: Array) -> Array:
    beta, gram = np.zeros(x.shape[1]), x.T @ x
    for _ in range(_NEWTON_STEPS):
        slope, curvature = likelihood(x @ beta + offset, y)
        hessian = (x.T * curvature) @ x if np.ptp(curvature) else curvature[0] * gram
        step = linalg.solve(hessian + np.eye(len(beta)), x.T @ slope - beta, assume_a="pos")
        size = np.abs(x @ step).max()
        beta += step * min(1.0, 2 / max(size, 1e-12))
        if size < 0.01:
            break
    return beta
