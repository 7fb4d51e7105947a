"""M-estimation from start to finish: a labeled-only pilot, tuning, solving, covariance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from .._typing import Array
from ..errors import DataError
from ..options import CovType, Lambda
from .equation.objective import Objective
from .equation.sample import Sample
from .equation.scores import Scores
from .equation.solver import Solution, Status, minimise, positive_inverse
from .variance.ceiling import under_ceiling
from .variance.degrees_of_freedom import DesignDf
from .variance.expansion import Expansion
from .variance.gross_errors import gross_error_variance
from .variance.hard_rows import hard_row_stretch
from .variance.inference import Inference, as_customary
from .variance.jackknife import Leverage, jackknife
from .variance.safeguard import design_cells, safeguard
from .variance.tuning import Tuning, gain_at, largest_c, tune
from .variance.two_way import (
    combined_df,
    combined_variance,
    crossed_objectives,
    one_way_variances,
    with_crossed_expansions,
)
from .variance.unit_scores import bootstrap_scores, design_scores
from .variance.units import Units
from .variance.unseen_errors import unseen_error_variance


@dataclass(frozen=True)
class Estimate:
    """`unsettled` says how far each coefficient was still moving when the solver gave up.

    `score` gives the gradient at some coefficients and its variance. Quantiles need none, as
    their tests are already the score test.
    """

    inference: Inference
    labeled_only: Inference
    lam: Array
    units: Units
    score: Callable[[Array], tuple[Array, Array]] | None = None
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


def _has_no_minimum(solution: Solution | None) -> bool:
    return solution is None or solution.status != "converged"


def _if_converged(inference: Inference, solution: Solution) -> Inference:
    """Away from a minimum, the sandwich is not the variance of anything."""
    if solution.status == "converged":
        return inference
    return Inference.of(inference.params, np.full_like(inference.cov, np.nan), None)


@dataclass(frozen=True)
class MEstimator:
    """Minimises the debiased loss. Subclasses may change how it is solved, never what follows.

    With a tuned lambda, any part of the fit that predictions would harm keeps its labeled-only
    estimate. With `by_coefficient` or imputed covariates the parts are the coefficients, at the
    price that the estimates can then depend on the coding.
    """

    objective: Objective
    cov_type: CovType
    by_coefficient: bool = field(default=False, kw_only=True)

    def solve(self, c: float, start: Array | None = None) -> Solution | None:
        return solve(self.objective, c, start)

    def estimate(self, lam: Lambda, pilot: Solution | None = None) -> Estimate:
        sample = self.objective.sample
        units = Units.of(sample)
        pilot = pilot or self._require(self.solve(0.0))
        alone = self._expand(pilot, Tuning(0.0), units)
        labeled_only = self._infer([alone], units)

        tuning = self._tune(pilot, units) if lam == "auto" else fixed_tuning(sample, lam)
        start = pilot.theta if pilot.status == "converged" else None
        solution = self.solve(tuning.c, start) if tuning.c else pilot
        fell_back = lam == "auto" and tuning.c > 0 and _has_no_minimum(solution)
        if fell_back:
            tuning, solution = Tuning(0.0), pilot
        solution = self._require(solution)
        ours = self._expand(solution, tuning, units) if tuning.c else alone
        if lam != 0 and self.cov_type == "jackknife":
            ours = self._with_allowances(ours, alone, units)
        parts = [ours]
        if lam == "auto" and tuning.c and self.cov_type != "bootstrap":
            parts = self._safeguard(parts[0], alone, units)

        # When the labels alone cannot pin a coefficient down, predictions cannot vouch for it.
        culprit = pilot if solution.status == "converged" and pilot.status == "flat" else solution
        basis = self._basis(pilot.theta)
        inference = labeled_only if ours is alone else self._infer(parts, units)
        return Estimate(
            inference=_if_converged(inference, culprit),
            labeled_only=_if_converged(as_customary(labeled_only, sample.labeled), pilot),
            lam=np.array([tuning.c * sample.unlabeled_share if lam == "auto" else lam]),
            units=units,
            score=partial(self._score, units, parts),
            status=culprit.status,
            unsettled=np.abs(basis @ culprit.last_step) / np.linalg.norm(basis, axis=1),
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

    def _expand(self, solution: Solution, tuning: Tuning, units: Units) -> Expansion:
        objective, theta, c = self.objective, solution.theta, tuning.c
        scores = variance_scores(objective, units, theta, c, self.cov_type)
        bread, unseen = positive_inverse(solution.hessian), np.zeros_like(solution.hessian)
        influence, leverage = scores.influence(c), None
        if self.cov_type == "jackknife":
            leverage = self._leverage(theta)
            influence = jackknife(scores, tuning, leverage, units)
        one_way = Expansion(theta, c, bread, scores, influence, unseen, leverage)
        return with_crossed_expansions(one_way, objective, units)

    def _with_allowances(self, ours: Expansion, alone: Expansion, units: Units) -> Expansion:
        """For what a small labeled sample may have missed."""
        objective, theta, c = self.objective, ours.theta, ours.c
        errors = objective.observed_scores(theta)
        if c:
            errors = errors - c * objective.correcting_scores(theta)
        unseen = unseen_error_variance(objective, units, theta, c, errors)
        influence = ours.influence.copy()
        if c:
            assert ours.leverage is not None
            unseen = unseen + c**2 * gross_error_variance(objective, units, theta)
            unseen += c**2 * objective.sample.hidden_variance(errors)
            gain = gain_at(ours.scores, c)
            stretch = hard_row_stretch(objective.sample, errors, ours.leverage, gain)
            influence[: units.n_labeled] = influence[: units.n_labeled] @ stretch.T
        ours = replace(ours, influence=influence, unseen=unseen)
        return under_ceiling(ours, alone, objective, units)

    def _safeguard(self, ours: Expansion, alone: Expansion, units: Units) -> list[Expansion]:
        rows, basis = self.objective.sample.labeled.rows, self._basis(ours.theta)
        blocks: Array | None = basis[:, None, :]
        if not self.by_coefficient and rows.knows_x:
            blocks = design_cells(rows.x, len(basis) // rows.x.shape[1])

        def design_df() -> DesignDf:
            shares = self._leverage(alone.theta).of_variance(self.objective.sample.labeled.share)
            return DesignDf.of(shares, alone.bread, units)

        return safeguard(ours, alone, blocks, design_df)

    def _leverage(self, theta: Array) -> Leverage:
        labeled, loss = self.objective.sample.labeled, self.objective.loss
        return Leverage.of(labeled, loss.information(labeled.rows.index(theta), labeled.outcome))

    def _infer(self, parts: list[Expansion], units: Units) -> Inference:
        basis, leverage = self._basis(parts[0].theta), parts[0].leverage
        breads = [part.bread for part in parts]
        params, variances = basis @ sum(p.theta for p in parts), one_way_variances(breads, parts)
        cov, design_df = basis @ combined_variance(variances, units, self.cov_type) @ basis.T, None
        if leverage is not None:
            shares = leverage.of_variance(self.objective.sample.labeled.share)
            design_df = combined_df(variances, shares, np.sum(breads, axis=0), units).through(basis)
        return Inference.of(params, (cov + cov.T) / 2, design_df)

    def _score(self, units: Units, parts: list[Expansion], params: Array) -> tuple[Array, Array]:
        """The gradient at the user's coefficients, and its variance."""
        theta = np.linalg.solve(self._basis(params), params)
        clusterings = [(self.objective, units), *crossed_objectives(self.objective, units)]
        scores = [variance_scores(*each, theta, parts[0].c, self.cov_type) for each in clusterings]
        breads = [part.bread for part in parts] if len(parts) > 1 else [np.eye(len(theta))]
        variances = one_way_variances(breads, [part.rescored(scores) for part in parts])
        gradients = [scores[0].gradient + part.c * scores[0].drift for part in parts]
        gradient = np.hstack(breads) @ np.concatenate(gradients)
        return gradient, combined_variance(variances, units, self.cov_type)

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
