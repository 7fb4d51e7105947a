"""A linear model on one set of rows, with its effects swept out and its instruments applied."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Array
from .scores import sum_by
from .solver import positive_inverse
from .sweep import Sweep

_NO_VARIATION = 1e-7  # what is left of a column, as a share of its spread


class Regressors(NamedTuple):
    """Some rows before the sweep. `first_stage` is None without instruments."""

    x: Array
    groups: list[Array]
    first_stage: Array | None
    share: Array
    cluster: Array | None

    def first(self, n: int, share: Array) -> Regressors:
        z, cluster = (
            part if part is None else part[:n] for part in (self.first_stage, self.cluster)
        )
        return Regressors(self.x[:n], [codes[:n] for codes in self.groups], z, share, cluster)


@dataclass(frozen=True)
class Within:
    """The equation  sum share z (x theta - y) = 0,  in which x, z and y have all been swept.

    `z` is x, or with instruments its fitted value from the first stage.
    """

    rows: Regressors
    sweep: Sweep
    x: Array
    z: Array
    first_stage: Array | None

    @classmethod
    def of(cls, rows: Regressors) -> Within:
        sweep = Sweep(rows.groups, rows.share)
        x = _swept(sweep, rows.x)
        if rows.first_stage is None:
            return cls(rows, sweep, x, x, None)
        z = _swept(sweep, rows.first_stage)
        return cls(rows, sweep, x, z @ least_squares(z, x, rows.share), z)

    @cached_property
    def unidentified(self) -> Array:
        """Columns of which nothing is left, after the effects, the first stage and the others."""
        root = np.sqrt(self.rows.share)[:, None]
        size = np.linalg.norm(self.x * root, axis=0)
        triangle = np.linalg.qr(self.z * root / np.where(size > 0, size, 1), mode="r")
        return np.abs(np.diag(triangle)) < _NO_VARIATION

    @cached_property
    def basis(self) -> Array:
        """Whitens z, so that the equation's Hessian is the identity."""
        return np.linalg.inv(np.linalg.qr(self.z * np.sqrt(self.rows.share)[:, None], mode="r"))

    @property
    def n_free(self) -> float:
        """About the residual degrees of freedom."""
        used = ~self.sweep.is_singleton
        return float((1 - self.sweep.leverage(pooled=True))[used].sum() - self.x.shape[1])

    def strength(self, is_endogenous: Array) -> Array:
        """Each endogenous column's robust first-stage F, given the other endogenous columns.

        That is the conditional F of Sanderson and Windmeijer (2016), and with one such column the
        usual robust F for the excluded instruments.
        """
        assert self.first_stage is not None
        share, root = self.rows.share, np.sqrt(self.rows.share)[:, None]
        exogenous, statistics = self.x[:, ~is_endogenous], []
        excluded = (
            self.first_stage - exogenous @ least_squares(exogenous, self.first_stage, share)
        ) * root
        size = np.linalg.norm(self.first_stage * root, axis=0)
        axes, lengths, _ = np.linalg.svd(
            excluded / np.where(size > 0, size, 1), full_matrices=False
        )
        axes = axes[:, lengths > _NO_VARIATION]
        inflation = 1 / np.sqrt(1 - self.sweep.leverage(self.rows.cluster))
        for j in np.flatnonzero(is_endogenous):
            others = np.arange(len(is_endogenous)) != j
            slopes = least_squares(self.z[:, others], self.x[:, [j]], share)
            left = ((self.x[:, [j]] - self.x[:, others] @ slopes) * root)[:, 0]
            explained = left @ axes
            scores = axes * (inflation * (left - axes @ explained))[:, None]
            if self.rows.cluster is not None:
                unit = pd.factorize(self.rows.cluster)[0]
                scores = sum_by(unit, scores, unit.max() + 1)
            wald = explained @ positive_inverse(scores.T @ scores) @ explained
            statistics.append(wald / (len(explained) - is_endogenous.sum() + 1))
        return np.array(statistics)


def least_squares(x: Array, y: Array, share: Array) -> Array:
    root = np.sqrt(share)[:, None]
    size = np.linalg.norm(x * root, axis=0)
    size[size == 0] = 1
    return np.linalg.lstsq(x * root / size, y * root, rcond=1e-10)[0] / size[:, None]


def _swept(sweep: Sweep, columns: Array) -> Array:
    """Exactly zero where only rounding error is left."""
    if not sweep.groups:
        return columns
    swept = sweep(columns)
    floor = _NO_VARIATION * columns.std(axis=0) + 1e-13 * np.abs(columns).max(axis=0)
    return swept * (swept.std(axis=0) > floor)
