"""Estimates with their covariance, and the intervals and p-values that follow."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._typing import Array
from ...errors import DataError
from ..equation.sample import Labeled
from .degrees_of_freedom import DesignDf

_SMALLEST_ALPHA = 1e-9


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


def furthest_critical(df: float) -> float:
    """How far out a profile is read, and so how much of it a saved fit must keep."""
    return float(min(stats.t.isf(_SMALLEST_ALPHA / 2, df), 12))


@dataclass(frozen=True)
class Inference:
    """Coefficients, their covariance, and each one's degrees of freedom (infinite for z).

    Under the jackknife, `design_df` gives those of any contrast. Two kinds of interval invert a
    score test: a quantile's is read from `profiles`, and a proportion's is Wilson's, with at least
    `trials` trials. With `inverts_tests`, tests of such a coefficient are that same test.
    A count of events is such a proportion of one of the `wholes`.
    The defaults are what a file of format version 1 means.
    """

    params: Array
    cov: Array
    df: Array
    profiles: tuple[Profile, ...] = ()
    design_df: DesignDf | None = None
    trials: Array | None = None
    inverts_tests: bool = False
    wholes: Array | None = None

    @classmethod
    def of(cls, params: Array, cov: Array, design_df: DesignDf | None) -> Inference:
        if design_df is None:
            return cls(params, cov, np.full(len(params), np.inf))
        return cls(params, cov, design_df.of_each(np.eye(len(params))), design_df=design_df)

    def part(self, block: slice | Array) -> Inference:
        chosen = np.arange(len(self.params))[block]
        return Inference(
            self.params[chosen],
            self.cov[np.ix_(chosen, chosen)],
            self.df[chosen],
            tuple(self.profiles[j] for j in chosen) if self.profiles else (),
            self.design_df and self.design_df.through(np.eye(len(self.params))[chosen]),
            None if self.trials is None else self.trials[chosen],
            self.inverts_tests,
            None if self.wholes is None else self.wholes[chosen],
        )

    def as_proportions(self) -> Inference:
        if self.wholes is None:
            return self
        cov = self.cov / np.outer(self.wholes, self.wholes)
        return replace(self, params=self.params / self.wholes, cov=cov, wholes=None)


def as_customary(inference: Inference, labeled: Labeled) -> Inference:
    """The labeled-only fit as its user would otherwise have run it.

    For independent rows that is HC3, with normal critical values. With clusters or strata the
    customary errors are too small to be a fair standard, so the jackknife stays.
    """
    rows, n = labeled.rows, len(labeled)
    if inference.design_df is None or rows.cluster is not None or rows.stratum is not None:
        return replace(inference, design_df=None)
    return Inference.of(inference.params, inference.cov * n / (n - 1), None)


def require_errors(inference: Inference, who_needs: str) -> None:
    if np.isnan(inference.cov).all():
        raise DataError(f"{who_needs} standard errors, and a fit that did not converge has none.")


def standard_errors(inference: Inference) -> Array:
    return np.sqrt(np.maximum(np.diag(inference.cov), 0))


def t_values(inference: Inference) -> Array:
    return _in_errors(inference.params, standard_errors(inference))


def _in_errors(gap: Array, error: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where((gap == 0) & (error == 0), 0.0, gap / error)


def statistics(inference: Inference, values: Array) -> Array:
    """The t statistic for each coefficient's being its value, which agrees with its interval."""
    if inference.wholes is not None:
        return statistics(inference.as_proportions(), values / inference.wholes)
    gap, error = inference.params - values, standard_errors(inference)
    with np.errstate(all="ignore"):
        if inference.trials is not None:
            centre, trials, excess = _wilson(inference.params, error, inference.trials)
            gap, is_proportion = centre - values, (values >= 0) & (values <= 1)
            error = np.sqrt(np.where(is_proportion, excess + values * (1 - values) / trials, 0))
    wald = _in_errors(gap, error)
    if not (inference.profiles and inference.inverts_tests):
        return wald
    each = zip(inference.profiles, values, wald, inference.df, strict=True)
    return np.array([_profile_statistic(*arguments) for arguments in each])


def _profile_statistic(profile: Profile, value: float, wald: float, df: float) -> float:
    """The least critical value whose interval holds `value`, with the sign of `wald`."""
    needed, limits = profile[:2] if wald > 0 else profile[2:]
    furthest = furthest_critical(df)
    holds = (needed <= furthest) & (limits <= value if wald > 0 else limits >= value)
    return float(np.sign(wald) * (needed[holds][0] if holds.any() else max(furthest, abs(wald))))


class _Wilson(NamedTuple):
    """If the true proportion is p, the estimate's variance is `excess + p (1 - p) / trials`."""

    centre: Array
    trials: Array
    excess: Array


def _wilson(params: Array, error: Array, least_trials: Array) -> _Wilson:
    centre = np.clip(np.round(params, 14), 0, 1)
    spread, variance = centre * (1 - centre), np.maximum(error**2, 1e-300)
    trials = np.maximum(spread / variance, least_trials)
    return _Wilson(centre, trials, np.maximum(variance - spread / trials, 0))


def p_values(inference: Inference) -> Array:
    zero = np.zeros(len(inference.params))
    return 2 * stats.t.sf(np.abs(statistics(inference, zero)), inference.df)


def intervals(inference: Inference, alpha: float) -> Array:
    if inference.wholes is not None:
        return intervals(inference.as_proportions(), alpha) * inference.wholes[:, None]
    critical, error = stats.t.isf(alpha / 2, inference.df), standard_errors(inference)
    if inference.profiles:
        return np.array([invert(*pair) for pair in zip(inference.profiles, critical, strict=True)])
    if inference.trials is None:
        return inference.params[:, None] + np.outer(critical * error, [-1, 1])
    # The roots in p of (centre - p)^2 = critical^2 (excess + p (1 - p) / trials).
    centre, trials, excess = _wilson(inference.params, error, inference.trials)
    k = critical**2 / trials
    reach = np.sqrt(k**2 / 4 + k * centre * (1 - centre) + (1 + k) * critical**2 * excess)
    limits = ((centre + k / 2)[:, None] + np.outer(reach, [-1, 1])) / (1 + k)[:, None]
    return np.clip(np.round(limits, 14), 0, 1)


def hidden_variance(inference: Inference) -> Array:
    """What an interval allows beyond the standard error, as Wilson's does for a share of 0."""
    implied = np.ptp(intervals(inference, 0.05), axis=1) / (2 * stats.t.isf(0.025, inference.df))
    return np.maximum(np.nan_to_num(implied**2 - np.diag(inference.cov), posinf=0), 0)


def contrast_df(inference: Inference, matrix: Array) -> Array:
    """The degrees of freedom of each linear combination of the coefficients."""
    if inference.design_df is not None:
        return inference.design_df.of_each(matrix)
    # All that a file of format version 1 allows: a harmonic mean of the coefficients' own.
    parts = matrix**2 * np.diag(inference.cov)
    parts = np.where(parts.any(axis=1, keepdims=True), parts, 1.0)
    with np.errstate(divide="ignore"):
        return parts.sum(axis=1) / (parts @ (1 / inference.df))


def propagate(inference: Inference, values: Array, jacobian: Array) -> Inference:
    """The delta method."""
    return Inference(
        values,
        jacobian @ inference.cov @ jacobian.T,
        contrast_df(inference, jacobian),
        design_df=inference.design_df and inference.design_df.through(jacobian),
    )
