"""A user's own learner: cloned and seeded for each fold, with its answers checked."""

from __future__ import annotations

import copy
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from .._typing import Array, Learner, LearnerInputs
from ..errors import CrossPPIError, LearnerError
from ..predictors.free_text import is_free_text
from ..tables.frames import take_rows
from ..tables.parallel import Workers
from .splits import Split
from .task import FoldFit, Task, seeded_globals

# A learner may keep state while it predicts, and Dask calls it from several threads of a process.
_ONE_AT_A_TIME = threading.RLock()


@dataclass(frozen=True)
class UserModel:
    """`coding` has a row for each of the learner's classes, if they are not our codes."""

    learner: Any
    name: str
    is_class: bool
    width: int
    coding: Array | None = None

    def encode(self, inputs: LearnerInputs, offset: Array | None) -> LearnerInputs:
        return inputs

    def for_many_rows(self) -> UserModel:
        return self

    def predict(self, encoded: LearnerInputs) -> Array:
        if self.coding is not None:
            return self._own_classes(encoded) @ self.coding
        n = encoded.shape[0]
        by_class = hasattr(self.learner, "predict_proba") and (
            self.is_class or not hasattr(self.learner, "predict")
        )
        answer = self._ask("predict_proba" if by_class else "predict", encoded)
        n_classes = max(self.width, 2)
        classes = np.asarray(getattr(self.learner, "classes_", np.arange(n_classes)))
        if (by_class or self.width > 1) and answer.shape == (n, len(classes)):
            # A rare class can be absent from a fold's training rows.
            return (answer @ (classes[:, None] == np.arange(n_classes)))[:, -self.width :]
        if answer.shape in ((n,), (n, 1)) and self.width == 1:
            return answer.reshape(n, 1)
        if answer.shape == (n,) and np.isin(answer, np.arange(self.width)).all():
            return np.eye(self.width)[answer.astype(int)]
        raise LearnerError(
            f"The learner of {self.name} returned shape {answer.shape} for {n} rows. It must give "
            + ("one number a row." if self.width == 1 else "each class's probability, or a class.")
        )

    def matched(self, inputs: LearnerInputs, codes: Array, is_frozen: bool) -> UserModel:
        """A frozen learner keeps classes of its own. Each stands for the code that it goes with."""
        ours = range(max(self.width, 2))
        classes = getattr(self.learner, "classes_", ())
        if not len(classes) or (not is_frozen and all(level in ours for level in classes)):
            return self
        theirs = self._own_classes(inputs)
        covariance = (theirs - theirs.mean(axis=0)).T @ (codes[:, None] == ours)
        coding = np.eye(len(ours))[covariance.argmax(axis=1)]
        if len(classes) <= len(ours):  # then no two may share a code
            coding = np.eye(len(ours))[linear_sum_assignment(covariance, maximize=True)[1]]
        return replace(self, coding=coding[:, -self.width :])

    def _own_classes(self, inputs: LearnerInputs) -> Array:
        classes = np.asarray(self.learner.classes_)
        if hasattr(self.learner, "predict_proba"):
            return self._ask("predict_proba", inputs)
        return self._ask("predict", inputs, lambda named: np.reshape(named, (-1, 1)) == classes)

    def _ask(self, method: str, inputs: LearnerInputs, read: Callable = np.asarray) -> Array:
        with _blame(self.name, "predict", inputs), _ONE_AT_A_TIME:
            answer = np.array(read(getattr(self.learner, method)(_protected(inputs))), dtype=float)
        if not np.isfinite(answer).all():
            raise LearnerError(
                f"The learner of {self.name} returned NaN or infinite predictions. Make it handle "
                "missing and unseen values in the predictors."
            )
        return answer


@dataclass(frozen=True)
class UserTrainer:
    """Trains one fold at a time, since a learner may have its own threads or share state."""

    learner: Learner
    task: Task
    inputs: LearnerInputs
    outcome: Array
    progress: bool | None

    def cross_fit(
        self, splits: Sequence[Split], seeds: Sequence[int], name: str = "fold"
    ) -> list[FoldFit]:
        def fit(j: int) -> FoldFit:
            return self._fit(splits[j], seeds[j], f"{name} {j + 1} of {len(splits)}")

        return Workers(1, self.progress).map(fit, range(len(splits)), f"Training by {name}")

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        return self.cross_fit(splits, seeds, "bootstrap sample")

    def _fit(self, split: Split, seed: int, name: str) -> FoldFit:
        train, test = split
        y = self.outcome[train, 0]
        if self.task.kind == "classes":
            y = self.outcome[train].argmax(axis=1)
        elif self.task.kind == "binary":
            y = y.astype(int)
        with seeded_globals(seed):
            with _blame(name, "fit", self.inputs):
                learner = _seeded_clone(self.learner, seed)
                learner.fit(take_rows(self.inputs, train), y)
            is_class = self.task.kind in ("binary", "classes")
            model = UserModel(learner, name, is_class, self.outcome.shape[1])
            if is_class:
                model = model.matched(take_rows(self.inputs, train), y, learner is self.learner)
            return FoldFit(model, model.predict(take_rows(self.inputs, test)))


def describe(learner: object) -> str:
    steps = getattr(learner, "steps", None)
    return f"Pipeline({type(steps[-1][1]).__name__})" if steps else type(learner).__name__


def _protected(inputs: LearnerInputs) -> LearnerInputs:
    """A copy, since several models see the same rows and a learner may work in place."""
    return inputs.copy() if hasattr(inputs, "copy") else inputs


def _seeded_clone(learner: Any, seed: int) -> Any:
    if not hasattr(learner, "__sklearn_clone__"):
        return copy.deepcopy(learner)
    clone = learner.__sklearn_clone__()
    if clone is learner:  # a frozen estimator
        return learner
    settings = clone.get_params(deep=True)
    unseeded = [key for key, v in settings.items() if key.endswith("random_state") and v is None]
    return clone.set_params(**dict.fromkeys(unseeded, seed))


@contextmanager
def _blame(name: str, action: str, inputs: LearnerInputs) -> Iterator[None]:
    try:
        yield
    except CrossPPIError:
        raise
    except Exception as error:
        message = f"The learner of {name} failed to {action}: {type(error).__name__}: {error}"
        if isinstance(inputs, pd.DataFrame) and inputs.shape[1] == 1:
            column = inputs.iloc[:, 0]
            if is_free_text(column, is_named=True):
                message += (
                    f"\nIt got a frame. For the texts alone, write predictors={column.name!r}."
                )
        raise LearnerError(message) from error
