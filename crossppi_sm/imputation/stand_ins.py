"""Puts predictions in place of a row's labels."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.build import Design
from ..design.imputed import ImputedCovariate
from ..design.matrix import DesignMatrix
from ..design.reader import DesignRows
from ..estimation.equation.sample import SampleRows
from ..estimation.equation.scenarios import ScenarioRows, Scenarios
from .targets import Targets

# A row with more combinations of imputed levels keeps its likeliest. Any stand-in is valid.
_MOST_SCENARIOS = 8


@dataclass(frozen=True)
class StandIns:
    """For an imputed outcome, whose prediction takes its place."""

    matrix: DesignMatrix
    targets: Targets
    labeling: DesignMatrix | None
    knows_design: ClassVar[bool] = True

    @staticmethod
    def of(design: Design, targets: Targets) -> StandIns:
        shared = design.reader.matrix, targets, design.reader.labeling
        return CovariateStandIns(*shared, design.imputed) if design.imputed else StandIns(*shared)

    def n_designs(self, n_draws: int) -> int:
        """How many design rows stand for one row."""
        return 1

    def rows(self, read: DesignRows, draws: Array | None) -> SampleRows:
        """`draws` has shape (draws, rows, the targets' columns). Labeled rows keep their own x."""
        rows = self._as_read(read, draws)
        return rows if read.x.shape[1] else replace(rows, x=self.matrix(read.covariates))

    def trusted(self, read: DesignRows, draws: Array) -> SampleRows:
        """The rows of a naive fit, which takes the likeliest values for the truth."""
        return self.rows(read, self._at_face_value(read, draws))

    def likeliest(self, read: DesignRows, draws: Array) -> SampleRows:
        """With one stand-in for each draw, as when its values are certain."""
        return self.rows(read, draws)

    def _at_face_value(self, read: DesignRows, draws: Array) -> Array:
        """One draw: the ready-made predictions where they can be read, and else the learner's."""
        given = draws.mean(axis=0)
        if read.predictions is not None:
            given = np.where(np.isnan(read.predictions), given, read.predictions)
        return self._possible(given)[None]

    def _possible(self, given: Array) -> Array:
        return self.targets.clip(given)

    def _as_read(self, read: DesignRows, draws: Array | None) -> SampleRows:
        labeling_x = None if self.labeling is None else self.labeling(read.labeling_covariates)
        design = read.weight, read.offset, read.stratum, read.cluster
        return SampleRows(
            read.x, *design, draws, labeling_x=labeling_x, crossed_cluster=read.crossed_cluster
        )


@dataclass(frozen=True)
class CovariateStandIns(StandIns):
    """A number is imputed by its predicted mean; a factor by each level, with its probability."""

    covariates: list[ImputedCovariate]
    knows_design: ClassVar[bool] = False

    def n_designs(self, n_draws: int) -> int:
        counts = [len(c.levels) for c in self.covariates if c.levels is not None]
        return n_draws * min(math.prod(counts), _MOST_SCENARIOS)

    def rows(self, read: DesignRows, draws: Array | None) -> SampleRows:
        if draws is not None:
            return self._with_scenarios(read, draws, _MOST_SCENARIOS)
        unknown = np.broadcast_to(np.nan, (len(read), len(self.matrix.basis)))
        return replace(self._as_read(read, None), x=read.x if read.x.shape[1] else unknown)

    def trusted(self, read: DesignRows, draws: Array) -> SampleRows:
        rows = self.likeliest(read, self._at_face_value(read, draws))
        return replace(self._as_read(read, rows.imputed), x=rows.scenarios.x[0])

    def likeliest(self, read: DesignRows, draws: Array) -> ScenarioRows:
        return self._with_scenarios(read, draws, most=1)

    def _possible(self, given: Array) -> Array:
        """A number is held to its labels' range only so that its log or its spline exists."""
        expressions = self.matrix.terms.side.expressions.values()
        transformed = {name for e in expressions if not e.is_column for name in e.columns}
        free = {c.target.name for c in self.covariates if c.levels is None} - transformed
        columns = self.targets.columns
        is_free = np.repeat([c.name in free for c in columns], [c.values.shape[1] for c in columns])
        return np.where(is_free, given, self.targets.clip(given))

    def _with_scenarios(self, read: DesignRows, draws: Array, most: int) -> ScenarioRows:
        parts = self.targets.split(draws)
        outcome = parts.pop(0) if read.outcome is None else read.outcome[None]
        scenarios = self._scenarios(read.covariates, parts, most)
        shape = (len(scenarios.x), *outcome.shape[1:])
        outcome = (
            np.broadcast_to(outcome, shape)
            if len(outcome) == 1
            else np.tile(outcome, (shape[0] // len(draws), 1, 1))
        )
        rows = ScenarioRows(**vars(self._as_read(read, outcome)), scenarios=scenarios)
        if read.x.shape[1]:
            return rows
        return replace(rows, x=np.einsum("sn,snp->np", scenarios.probability, scenarios.x))

    def _scenarios(self, observed: pd.DataFrame, parts: list[Array], most: int) -> Scenarios:
        n_draws, n = parts[0].shape[:2]
        self._require_finite(observed)
        pairs = [
            (c, part.reshape(n_draws * n, -1))
            for c, part in zip(self.covariates, parts, strict=True)
        ]
        factors = [part for c, part in pairs if c.levels is not None]
        probability, codes = _likeliest_levels(factors, n_draws * n, most)
        frame = observed.iloc[np.tile(np.arange(n), len(probability) * n_draws)].reset_index(
            drop=True
        )
        for covariate, part in pairs:
            if covariate.levels is None:
                frame[covariate.alias] = np.tile(part[:, 0], len(probability))
            else:
                frame[covariate.alias] = covariate.levels.iloc[codes.pop(0).ravel()].set_axis(
                    frame.index
                )
        matrix = self.matrix
        x = matrix.terms.matrix(frame, strict=False)[:, matrix.kept] @ matrix.basis
        return Scenarios(x.reshape(-1, n, x.shape[1]), probability.reshape(-1, n) / n_draws)

    def _require_finite(self, observed: pd.DataFrame) -> None:
        """A prediction may leave a term undefined, but the user's own values may not."""
        terms, imputed = self.matrix.terms, {c.target.name for c in self.covariates}
        for expression in terms.side.expressions.values():
            if not (expression.is_column or imputed & set(expression.columns)):
                terms.value(expression, observed).require_finite(expression)


def _likeliest_levels(factors: list[Array], n: int, most: int) -> tuple[Array, list[Array]]:
    """The probabilities (scenarios, rows) of combinations of levels, and each factor's codes."""
    probability: Array = np.ones((1, n))
    codes: list[Array] = []
    for shares in factors:
        shares = np.hstack([1 - shares, shares]) if shares.shape[1] == 1 else shares
        joint = (probability[:, None] * shares.T).reshape(-1, n)
        kept = np.broadcast_to(np.arange(len(joint))[:, None], joint.shape)
        if len(joint) > most:
            kept = np.argsort(-joint, axis=0, kind="stable")[:most]
        earlier, level = np.divmod(kept, shares.shape[1])
        codes = [*(np.take_along_axis(code, earlier, 0) for code in codes), level]
        probability = np.take_along_axis(joint, kept, 0)
    return probability / probability.sum(axis=0), codes
