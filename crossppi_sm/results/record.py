"""Everything that a fit reports, as plain data without any of the user's rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from .._typing import Array
from ..estimation.fit import Inference
from ..estimation.quantiles import invert

Level = str | int | float | bool


@dataclass(frozen=True)
class Term:
    """A term's design columns; for a lone factor, also its levels and each level's coding."""

    name: str
    columns: list[int]
    levels: list[str]
    coding: list[list[float]]


@dataclass(frozen=True)
class Record:
    """docs/saving.md describes each field. A multinomial fit has an equation for each class
    but the first, and its coefficients run equation by equation.
    """

    kind: str
    description: str
    formula: str
    outcome: str
    classes: list[Level]
    names: list[str]
    terms: list[Term]
    inference: Inference
    labeled_only: Inference
    lam: list[float]
    lam_is_tuned: bool
    cov_type: str
    converged: bool
    n_labeled: int
    n_unlabeled: int
    n_dropped: int
    n_clusters: int | None
    n_strata: int | None
    columns: dict[str, str]
    learner: str | None
    folds: int | None
    repeats: int
    impute: str | None
    out_of_fold_r2: float | None
    predictors: list[str]
    left_out: dict[str, str]
    warnings: list[str]

    @property
    def equations(self) -> list[Level]:
        return self.classes[1:] if self.kind == "mnlogit" else []

    @property
    def flat_names(self) -> list[str]:
        """One name for each coefficient, as statsmodels' MNLogit writes them."""
        return [f"{level}_{name}" for level in self.equations for name in self.names] or self.names

    @property
    def effective_n(self) -> Array:
        alone, ours = np.diag(self.labeled_only.cov), np.diag(self.inference.cov)
        return self.n_labeled * np.divide(alone, ours, out=np.ones_like(ours), where=ours > 0)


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
