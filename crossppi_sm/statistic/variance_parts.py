"""From influences to the terms whose squares are the variance, under the design.

With u a unit's influence through its label and v through its stand-in, the estimate's is u - c v.

    labeling:  sum (1 - pi) (u - c v)^2        which rows were labeled
    sampling:  sum pi u^2                      which rows were drawn; not in a finite population

Where a cluster has rows with and without labels, the two parts are not so divided. The halves
then also draw on all rows, which gives the clusters' influence z there, and the variance is

    sum (u - c (v - z))^2
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._typing import Array
from ..estimation.equation.sample import Sample
from ..estimation.equation.scores import sum_by
from ..estimation.variance.labeling_design import label_probabilities
from ..estimation.variance.units import Units
from .half_samples import Bundles

_MOST_LEVERAGE = 0.75


class Influences(NamedTuple):
    """Each bundle's, through the labels, their stand-ins, and the stand-ins of all its rows."""

    labels: Array
    stand_ins: Array
    everyone: Array


class VarianceParts(NamedTuple):
    """The variance is the sum of the squares of `observed - c * correcting`, and of `sampled`."""

    observed: Array
    correcting: Array
    sampled: Array


@dataclass(frozen=True)
class Centring:
    """Takes from influences what a design holds fixed, such as the size of each stratum."""

    regressors: Array
    instruments: Array

    @classmethod
    def of(cls, bundles: Bundles, regressors: Array, instruments: Array) -> Centring:
        """From a row for each unit. The halves find signed sums only up to a constant."""
        constant = np.ones((len(bundles), int(bundles.are_shared)))
        means = bundles.signed_sums(instruments) / bundles.sizes[:, None]
        return cls(
            np.hstack([bundles.signed_sums(regressors), constant]), np.hstack([means, constant])
        )

    def __call__(self, influence: Array) -> Array:
        solver = np.linalg.pinv(self.instruments.T @ self.regressors, 1e-10) @ self.instruments.T
        leverage = np.clip(np.einsum("ij,ji->i", self.regressors, solver), 0, _MOST_LEVERAGE)
        return (influence - self.regressors @ (solver @ influence)) / np.sqrt(1 - leverage)[:, None]


@dataclass(frozen=True)
class VarianceDesign:
    """`probability` is each labeled unit's. `n_unlabeled` units without labels take part."""

    sample: Sample
    units: Units
    probability: Array
    n_unlabeled: int

    @staticmethod
    def of(sample: Sample) -> VarianceDesign:
        units = Units.of(sample)
        totals = np.bincount(units.of_labeled_row, label_probabilities(sample))
        probability = totals / np.bincount(units.of_labeled_row)
        if sample.population == "infinite" and _has_mixed_clusters(sample):
            return MixedClusters(sample, units, probability, len(units.stratum) - units.n_labeled)
        return VarianceDesign(sample, units, probability, 0)

    @property
    def needs_everyone(self) -> bool:
        return False

    @property
    def exposure(self) -> Array:
        """The share of each labeled unit's squared influence that the variance counts."""
        is_finite = self.sample.population == "finite"
        return 1 - self.probability if is_finite else np.ones(len(self.probability))

    def parts(self, bundles: Bundles, influences: Influences) -> VarianceParts:
        centred, root = (
            self._labeling_centring(bundles),
            np.sqrt(1 - bundles.means(self.probability)),
        )
        sampled = self.sampling_part(bundles, influences.labels)
        return VarianceParts(
            root * centred(influences.labels),
            root * centred(influences.stand_ins),
            sampled * (self.sample.population == "infinite"),
        )

    def errors_shown(self, bundles: Bundles, influence: Array) -> Array:
        """From each bundle's u - c v, on the scale of its mistakes."""
        return np.sqrt(bundles.means(self.exposure)) * self._labeling_centring(bundles)(influence)

    def sampling_part(self, bundles: Bundles, influence: Array) -> Array:
        """The terms of the variance that the statistic would have with every label."""
        # Beside dropped rows, the number that a stratum gives to the fit is not fixed.
        centred = self._within_strata(bundles, self.sample.dropped is None, self.probability)
        return np.sqrt(bundles.means(self.probability)) * centred(influence)

    def naive_part(self, bundles: Bundles, influences: Influences) -> Array:
        return self.sampling_part(bundles, influences.stand_ins)

    def _labeling_centring(self, bundles: Bundles) -> Centring:
        rows, units = self.sample.labeled.rows, self.units
        if rows.labeling_x is None:
            return self._within_strata(bundles, units.has_fixed_counts, self.probability)
        # A logit of being labeled balances its covariates, as fixed counts do the strata.
        weighted, plain = (
            sum_by(units.of_labeled_row, x, units.n_labeled)
            for x in (rows.labeling_x * rows.weight[:, None] / rows.weight.mean(), rows.labeling_x)
        )
        return Centring.of(bundles, weighted, plain * (1 - self.probability[:, None]))

    def _within_strata(self, bundles: Bundles, are_fixed: bool, probability: Array) -> Centring:
        """Unless the strata's sizes `are_fixed`, only that of the whole is."""
        n = len(probability)
        stratum = np.unique(self.units.stratum[:n] * are_fixed, return_inverse=True)[1]
        if bundles.are_shared:  # merging strata overstates the variance, if at all
            stratum %= max(len(bundles) // 2, 1)
        # A stratum's only unit is measured from the overall mean.
        has_company = 1.0 * (np.bincount(stratum) > 1)[stratum]
        regressors, instruments = (
            sparse.csr_array((values, (np.arange(n), stratum)))
            for values in (has_company * probability.min() / probability, has_company)
        )
        return Centring.of(bundles, regressors, instruments)


@dataclass(frozen=True)
class MixedClusters(VarianceDesign):
    """Clusters of an infinite population that are not labeled whole."""

    @property
    def needs_everyone(self) -> bool:
        return True

    def parts(self, bundles: Bundles, influences: Influences) -> VarianceParts:
        observed = self.sampling_part(bundles, influences.labels)
        correcting = self.sampling_part(bundles, influences.stand_ins - influences.everyone)
        return VarianceParts(observed, correcting, np.zeros_like(observed))

    def sampling_part(self, bundles: Bundles, influence: Array) -> Array:
        return self._within_strata(bundles, True, np.ones(len(self.units.stratum)))(influence)

    def errors_shown(self, bundles: Bundles, influence: Array) -> Array:
        return influence

    def naive_part(self, bundles: Bundles, influences: Influences) -> Array:
        return self.sampling_part(bundles, influences.everyone)


def _has_mixed_clusters(sample: Sample) -> bool:
    """Rows that were dropped from a stratified design count as rows without a label."""
    keys = sample.labeled.rows.cluster
    if keys is None:
        return False
    shared = sample.unlabeled.map(lambda rows: np.isin(rows.cluster, keys).any())  # type: ignore[arg-type]
    return any(shared) or sample.dropped is not None
