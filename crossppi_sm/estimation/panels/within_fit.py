"""The within estimator on rows that all have labels, as pyfixest fits it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from ...options import CovType
from ..equation.row_losses import RowLoss
from ..estimator import Estimate, MEstimator
from .first_stage import FirstStage
from .panel_sample import PanelSample
from .swept_objective import Equation, SweptObjective
from .within import Layout, Within


@dataclass(frozen=True)
class WithinFit:
    """The fit at lam=0; or, if stand-ins pass for labels, the naive one."""

    rows: PanelSample
    layout: Layout
    loss: RowLoss
    cov_type: CovType

    @cached_property
    def within(self) -> Within:
        return Within.of(self.rows.labeled, self.layout)

    @property
    def is_identified(self) -> bool:
        return self.within.n_free >= 1 and not self.within.is_unidentified.any()

    @cached_property
    def first_stage(self) -> FirstStage:
        return FirstStage.of(self.within, [self.within.products(self.cov_type)])

    @property
    def objective(self) -> SweptObjective:
        within = self.within
        regression = self.first_stage.regression(within.basis)
        equation = Equation(within.products(self.cov_type), regression)
        sample = self.rows.with_design(within.swept @ equation.scaled_z, None, within.basis)
        return SweptObjective(sample, self.loss, self.loss, equation)

    def estimate(self) -> Estimate:
        return MEstimator(self.objective, self.cov_type).estimate(0.0)
