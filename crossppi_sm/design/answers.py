"""Reads ready-made predictions as they come, and says of each row how well that went."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import CrossPPIError, DataError, quoted
from ..tables import cells
from .outcome import Outcome
from .wording import ClassNames, number_in

_CODES_FOR_MISSING = [sign * (10**digits - 1) for digits in range(2, 8) for sign in (-1, 1)]


class State(IntEnum):
    """From best to worst. A stray answer is neither a class of the label nor a number."""

    PLAIN = 0
    RESPELLED = 1
    STRAY = 2
    BLANK = 3


class Answers(NamedTuple):
    """`values` has the layout of the label's, with NaN where the `state` is stray or blank."""

    values: Array
    state: Array


class AnswerReader(Protocol):
    @property
    def names(self) -> list[str]:
        """The columns of the predictions."""

    def __call__(self, frame: pd.DataFrame) -> Answers: ...


def answer_reader(
    target: Outcome, names: list[str], labeled: pd.DataFrame, takes_gaps: bool
) -> AnswerReader:
    """With `takes_gaps`, a code such as -999 is a stray answer if no label comes near it."""
    width = target.values.shape[1]
    if len(names) not in (1, width):
        each = f", or one for each of {quoted(target.classes or ())}" if width > 1 else ""
        raise DataError(
            f"predictions names {len(names)} columns, but {target.name!r} takes one{each}. To "
            f"combine several, give them to the learner instead: predictors={names!r}."
        )
    if len(names) > 1:
        return Numbers(names, percent=0.01)
    if target.classes is None and not target.is_binary:
        low, high = target.values.min(), target.values.max()
        far = [code for code in _CODES_FOR_MISSING if not 2 * low - high <= code <= 2 * high - low]
        return Numbers(names, 0.01 if low >= 0 and high <= 1 else 1.0, far if takes_gaps else [])
    return Classes.of(target, labeled[names[0]])


@dataclass(frozen=True)
class Numbers:
    """A number in each of the columns. `percent` is what "1%" is worth."""

    names: list[str]
    percent: float = 1.0
    codes_for_missing: Sequence[int] = ()

    def __call__(self, frame: pd.DataFrame) -> Answers:
        parts = [self._read(frame[name]) for name in self.names]
        values = np.column_stack([part.values for part in parts])
        state = np.max([part.state for part in parts], axis=0)
        state[np.isin(values, self.codes_for_missing).any(axis=1)] = State.STRAY
        values[state >= State.STRAY] = np.nan
        return Answers(values, state)

    def _read(self, column: pd.Series) -> Answers:
        if not cells.has_number_dtype(column):
            return _by_value(column, self.of_value, 1)
        numbers = column.to_numpy(dtype=float, na_value=np.nan)[:, None]
        state = np.zeros(len(numbers), np.int8)
        state[np.isinf(numbers[:, 0])] = State.STRAY
        state[np.isnan(numbers[:, 0])] = State.BLANK
        return Answers(numbers, state)

    def of_value(self, value: Cell) -> tuple[float, State]:
        number, state = cells.parse_number(value), State.PLAIN
        if np.isnan(number) and isinstance(value, str):
            number, state = number_in(value, self.percent), State.RESPELLED
        return (number, state) if np.isfinite(number) else (np.nan, State.STRAY)


