"""What the predictions gained over the labeled-only fit."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..estimation.variance.inference import intervals, standard_errors
from .record import Record


def is_labeled_only(record: Record) -> bool:
    """With fixed effects, a fit that uses no predictions may still weight its groups otherwise."""
    is_same = np.array_equal(record.inference.params, record.labeled_only.params)
    return max(record.lam) == 0 and (is_same or not (record.effects or record.instruments))


def effective_n(record: Record) -> Array:
    if is_labeled_only(record) and record.converged:
        return np.full(len(record.inference.params), float(record.n_labeled))
    alone, ours = np.diag(record.labeled_only.cov), np.diag(record.inference.cov)
    is_measured = (ours != 0) & ~(alone <= 1e-20 * ours)  # equal labels show no variance
    return record.n_labeled * np.divide(alone, ours, out=np.ones_like(ours), where=is_measured)


def width_ratio(record: Record, alpha: float) -> float:
    """The mean, over coefficients, of the interval's width relative to labeled-only."""
    ours, alone = (
        np.ptp(intervals(i, alpha), axis=1) for i in (record.inference, record.labeled_only)
    )
    # Equal labels leave a width that is only rounding, and nothing to compare with.
    rounding = 1e-12 * (np.abs(record.inference.params) + standard_errors(record.inference))
    return float(np.divide(ours, alone, out=np.ones_like(ours), where=~(alone <= rounding)).mean())


def verdict(record: Record, alpha: float) -> str:
    gain = 1 - width_ratio(record, alpha)
    if not record.converged:
        return "The gain cannot be measured."
    if record.learner is None:
        return "Predictions were not used."
    if is_labeled_only(record):
        weighting = ", which weights each group by its labels" * bool(record.effects)
        wider = " Its intervals are wider than HC3's where few labels decide." * (gain < -0.05)
        return f"The predictions did not help, so this is the labeled-only fit{weighting}.{wider}"
    if record.effects and record.lam_is_tuned and gain < 0:
        return (
            "This aims at the fit on all rows. The labeled-only fit is narrower, but it weights "
            "each group by its labels."
        )
    if max(record.lam) == 0:
        return "The predictions did not help, but every row's covariates were used."
    if abs(gain) < 0.005:
        return "The predictions made little difference to the intervals."
    change = "narrower" if gain > 0 else "wider"
    return f"The predictions made the intervals {abs(gain):.0%} {change} on average."
