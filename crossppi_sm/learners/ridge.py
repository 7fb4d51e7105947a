"""Ridge regression with its penalty chosen by leave-one-out error."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array

_PENALTIES = np.logspace(-6, 1.5, 16)
_MOST_SCORED_ROWS = 3_000


@dataclass(frozen=True)
class RidgeFit:
    """`left_out` holds the leave-one-out predictions of the training rows `scored`."""

    intercept: Array
    coefficients: Array
    scored: Array
    left_out: Array


class RidgeProblem:
    """Centres a basis once, to fit several subsets of its columns. Weights must average 1."""

    def __init__(self, basis: Array, weight: Array) -> None:
        self.weight = weight
        self.mean = weight @ basis / len(basis)
        self.centred = basis - self.mean
        scaled = self.centred if np.ptp(weight) == 0 else self.centred * np.sqrt(weight)[:, None]
        self.gram = scaled.T @ scaled

    def fit(self, target: Array, columns: Array) -> RidgeFit:
        n, k = target.shape
        columns = columns & (np.diag(self.gram) > 1e-12)
        level = self.weight @ target / n
        moments = (self.centred.T @ (self.weight[:, None] * (target - level)))[columns]
        values, vectors = np.linalg.eigh(self.gram[np.ix_(columns, columns)])
        shrinkage = 1 / (np.maximum(values, 0)[:, None] + n * _PENALTIES)
        paths = shrinkage[:, :, None] * (vectors.T @ moments)[:, None, :]

        scored = np.linspace(0, n - 1, min(n, _MOST_SCORED_ROWS)).astype(int)
        rotated, weight = self.centred[scored][:, columns] @ vectors, self.weight[scored]
        leverage = weight[:, None] * (rotated**2 @ shrinkage + 1 / n)
        fitted = rotated @ paths.reshape(len(values), len(_PENALTIES) * k)
        errors = (target[scored] - level)[:, None, :] - fitted.reshape(len(scored), -1, k)
        errors /= np.maximum(1 - leverage, 1e-9)[:, :, None]
        best = np.argmin(weight @ (errors**2).sum(axis=2))

        coefficients = np.zeros((len(columns), k))
        coefficients[columns] = vectors @ paths[:, best]
        intercept = level - self.mean @ coefficients
        return RidgeFit(intercept, coefficients, scored, target[scored] - errors[:, best])
