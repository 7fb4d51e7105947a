"""The default learner's three models: boosted trees, a linear ridge and an additive ridge."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy import special

from .._typing import Array
from ..errors import LearnerError
from .encoding import Encoded, Encoder
from .ridge import RidgeFit, RidgeProblem
from .tree_tables import TreeTables

Shape = Literal["plain", "skewed", "binary", "classes"]

_ROUNDS = 60
_LOG_SHIFT = 0.25  # added, as a share of the mean, before the log of a skewed outcome
_OBJECTIVES: dict[Shape, dict[str, Any]] = {
    "plain": {"objective": "l2"},
    "skewed": {"objective": "tweedie", "tweedie_variance_power": 1.5},
    "binary": {"objective": "cross_entropy"},
    "classes": {"objective": "multiclass"},
}
_INVERSE_LINKS: dict[Shape, Callable[[Array], Array]] = {
    "plain": np.asarray,
    "skewed": np.exp,
    "binary": special.expit,
    "classes": partial(special.softmax, axis=1),
}


@dataclass(frozen=True)
class Members:
    """The models see (y - origin) / unit: LightGBM's labels are only single precision."""

    shape: Shape
    mean: Array
    origin: float
    unit: float
    trees: Any
    ridge_intercepts: Array
    ridge_table: Array
    link: tuple[float, ...]
    tables: TreeTables | None = None

    @classmethod
    def fit(
        cls, encoder: Encoder, rows: Encoded, basis: Array, y: Array, weight: Array, seed: int
    ) -> Members:
        weight = weight / weight.mean()
        mean = weight @ y / len(y)
        shape, origin, unit = _describe(y, weight)
        target = (y - origin) / unit
        problem = RidgeProblem(basis, weight)
        line = problem.fit(target, encoder.is_straight)
        bent = np.log(target + _LOG_SHIFT) if shape == "skewed" else target
        curve = problem.fit(bent, np.ones(basis.shape[1], bool))
        return cls(
            shape,
            mean,
            origin,
            unit,
            trees=_fit_trees(encoder, rows, target, weight, shape, seed),
            ridge_intercepts=np.append(line.intercept, curve.intercept),
            ridge_table=encoder.to_basis @ np.hstack([line.coefficients, curve.coefficients]),
            link=_calibrate(shape, curve, target, weight),
        )

    def deviations(self, rows: Encoded, with_trees: bool = True) -> Array:
        """Each model's prediction less the training mean: (rows, outcome columns, models)."""
        line, curve = np.hsplit(rows.segments @ self.ridge_table + self.ridge_intercepts, 2)
        if self.shape == "skewed":
            factor, highest = self.link
            curve = factor * np.exp(np.minimum(curve, highest)) - _LOG_SHIFT
        elif self.shape == "binary":
            curve = special.expit(self.link[0] + self.link[1] * curve)
        if self.shape in ("binary", "classes"):
            line, curve = np.clip(line, 0, 1), np.clip(curve, 0, 1)
        trees = line
        if with_trees and self.trees is not None:
            trees = _INVERSE_LINKS[self.shape](self._tree_scores(rows.table).reshape(line.shape))
        return (
            np.stack([trees, line, curve], axis=2) * self.unit + (self.origin - self.mean)[:, None]
        )

    def _tree_scores(self, table: Any) -> Array:
        if self.tables is not None and isinstance(table, np.ndarray):
            return self.tables.raw_scores(table)
        return self.trees.predict(table, raw_score=True, num_threads=1)


def _describe(y: Array, weight: Array) -> tuple[Shape, float, float]:
    if y.shape[1] > 1:
        return "classes", 0.0, 1.0
    y = y[:, 0]
    low, high, mean = y.min(), y.max(), float(np.average(y, weights=weight))
    if low == high:
        return "plain", low, 1.0
    if np.isin(y, (low, high)).all():
        return "binary", low, high - low
    spread = np.sqrt(np.average((y - mean) ** 2, weights=weight))
    skewness = np.average(((y - mean) / spread) ** 3, weights=weight)
    if abs(skewness) <= 1:
        return "plain", mean, spread
    # Effects on a skewed outcome tend to multiply, measured from the end without the tail.
    origin = low if skewness > 0 else high
    return "skewed", origin, mean - origin


def _calibrate(shape: Shape, curve: RidgeFit, target: Array, weight: Array) -> tuple[float, ...]:
    """Parameters that take the additive ridge back to the outcome's scale without bias."""
    y, score, weight = target[curve.scored, 0], curve.left_out[:, 0], weight[curve.scored]
    if shape == "skewed":
        highest = np.log(target.max() + _LOG_SHIFT)
        return weight @ (y + _LOG_SHIFT) / (weight @ np.exp(np.minimum(score, highest))), highest
    if shape != "binary":
        return ()
    rate = np.average(target[:, 0], weights=weight if len(y) == len(target) else None)
    x = np.column_stack([np.ones(len(y)), score - rate])
    beta = np.array([special.logit(rate), 0.0])
    for _ in range(8):  # a logistic regression, lightly penalised in case it separates
        p = special.expit(x @ beta)
        hessian = (x.T * (weight * p * (1 - p))) @ x + 0.01 * np.eye(2)
        beta += np.linalg.solve(hessian, x.T @ (weight * (y - p)) - [0, 0.01 * beta[1]])
    slope = max(beta[1], 0.0)
    return (beta[0] if slope else special.logit(rate)) - slope * rate, slope


def _fit_trees(
    encoder: Encoder, rows: Encoded, target: Array, weight: Array, shape: Shape, seed: int
) -> Any:
    n = len(target)
    if n < 10 or not np.ptp(target, axis=0).any():
        return None
    lightgbm = _import_lightgbm()
    # A fixed, regularised budget: early stopping would spend scarce labels.
    settings = {
        **_OBJECTIVES[shape],
        "num_class": target.shape[1],
        "learning_rate": float(np.clip(0.1 * (n / 2000) ** 0.25, 0.1, 0.2)),
        "num_leaves": int(np.clip(np.sqrt(n) / 3, 4, 31)),
        "min_data_in_leaf": int(np.clip(n / 40, 5, 20)),
        "lambda_l2": 5,
        "feature_fraction_bynode": 0.4,
        "min_data_per_group": 10,
        "cat_smooth": 10,
        "seed": seed,
        # Threads go across folds and blocks instead, where they cannot change the result.
        "num_threads": 1,
        "force_col_wise": True,
        "verbose": -1,
    }
    data = lightgbm.Dataset(
        rows.table,
        target.argmax(axis=1) if shape == "classes" else target[:, 0],
        weight=weight if np.ptp(weight) else None,
        categorical_feature=np.flatnonzero(encoder.n_levels).tolist(),
        params=settings,
    )
    try:
        # On small folds, lightgbm.train's callbacks and final copy cost as much as the trees.
        booster = lightgbm.Booster(settings, data)
        for _ in range(_ROUNDS):
            booster.update()
        return booster
    except lightgbm.basic.LightGBMError as error:
        raise LearnerError(f"LightGBM could not train on the predictors: {error}") from error


def _import_lightgbm() -> Any:
    try:
        import lightgbm
    except OSError as error:
        raise LearnerError(
            "LightGBM needs the OpenMP library: apt-get install libgomp1, or brew install libomp."
        ) from error
    return lightgbm
