"""How a fit's variance divides within and between clusters, which a plan needs to know."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._typing import Array
from ..estimation.equation.sample import SampleRows
from ..estimation.equation.scores import sum_by
from .fitted_rows import FittedRows


@dataclass(frozen=True)
class ClusterSpread:
    """For one coefficient, the share of the variance that lies within the labeled clusters.

    `labels_within` is for the labels, and `errors_within` for what the predictions leave of them.
    """

    n_labeled_clusters: int
    labels_within: float
    errors_within: float


def cluster_spread(fitted: FittedRows) -> list[ClusterSpread]:
    """One for each coefficient, or none if the fit has no clusters."""
    sample = fitted.imputation.sample
    rows = sample.labeled.rows
    if rows.cluster is None or not fitted.estimand.has_loss:
        return []
    influence, c = fitted.influence, fitted.estimate.lam / (sample.unlabeled_share or 1.0)
    errors = influence.observed - c * influence.imputed
    shares = zip(_within(influence.observed, rows), _within(errors, rows), strict=True)
    count = len(np.unique(rows.cluster))
    return [ClusterSpread(count, float(labels), float(left)) for labels, left in shares]


def _within(influence: Array, rows: SampleRows) -> Array:
    """By analysis of variance. With one label a cluster, nothing shows that any lies within."""
    unit, keys = pd.factorize(rows.cluster)
    n, n_units = len(unit), len(keys)
    totals = sum_by(unit, influence, n_units)
    deviations = influence - (totals / np.bincount(unit)[:, None])[unit]
    within = (deviations**2).sum(axis=0) * n / max(n - n_units, 1)
    stratum = np.zeros(n_units, int)
    if rows.stratum is not None:
        stratum[unit] = pd.factorize(rows.stratum)[0]
    sizes = np.bincount(stratum)[:, None]
    totals -= (sum_by(stratum, totals, len(sizes)) / sizes * (sizes > 1))[stratum]
    total = ((sizes / np.maximum(sizes - 1, 1))[stratum] * totals**2).sum(axis=0)
    return np.divide(within, total, out=np.ones_like(total), where=total > within)
