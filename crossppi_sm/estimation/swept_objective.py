"""The estimating equation of a linear model with fixed effects or instruments."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import numpy as np

from .._typing import Array
from ..options import CovType
from .objective import Evaluation, Objective, Scorer
from .sample import SampleRows
from .within import Within


@dataclass(frozen=True)
class Equation:
    """sum share z (x theta - y) = 0, with z scaled so that its Hessian is the identity.

    `inflation` gives each residual back the variance that the sweep took from it.
    """

    z: Array
    x: Array
    y: Array
    share: Array
    inflation: Array

    @classmethod
    def of(cls, within: Within, y: Array, basis: Array, cov_type: CovType) -> Equation:
        """`y` is yet to be swept, and `basis` takes theta to the user's coefficients."""
        share, x, z = within.rows.share, within.x @ basis, within.z @ basis
        leverage = within.sweep.leverage(within.rows.cluster, pooled=cov_type != "jackknife")
        z = z @ np.linalg.inv((x.T * share) @ z)
        return cls(z, x, within.sweep(y), share, 1 / np.sqrt(1 - leverage))

    @cached_property
    def root(self) -> Array:
        return (self.share * self.y) @ self.z

    def scores(self, theta: Array) -> Array:
        """Each row's score, inflated about a mean that stays as it is."""
        inflated = self.z * (self.inflation * (self.x @ theta - self.y))[:, None]
        return inflated + (theta - self.root - self.share @ inflated)


@dataclass(frozen=True)
class PlacedRows(SampleRows):
    """Rows that know their `place` among all the rows."""

    place: slice = field(kw_only=True)


@dataclass(frozen=True)
class SweptObjective(Objective):
    """`Objective` for scores that depend on other rows, through a sweep or a first stage.

    psi_y comes from the `observed` equation of the labeled rows, and psi_f over all rows from
    the `imputed` one. `errors` is the labeled rows' psi_y - psi_f, which theta does not enter.
    """

    observed: Equation
    imputed: Equation | None = None
    errors: Array | None = None

    def evaluate(self, theta: Array, c: float) -> Evaluation:
        gradient = theta - self.observed.root
        if c:
            assert self.imputed is not None and self.errors is not None
            debiased = self.imputed.root - self.observed.share @ self.errors
            gradient += c * (self.observed.root - debiased)
        loss = float(gradient @ gradient / 2)
        return Evaluation(loss, gradient, np.eye(len(theta)), loss)

    def observed_scores(self, theta: Array) -> Array:
        return self.observed.scores(theta)

    def correcting_scores(self, theta: Array) -> Array:
        assert self.errors is not None
        return self.observed.scores(theta) - self.errors

    def imputed_scorer(self, theta: Array) -> Scorer:
        assert self.imputed is not None
        scores = self.imputed.scores(theta)
        return lambda rows: scores[cast(PlacedRows, rows).place]
