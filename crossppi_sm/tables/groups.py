"""Decides when two values are the same group: in a factor, an effect, a cluster or a stratum.

Two texts are the same if they are spelled alike, but for spaces at their ends: "1.1" and "1.10"
may be different codes. A number or a date is the same as any text that spells it. The rule is
fixed from one table, and then reads each block of any other on its own, as Dask needs.
"""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from decimal import Decimal
from functools import cached_property

import numpy as np
import pandas as pd
from pandas.api import types

from .._typing import Array, Cell
from ..errors import DataError, quoted
from . import cells
from .times import AmbiguousDates, TimeReader, looks_like_date

_TIME_OF_DAY = re.compile(r"(\d\d:\d\d):(\d\d(?:\.\d+)?)")
_DURATION = re.compile(r"-?\d{1,4} days( \+?\d\d:[0-5]\d:[0-5]\d(\.\d{1,9})?)?")
_ITEM = re.compile(r"""[^\s,:'"\[\]{}()]+""")
_MOST_DIGITS = 100  # beyond which "12e345" is a code, not a number
_FIRST_LOOK = 100  # values, which settle almost every column of text


@dataclass(frozen=True)
class Groups:
    """Gives all the values of a group one name, whatever their table and dtype."""

    column: str
    holds = "text"

    def names(self, values: Sequence[Cell]) -> list[str | None]:
        """None for a value that may belong to a known group, but cannot be matched with it."""
        raise NotImplementedError

    def keys(self, column: pd.Series, role: str = "group") -> Array:
        """A 64-bit key for the group of each row. `role` is for the error at a missing value."""
        found = cells.CodedColumn.of(column)
        cells.require_filled(found.codes >= 0, column, role)
        used = found.counts() > 0
        names = self.names(values := found.used())
        if unmatched := [value for value, name in zip(values, names, strict=True) if name is None]:
            raise DataError(
                f"Column {self.column!r} should hold {self.holds}, as in data, but holds "
                f"{quoted(unmatched, 3)}. Give it the same type in every table."
            )
        keys = np.zeros(len(used), np.uint64)
        keys[used] = self._hash(np.array(names, dtype=object))
        return keys[found.codes]

    def _hash(self, names: Array) -> Array:
        return pd.util.hash_array(names, categorize=False)


@dataclass(frozen=True)
class NumberGroups(Groups):
    """Groups that are known as numbers, so that "007" can only mean 7."""

    holds = "numbers"

    def names(self, values: Sequence[Cell]) -> list[str | None]:
        return [_number_name(value) or self._name_of_other(value) for value in values]

    def _name_of_other(self, value: Cell) -> str | None:
        is_code = isinstance(value, str) and not (
            cells.is_dressed_number(value) or cells.is_no_answer(value) or looks_like_date(value)
        )
        return value.strip() if is_code else None

    def keys(self, column: pd.Series, role: str = "group") -> Array:
        if types.is_integer_dtype(column.dtype) and not column.hasnans:  # floats would lose digits
            is_signed = not types.is_unsigned_integer_dtype(column.dtype)
            return pd.util.hash_array(column.to_numpy(np.int64 if is_signed else np.uint64))
        if types.is_float_dtype(column.dtype):
            numbers = cells.require_numbers(column)
            if (numbers % 1 == 0).all() and np.abs(numbers).max(initial=0) < 2.0**63:
                return pd.util.hash_array(numbers.astype(np.int64))
        return super().keys(column, role)

    def _hash(self, names: Array) -> Array:
        """Whole numbers get the keys that a column of integers would give them."""
        fits = np.array([_fits_64_bits(name) for name in names], dtype=bool)
        keys = super()._hash(names)
        bits = np.array([int(name) % 2**64 for name in names[fits]], dtype=np.uint64)
        keys[fits] = pd.util.hash_array(bits)
        return keys


@dataclass(frozen=True)
class TimeGroups(Groups):
    """Groups that are known as dates, periods or durations, or as text that spells dates."""

    times: TimeReader
    holds = "dates that can be read in only one way, or durations"

    def names(self, values: Sequence[Cell]) -> list[str | None]:
        times = self.times.read(pd.Series(values, dtype=object, name=self.column))[0]
        return [
            self._name_of_other(value) if pd.isna(time) else cells.label(time)
            for value, time in zip(values, times, strict=True)
        ]

    def _name_of_other(self, value: Cell) -> str | None:
        is_note = isinstance(value, str) and not (looks_like_date(value) or _number_name(value))
        return value.strip() if is_note else None


