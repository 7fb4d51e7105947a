"""Turns predictions into values that a label could have, in the label's own dtype.

Any rule is valid if it is the same for labeled and unlabeled rows. These keep the gain.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from .._typing import Array
from ..design.outcome import Outcome
from ..estimation.equation.mistakes import is_discrete
from ..estimation.equation.scores import sum_by
from ..tables import cells

_MOST_RATINGS = 12


class Rule(Protocol):
    def __call__(self, predictions: Array) -> ExtensionArray: ...


def stand_in_rules(labels: pd.Series, outcome: Outcome, predicted: Array) -> tuple[Rule, Rule]:
    """The rule for stand-ins, and the one that takes predictions at face value.

    `predicted` holds the labeled rows' own predictions, in the layout of `outcome.values`.
    """
    y = outcome.values
    values, first, code = np.unique(y, axis=0, return_index=True, return_inverse=True)
    held, code = labels.array.take(first), code.ravel()
    at_face_value = Nearest(held, values)
    if outcome.is_multiclass:
        typical = sum_by(code, predicted, len(values)) / np.bincount(code)[:, None]
        return Nearest(held, typical), at_face_value
    if len(values) <= _MOST_RATINGS and is_discrete(y):
        slope, level = np.polyfit(y[:, 0], predicted[:, 0], 1)
        return Nearest(held, level + slope * values), at_face_value
    if not cells.has_number_dtype(labels):
        return at_face_value, at_face_value
    amounts = Amounts.of(y[:, 0], labels.dtype)
    return amounts, amounts


@dataclass(frozen=True)
class Nearest:
    """Gives a row the label whose `typical` prediction is nearest to its own.

    Going by what each class's rows are predicted to be, and not by the likeliest class, keeps a
    rare class and the ends of a scale from vanishing.
    """

    labels: ExtensionArray
    typical: Array

    def __call__(self, predictions: Array) -> ExtensionArray:
        if predictions.shape[1] == 1:
            return self.labels.take(_nearest(self.typical[:, 0], predictions[:, 0]))
        closeness = 2 * predictions @ self.typical.T - (self.typical**2).sum(axis=1)
        return self.labels.take(closeness.argmax(axis=1))


@dataclass(frozen=True)
class Amounts:
    """The prediction itself, within any bounds that the labels show.

    A tail is not cut at the largest label: the unlabeled rows beyond it are what a sample that
    lacks them needs. `grid` holds the values of a discrete amount, such as a count or a code.
    """

    lowest: float
    highest: float
    grid: Array | None
    are_whole: bool
    dtype: Any

    @classmethod
    def of(cls, y: Array, dtype: Any) -> Amounts:
        (values, counts), are_whole = np.unique(y, return_counts=True), not (y % 1).any()
        least, most = values[0], values[-1]
        lowest, highest = -np.inf, np.inf
        if least >= 0:  # so that a logarithm still exists
            lowest = np.ceil(least / 2) if are_whole else least / 2
            highest = (most + 1) / 2 if most <= 1 else highest
        storage = np.dtype(getattr(dtype, "numpy_dtype", dtype))
        if storage.kind in "iu":
            limits = np.iinfo(storage)
            lowest, highest = max(lowest, limits.min), min(highest, limits.max)
        # Labels that pile up at an end show a floor or a ceiling.
        lowest, highest = (
            (least if counts[0] > 1 else lowest),
            (most if counts[-1] > 1 else highest),
        )
        return cls(lowest, highest, values if is_discrete(y) else None, are_whole, dtype)

    def __call__(self, predictions: Array) -> ExtensionArray:
        amounts = np.clip(predictions[:, 0], self.lowest, self.highest)
        if self.grid is not None:
            within = (amounts > self.grid[0]) & (amounts < self.grid[-1])
            amounts[within] = self.grid[_nearest(self.grid, amounts[within])]
        return pd.Series(amounts.round() if self.are_whole else amounts).astype(self.dtype).array


def _nearest(points: Array, values: Array) -> Array:
    order = np.argsort(points, kind="stable")
    edges = (points[order][1:] + points[order][:-1]) / 2
    return order[np.searchsorted(edges, values)]
