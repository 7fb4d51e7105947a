"""A solution to first order, from which its covariance follows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ..equation.scores import Scores
from .jackknife import Leverage


@dataclass(frozen=True)
class Expansion:
    """The error of `theta` is `bread @ score`.

    The score's variance is the sum of the squares of `influence`, plus `rest`. Of that, `unseen`
    is for errors that the labels did not show. Only the jackknife has a `leverage`. With two-way
    clusters, `crossed` holds the same solution under the other clusterings.
    """

    theta: Array
    c: float
    bread: Array
    scores: Scores
    influence: Array
    unseen: Array
    leverage: Leverage | None = None
    crossed: tuple[Expansion, ...] = ()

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

    def rescored(self, scores: list[Scores]) -> Expansion:
        """With the plain scores of another point: its own, then one for each of `crossed`."""
        own, *others = scores
        crossed = tuple(e.rescored([s]) for e, s in zip(self.crossed, others, strict=True))
        return replace(self, scores=own, influence=own.influence(self.c), crossed=crossed)

    def part(self, projection: Array) -> Expansion:
        return replace(self, theta=projection @ self.theta, bread=projection @ self.bread)


def covariance_of_sum(breads: list[Array], parts: list[Expansion]) -> Array:
    """The covariance of the sum of each bread times its part's score."""
    pairs = list(zip(breads, parts, strict=True))
    moves = np.sum([part.influence @ bread.T for bread, part in pairs], axis=0)
    return moves.T @ moves + sum(bread @ part.rest @ bread.T for bread, part in pairs)
