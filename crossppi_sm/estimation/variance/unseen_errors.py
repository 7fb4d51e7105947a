"""The allowance for errors that the labels have not shown. It is our own, not the literature's.

With few errors among the labels, their variance is near zero just when their rate is most
understated. By the rule of three, n independent units that show none may still err at the rate
3 / n. So the variance is raised by that of three errors in all, spread over the labeled units,
and fading as the errors seen approach 15. Errors seen elsewhere do not vouch for a group that
has shown fewer: it gets half of its shortfall, if that is more, up to three errors.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..equation.objective import Objective
from ..equation.scores import sum_by
from .extreme_clusters import error_limits
from .units import Units

_UNSEEN_ERRORS = 3.0
_AMPLE_ERRORS = 15.0  # from this many on, a count is near enough to normal
_BORROWED = 0.5
_SMALL_ERRORS_IN_ONE = 9.0  # in variance: an error of a third of the full size counts in full


def unseen_errors(seen: Array) -> Array:
    """How many errors to add to the variance of one mean, when this many were seen."""
    return _UNSEEN_ERRORS * np.maximum(1 - seen / _AMPLE_ERRORS, 0)


def squared_size(scores: Array, n_columns: int) -> Array:
    """Each row's; the last term is the reference class's own, so that its choice is immaterial."""
    scores = scores.reshape(len(scores), -1, n_columns)
    return (scores**2).sum(axis=(1, 2)) + (scores.sum(axis=1) ** 2).sum(axis=1)


class _Error(NamedTuple):
    """One mistake throughout each labeled unit: its effect on the score, and its share."""

    effect: Array
    share: Array


_Errors = Callable[[], Iterator[_Error]]  # made anew for each pass, as together they are large


def unseen_error_variance(
    objective: Objective, units: Units, theta: Array, c: float, errors: Array
) -> Array:
    """What to add to the score's variance, given each labeled row's psi_y - c psi_f."""
    labeled, nothing = objective.sample.labeled, np.zeros((len(theta), len(theta)))
    feared, n_columns = _possible_errors(objective, units, theta, c), labeled.rows.x.shape[1]
    all_wrong, full_size = nothing.copy(), np.zeros(units.n_labeled)
    for effect, share in feared():
        all_wrong += (effect.T * share) @ effect
        full_size += share * squared_size(effect, n_columns)
    if not (all_wrong.any() and np.isfinite(all_wrong).all()):
        return nothing
    # In these coordinates the errors' variance is their rate: the identity, if every unit errs.
    values, vectors = np.linalg.eigh(all_wrong)
    kept = values > 1e-12 * values[-1]
    whiten = vectors[:, kept] / np.sqrt(values[kept])

    shown = units.labeling_errors(labeled.share, errors)
    room = full_size / np.maximum(squared_size(shown, n_columns), 1e-300)
    shown = shown @ whiten
    rates = (shown.T * np.minimum(room, 1)) @ shown
    unit_share = np.bincount(units.of_labeled_row, labeled.share)
    n_effective = 1 / (unit_share @ unit_share)  # Kish's
    rate_seen = np.minimum(room, _SMALL_ERRORS_IN_ONE) @ (shown**2).mean(axis=1)
    common_rate = unseen_errors(n_effective * rate_seen) / n_effective
    # An imputed covariate errs at other rates in its own contrasts, and marks no known group.
    borrowing = _BORROWED if labeled.rows.knows_x else 0.0
    counts = _counts_by_contrast(shown, feared, whiten)

    variance = nothing
    for effect, share in feared():
        # Each error is judged along the contrast that it would move.
        contrast = effect @ whiten
        rate_of_one = np.maximum((contrast**2).sum(axis=1), 1e-150)
        own_rate, own_count = (
            ((contrast @ each) * contrast).sum(axis=1) / rate_of_one for each in (rates, counts)
        )
        borrowed = borrowing * (np.trace(rates) / len(rates) - own_rate)
        most = unseen_errors(own_count / rate_of_one) * rate_of_one
        rate = np.minimum(np.maximum(common_rate, borrowed), most)
        variance = variance + (effect.T * (share * rate)) @ effect
    return variance


def _counts_by_contrast(shown: Array, feared: _Errors, whiten: Array) -> Array:
    """The errors seen, as rates, each measured against the usual size of one in its contrast.

    So a full error in a row of little weight or leverage counts as a small one does.
    """
    sizes = np.zeros((whiten.shape[1],) * 2)
    for effect, share in feared():
        contrast = effect @ whiten
        sizes += (contrast.T * (share * (contrast**2).sum(axis=1))) @ contrast
    room = ((shown @ sizes) * shown).sum(axis=1) / np.maximum((shown**2).sum(axis=1), 1e-150) ** 2
    return (shown.T * np.minimum(room, _SMALL_ERRORS_IN_ONE)) @ shown


def _possible_errors(objective: Objective, units: Units, theta: Array, c: float) -> _Errors:
    """A cluster may err throughout, but no further than the most extreme ones allow.

    An amount that is read gets no such limit: it can be misread as a value that no row has.
    """
    throughout = partial(_errors, objective, units, theta)
    if not c or objective.sample.is_read or units.n_labeled == len(units.of_labeled_row):
        return throughout
    all_wrong = np.sum([(effect.T * share) @ effect for effect, share in throughout()], axis=0)
    if not (all_wrong.any() and np.isfinite(all_wrong).all()):
        return throughout
    limits = error_limits(objective, units, theta, c, all_wrong)
    return lambda: (_Error(limits.applied_to(effect), share) for effect, share in throughout())


def _errors(objective: Objective, units: Units, theta: Array) -> Iterator[_Error]:
    weight = objective.sample.labeled.share * units.finite_correction
    unit, n = units.of_labeled_row, units.n_labeled

    def of_units(share: Array) -> Array:
        largest = np.full(n, 1e-300)
        np.maximum.at(largest, unit, share)
        return largest

    # A row's shares sum to 1, but a cluster's rows can each be open to another mistake.
    total = np.ones(n)
    if n < len(unit):
        shares = (of_units(share) for _, share in objective.mistaken_scores(theta))
        total = np.maximum(total, sum(shares))
    for change, share in objective.mistaken_scores(theta):
        largest = of_units(share)
        effect = sum_by(unit, change * (weight * np.sqrt(share / largest[unit]))[:, None], n)
        yield _Error(effect, largest / total)
