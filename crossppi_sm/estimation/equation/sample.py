"""The arrays that estimation works on."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from ..._typing import Array
from ...options import Population
from ...tables.partitions import Partitions
from .labeling import KNOWN_PROBABILITIES, Labeling
from .row_losses import RowDerivatives, RowLoss

R = TypeVar("R")


class StandIn(NamedTuple):
    """One guess at some rows' labels: their loss under it, their design, and its probability."""

    derivatives: RowDerivatives
    x: Array
    probability: Array


@dataclass(frozen=True)
class SampleRows:
    """Some rows of the regression, with stand-ins for their labels.

    `imputed` has shape (draws, rows, outcome columns); a row's loss is its mean over the draws.
    `refitted` holds the same rows under the mean prediction of the bootstrap models. Strata and
    clusters are integer keys.
    """

    x: Array
    weight: Array
    offset: Array | None = None
    stratum: Array | None = None
    cluster: Array | None = None
    imputed: Array | None = None
    refitted: SampleRows | None = None
    labeling_x: Array | None = None  # the design of the labeling probabilities, if estimated
    crossed_cluster: Array | None = None  # the second way of two-way clusters
    knows_x: ClassVar[bool] = True  # without a label

    def __len__(self) -> int:
        return len(self.x)

    @property
    def draws(self) -> Array:
        assert self.imputed is not None, "these rows were not imputed"
        return self.imputed

    def index(self, theta: Array, x: Array | None = None) -> Array:
        """The linear predictor, with one column for each equation."""
        eta = (self.x if x is None else x) @ theta.reshape(-1, self.x.shape[1]).T
        return eta if self.offset is None else eta + self.offset[:, None]

    def stand_ins(self, loss: RowLoss, theta: Array) -> Iterator[StandIn]:
        yield StandIn(loss.mean_derivatives(self.index(theta), self.draws), self.x, np.ones(1))

    def other_designs(self) -> Iterator[tuple[Array, Array]]:
        """What a labeled row's `x` could be mistaken for, and that mistake's share."""
        yield from ()

    def shows(self, outcome: Array) -> bool:
        """Whether the outcome is known on every row, so that its stand-ins are the truth."""
        return False

    @property
    def arrays(self) -> list[Array]:
        return [value for value in vars(self).values() if isinstance(value, np.ndarray)]

    def take(self, which: Array | slice) -> Self:
        by_row = {k: v for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        by_row.pop("imputed", None)
        return replace(
            self,
            **{name: values[which] for name, values in by_row.items()},
            imputed=None if self.imputed is None else self.imputed[:, which],
            refitted=self.refitted and self.refitted.take(which),
        )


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
    the labeled rows that each bootstrap model did not see, imputed by that model. `exactness`,
    from 0 to 1, is how nearly some column gives an amount, as when a model read it from a text.
    `hidden_share` is the variance that repeated texts hide, over the one that the errors show.
    `dropped` holds the keys of rows that are outside the fit, but remain units of the design.
    """

    labeled: Labeled
    unlabeled: Unlabeled
    basis: Array
    out_of_bag: Labeled | None = None
    labeling: Labeling = KNOWN_PROBABILITIES
    population: Population = "infinite"
    dropped: SampleRows | None = None
    exactness: float = 0.0
    hidden_share: float = 0.0

    @property
    def is_read(self) -> bool:
        return self.exactness > 0

    @property
    def total_weight(self) -> float:
        return float(self.labeled.rows.weight.sum()) + self.unlabeled.total_weight

    @property
    def unlabeled_share(self) -> float:
        """Converts the estimating equation's coefficient c to lambda, by multiplication."""
        return self.unlabeled.total_weight / self.total_weight

    def hidden_variance(self, errors: Array) -> Array:
        """What repeated texts add to the score's variance at c = 1, from psi_y - c psi_f."""
        share = self.labeled.share
        terms = share[:, None] * (errors - share @ errors)
        return self.hidden_share * terms.T @ terms

    def whitened(self, params: Array) -> Array:
        """The user's coefficients as theta, with a row for each equation."""
        return np.linalg.solve(self.basis, params.reshape(-1, len(self.basis)).T).T

    def _with_labeled(self, change: Callable[[Labeled], Labeled]) -> Sample:
        out_of_bag = None if self.out_of_bag is None else change(self.out_of_bag)
        return replace(self, labeled=change(self.labeled), out_of_bag=out_of_bag)

    def changed(self, change: Callable[[SampleRows], SampleRows]) -> Sample:
        """The sample with `change` applied to every group of rows."""

        def apply(rows: SampleRows) -> SampleRows:
            return replace(change(rows), refitted=rows.refitted and change(rows.refitted))

        sample = self._with_labeled(lambda part: replace(part, rows=apply(part.rows)))
        return replace(sample, unlabeled=self.unlabeled.changed(apply))

    def with_stand_ins(self, convert: Callable[[SampleRows, Array], Array]) -> Sample:
        """The sample with `convert(rows, draws)` in place of every array of predictions."""
        return self.changed(lambda rows: replace(rows, imputed=convert(rows, rows.draws)))

    def with_outcomes(self, convert: Callable[[Array], Array]) -> Sample:
        """The sample with `convert(outcome)` in place of the labels."""
        return self._with_labeled(lambda part: replace(part, outcome=convert(part.outcome)))

    def bootstrapped(self) -> Sample:
        """The sample that the paper's bootstrap takes its variances from."""
        assert self.out_of_bag is not None
        rows = self.out_of_bag.rows
        rows = replace(rows, weight=rows.weight * len(self.labeled) / len(rows))
        unlabeled = self.unlabeled.changed(lambda block: block.refitted or block)
        labeled = replace(self.out_of_bag, rows=rows)
        return Sample(labeled, unlabeled, self.basis, population=self.population)

    def trusting(self) -> Sample:
        """The sample with predictions for labels: at `naive_lam` the correction vanishes."""
        mean = self.labeled.rows.draws.mean(axis=0)
        rows = replace(self.labeled.rows, imputed=mean[None])
        labeled = Labeled(rows, mean, self.labeled.probability)
        return Sample(labeled, self.unlabeled, self.basis, dropped=self.dropped)
