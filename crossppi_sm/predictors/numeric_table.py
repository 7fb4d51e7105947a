"""Turns predictor columns into a numeric table, in which a category is an integer code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from .._typing import Array, Cell
from ..errors import quoted
from ..tables import cells
from ..tables.levels import find_levels
from ..tables.times import AmbiguousDates, TimeReader
from .features import Features

_MOST_LEVELS = 500


@dataclass(frozen=True)
class Predictor:
    """Reads one column. Missing is NaN; levels that no labeled row has share the last code."""

    name: str
    levels: dict[str, int] | None = None
    times: TimeReader | None = None

    def read(self, column: pd.Series, unreadable: dict[str, Cell]) -> Array:
        """Text among numbers or dates becomes missing, and is reported in `unreadable`."""
        if self.levels is None:
            numbers, failed = (self.times.read_seconds if self.times else cells.read_numbers)(
                column
            )
            if failed:
                unreadable.setdefault(self.name, failed[0])
            return numbers
        found = cells.CodedColumn.of(column)
        codes = find_levels(found.values, list(self.levels), folded=True)
        return found.lookup((len(self.levels) if code < 0 else code for code in codes), np.nan)

    @property
    def width(self) -> int:
        """Roughly, the numbers that a row has beside its place in the table."""
        return self.vector_length

    @property
    def vector_length(self) -> int:
        return 0

    def counts(self, column: pd.Series) -> list[Features]:
        """Counts of n-grams and of characters, which only the default learner reads."""
        return []

    def vectors(self, column: pd.Series) -> list[Array]:
        """Embeddings, which any learner reads."""
        return []

    def aspects(self, labeled: pd.Series, others: pd.Series) -> Iterable[tuple[str, Array]]:
        """Named numbers or codes, of these rows and then those, in which the two might differ."""
        return [(self.name, np.append(self.read(labeled, {}), self.read(others, {})))]

    def to_keep(self) -> Predictor:
        """Without what a finished fit should not hold on to."""
        return self


@dataclass(frozen=True)
class Unusable:
    """Why a column is left out. A `surprising` reason deserves a warning as well as a note."""

    reason: str
    surprising: bool = False


IDENTIFIER = Unusable("an identifier")


@dataclass(frozen=True)
class Constant(Unusable):
    """No learner can use it, but `predictor` can still show that the unlabeled rows differ."""

    predictor: Predictor = field(kw_only=True)
    reason: str = "the same in every labeled row"


def infer_predictor(column: pd.Series, is_factor: bool, is_named: bool) -> Predictor | Unusable:
    """How to read a column, judged from the labeled rows but never from their labels."""
    name, kind = str(column.name), cells.kind_of(column)
    may_be_dates = kind in ("time", "text", "category") and not is_factor
    try:
        times = TimeReader.of(column) if may_be_dates else None
    except AmbiguousDates as error:
        if kind != "category":
            return Unusable(error.reason, surprising=True)
        times = None
    if is_factor or (kind in ("category", "text") and times is None):
        return _infer_factor(column, is_factor or (is_named and kind == "category"))
    predictor = Predictor(name, times=times)
    values = predictor.read(column, {})
    filled = values[~np.isnan(values)]
    if kind == "damaged number" and len(filled) < 0.5 * cells.is_present(column).sum():
        examples = quoted(cells.read_numbers(column)[1], 2)
        return Unusable(f"numbers written as text, such as {examples}", surprising=True)
    if len(filled) == 0 or (len(filled) == len(values) and np.ptp(filled) == 0):
        return Constant(predictor=predictor)
    counts_up = len(filled) >= 20 and (np.diff(filled) > 0).all() and (filled % 1 == 0).all()
    if counts_up and kind == "number" and not is_named:
        return IDENTIFIER
    return predictor


def is_identifier_like(n_distinct: int, n_filled: int) -> bool:
    return n_distinct > max(0.8 * n_filled, 10)


def _infer_factor(column: pd.Series, insist: bool) -> Predictor | Unusable:
    found = cells.CodedColumn.of(column)
    counts: dict[str, int] = {}
    totals = found.counts()
    # Codes follow first appearance, so that neither spelling nor dtype can change the fit.
    for code in pd.unique(found.codes[found.codes >= 0]):
        key = cells.fold(found.values[code])
        counts[key] = counts.get(key, 0) + totals[code]
    if is_identifier_like(len(counts), totals.sum()) and not insist:
        return IDENTIFIER
    common = set(sorted(counts, key=lambda key: -counts[key])[:_MOST_LEVELS])
    keys = [key for key in counts if key in common]
    predictor = Predictor(str(column.name), {key: code for code, key in enumerate(keys)})
    return Constant(predictor=predictor) if len(counts) + (found.codes < 0).any() < 2 else predictor


@dataclass(frozen=True)
class DummyCoder:
    """What any scikit-learn estimator accepts: dummies, with missing values filled and flagged."""

    n_levels: list[int]
    fill: Array
    flagged: Array

    @classmethod
    def of(cls, table: Array, n_levels: list[int]) -> DummyCoder:
        fill = np.nan_to_num(pd.DataFrame(table).median().to_numpy())
        return cls(n_levels, fill, np.isnan(table).sum(axis=0) > 0)

    def columns_of(self, j: int) -> list[int]:
        """The matrix's columns that come from the table's column j."""
        ends = np.cumsum(np.maximum(self.n_levels, 1))
        flag = [ends[-1] + self.flagged[:j].sum()] if self.flagged[j] else []
        return [*range(ends[j] - max(self.n_levels[j], 1), ends[j]), *flag]

    def __call__(self, table: Array) -> Array:
        missing = np.isnan(table)
        parts = [
            table[:, [j]] == np.arange(count)
            if count
            else np.where(missing[:, [j]], fill, table[:, [j]])
            for j, (count, fill) in enumerate(zip(self.n_levels, self.fill, strict=True))
        ]
        return np.hstack([*parts, missing[:, self.flagged]], dtype=float)
