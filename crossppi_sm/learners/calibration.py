"""Calibrates ready-made predictions: a line through them, and a ridge on what that leaves.

The line is not shrunk, so that answers which need no mending lose next to nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._typing import Array
from ..normal_scores import NormalScores, looks_normal
from .ridge import RidgeFit, RidgeProblem
from .splits import Split
from .task import FoldFit, Task

_KNOTS = np.array([0.02, 0.2, 0.4, 0.6, 0.8, 0.98])
_EVIDENCE_NEEDED = 6.0  # in chi-squared
_MOST_BENT_CLASSES = 5
_MOST_LEVELS = 100

Scale = Callable[[Array], Array]


class Inputs(NamedTuple):
    """`answers` holds NaN where none was read. `others` and `levels` are bases for a ridge."""

    answers: Array
    others: Array
    levels: Array


class Range(NamedTuple):
    """What a fold's training rows span, so that held-out and unlabeled rows are clipped alike."""

    lowest: float
    highest: float
    margin: float

    @classmethod
    def of(cls, values: Array) -> Range:
        """The margin grows with the tails: clipping a true one would cost coverage."""
        lowest, low, middle, high, highest = np.quantile(np.unique(values), np.linspace(0, 1, 5))
        reach = max(highest - middle, middle - lowest)
        return cls(lowest, highest, reach * (reach / (high - low)) if low < high else 0.0)

    def clip(self, values: Array, expected: Array | float) -> Array:
        """Moves far values to the edge of the range, which is stretched to hold `expected`."""
        low, high = np.minimum(self.lowest, expected), np.maximum(self.highest, expected)
        margin = np.maximum(self.margin, high - low)
        clipped = np.clip(values, low, high)
        return np.where(np.abs(values - clipped) > margin, clipped, values)


@dataclass(frozen=True)
class Curve:
    """The basis of a number: a line, and a hat at each knot. A missing one is at the centre."""

    knots: Array
    centre: float
    spread: float

    @classmethod
    def of(cls, values: Array) -> Curve:
        values = values[~np.isnan(values)]
        if not len(values):
            return cls(values, 0.0, np.inf)
        knots = np.unique(np.quantile(values, _KNOTS))
        return cls(knots if len(knots) > 2 else knots[:0], values.mean(), values.std() or np.inf)

    def __call__(self, values: Array) -> Array:
        hats = [np.interp(values, self.knots, peak) for peak in np.eye(len(self.knots))]
        return np.nan_to_num(np.column_stack([(values - self.centre) / self.spread, *hats]))


@dataclass(frozen=True)
class Encoding:
    """The table ends with the answers' `width` columns, a bare number and the answers' levels."""

    n_levels: list[int]
    width: int
    curves: dict[int, Curve]
    offset_curve: Curve | None
    multiplies: bool

    @classmethod
    def of(
        cls, task: Task, table: Array, n_levels: list[int], width: int, offset: Array | None
    ) -> Encoding:
        answers = range(len(n_levels) - width - 2, len(n_levels) - 2)
        numbers = [j for j, count in enumerate(n_levels) if not count and j not in answers]
        encoding = cls(
            n_levels,
            width,
            {j: Curve.of(table[:, j]) for j in numbers},
            None,
            task.offset == "multiplies",
        )
        if offset is None:
            return encoding
        return replace(encoding, offset_curve=Curve.of(encoding._on_outcomes_scale(offset)))

    def __call__(self, table: Array, offset: Array | None) -> Inputs:
        others = [curve(table[:, j]) for j, curve in self.curves.items()]
        others += [
            table[:, [j]] == np.arange(count)
            for j, count in enumerate(self.n_levels[:-1])
            if 0 < count <= _MOST_LEVELS
        ]
        if self.offset_curve is not None and offset is not None:
            others.append(self.offset_curve(self._on_outcomes_scale(offset)))
        levels = table[:, [-1]] == np.arange(self.n_levels[-1])
        answers = table[:, -self.width - 2 : -2]
        return Inputs(answers, np.hstack(others, dtype=float), levels.astype(float))

    def _on_outcomes_scale(self, offset: Array) -> Array:
        return np.exp(offset) if self.multiplies else offset


@dataclass(frozen=True)
class Scores:
    """The answers on the scale that suits the labels best, with the missing ones filled in.

    One far outside those `seen`, such as the year in a refusal, is clipped, unless the other
    columns account for it.
    """

    scale: Scale
    filler: RidgeFit
    seen: Range

    @classmethod
    def fit(cls, rows: Inputs, y: Array) -> Scores:
        is_read = ~np.isnan(rows.answers[:, 0])
        if is_read.sum() < 3:
            nothing = np.zeros((rows.others.shape[1], y.shape[1]))
            filler = replace(_ridge(rows.others, y), coefficients=nothing)
            return cls(partial(np.multiply, 0.0), filler, Range(0.0, 0.0, 0.0))
        answers, y = rows.answers[is_read], y[is_read]
        scale = _best_scale(answers, y)
        scores = scale(answers)
        return cls(scale, _ridge(rows.others[is_read], scores), Range.of(scores))

    def __call__(self, rows: Inputs) -> Array:
        scores = self.scale(rows.answers)
        is_missing = np.isnan(scores[:, 0])
        scores[is_missing] = _predict(self.filler, rows.others[is_missing])
        is_outside = ((scores < self.seen.lowest) | (scores > self.seen.highest)).any(axis=1)
        expected = _predict(self.filler, rows.others[is_outside])
        scores[is_outside] = self.seen.clip(scores[is_outside], expected)
        return scores


