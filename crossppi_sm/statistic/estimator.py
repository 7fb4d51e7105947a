"""Estimates a statistic from start to finish: on labels, on stand-ins, and the two together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..errors import CrossPPIWarning, DataError
from ..estimation.estimator import Estimate
from ..estimation.variance.inference import Inference, standard_errors
from ..imputation.impute import Imputation
from ..named_values import NamedValues
from ..options import Options
from . import checks
from .debiasing import Terms, Weighting, with_small_samples
from .frames import AllRows, StandInFrames
from .function import Evaluator, UserStatistic, WeightedRows
from .groups import Filled, GroupTrials
from .half_samples import Bundles, HalfSamples, common_shift, contrasts, departures, without_wild
from .variance_parts import Influences, VarianceDesign
from .wrong_labels import Mistakes

_ROWS_A_LABEL = 20  # of all rows, in the resamples of clusters that are not labeled whole
_MOST_MISTAKES = 64
_MOST_LOST = 0.1  # the share of the splits that the stand-ins may cost a value


class Solution(NamedTuple):
    names: list[str]
    estimate: Estimate
    naive: Inference | None
    n_resamples: int
    n_failed: int
    warnings: list[CrossPPIWarning]


class _Resampled(NamedTuple):
    """`values` and `failed` have a row for each half, and `contrasts` one for each split."""

    values: Array
    contrasts: Array
    bias: Array
    failed: Array
    error: str | None


class _OnStandIns(NamedTuple):
    """The statistic on stand-ins. `labeled` and `everyone` are the splits' contrasts."""

    whole: Array
    drift: Array
    naive: Array
    bias: Array
    labeled: Array
    everyone: Array
    failed: Array
    error: str | None

    @classmethod
    def lost(cls, shape: tuple[int, int], error: str | None) -> _OnStandIns:
        gaps, failed = np.full(shape, np.nan), np.ones((2 * shape[0], shape[1]), bool)
        return cls(gaps[0], gaps[0], gaps[0], np.zeros(shape[1]), gaps, gaps, failed, error)


class _Final(NamedTuple):
    """An estimate, its small-sample bias, and which of the halves behind it have failed."""

    estimate: Estimate
    naive: Inference | None
    bias: Array
    failed: Array
    error: str | None
    filled: Filled | None = None


