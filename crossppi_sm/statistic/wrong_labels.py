"""The allowance for unseen errors, for a statistic. It is our own, not the literature's.

No score says what one error would do, so a few rows are given wrong labels to see.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle

import numpy as np

from .._typing import Array
from ..estimation.equation.mistakes import is_discrete
from ..estimation.equation.sample import Sample
from ..estimation.variance.unseen_errors import unseen_errors
from .debiasing import ratio
from .function import Evaluator, WeightedRows
from .variance_parts import VarianceDesign

_MOST_VALUES = 50
_SMALL_ERRORS_IN_ONE = 9.0  # in variance: an error of a third of the full size counts in full


@dataclass(frozen=True)
class WrongLabels:
    """In the labeled column `name`, the rows `places` get the values of the rows `sources`."""

    name: str
    places: Array
    sources: Array

    def of(self, rows: WeightedRows) -> WeightedRows:
        rows, order = rows.copy(), np.arange(len(rows.frame))
        order[self.places] = self.sources
        rows.frame[self.name] = rows.frame[self.name].take(order).set_axis(rows.frame.index)
        return rows


@dataclass(frozen=True)
class Mistakes:
    """How far each of some mistakes moves the statistic: in one row, and throughout a unit.

    There are none for forecasts of amounts, whose errors are many and small.
    """

    in_a_row: Array
    in_a_unit: Array

    @classmethod
    def tried(
        cls,
        evaluator: Evaluator,
        labeled: WeightedRows,
        samples: Mapping[str, Sample],
        design: VarianceDesign,
        n_tries: int,
        rng: np.random.Generator,
    ) -> Mistakes:
        codes, unit_of_row = _codes_open_to_mistakes(samples), design.units.of_labeled_row
        if not codes:
            return cls(*np.zeros((2, 0, len(evaluator.layout.names))))

        def effects(group_of_row: Array) -> Array:
            rows, mistakes = rng.integers(len(group_of_row), size=n_tries), []
            for row, name in zip(rows, cycle(codes), strict=False):
                places = np.flatnonzero(group_of_row == group_of_row[row])
                mistakes.append(WrongLabels(name, places, _others(codes[name], places, rng)))
            values = evaluator.run(labeled, mistakes, "Trying wrong labels").values
            moves = np.nan_to_num(values - evaluator.layout.values, posinf=0, neginf=0)
            return moves * np.sqrt(design.exposure[unit_of_row[rows]])[:, None]

        in_a_row = effects(np.arange(len(unit_of_row)))
        are_rows = design.units.n_labeled == len(unit_of_row)
        return cls(in_a_row, in_a_row if are_rows else effects(unit_of_row))

    def unseen_cov(self, shown: Array) -> Array:
        """That of up to three wrong units, fading as more units have `shown` an error."""
        counts = _SMALL_ERRORS_IN_ONE * ratio(shown, _size(self.in_a_row)) ** 2
        n_unseen = unseen_errors(np.minimum(counts, 1).sum(axis=0))
        directions = ratio(self.in_a_unit, np.linalg.norm(self.in_a_unit, axis=0))
        terms = directions * _size(self.in_a_unit) * np.sqrt(n_unseen)
        return terms.T @ terms


def _size(moves: Array) -> Array:
    """The mean move, weighted by itself, so that mistakes in rows that do not matter drop out."""
    return ratio((moves**2).sum(axis=0), np.abs(moves).sum(axis=0))


def _codes_open_to_mistakes(samples: Mapping[str, Sample]) -> dict[str, Array]:
    """For each labeled column of classes, or of amounts that are read off: each row's value."""
    codes = {}
    for name, sample in samples.items():
        code = np.unique(sample.labeled.outcome, axis=0, return_inverse=True)[1].ravel()
        if sample.is_read or (is_discrete(code) and code.max() < _MOST_VALUES):
            codes[name] = code
    return codes


def _others(code: Array, places: Array, rng: np.random.Generator) -> Array:
    """For each of these rows, a row with another label."""
    sources = np.empty_like(places)
    for value in np.unique(code[places]):
        has_it = code[places] == value
        sources[has_it] = rng.choice(np.flatnonzero(code != value), has_it.sum())
    return sources
