"""Tries the function for what resamples of the labeled units cannot show: that it works within
groups that the labeling thins out, or averages over groups that have no label.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from .._typing import Array
from ..errors import CrossPPIWarning
from ..tables.cells import CodedColumn
from . import checks
from .frames import AllRows
from .function import Evaluator, WeightedRows
from .wrong_labels import WrongLabels

_DRAWS = 40
_SURE_TO_SHOW = 5  # labels that a group can expect
_FEW = 3  # rows of each lacking group, and labels to try on them


class Filled(NamedTuple):
    """All rows, each with some value for its label, and the statistic on them."""

    rows: WeightedRows
    values: Array


@dataclass(frozen=True)
class GroupTrials:
    """The frames hold the `index_levels` as columns, and the function gets them back."""

    evaluator: Evaluator
    rows: AllRows
    labeled: WeightedRows
    has_clusters: bool
    rng: np.random.Generator
    index_levels: tuple[Hashable, ...] = ()

    def thinning_bias(self, keys: Array, filled: Filled | None) -> Array:
        """How far each value moves when rows are thinned as the labeling thinned their clusters."""
        cluster, n = pd.factorize(keys)[0], len(self.labeled.frame)
        sizes, counts = np.bincount(cluster), np.bincount(cluster, self.rows.is_labeled)
        shares = (counts / sizes)[counts > 0]
        draws = [self._like_the_labeled(cluster, shares) for _ in range(_DRAWS)]
        bias = self._shift(*(filled or self._with_random_labels()), draws)
        # Stand-ins may lack the noise that biases the labels, so their clusters are split too.
        if unlabeled_share := 1 - n / sizes[counts > 0].sum():
            sides = [self.rng.permutation(n) % 2 for _ in range(_DRAWS // 2)]
            halves = [np.flatnonzero(side == half) for side in sides for half in (0, 1)]
            shift = self._shift(self.labeled, self.evaluator.layout.values, halves)
            bias = np.maximum(bias, unlabeled_share * shift)
        return bias

    def _with_random_labels(self) -> Filled:
        """For a fit without stand-ins."""
        sources = self.rng.integers(len(self.labeled.frame), size=len(self.rows.frame))
        frame = self.rows.with_labels_of(np.arange(len(sources)), sources)
        everyone = WeightedRows(frame, self.rows.weight)
        return Filled(everyone, self._values(everyone.copy()))

    def _like_the_labeled(self, cluster: Array, shares: Array) -> Array:
        """Rows drawn from random clusters, in these shares."""
        chance = np.zeros(cluster.max() + 1)
        chance[self.rng.choice(len(chance), len(shares), replace=False)] = shares
        rows = np.flatnonzero((chance > 0)[cluster])
        return rows[self.rng.random(len(rows)) < chance[cluster[rows]]]

    def _shift(self, rows: WeightedRows, whole: Array, draws: list[Array]) -> Array:
        """The size of the draws' mean departure, or 0 where chance could explain it."""
        values = np.array([self._values(rows.take(draw)) for draw in draws])
        if checks.flipped_signs(self.evaluator.layout, whole, values):  # which is no bias
            return np.zeros(len(whole))
        moves = pd.DataFrame(values - whole)
        shift = moves.mean().abs()
        is_clear = (shift > checks.LARGE_BIAS * moves.std()) & (moves.count() > _DRAWS / 2)
        return shift.where(is_clear, 0).to_numpy()

    def with_index_as_columns(self) -> GroupTrials:
        frame = self.rows.frame
        names = frame.index.names
        if None in names or frame.columns.isin(names).any() or len(set(names)) < len(names):
            return self
        rows = replace(self.rows, frame=frame.reset_index())
        labeled = self.labeled._replace(frame=self.labeled.frame.reset_index())
        return replace(self, rows=rows, labeled=labeled, index_levels=tuple(names))

    def lacking_groups(self, errors: Array) -> Iterator[CrossPPIWarning]:
        """Warns if a few rows of the lacking groups move a value, and twice as many no further."""
        found, n = self.evaluator.layout, len(self.labeled.frame)
        for name in self._grouping_columns():
            label = self._label_like(name)
            for added in self._lacking_rows(name, label):
                weight = np.pad(self.labeled.weight, (0, len(added)), "mean")
                more = WeightedRows(pd.concat([self.labeled.frame, added]), weight)
                twice = self._values(more.repeating(np.arange(n, len(weight))))
                once = self._values(more.repeating(np.arange(0)))
                move = np.abs(once - found.values)
                # A class's score also counts its false positives, so it settles more slowly.
                is_settled = np.abs(twice - once) < (0.5 if label else 1e-6) * move
                if (is_at_stake := is_settled & (move > errors)).any():
                    yield checks.lacking_groups(found, is_at_stake, added[name])
                    return

    def _grouping_columns(self) -> Iterator[str]:
        """Those whose values repeat, and whose shuffling changes what the function returns."""
        frame, found = self.labeled.frame, self.evaluator.layout.values
        for name in frame.columns.drop_duplicates(keep=False).drop(list(self.rows.labels)):
            if all(map(is_hashable, frame[name])) and len(set(frame[name])) < len(frame):
                shuffle = WrongLabels(name, np.arange(len(frame)), self.rng.permutation(len(frame)))
                if not np.array_equal(self._values(shuffle.of(self.labeled)), found):
                    yield name

    def _label_like(self, name: str) -> str | None:
        """The label whose classes this column holds, as a classifier's answers do."""
        answers = self.labeled.frame[name].to_numpy(object, na_value=None)
        for label, labels in self.rows.labels.items():
            recall = (labels.astype(object) == answers).groupby(pd.factorize(labels)[0]).mean()
            if (recall > 0.5).sum() >= 2:
                return label
        return None

    def _lacking_rows(self, name: str, label: str | None) -> Iterator[pd.DataFrame]:
        """A few rows of each group that has no label, under one trial label after another."""
        shown = set(CodedColumn.of(self.labeled.frame[label or name]).used())
        group, n = CodedColumn.of(self.rows.frame[name]), len(self.labeled.frame)
        is_lacking = group.lookup((value not in shown for value in group.values), False)
        places = np.flatnonzero(is_lacking & ~self.rows.is_labeled)
        sizes, lacking = group.counts(), np.unique(group.codes[places])
        if not len(lacking) or self._lack_at_random(sizes[lacking].mean(), sizes[sizes > 0].mean()):
            return
        places = pd.Series(places).groupby(group.codes[places]).head(_FEW).to_numpy()[: n // 4]
        varied = self.rows.with_labels_of(places, np.arange(len(places)))
        yield varied.assign(**{label: varied[name].array}) if label else varied
        for source in np.flatnonzero(~pd.DataFrame(self.rows.labels).duplicated())[:_FEW]:
            yield self.rows.with_labels_of(places, np.full(len(places), source))

    def _lack_at_random(self, size: float, usual_size: float) -> bool:
        """Whether the groups with labels are a fair sample of all, given the others' mean size."""
        could_be_chance = self.has_clusters or size * self.rows.is_labeled.mean() < _SURE_TO_SHOW
        return could_be_chance and size > usual_size / 2

    def _values(self, rows: WeightedRows) -> Array:
        if self.index_levels:
            rows = rows._replace(frame=rows.frame.set_index(list(self.index_levels)))
        return self.evaluator.statistic.values_like(self.evaluator.layout, rows)
