"""The first stage of two-stage least squares, and its strength. Without instruments, z is x."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._typing import Array
from ...errors import DataError
from ..equation.scores import sum_by
from .products import Products
from .swept_objective import Regression
from .within import Layout, Within

# Staiger and Stock's limit for one instrument. With k spare ones the bias is at worst about
# sqrt(k / F) standard errors, so the limit must grow with them.
_WEAK_F = 10


class Strength(NamedTuple):
    """An endogenous covariate's effective first-stage F, and what it must reach."""

    effective: float
    limit: float


@dataclass(frozen=True)
class FirstStage:
    """The `parts` add up to V'MV, and `axes` are orthonormal under it."""

    layout: Layout
    parts: list[Products]
    axes: Array

    @classmethod
    def of(cls, within: Within, parts: list[Products]) -> FirstStage:
        axes = within.first_stage_axes
        gram = sum(part.total(axes, axes) for part in parts)
        try:
            root = np.linalg.cholesky((gram + np.transpose(gram)) / 2)
        except np.linalg.LinAlgError:
            raise DataError(
                "The labels are too few to show how much the imputed covariates vary within "
                "groups. Label more rows, several in a group, or find better predictions."
            ) from None
        return cls(within.layout, parts, np.linalg.solve(root, axes.T).T)

    def regression(self, basis: Array) -> Regression:
        """In the coefficients that `basis` takes to the user's."""
        x = self.layout.covariates @ basis
        return Regression(self._fitted(x), x, self.layout.outcome)

    def _fitted(self, columns: Array) -> Array:
        """The combinations of the first stage's columns that best fit `columns`."""
        return self.axes @ self._coordinates(columns)

    def strength(self, cluster: Array | None) -> list[Strength]:
        """Each endogenous covariate's, given the others (Sanderson and Windmeijer 2016).

        The effective F (Montiel Olea and Pflueger 2013) is what the instruments explain over what
        chance would, which is what sets the bias. For one instrument it is the robust F.
        """
        is_endogenous, covariates = self.layout.is_endogenous, self.layout.covariates
        excluded = slice(np.sum(~is_endogenous), None)
        coordinates = self._coordinates(covariates)[excluded][:, is_endogenous]
        n_instruments, n_endogenous = coordinates.shape
        n_spare, found = n_instruments - n_endogenous, []
        for j, combination in enumerate(np.eye(n_endogenous)):
            others = np.arange(n_endogenous) != j
            scaled = coordinates[:, others] / (
                size := np.linalg.norm(coordinates[:, others], axis=0)
            )
            combination[others] = -np.linalg.lstsq(scaled, coordinates[:, j], rcond=None)[0] / size
            explained, column = (
                coordinates @ combination,
                covariates[:, is_endogenous] @ combination,
            )
            by_row = self._scores(self.axes[:, excluded], column - self._fitted(column))
            by_unit = by_row if cluster is None else _by_cluster(by_row, cluster)
            # Clusters see no noise in instruments that mark them, as judges' do.
            by_chance = max(np.sum(by_unit**2), np.sum(by_row**2)) * (n_spare + 1) / n_instruments
            found.append(Strength(explained @ explained / by_chance, _WEAK_F * (n_spare + 1)))
        return found

    def _coordinates(self, columns: Array) -> Array:
        return np.sum([part.total(self.axes, columns) for part in self.parts], axis=0)

    def _scores(self, axes: Array, residual: Array) -> Array:
        """The labeled rows come first in every part."""
        scores = np.zeros((len(self.parts[0].share), axes.shape[1]))
        for part in self.parts:
            scores[: len(part.share)] += part.share[:, None] * part.deviations(axes, residual)
        return scores


def _by_cluster(scores: Array, cluster: Array) -> Array:
    unit, keys = pd.factorize(cluster)
    return sum_by(unit, scores, len(keys))
