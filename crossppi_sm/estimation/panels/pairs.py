"""Weights for the pairs of labeled rows that share a group.

Variation within a group is a sum over its pairs of rows, so labeled pairs can stand for all the
pairs if each is weighted by the probability that both of its rows get a label.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from ..._typing import Array
from ..equation.scores import sum_by

# A labeled row that can expect this many labeled mates is all but sure to have one.
_MANY_MATES = 5


@dataclass(frozen=True)
class Pairs:
    """Labeled rows i and j of a group stand for the share `root[i] * root[j] / whole`.

    The arrays are over the labeled rows, and `whole` is their group's share among all the rows.
    A group that `is_large` weighs what its labels do, and not what its pairs do.
    """

    group: Array
    root: Array
    whole: Array
    is_large: Array

    @classmethod
    def of(cls, group: Array, share: Array, labeled_share: Array) -> Pairs:
        """`group` and `share` are over all the rows, of which the labeled ones come first.

        A labeled row's mate has a label with probability pi + rho (1 - pi). The correlation rho is
        1 if groups are labeled whole, 0 if rows are labeled independently, and -1 / (size - 1) if
        each group gets a fixed number of labels. It is set so that the labeled pairs add up to as
        many as the labeled rows stand for, and so an error that a group shares cancels on average.
        """
        own, whole = group[: len(labeled_share)], np.bincount(group, share)
        n_mates = np.maximum(np.bincount(group)[own] - 1, 1)
        probability = np.minimum(share[: len(own)] / labeled_share, 1)
        wanted = np.bincount(own, labeled_share * (1 - share[: len(own)] / whole[own]), len(whole))

        def of_pairs(root: Array) -> Array:
            total, squares = (np.bincount(own, part, len(whole)) for part in (root, root**2))
            return np.maximum(total**2 - squares, 0) / whole

        def of_mate(clumping: float) -> Array:
            rho = clumping if clumping > 0 else clumping / n_mates
            return np.maximum(probability + rho * (1 - probability), probability / 2)

        def root_at(clumping: float) -> Array:
            return labeled_share * np.sqrt(probability / of_mate(clumping))

        def surplus(clumping: float) -> float:
            return float(of_pairs(root_at(clumping)).sum() - wanted.sum())

        clumping = _clumping_without(surplus)
        root = root_at(clumping)

        # A large group's count of pairs is noise that can go: they weigh what its labels do.
        expected = np.bincount(own, n_mates * of_mate(clumping))[own] / np.bincount(own)[own]
        is_large = (expected >= _MANY_MATES) & (np.bincount(own)[own] > 1)
        root[is_large] *= np.sqrt(wanted[own[is_large]] / of_pairs(root)[own[is_large]])
        return cls(own, root, whole[own], is_large)

    @property
    def row_weights(self) -> Array:
        """Those under which the labeled rows' own sweep gives this sum over their pairs."""
        return self.root * np.bincount(self.group, self.root)[self.group] / self.whole

    def with_chance_of_pairs(self, scores: Array) -> Array:
        """Rows' scores whose squares also hold the variance of each group's number of pairs.

        That number grows as the square of its m labels, so the group's mean score counts
        1 + 3 (m - 2) / m times. The deviations give back the noise that this mean has from them.
        """
        m = np.bincount(self.group)[self.group, None]
        more = 3 * np.maximum(m - 2, 0) / m * ~self.is_large[:, None]
        mean = self.sum_over_group(scores) / m
        return np.sqrt(1 + more) * mean + np.sqrt(1 - more / np.maximum(m - 1, 1)) * (scores - mean)

    def sum_over_group(self, values: Array) -> Array:
        return sum_by(self.group, values, self.group.max() + 1)[self.group]

    def sum_over_mates(self, values: Array) -> Array:
        """For each row, its labeled mates' `values`, each times the pair's share."""
        weighted = self.root[:, None] * values
        of_mates = self.sum_over_group(weighted) - weighted
        return of_mates * (self.root / self.whole)[:, None]


def _clumping_without(surplus: Callable[[float], float]) -> float:
    """The root of `surplus`, which falls from -1 to 1; or else the nearer end."""
    if surplus(-1) > 0 > surplus(1):
        return float(optimize.brentq(surplus, -1, 1))
    return 1.0 if surplus(1) >= 0 else -1.0
