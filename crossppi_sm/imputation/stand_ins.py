"""Puts predictions in place of a row's labels."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._typing import Array
from ..design.imputed import ImputedCovariate
from ..design.matrix import DesignMatrix
from ..design.reader import DesignRows
from ..estimation.sample import SampleRows, Scenarios
from .targets import Targets

# A row with more combinations of imputed levels keeps its likeliest. Any stand-in is valid.
_MOST_SCENARIOS = 8


@dataclass(frozen=True)
class StandIns:
    """A number is imputed by its predicted mean; a factor by each level, with its probability."""

    matrix: DesignMatrix
    targets: Targets
    covariates: list[ImputedCovariate]
    labeling: DesignMatrix | None

    @property
    def n_scenarios(self) -> int:
        counts = [len(c.levels) for c in self.covariates if c.levels is not None]
        return min(math.prod(counts), _MOST_SCENARIOS)

    def rows(
        self, read: DesignRows, draws: Array | None, most: int = _MOST_SCENARIOS
    ) -> SampleRows:
        """`draws` has shape (draws, rows, the targets' columns). Labeled rows keep their own x."""
        rows = SampleRows(read.x, read.weight, read.offset, read.stratum, read.cluster, draws)
        if self.labeling is not None:
            rows = replace(rows, labeling_x=self.labeling(read.labeling_covariates))
        has_design = read.x.shape[1] > 0
        if not self.covariates:
            return rows if has_design else replace(rows, x=self.matrix(read.covariates))
        if draws is None:
            unknown = np.broadcast_to(np.nan, (len(read), len(self.matrix.basis)))
            return rows if has_design else replace(rows, x=unknown)

        parts = self.targets.split(draws)
        outcome = parts.pop(0) if read.outcome is None else read.outcome[None]
        scenarios = self._scenarios(read.covariates, parts, most)
        shape = (len(scenarios.x), *outcome.shape[1:])
        outcome = (
            np.broadcast_to(outcome, shape)
            if len(outcome) == 1
            else np.tile(outcome, (shape[0] // len(draws), 1, 1))
        )
        x = read.x if has_design else np.einsum("sn,snp->np", scenarios.probability, scenarios.x)
        return replace(rows, x=x, imputed=outcome, scenarios=scenarios)

    def trusted(self, read: DesignRows, draws: Array) -> SampleRows:
        """The rows of a naive fit, which takes the likeliest values for the truth."""
        given = draws.mean(axis=0) if read.predictions is None else read.predictions
        rows = self.rows(read, self.targets.clip(given)[None], most=1)
        assert rows.scenarios is not None
        return replace(rows, x=rows.scenarios.x[0], scenarios=None)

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
