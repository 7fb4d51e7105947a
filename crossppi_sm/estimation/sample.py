"""The arrays that estimation works on."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from .._typing import Array
from ..tables.partitions import Partitions

R = TypeVar("R")


class Scenarios(NamedTuple):
    """With imputed covariates, each draw has its own design row, and a probability."""

    x: Array  # (draws, rows, design columns)
    probability: Array  # (draws, rows), summing to 1 over the draws


@dataclass(frozen=True)
class SampleRows:
    """Some rows of the regression, with stand-ins for their labels.

    `imputed` has shape (draws, rows, outcome columns); a row's loss is its mean over the draws.
    With `scenarios`, an unlabeled row's `x` is its mean over them. `refitted` holds the same rows
    under the mean prediction of the bootstrap models. Strata and clusters are integer keys.
    """

    x: Array
    weight: Array
    offset: Array | None = None
    stratum: Array | None = None
    cluster: Array | None = None
    imputed: Array | None = None
    scenarios: Scenarios | None = None
    refitted: SampleRows | None = None
    labeling_x: Array | None = None  # the design of the labeling probabilities, if estimated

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

    def take(self, which: Array | slice) -> SampleRows:
        plain = {
            k: v for k, v in vars(self).items() if isinstance(v, np.ndarray) and k != "imputed"
        }
        return SampleRows(
            **{name: values[which] for name, values in plain.items()},
            imputed=None if self.imputed is None else self.imputed[:, which],
            scenarios=self.scenarios and Scenarios(*(part[:, which] for part in self.scenarios)),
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


class LearnerPull(NamedTuple):
    """What stands for a labeled row's `x` in the effect that its error has through the learner."""

    weights: Array
    x: Array

    def of_errors(self, errors: Array) -> Array:
        """From each row's psi_y - psi_f, which is a multiple of x in each equation."""
        along = errors.reshape(len(errors), -1, self.x.shape[1]) @ self.x[:, :, None]
        along /= np.maximum((self.x**2).sum(axis=1), 1e-300)[:, None, None]
        return (along * self.weights[:, None, :]).reshape(len(errors), -1)


class LabelingLogit(NamedTuple):
    """Estimated labeling probabilities: the logit's coefficients, and its inverse Hessian."""

    coefficients: Array
    bread: Array
    pull: LearnerPull | None = None

    def probability(self, rows: SampleRows) -> Array:
        assert rows.labeling_x is not None
        return special.expit(rows.labeling_x @ self.coefficients)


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
    labeling: LabelingLogit | None = None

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
        return Sample(replace(self.out_of_bag, rows=rows), unlabeled, self.basis)

    def trusting(self) -> Sample:
        """The sample with predictions for labels: at lambda = 1 the correction vanishes."""
        mean = self.labeled.rows.draws.mean(axis=0)
        rows = replace(self.labeled.rows, imputed=mean[None])
        return Sample(Labeled(rows, mean, self.labeled.probability), self.unlabeled, self.basis)
