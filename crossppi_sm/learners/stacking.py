"""Turns several models' scores into one prediction, by a small generalised linear model."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, special

from .._typing import Array
from ..normal_scores import NormalScores, looks_normal
from .outcome_shapes import Binary, Classes, Skewed, shape_of

_PENALTY = 0.02  # keeps the fit finite when the scores separate the classes
_LEAST_PROBABILITY = 0.002
_EVIDENCE_BY_CHANCE = 5.0  # a likelihood-ratio statistic
_LOG_SHIFT = 0.25
_MARGIN = 0.25  # how far beyond their range, as a share of it, scores are believed


@dataclass(frozen=True)
class Link:
    """The identity, for (y - origin) / unit. Each link is canonical for its `cumulant`."""

    origin: float = 0.0
    unit: float = 1.0

    def standardised(self, y: Array) -> Array:
        return (y - self.origin) / self.unit

    def restored(self, mean: Array) -> Array:
        return self.origin + self.unit * mean

    def ridge_target(self, y: Array) -> Array:
        return self.standardised(y)

    def score(self, predictions: Array) -> Array:
        return self.standardised(predictions)

    def mean(self, eta: Array) -> Array:
        return eta

    def cumulant(self, eta: Array) -> Array:
        return eta[:, 0] ** 2 / 2


@dataclass(frozen=True, kw_only=True)
class RankLink(Link):
    ranks: NormalScores

    def standardised(self, y: Array) -> Array:
        return self.ranks(y)

    def restored(self, mean: Array) -> Array:
        return self.ranks.inverse()(mean)


@dataclass(frozen=True, kw_only=True)
class LogLink(Link):
    highest: float

    def standardised(self, y: Array) -> Array:
        return np.maximum(super().standardised(y), 0) + _LOG_SHIFT

    def restored(self, mean: Array) -> Array:
        return super().restored(np.minimum(mean - _LOG_SHIFT, self.highest))

    def ridge_target(self, y: Array) -> Array:
        return self.score(y)

    def score(self, predictions: Array) -> Array:
        return np.log(self.standardised(predictions))

    def mean(self, eta: Array) -> Array:
        return np.exp(np.minimum(eta, 50))

    def cumulant(self, eta: Array) -> Array:
        return self.mean(eta)[:, 0]


class LogitLink(Link):
    def score(self, predictions: Array) -> Array:
        limits = _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY
        return special.logit(np.clip(self.standardised(predictions), *limits))

    def mean(self, eta: Array) -> Array:
        return special.expit(eta)

    def cumulant(self, eta: Array) -> Array:
        return np.logaddexp(0, eta[:, 0])


class SoftmaxLink(Link):
    def score(self, predictions: Array) -> Array:
        return np.log(np.maximum(predictions, _LEAST_PROBABILITY))

    def mean(self, eta: Array) -> Array:
        return special.softmax(eta, axis=1)

    def cumulant(self, eta: Array) -> Array:
        highest = eta.max(axis=1)
        return highest + np.log(np.exp(eta - highest[:, None]).sum(axis=1))


def link_for(y: Array, weight: Array, is_rank: bool) -> Link:
    if is_rank and not looks_normal(y[:, 0]):
        return RankLink(ranks=NormalScores.of_ranks(y[:, 0]))
    match shape_of(y, weight):
        case Classes():
            return SoftmaxLink()
        case Binary(origin, unit):
            return LogitLink(origin, unit)
        case Skewed(origin, unit):
            return LogLink(origin, unit, highest=float(((y - origin) / unit).max()))
        case shape:
            return Link(shape.origin, shape.unit)


@dataclass(frozen=True)
class Stack:
    """Scores have the shape (rows, outcome columns, models). No model's slope is negative.

    The first model is the table's. The prediction moves from it to the joint one by `trust`.
    """

    link: Link
    intercepts: Array
    slopes: Array
    limits: tuple[Array, Array]
    trust: float = 1.0

    @classmethod
    def fit(cls, link: Link, scores: Array, y: Array, weight: Array) -> Stack:
        n, k, n_models = scores.shape
        centre = scores.mean(axis=0)
        spread = np.maximum((scores - centre).std(axis=(0, 1)), 1e-6)
        x = ((scores - centre) / spread).reshape(n * k, n_models)
        response, weight = link.standardised(y), weight / weight.mean()
        level = link.score(np.average(y, axis=0, weights=weight)[None])[0]

        def loss(theta: Array) -> tuple[float, Array]:
            eta = level + theta[:k] + (x @ theta[k:]).reshape(n, k)
            value = weight @ (link.cumulant(eta) - (response * eta).sum(axis=1))
            errors = weight[:, None] * (link.mean(eta) - response)
            gradient = np.append(errors.sum(axis=0), errors.ravel() @ x)
            return (value + _PENALTY * theta @ theta / 2) / n, (gradient + _PENALTY * theta) / n

        bounds = [(None, None)] * k + [(0, None)] * n_models
        theta = optimize.minimize(loss, np.zeros(k + n_models), jac=True, bounds=bounds).x
        slopes = theta[k:] / spread
        low, high = scores.min(axis=(0, 1)), scores.max(axis=(0, 1))
        margin = _MARGIN * (high - low)
        intercepts = level + theta[:k] - centre @ slopes
        joint = cls(link, intercepts, slopes, (low - margin, high + margin))

        errors = link.mean(scores[:, :, 0]) - response, joint._mean(scores) - response
        before, after = (weight @ (error**2).sum(axis=1) for error in errors)
        return replace(joint, trust=_trust(before, after, n))

    def __call__(self, scores: Array) -> Array:
        from_table = self.link.mean(scores[:, :, 0])
        return self.link.restored(from_table + self.trust * (self._mean(scores) - from_table))

    def _mean(self, scores: Array) -> Array:
        return self.link.mean(self.intercepts + np.clip(scores, *self.limits) @ self.slopes)


def _trust(error_before: float, error_after: float, n: int) -> float:
    """Shrinks as James and Stein do: to 0 if the error fell by no more than chance would give."""
    evidence = n * np.log(max(error_before, 1e-300) / max(error_after, 1e-300))
    return 1 - _EVIDENCE_BY_CHANCE / max(evidence, _EVIDENCE_BY_CHANCE)
