"""The independent units of the survey design."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .sample import Sample, SampleRows


@dataclass(frozen=True)
class Units:
    """The independent units (clusters, or else rows), numbered with the labeled ones first."""

    of_labeled_row: Array
    n_labeled: int
    stratum: Array  # of each labeled unit, then of each other cluster
    stratum_keys: Array
    stratum_sizes: Array
    inflation: Array  # each stratum's finite-sample factor
    cluster_keys: Array | None = None  # sorted
    cluster_units: Array | None = None

    @classmethod
    def of(cls, sample: Sample) -> Units:
        rows = sample.labeled.rows
        if rows.cluster is not None:
            return cls._of_clusters(sample)
        n = len(rows)
        if rows.stratum is None:
            size = np.array([n + sample.unlabeled.count])
            return cls(np.arange(n), n, np.zeros(n, int), np.zeros(1, int), size, np.ones(1))
        found = [_count_strata(rows), *sample.unlabeled.map(_count_strata)]
        keys, counts = map(np.concatenate, zip(*found, strict=True))
        keys, stratum = np.unique(keys, return_inverse=True)
        sizes = np.bincount(stratum, counts)
        stratum = np.searchsorted(keys, rows.stratum)
        return cls(np.arange(n), n, stratum, keys, sizes, _bessel(sizes))

    @classmethod
    def _of_clusters(cls, sample: Sample) -> Units:
        rows = sample.labeled.rows
        assert rows.cluster is not None
        found = [_list_clusters(rows), *sample.unlabeled.map(_list_clusters)]
        keys, strata = map(np.concatenate, zip(*found, strict=True))
        keys, first = np.unique(keys, return_index=True)
        order = np.argsort(first)
        units = np.argsort(order)
        stratum_keys, stratum, sizes = np.unique(
            strata[first[order]], return_inverse=True, return_counts=True
        )
        n = len(found[0][0])
        inflation = _bessel(np.array([n]) if rows.stratum is None else sizes)
        of_row = units[np.searchsorted(keys, rows.cluster)]
        return cls(of_row, n, stratum, stratum_keys, sizes, inflation, keys, units)

    @property
    def is_lonely(self) -> Array:
        """Strata with a single unit, which is measured from the overall mean instead."""
        return self.stratum_sizes == 1


def _bessel(sizes: Array) -> Array:
    return sizes / np.maximum(sizes - 1, 1)


def strata_of(rows: SampleRows) -> Array:
    return np.zeros(len(rows), int) if rows.stratum is None else rows.stratum


def _count_strata(rows: SampleRows) -> tuple[Array, Array]:
    return np.unique(strata_of(rows), return_counts=True)


def _list_clusters(rows: SampleRows) -> tuple[Array, Array]:
    assert rows.cluster is not None
    keys, first = np.unique(rows.cluster, return_index=True)
    return keys, strata_of(rows)[first]
