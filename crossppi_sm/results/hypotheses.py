"""Tests of linear hypotheses, and joint confidence sets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from .._typing import Array
from ..errors import OptionError, quoted
from ..estimation.variance.inference import (
    Inference,
    contrast_df,
    intervals,
    standard_errors,
    statistics,
)

# Values for all the coefficients: by name, or in the order of `params`.
Theta: TypeAlias = ArrayLike | pd.Series | pd.DataFrame | dict


class _Pinned(NamedTuple):
    """The restrictions that each give a value to one coefficient whose tests are inverted."""

    rows: Array
    coefficients: Inference
    scale: Array

    @classmethod
    def among(cls, inference: Inference, matrix: Array) -> _Pinned:
        rows = np.flatnonzero((np.count_nonzero(matrix, axis=1) == 1) & inference.inverts_tests)
        columns = np.abs(matrix[rows]).argmax(axis=1)
        return cls(rows, inference.part(columns), matrix[rows, columns])

    def statistics(self, values: Array) -> Array:
        return np.sign(self.scale) * statistics(self.coefficients, values[self.rows] / self.scale)


class _InvertedContrasts(ContrastResults):
    """Contrasts among which some have the intervals of their coefficients."""

    pinned: _Pinned

    def conf_int(self, alpha: float = 0.05) -> Array:
        limits, (rows, coefficients, scale) = super().conf_int(alpha), self.pinned
        limits[rows] = np.sort(intervals(coefficients, alpha) * scale[:, None], axis=1)
        return limits


def t_test(inference: Inference, matrix: Array, values: Array) -> ContrastResults:
    effect, pinned = matrix @ inference.params, _Pinned.among(inference, matrix)
    sd = np.sqrt(np.maximum(np.einsum("ij,ij->i", matrix @ inference.cov, matrix), 0))
    with np.errstate(all="ignore"):
        statistic = np.where(effect == values, 0.0, (effect - values) / sd)
    statistic[pinned.rows] = pinned.statistics(values)
    kind = _InvertedContrasts if len(pinned.rows) else ContrastResults
    if np.isinf(inference.df).all():
        test = kind(effect=effect, statistic=statistic, sd=sd, distribution="norm")
    else:
        df = contrast_df(inference, matrix)
        df[pinned.rows] = pinned.coefficients.df
        test = kind(effect=effect, t=statistic, sd=sd, df_denom=df)
    if isinstance(test, _InvertedContrasts):
        test.pinned = pinned
    return test


def quadratic_form(gap: Array, cov: Array) -> tuple[float, int]:
    """gap' cov^-1 gap and the rank, on the correlation scale so that units cannot cost rank."""
    sd = np.sqrt(np.maximum(np.diag(cov), 1e-300))
    values, vectors = np.linalg.eigh(cov / np.outer(sd, sd))
    kept = values > max(1e-13 * values.max(), 1e-100)
    with np.errstate(over="ignore"):
        along = vectors.T @ (gap / sd)
        if np.abs(along[~kept]).max(initial=0) > 1e-4 * max(np.abs(along).max(), 1):
            return np.inf, max(int(kept.sum()), 1)  # a direction without variance is off target
        return float(np.sum(along[kept] ** 2 / values[kept])), max(int(kept.sum()), 1)


def f_test(
    inference: Inference, matrix: Array, statistic: float, rank: int, residual_df: float
) -> ContrastResults:
    """The F test of a Wald or score statistic, with `residual_df` if the fit itself uses z."""
    if inference.design_df is None:
        with np.errstate(divide="ignore"):
            df = float(1 / np.mean(1 / contrast_df(inference, matrix)))
        return ContrastResults(
            F=statistic / rank, df_denom=residual_df if np.isinf(df) else df, df_num=rank
        )
    # Hotelling's T^2, which allows for the noise of inverting an estimated covariance.
    df = max(inference.design_df.of_all(matrix), rank)
    if len(matrix) == len((pinned := _Pinned.among(inference, matrix)).rows) == 1:
        df = float(pinned.coefficients.df[0])
    left = df - rank + 1
    return ContrastResults(F=statistic / rank * left / df, df_denom=left, df_num=rank)


def chi_squared_test(statistic: float, rank: int) -> ContrastResults:
    return ContrastResults(
        statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
    )


def wald_statistic(inference: Inference, matrix: Array, values: Array) -> tuple[float, int]:
    gap, cov = matrix @ inference.params - values, matrix @ inference.cov @ matrix.T
    pinned = _Pinned.among(inference, matrix)
    if len(pinned.rows) == len(matrix):  # so the test is made of the coefficients' own tests
        sd = np.abs(pinned.scale) * standard_errors(pinned.coefficients)
        gap, correlation = pinned.statistics(values), cov / np.maximum(np.outer(sd, sd), 1e-300)
        np.fill_diagonal(correlation, 1)
        return quadratic_form(gap, correlation) if np.isfinite(gap).all() else (np.inf, len(gap))
    statistic, rank = quadratic_form(gap, cov)
    scaled = matrix * np.sqrt(np.maximum(np.diag(inference.cov), 1e-300))
    scaled /= np.linalg.norm(scaled, axis=1, keepdims=True)
    if rank < np.linalg.matrix_rank(scaled) and np.diag(inference.cov).all():
        raise OptionError(
            f"The covariance supports only {rank} of these {len(matrix)} restrictions at once: "
            "there are too few labeled clusters, or the terms are almost collinear. Test fewer."
        )
    return statistic, rank


@dataclass(frozen=True, repr=False)
class ConfidenceSet:
    """A joint confidence set for all the coefficients."""

    kind: str
    alpha: float
    _p_value: Callable[[Theta], float]

    def contains(self, theta: Theta) -> bool:
        """Whether these coefficients, laid out like `params`, are in the set."""
        return bool(self._p_value(theta) >= self.alpha)

    __contains__ = contains

    def __repr__(self) -> str:
        return f"<{100 * (1 - self.alpha):g}% {self.kind} confidence set>"


def as_vector(theta: Theta, params: pd.Series | pd.DataFrame) -> Array:
    """Coefficients in the order of the covariance, matched by name where they have names."""
    try:
        if isinstance(theta, dict):
            theta = type(params)(theta)
        if isinstance(theta, type(params)) and not isinstance(theta.index, pd.RangeIndex):
            theta = theta.reindex_like(params) if theta.shape == params.shape else []
        values = np.asarray(theta, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.size != params.size or not np.isfinite(values).all():
        raise OptionError(f"theta must hold a finite number for each of {quoted(params.index)}.")
    return values.T.ravel() if values.shape == params.shape else values.ravel()
