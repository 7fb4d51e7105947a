"""The columns that are imputed, side by side, so that one cross-fit serves them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array, LearnerInputs
from ..design.build import Design
from ..design.outcome import Outcome
from ..learners.task import FoldFit, FoldModel, Task


@dataclass(frozen=True)
class Targets:
    """The outcome, if it is imputed, and then the imputed covariates."""

    columns: list[Outcome]
    tasks: list[Task]
    is_linear: bool  # whether predictions may be averaged before their score is taken

    @classmethod
    def of(cls, design: Design, outcome_task: Task) -> Targets:
        columns = [covariate.target for covariate in design.imputed]
        tasks = list(map(_covariate_task, columns))
        if design.columns.imputes_outcome:
            columns, tasks = [design.outcome, *columns], [outcome_task, *tasks]
        return cls(columns, tasks, len(tasks) == 1 and tasks[0].is_linear)

    @property
    def values(self) -> Array:
        return np.hstack([column.values for column in self.columns])

    def split(self, values: Array) -> list[Array]:
        """Each target's part of the last axis."""
        ends = np.cumsum([column.values.shape[1] for column in self.columns])
        return np.split(values, ends[:-1], axis=-1)

    def clip(self, values: Array) -> Array:
        pairs = zip(self.tasks, self.split(values), strict=True)
        return np.concatenate([task.clip(part) for task, part in pairs], axis=-1)

    def r_squared(self, values: Array, predictions: Array) -> dict[str, float]:
        parts = zip(self.columns, self.split(values), self.split(predictions), strict=True)
        return {
            column.name: float(1 - np.sum((y - f) ** 2) / np.sum((y - y.mean(axis=0)) ** 2))
            for column, y, f in parts
        }


def _covariate_task(target: Outcome) -> Task:
    if target.classes is not None:
        return Task("classes" if target.is_multiclass else "binary", True, 0.0, 1.0)
    # Within the labeled range, logs and splines of the prediction exist.
    return Task("number", False, float(target.values.min()), float(target.values.max()))


@dataclass(frozen=True)
class JointModel:
    """A model for each target. They see the same predictors, so one encoding serves."""

    models: list[FoldModel]

    def encode(self, inputs: LearnerInputs, offset: Array | None) -> object:
        return self.models[0].encode(inputs, offset)

    def predict(self, encoded: object) -> Array:
        return np.hstack([model.predict(encoded) for model in self.models])

    def for_many_rows(self) -> JointModel:
        return JointModel([model.for_many_rows() for model in self.models])


def joined(fits_of_targets: Sequence[list[FoldFit]]) -> list[FoldFit]:
    """For each fold, the targets' models as one."""
    if len(fits_of_targets) == 1:
        return fits_of_targets[0]
    return [
        FoldFit(
            JointModel([fit.model for fit in fits]),
            np.hstack([fit.held_out_predictions for fit in fits]),
        )
        for fits in zip(*fits_of_targets, strict=True)
    ]
