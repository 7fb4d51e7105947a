"""An estimand, posed on one fit's rows."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypedDict

from .._typing import Array
from ..errors import CrossPPIWarning
from ..estimation.equation.sample import Sample
from ..estimation.estimator import Estimate
from ..estimation.variance.labeled_influence import LabeledInfluence
from ..imputation.impute import Imputation
from ..options import CovType, Lambda


@dataclass(frozen=True)
class Effect:
    """An absorbed fixed effect. A singleton is a group of one row, labeled or not."""

    name: str
    n_groups: int
    n_singletons: int


class OwnFacts(TypedDict, total=False):
    """The fields of a `Record` that only some problems fill."""

    effects: list[Effect]
    instruments: list[str]
    first_stage_f: dict[str, float]


@dataclass(frozen=True)
class Problem:
    """All that the rest of a fit asks of estimation. Nothing here supposes that there is a loss."""

    imputation: Imputation
    asked_lam: Lambda
    cov_type: CovType

    @property
    def sample(self) -> Sample:
        return self.imputation.sample

    @property
    def lam(self) -> Lambda:
        lam = self.sample.labeling.lam(self.sample, self.asked_lam)
        return lam if isinstance(lam, str) else float(lam)

    def solve(self) -> Estimate:
        raise NotImplementedError

    def naive(self) -> Estimate:
        """The fit that takes the predictions for the truth."""
        raise NotImplementedError

    def influence(self, params: Array) -> LabeledInfluence:
        raise NotImplementedError

    def warnings(self, estimate: Estimate) -> Iterator[CrossPPIWarning]:
        yield from ()

    def facts(self, estimate: Estimate) -> OwnFacts:
        return {}
