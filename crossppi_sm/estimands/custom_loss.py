"""The minimiser of a user's own loss."""

from __future__ import annotations

from dataclasses import dataclass

from ..design.outcome import Outcome
from ..errors import ArgumentTypeError
from ..estimation.equation.row_losses import RowLoss, UserLoss
from ..estimation.equation.sample import Sample
from ..learners.task import Task
from ..losses import Loss
from .estimand import Estimand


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
