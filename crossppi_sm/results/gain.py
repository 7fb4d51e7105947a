"""What the predictions gained over the labeled-only fit."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..estimation.inference import intervals
from .record import Record


def effective_n(record: Record) -> Array:
    if max(record.lam) == 0:
        return np.full(len(record.inference.params), float(record.n_labeled))
    alone, ours = np.diag(record.labeled_only.cov), np.diag(record.inference.cov)
    return record.n_labeled * np.divide(alone, ours, out=np.ones_like(ours), where=ours > 0)


def width_ratio(record: Record, alpha: float) -> float:
    """The mean, over coefficients, of the interval's width relative to labeled-only."""
    ours, alone = (
        np.ptp(intervals(i, alpha), axis=1) for i in (record.inference, record.labeled_only)
    )
    return float(np.divide(ours, alone, out=np.ones_like(ours), where=alone > 0).mean())


def verdict(record: Record, alpha: float) -> str:
    gain = 1 - width_ratio(record, alpha)
    if record.learner is None:
        return "Predictions were not used."
    if max(record.lam) == 0:
        return "The predictions did not help, so this is the labeled-only fit."
    if abs(gain) < 0.005:
        return "The predictions made little difference to the intervals."
    change = "narrower" if gain > 0 else "wider"
    return f"The predictions made the intervals {abs(gain):.0%} {change} on average."
