"""The columns of a linear model on one set of rows, with the effects swept out."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ...options import CovType
from .collinearity import (
    NO_VARIATION,
    is_redundant,
    is_zero,
    orthonormal_axes,
    swept_exactly,
    triangle_of,
)
from .products import Products
from .sweep import Sweep


class Layout(NamedTuple):
    """The columns are the covariates, then any instruments, and last the outcome, if there is one.

    `rounding` is each column's rounding error. A matrix with a row for each column picks out
    combinations of them.
    """

    is_endogenous: Array
    n_instruments: int
    rounding: Array

    @property
    def covariates(self) -> Array:
        return np.eye(len(self.rounding))[:, : len(self.is_endogenous)]

    @property
    def first_stage(self) -> Array:
        """The exogenous covariates, and then the instruments."""
        is_used = np.append(~self.is_endogenous, np.ones(self.n_instruments, bool))
        return np.eye(len(self.rounding))[:, np.flatnonzero(is_used)]

    @property
    def outcome(self) -> Array:
        return np.eye(len(self.rounding))[-1]


class PanelRows(NamedTuple):
    """Some rows of a panel. `cluster` is None if the variance takes rows as independent."""

    values: Array
    groups: list[Array]
    share: Array
    cluster: Array | None = None


@dataclass(frozen=True)
class Within:
    """`z` stands for the swept covariates, or with instruments for their fitted values.

    `rows` holds the swept columns, and `triangle` a few rows with the same sums of products.
    """

    rows: PanelRows
    layout: Layout
    sweep: Sweep
    triangle: Array

    @classmethod
    def of(cls, rows: PanelRows, layout: Layout) -> Within:
        sweep = Sweep(rows.groups, rows.share)
        swept = swept_exactly(sweep, rows.values, layout.rounding)
        return cls(rows._replace(values=swept), layout, sweep, triangle_of(swept, rows.share))

    @property
    def swept(self) -> Array:
        return self.rows.values

    @property
    def x(self) -> Array:
        return self.swept[:, : len(self.layout.is_endogenous)]

    @property
    def z(self) -> Array:
        return self.swept @ self.to_z

    @property
    def is_absorbed(self) -> Array:
        return is_zero(self.triangle @ self.layout.covariates)

    @property
    def is_collinear(self) -> Array:
        return self.is_redundant_beside(np.zeros_like(self.layout.is_endogenous))

    def is_redundant_beside(self, is_given: Array) -> Array:
        """Whether each other covariate follows from the given ones, and the others before it."""
        order = np.argsort(~is_given, kind="stable")
        covariates = self.layout.covariates[:, order]
        found = is_redundant(self.triangle @ covariates, self.layout.rounding @ covariates)
        return found[np.argsort(order)] & ~is_given

    @property
    def is_unidentified(self) -> Array:
        """Covariates of which the effects, the first stage and the others leave nothing."""
        return is_zero(self.basis)

    @cached_property
    def basis(self) -> Array:
        """Whitens z."""
        covariates = self.layout.covariates
        least = NO_VARIATION * np.linalg.norm(self.triangle @ covariates, axis=0)
        rounding = np.maximum(least, self.layout.rounding @ covariates)
        return orthonormal_axes(self.triangle @ self.to_z, rounding)

    @cached_property
    def first_stage_axes(self) -> Array:
        """Orthonormal combinations that span the first stage, the exogenous covariates first."""
        columns = self.layout.first_stage
        axes = orthonormal_axes(self.triangle @ columns, self.layout.rounding @ columns)
        return columns @ axes[:, axes.any(axis=0)]

    @property
    def n_free(self) -> float:
        """About the residual degrees of freedom."""
        used = ~self.sweep.is_singleton
        return float((1 - self.sweep.leverage(pooled=True))[used].sum() - self.x.shape[1])

    def inflation(self, cov_type: CovType) -> Array:
        """What gives each residual back the variance that the sweep took from it."""
        leverage = self.sweep.leverage(self.rows.cluster, pooled=cov_type != "jackknife")
        return 1 / np.sqrt(1 - leverage)

    def products(self, cov_type: CovType) -> Products:
        return Products.of(self.rows.share, self.swept, self.swept, 1.0, self.inflation(cov_type))

    @cached_property
    def to_z(self) -> Array:
        """The combinations of the columns that give z."""
        axes, triangle = self.first_stage_axes, self.triangle
        return axes @ (triangle @ axes).T @ (triangle @ self.layout.covariates)
