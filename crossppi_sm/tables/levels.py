"""Finds the labeled rows' levels in another table, which may hold them in another dtype."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Hashable, Sequence
from decimal import Decimal

from .._typing import Cell
from .cells import exact_number, fold, label

_TIME_OF_DAY = re.compile(r"(\d\d:\d\d):(\d\d(?:\.\d+)?)")
_ITEM = re.compile(r"""[^\s,:'"\[\]{}()]+""")


def find_levels(values: Sequence[Cell], levels: Sequence[Cell], folded: bool = False) -> list[int]:
    """Each value's place among the levels, or -1. If these are `folded`, so are the values.

    A number finds its level even if that is text like "01" or "2.50". Two numbers that are both
    text must be spelled alike, unless `folded`: "1.1" and "1.10" may be different codes.
    """
    keys = levels if folded else [label(level) for level in levels]
    texts = list(map(fold if folded else label, values))
    places = {key: place for place, key in enumerate(keys)}
    found = [places.get(text, -1) for text in texts]
    by_meaning = defaultdict(list)
    for place, key in enumerate(keys if -1 in found else ()):
        if (meaning := _meaning(key)) != key:
            by_meaning[meaning].append(place)
    for j, value in enumerate(values if by_meaning else ()):
        if found[j] < 0 and len(same := by_meaning[meaning := _meaning(texts[j])]) == 1:
            are_texts = isinstance(value, str) and isinstance(levels[same[0]], str)
            if folded or not (are_texts and isinstance(meaning, Decimal)):
                found[j] = same[0]
    return found


def _meaning(text: str) -> Hashable:
    """What stays the same when Dask or a folder's name turns a value into text."""
    if clock := _TIME_OF_DAY.fullmatch(text):
        return clock[1], Decimal(clock[2])
    if text[:1] + text[-1:] in ("[]", "{}"):
        return tuple(_meaning(item) for item in _ITEM.findall(text))
    number = exact_number(text)
    return text if number is None else number
