"""Reads the number or the class in each ready-made prediction, and says how well that went.

A wrong reading costs precision and never validity, since every row is read in the same way.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from itertools import chain
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import CrossPPIError, DataError, quoted
from ..formulas.limits import MOST_CLASSES
from ..predictors.free_text import texts_of
from ..tables import cells
from .answer_parts import clauses_in, fields_in, numbers_in, words
from .outcome import MEANS_NO, MEANS_YES, NEGATIONS, Outcome

_CODES_FOR_MISSING = [sign * (10**digits - 1) for digits in range(2, 8) for sign in (-1, 1)]
STANDARD_ERRORS = 3.0  # from 0, at which a correlation with the labels is clear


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
    """With `takes_gaps`, a number that cannot be meant as an answer is a stray one."""
    width = target.values.shape[1]
    if len(names) not in (1, width):
        each = f", or one for each of {quoted(target.classes or ())}" if width > 1 else ""
        raise DataError(
            f"predictions names {len(names)} columns, but {target.name!r} takes one{each}. To "
            f"combine several, give them to the learner instead: predictors={names!r}."
        )
    if len(names) > 1:
        return Numbers(names, percent=0.01)
    given = labeled[names[0]]
    if target.classes is not None or target.is_binary:
        return Classes.of(target, given)
    numbers = Numbers.of(target.values[:, 0], given)
    return numbers.near(target.values[:, 0], given) if takes_gaps else numbers


@dataclass(frozen=True)
class Numbers:
    """A number in each of the columns. `percent` is what "1%" is worth.

    An answer's number is the first of the `parts` that it has, or else its only one. Among words
    it is stray outside `credible`, as the year in "I cannot rate texts from 2024" is.
    """

    names: list[str]
    percent: float = 1.0
    parts: Sequence[str] = ()
    credible: tuple[float, float] = (-np.inf, np.inf)
    codes_for_missing: Sequence[int] = ()

    @classmethod
    def of(cls, labels: Array, given: pd.Series) -> Numbers:
        """With the parts whose rank correlation with the labels is clear, the strongest first."""
        percent = 0.01 if labels.min() >= 0 and labels.max() <= 1 else 1.0
        answers = [] if cells.has_number_dtype(given) else texts_of(given)
        found = [numbers_in(answer, percent) for answer in answers]
        parts = [part for part, n in Counter(chain(*found)).most_common(MOST_CLASSES) if n > 3]
        ranks = pd.DataFrame(found, columns=parts, dtype=float).rank()
        correlation = ranks.corrwith(pd.Series(labels).rank()).round(6)
        fishers_z = np.arctanh(correlation.abs().clip(upper=0.999)) * np.sqrt(ranks.count() - 3)
        # The two probabilities of a yes or no tie, and the event's should come first.
        clear = correlation[fishers_z > STANDARD_ERRORS].sort_values(ascending=False)
        return cls([str(given.name)], percent, sorted(clear.index, key=lambda p: -abs(clear[p])))

    def near(self, labels: Array, given: pd.Series) -> Numbers:
        low, high = labels.min(), labels.max()
        codes = [code for code in _CODES_FOR_MISSING if abs(code - (low + high) / 2) > high - low]
        read = pd.Series(self._read(given).values[:, 0])
        usual = np.append(labels, read.clip(*read.quantile([0.1, 0.9])).dropna())
        low, lower, middle, upper, high = np.quantile(np.unique(usual), np.linspace(0, 1, 5))
        # The margin grows with the tails, since to lose a true outlier would cost coverage.
        margin = max(high - middle, middle - low) ** 2 / (upper - lower)
        return replace(self, credible=(low - margin, high + margin), codes_for_missing=codes)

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
        numbers = column.to_numpy(dtype=float, na_value=np.nan)
        state = np.select([np.isnan(numbers), np.isinf(numbers)], [State.BLANK, State.STRAY])
        return Answers(np.where(state, np.nan, numbers)[:, None], state)

    def of_value(self, value: Cell) -> tuple[float, State]:
        if np.isfinite(number := cells.parse_number(value)):
            return number, State.PLAIN
        found = numbers_in(value, self.percent)
        distinct = set(found.values())
        only = distinct.pop() if len(distinct) == 1 else np.nan
        number = next((found[part] for part in self.parts if part in found), only)
        low, high = self.credible if any(map(str.isalpha, str(value))) else (-np.inf, np.inf)
        return (number, State.RESPELLED) if low < number < high else (np.nan, State.STRAY)


@dataclass(frozen=True)
class Classes:
    """A class; or, if `takes_probabilities`, the probability of the later of two.

    `spellings` maps the `words` that may stand for a class to its code.
    """

    names: list[str]
    exact: dict[str, int]
    spellings: dict[str, int]
    numbers: Numbers
    width: int
    takes_probabilities: bool

    @classmethod
    def of(cls, target: Outcome, given: pd.Series) -> Classes:
        classes, width = target.classes or [0, 1], target.values.shape[1]
        exact = {cells.fold(level): code for code, level in enumerate(classes)}
        numbers = Numbers.of(target.values @ np.arange(len(classes))[-width:], given)
        codes = [cells.parse_number(level) for level in classes]
        takes_probabilities = len(classes) == 2
        # Only classes coded like 1 and 2 leave it unclear which the numbers are.
        if takes_probabilities and not np.isnan(codes).any() and set(codes) != {0, 1}:
            read = pd.Series(numbers(given.to_frame()).values[:, 0]).dropna()
            is_code, is_probability = read.isin(codes), read.between(0, 1)
            are_codes = is_code.all() or (is_code.mean() > 0.5 and not is_probability.all())
            takes_probabilities = not are_codes
        return cls(numbers.names, exact, _spellings(classes), numbers, width, takes_probabilities)

    def __call__(self, frame: pd.DataFrame) -> Answers:
        column = frame[self.names[0]]
        if not (self.takes_probabilities and cells.has_number_dtype(column)):
            return _by_value(column, self._of_value, self.width)
        event, state = self.numbers(frame)
        return Answers(np.hstack([1 - event, event])[:, -self.width :], state)

    def _of_value(self, value: Cell) -> tuple[Array | float, State]:
        is_probability = self.takes_probabilities and not np.isnan(cells.parse_number(value))
        code, state = self.exact.get(cells.fold(value)), State.PLAIN
        if code is None:
            code, state = self._named_in(value), State.RESPELLED
        if code is None or is_probability:
            number, state = self.numbers.of_value(value)
            if self.takes_probabilities:
                return np.array([1 - number, number])[-self.width :], state
            code, state = self.exact.get(cells.label(number)), State.RESPELLED
        if code is None:
            return np.nan, State.STRAY
        return np.eye(len(self.exact))[code, -self.width :], state

    def _named_in(self, value: Cell) -> int | None:
        """The one class that is a whole clause, or else is mentioned without a negation."""
        clauses = [words(value), *clauses_in(value)]
        codes = {self.spellings[clause] for clause in clauses if clause in self.spellings}
        rest = "" if codes or fields_in(value) else f" {clauses[0]} "
        # The longest first, so that "not hate" is no mention of "hate".
        for name in sorted(self.spellings.keys() - MEANS_NO, key=len, reverse=True):
            if len(name) > 1 and f" {name} " in rest:
                codes.add(self.spellings[name])
                rest = rest.replace(f" {name} ", " ")
        return codes.pop() if len(codes) == 1 and not NEGATIONS & set(rest.split()) else None


def _spellings(classes: list[Cell]) -> dict[str, int]:
    names = [words(level) if any(map(str.isalpha, str(level))) else "" for level in classes]
    spellings = {name: code for code, name in enumerate(names) if name and names.count(name) == 1}
    keys = list(map(words, classes))
    if len(keys) == 2 and {*keys} & {"1", *MEANS_YES} and {*keys} & {"0", *MEANS_NO}:
        yes = int(keys[1] in {"1", *MEANS_YES})
        spellings |= dict.fromkeys(MEANS_YES, yes) | dict.fromkeys(MEANS_NO, 1 - yes)
    return spellings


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
        return Numbers.of(cells.require_numbers(labels), given), None
    classes = list({cells.fold(v): v for v in cells.natural_order(labels)}.values())
    indicators = np.equal.outer([*map(cells.fold, labels)], [*map(cells.fold, classes)])
    return Classes.of(Outcome(str(labels.name), 1.0 * indicators, classes), given), classes


def _by_value(
    column: pd.Series, read: Callable[[Cell], tuple[Array | float, State]], width: int
) -> Answers:
    found = cells.CodedColumn.of(column)
    values = np.full((len(found.values) + 1, width), np.nan)  # code -1 takes the last row
    state = np.full(len(values), State.BLANK, np.int8)
    for code in np.flatnonzero(found.counts()):
        values[code], state[code] = read(found.values[code])
    return Answers(values[found.codes], state[found.codes])
