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
_END_OF_CLAUSE = re.compile(r"[,;:!?\n()\[\]{}]|\.(?!\d)|\s[-\u2013\u2014]+\s|\bbecause\b")
_NAMED_WORD = re.compile(r"\b(\w+)\W{0,3}:\W{0,5}(\w+)")
_NUMBER = re.compile(
    r"""
    (?<![a-z_\d.]) (?P<sign>[-\u2212\u2013]?) [$€£¥₹]? (?=[.,]?\d)
    (?P<whole>[1-9]\d{0,2} (?: (?:[,'\ ]\d{3})+(?!\d) | (?:\.\d{3})+(?=,\d) ) | \d*)  # in thousands
    (?:[.,](?P<decimals>\d+))? (?P<exponent>e[+-]?\d+)?
    (?P<percent>\s?(?:%|percent))? (?:\s?(?:/|out\ of)\s?\d+)?
    """,
    re.VERBOSE,
)


def words(value: Cell) -> str:
    """The value without regard to case, punctuation or markup."""
    return " ".join(_WORD.findall(cells.fold(value)))


def fields_in(answer: Cell) -> dict[str, str]:
    """Of a list, or of a record among any words, as JSON or Python writes them."""
    text = str(answer).strip()
    if not text.startswith("["):
        text = text[text.find("{") : text.rfind("}") + 1]
    for parse in (json.loads, ast.literal_eval) if text else ():
        with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            if isinstance(parsed := parse(text), dict | list):
                return dict(_leaves(parsed, "field"))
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
        matches = {key: _NUMBER.search(text) for key, text in fields.items()}
        return {key: _value(match, percent) for key, match in matches.items() if match}
    text, end = cells.fold(answer), 0
    numbers: dict[str, float] = {}
    for place, match in enumerate(_NUMBER.finditer(text), 1):
        word_before = "".join(_WORD.findall(text, end, match.start())[-1:])
        names = f"number {place}", f"after {word_before!r}", "last number"
        numbers |= dict.fromkeys(names, _value(match, percent))
        end = match.end()
    return numbers


def _value(match: re.Match[str], percent: float) -> float:
    whole = "".join(filter(str.isdigit, match["whole"]))
    size = float(f"0{whole}.{match['decimals'] or 0}{match['exponent'] or ''}")
    return size * (-1 if match["sign"] else 1) * (percent if match["percent"] else 1)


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
