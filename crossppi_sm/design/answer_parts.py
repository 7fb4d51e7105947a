"""Splits a model's answer into numbers and phrases, in time that is linear in its length.

Each part has a name that other answers can share: its key in a record, or its place in a text.
"""

from __future__ import annotations

import ast
import json
import re
from collections.abc import Iterator
from contextlib import suppress

from .._typing import Cell
from ..tables import cells

_WORD = re.compile(r"[^\W_]+(?:\.\d+)?[+#]*")
_END_OF_CLAUSE = re.compile(r"[,;:!?\n()\[\]{}]|\.(?!\d)|\s[-\u2013\u2014]+\s")
_NAMED_WORD = re.compile(r"\b(\w+)\W{0,3}:\W{0,5}(\w+)")
_NUMBER = re.compile(
    r"(?<![\w.])(?P<sign>[-\u2212]?)[$€£¥₹]?"
    r"(?:(?P<grouped>[1-9]\d{0,2}(?:,\d{3})+(?!\d)(?:\.\d+)?)|(?P<plain>\d*[.,]?\d+(?:e[+-]?\d+)?))"
    r"(?P<percent>\s?(?:%|percent))?(?:\s?(?:/|out of)\s?\d+)?"
)


def words(value: Cell) -> str:
    """The value without regard to case, punctuation or markup."""
    return " ".join(_WORD.findall(cells.fold(value)))


def fields_in(answer: Cell) -> dict[str, str]:
    """Of a record or a list, also as JSON or Python writes it. Any other answer has none."""
    text = str(answer).strip().strip("`").removeprefix("json").strip()
    for parse in (json.loads, ast.literal_eval) if text.startswith(("{", "[")) else ():
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            return dict(_leaves(parse(text), "field"))
    return {}


def _leaves(value: Cell, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list | tuple):
        for inner, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _leaves(item, f"{key} {inner}")
    else:
        yield key, cells.fold(value)


def numbers_in(answer: Cell, percent: float) -> dict[str, float]:
    """Such as "$1,200", "4/5" or "73%", whose sign is worth `percent`."""
    if fields := fields_in(answer):
        matches = {key: _NUMBER.fullmatch(text) for key, text in fields.items()}
        return {key: _value(match, percent) for key, match in matches.items() if match}
    text, numbers, end = cells.fold(answer), {}, 0
    for place, match in enumerate(_NUMBER.finditer(text), 1):
        numbers[f"number {place}"] = numbers["last number"] = _value(match, percent)
        if before := _WORD.findall(text, end, match.start()):
            numbers[f"after {before[-1]}"] = numbers["last number"]
        end = match.end()
    return numbers


def _value(match: re.Match[str], percent: float) -> float:
    digits = (match["grouped"] or "").replace(",", "") or match["plain"].replace(",", ".")
    return float(digits) * (-1 if match["sign"] else 1) * (percent if match["percent"] else 1)


def clauses_in(answer: Cell) -> list[str]:
    pieces = fields_in(answer).values() or _END_OF_CLAUSE.split(str(answer))
    return [clause for piece in pieces if (clause := " ".join(_WORD.findall(piece.casefold())))]


def phrases_in(answer: Cell) -> dict[str, str]:
    """Where a verdict may stand: in a field, after a colon, or at either end."""
    if fields := fields_in(answer):
        return fields
    text, clauses = cells.fold(answer), clauses_in(answer) or [""]
    return {
        "whole": text,
        "first clause": clauses[0],
        "first word": clauses[0].partition(" ")[0],
        "last clause": clauses[-1],
        "last word": clauses[-1].rpartition(" ")[2],
        **{f"after {name}": word for name, word in _NAMED_WORD.findall(text)},
    }
