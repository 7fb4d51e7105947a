"""Statsmodels' families and links, as losses."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import special
from statsmodels.genmod.families import Family

from .._typing import Array
from .row_losses import RowDerivatives, RowLoss

FamilyLike: TypeAlias = Family | None


@dataclass(frozen=True)
class GLMLoss(RowLoss):
    """Half the deviance of a statsmodels family, whose mean lies in [lowest, highest]."""

    family: Family
    lowest: float
    highest: float

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        family, eta, y = self.family, eta[:, 0], y[:, 0]
        # The common canonical pairs have short forms that are faster and exact in the tails.
        match type(family).__name__, type(family.link).__name__.lower():
            case "Gaussian", "identity":
                return RowDerivatives.single((eta - y) ** 2 / 2, eta - y, np.ones_like(eta))
            case "Binomial", "logit":
                mean = special.expit(eta)
                return RowDerivatives.single(
                    np.logaddexp(0, eta) - y * eta, mean - y, mean * (1 - mean)
                )
            case "Poisson", "log":
                mean = np.exp(eta)
                return RowDerivatives.single(mean - y * eta, mean - y, mean)
        mean = self._mean(eta)
        slope, variance = family.link.inverse_deriv(eta), family.variance(mean)
        bend = family.link.inverse_deriv2(eta) - slope**2 * family.variance.deriv(mean) / variance
        return RowDerivatives.single(
            family.resid_dev(y, mean) ** 2 / 2,
            slope * (mean - y) / variance,
            (slope**2 + (mean - y) * bend) / variance,
        )

    def information(self, eta: Array, y: Array) -> Array:
        slope = self.family.link.inverse_deriv(eta[:, 0])
        return np.nan_to_num(slope**2 / self.family.variance(self._mean(eta[:, 0])))[:, None, None]

    def guesses(self, y: Array) -> list[Array]:
        return [self.family.link(mean) for mean in (np.full_like(y, y.mean()), (y + y.mean()) / 2)]

    def spread(self, y: Array) -> float:
        return float(np.nanstd(self.guesses(y)[1])) * 2 or 1.0

    def _mean(self, eta: Array) -> Array:
        mean = self.family.link.inverse(eta)
        mean = np.where((mean >= self.lowest) & (mean <= self.highest), mean, np.nan)
        return np.clip(mean, 1e-15, 1 - 1e-15) if self.highest == 1 else mean
