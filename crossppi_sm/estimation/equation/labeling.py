"""What the way in which rows got their labels means for the equation and for its variance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..._typing import Array
from ...errors import OptionError
from ...options import Lambda

if TYPE_CHECKING:
    from .sample import Sample, SampleRows
    from .scores import Scores, StandInScores

    SumByUnit = Callable[[Array, StandInScores | None], Scores]


@dataclass(frozen=True)
class EstimatedLabeling:
    """The range of the estimated probabilities, and the labels' worth in ones of equal weight."""

    lowest: float
    highest: float
    n_effective: float
    is_doubly_robust: bool


class Labeling:
    """Known probabilities, equal or not. `LabelingLogit` is for estimated ones."""

    def lam(self, sample: Sample, asked: Lambda) -> Lambda:
        """The lambda to use; "auto" leaves it to be tuned."""
        return asked

    def scores(
        self, sample: Sample, observed: Array, stand_ins: StandInScores | None, by_unit: SumByUnit
    ) -> Scores:
        return by_unit(observed, stand_ins)

    def probability(self, rows: SampleRows) -> Array:
        raise OptionError('This fit estimated no probabilities. See label_prob="~ age + sex".')

    def report(self, sample: Sample, lam: Array, is_linear: bool) -> EstimatedLabeling | None:
        """`is_linear` says whether the score is linear in the label."""
        return None


KNOWN_PROBABILITIES = Labeling()
