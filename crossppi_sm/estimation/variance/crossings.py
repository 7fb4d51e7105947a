"""A sample with two-way clusters, as the one-way samples that its variance is made of."""

from __future__ import annotations

from dataclasses import replace

from ...tables.combined_keys import combined_keys
from ..equation.sample import Sample, SampleRows


def crossings(sample: Sample) -> list[Sample]:
    """Clustered by the second way, and by the cells where the two ways cross. Otherwise none."""
    if sample.labeled.rows.crossed_cluster is None:
        return []
    return [
        replace(sample.changed(regroup), dropped=sample.dropped and regroup(sample.dropped))
        for regroup in (_by_second_way, _by_cells)
    ]


def _by_second_way(rows: SampleRows) -> SampleRows:
    return replace(rows, cluster=rows.crossed_cluster, crossed_cluster=None)


def _by_cells(rows: SampleRows) -> SampleRows:
    assert rows.cluster is not None and rows.crossed_cluster is not None
    cells = combined_keys(rows.cluster, rows.crossed_cluster)
    return replace(rows, cluster=cells, crossed_cluster=None)
