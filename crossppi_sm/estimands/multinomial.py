"""The multinomial logit."""

from __future__ import annotations

from dataclasses import dataclass

from .._typing import Array
from ..design.outcome import Outcome
from ..errors import DataError, OptionError, quoted
from ..estimation.equation.row_losses import MultinomialLoss, RowLoss
from ..estimation.equation.sample import Sample
from ..estimation.estimator import Estimate
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..formulas import limits
from ..learners.task import Task
from ..options import CovType, Lambda
from ..tables import cells
from .estimand import Estimand


@dataclass
class Multinomial(Estimand):
    kind = "mnlogit"
    has_classes = True
    is_linear_in_label = True
    reference: object

    description = "Multinomial logit"

    def class_order(self, outcome: Outcome) -> list[int]:
        """The classes' places in the outcome, with the reference first."""
        keys = [cells.fold(level) for level in outcome.classes or ()]
        wanted = keys[0] if self.reference is None else cells.fold(self.reference)
        if wanted not in keys:
            raise OptionError(
                f"reference={self.reference!r} is not among the labeled classes of "
                f"{outcome.name!r}: {quoted(outcome.classes or ())}."
            )
        return sorted(range(len(keys)), key=lambda j: keys[j] != wanted)

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        self.class_order(outcome)
        counts = outcome.values.sum(axis=0).astype(int)
        limits.check_columns(n_columns * (len(counts) - 1), outcome.name)
        needed = max(n_columns + 1, 3)
        if counts.min() < needed:
            rare = [c for c, n in zip(outcome.classes or (), counts, strict=True) if n < needed]
            raise DataError(
                f"The class {quoted(rare)} of {outcome.name!r} is too rare to estimate: it has "
                f"{counts.min()} labeled rows, and needs {needed}. Merge it with another class, or "
                "add labeled rows of it."
            )
        return Task("classes", True, 0.0, 1.0)

    def loss(self, sample: Sample) -> RowLoss:
        return MultinomialLoss()

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return super().estimate(self._reference_first(sample, outcome), outcome, lam, cov_type)

    def influence(self, sample: Sample, outcome: Outcome, params: Array) -> LabeledInfluence:
        return super().influence(self._reference_first(sample, outcome), outcome, params)

    def _reference_first(self, sample: Sample, outcome: Outcome) -> Sample:
        order = self.class_order(outcome)
        sample = sample.with_outcomes(lambda y: y[:, order])
        if sample.labeled.rows.imputed is None:
            return sample
        return sample.with_stand_ins(lambda _, draws: draws[:, :, order])
