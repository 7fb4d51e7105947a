"""Takes fixed effects out of columns: the residuals of a regression on all their dummies."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from .._typing import Array
from ..errors import DataError

_TOLERANCE = 1e-12
_MOST_STEPS = 20_000


class Sweep:
    """The effect with the most groups goes exactly, by its means; the rest by conjugate gradients.

    With D its dummies, E the others' and M = I - D (D'WD)^-1 D'W, the residual of a column v is
    M (v - E e), where e solves E'WME e = E'WM v.
    """

    def __init__(self, groups: Sequence[Array], weight: Array) -> None:
        self.groups = sorted((pd.factorize(codes)[0] for codes in groups), key=lambda c: -c.max())
        self._weight = weight

    def __call__(self, values: Array) -> Array:
        if not self.groups:
            return values
        if values.ndim > 1:
            return np.column_stack([self(column) for column in values.T])
        within = self._demean(values)
        if len(self.groups) == 1:
            return within
        dummies, system, scale = self._others
        weighted = self._weight * within
        enough = _TOLERANCE * np.sqrt(weighted @ within)
        target = scale * (dummies.T @ weighted)
        effects, failed = cg(system, target, rtol=0, atol=enough or 1.0, maxiter=_MOST_STEPS)
        if failed:
            raise DataError(
                "The fixed effects could not be swept out: too few rows connect their groups. "
                "Drop an effect, or keep the largest connected set of groups."
            )
        return within - self._demean(dummies @ (scale * effects))

    def _demean(self, values: Array) -> Array:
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
            effects = scale * effects
            return scale * (gram @ effects - cross @ (effects @ cross / self._totals))

        return dummies, LinearOperator(gram.shape, apply, dtype=float), scale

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
        groups = [codes[used] for codes in self.groups if not is_nested(codes, cluster)]
        leverage = np.zeros(len(used))
        if groups and used.any():
            sizes = [np.bincount(codes) for codes in groups]
            if pooled:
                free = sum(map(np.count_nonzero, sizes)) - len(self.groups) + 1
                leverage[used] = np.clip(free / used.sum(), 0, 0.99)
            else:
                left = [1 - 1 / size[codes] for size, codes in zip(sizes, groups, strict=True)]
                leverage[used] = 1 - np.prod(left, axis=0)
        return leverage


def _dummies(codes: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), codes, np.arange(len(codes) + 1)))


def is_nested(codes: Array, cluster: Array | None) -> bool:
    if cluster is None:
        return False
    owner = np.empty(codes.max() + 1, cluster.dtype)
    owner[codes] = cluster
    return bool((owner[codes] == cluster).all())
