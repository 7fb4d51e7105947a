"""What sets each entry function apart: its outcome, what is imputed, and its loss."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from statsmodels.genmod import families

from ._typing import Array
from .design.outcome import Outcome
from .errors import ArgumentTypeError, DataError, OptionError, quoted
from .estimation.estimator import Estimate, MEstimator
from .estimation.families import GLMLoss
from .estimation.objective import Objective
from .estimation.quantiles import estimate_quantiles
from .estimation.quantreg import estimate_quantreg
from .estimation.row_losses import MultinomialLoss, RowLoss, UserLoss
from .estimation.sample import Sample
from .formulas import limits
from .learners.task import Task
from .losses import Loss
from .options import CovType, Lambda, Options
from .tables import cells


class Estimand:
    kind: ClassVar[str]
    has_classes: ClassVar[bool] = False
    link: families.links.Link = families.links.Identity()

    @property
    def description(self) -> str:
        raise NotImplementedError

    def check(self, options: Options) -> None:
        if options.exposure and not _is_log(self.link):
            raise OptionError("exposure needs a GLM with the log link. Otherwise use offset.")
        if options.offset and self.kind in ("quantile", "mnlogit"):
            raise OptionError(f"cross_ppi_{self.kind} takes no offset.")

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
        """The fit that takes the unlabeled rows' predictions for the truth."""
        return self.estimate(sample.trusting(), outcome, 1.0, "sandwich")


def _is_log(link: families.links.Link) -> bool:
    return isinstance(link, families.links.Log)


class GLM(Estimand):
    kind = "glm"

    def __init__(self, family: families.Family) -> None:
        self.family = copy.deepcopy(family)
        if isinstance(family, families.Binomial):
            self.family.n = 1  # statsmodels leaves the trials of an earlier fit here
        self.link = self.family.link

    @property
    def description(self) -> str:
        return f"{type(self.family).__name__}, {type(self.link).__name__.lower()} link"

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
        if _is_log(self.link):
            return replace(task, offset="multiplies")
        is_identity = isinstance(self.link, families.links.Identity)
        return replace(task, offset="adds") if is_identity else task

    def loss(self, sample: Sample) -> RowLoss:
        return GLMLoss(self.family, *self._range[:2])


class Mean(GLM):
    kind = "mean"
    description = "Mean"

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        """Proportions get Wilson's interval, which stays within 0 and 1."""
        estimate, rows = super().estimate(sample, outcome, lam, cov_type), sample.labeled.rows
        if not (outcome.is_binary and cov_type == "jackknife" and rows.offset is None):
            return estimate
        in_group = np.linalg.solve(sample.basis.T, rows.x.T) > 0.5
        share = sample.labeled.share
        trials = (in_group @ share) ** 2 / (in_group @ share**2)  # Kish's effective number
        ours, alone = (
            replace(inference, trials=trials, inverts_tests=True)
            for inference in (estimate.inference, estimate.labeled_only)
        )
        return replace(estimate, inference=ours, labeled_only=alone)


@dataclass
class MEstimand(Estimand):
    kind = "m"
    user_loss: Loss | None

    def __post_init__(self) -> None:
        if isinstance(self.user_loss, type) or not isinstance(self.user_loss, Loss):
            raise ArgumentTypeError(
                "loss must be an object with value(eta, y) and gradient(eta, y) methods, such as "
                f"Huber(1.0), not {self.user_loss!r}."
            )

    @property
    def description(self) -> str:
        text = repr(self.user_loss)
        return text if len(text) < 30 and "<" not in text else type(self.user_loss).__name__

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        if outcome.is_binary:
            return Task("binary", False, 0.0, 1.0)
        return Task("number", False)

    def loss(self, sample: Sample) -> RowLoss:
        return UserLoss.checked(self.user_loss, sample.labeled.outcome[:, 0])


@dataclass
class Quantiles(Estimand):
    kind = "quantile"
    levels: Array
    smooth: bool

    @property
    def description(self) -> str:
        return "Quantile" + (", smoothed" if self.smooth else "")

    def task(self, outcome: Outcome, n_columns: int) -> Task:
        return Task("rank", False, offset="adds")

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return estimate_quantiles(sample, self.levels, lam, cov_type, self.smooth)

    def naive(self, sample: Sample, outcome: Outcome) -> Estimate:
        return replace(self, smooth=False).estimate(sample.trusting(), outcome, 1.0, "sandwich")


class QuantileRegression(Quantiles):
    kind = "quantreg"

    @property
    def description(self) -> str:
        return f"Quantile regression, q={self.levels[0]:g}"

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        return estimate_quantreg(sample, float(self.levels[0]), lam, cov_type, self.smooth)


@dataclass
class Multinomial(Estimand):
    kind = "mnlogit"
    has_classes = True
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
                "label more rows."
            )
        return Task("classes", True, 0.0, 1.0)

    def loss(self, sample: Sample) -> RowLoss:
        return MultinomialLoss()

    def estimate(
        self, sample: Sample, outcome: Outcome, lam: Lambda, cov_type: CovType
    ) -> Estimate:
        order = self.class_order(outcome)
        sample = sample.with_outcomes(lambda y: y[:, order])
        if lam != 0:
            sample = sample.with_stand_ins(lambda _, draws: draws[:, :, order])
        return super().estimate(sample, outcome, lam, cov_type)
