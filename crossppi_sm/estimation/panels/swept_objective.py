"""The estimating equation of a linear model with fixed effects or instruments."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, cast

import numpy as np

from ..._typing import Array
from ..equation.objective import Evaluation, Objective, Scorer
from ..equation.sample import SampleRows
from .products import Products


class Regression(NamedTuple):
    """The combinations of the columns that make the score  z (x theta - y)."""

    z: Array
    x: Array
    y: Array

    def residual(self, theta: Array) -> Array:
        return self.x @ theta - self.y


@dataclass(frozen=True)
class Equation:
    """A sum of scores, scaled so that its Hessian is the identity."""

    products: Products
    regression: Regression

    @cached_property
    def scaled_z(self) -> Array:
        z, x, _ = self.regression
        return z @ np.linalg.inv(self.products.total(z, x)).T

    @cached_property
    def root(self) -> Array:
        return self.products.total(self.scaled_z, self.regression.y)

    def scores(self, theta: Array) -> Array:
        deviations = self.products.deviations(self.scaled_z, self.regression.residual(theta))
        return deviations + (theta - self.root)


class Debiased(NamedTuple):
    """The solution at c = 1, and each row's influence on it through its stand-in and its error."""

    root: Array
    stand_ins: Callable[[slice], Array]
    errors: Array


@dataclass(frozen=True)
class PlacedRows(SampleRows):
    """Rows that know their `place` among all the rows."""

    place: slice = field(kw_only=True)


@dataclass(frozen=True)
class PlacedImputedRows(PlacedRows):
    knows_x: ClassVar[bool] = False


@dataclass(frozen=True)
class SweptObjective(Objective):
    """`Objective` for scores that depend on other rows, through a sweep or a first stage.

    psi_y comes from the `observed` equation of the labeled rows, and the rest from `debiased`.
    Both are linear, so the solution moves from one's root to the other's as c goes from 0 to 1.
    """

    observed: Equation
    debiased: Debiased | None = None
    mistaken: Callable[[Array], Iterator[tuple[Array, Array]]] | None = None

    def evaluate(self, theta: Array, c: float) -> Evaluation:
        gradient = theta - self.observed.root
        if c:
            assert self.debiased is not None
            gradient += c * (self.observed.root - self.debiased.root)
        loss = float(gradient @ gradient / 2)
        return Evaluation(loss, gradient, np.eye(len(theta)), loss)

    def observed_scores(self, theta: Array) -> Array:
        return self.observed.scores(theta)

    def correcting_scores(self, theta: Array) -> Array:
        assert self.debiased is not None
        return self.observed.scores(theta) - self.debiased.errors

    def mistaken_scores(self, theta: Array) -> Iterator[tuple[Array, Array]]:
        assert self.mistaken is not None
        return self.mistaken(theta)

    def imputed_scorer(self, theta: Array) -> Scorer:
        assert self.debiased is not None
        root, stand_ins, _ = self.debiased
        return lambda rows: stand_ins(cast(PlacedRows, rows).place) + (theta - root)
