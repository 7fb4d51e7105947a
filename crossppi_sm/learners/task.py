"""What a learner is asked to predict, and the interface that every kind of learner meets."""

from __future__ import annotations

import random
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from .._typing import Array, LearnerInputs
from .splits import Split


@dataclass(frozen=True)
class Task:
    """`kind` "rank" is a number of which a quantile is wanted, so that its tails matter little.

    `offset` says how an offset acts on the mean, if it acts simply. `is_linear` is true when the
    loss's gradient is linear in the outcome, so that predictions can be averaged first.
    """

    kind: Literal["number", "rank", "binary", "classes"]
    is_linear: bool
    lowest: float = -np.inf
    highest: float = np.inf
    offset: Literal["adds", "multiplies"] | None = None

    def without_offset(self, values: Array, offset: Array | None) -> Array:
        if offset is None or self.offset is None:
            return values
        if self.offset == "adds":
            return values - offset[:, None]
        return values / np.exp(offset)[:, None]

    def with_offset(self, values: Array, offset: Array | None) -> Array:
        if offset is None or self.offset is None:
            return values
        if self.offset == "adds":
            return values + offset[:, None]
        return values * np.exp(offset)[:, None]

    def clip(self, predictions: Array) -> Array:
        predictions = np.clip(predictions, self.lowest, self.highest)
        if self.kind != "classes":
            return predictions
        predictions = predictions + 1e-300
        return predictions / predictions.sum(axis=-1, keepdims=True)


class FoldModel(Protocol):
    def encode(self, inputs: LearnerInputs, offset: Array | None) -> Any:
        """Work that is the same for all the models of one fit, and so is done once."""

    def predict(self, encoded: Any) -> Array:
        """Predictions of shape (rows, outcome columns)."""

    def for_many_rows(self) -> FoldModel:
        """The same model, after any preparation that only a large job repays."""


class FoldFit(NamedTuple):
    model: FoldModel
    held_out_predictions: Array


class Trainer(Protocol):
    """Trains on the labeled rows that it was made with."""

    def cross_fit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        """For each split, a model and its predictions for the held-out rows."""

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        """The same for bootstrap samples, after `cross_fit`."""


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Make unseeded code repeatable, then give the user's global random state back."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    np.random.seed(seed)
    random.seed(seed)
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
