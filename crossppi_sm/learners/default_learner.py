"""The default learner: a mixture of three models, weighted by the other folds."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from .._typing import Array, LearnerInputs
from ..normal_scores import NormalScores, looks_normal
from ..tables.parallel import Workers
from .base_models import BaseModels
from .encoding import Encoded, Encoder
from .splits import Split, inner_splits
from .task import FoldFit, Task
from .tree_tables import TreeTables

NAME = "LightGBM + ridge"


@dataclass(frozen=True)
class Blend:
    """`ranks` is set when the base models were trained on the outcome's normal scores."""

    task: Task
    encoder: Encoder
    base_models: BaseModels
    ranks: NormalScores | None
    weights: Array

    def encode(self, inputs: LearnerInputs, offset: Array | None) -> Encoded:
        return self.encoder(inputs, offset)

    def predict(self, encoded: Encoded) -> Array:
        deviations = self.base_models.deviations(encoded, with_trees=self.weights[0] > 0)
        return self.combine(deviations, encoded.offset)

    def for_many_rows(self) -> Blend:
        if self.base_models.trees is None or self.weights[0] == 0:
            return self
        tables = TreeTables.of(self.base_models.trees, self.encoder.n_levels)
        return replace(self, base_models=replace(self.base_models, tables=tables))

    def combine(self, deviations: Array, offset: Array | None) -> Array:
        blend = self.base_models.mean + deviations @ self.weights
        if self.ranks is not None:
            blend = self.ranks.inverse()(blend)
        return self.task.with_offset(blend, offset)


class DefaultTrainer:
    def __init__(
        self,
        task: Task,
        inputs: LearnerInputs,
        n_levels: list[int],
        outcome: Array,
        offset: Array | None,
        workers: Workers,
    ) -> None:
        self.task, self.workers = task, workers
        self.encoder = Encoder.of(inputs, offset, n_levels)
        self.rows = self.encoder(inputs, offset)
        self.basis = self.rows.segments @ self.encoder.to_basis.toarray()
        self.target, self.weight = task.without_offset(outcome, offset), np.ones(len(outcome))
        if offset is not None and task.offset == "multiplies":
            self.weight = np.exp(offset)
        self.typical_weights = np.full(3, 1 / 3)

    def cross_fit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        if len(splits) == 1:  # there are no other folds, so the weights come from an inner split
            inner = inner_splits(splits[0].train, seeds[0])
            self.cross_fit(inner, [seeds[0]] * len(inner))
            return self.refit(splits, seeds)

        fits = self._fit_all(splits, seeds, "Training folds")
        moments = [self._moments(*fit, test) for fit, (_, test) in zip(fits, splits, strict=True)]
        total = np.sum(moments, axis=0)
        self.typical_weights = _best_mixture(total)
        weights = [_best_mixture(total - own) for own in moments]
        return list(map(self._finish, fits, splits, weights))

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        fits = self._fit_all(splits, seeds, "Bootstrap")
        return list(map(self._finish, fits, splits, [self.typical_weights] * len(splits)))

    def _fit_all(
        self, splits: Sequence[Split], seeds: Sequence[int], label: str
    ) -> list[tuple[Blend, Array]]:
        return self.workers.map(self._fit, list(zip(splits, seeds, strict=True)), label)

    def _fit(self, job: tuple[Split, int]) -> tuple[Blend, Array]:
        (train, test), seed = job
        # Copies become weights, or leave-one-out would be fooled by a row's twin.
        train, copies = np.unique(train, return_counts=True)
        y, ranks = self.target[train], None
        if self.task.kind == "rank" and not looks_normal(y[:, 0]):
            ranks = NormalScores.of_ranks(y[:, 0])
            y = ranks(y)
        rows, weight = self.rows.take(train), self.weight[train] * copies
        base_models = BaseModels.fit(self.encoder, rows, self.basis[train], y, weight, seed)
        blend = Blend(self.task, self.encoder, base_models, ranks, self.typical_weights)
        return blend, base_models.deviations(self.rows.take(test))

    def _moments(self, blend: Blend, deviations: Array, test: Array) -> Array:
        """Cross-products of the base models' held-out deviations and, last, the outcome's."""
        y = self.target[test] if blend.ranks is None else blend.ranks(self.target[test])
        # Other folds may be on the scale of normal scores.
        unit = self.target.std() if blend.ranks is None and self.task.kind == "rank" else 1.0
        columns = np.dstack([deviations, y - blend.base_models.mean]) / unit
        columns = (columns * np.sqrt(self.weight[test])[:, None, None]).reshape(-1, 4)
        return columns.T @ columns

    def _finish(self, fit: tuple[Blend, Array], split: Split, weights: Array) -> FoldFit:
        blend, deviations = replace(fit[0], weights=weights), fit[1]
        offset = None if self.rows.offset is None else self.rows.offset[split.held_out]
        return FoldFit(blend, blend.combine(deviations, offset))


def _best_mixture(moments: Array) -> Array:
    """Non-negative weights that sum to 1, from cross-products. Overall scale is left to lambda."""
    # With weights that sum to 1, the blend's error is the blend of the base models' errors.
    errors = np.vstack([np.eye(3), -np.ones(3)])
    gram = errors.T @ moments @ errors
    values, vectors = np.linalg.eigh(gram / (np.abs(gram).max() or 1.0))
    root = vectors * np.sqrt(np.maximum(values, 0) + 1e-10)  # the trace of ridge breaks ties
    weights = optimize.nnls(np.vstack([root.T, np.ones(3)]), np.append(np.zeros(3), 1))[0]
    return weights / weights.sum()
