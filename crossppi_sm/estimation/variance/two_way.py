"""Two-way clusters: V = V1 + V2 - V12, after Cameron, Gelbach and Miller (2011).

`variances` are one-way: the main way's, and then those of its `crossings`, if it has any.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...options import CovType
from ..equation.objective import Objective
from .crossings import crossings
from .degrees_of_freedom import DesignDf
from .expansion import Expansion, covariance_of_sum
from .jackknife import Leverage
from .matrices import common_axes, excess_over
from .unit_scores import design_scores
from .units import Units

_NEXT_TO_NOTHING = 1e-9  # of V1 + V2 + V12


def crossed_objectives(objective: Objective, units: Units) -> list[tuple[Objective, Units]]:
    """The same equation under each further clustering that `units` has."""
    pairs = zip(crossings(objective.sample), units.crossed, strict=False)
    return [(replace(objective, sample=sample), own) for sample, own in pairs]


def with_crossed_expansions(main: Expansion, objective: Objective, units: Units) -> Expansion:
    crossed = []
    for other, its_units in crossed_objectives(objective, units):
        scores = design_scores(other, its_units, main.theta, imputing=main.c != 0)
        influence = scores.influence(main.c)
        if main.leverage is not None:
            influence = bias_reduced(influence, main.leverage, its_units)
        crossed.append(replace(main, scores=scores, influence=influence))
    return replace(main, crossed=tuple(crossed))


def bias_reduced(influence: Array, leverage: Leverage, units: Units) -> Array:
    """Bell and McCaffrey's CR2, in place of the factor G / (G - 1).

    The second way cannot take the jackknife. A year of an event study all but determines a
    coefficient, and deleting it would multiply a score that is only noise by ten or more.
    """
    labeled, others = np.split(influence, [units.n_labeled])
    labeled = leverage.inflate(labeled, units.of_labeled_row, power=0.5)
    return np.vstack([labeled / np.sqrt(units.inflation[0]), others])


def one_way_variances(breads: list[Array], parts: list[Expansion]) -> list[Array]:
    """The allowances for a small sample are in the first alone, so that they count once."""
    crossed = zip(*(part.crossed for part in parts), strict=True)
    return [covariance_of_sum(breads, list(each)) for each in (parts, *crossed)]


def combined_variance(variances: Sequence[Array], units: Units, cov_type: CovType) -> Array:
    """The sandwich is fixest's, unless that is not positive definite. Otherwise it has a floor."""
    if not units.crossed:
        return variances[0]
    if cov_type == "jackknife":
        return at_least_one_way(*variances)
    # fixest and reghdfe give all three the factor G / (G - 1) of the way with fewer clusters.
    factors = [each.inflation[0] for each in (units, *units.crossed)]
    first, second, cells = (v * max(factors) / f for v, f in zip(variances, factors, strict=True))
    shares = common_axes(first + second, cells)[0]
    if (2 * shares - 1 > _NEXT_TO_NOTHING).all():
        return first + second - cells
    return at_least_one_way(first, second, cells)


def at_least_one_way(first: Array, second: Array, cells: Array) -> Array:
    """V1 + V2 - V12, raised wherever a contrast would have less variance than in V1 or in V2.

    That is the rule of MacKinnon, Nielsen and Webb (2024), the largest of three standard errors,
    for a whole matrix, so that no choice of units or of reference levels can change it.
    """
    floor = first + excess_over(second, first)
    return floor + excess_over(first + second, cells + floor)


def combined_df(
    variances: Sequence[Array], leverage: Leverage, bread: Array, units: Units
) -> DesignDf:
    """Satterthwaite's for V1 + V2, and at most the clusters of the smaller way, less one.

    A cluster's share of its own way's variance follows from the design, as with one way. Each way
    then counts by its share of a contrast's variance. So a few treated states cost degrees of
    freedom, but the years of an event study, whose scores cancel within each year, do not.
    """
    if not units.crossed:
        return DesignDf.of(leverage, bread, units)
    second = units.crossed[0]
    size = len(leverage.restore)
    alike = np.eye(bread.shape[1] // size)  # the equations of class shares have one leverage
    loadings = bread @ np.kron(alike, leverage.restore).T
    roots = [leverage.roots @ _root_in(loadings, variance, size) for variance in variances[:2]]
    both = Leverage.of_roots(np.concatenate(roots))
    unit_of_row = np.append(units.of_labeled_row, units.n_labeled + second.of_labeled_row)
    most = max(min(units.n_labeled, second.n_labeled) - 1, 1)
    loadings = loadings @ np.kron(alike, both.restore).T
    return DesignDf(float(most)).measured(both, loadings, unit_of_row)


def _root_in(loadings: Array, variance: Array, size: int) -> Array:
    """The symmetric root of the W for which `loadings @ W @ loadings.T` is this variance.

    W's diagonal blocks of this size are added up.
    """
    inverse = np.linalg.pinv(loadings)
    blocks = np.nan_to_num(inverse @ variance @ inverse.T).reshape(2 * (len(inverse) // size, size))
    values, vectors = np.linalg.eigh(np.einsum("kakb->ab", blocks))
    return (vectors * np.sqrt(np.maximum(values, 1e-12 * values[-1] + 1e-100))) @ vectors.T
