"""Sums of products of swept columns, V'MV, kept row by row so that they also give scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from ..._typing import Array
from ...tables.blocks import block_rows

Columns: TypeAlias = Array | sparse.csr_array


def row_blocks(columns: Columns, start: int = 0) -> list[slice]:
    """Slices of a panel's rows that are small enough to copy."""
    n_rows, size = columns.shape[0], block_rows(columns.shape[1])
    return [slice(first, first + size) for first in range(start, n_rows, size)]


class _Term(NamedTuple):
    left: Columns
    right: Columns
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
        left: Columns,
        right: Columns,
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
        parts = []
        for term in self.terms:
            weight = self.share * term.in_total
            for rows in row_blocks(term.left):
                weighted = (term.left[rows] @ left).T * weight[rows]
                parts.append(weighted @ (term.right[rows] @ right))
        return np.sum(parts, axis=0)

    def deviations(self, left: Array, residual: Array) -> Array:
        """Each row's score, (rows, columns of `left`), less their mean."""
        scores = np.zeros((len(self.share), left.shape[1]))
        for term in self.terms:
            own = term.left @ left
            own *= (term.in_variance * (term.right @ residual))[:, None]
            scores += own if term.adjust is None else term.adjust(own)
        scores -= self.share @ scores
        return scores

    def deviations_of(self, left: Array, residual: Array) -> Callable[[slice], Array]:
        """The same for any block of rows. It serves a single term that is not adjusted."""
        (term,) = self.terms
        factor = term.in_variance * (term.right @ residual)
        mean = (self.share * factor) @ term.left @ left
        return partial(_deviations, term.left, left, factor, mean)


def _deviations(columns: Columns, left: Array, factor: Array, mean: Array, rows: slice) -> Array:
    return (columns[rows] @ left) * factor[rows, None] - mean
