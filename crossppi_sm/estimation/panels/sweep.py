"""Takes fixed effects out of columns: the residuals of a regression on all their dummies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ..._typing import Array
from ...errors import DataError

_TOLERANCE = 1e-12
_RIDGE = 1e-14  # keeps rounding from making the singular system indefinite
_MOST_STEPS = 100_000


class Sweep:
    """The effect with the most groups goes exactly, by its means; the rest by conjugate gradients.

    With D its dummies, E the others' and M = I - D (D'WD)^-1 D'W, the residual of a column v is
    M (v - E e), where e solves E'WME e = E'WM v. An effect whose groups are unions of another's
    adds nothing, and is left out.
    """

    def __init__(self, groups: Sequence[Array], weight: Array) -> None:
        self.groups: list[Array] = []
        for codes in sorted((pd.factorize(codes)[0] for codes in groups), key=lambda c: -c.max()):
            if not any(is_nested(finer, codes) for finer in self.groups):
                self.groups.append(codes)
        self._weight = weight

    def __call__(self, values: Array) -> Array:
        if not self.groups:
            return values
        if values.ndim > 1:
            return np.apply_along_axis(self, 0, values)
        within = self.demean(values)
        if len(self.groups) == 1:
            return within
        # The system is singular, so it has a solution only if the group means are gone to the
        # last digit of what is left. The first pass leaves the rounding error of large means.
        within = self.demean(within)
        dummies, system, scale = self._others
        weighted = self._weight * within
        size = np.sqrt(weighted @ within)
        if size == 0:
            return within
        target = scale * (dummies.T @ weighted) / size
        effects, failed = cg(system, target, rtol=0, atol=_TOLERANCE, maxiter=_MOST_STEPS)
        if failed:
            raise DataError(
                f"The fixed effects could not be swept out in {_MOST_STEPS:,} steps. That happens "
                "when long chains of single rows connect their groups. Drop an effect."
            )
        return within - self.demean(dummies @ (size * scale * effects))

    def demean(self, values: Array) -> Array:
        """Takes out only the effect with the most groups."""
        codes = self.groups[0]
        return values - (np.bincount(codes, self._weight * values) / self._totals)[codes]

    @cached_property
    def _totals(self) -> Array:
        return np.bincount(self.groups[0], self._weight)

    @cached_property
    def _others(self) -> tuple[sparse.csr_array, LinearOperator, Array]:
        """E, and E'WME with each dummy scaled to unit length, which speeds the solver."""
        first, *others = map(_dummies, self.groups)
        dummies = sparse.hstack(others, "csr")
        weighted = (dummies.T * self._weight).tocsr()
        gram, cross = weighted @ dummies, weighted @ first
        scale = 1 / np.sqrt(gram.diagonal())

        def apply(effects: Array) -> Array:
            scaled = scale * effects
            swept = gram @ scaled - cross @ (scaled @ cross / self._totals)
            return scale * swept + _RIDGE * effects

        return dummies, LinearOperator(gram.shape, apply, dtype=float), scale

    @cached_property
    def share_of_others(self) -> float:
        """The other effects' share of the degrees of freedom that the first one leaves."""
        if len(self.groups) < 2:
            return 0.0
        first, *others = self.groups
        taken = sum(codes.max() + 1 - _count_connected_sets(first, codes) for codes in others)
        return float(min(taken / max(len(first) - first.max() - 1, 1), 1))

    @cached_property
    def is_singleton(self) -> Array:
        """Rows that an effect fits exactly: alone in a group, once other such rows are gone."""
        alone = np.zeros(len(self._weight), bool)
        while self.groups:
            sizes = np.min([np.bincount(codes, ~alone)[codes] for codes in self.groups], axis=0)
            if (alone == (sizes <= 1) | alone).all():
                break
            alone |= sizes <= 1
        return alone

    def leverage(self, cluster: Array | None = None, pooled: bool = False) -> Array:
        """About the share of each row's variance that the effects take; if `pooled`, its mean.

        An effect whose groups lie within clusters takes none of a cluster's.
        """
        used = ~self.is_singleton
        counted = [j for j, codes in enumerate(self.groups) if not is_nested(codes, cluster)]
        leverage = np.zeros(len(used))
        if counted and used.any():
            if pooled:
                n_groups = sum(np.count_nonzero(np.bincount(self.groups[j][used])) for j in counted)
                leverage[used] = np.clip((n_groups - len(self.groups) + 1) / used.sum(), 0, 0.99)
            else:
                leverage[used] = 1 - np.prod(1 - self._leverages[counted], axis=0)
        return leverage

    @cached_property
    def _leverages(self) -> Array:
        """Each effect's, in the rows that are not singletons.

        That is 1 / size in a balanced panel. In a sparse one, as of workers and firms, the other
        effects take more than that of what the first leaves, and are scaled up to match.
        """
        groups = [codes[~self.is_singleton] for codes in self.groups]
        leverages = np.array([1 / np.bincount(codes)[codes] for codes in groups])
        if len(groups) > 1:
            n_free = (1 - self.share_of_others) * (len(self.groups[0]) - self.groups[0].max() - 1)
            taken = 1 - n_free / np.sum(1 - leverages[0])
            scale = max(taken / leverages[1:].mean(axis=1).sum(), 1)
            leverages[1:] = np.minimum(scale * leverages[1:], 0.9)
        return leverages


def _dummies(codes: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def _count_connected_sets(first: Array, second: Array) -> int:
    n_first = first.max() + 1
    size = n_first + second.max() + 1
    links = sparse.coo_array((np.ones(len(first), bool), (first, n_first + second)), (size, size))
    return int(connected_components(links, directed=False, return_labels=False))


def is_nested(codes: Array, cluster: Array | None) -> bool:
    if cluster is None:
        return False
    owner = np.empty(codes.max() + 1, cluster.dtype)
    owner[codes] = cluster
    return bool((owner[codes] == cluster).all())
