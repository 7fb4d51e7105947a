"""All the rows of a panel as one array, and as the `Sample` that an estimator takes."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...tables.parallel import Workers
from ...tables.partitions import LocalPartitions, Partitions
from ..equation.labeling import KNOWN_PROBABILITIES
from ..equation.mistakes import mistakes
from ..equation.row_losses import RowLoss
from ..equation.sample import Labeled, Sample, SampleRows, Unlabeled
from ..variance.units import Units
from .products import row_blocks
from .swept_objective import PlacedImputedRows, PlacedRows
from .within import PanelRows

_OF_DESIGN = ("weight", "stratum", "cluster", "crossed_cluster", "labeling_x")


@dataclass(frozen=True)
class PanelSample:
    """The labeled rows come first. `everyone` reads the stand-ins anew, as they are too large to
    keep, and `labeled` holds the labels.

    Their columns are as `Layout` says, and the outcome is less any offset.
    """

    sample: Sample
    units: Units
    everyone: Callable[[], PanelRows]
    labeled: PanelRows
    design: dict[str, Array]

    @classmethod
    def of(
        cls, sample: Sample, loss: RowLoss, groups: list[Array], instruments: Array
    ) -> PanelSample:
        own, units, restore = sample.labeled.rows, Units.of(sample), np.linalg.inv(sample.basis)

        def read(rows: SampleRows) -> dict[str, Array]:
            design = {name: vars(rows)[name] for name in _OF_DESIGN}
            design["imputed"] = _mean_stand_in(rows, loss)[1]
            return {name: values for name, values in design.items() if values is not None}

        blocks = [read(own), *sample.unlabeled.map(read)]
        design = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        cluster = None if units.cluster_keys is None else design["cluster"]
        share = design["weight"] / sample.total_weight
        rest = PanelRows(np.column_stack([instruments, design["imputed"]]), groups, share, cluster)
        everyone = partial(_with_covariates, rest, sample, loss)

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
        everyone = self.everyone()
        rows = self._rows(everyone.values[:, :0], slice(None))
        labeled = Labeled(rows, everyone.values[:, -1:], np.ones(len(rows)))
        sample = replace(
            self.sample,
            labeled=labeled,
            unlabeled=Unlabeled(_on_demand([]), 0, 0.0),
            labeling=KNOWN_PROBABILITIES,
            population="infinite",
        )
        return replace(self, sample=sample, labeled=everyone._replace(cluster=rows.cluster))

    def with_design(
        self, labeled_x: Array, others: tuple[Array, Array] | None, basis: Array
    ) -> Sample:
        """The sample whose `x`, from which leverage is measured, is what multiplies a residual.

        For unlabeled rows it is made block by block, as the product of the two arrays `others`.
        """
        labeled, unlabeled, n = self.sample.labeled, self.sample.unlabeled, len(labeled_x)
        columns, to_x = others or (np.zeros((n + unlabeled.count, 0)), np.eye(0))
        blocks = [partial(self._combined, columns, to_x, place) for place in row_blocks(columns, n)]
        return replace(
            self.sample,
            labeled=replace(labeled, rows=self._rows(labeled_x, slice(n))),
            unlabeled=Unlabeled(_on_demand(blocks), unlabeled.count, unlabeled.total_weight),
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

    def _combined(self, columns: Array, to_x: Array, place: slice) -> PlacedRows:
        return self._rows(columns[place] @ to_x, place)

    def _rows(self, x: Array, place: slice) -> PlacedRows:
        kind = PlacedRows if self.sample.labeled.rows.knows_x else PlacedImputedRows
        design: dict[str, Any] = {name: values[place] for name, values in self.design.items()}
        return kind(x, imputed=design.pop("imputed")[None, :, None], place=place, **design)


def _with_covariates(rest: PanelRows, sample: Sample, loss: RowLoss) -> PanelRows:
    restore = np.linalg.inv(sample.basis)

    def read(rows: SampleRows) -> Array:
        return _mean_stand_in(rows, loss)[0] @ restore

    x = np.concatenate([read(sample.labeled.rows), *sample.unlabeled.map(read)])
    return rest._replace(values=np.hstack([x, rest.values]))


def _mean_stand_in(rows: SampleRows, loss: RowLoss) -> tuple[Array, Array]:
    """The rows' expected design and outcome. Under lam=0 nothing was imputed, nor is it needed."""
    if rows.imputed is None:
        return rows.x, np.zeros(len(rows))
    x, y = np.zeros_like(rows.x), np.zeros(len(rows))
    for derivatives, design, probability in rows.stand_ins(loss, np.zeros(x.shape[1])):
        x += probability[:, None] * design
        y -= probability * derivatives.gradient[:, 0]  # at 0, the offset less the outcome
    return x, y


def _on_demand(blocks: Sequence[Callable[[], SampleRows]]) -> Partitions[Any]:
    return LocalPartitions(lambda j: [blocks[j]], len(blocks), Workers())
