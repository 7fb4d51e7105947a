"""M-estimation from start to finish: a labeled-only pilot, tuning, solving, covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .._typing import Array
from ..errors import DataError
from ..options import CovType, Lambda
from .covariance import Leverage, jackknife
from .inference import Inference
from .objective import Objective
from .sample import Sample
from .scores import Scores, Units, bootstrap_scores, design_scores
from .solver import Solution, Status, minimise, positive_inverse
from .tuning import Tuning, largest_c, tune


@dataclass(frozen=True)
class Estimate:
    """`unsettled` says how far each coefficient was still moving when the solver gave up."""

    inference: Inference
    labeled_only: Inference
    lam: Array
    units: Units
    score: Callable[[Array], tuple[Array, Array]]
    status: Status = "converged"
    unsettled: Array | None = None
    fell_back: bool = False


def fixed_tuning(sample: Sample, lam: float) -> Tuning:
    return Tuning(lam / sample.unlabeled_share if lam else 0.0)


def variance_scores(
    objective: Objective, units: Units, theta: Array, c: float, cov_type: CovType
) -> Scores:
    """The scores whose squares estimate the variance, and whose sum is the actual gradient."""
    scores = design_scores(objective, units, theta, imputing=c != 0)
    if c == 0 or cov_type != "bootstrap" or objective.sample.out_of_bag is None:
        return scores
    return replace(bootstrap_scores(objective, theta), gradient=scores.gradient, drift=scores.drift)


def starting_points(objective: Objective) -> list[Array]:
    labeled = objective.sample.labeled
    rows = labeled.rows
    offset = 0 if rows.offset is None else rows.offset[:, None]
    # The design is orthonormal, so least squares is a product.
    guesses = objective.loss.guesses(labeled.outcome)
    return [((eta - offset).T @ rows.x).ravel() / len(rows) for eta in guesses]


def solve(objective: Objective, c: float, start: Array | None = None) -> Solution | None:
    starts = [*([] if start is None else [start]), *starting_points(objective)]
    spread = objective.loss.spread(objective.sample.labeled.outcome)
    return minimise(partial(objective.evaluate, c=c), starts, spread)


@dataclass(frozen=True)
class MEstimator:
    """Minimises the debiased loss. Subclasses may change how it is solved, never what follows."""

    objective: Objective
    cov_type: CovType

    def solve(self, c: float, start: Array | None = None) -> Solution | None:
        return solve(self.objective, c, start)

    def estimate(self, lam: Lambda, pilot: Solution | None = None) -> Estimate:
        sample = self.objective.sample
        units = Units.of(sample)
        pilot = pilot or self._require(self.solve(0.0))
        labeled_only = self._infer(pilot, Tuning(0.0), units)

        tuning = self._tune(pilot, units) if lam == "auto" else fixed_tuning(sample, lam)
        start = pilot.theta if pilot.status == "converged" else None
        solution = self.solve(tuning.c, start) if tuning.c else pilot
        fell_back = (
            lam == "auto" and tuning.c > 0 and (solution is None or solution.status != "converged")
        )
        if fell_back:
            tuning, solution = Tuning(0.0), pilot
        solution = self._require(solution)

        # When the labels alone cannot pin a coefficient down, predictions cannot vouch for it.
        culprit = pilot if solution.status == "converged" and pilot.status == "flat" else solution
        spread = np.tile(
            np.linalg.norm(sample.basis, axis=1), len(pilot.theta) // len(sample.basis)
        )
        return Estimate(
            inference=self._infer(solution, tuning, units) if tuning.c else labeled_only,
            labeled_only=labeled_only,
            lam=np.array([tuning.c * sample.unlabeled_share if lam == "auto" else lam]),
            units=units,
            score=partial(self._score, units, tuning.c),
            status=culprit.status,
            unsettled=np.abs(self._basis(pilot.theta) @ culprit.last_step) / spread,
            fell_back=fell_back,
        )

    def _tune(self, pilot: Solution, units: Units) -> Tuning:
        if pilot.status != "converged":
            return Tuning(0.0)
        scores = design_scores(self.objective, units, pilot.theta, imputing=True)
        if not np.isfinite(scores.scatter).all():
            # Under a link with a limited range, the pilot can be impossible for unlabeled rows.
            other = self.solve(0.5)
            if other is None:
                return Tuning(0.0)
            scores = design_scores(self.objective, units, other.theta, imputing=True)
        return tune(scores, units.n_labeled, largest_c(self.objective.sample))

    def _infer(self, solution: Solution, tuning: Tuning, units: Units) -> Inference:
        theta, labeled = solution.theta, self.objective.sample.labeled
        scores = variance_scores(self.objective, units, theta, tuning.c, self.cov_type)
        basis = self._basis(theta)
        bread = basis @ positive_inverse(solution.hessian)
        if self.cov_type == "jackknife":
            information = self.objective.loss.information(
                labeled.rows.index(theta), labeled.outcome
            )
            cov, df = jackknife(scores, tuning, bread, Leverage.of(labeled, information), units)
        else:
            cov, df = bread @ scores.variance(tuning.c) @ bread.T, np.full(len(theta), np.inf)
        return Inference(basis @ theta, (cov + cov.T) / 2, df)

    def _score(self, units: Units, c: float, params: Array) -> tuple[Array, Array]:
        """The gradient at the user's coefficients, and its variance."""
        theta = np.linalg.solve(self._basis(params), params)
        scores = variance_scores(self.objective, units, theta, c, self.cov_type)
        return scores.gradient + c * scores.drift, scores.variance(c)

    def _basis(self, theta: Array) -> Array:
        basis = self.objective.sample.basis
        return np.kron(np.eye(len(theta) // len(basis)), basis)

    @staticmethod
    def _require(solution: Solution | None) -> Solution:
        if solution is None:
            raise DataError(
                "The loss is not finite at any starting value: the linear predictor leaves the "
                "range that the link or loss allows. Add an intercept, check the offset, or use "
                "a link without limits, such as the log."
            )
        return solution
