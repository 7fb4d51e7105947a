"""Decides what a cell is (number, text, date, true or false, missing), whatever its dtype.

Outcomes, covariates and predictors all read their columns here, in memory and on Dask.
Text is examined once for each distinct value, never once for each row.
"""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from datetime import MAXYEAR, MINYEAR, UTC, date, datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api import types
from pandas.io.stata import StataMissingValue

from .._typing import Array, Cell
from ..errors import DataError, quoted
from .date_text import parse_iso

Kind = Literal["number", "flag", "time", "category", "text", "damaged number"]

_PLAIN_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d+)?", re.ASCII)
# Currency signs, digit groups, decimal commas, percentages and accountants' negatives.
_DRESSED_NUMBER = re.compile(
    r"(?!\d{1,4}\. ?\d\d?\. ?\d{1,4}\.?$)"  # not a date
    r"['(<>=+\-\u2212\s]*(([A-Z]{0,3}[$€£¥₹]|[A-Z]{3}\s)[\s\-]*)?[.,]?\d[\d.,'\u2019\s]*"
    r"([eE][+-]?\d+)?([$€£¥₹%)\-]|\s[A-Z]{3})?"
)
_GAP_MARK = re.compile(r"#?N/A|n/a|NA|<NA>|nan|NaN|NaT|NULL|null|\\N|\.[a-z]?")
_NO_ANSWER = re.compile(r"n/?a|n\.a\.|nan|null|none|missing|unknown|<na>|#.*|[-.?\u2013\u2014]+")
_TRUTH = {"true": 1.0, "false": 0.0}
_TIME_TYPES = date | timedelta | pd.Period


@dataclass(frozen=True)
class CodedColumn:
    """A column as codes into its distinct values. Missing and blank cells have code -1.

    Bytes are decoded, and Stata's codes for missing values are missing.
    """

    codes: Array
    values: list[Cell]

    @classmethod
    def of(cls, column: pd.Series) -> CodedColumn:
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, distinct = column.cat.codes.to_numpy(), column.cat.categories
        else:
            try:
                codes, distinct = pd.factorize(column)
            except (TypeError, NotImplementedError):  # lists and the like
                codes, distinct = pd.factorize(
                    pd.Series([_hashable(value) for value in column.tolist()], dtype=object)
                )
        values = [v if isinstance(v, str) else _plain(v) for v in distinct.tolist()]
        values = [None if v is pd.NA else v for v in values]  # Arrow's null type, in pandas 2.2
        blank = [not v.strip() if isinstance(v, str) else v is None or v != v for v in values]
        if any(blank):
            codes = np.where(np.append(blank, True)[codes], -1, codes)
        return cls(codes, values)

    def lookup(self, table: Iterable[Cell], missing: Cell) -> Array:
        """For each row, the entry of `table` that belongs to its value."""
        return np.array([*table, missing])[self.codes]

    def counts(self) -> Array:
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))

    def used(self) -> list[Cell]:
        return [value for value, count in zip(self.values, self.counts(), strict=True) if count]


def has_number_dtype(column: pd.Series) -> bool:
    if types.is_complex_dtype(column.dtype):
        raise DataError(f"Column {column.name!r} holds complex numbers. Take the part you need.")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return types.is_numeric_dtype(column.dtype) or types.is_bool_dtype(column.dtype)


def has_time_dtype(column: pd.Series) -> bool:
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def is_present(column: pd.Series) -> Array:
    if has_number_dtype(column):
        return ~np.isnan(_floats(column))
    if has_time_dtype(column) or _holds_lists(column):
        return column.notna().to_numpy()
    return CodedColumn.of(column).codes >= 0


def _holds_lists(column: pd.Series) -> bool:
    """Such cells are never blank, and coding a long vector would be slow."""
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype | pd.StringDtype):
        return False
    return all(isinstance(cell, list | np.ndarray) for cell in column.dropna())


def kind_of(column: pd.Series) -> Kind:
    if isinstance(column.dtype, pd.CategoricalDtype) or "dictionary" in str(column.dtype):
        return "category"
    if has_number_dtype(column):
        return "flag" if types.is_bool_dtype(column.dtype) else "number"
    if has_time_dtype(column):
        return "time"
    cells = CodedColumn.of(column)
    values = cells.used()
    is_time = values and all(isinstance(value, _TIME_TYPES) for value in values)
    return "time" if is_time else kind_of_values(cells)


def kind_of_values(cells: CodedColumn) -> Kind:
    values = cells.used()
    if values and all(map(is_truth, values)):
        return "flag" if all(isinstance(value, bool | np.bool_) for value in values) else "text"
    plain = [not np.isnan(parse_number(value)) for value in values]
    if all(plain):
        return "number"
    numeric = [
        is_plain or is_dressed_number(value) for value, is_plain in zip(values, plain, strict=True)
    ]
    answered = np.array([not is_no_answer(value) for value in values])
    counts = cells.counts()[cells.counts() > 0]
    mostly = counts @ numeric > 0.5 * (counts @ answered) or sum(numeric) > 0.8 * len(values)
    return "damaged number" if mostly else "text"


def is_truth(value: Cell) -> bool:
    """Whether this is True or False, or text that says so."""
    return fold(value) in _TRUTH


def is_dressed_number(value: Cell) -> bool:
    """Whether this is a number as people write it, such as "$1,200"."""
    return bool(_DRESSED_NUMBER.fullmatch(str(value).strip()))


