"""In a finite population, has a cluster that outweighs the labeled ones gone without labels?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import CrossPPIWarning, SmallSampleWarning
from ..estimation.equation.sample import Sample
from ..estimation.variance.units import Units

_HARMLESS_SHORTFALL = 0.3  # of the variance, at which a 95% interval still covers 91%


def large_unlabeled_clusters(sample: Sample, units: Units) -> Iterator[CrossPPIWarning]:
    """A cluster's variance grows with its pairs of rows. The labeled ones stand for the rest."""
    if sample.population != "finite" or units.cluster_sizes is None:
        return
    sizes, n, unit = units.cluster_sizes, units.n_labeled, units.of_labeled_row
    pairs = sizes * (sizes - 1)
    row_probability = np.bincount(unit, 1 - np.square(units.finite_correction)) / np.bincount(unit)
    probability = np.minimum(row_probability * sizes[:n] / np.bincount(unit), 1)
    stood_for = pairs[:n] * (1 / probability - 1)
    if pairs[n:].sum() - stood_for.sum() > _HARMLESS_SHORTFALL * np.sum(stood_for / probability):
        yield SmallSampleWarning(
            "The clusters without labels are larger than the labeled ones can speak for: one has "
            f"{sizes[n:].max():,.0f} rows, and the largest labeled one {sizes[:n].max():,.0f}. "
            "Their errors are unseen, so the intervals may be too narrow. Give large clusters a "
            "higher chance of labels, and pass it as label_prob=."
        )
