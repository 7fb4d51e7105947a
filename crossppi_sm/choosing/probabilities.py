"""From the rows' scores to labeling probabilities, and from those to a draw of exactly n rows."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize

from .._typing import Array

_UNIFORM_SHARE = 0.1  # of the score, as insurance against a poor pilot
_FLOOR = 0.27  # of the mean probability, which keeps the design effect of the weights below 4
_LABELS_A_CELL = 15  # expected in a rare level or cell, whichever coefficient is the aim
_MOST_FOR_CELLS = 0.25  # of all labels
_NEARLY_ONE = 1 - 1e-7


def lowest_probabilities(leverage: Array, n_labels: int) -> Array:
    """Floors that bound the weights, and keep every coefficient estimable.

    The leverages of the rows that alone determine a coefficient add up to at least 1.
    """
    per_cell = min(_LABELS_A_CELL, _MOST_FOR_CELLS * n_labels / leverage.sum())
    return np.maximum(per_cell * leverage, _FLOOR * n_labels / len(leverage))


def top_up(earlier: Array, score: Array, floor: Array, is_labeled: Array, n: int) -> Array:
    """Each row's probability of a label by the end of this wave:

        pi = min(1, max(earlier, floor, t * score))

    where t makes the unlabeled rows' `draw_probabilities` add up to n. If the floors alone cost
    more than n labels, they are scaled down instead.
    """
    if n >= np.sum(~is_labeled & (earlier < 1)):
        return np.ones(len(earlier))
    score = (1 - _UNIFORM_SHARE) * score / (score.mean() or 1.0) + _UNIFORM_SHARE
    before, lowest = earlier[~is_labeled], np.clip(floor, earlier, 1)
    if _gain(before, lowest[~is_labeled]).sum() >= n:
        score, lowest = floor, earlier
    own_score, own_lowest = score[~is_labeled], lowest[~is_labeled]

    def excess(t: float) -> float:
        return float(_gain(before, np.clip(t * own_score, own_lowest, 1)).sum() - n)

    return np.clip(_root(excess, n / own_score.sum(), 2 / own_score.min()) * score, lowest, 1)


def _root(rising: Callable[[float], float], guess: float, largest: float) -> float:
    low, high = 0.0, guess
    while rising(high) < 0 and high < largest:
        low, high = high, 2 * high
    return optimize.brentq(rising, low, high, xtol=1e-14 * guess, rtol=1e-13, maxiter=500)


def _gain(earlier: Array, total: Array) -> Array:
    return (total - earlier) / np.maximum(1 - earlier, 1e-12)


def draw_probabilities(earlier: Array, total: Array, n: int) -> Array:
    """For the rows without a label so far: (pi - earlier) / (1 - earlier).

    A row that was certain, yet never got its label, is asked again only if no others are left.
    """
    probability, was_certain = _gain(earlier, total), earlier == 1
    if (short := n - np.sum(~was_certain)) > 0:
        probability[was_certain] = short / was_certain.sum()
    return probability


def draw_systematically(probability: Array, n: int, rng: np.random.Generator) -> Array:
    """Mark exactly n rows, each with its probability; these must add up to n.

    The rows lie end to end in random order, each as long as its probability, and those under
    the points u, u + 1, u + 2, ... are drawn.
    """
    chosen = probability > _NEARLY_ONE
    order = rng.permutation(np.flatnonzero(~chosen))
    if remaining := n - int(chosen.sum()):
        ends = np.cumsum(probability[order])
        points = (rng.random() + np.arange(remaining)) * ends[-1] / remaining
        chosen[order[np.searchsorted(ends[:-1], points, "right")]] = True
    return chosen