def is_no_answer(value: Cell) -> bool:
    """Whether this is a note such as "n/a", which says nothing of what the column holds."""
    return bool(_NO_ANSWER.fullmatch(fold(value)))


def is_gap_mark(value: Cell) -> bool:
    """Whether this is what a program writes for a missing value. "Unknown" may be an answer."""
    return isinstance(value, str) and bool(_GAP_MARK.fullmatch(value.strip()))


def parse_number(value: Cell) -> float:
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    text = fold(value).replace("\N{MINUS SIGN}", "-")
    return float(text) if _PLAIN_NUMBER.fullmatch(text) else _TRUTH.get(text, np.nan)


def read_numbers(column: pd.Series) -> tuple[Array, list[Cell]]:
    """The column as floats, and the values that could not be read (which become NaN)."""
    unreadable = []
    if has_number_dtype(column):
        numbers = _floats(column)
    else:
        cells = CodedColumn.of(column)
        numbers = cells.lookup(map(parse_number, cells.values), np.nan)
        failed = pd.unique(cells.codes[np.isnan(numbers) & (cells.codes >= 0)])
        unreadable = [cells.values[code] for code in failed]
    infinite = np.isinf(numbers)
    if infinite.any():
        raise DataError(
            f"Column {column.name!r} holds {numbers[infinite][0]}. Replace infinite values, or "
            "drop their rows."
        )
    return numbers, unreadable


def require_numbers(column: pd.Series, advice: str = "") -> Array:
    numbers, unreadable = read_numbers(column)
    if unreadable:
        remedy = value_label_advice(column, column.name) or (
            " Convert it, leaving missing values empty: pd.read_csv has thousands=, decimal= and "
            "na_values= for this."
        )
        raise DataError(
            f"Column {column.name!r} should hold numbers, but holds {quoted(unreadable, 3)}."
            f"{remedy}{advice}"
        )
    return numbers


def require_filled(present: Array, column: pd.Series, role: str) -> None:
    if not present.all():
        raise DataError(
            f"The {role} column {column.name!r} has missing values. Fill them in, or drop "
            "those rows."
        )


def value_label_advice(column: pd.Series, name: object) -> str:
    """A sentence if this is a number of which Stata or SPSS has given some values a label."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return ""
    levels = column.cat.categories.tolist()
    labels = [level for level in levels if isinstance(level, str)]
    if not (labels and any(isinstance(level, Real) for level in levels)):
        return ""
    return (
        f" {name!r} is a category that mixes numbers with value labels such as {labels[0]!r}. To "
        "get the numbers, pass convert_categoricals=False to pd.read_stata or pd.read_spss."
    )


def without_dust(numbers: Array) -> Array:
    """Zero for values so much smaller than the rest that their squares would underflow."""
    return np.where(np.abs(numbers) < 1e-60 * np.abs(numbers).max(), 0.0, numbers)


def label(value: Cell) -> str:
    """One spelling for a level that is 2 in one frame, 2.0 in another and "2" in a third.

    Likewise for an instant, in any time zone or as ISO text.
    """
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    value = (parse_iso(value) or value) if isinstance(value, str) else _plain(value)
    if isinstance(value, datetime):
        if value.tzinfo is not None:
            return str(value.astimezone(UTC) if MINYEAR < value.year < MAXYEAR else value)
        return str(value.date() if value.time() == time() else value)
    return str(pd.Timedelta(value) if isinstance(value, timedelta) else value)


def fold(value: Cell) -> str:
    """The label without regard to case, stray spaces or how its accents are encoded."""
    return unicodedata.normalize("NFC", " ".join(label(value).split()).casefold())


def exact_number(value: Cell) -> Decimal | None:
    """Unlike a float, this tells long identifiers apart."""
    text = fold(value)
    if text in _TRUTH:
        return Decimal(_TRUTH[text])
    return Decimal(text) if _PLAIN_NUMBER.fullmatch(text) else None


def natural_order(column: pd.Series) -> list[Cell]:
    """The values in use: in their declared order for a category, and otherwise sorted."""
    values = list({label(value): value for value in CodedColumn.of(column).used()}.values())
    if isinstance(column.dtype, pd.CategoricalDtype):
        return values
    numeric = all(isinstance(value, Real) for value in values)
    return sorted(values) if numeric else sorted(values, key=str)


def near_duplicates(values: Iterable[Cell]) -> list[Cell]:
    """The values that differ from another only in case, spaces, a final period or letter width."""
    groups = defaultdict(list)
    for value in values:
        groups[unicodedata.normalize("NFKC", fold(value)).removesuffix(".")].append(value)
    return [value for group in groups.values() if len(group) > 1 for value in group]


def _floats(column: pd.Series) -> Array:
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy(dtype=float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def _plain(value: Cell) -> Cell:
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")  # it gives every byte a letter, so no levels merge
    if isinstance(value, np.datetime64 | np.timedelta64):
        return pd.Timestamp(value) if isinstance(value, np.datetime64) else pd.Timedelta(value)
    return None if isinstance(value, StataMissingValue) else value


def _hashable(value: Cell) -> Cell:
    """A list or a record becomes text, the same whether Parquet or the user made it."""
    value = _builtin(value)
    return value if isinstance(value, Hashable) else str(value)


def _builtin(value: Cell) -> Cell:
    value = _plain(bytes(value) if isinstance(value, bytearray) else value)
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, dict):
        return {key: _builtin(item) for key, item in value.items()}
    return list(map(_builtin, value)) if isinstance(value, list) else value
