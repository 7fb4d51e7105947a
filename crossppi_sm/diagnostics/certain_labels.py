"""In a finite population, does a group's interval rest on rows that were sure of a label?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from ..errors import CrossPPIWarning, SmallSampleWarning
from ..estimation.equation.sample import Sample

_ROUNDING = 1e-6  # in the whitened design, whose entries are about 1


def only_certain_labels(sample: Sample) -> Iterator[CrossPPIWarning]:
    """Such a label speaks for its own row alone, and adds nothing to the variance."""
    labeled = sample.labeled
    is_certain = labeled.probability >= 1
    if sample.population != "finite" or is_certain.all() or not is_certain.any():
        return
    drawn = labeled.rows.x[~is_certain]
    unchecked = linalg.null_space(drawn.T @ drawn, _ROUNDING**2)
    if not unchecked.size:
        return
    counts = sample.unlabeled.map(
        lambda rows: np.sum(np.abs(rows.x @ unchecked).max(axis=1) > _ROUNDING)
    )
    if sum(counts):
        yield SmallSampleWarning(
            f"No label that was drawn by chance speaks for {sum(counts):,} unlabeled rows: in "
            "their group, every labeled row has a label_prob of 1. The intervals for that group "
            "are too narrow. Label some of its other rows."
        )
