"""Rows whose covariates are imputed, so that each guess at a label has a design of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._typing import Array
from .row_losses import RowLoss
from .sample import SampleRows, StandIn


class Scenarios(NamedTuple):
    x: Array  # (draws, rows, design columns)
    probability: Array  # (draws, rows), summing to 1 over the draws


@dataclass(frozen=True)
class ScenarioRows(SampleRows):
    """A labeled row's `x` is its own; an unlabeled row's is its mean over the scenarios."""

    scenarios: Scenarios = field(kw_only=True)
    knows_x: ClassVar[bool] = False

    def stand_ins(self, loss: RowLoss, theta: Array) -> Iterator[StandIn]:
        for y, x, probability in zip(self.draws, *self.scenarios, strict=True):
            yield StandIn(loss.derivatives(self.index(theta, x), y), x, probability)

    def other_designs(self) -> Iterator[tuple[Array, Array]]:
        differs = np.abs(self.scenarios.x - self.x).max(axis=2) > 1e-9
        odds = differs * (self.scenarios.probability + 1e-6)  # the runner-up is the likely mistake
        yield from zip(self.scenarios.x, odds / np.maximum(odds.sum(axis=0), 1e-6), strict=True)

    def shows(self, outcome: Array) -> bool:
        return np.allclose(self.draws[:, :, :1], outcome[:, :1], rtol=1e-9, atol=0)

    @property
    def arrays(self) -> list[Array]:
        return [*super().arrays, *self.scenarios]

    def take(self, which: Array | slice) -> Self:
        scenarios = Scenarios(*(part[:, which] for part in self.scenarios))
        return replace(super().take(which), scenarios=scenarios)
