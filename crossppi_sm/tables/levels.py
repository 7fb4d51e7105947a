"""Finds the labeled rows' levels in another table, which may hold them in another dtype."""

from __future__ import annotations

from collections.abc import Sequence

from .._typing import Cell
from .cells import exact_number, fold, label
from .groups import find_groups


def find_levels(
    values: Sequence[Cell], levels: Sequence[Cell], folded: bool = False, column: str = "a factor"
) -> list[int]:
    """Each value's place among the levels, or -1. If these are `folded`, so are the values.

    A value finds the level that is spelled like it, or else the one that is the same group.
    """
    keys = levels if folded else [label(level) for level in levels]
    places = {key: place for place, key in enumerate(keys)}
    found = [places.get(text, -1) for text in map(fold if folded else label, values)]
    if missed := [j for j, place in enumerate(found) if place < 0 and values[j] is not None]:
        others = [_loosely(values[j]) if folded else values[j] for j in missed]
        for j, place in zip(missed, find_groups(others, levels, column), strict=True):
            found[j] = place
    return found


def _loosely(value: Cell) -> Cell:
    """A learner loses little if two codes merge, so for it "07" is just 7."""
    if not isinstance(value, str):
        return value
    number = exact_number(value)
    return fold(value) if number is None else number
