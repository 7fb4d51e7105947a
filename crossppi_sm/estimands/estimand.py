"""What sets an entry function apart: its outcome, what is imputed, and its loss."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from statsmodels.genmod import families

from .._typing import Array
from ..design.build import Design
from ..design.outcome import Outcome
from ..errors import OptionError
from ..estimation.equation.objective import Objective
from ..estimation.equation.row_losses import RowLoss
from ..estimation.equation.sample import Sample
from ..estimation.estimator import Estimate, MEstimator
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..estimation.variance.tuning import naive_lam
from ..imputation.impute import Imputation
from ..learners.task import Task
from ..options import CovType, Lambda, Options
from .problem import Problem


class Estimand:
    kind: ClassVar[str]
    has_classes: ClassVar[bool] = False
    has_loss: ClassVar[bool] = True
    takes_classes: ClassVar[bool] = False  # as well as a number, if the outcome has three or more
    is_total: ClassVar[bool] = False
    is_linear_in_label: ClassVar[bool] = False  # said of its score
    link: families.links.Link = families.links.Identity()

    @property
    def description(self) -> str:
        raise NotImplementedError

    @property
    def outcome_range(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def check(self, options: Options) -> None:
        if options.exposure and not is_log(self.link):
            raise OptionError("exposure needs a GLM with the log link. Otherwise use offset.")
        if options.offset and self.kind in ("quantile", "mnlogit"):
            raise OptionError(f"cross_ppi_{self.kind} takes no offset.")

    def check_table(self, table: object) -> None:
        """Refuses a kind of table that this estimand cannot serve, before it is opened."""

    def task_for(self, design: Design) -> Task:
        """Also checks the outcome of the unlabeled rows, if they have it."""
        outcome, read = design.outcome, design.reader.outcome
        probe = design.rows.unlabeled.probe.frame
        if read is not None and len(probe) and not outcome.is_multiclass:
            outcome = replace(outcome, values=np.vstack([outcome.values, read(probe)]))
        return self.task(outcome, len(design.names))

    def pose(self, design: Design, imputation: Imputation, options: Options) -> Problem:
        return LossProblem(imputation, options.lam, options.cov_type, self, design.outcome)

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        """What to impute, after checking that the outcome suits this estimand."""
        raise NotImplementedError

    def loss(self, sample: Sample) -> RowLoss:
        raise NotImplementedError

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        loss = self.loss(sample)
        return MEstimator(Objective(sample, loss, loss), cov_type).estimate(lam)

    def naive(self, sample: Sample, outcome: Outcome) -> Estimate:
        """The fit that takes the predictions for the truth."""
        return self.estimate(sample.trusting(), outcome, naive_lam(sample), "sandwich")

    def influence(self, sample: Sample, outcome: Outcome, params: Array) -> LabeledInfluence:
        return LabeledInfluence.of(sample, [(self.loss(sample), sample.whitened(params).ravel())])


@dataclass(frozen=True)
class LossProblem(Problem):
    """Each row has a loss of its own, so the estimand needs only the sample."""

    estimand: Estimand
    outcome: Outcome

    def solve(self) -> Estimate:
        return self.estimand.estimate(self.sample, self.outcome, self.lam, self.cov_type)

    def naive(self) -> Estimate:
        return self.estimand.naive(self.imputation.trusted(), self.outcome)

    def influence(self, params: Array) -> LabeledInfluence:
        return self.estimand.influence(self.sample, self.outcome, params)


def is_log(link: families.links.Link) -> bool:
    return isinstance(link, families.links.Log)
