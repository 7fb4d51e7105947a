"""The default learner's three models: boosted trees, a linear ridge and an additive ridge."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from ..errors import LearnerError
from .encoding import Encoded, Encoder
from .outcome_shapes import Classes, Shape, shape_of
from .ridge import RidgeProblem
from .tree_tables import TreeTables

if TYPE_CHECKING:
    from lightgbm import Booster

_ROUNDS = 60


@dataclass(frozen=True)
class BaseModels:
    shape: Shape
    mean: Array
    trees: Booster | None
    ridge_intercepts: Array
    ridge_table: Array
    tables: TreeTables | None = None

    @classmethod
    def fit(
        cls, encoder: Encoder, rows: Encoded, basis: Array, y: Array, weight: Array, seed: int
    ) -> BaseModels:
        weight = weight / weight.mean()
        shape = shape_of(y, weight)
        target = (y - shape.origin) / shape.unit
        problem = RidgeProblem(basis, weight)
        line = problem.fit(target, encoder.is_straight)
        curve = problem.fit(shape.to_curve(target), np.ones(basis.shape[1], bool))
        return cls(
            shape=shape.calibrated(curve, target, weight),
            mean=weight @ y / len(y),
            trees=_fit_trees(encoder, rows, target, weight, shape, seed),
            ridge_intercepts=np.append(line.intercept, curve.intercept),
            ridge_table=encoder.to_basis @ np.hstack([line.coefficients, curve.coefficients]),
        )

    def deviations(self, rows: Encoded, with_trees: bool = True) -> Array:
        """Each model's prediction less the training mean: (rows, outcome columns, models)."""
        shape = self.shape
        line, curve = np.hsplit(rows.segments @ self.ridge_table + self.ridge_intercepts, 2)
        line, curve = np.clip(line, *shape.limits), np.clip(shape.from_curve(curve), *shape.limits)
        trees = line
        if with_trees and self.trees is not None:
            if self.tables is not None and isinstance(rows.table, np.ndarray):
                scores = self.tables.raw_scores(rows.table)
            else:
                scores = np.asarray(self.trees.predict(rows.table, raw_score=True, num_threads=1))
            trees = shape.from_trees(scores.reshape(line.shape))
        level = (shape.origin - self.mean)[:, None]
        return np.stack([trees, line, curve], axis=2) * shape.unit + level


def _fit_trees(
    encoder: Encoder, rows: Encoded, target: Array, weight: Array, shape: Shape, seed: int
) -> Booster | None:
    n = len(target)
    if n < 10 or not np.ptp(target, axis=0).any():
        return None
    lightgbm = _import_lightgbm()
    # A fixed, regularised budget: early stopping would spend scarce labels.
    settings = {
        **shape.objective,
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
        target.argmax(axis=1) if isinstance(shape, Classes) else target[:, 0],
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


def _import_lightgbm() -> ModuleType:
    try:
        import lightgbm
    except OSError as error:
        raise LearnerError(
            "LightGBM needs the OpenMP library: apt-get install libgomp1, or brew install libomp."
        ) from error
    return lightgbm
