"""Everything that a fit reports, as plain data without any of the user's rows."""

from __future__ import annotations

from dataclasses import dataclass, field

from ..design.ready_made import AnswerReport
from ..estimands.problem import Effect
from ..estimation.equation.labeling import EstimatedLabeling
from ..estimation.variance.inference import Inference
from .cluster_spread import ClusterSpread
from .indicator_series import IndicatorSeries

Level = str | int | float | bool


@dataclass(frozen=True)
class Term:
    """A term's design columns; for a lone factor, also its levels and each level's coding."""

    name: str
    columns: list[int]
    levels: list[str]
    coding: list[list[float]]


@dataclass(frozen=True)
class Resamples:
    """Of a statistic. One has failed if it gave no sound number for some value."""

    count: int
    n_failed: int


@dataclass(frozen=True)
class Record:
    """docs/saving.md describes each field. A multinomial fit has an equation for each class
    but the first, and its coefficients run equation by equation.
    """

    kind: str
    description: str
    formula: str
    outcome: str
    classes: list[Level]
    names: list[str]
    terms: list[Term]
    inference: Inference
    labeled_only: Inference
    lam: list[float]
    lam_is_tuned: bool
    cov_type: str
    converged: bool
    n_labeled: int
    n_unlabeled: int
    n_dropped: int
    n_clusters: int | None
    n_strata: int | None
    columns: dict[str, str]
    learner: str | None
    folds: int | None
    repeats: int
    impute: str | None
    out_of_fold_r2: float | None
    predictors: list[str]
    left_out: dict[str, str]
    warnings: list[str]
    # Since format version 2:
    labels: list[str] = field(default_factory=list)
    r2_by_label: dict[str, float] = field(default_factory=dict)
    n_partly_labeled: int = 0
    effects: list[Effect] = field(default_factory=list)
    instruments: list[str] = field(default_factory=list)
    first_stage_f: dict[str, float] = field(default_factory=dict)
    labeling: EstimatedLabeling | None = None
    cluster_spread: list[ClusterSpread] = field(default_factory=list)
    # Since format version 3:
    population: str = "infinite"
    has_fixed_counts: bool = False
    indicators: list[IndicatorSeries] = field(default_factory=list)
    two_way_clusters: dict[str, int] = field(default_factory=dict)
    answers: list[AnswerReport] = field(default_factory=list)
    text_columns: list[str] = field(default_factory=list)
    encoder: str | None = None
    groups: list[str] = field(default_factory=list)
    is_total: bool = False
    resamples: Resamples | None = None

    @property
    def equations(self) -> list[Level]:
        return self.classes[1:] if self.kind == "mnlogit" else []

    @property
    def has_shares(self) -> bool:
        """Then `names` runs class by class, and within each through the `groups`."""
        return self.kind == "mean" and len(self.classes) > 2

    @property
    def named_event(self) -> str | None:
        """The class that counts as 1, where a reader could not guess it."""
        event = self.classes[-1] if len(self.classes) == 2 and not self.equations else None
        return event if isinstance(event, str) else None

    @property
    def subject(self) -> str:
        """What a title says of the event."""
        return "" if self.named_event is None else f" for {self.outcome} = {self.named_event}"

    @property
    def flat_names(self) -> list[str]:
        """One name for each coefficient, as statsmodels' MNLogit writes them."""
        return [f"{level}_{name}" for level in self.equations for name in self.names] or self.names
