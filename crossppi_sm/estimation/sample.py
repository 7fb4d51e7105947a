"""The arrays that estimation works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from .._typing import Array
from ..tables.partitions import Partitions

R = TypeVar("R")


@dataclass(frozen=True)
class SampleRows:
    """Some rows of the regression, with stand-ins for their outcome.

    `imputed` has shape (draws, rows, outcome columns); a row's loss is its mean over the draws.
    `refitted` has the same layout and holds the mean prediction of the bootstrap models.
    Strata and clusters are integer keys.
    """

    x: Array
    weight: Array
    offset: Array | None = None
    stratum: Array | None = None
    cluster: Array | None = None
    imputed: Array | None = None
    refitted: Array | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def draws(self) -> Array:
        assert self.imputed is not None, "these rows were not imputed"
        return self.imputed

    def index(self, theta: Array) -> Array:
        """The linear predictor, with one column for each equation."""
        eta = self.x @ theta.reshape(-1, self.x.shape[1]).T
        return eta if self.offset is None else eta + self.offset[:, None]

    def take(self, which: Array) -> SampleRows:
        def cut(name: str, values: Array) -> Array:
            return values[:, which] if name in ("imputed", "refitted") else values[which]

        return SampleRows(**{k: cut(k, v) for k, v in vars(self).items() if v is not None})


@dataclass(frozen=True)
class Labeled:
    """The labeled rows, their outcomes (rows, outcome columns) and their labeling probabilities."""

    rows: SampleRows
    outcome: Array
    probability: Array

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def share(self) -> Array:
        """Each row's share of the labeled-only loss."""
        weight = self.rows.weight / self.probability
        return weight / weight.sum()

    def take(self, which: Array) -> Labeled:
        return Labeled(self.rows.take(which), self.outcome[which], self.probability[which])


@dataclass(frozen=True)
class Unlabeled:
    """The unlabeled rows, seen only as blocks that are reduced to small results."""

    partitions: Partitions[Sequence[Callable[[], SampleRows]]]
    count: int
    total_weight: float
    changes: tuple[Callable[[SampleRows], SampleRows], ...] = ()

    def map(self, function: Callable[[SampleRows], R]) -> list[R]:
        changes = self.changes  # so that the task below does not carry the partitions

        def visit(load: Callable[[], SampleRows]) -> R:
            rows = load()
            with np.errstate(all="ignore"):  # the solver steps back from non-finite values
                for change in changes:
                    rows = change(rows)
                return function(rows)

        nested = self.partitions.collect(lambda _, blocks: list(map(visit, blocks)))
        return [result for results in nested for result in results]

    def changed(self, change: Callable[[SampleRows], SampleRows]) -> Unlabeled:
        return replace(self, changes=(*self.changes, change))


@dataclass(frozen=True)
class Sample:
    """Everything that an estimator sees.

    The design is whitened: `basis @ theta` gives the user's coefficients. `out_of_bag` stacks
    the labeled rows that each bootstrap model did not see, imputed by that model.
    """

    labeled: Labeled
    unlabeled: Unlabeled
    basis: Array
    out_of_bag: Labeled | None = None

    @property
    def total_weight(self) -> float:
        return float(self.labeled.rows.weight.sum()) + self.unlabeled.total_weight

    @property
    def unlabeled_share(self) -> float:
        """Converts the estimating equation's coefficient c to lambda, by multiplication."""
        return self.unlabeled.total_weight / self.total_weight

    def _with_labeled(self, change: Callable[[Labeled], Labeled]) -> Sample:
        out_of_bag = None if self.out_of_bag is None else change(self.out_of_bag)
        return replace(self, labeled=change(self.labeled), out_of_bag=out_of_bag)

    def changed(self, change: Callable[[SampleRows], SampleRows]) -> Sample:
        """The sample with `change` applied to every group of rows."""
        sample = self._with_labeled(lambda part: replace(part, rows=change(part.rows)))
        return replace(sample, unlabeled=self.unlabeled.changed(change))

    def with_stand_ins(self, convert: Callable[[SampleRows, Array], Array]) -> Sample:
        """The sample with `convert(rows, draws)` in place of every array of predictions."""

        def change(rows: SampleRows) -> SampleRows:
            refitted = None if rows.refitted is None else convert(rows, rows.refitted)
            return replace(rows, imputed=convert(rows, rows.draws), refitted=refitted)

        return self.changed(change)

    def with_outcomes(self, convert: Callable[[Array], Array]) -> Sample:
        """The sample with `convert(outcome)` in place of the labels."""
        return self._with_labeled(lambda part: replace(part, outcome=convert(part.outcome)))

    def bootstrapped(self) -> Sample:
        """The sample that the paper's bootstrap takes its variances from."""
        assert self.out_of_bag is not None
        rows = self.out_of_bag.rows
        rows = replace(rows, weight=rows.weight * len(self.labeled) / len(rows))
        unlabeled = self.unlabeled.changed(lambda block: replace(block, imputed=block.refitted))
        return Sample(replace(self.out_of_bag, rows=rows), unlabeled, self.basis)

    def trusting(self) -> Sample:
        """The sample with predictions for labels: at lambda = 1 the correction vanishes."""
        mean = self.labeled.rows.draws.mean(axis=0)
        rows = replace(self.labeled.rows, imputed=mean[None])
        return Sample(Labeled(rows, mean, self.labeled.probability), self.unlabeled, self.basis)
