"""Statsmodels' families and links, as losses."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special
from statsmodels.genmod import families
from statsmodels.genmod.families import Family, links, varfuncs

from ..._typing import Array
from ...errors import ArgumentTypeError, OptionError, quoted
from .row_losses import RowDerivatives, RowLoss

FamilyLike: TypeAlias = Family | type[Family] | str | None

# R's names. Our errors never rest on the family's variance, so a quasi-family is the same fit.
_FAMILIES = {
    "gaussian": families.Gaussian,
    "binomial": families.Binomial,
    "quasibinomial": families.Binomial,
    "poisson": families.Poisson,
    "quasipoisson": families.Poisson,
    "gamma": families.Gamma,
    "inverse.gaussian": families.InverseGaussian,
}
_LINKS = {
    "identity": links.Identity,
    "log": links.Log,
    "logit": links.Logit,
    "probit": links.Probit,
    "cloglog": links.CLogLog,
    "cauchit": links.Cauchy,
    "inverse": links.InversePower,
    "1/mu^2": links.InverseSquared,
    "sqrt": links.Sqrt,
}
_R_FAMILY = re.compile(r"""([a-z._]+)(?:\((?:link=)?['"]?([\w/^]*)['"]?\))?""")
_NODES, _NODE_WEIGHTS = special.roots_sh_legendre(32)


def as_family(family: FamilyLike) -> Family:
    """The family that an instance, a class or R's name for it stands for; Gaussian for None."""
    if family is None:
        return families.Gaussian()
    if isinstance(family, str):
        return _named_family(family)
    if isinstance(family, type) and issubclass(family, Family):
        try:
            return family()
        except TypeError as error:
            raise ArgumentTypeError(
                f"family={family.__name__} needs arguments, so pass an instance: {error}"
            ) from error
    if not isinstance(family, Family):
        raise ArgumentTypeError(
            "family must be a statsmodels family, such as Binomial() or Binomial(links.Probit()), "
            f"or a name such as 'binomial', not {quoted([family])}."
        )
    return family


def _named_family(text: str) -> Family:
    match = _R_FAMILY.fullmatch("".join(text.lower().split()))
    name, link = match.groups() if match else ("", "")
    name = re.sub("^inverse_?gaussian$", "inverse.gaussian", name)
    if name not in _FAMILIES or (link and link not in _LINKS):
        raise OptionError(
            f"family={text!r} is not one of {quoted(_FAMILIES)}. A link is written as in "
            "'binomial(link=probit)'. For any other, pass a statsmodels family, such as "
            "NegativeBinomial(alpha=0.5) or Tweedie(var_power=1.5)."
        )
    try:
        return _FAMILIES[name](_LINKS[link]() if link else None)
    except ValueError as error:
        raise OptionError(f"The {name} family does not take the {link} link.") from error


@dataclass(frozen=True)
class GLMLoss(RowLoss):
    """Half the deviance of a statsmodels family, whose mean lies in [lowest, highest].

    A family with a part of the user's own gets the quasi-likelihood that statsmodels' IRLS solves.
    """

    family: Family
    lowest: float
    highest: float

    def derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        family, eta, y = self.family, eta[:, 0], y[:, 0]
        if not self.is_standard:
            return self._quasi_derivatives(eta, y)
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
        if not self.is_standard:
            return np.nan_to_num(self.family.weights(self._mean(eta[:, 0])))[:, None, None]
        slope = self.family.link.inverse_deriv(eta[:, 0])
        return np.nan_to_num(slope**2 / self.family.variance(self._mean(eta[:, 0])))[:, None, None]

    def guesses(self, y: Array) -> list[Array]:
        return [self.family.link(mean) for mean in (np.full_like(y, y.mean()), (y + y.mean()) / 2)]

    def spread(self, y: Array) -> float:
        return float(np.nanstd(self.guesses(y)[1])) * 2 or 1.0

    @cached_property
    def is_standard(self) -> bool:
        """Whether every part is statsmodels' own, and the variance is that of the deviance."""
        family = self.family
        homes = [(family, families.family), (family.link, links), (family.variance, varfuncs)]
        if any(type(part).__module__ != module.__name__ for part, module in homes):
            return False
        y, mean, step = np.full(2, 0.5), np.array([0.2, 0.7]), 1e-5
        rise = family.resid_dev(y, mean + step) ** 2 - family.resid_dev(y, mean - step) ** 2
        return bool(np.allclose(rise / (4 * step), (mean - y) / family.variance(mean), rtol=1e-6))

    def _quasi_derivatives(self, eta: Array, y: Array) -> RowDerivatives:
        """The score is w(mu) g'(mu) (mu - y), for the IRLS weight w and the link g.

        A subclass may inherit a deviance or second derivatives that no longer fit it, so the
        loss is the score's integral, and the curvature its central difference.
        """
        family = self.family

        def score(at: Array) -> Array:
            mean = self._mean(at)
            return family.weights(mean) * family.link.deriv(mean) * (mean - y)

        start = family.link((y + 0.5) / 2 if self.highest == 1 else np.where(y == 0, 0.5, y))
        value = (eta - start) * sum(
            weight * score(start + node * (eta - start))
            for node, weight in zip(_NODES, _NODE_WEIGHTS, strict=True)
        )
        step = 1e-6 * (np.abs(eta) + 1e-3 * (np.abs(eta).mean() or 1.0))
        curvature = (score(eta + step) - score(eta - step)) / (2 * step)
        return RowDerivatives.single(value, score(eta), curvature)

    def _mean(self, eta: Array) -> Array:
        mean = self.family.link.inverse(eta)
        mean = np.where((mean >= self.lowest) & (mean <= self.highest), mean, np.nan)
        return np.clip(mean, 1e-15, 1 - 1e-15) if self.highest == 1 else mean
