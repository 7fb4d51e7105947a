"""The names of class shares, and the hypotheses that their summing to 1 leaves open."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Array, Cell
from .record import Record, Term

_TITLES = {False: "Shares", True: "Totals"}


def share_names(outcome: str, classes: Sequence[Cell], groups: Sequence[str]) -> list[str]:
    """Class by class. `groups` is empty if there are none."""
    stems = [f"{outcome}[{level}]" for level in classes]
    return [f"{stem}:{group}" for stem in stems for group in groups] or stems


def named_by_class(record: Record) -> Record:
    """The classes become one factor; or, with groups, the groups' term stands once for each."""
    outcome, classes, groups = record.outcome, record.classes, record.groups
    if groups:
        (by,) = record.terms
        terms = [
            replace(by, name=name, columns=[k * len(groups) + j for j in by.columns])
            for k, name in enumerate(share_names(outcome, classes, [by.name]))
        ]
    else:
        levels = [str(level) for level in classes]
        terms = [Term(outcome, list(range(len(levels))), levels, np.eye(len(levels)).tolist())]
    names = share_names(outcome, classes, groups)
    return replace(
        record,
        description=f"{_TITLES[record.is_total]} of {len(classes)} classes",
        names=names,
        terms=terms,
    )


def open_restrictions(record: Record, matrix: Array, values: Array) -> tuple[Array, bool]:
    """The rows that a group's fixed sum and the other rows do not imply, and whether all can hold.

    The commonest classes are the ones left out, so that the rare keep their own score tests.
    """
    inference, everything = record.inference, np.arange(len(matrix))
    if not record.has_shares:
        return everything, True
    sums = np.tile(np.eye(len(record.groups) or 1), len(record.classes))
    variance = np.einsum("ij,ij->i", sums @ inference.cov, sums)
    sums = sums[variance <= 1e-9 * (sums @ np.diag(inference.cov))]
    # An orthonormal basis of what is settled so far, and the values that it is settled at.
    settled = sums / np.sqrt(len(record.classes))
    settled_at, kept, can_hold = settled @ inference.params, [], True
    sizes = np.abs(matrix) @ inference.params
    for row in np.argsort(sizes, kind="stable"):
        along = settled @ matrix[row]
        rest, rest_at = matrix[row] - along @ settled, values[row] - along @ settled_at
        if (length := np.linalg.norm(rest)) > 1e-9 * np.linalg.norm(matrix[row]):
            settled = np.vstack([settled, rest / length])
            settled_at = np.append(settled_at, rest_at / length)
            kept.append(row)
        else:  # shares that were rounded to a few digits need not add up exactly
            can_hold &= bool(abs(rest_at) <= 0.01 * np.abs(along) @ np.abs(settled_at) + 1e-12)
    return np.sort(kept) if kept else everything, can_hold
