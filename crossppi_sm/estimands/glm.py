"""The generalized linear model."""

from __future__ import annotations

import copy
from dataclasses import replace

import numpy as np
from statsmodels.genmod import families

from ..design.outcome import Outcome
from ..errors import DataError
from ..estimation.equation.families import GLMLoss
from ..estimation.equation.row_losses import RowLoss
from ..estimation.equation.sample import Sample
from ..learners.task import Task
from .estimand import Estimand, is_log


class GLM(Estimand):
    kind = "glm"
    is_linear_in_label = True

    def __init__(self, family: families.Family) -> None:
        self.family = copy.deepcopy(family)
        if isinstance(family, families.Binomial):
            self.family.n = 1  # statsmodels leaves the trials of an earlier fit here
        self.link = self.family.link

    @property
    def description(self) -> str:
        return f"{type(self.family).__name__}, {type(self.link).__name__.lower()} link"

    @property
    def outcome_range(self) -> tuple[float, float]:
        return self._range[:2]

    @property
    def _range(self) -> tuple[float, float, bool]:
        """The outcome's lowest and highest value, and whether the lowest is allowed."""
        family = self.family
        power = family.var_power if isinstance(family, families.Tweedie) else None
        if isinstance(family, families.Binomial):
            return 0.0, 1.0, True
        if isinstance(family, families.Gamma | families.InverseGaussian) or (power or 0) >= 2:
            return 0.0, np.inf, False
        if isinstance(family, families.Poisson | families.NegativeBinomial) or power:
            return 0.0, np.inf, True
        return -np.inf, np.inf, True

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        lowest, highest, closed = self._range
        y = outcome.values
        outside = y[(y < lowest) | (y > highest) | ((y == lowest) & (not closed))]
        if len(outside):
            allowed = "from 0 to 1" if highest == 1 else "0 or more" if closed else "above 0"
            raise DataError(
                f"The {type(self.family).__name__} family needs an outcome {allowed}, but "
                f"{outcome.name!r} holds {outside[0]:g} ({len(outside):,} such rows). Recode it, "
                "or choose another family."
            )
        if outcome.is_binary and (highest == 1 or lowest < 0):
            return Task("binary", True, 0.0, 1.0)
        floor = lowest if closed else float(y.min()) / 2
        task = Task("number", True, floor, highest)
        if is_log(self.link):
            return replace(task, offset="multiplies")
        is_identity = isinstance(self.link, families.links.Identity)
        return replace(task, offset="adds") if is_identity else task

    def loss(self, sample: Sample) -> RowLoss:
        return GLMLoss(self.family, *self._range[:2])