@dataclass(frozen=True)
class Classes:
    """A class in one column; or, if `takes_probabilities`, the probability of the later of two."""

    names: list[str]
    exact: dict[str, int]
    loose: ClassNames
    width: int
    takes_probabilities: bool

    @classmethod
    def of(cls, target: Outcome, labeled: pd.Series) -> Classes:
        classes = target.classes or [0, 1]
        exact = {cells.fold(level): code for code, level in enumerate(classes)}
        codes = [cells.parse_number(level) for level in classes]
        takes_probabilities = len(classes) == 2
        # Only classes coded like 1 and 2 leave it unclear which the numbers are.
        if takes_probabilities and not np.isnan(codes).any() and set(codes) != {0, 1}:
            numbers = Numbers(["given"])(labeled.to_frame("given")).values
            numbers = numbers[~np.isnan(numbers)]
            is_code, is_probability = np.isin(numbers, codes), (numbers >= 0) & (numbers <= 1)
            are_codes = is_code.all() or (is_code.mean() > 0.5 and not is_probability.all())
            takes_probabilities = not are_codes
        width = target.values.shape[1]
        return cls([str(labeled.name)], exact, ClassNames.of(classes), width, takes_probabilities)

    def __call__(self, frame: pd.DataFrame) -> Answers:
        column = frame[self.names[0]]
        if not (self.takes_probabilities and cells.has_number_dtype(column)):
            return _by_value(column, self._of_value, self.width)
        event, state = Numbers(self.names)(frame)
        return Answers(np.hstack([1 - event, event])[:, -self.width :], state)

    def _of_value(self, value: Cell) -> tuple[Array, State]:
        code, state = self.exact.get(cells.fold(value)), State.PLAIN
        is_number = not (np.isnan(cells.parse_number(value)) or cells.is_truth(value))
        if is_number and self.takes_probabilities:
            code = None
        elif code is None and not (self.takes_probabilities and _is_only_a_number(value)):
            code, state = self.loose.find(value), State.RESPELLED
        if code is not None:
            return np.eye(len(self.exact))[code, -self.width :], state
        if not self.takes_probabilities:
            return np.full(self.width, np.nan), State.STRAY
        event, state = Numbers(self.names, percent=0.01).of_value(value)
        return np.array([1 - event, event])[-self.width :], state


@dataclass(frozen=True)
class ThroughExpression:
    """The outcome's expression, with predictions in place of the labeled columns behind it.

    `sources` has a reader for each such column, and `classes` its classes, if it has any.
    """

    evaluate: Callable[[pd.DataFrame], Array]
    sources: dict[str, AnswerReader]
    classes: dict[str, list[Cell] | None]
    width: int

    @property
    def names(self) -> list[str]:
        return [name for reader in self.sources.values() for name in reader.names]

    def __call__(self, frame: pd.DataFrame) -> Answers:
        parts = {label: read(frame) for label, read in self.sources.items()}
        state = np.max([part.state for part in parts.values()], axis=0)
        is_read = state < State.STRAY
        labels = {name: self._as_labels(name, part.values[is_read]) for name, part in parts.items()}
        values = np.full((len(frame), self.width), np.nan)
        if is_read.any():
            try:
                values[is_read] = self.evaluate(frame.iloc[is_read].assign(**labels))
            except CrossPPIError as error:
                raise DataError(f"With the predictions in {quoted(self.names)}: {error}") from error
        is_undefined = is_read & ~np.isfinite(values).all(axis=1)  # as the log of 0 is
        state[is_undefined], values[is_undefined] = State.STRAY, np.nan
        return Answers(values, state)

    def _as_labels(self, name: str, values: Array) -> Array:
        if (classes := self.classes[name]) is None:
            return values[:, 0]
        return np.array(classes, dtype=object)[values.argmax(axis=1)]


def source_reader(labels: pd.Series, given: pd.Series) -> tuple[AnswerReader, list[Cell] | None]:
    """For a labeled column behind an expression; with its classes, if it has any."""
    if cells.kind_of_values(cells.CodedColumn.of(labels)) == "number":
        return Numbers([str(given.name)]), None
    classes = list({cells.fold(v): v for v in cells.natural_order(labels)}.values())
    layout = Outcome(str(labels.name), np.zeros((0, len(classes))), classes)
    return Classes.of(layout, given), classes


def _is_only_a_number(value: Cell) -> bool:
    """Such as True, or "1%", which is not the class 1."""
    return cells.is_truth(value) or not any(map(str.isalpha, str(value)))


def _by_value(
    column: pd.Series, read: Callable[[Cell], tuple[Array | float, State]], width: int
) -> Answers:
    found = cells.CodedColumn.of(column)
    values = np.full((len(found.values) + 1, width), np.nan)  # code -1 takes the last row
    state = np.full(len(values), State.BLANK, np.int8)
    for code in np.flatnonzero(found.counts()):
        values[code], state[code] = read(found.values[code])
    return Answers(values[found.codes], state[found.codes])
