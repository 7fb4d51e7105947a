"""Means, proportions and the shares of classes, overall or by group; and their totals."""

from __future__ import annotations

from ..design.build import Design
from ..design.outcome import Outcome
from ..errors import OptionError, quoted
from ..estimation.equation.row_losses import RowLoss
from ..estimation.equation.sample import Sample
from ..estimation.estimator import Estimate
from ..estimation.proportions import as_proportions, with_stray_labels
from ..estimation.shares import ShareLoss, estimate_shares, in_groups
from ..estimation.totals import as_totals
from ..formulas import limits
from ..learners.task import Task
from ..options import CovType, Lambda, Options
from .glm import GLM


class Mean(GLM):
    kind = "mean"
    description = "Mean"
    takes_classes = True

    def task_for(self, design: Design) -> Task:
        if design.outcome.is_multiclass and design.labeled.offset is not None:
            raise OptionError("The shares of classes take no offset.")
        return super().task_for(design)

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        if not outcome.is_multiclass:
            return super().task(outcome, n_columns)
        limits.check_columns(n_columns * outcome.values.shape[1], outcome.name)
        return Task("classes", True, 0.0, 1.0)

    def loss(self, sample: Sample) -> RowLoss:
        return ShareLoss() if sample.labeled.outcome.shape[1] > 1 else super().loss(sample)

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        """Proportions get Wilson's interval, which stays within 0 and 1."""
        if outcome.is_multiclass:
            return estimate_shares(sample, lam, cov_type)
        estimate, rows = super().estimate(sample, outcome, lam, cov_type), sample.labeled.rows
        if cov_type != "jackknife" or rows.offset is not None or outcome.is_constant:
            return estimate
        with_limits = as_proportions if outcome.is_binary else with_stray_labels
        return with_limits(estimate, sample.labeled, in_groups(sample.basis, rows))


class Total(Mean):
    description = "Total"
    is_total = True

    def check(self, options: Options) -> None:
        super().check(options)
        if options.offset:
            raise OptionError("A total takes no offset. Subtract it in the outcome: 'I(y - x)'.")

    def task_for(self, design: Design) -> Task:
        if imputed := design.columns.imputed_covariates:
            raise OptionError(
                f"A total needs every row's group, but only labeled rows have {quoted(imputed)}. "
                "Put the group in the outcome instead, as in \"I(y * (group == 'a'))\"."
            )
        return super().task_for(design)

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return as_totals(super().estimate(sample, outcome, lam, cov_type), sample)
