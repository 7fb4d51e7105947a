"""Tests of linear hypotheses, and joint confidence sets."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults

from .._typing import Array
from ..errors import OptionError, quoted
from ..estimation.inference import Inference, contrast_df


def t_test(inference: Inference, matrix: Array, values: Array) -> ContrastResults:
    effect = matrix @ inference.params
    sd = np.sqrt(np.maximum(np.einsum("ij,ij->i", matrix @ inference.cov, matrix), 0))
    with np.errstate(all="ignore"):
        statistic = np.where(effect == values, 0.0, (effect - values) / sd)
    if np.isinf(inference.df).all():
        return ContrastResults(effect=effect, statistic=statistic, sd=sd, distribution="norm")
    return ContrastResults(
        effect=effect, t=statistic, sd=sd, df_denom=contrast_df(inference, matrix)
    )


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


def joint_df(inference: Inference, matrix: Array) -> float:
    with np.errstate(divide="ignore"):
        return float(1 / np.mean(1 / contrast_df(inference, matrix)))


def joint_test(statistic: float, rank: int, df: float, use_f: bool) -> ContrastResults:
    if use_f:
        return ContrastResults(F=statistic / rank, df_denom=df, df_num=rank)
    return ContrastResults(
        statistic=statistic, df_denom=rank, distribution="chi2", dist_args=(rank,)
    )


def wald_statistic(inference: Inference, matrix: Array, values: Array) -> tuple[float, int]:
    statistic, rank = quadratic_form(
        matrix @ inference.params - values, matrix @ inference.cov @ matrix.T
    )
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
    _p_value: Callable[[Any], float]

    def contains(self, theta: Any) -> bool:
        """Whether these coefficients, laid out like `params`, are in the set."""
        return bool(self._p_value(theta) >= self.alpha)

    __contains__ = contains

    def __repr__(self) -> str:
        return f"<{100 * (1 - self.alpha):g}% {self.kind} confidence set>"


def as_vector(theta: Any, params: pd.Series | pd.DataFrame) -> Array:
    """Coefficients in the order of the covariance, matched by name where they have names."""
    try:
        if isinstance(theta, dict):
            theta = type(params)(theta)
        if type(theta) is type(params) and not isinstance(theta.index, pd.RangeIndex):
            theta = theta.reindex_like(params) if theta.shape == params.shape else []
        values = np.asarray(theta, dtype=float)
    except (TypeError, ValueError):
        values = np.zeros(0)
    if values.size != params.size or not np.isfinite(values).all():
        raise OptionError(f"theta must hold a finite number for each of {quoted(params.index)}.")
    return values.T.ravel() if values.shape == params.shape else values.ravel()
