"""Fixed effects and instruments: which equations are solved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..options import CovType, Lambda
from ..tables.parallel import Workers
from ..tables.partitions import LocalPartitions
from .estimator import Estimate, MEstimator
from .inference import Inference
from .row_losses import RowLoss
from .sample import Labeled, Sample, SampleRows, Unlabeled
from .scores import design_scores
from .sweep import is_nested
from .swept_objective import Equation, PlacedRows, SweptObjective
from .tuning import largest_c, tune
from .units import Units
from .within import Within

# Below these, the labeled rows' own estimate is too frail to lean on.
_LEAST_FREE_ROWS = 30
_LEAST_DF = 10
_LEAST_FIRST_STAGE_F = 20

_CHANCE_LIMIT = 3  # standard errors
_SHARES_WITHIN_LABELED = (0.0, 0.5, 1.0)


@dataclass(frozen=True)
class PanelEstimator:
    """Aims at the fit on all rows.

    With x~ swept over all rows and x" over the labeled ones, the equation at c = 1 is

        sum_all b x~ (x~ theta - f)  +  sum_labeled a h (f - y)  =  0

    where h = x~. Large effects in f - y make that noisy, and h = x" removes them at the price of
    the groups with one label; a tuned fit takes the better, or their mean. At c = 0 it is
    sum a x" (x" theta - y) = 0. Wherever x" stands, a group's labeled rows are weighted by their
    share among the labels over its share among all rows, which keeps the target the same. With
    estimated labeling probabilities c is 1, as in any model.
    """

    sample: Sample
    everyone: Within
    is_endogenous: Array
    loss: RowLoss
    cov_type: CovType
    learner_sees_groups: bool

    @cached_property
    def labeled(self) -> Within:
        """As a fit to the labeled rows alone has them."""
        labeled = self.sample.labeled
        return Within.of(self.everyone.rows.first(len(labeled), labeled.share))

    def estimate(self, lam: Lambda) -> Estimate:
        if lam == 0:
            return self._alone(self.cov_type)
        alone = self._alone(self.cov_type) if self.is_identified else None
        partner = self._partner() if alone is not None and self._is_sound(alone) else None
        is_tuned = lam == "auto"
        objective = self._objective(partner, is_tuned)
        if is_tuned and (partner is None or self.sample.labeling is not None):
            lam = self.sample.unlabeled_share
        ours = MEstimator(objective, self.cov_type).estimate(lam)
        if alone is None:
            unknown = np.full_like(ours.inference.cov, np.nan)
            return replace(ours, labeled_only=Inference.of(unknown[0], unknown, None))
        return replace(ours, labeled_only=alone.labeled_only)

    def naive(self) -> Estimate:
        """The fit to every row's prediction."""
        rows, prediction = self._rows, self._rows.draws[0]
        trusting = Labeled(replace(rows, imputed=None), prediction, np.ones(len(rows)))
        return replace(self, sample=replace(self.sample, labeling=None))._fit_alone(
            trusting, self.everyone, "sandwich", []
        )

    @property
    def is_identified(self) -> bool:
        return self.labeled.n_free >= 1 and not self.labeled.unidentified.any()

    @cached_property
    def carried(self) -> Array:
        """Each labeled row's share of the variation that all rows have, for each coefficient."""
        labeled, basis = self.sample.labeled, self.everyone.basis
        axes = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        return labeled.share[:, None] * (self.everyone.z[: len(labeled)] @ basis @ axes.T) ** 2

    def _alone(self, cov_type: CovType) -> Estimate:
        n = len(self.sample.labeled)
        others = [_placed(self._rows, slice(n, None))] * bool(self.sample.unlabeled.count)
        return self._fit_alone(self.sample.labeled, self.labeled, cov_type, others)

    def _fit_alone(
        self, labeled: Labeled, within: Within, cov_type: CovType, others: list[PlacedRows]
    ) -> Estimate:
        rows, basis = labeled.rows, within.basis
        equation = Equation.of(within, _less_offset(labeled.outcome, rows), basis, cov_type)
        labeled = replace(labeled, rows=replace(rows, x=equation.z))
        sample = replace(self.sample, labeled=labeled, unlabeled=_in_memory(others), basis=basis)
        objective = SweptObjective(sample, self.loss, self.loss, equation)
        return MEstimator(objective, cov_type).estimate(0.0)

    def _is_sound(self, alone: Estimate) -> bool:
        df = (alone if self.cov_type == "jackknife" else self._alone("jackknife")).inference.df
        if self.labeled.n_free < _LEAST_FREE_ROWS or df.min() < _LEAST_DF:
            return False
        is_instrumented = self.is_endogenous.any()
        return (
            not is_instrumented
            or self.labeled.strength(self.is_endogenous).min() >= _LEAST_FIRST_STAGE_F
        )

    def _partner(self) -> Within | None:
        """The labeled rows, with their groups weighted, and instrumented, as among all rows."""
        rows, share = self.labeled.rows, self._paired_share()
        if share is None:
            return None
        swept = Within.of(rows._replace(share=share / share.sum(), first_stage=None))
        return replace(swept, z=swept.sweep(self.everyone.z[: len(share)]))

    def _paired_share(self) -> Array | None:
        """A within fit compares pairs of rows, so it must be weighted by the pairs' probabilities.

        Those follow from the rows' own if these are equal, or if the labels were given to whole
        groups or to rows independently. Otherwise they are unknown.
        """
        a, b, groups = self.labeled.rows.share, self.everyone.rows.share, self.everyone.sweep.groups
        if not groups:
            return a
        codes, own = groups[0], groups[0][: len(a)]
        if (np.bincount(own)[own] == np.bincount(codes)[own]).all():
            return a
        whole = np.bincount(codes, b)
        seen, squares = (np.bincount(own, each, len(whole)) for each in (a, a**2))
        surplus = (seen**2 - squares - whole**2 + np.bincount(codes, b**2)) / whole  # of pairs
        is_independent = abs(surplus.sum()) <= _CHANCE_LIMIT * np.linalg.norm(surplus)
        if is_independent or np.ptp(self.sample.labeled.probability) == 0:
            return a * (seen / whole)[own]
        return None

    def _objective(self, partner: Within | None, is_tuned: bool) -> SweptObjective:
        labeled, basis, n = self.sample.labeled, self.everyone.basis, len(self.sample.labeled)
        y, f = (
            _less_offset(labeled.outcome, labeled.rows),
            _less_offset(self._rows.draws[0], self._rows),
        )
        imputed, error = Equation.of(self.everyone, f, basis, self.cov_type), f[:n] - y
        if is_tuned and self.everyone.sweep.groups:
            error = error - labeled.share @ error  # any effect absorbs a constant
        errors = imputed.z[:n] * error[:, None]

        # The offset leaves each row its own residual, from which the jackknife sizes the errors.
        fitted = (
            imputed.x @ (imputed.root - labeled.share @ errors)
            - imputed.y
            + self._rows.draws[0, :, 0]
        )
        offset = fitted - imputed.z @ (imputed.root - labeled.share @ errors)
        rows = replace(self._rows, x=imputed.z, offset=offset)
        sample = replace(
            self.sample,
            labeled=replace(labeled, rows=_placed(rows, slice(n))),
            unlabeled=_in_memory([_placed(rows, slice(n, None))]),
            basis=basis,
        )
        if partner is None:
            z, x = imputed.z[:n], imputed.x[:n]
            z = z @ np.linalg.pinv((x.T * labeled.share) @ z)
            observed = Equation(z, x, imputed.y[:n] - error, labeled.share, np.ones(n))
            return SweptObjective(sample, self.loss, self.loss, observed, imputed, errors)

        def among_labeled(values: Array) -> Equation:
            equation = Equation.of(partner, values, basis, self.cov_type)
            z = equation.z * (equation.share / labeled.share)[:, None]
            return replace(equation, z=z, share=labeled.share)

        objective = SweptObjective(sample, self.loss, self.loss, among_labeled(y), imputed, errors)
        if not (is_tuned and partner.sweep.groups):
            return objective
        if self.learner_sees_groups and not is_nested(
            partner.sweep.groups[0], labeled.rows.cluster
        ):
            return objective  # f holds the labels of the very rows that x" is swept over
        of_error = among_labeled(-error)
        swept_errors = of_error.scores(of_error.root) - of_error.root
        mixes = (errors + s * (swept_errors - errors) for s in _SHARES_WITHIN_LABELED)
        return min((replace(objective, errors=mix) for mix in mixes), key=_tuned_variance)

    @cached_property
    def _rows(self) -> SampleRows:
        return stack_rows(self.sample)


