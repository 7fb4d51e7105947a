"""Sums of products of swept columns, V'MV, kept row by row so that they also give scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._typing import Array


class _Term(NamedTuple):
    left: Array
    right: Array
    in_total: Array | float
    in_variance: Array | float
    adjust: Callable[[Array], Array] | None


@dataclass(frozen=True)
class Products:
    """sum_rows share * left right', added up over some terms.

    A row's label also moves the terms of the rows that it is swept with. So a term has one
    multiplier `in_total`, and another `in_variance`, and it may `adjust` its scores linearly. The
    arguments `left` and `right` of the methods pick combinations of the columns.
    """

    share: Array
    terms: tuple[_Term, ...]

    @classmethod
    def of(
        cls,
        share: Array,
        left: Array,
        right: Array,
        in_total: Array | float = 1.0,
        in_variance: Array | float = 1.0,
        adjust: Callable[[Array], Array] | None = None,
    ) -> Products:
        return cls(share, (_Term(left, right, in_total, in_variance, adjust),))

    def __add__(self, other: Products) -> Products:
        return Products(self.share, self.terms + other.terms)

    def __sub__(self, other: Products) -> Products:
        return self + -1 * other

    def __rmul__(self, factor: float) -> Products:
        terms = (
            term._replace(in_total=factor * term.in_total, in_variance=factor * term.in_variance)
            for term in self.terms
        )
        return Products(self.share, tuple(terms))

    def total(self, left: Array, right: Array) -> Array:
        parts = [
            ((term.left @ left).T * (self.share * term.in_total)) @ (term.right @ right)
            for term in self.terms
        ]
        return np.sum(parts, axis=0)

    def deviations(self, left: Array, residual: Array) -> Array:
        """Each row's score, (rows, columns of `left`), less their mean."""
        scores = np.zeros((len(self.share), left.shape[1]))
        for term in self.terms:
            own = (term.left @ left) * (term.in_variance * (term.right @ residual))[:, None]
            scores += own if term.adjust is None else term.adjust(own)
        scores -= self.share @ scores
        return scores