@dataclass(frozen=True)
class StatisticEstimator:
    """`imputations` has an entry for each labeled column; they share their rows and design."""

    rows: AllRows
    imputations: Mapping[str, Imputation]
    labeled: WeightedRows
    evaluator: Evaluator
    design: VarianceDesign
    halves: HalfSamples
    options: Options
    rng: np.random.Generator

    @classmethod
    def of(
        cls,
        statistic: UserStatistic,
        rows: AllRows,
        imputations: Mapping[str, Imputation],
        options: Options,
    ) -> StatisticEstimator:
        sample = next(iter(imputations.values())).sample
        # A stream of its own, apart from any that drew the labels or the folds with this seed.
        rng = np.random.default_rng(options.random_state).spawn(1)[0]
        labeled, design = rows.labeled(sample.labeled.probability), VarianceDesign.of(sample)
        checks.require_two_units(design.units.n_labeled)
        checks.require_weights(statistic, labeled.weight)
        statistic = statistic.for_frame(rows.frame)
        found, seed = checks.on_the_labels(statistic, labeled), int(rng.integers(2**30))
        evaluator = Evaluator(statistic, found, seed, options.n_jobs, options.progress)
        bundles = Bundles.of(design.probability, design.n_unlabeled, options.n_boot, rng)
        halves = HalfSamples.of(bundles, options.n_boot, rng)
        return cls(rows, imputations, labeled, evaluator, design, halves, options, rng)

    @property
    def found(self) -> NamedValues:
        """The statistic on the labels."""
        return self.evaluator.layout

    def solve(self) -> Solution:
        found, design = self.found, self.design
        own = self._resample(self.labeled, found.values, design.units.of_labeled_row, "labels")
        is_usable = ~np.isnan(own.contrasts)
        if flips := self._flipped_signs(found.values, own):
            raise DataError(f"{flips}.")
        checks.require_resamples(found, own.failed, own.error)
        notes = list(checks.ignored_weights(self.evaluator.statistic, self.labeled, found))
        if self.rows.is_domain and self.options.population == "infinite":
            notes += checks.total_of_a_domain(self.evaluator.statistic, self.labeled, found)
        influence = self.halves.influence(own.contrasts, is_usable)
        errors = np.linalg.norm(influence, axis=0)
        checks.require_no_growth(self.evaluator.statistic, self.labeled, found, errors)

        mistakes, nothing = self._mistakes(), np.zeros(len(found.names))
        parts = design.parts(
            self.halves.bundles, Influences(influence, 0 * influence, 0 * influence)
        )
        terms = Terms.of(parts, Weighting.fixed(nothing), nothing)
        alone = self._inference(found.values, terms, influence, mistakes, nothing)
        is_allowed_for = np.diag(alone.cov) > np.diag(terms.cov)
        notes += checks.lumpy_values(found, own.values, is_allowed_for | self.halves.are_few)

        pilot = Estimate(alone, alone, nothing, design.units)
        final = _Final(pilot, None, own.bias, own.failed, own.error)
        if self.options.lam != 0:
            final = self._debias(final, own.contrasts, mistakes, notes)
        notes += checks.failed_resamples(found, final.failed, final.error)
        has_clusters = design.sample.labeled.rows.cluster is not None
        trials = GroupTrials(self.evaluator, self.rows, self.labeled, has_clusters, self.rng)
        thinned = trials.thinning_bias(self._cluster_keys(), final.filled)
        bias = np.fmax(np.abs(final.bias) * design.exposure.mean(), thinned)
        causes = [
            *checks.small_sample_bias(found, bias, standard_errors(alone)),
            *trials.with_index_as_columns().lacking_groups(
                standard_errors(final.estimate.inference)
            ),
        ]
        n_halves, n_failed = len(final.failed), int(final.failed.any(axis=1).sum())
        return Solution(
            found.names, final.estimate, final.naive, n_halves, n_failed, causes + notes
        )

    def _debias(
        self, alone: _Final, own: Array, mistakes: Mistakes, notes: list[CrossPPIWarning]
    ) -> _Final:
        """From the labeled-only estimate. `own` holds the splits' contrasts on the labels."""
        pilot = alone.estimate
        frames = StandInFrames.of(self.rows, self.imputations, self.labeled.weight)
        theirs, found = self._on_stand_ins(frames), self.found
        is_lost = ~np.isnan(own) & np.isnan(theirs.labeled + theirs.everyone)
        is_used = (is_lost.mean(axis=0) <= _MOST_LOST) & np.isfinite(theirs.drift)
        if frames.all_vary and not is_used.all():
            notes.append(checks.unused_stand_ins(found, ~is_used, theirs.error, frames.blanked))
        is_usable = ~np.isnan(own) & ~(is_lost & is_used)
        influences = Influences(
            self.halves.influence(own, is_usable),
            self.halves.influence(theirs.labeled, is_usable & is_used),
            self.halves.influence(theirs.everyone, is_usable & is_used),
        )
        parts, drift = (
            self.design.parts(self.halves.bundles, influences),
            np.where(is_used, theirs.drift, 0),
        )
        share, lam = self.design.sample.unlabeled_share, self.options.lam
        weighting = (
            Weighting.tuned(parts) if lam == "auto" else Weighting.fixed(is_used * lam / share)
        )
        errors = np.linalg.norm(parts.correcting, axis=0) * (weighting.c > 0)
        notes += checks.far_drift(found, drift, errors)

        params, terms = found.values - weighting.c * drift, Terms.of(parts, weighting, drift)
        left = influences.labels - weighting.c * influences.stand_ins
        inference = pilot.inference
        if weighting.c.any():
            inference = self._inference(params, terms, left, mistakes, weighting.c)
        naive_terms = Terms([self.design.naive_part(self.halves.bundles, influences)])
        naive_cov = np.where(np.outer(is_used, is_used), naive_terms.cov, np.nan)
        return _Final(
            replace(pilot, inference=inference, lam=weighting.c * share),
            Inference.of(theirs.naive, naive_cov, None),
            alone.bias - weighting.c * theirs.bias,
            alone.failed | (theirs.failed & (weighting.c > 0)),
            alone.error or theirs.error,
            Filled(frames.everyone, theirs.whole) if is_used.any() else None,
        )

    def _on_stand_ins(self, frames: StandInFrames) -> _OnStandIns:
        statistic, found = self.evaluator.statistic, self.found
        everyone, labeled = (statistic.attempt(r.copy()) for r in (frames.everyone, frames.labeled))
        shape = self.halves.n_splits, len(found.names)
        if isinstance(everyone, str) or isinstance(labeled, str):
            return _OnStandIns.lost(shape, everyone if isinstance(everyone, str) else str(labeled))
        checks.require_same_values(found, everyone)
        if set(everyone.names) != set(labeled.names):  # so their references may differ
            return _OnStandIns.lost(shape, None)

        on_all, on_labeled = everyone.in_order_of(found), labeled.in_order_of(found)
        trusted = frames.trusted
        naive = on_all if trusted is None else statistic.values_like(found, trusted.copy())
        unit_of_row = self.design.units.of_labeled_row
        halves = self._resample(frames.labeled, on_labeled, unit_of_row, "stand-ins")
        if flips := self._flipped_signs(on_all, halves) or self._flipped_signs(on_labeled, halves):
            return _OnStandIns.lost(shape, flips)
        of_everyone = np.zeros(shape)
        if self.design.needs_everyone:
            of_everyone = self._resample_everyone(frames.everyone, on_all)
        drift = on_labeled - on_all
        _, of_labeled, bias, failed, error = halves
        return _OnStandIns(on_all, drift, naive, bias, of_labeled, of_everyone, failed, error)

    def _resample_everyone(self, everyone: WeightedRows, on_all: Array) -> Array:
        """Of many rows, a random part serves. It overstates the clusters' influence a little."""
        units, sample = self.design.units, self.design.sample
        assert units.cluster_keys is not None and units.cluster_units is not None
        keys = self._cluster_keys()
        size = min(len(keys), _ROWS_A_LABEL * len(sample.labeled))
        chosen = np.sort(self.rng.choice(len(keys), size, replace=False))
        unit_of_row = units.cluster_units[np.searchsorted(units.cluster_keys, keys[chosen])]
        return self._resample(everyone.take(chosen), on_all, unit_of_row, "all rows").contrasts

    def _cluster_keys(self) -> Array:
        """For all rows. Without clusters, each row is its own."""
        sample = self.design.sample
        if sample.labeled.rows.cluster is None:
            return np.arange(len(self.rows.frame))
        others = sample.unlabeled.map(lambda rows: np.asarray(rows.cluster))
        return self.rows.in_order(np.asarray(sample.labeled.rows.cluster), others)

    def _resample(
        self, rows: WeightedRows, whole: Array, unit_of_row: Array, of: str
    ) -> _Resampled:
        halves = self.halves.halves(unit_of_row)
        values, error = self.evaluator.run(rows, halves, f"Resampling {of}")
        found = without_wild(departures(values, whole, halves, rows.weight))
        failed = np.isnan(found)
        found[:, failed.mean(axis=0) > checks.MOST_FAILURES] = np.nan
        return _Resampled(values, contrasts(found), common_shift(found), failed, error)

    def _flipped_signs(self, whole: Array, halves: _Resampled) -> str | None:
        if self.halves.are_few:
            return None
        return checks.flipped_signs(self.found, whole, halves.values)

    def _mistakes(self) -> Mistakes:
        samples = {name: imputation.sample for name, imputation in self.imputations.items()}
        samples = samples if self.options.cov_type == "jackknife" else {}
        n_tries = min(_MOST_MISTAKES, self.options.n_boot // 2)
        return Mistakes.tried(self.evaluator, self.labeled, samples, self.design, n_tries, self.rng)

    def _inference(
        self, params: Array, terms: Terms, left: Array, mistakes: Mistakes, c: Array
    ) -> Inference:
        """`left` is the influence that the stand-ins leave to each bundle."""
        if self.options.cov_type == "sandwich":
            return Inference.of(params, terms.cov, None)
        units = self.design.units
        free = units.stratum_sizes.sum() - np.sum(~units.is_lonely)
        most = min(units.n_labeled - 1, len(self.halves.bundles) - 1, free)
        shown = self.design.errors_shown(self.halves.bundles, left)
        hidden_share = max(each.sample.hidden_share for each in self.imputations.values())
        unseen = mistakes.unseen_cov(shown) + hidden_share * (c * shown).T @ (c * shown)
        return with_small_samples(params, terms, unseen, max(float(most), 1.0))
