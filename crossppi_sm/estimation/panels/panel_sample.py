"""All the rows of a panel as one array, and as the `Sample` that an estimator takes."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.parallel import Workers
from ...tables.partitions import LocalPartitions
from ..equation.labeling import KNOWN_PROBABILITIES
from ..equation.mistakes import mistakes
from ..equation.row_losses import RowLoss
from ..equation.sample import Labeled, Sample, SampleRows, Unlabeled
from ..variance.units import Units
from .swept_objective import PlacedImputedRows, PlacedRows
from .within import PanelRows

_OF_DESIGN = ("weight", "stratum", "cluster", "crossed_cluster", "labeling_x")


@dataclass(frozen=True)
class PanelSample:
    """The labeled rows come first. `everyone` holds stand-ins, and `labeled` the labels.

    Their columns are as `Layout` says, and the outcome is less any offset.
    """

    sample: Sample
    units: Units
    everyone: PanelRows
    labeled: PanelRows
    design: dict[str, Array]

    @classmethod
    def of(
        cls, sample: Sample, loss: RowLoss, groups: list[Array], instruments: Array
    ) -> PanelSample:
        own, units, restore = sample.labeled.rows, Units.of(sample), np.linalg.inv(sample.basis)

        def read(rows: SampleRows) -> dict[str, Array]:
            x, y = _mean_stand_in(rows, loss)
            design = {name: vars(rows)[name] for name in _OF_DESIGN}
            return {"x": x @ restore, "y": y} | {k: v for k, v in design.items() if v is not None}

        blocks = [read(own), *sample.unlabeled.map(read)]
        design = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        values = np.column_stack([design.pop("x"), instruments, design.pop("y")])
        cluster = None if units.cluster_keys is None else design["cluster"]
        everyone = PanelRows(values, groups, design["weight"] / sample.total_weight, cluster)

        n, outcome = len(own), sample.labeled.outcome[:, 0]
        outcome = outcome if own.offset is None else outcome - own.offset
        labeled = PanelRows(
            np.column_stack([own.x @ restore, instruments[:n], outcome]),
            [codes[:n] for codes in groups],
            sample.labeled.share,
            None if cluster is None else cluster[:n],
        )
        return cls(sample, units, everyone, labeled, design)

    def trusting(self) -> PanelSample:
        """With every row's stand-in for its label."""
        values = self.everyone.values
        rows = self._rows(values[:, :0], slice(None))
        labeled = Labeled(rows, values[:, -1:], np.ones(len(rows)))
        sample = replace(
            self.sample,
            labeled=labeled,
            unlabeled=_in_memory([]),
            labeling=KNOWN_PROBABILITIES,
            population="infinite",
        )
        everyone = self.everyone._replace(cluster=rows.cluster)
        return replace(self, sample=sample, everyone=everyone, labeled=everyone)

    def with_design(self, labeled_x: Array, other_x: Array | None, basis: Array) -> Sample:
        """The sample whose `x`, from which leverage is measured, is what multiplies a residual."""
        labeled, n = self.sample.labeled, len(labeled_x)
        if other_x is None:
            other_x = np.zeros((self.sample.unlabeled.count, 0))
        others = [self._rows(other_x, slice(n, None))] if len(other_x) else []
        return replace(
            self.sample,
            labeled=replace(labeled, rows=self._rows(labeled_x, slice(n))),
            unlabeled=_in_memory(others),
            basis=basis,
        )

    def mistakes(self) -> Iterator[tuple[Array, Array]]:
        """For each way to mislabel the labeled rows: the change in their columns, and its share."""
        labeled, restore = self.sample.labeled, np.linalg.inv(self.sample.basis)
        for x, outcome, share in mistakes(self.sample):
            change = np.zeros_like(self.labeled.values)
            change[:, : len(restore)] = (x - labeled.rows.x) @ restore
            change[:, -1] = (outcome - labeled.outcome)[:, 0]
            yield change, share

    def _rows(self, x: Array, place: slice) -> PlacedRows:
        kind = PlacedRows if self.sample.labeled.rows.knows_x else PlacedImputedRows
        design: dict[str, Any] = {name: values[place] for name, values in self.design.items()}
        return kind(x, imputed=self.everyone.values[None, place, -1:], place=place, **design)


def _mean_stand_in(rows: SampleRows, loss: RowLoss) -> tuple[Array, Array]:
    """The rows' expected design and outcome. Under lam=0 nothing was imputed, nor is it needed."""
    if rows.imputed is None:
        return rows.x, np.zeros(len(rows))
    x, y = np.zeros_like(rows.x), np.zeros(len(rows))
    for derivatives, design, probability in rows.stand_ins(loss, np.zeros(x.shape[1])):
        x += probability[:, None] * design
        y -= probability * derivatives.gradient[:, 0]  # at 0, the offset less the outcome
    return x, y


def _in_memory(blocks: list[PlacedRows]) -> Unlabeled:
    partitions = LocalPartitions(lambda j: [lambda: blocks[j]], len(blocks), Workers())
    return Unlabeled(partitions, sum(map(len, blocks)), sum(rows.weight.sum() for rows in blocks))