def _best_scale(answers: Array, y: Array) -> Scale:
    """The answers stay as they are, unless a line fits clearly better on another scale."""
    scales, total = _scales(answers), np.sum((y - y.mean(axis=0)) ** 2)
    errors = np.array([total - _line(scale(answers), y).explained for scale in scales])
    errors[1:] *= 1 + _EVIDENCE_NEEDED / len(y)
    return scales[np.argmin(errors)]


def _scales(answers: Array) -> list[Scale]:
    """As given; or as amounts, logs, log odds or ranks, within the range that was seen.

    Or within the range of all but the outliers, since one of them can flatten any line.
    """
    lowest, highest = answers.min(), answers.max()
    if len(np.unique(answers)) <= 2:
        return [np.copy]
    curves: list[Scale] = [NormalScores.of_ranks(answers.ravel())]
    if max(-lowest, highest) < 100:
        curves += [
            np.exp,
            special.expit if answers.shape[1] == 1 else partial(special.softmax, axis=1),
        ]
    if lowest > 0:
        curves.append(np.log)
    scales: list[Scale] = [np.copy, *(partial(_within, lowest, highest, c) for c in curves)]
    low, high = np.quantile(answers, _KNOTS[[0, -1]], method="nearest")
    usual = answers[Range.of(np.clip(answers, low, high)).clip(answers, low) == answers]
    if usual.size < answers.size:
        scales.append(partial(_within, usual.min(), usual.max(), np.copy))
    return scales


def _within(lowest: float, highest: float, curve: Scale, answers: Array) -> Array:
    return curve(np.clip(answers, lowest, highest))


class _Line(NamedTuple):
    slope: float
    explained: float


def _line(scores: Array, y: Array) -> _Line:
    """With one slope for all classes, so that a rare one borrows it from the others."""
    centred = scores - scores.mean(axis=0)
    product, size = np.sum(centred * y), np.sum(centred**2)
    is_constant = not size > 1e-20 * np.sum(scores**2)
    return _Line(0.0, 0.0) if is_constant else _Line(product / size, product**2 / size)


def _ridge(basis: Array, target: Array) -> RidgeFit:
    return RidgeProblem(basis, np.ones(len(basis))).fit(target, np.ones(basis.shape[1], bool))


def _predict(fit: RidgeFit, basis: Array) -> Array:
    return fit.intercept + basis @ fit.coefficients


@dataclass(frozen=True)
class Calibration:
    """`ranks` is set when it was fitted to the outcome's normal scores."""

    encoding: Encoding
    scores: Scores
    slope: float
    curves: list[Curve]
    ranks: NormalScores | None
    rest: RidgeFit

    @classmethod
    def fit(cls, encoding: Encoding, rows: Inputs, y: Array, task: Task) -> Calibration:
        ranks = None
        if task.kind == "rank" and not looks_normal(y[:, 0]):
            ranks = NormalScores.of_ranks(y[:, 0])
            y = ranks(y)
        scores = Scores.fit(rows, y)
        values = scores(rows)
        slope = _line(values, y).slope
        is_read = ~np.isnan(rows.answers[:, 0])
        curves = [Curve.of(v[is_read]) for v in values.T if len(values.T) <= _MOST_BENT_CLASSES]
        rest = _ridge(_basis(rows, values, curves), y - slope * values)
        return cls(encoding, scores, slope, curves, ranks, rest)

    def encode(self, inputs: Array, offset: Array | None) -> Inputs:
        return self.encoding(inputs, offset)

    def predict(self, encoded: Inputs) -> Array:
        values = self.scores(encoded)
        fitted = self.slope * values + _predict(self.rest, _basis(encoded, values, self.curves))
        return fitted if self.ranks is None else self.ranks.inverse()(fitted)

    def for_many_rows(self) -> Calibration:
        return self


def _basis(rows: Inputs, scores: Array, curves: list[Curve]) -> Array:
    bends = [curve(column) for curve, column in zip(curves, scores.T, strict=False)]
    return np.hstack([rows.others, rows.levels, *bends])


class CalibrationTrainer:
    def __init__(
        self, task: Task, table: Array, n_levels: list[int], outcome: Array, offset: Array | None
    ) -> None:
        self.task, self.outcome = task, outcome
        self.encoding = Encoding.of(task, table, n_levels, outcome.shape[1], offset)
        self.rows = self.encoding(table, offset)

    def cross_fit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        return list(map(self._fit, splits))

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        # Without copies, or leave-one-out would be fooled by a row's twin.
        return [self._fit(Split(np.unique(train), test)) for train, test in splits]

    def _fit(self, split: Split) -> FoldFit:
        train, test = (Inputs(*(part[rows] for part in self.rows)) for rows in split)
        model = Calibration.fit(self.encoding, train, self.outcome[split.train], self.task)
        return FoldFit(model, model.predict(test))
