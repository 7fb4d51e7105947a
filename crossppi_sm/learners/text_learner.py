"""The default learner when there are texts or vectors.

Each set of features gets a ridge of its own, and the table gets the usual blend. A stack then
joins their scores. A fold's penalties and stack come from the other folds' held-out rows.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..predictors.features import Features, TableAndFeatures
from ..tables.parallel import Workers
from .default_learner import DefaultTrainer
from .encoding import Encoded
from .feature_scaling import FeatureSpace, Scaling, space_of
from .splits import Split, inner_splits
from .stacking import LogitLink, Stack, link_for
from .task import FoldFit, FoldModel, Task
from .wide_ridge import WideRidge


@dataclass(frozen=True)
class Scorer:
    """A fitted ridge, whose scores average 0 on its training rows."""

    scaling: Scaling
    coefficients: Array
    level: Array

    def __call__(self, encoded: Features) -> Array:
        return self.scaling(encoded) @ self.coefficients - self.level


@dataclass(frozen=True)
class TextBlend:
    task: Task
    table_model: FoldModel
    spaces: list[FeatureSpace]
    scorers: list[Scorer]
    stack: Stack

    def encode(
        self, inputs: TableAndFeatures, offset: Array | None
    ) -> tuple[Encoded, list[Features]]:
        return self.table_model.encode(inputs.table, offset), _encoded(self.spaces, inputs)

    def predict(self, encoded: tuple[Encoded, list[Features]]) -> Array:
        rows, features = encoded
        from_table = self.task.without_offset(self.table_model.predict(rows), rows.offset)
        scores = [scorer(part) for scorer, part in zip(self.scorers, features, strict=True)]
        joined = self.stack(np.dstack([self.stack.link.score(from_table), *scores]))
        return self.task.with_offset(joined, rows.offset)

    def for_many_rows(self) -> TextBlend:
        return replace(self, table_model=self.table_model.for_many_rows())


class _Path(NamedTuple):
    """A ridge under every penalty, which runs down the first axis of the last two arrays."""

    scaling: Scaling
    weight: Array
    centre: Array
    duals: Array
    held_out_scores: Array


class _Tuning(NamedTuple):
    """For each set of features, the place of its penalty."""

    penalties: list[int]
    stack: Stack


class TextTrainer:
    def __init__(
        self,
        task: Task,
        inputs: TableAndFeatures,
        n_levels: list[int],
        outcome: Array,
        offset: Array | None,
        workers: Workers,
    ) -> None:
        self.task, self.offset, self.workers = task, offset, workers
        self.table = DefaultTrainer(task, inputs.table, n_levels, outcome, offset, workers)
        self.spaces = [space_of(part) for part in inputs.features]
        self.features = _encoded(self.spaces, inputs)
        self.link = link_for(self.table.target, self.table.weight, task.kind == "rank")
        self.target = self.link.ridge_target(self.table.target)

    def cross_fit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        if len(splits) == 1:  # there are no other folds, so the tuning comes from an inner split
            inner = inner_splits(splits[0].train, seeds[0])
            self.cross_fit(inner, [seeds[0]] * len(inner))
            return self.refit(splits, seeds)

        blends = self.table.cross_fit(splits, seeds)
        paths = self.workers.map(self._paths, splits, "Reading features")
        rows = np.concatenate([test for _, test in splits])
        fold = np.repeat(np.arange(len(splits)), [len(test) for _, test in splits])
        predictions = np.concatenate([blend.held_out_predictions for blend in blends])
        offset = None if self.offset is None else self.offset[rows]
        from_table = self.link.score(self.task.without_offset(predictions, offset))
        from_features = np.concatenate([[p.held_out_scores for p in own] for own in paths], axis=2)

        def tune(among: Array) -> _Tuning:
            return self._tune(rows[among], from_table[among], from_features[:, :, among])

        self.typical_tuning = tune(fold >= 0)
        return self.workers.map(
            lambda j: self._finish(splits[j], blends[j].model, paths[j], tune(fold != j)),
            range(len(splits)),
        )

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        def fit(job: tuple[Split, FoldFit]) -> FoldFit:
            split, blend = job
            return self._finish(split, blend.model, self._paths(split), self.typical_tuning)

        jobs = list(zip(splits, self.table.refit(splits, seeds), strict=True))
        return self.workers.map(fit, jobs, "Reading features")

    def _training_rows(self, split: Split) -> tuple[Array, Array]:
        rows, copies = np.unique(split.train, return_counts=True)
        weight = self.table.weight[rows] * copies
        return rows, weight / weight.mean()

    def _paths(self, split: Split) -> list[_Path]:
        pairs = zip(self.spaces, self.features, strict=True)
        return [self._path(space, features, split) for space, features in pairs]

    def _path(self, space: FeatureSpace, features: Features, split: Split) -> _Path:
        rows, weight = self._training_rows(split)
        training, target = features[rows], self.target[rows]
        scaling = space.scaling(training, target, weight)
        ridge = WideRidge(scaling(training), weight)
        centre = ridge.mean  # of all the training rows, so that the folds' scores share a level
        if isinstance(self.link, LogitLink):
            ridge = WideRidge(ridge.features, ridge.hinge_weights(target))
        duals, held_out = ridge.duals(target), scaling(features[split.held_out])
        scores = [held_out @ beta - centre @ beta for beta in map(ridge.coefficients, duals)]
        return _Path(
            scaling, ridge.weight, centre, duals.astype(np.float32), np.array(scores, float)
        )

    def _tune(self, rows: Array, from_table: Array, from_features: Array) -> _Tuning:
        weight = self.table.weight[rows]
        penalties = [_best_penalty(path, self.target[rows], weight) for path in from_features]
        best = [path[penalty] for path, penalty in zip(from_features, penalties, strict=True)]
        scores = np.dstack([from_table, *best])
        return _Tuning(penalties, Stack.fit(self.link, scores, self.table.target[rows], weight))

    def _finish(
        self, split: Split, table_model: FoldModel, paths: list[_Path], tuning: _Tuning
    ) -> FoldFit:
        rows, _ = self._training_rows(split)
        scorers = []
        for features, path, penalty in zip(self.features, paths, tuning.penalties, strict=True):
            ridge = WideRidge(path.scaling(features[rows]), path.weight)
            beta = ridge.coefficients(path.duals[penalty])
            scorers.append(Scorer(path.scaling, beta, path.centre @ beta))
        model = TextBlend(self.task, table_model, self.spaces, scorers, tuning.stack)
        test = split.held_out
        held_out = self.table.rows.take(test), [features[test] for features in self.features]
        return FoldFit(model, model.predict(held_out))


def _encoded(spaces: list[FeatureSpace], inputs: TableAndFeatures) -> list[Features]:
    return [space.encode(part) for space, part in zip(spaces, inputs.features, strict=True)]


def _best_penalty(scores: Array, target: Array, weight: Array) -> int:
    """By correlation, since the stack will set the scale."""
    centred = target - np.average(target, axis=0, weights=weight)
    covariance = (scores * centred).sum(axis=2) @ weight
    variance = (scores**2).sum(axis=2) @ weight
    return int(np.argmax(covariance / np.sqrt(np.maximum(variance, 1e-300))))
