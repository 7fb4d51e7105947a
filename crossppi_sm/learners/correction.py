"""Has a learner predict only the error of a ready-made number, which then keeps its own tails."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from .._typing import Array, LearnerInputs
from ..predictors.features import TableAndFeatures
from .splits import Split
from .task import FoldFit, FoldModel, Trainer


def guess(inputs: LearnerInputs) -> Array:
    """The ready-made number, which is the table's last column."""
    return (inputs.table if isinstance(inputs, TableAndFeatures) else inputs)[:, -1]


@dataclass(frozen=True)
class Correction:
    """The guess takes the place of any offset, which it already allows for."""

    model: FoldModel

    def encode(self, inputs: LearnerInputs, offset: Array | None) -> object:
        return self.model.encode(inputs, guess(inputs))

    def predict(self, encoded: object) -> Array:
        return self.model.predict(encoded)

    def for_many_rows(self) -> Correction:
        return Correction(self.model.for_many_rows())


@dataclass(frozen=True)
class CorrectionTrainer:
    trainer: Trainer

    def cross_fit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        return [FoldFit(Correction(m), held) for m, held in self.trainer.cross_fit(splits, seeds)]

    def refit(self, splits: Sequence[Split], seeds: Sequence[int]) -> list[FoldFit]:
        return [FoldFit(Correction(m), held) for m, held in self.trainer.refit(splits, seeds)]