@dataclass(frozen=True)
class TextGroups(Groups):
    """Groups that are known by their spelling. A value of another type takes that of its text.

    `unclear_date` is one of the known values, if they are dates that can be read in two ways.
    """

    known: Sequence[Cell]
    unclear_date: str | None = None

    def names(self, values: Sequence[Cell]) -> list[str | None]:
        return [self._name(value) for value in values]

    def _name(self, value: Cell) -> str:
        name = cells.label(value).strip()
        if self.unclear_date and isinstance(value, date):
            raise AmbiguousDates(self.column, self.unclear_date)
        meaning = (
            _meaning(name) if isinstance(value, str) else _number_name(value) or _meaning(name)
        )
        if meaning is None:
            return name
        spellings = self._spellings.get(meaning, set())
        if len(spellings) > 1 and name not in spellings:
            raise DataError(
                f"In column {self.column!r}, {name} could be any of {quoted(sorted(spellings))}. "
                "Read it as text in every table."
            )
        if len(spellings) == 1:
            return next(iter(spellings))
        return name.zfill(self._padded_width) if name.isdigit() and not spellings else name

    @cached_property
    def _spellings(self) -> dict[str, set[str]]:
        spellings = defaultdict(set)
        for text in self._texts:
            if meaning := _number_name(text) or _meaning(text):
                spellings[meaning].add(text)
        return dict(spellings)

    @cached_property
    def _padded_width(self) -> int:
        """That of codes such as "007", so that 130 and "00130" agree though neither is known."""
        widths = {len(text) for text in self._texts if text.isdigit() and text.startswith("0")}
        return widths.pop() if len(widths) == 1 else 0

    @cached_property
    def _texts(self) -> list[str]:
        spelled = (v for v in self.known if isinstance(v, str) or not _number_name(v))
        return [cells.label(value).strip() for value in spelled]


def groups_of(column: pd.Series) -> Groups:
    """The rule for a column, judged from what one table holds in it."""
    name = str(column.name)
    if cells.has_number_dtype(column):
        return NumberGroups(name)
    values = cells.CodedColumn.of(column).used()
    if values and all(not isinstance(value, str) and _number_name(value) for value in values):
        return NumberGroups(name)
    try:
        may_be_times = TimeReader.of(pd.Series(values[:_FIRST_LOOK], dtype=object)) is not None
    except AmbiguousDates:
        may_be_times = True
    try:
        times = TimeReader.of(column) if may_be_times else None
    except AmbiguousDates as error:
        return TextGroups(name, values, str(error.example))
    return TextGroups(name, values) if times is None else TimeGroups(name, times.without_rounding())


def number_groups(frames: list[pd.DataFrame], columns: list[str]) -> Array:
    """For the rows of all the frames, a code for each combination of the columns' values."""
    combined = np.zeros(sum(map(len, frames)), int)
    for name in columns:
        parts = [frame[name] for frame in frames]
        alike = [part for part in parts if str(part.dtype) == str(parts[0].dtype)]
        known = pd.concat(alike, ignore_index=True)
        groups = groups_of(known)
        keys = map(groups.keys, [known] if len(alike) == len(parts) else parts)
        codes, distinct = pd.factorize(np.concatenate(list(keys)))
        combined = pd.factorize(combined * len(distinct) + codes)[0]
    return combined


def find_groups(values: Sequence[Cell], known: Sequence[Cell], column: str) -> list[int]:
    """For each value, the place of the one known value that is the same group; or else -1."""
    groups = groups_of(pd.Series(known, dtype=object, name=column))
    names = groups.names(known)
    counts = Counter(names)
    places = {name: j for j, name in enumerate(names) if name is not None and counts[name] == 1}
    return [places.get(name or "", -1) for name in groups.names(values)]


def _number_name(value: Cell) -> str | None:
    """The digits of a number, or of text that spells one, without needless zeros."""
    number = cells.exact_number(value)
    if number is None or abs(number.adjusted()) > _MOST_DIGITS:
        return None
    if number == int(number):
        return str(int(number))
    single = np.float32(number if abs(number) < 2**24 else 0)
    if Decimal(repr(float(single))) == number:
        number = Decimal(str(single))  # 0.1, which Stata would store as 0.10000000149011612
    return f"{number:f}".rstrip("0")


def _fits_64_bits(name: str) -> bool:
    return name.isascii() and name.removeprefix("-").isdigit() and -(2**63) <= int(name) < 2**64


def _meaning(text: str) -> str | None:
    """What stays of a time, a list or a record when Dask or a folder's name makes it text."""
    if _DURATION.fullmatch(text):
        return str(pd.Timedelta(text))
    if clock := _TIME_OF_DAY.fullmatch(text):
        return f"{clock[1]}:{Decimal(clock[2]).normalize():f}"
    if text[:1] + text[-1:] in ("[]", "{}"):
        return str([_number_name(item) or item for item in _ITEM.findall(text)])
    return None