def stack_rows(sample: Sample) -> SampleRows:
    """The labeled rows, followed by all the others."""
    blocks = [sample.labeled.rows, *sample.unlabeled.map(lambda rows: rows)]
    parts = {
        name: [vars(rows)[name] for rows in blocks]
        for name, value in vars(blocks[0]).items()
        if isinstance(value, np.ndarray)
    }
    stacked: dict[str, Any] = {
        name: np.concatenate(part, int(name == "imputed")) for name, part in parts.items()
    }
    return SampleRows(**stacked)


def _less_offset(outcome: Array, rows: SampleRows) -> Array:
    return outcome[:, 0] if rows.offset is None else outcome[:, 0] - rows.offset


def _placed(rows: SampleRows, place: slice) -> PlacedRows:
    return PlacedRows(**vars(rows.take(place)), place=place)


def _in_memory(blocks: list[PlacedRows]) -> Unlabeled:
    partitions = LocalPartitions(lambda j: [lambda: blocks[j]], len(blocks), Workers())
    return Unlabeled(partitions, sum(map(len, blocks)), sum(rows.weight.sum() for rows in blocks))


def _tuned_variance(objective: SweptObjective) -> float:
    """The sum of the variances at the c that will be used, each relative to its value at c = 0."""
    units = Units.of(objective.sample)
    scores = design_scores(objective, units, objective.observed.root, imputing=True)
    c = 1.0
    if objective.sample.labeling is None:
        c = tune(scores, units.n_labeled, largest_c(objective.sample)).c
    return float(np.trace(np.linalg.pinv(scores.variance(0.0)) @ scores.variance(c)))
