"""Quantiles, with intervals by exact inversion of the test that the CDF equals q."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ..._typing import Array
from ...options import CovType, Lambda
from ..equation.mistakes import is_discrete
from ..equation.objective import Objective
from ..equation.sample import Sample
from ..equation.scores import Scores
from ..estimator import Estimate, fixed_tuning, variance_scores
from ..variance.degrees_of_freedom import DesignDf
from ..variance.inference import Inference, Profile, invert
from ..variance.jackknife import Leverage, jackknife
from ..variance.tuning import Tuning, largest_c, tune
from ..variance.two_way import bias_reduced, combined_df, combined_variance, crossed_objectives
from ..variance.unit_scores import design_scores
from ..variance.units import Units
from ..variance.unseen_errors import unseen_errors
from .cdf import Below, DebiasedCDF, prediction_histogram
from .smoothing import Smoother

_LEAST_KNOTS = 1500


def estimate_quantiles(
    sample: Sample, levels: Array, lam: Lambda, cov_type: CovType, smooth: bool
) -> Estimate:
    # Whitening leaves a constant only near 1 or -1, and ties need the threshold exactly.
    sample = sample.changed(lambda rows: replace(rows, x=np.ones((len(rows), 1))))
    units = Units.of(sample)
    alone = _Test.build(sample, units, levels, cov_type, smooth=False, imputing=False)
    labeled_only = alone.infer([Tuning(0.0)] * len(levels))
    test, tunings = alone, [Tuning(0.0)] * len(levels)
    if lam != 0:
        test = _Test.build(sample, units, levels, cov_type, smooth, imputing=True)
        if lam == "auto":
            scores = design_scores(test.objective, units, test.place(labeled_only.params), True)
            largest = largest_c(sample)
            tunings = [tune(scores.column(j), units.n_labeled, largest) for j in range(len(levels))]
        else:
            tunings = [fixed_tuning(sample, lam)] * len(levels)
    inference = test.infer(tunings)
    c = np.array([tuning.c for tuning in tunings])
    return Estimate(
        inference=inference,
        labeled_only=replace(labeled_only, design_df=None),
        lam=c * sample.unlabeled_share if lam == "auto" else np.full(len(levels), lam),
        units=units,
    )


@dataclass(frozen=True)
class _Test:
    """The test as a step function: it changes at `knots`, which the loss sees as `thresholds`."""

    objective: Objective
    units: Units
    levels: Array
    cov_type: CovType
    knots: Array
    thresholds: Array
    cdf: DebiasedCDF
    variance_source: DebiasedCDF

    @classmethod
    def build(
        cls,
        sample: Sample,
        units: Units,
        levels: Array,
        cov_type: CovType,
        smooth: bool,
        imputing: bool,
    ) -> _Test:
        y = sample.labeled.outcome[:, 0]
        knots, discrete = np.unique(y), is_discrete(y)
        stand_in = Below()
        if smooth:
            knots = knots if discrete else _subdivide(knots)
            smoother = Smoother.fit(y, sample.labeled.rows.draws[:, :, 0])
            sample = sample.with_stand_ins(lambda _, draws: smoother.rounded_centre(draws))
            sample, stand_in = sample.with_outcomes(smoother.threshold), Below(smoother.noise)
        histogram = prediction_histogram(sample) if imputing else None
        samples = [(sample, histogram, 1.0)]
        if imputing and cov_type == "bootstrap" and sample.out_of_bag is not None:
            refits = sample.bootstrapped()
            samples.append((refits, prediction_histogram(refits), len(refits.labeled) / len(y)))
        if not (smooth or discrete):
            for part, seen, _ in samples:
                if seen is not None:
                    knots = np.union1d(knots, np.append(part.labeled.rows.draws, seen[0]))
        thresholds = smoother.threshold(knots) if smooth else knots
        cdfs = [DebiasedCDF.of(s, stand_in, thresholds, seen, k) for s, seen, k in samples]
        objective = Objective(sample, Below(), stand_in)
        return cls(objective, units, levels, cov_type, knots, thresholds, cdfs[0], cdfs[-1])

    def place(self, values: Array) -> Array:
        """The threshold in force at each value."""
        return np.append(-np.inf, self.thresholds)[np.searchsorted(self.knots, values, "right")]

    def infer(self, tunings: list[Tuning]) -> Inference:
        c = np.array([tuning.c for tuning in tunings])
        gaps = [self.cdf.at(weight) - q for weight, q in zip(c, self.levels, strict=True)]
        best = np.array([self._minimiser(gap) for gap in gaps])
        # At the largest value the CDF is 1 without error, which says nothing of the design.
        probe = np.minimum(best, max(len(self.knots) - 2, 0))
        units, point = self.units, self.thresholds[probe]
        clusterings = [(self.objective, units), *crossed_objectives(self.objective, units)]
        scores = [variance_scores(*each, point, c.max(), self.cov_type) for each in clusterings]
        plain = [each.variance(c) for each in scores]
        joint = combined_variance(plain, units, self.cov_type)
        labeled = self.objective.sample.labeled
        leverage = Leverage.of(labeled, np.ones((len(labeled), 1, 1)))
        design_df, df, hidden = None, np.inf, np.zeros(len(c))
        if self.cov_type == "jackknife":
            one, shares = np.eye(1), leverage.of_variance(labeled.share)
            df = combined_df([one * np.trace(v) for v in plain], shares, one, units).of_all(one)
            design_df, hidden = DesignDf(df), self._hidden_variances(point, c)
        errors, profiles = np.zeros(len(c)), []
        for j, tuning in enumerate(tunings):
            actual = self._actual_variance([each.column(j) for each in scores], tuning, leverage)
            # Clusters, strata and the jackknife enter as one factor, measured at the estimate.
            variance = self.variance_source.variance(tuning.c)
            factor = (actual + hidden[j]) / variance[probe[j]] if variance[probe[j]] > 0 else 1.0
            variance = factor * variance
            if design_df is not None and tuning.c and is_discrete(labeled.outcome):
                variance = self._with_unseen_errors(variance, factor)
            error = np.sqrt(np.maximum(variance, 1e-24))
            # With every label of a finite population, even a tie leaves no doubt.
            gap = gaps[j] if np.any(self.units.finite_correction) else np.sign(gaps[j] + 1e-11)
            profiles.append(self._profile(gap / error, best[j]))
            critical = stats.t.isf(0.025, df)
            errors[j] = np.ptp(invert(profiles[j], critical)) / (2 * critical)

        scale = np.sqrt(np.maximum(np.diag(joint), 1e-300))
        correlation = joint / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1)
        cov = correlation * np.outer(errors, errors)
        inference = Inference.of(self.knots[best], cov, design_df)
        return replace(inference, profiles=(*profiles,), inverts_tests=True)

    def _actual_variance(self, scores: list[Scores], tuning: Tuning, leverage: Leverage) -> float:
        """That of one level's test, from its scores under each clustering."""
        c, influences = tuning.c, [each.influence(tuning.c) for each in scores]
        if self.cov_type == "jackknife":
            crossed = zip(influences[1:], self.units.crossed, strict=True)
            influences = [jackknife(scores[0], tuning, leverage, self.units)]
            influences += [bias_reduced(own, leverage, units) for own, units in crossed]
        variances = [u.T @ u + c**2 * s.scatter for u, s in zip(influences, scores, strict=True)]
        return combined_variance(variances, self.units, self.cov_type).item()

    def _hidden_variances(self, point: Array, c: Array) -> Array:
        """What repeated texts add to each level's test."""
        objective = self.objective
        if not (c.any() and objective.sample.hidden_share):
            return np.zeros(len(c))
        errors = objective.observed_scores(point) - c * objective.correcting_scores(point)
        return c**2 * np.diag(objective.sample.hidden_variance(errors))

    def _with_unseen_errors(self, variance: Array, factor: float) -> Array:
        """An error puts a row on the wrong side of a knot. Labeled-only is the worst case."""
        weight = self.objective.sample.labeled.share * self.units.finite_correction
        one_error = np.sum(weight**4) / np.sum(weight**2)
        raised = variance + one_error * unseen_errors(variance / one_error)
        return np.maximum(variance, np.minimum(raised, factor * self.cdf.variance(0.0)))

    def _minimiser(self, gap: Array) -> int:
        """The knot with the least debiased check loss; the first of them in a tie."""
        return int(np.argmin(np.append(0, np.cumsum((gap[:-1] + 1e-11) * np.diff(self.knots)))))

    def _profile(self, statistic: Array, best: int) -> Profile:
        # A knot is accepted if the CDF reaches q there and had not passed q just before it.
        sides = (
            (-statistic[: best + 1][::-1], self.knots[: best + 1][::-1]),
            (np.append(0, statistic[best:-1]), self.knots[best:]),
        )
        profile = []
        for needed, limits in sides:
            needed = np.minimum.accumulate(np.append(0, np.maximum(needed[1:], 0))[::-1])[::-1]
            moves = np.append(np.diff(needed) > 0, True)
            profile += [needed[moves], limits[moves]]
        return Profile(*profile)


def _subdivide(values: Array) -> Array:
    """Knots between the labels, so that good predictions can place a limit between them."""
    parts = -(-_LEAST_KNOTS // len(values))
    inner = values[:-1, None] + np.diff(values)[:, None] * np.arange(parts) / parts
    return np.unique(np.append(inner, values[-1]))
