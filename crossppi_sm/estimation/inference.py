"""Estimates with their covariance, and the intervals and p-values that follow."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats

from .._typing import Array


class Profile(NamedTuple):
    """A quantile's interval at every level: the critical values at which each limit moves."""

    lower_critical: Array
    lower_limits: Array
    upper_critical: Array
    upper_limits: Array


def invert(profile: Profile, critical: float) -> tuple[float, float]:
    """The smallest interval that holds every value accepted at this critical value."""
    lower, upper = (
        limits[np.searchsorted(needed, critical, "right") - 1]
        for needed, limits in (profile[:2], profile[2:])
    )
    return float(lower), float(upper)


@dataclass(frozen=True)
class Inference:
    """Coefficients, their covariance, and each one's degrees of freedom (infinite for z).

    Quantiles also have `profiles`, from which their intervals are read.
    """

    params: Array
    cov: Array
    df: Array
    profiles: tuple[Profile, ...] = ()

    def part(self, block: slice) -> Inference:
        return Inference(
            self.params[block], self.cov[block, block], self.df[block], self.profiles[block]
        )


def standard_errors(inference: Inference) -> Array:
    return np.sqrt(np.maximum(np.diag(inference.cov), 0))


def t_values(inference: Inference) -> Array:
    with np.errstate(all="ignore"):
        return np.where(inference.params == 0, 0.0, inference.params / standard_errors(inference))


def p_values(inference: Inference) -> Array:
    return 2 * stats.t.sf(np.abs(t_values(inference)), inference.df)


def intervals(inference: Inference, alpha: float) -> Array:
    critical = stats.t.isf(alpha / 2, inference.df)
    if inference.profiles:
        return np.array([invert(*pair) for pair in zip(inference.profiles, critical, strict=True)])
    return inference.params[:, None] + np.outer(critical * standard_errors(inference), [-1, 1])


def contrast_df(inference: Inference, matrix: Array) -> Array:
    """Degrees of freedom of linear combinations: a harmonic mean of their coefficients' own."""
    parts = matrix**2 * np.diag(inference.cov)
    parts = np.where(parts.any(axis=1, keepdims=True), parts, 1.0)
    with np.errstate(divide="ignore"):
        return parts.sum(axis=1) / (parts @ (1 / inference.df))


def propagate(inference: Inference, values: Array, jacobian: Array) -> Inference:
    """The delta method."""
    return Inference(
        values, jacobian @ inference.cov @ jacobian.T, contrast_df(inference, jacobian)
    )
