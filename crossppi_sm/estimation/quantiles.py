"""Quantiles, with intervals by exact inversion of the test that the CDF equals q."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import stats

from .._typing import Array
from ..options import CovType, Lambda
from .cdf import Below, DebiasedCDF, prediction_histogram
from .covariance import Leverage, jackknife
from .estimator import Estimate, fixed_tuning, variance_scores
from .inference import Inference, Profile, invert
from .objective import Objective
from .sample import Sample
from .scores import Units, design_scores
from .smoothing import Smoother
from .tuning import Tuning, largest_c, tune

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
        labeled_only=labeled_only,
        lam=c * sample.unlabeled_share if lam == "auto" else np.full(len(levels), lam),
        units=units,
        score=partial(test.score, c),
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
        knots, counts = np.unique(y, return_counts=True)
        # When hardly any value occurs just once, the labels have shown the whole support.
        discrete = np.sum(counts == 1) <= 0.05 * len(y)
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

    def score(self, c: Array, values: Array) -> tuple[Array, Array]:
        """How far the CDF is from q at `values`, which is zero where it jumps across q."""
        at, before = (
            variance_scores(self.objective, self.units, self.place(v), c.max(), self.cov_type)
            for v in (values, np.nextafter(values, -np.inf))
        )
        above: Array = at.gradient + c * at.drift - self.levels
        below: Array = before.gradient + c * before.drift - self.levels
        gap = np.where(above < 0, above, np.maximum(below, 0))
        return gap, (before if np.all(above >= 0) and gap.any() else at).variance(c)

    def infer(self, tunings: list[Tuning]) -> Inference:
        c = np.array([tuning.c for tuning in tunings])
        gaps = [self.cdf.at(weight) - q for weight, q in zip(c, self.levels, strict=True)]
        best = np.array([self._minimiser(gap) for gap in gaps])
        # At the largest value the CDF is 1 without error, which says nothing of the design.
        probe = np.minimum(best, max(len(self.knots) - 2, 0))
        scores = variance_scores(
            self.objective, self.units, self.thresholds[probe], c.max(), self.cov_type
        )
        joint = scores.variance(c)
        labeled = self.objective.sample.labeled
        leverage = Leverage.of(labeled, np.ones((len(labeled), 1, 1)))
        df, errors, profiles = np.full(len(c), np.inf), np.zeros(len(c)), []
        for j, tuning in enumerate(tunings):
            actual = joint[j, j]
            if self.cov_type == "jackknife":
                cov, dfs = jackknife(scores.column(j), tuning, np.eye(1), leverage, self.units)
                actual, df[j] = cov[0, 0], dfs[0]
            # Clusters, strata and the jackknife enter as one factor, measured at the estimate.
            variance = self.variance_source.variance(tuning.c)
            factor = actual / variance[probe[j]] if variance[probe[j]] > 0 else 1.0
            error = np.sqrt(np.maximum(factor * variance, 1e-24))
            profiles.append(self._profile(gaps[j] / error, best[j]))
            critical = stats.t.isf(0.025, df[j])
            errors[j] = np.ptp(invert(profiles[j], critical)) / (2 * critical)

        scale = np.sqrt(np.maximum(np.diag(joint), 1e-300))
        correlation = joint / np.outer(scale, scale)
        np.fill_diagonal(correlation, 1)
        return Inference(self.knots[best], correlation * np.outer(errors, errors), df, (*profiles,))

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
