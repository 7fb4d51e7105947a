"""A solution to first order, from which its covariance follows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._typing import Array
from .covariance import Leverage
from .scores import Scores


@dataclass(frozen=True)
class Expansion:
    """The error of `theta` is `bread @ score`.

    The score's variance is the sum of the squares of `influence`, plus `rest`. Of that, `unseen`
    is for errors that the labels did not show. Only the jackknife has a `leverage`.
    """

    theta: Array
    c: float
    bread: Array
    scores: Scores
    influence: Array
    unseen: Array
    leverage: Leverage | None = None

    @property
    def rest(self) -> Array:
        return self.c**2 * self.scores.scatter + self.unseen

    @property
    def plain_moves(self) -> Array:
        """Each unit's influence on theta, with no small-sample correction."""
        return self.scores.influence(self.c) @ self.bread.T

    @property
    def sandwich(self) -> Array:
        return self.bread @ self.scores.variance(self.c) @ self.bread.T

    def limited_by(self, alone: Expansion) -> Expansion:
        """With `unseen` cut wherever it would take the variance above the labeled-only fit's."""
        if not self.unseen.any():
            return self
        total = covariance_of_sum([np.eye(len(self.theta))], [self])
        try:
            ceiling = covariance_of_sum([np.linalg.solve(self.bread, alone.bread)], [alone])
            shares, axes = linalg.eigh(total, total + ceiling)
        except (linalg.LinAlgError, ValueError):  # singular or overflowing, which the fit reports
            return self
        # Along each axis, the total is `shares` and the ceiling is 1 - `shares`.
        unseen = np.maximum(np.sum(axes * (self.unseen @ axes), axis=0), 1e-300)
        kept = np.clip(1 - (2 * shares - 1) / unseen, 0, 1)
        cut = ((total + ceiling) @ axes * np.sqrt(kept)) @ axes.T
        return replace(self, unseen=cut @ self.unseen @ cut.T)

    def part(self, projection: Array) -> Expansion:
        return replace(self, theta=projection @ self.theta, bread=projection @ self.bread)


def covariance_of_sum(breads: list[Array], parts: list[Expansion]) -> Array:
    """The covariance of the sum of each bread times its part's score."""
    pairs = list(zip(breads, parts, strict=True))
    moves = np.sum([part.influence @ bread.T for bread, part in pairs], axis=0)
    return moves.T @ moves + sum(bread @ part.rest @ bread.T for bread, part in pairs)
