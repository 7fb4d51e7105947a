"""The independent units of the survey design, and how labels were given to them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._typing import Array
from ..equation.sample import Sample, SampleRows
from ..equation.scores import sum_by
from .crossings import crossings
from .labeling_design import has_fixed_counts, label_probabilities, labeling_correlation


@dataclass(frozen=True)
class Units:
    """The independent units (clusters, or else rows), numbered with the labeled ones first.

    For a finite population, `finite_correction` is each labeled row's root of 1 - pi, and
    `together` is how far the rows of a cluster got their labels together, from 0 to 1. With
    two-way clusters, `crossed` holds the units of the sample's `crossings`.
    """

    of_labeled_row: Array
    n_labeled: int
    stratum: Array  # of each labeled unit, then of each other cluster
    stratum_keys: Array
    stratum_sizes: Array
    inflation: Array  # each stratum's finite-sample factor
    cluster_keys: Array | None = None  # sorted
    cluster_units: Array | None = None
    has_fixed_counts: bool = False  # of labels, in each stratum
    n_clusters: int | None = None
    cluster_sizes: Array | None = None  # in rows, with a label or without
    finite_correction: Array | float = 1.0
    together: float = 1.0
    crossed: tuple[Units, ...] = ()

    @classmethod
    def of(cls, sample: Sample) -> Units:
        return _UNITS[sample.population](sample)

    @property
    def is_lonely(self) -> Array:
        """Strata with a single unit, which is measured from the overall mean instead."""
        return self.stratum_sizes == 1

    def labeling_errors(self, share: Array, scores: Array) -> Array:
        """Each labeled unit's part in the variance that comes from which rows were labeled."""
        return self.by_labeled_unit(share[:, None] * (scores - share @ scores))

    def by_labeled_unit(self, terms: Array) -> Array:
        """Sums of the labeled rows' terms; with fixed counts, their deviations within strata."""
        corrected = terms * np.reshape(self.finite_correction, (-1, 1))
        totals = sum_by(self.of_labeled_row, corrected, self.n_labeled)
        if not self.has_fixed_counts:
            return totals
        stratum = self.stratum[: self.n_labeled]
        counts = np.bincount(stratum)
        means = sum_by(stratum, totals, len(counts)) / counts[:, None]
        means[counts == 1] = 0  # a stratum's only label is measured from the overall mean
        factor = np.sqrt(_bessel(counts) / self.inflation)
        return (totals - means[stratum]) * factor[stratum, None]


def _sampled_units(sample: Sample) -> Units:
    """What was drawn from an infinite population."""
    units = _rows(sample) if sample.labeled.rows.cluster is None else _clusters(sample)[0]
    return replace(units, crossed=tuple(map(_sampled_units, crossings(sample))))


def _labeled_units(sample: Sample) -> Units:
    """In a finite population only the labeling is random, so clusters count if it went by them."""
    probability = label_probabilities(sample)
    correction = np.sqrt(1 - probability)
    if sample.labeled.rows.cluster is None:
        return replace(_rows(sample), finite_correction=correction)
    clusters, n_unlabeled = _clusters(sample)
    if together := labeling_correlation(clusters.of_labeled_row, probability, n_unlabeled):
        return replace(clusters, finite_correction=correction, together=together)
    return replace(_rows(sample), finite_correction=correction, n_clusters=clusters.n_clusters)


_UNITS = {"infinite": _sampled_units, "finite": _labeled_units}


def _rows(sample: Sample) -> Units:
    rows = sample.labeled.rows
    n = len(rows)
    if rows.stratum is None:
        size = np.array([n + sample.unlabeled.count + len(sample.dropped or ())])
        return Units(np.arange(n), n, np.zeros(n, int), np.zeros(1, int), size, np.ones(1))
    found = [_count_strata(rows), *sample.unlabeled.map(_count_strata)]
    if sample.dropped is not None:
        found.append(_count_strata(sample.dropped))
    keys, counts, weights = map(np.concatenate, zip(*found, strict=True))
    keys, stratum = np.unique(keys, return_inverse=True)
    sizes, totals = np.bincount(stratum, counts), np.bincount(stratum, weights)
    stratum, probability = np.searchsorted(keys, rows.stratum), sample.labeled.probability
    # By rows or by weight: one weighted row may stand for all the unlabeled ones of its stratum.
    is_fixed = sample.dropped is None and (
        has_fixed_counts(stratum, probability, np.ones(n), sizes)
        or has_fixed_counts(stratum, probability, rows.weight, totals)
    )
    return Units(np.arange(n), n, stratum, keys, sizes, _bessel(sizes), has_fixed_counts=is_fixed)


def _clusters(sample: Sample) -> tuple[Units, Array]:
    """The units, and the number of unlabeled rows in each labeled one."""
    rows = sample.labeled.rows
    assert rows.cluster is not None
    found = [_list_clusters(rows), *sample.unlabeled.map(_list_clusters)]
    if sample.dropped is not None:
        dropped = _list_clusters(sample.dropped)
        found.append(dropped._replace(counts=0 * dropped.counts))
    keys, strata, counts = map(np.concatenate, zip(*found, strict=True))
    keys, first, place = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(first)
    units = np.argsort(order)
    stratum_keys, stratum, sizes = np.unique(
        strata[first[order]], return_inverse=True, return_counts=True
    )
    n = len(found[0].keys)
    of_row = units[np.searchsorted(keys, rows.cluster)]
    n_rows = np.bincount(units[place], counts)
    n_unlabeled = n_rows[:n] - np.bincount(of_row)
    n_known = n + np.sum(n_rows == 0)  # a cluster outside the fit is known to add nothing
    inflation = _bessel(np.array([n_known]) if rows.stratum is None else sizes)
    is_fixed = False
    if rows.stratum is not None and n_rows.all() and not n_unlabeled.any():
        probability = np.bincount(of_row, sample.labeled.probability) / n_rows[:n]
        is_fixed = has_fixed_counts(stratum[:n], probability, np.ones(n), sizes)
    design = stratum, stratum_keys, sizes, inflation, keys, units
    return Units(of_row, n, *design, is_fixed, len(keys), n_rows), n_unlabeled


def _bessel(sizes: Array) -> Array:
    return sizes / np.maximum(sizes - 1, 1)


def strata_of(rows: SampleRows) -> Array:
    return np.zeros(len(rows), int) if rows.stratum is None else rows.stratum


def _count_strata(rows: SampleRows) -> tuple[Array, Array, Array]:
    keys, stratum, counts = np.unique(strata_of(rows), return_inverse=True, return_counts=True)
    return keys, counts, np.bincount(stratum, rows.weight, len(keys))


class _Listed(NamedTuple):
    """Some clusters, with the stratum and the number of rows of each."""

    keys: Array
    strata: Array
    counts: Array


def _list_clusters(rows: SampleRows) -> _Listed:
    assert rows.cluster is not None
    keys, first, counts = np.unique(rows.cluster, return_index=True, return_counts=True)
    return _Listed(keys, strata_of(rows)[first], counts)
