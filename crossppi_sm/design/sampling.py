"""The columns that options name: weights, labeling probabilities, clusters, strata and offsets."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import DataError
from ..options import Options
from ..tables import cells
from ..tables.combined_keys import combined_keys
from ..tables.groups import Groups, groups_of
from .clusters import Way, cluster_ways, name_of

COPY_THE_WHOLE_COLUMN = (
    "If it came from choose_labels, copy the whole label_prob column of the latest batch, not only "
    "its chosen rows: each wave also changes the probabilities of the rows labeled before, such as "
    "a pilot's. To guess the missing ones, or to drop their rows, would bias the estimates."
)


@dataclass(frozen=True)
class Sampling:
    """`groups` tells apart the values of each column of clusters or strata.

    Clusters run in up to two `ways`. Where only one can count, as in the folds, it is the first.
    """

    weights: str | None
    label_prob: str | None
    ways: tuple[Way, ...]
    strata: str | None
    offset: str | None
    exposure: str | None
    groups: dict[str, Groups]

    @classmethod
    def of(cls, options: Options, data: pd.DataFrame) -> Sampling:
        ways = cluster_ways(options, data.columns)
        names = [name for name in (*sum(ways, ()), options.strata) if name and name in data]
        groups = {name: groups_of(data[name]) for name in names}
        design = options.weights, options.label_prob, ways, options.strata
        return cls(*design, options.offset, options.exposure, groups)

    @property
    def cluster(self) -> str | None:
        """The name of the first way, which need not be a column's."""
        return name_of(self.ways[0]) if self.ways else None

    @property
    def offset_columns(self) -> list[str]:
        return [name for name in (self.offset, self.exposure) if name is not None]

    def weight(self, frame: pd.DataFrame) -> Array:
        if self.weights is None:
            return np.broadcast_to(1.0, len(frame))
        weight = cells.require_numbers(frame[self.weights])
        cells.require_filled(~np.isnan(weight), frame[self.weights], "weights")
        _require(weight, (weight >= 0) & (weight < 1e60), self.weights, "Weights must be 0 or more")
        return weight.copy()  # a view would keep the whole table alive

    def probability(self, frame: pd.DataFrame) -> Array:
        if self.label_prob is None:
            return np.ones(len(frame))
        probability = cells.require_numbers(frame[self.label_prob])
        if missing := int(np.isnan(probability).sum()):
            raise DataError(
                f"The label_prob column {self.label_prob!r} has missing values, in {missing:,} of "
                f"the {len(frame):,} labeled rows. {COPY_THE_WHOLE_COLUMN}"
            )
        rule = "A labeling probability must be above 0 and at most 1"
        _require(probability, (probability > 1e-60) & (probability <= 1), self.label_prob, rule)
        return probability

    def check_unlabeled(self, frame: pd.DataFrame) -> None:
        """Rows without a label need no probability, but one that they have must be possible."""
        name = self.label_prob
        if name is None or name not in frame:
            return
        probability = cells.require_numbers(frame[name])
        if (bad := probability[(probability <= 0) | (probability > 1)]).size:
            raise DataError(
                f"A labeling probability must be above 0 and at most 1, but column {name!r} "
                f"holds {bad[0]:g}. Rows that could never be labeled must be dropped."
            )
        if (probability > 1 - 1e-12).any():
            raise DataError(
                f"Some rows have no label, yet their probability in {name!r} is 1, so no labeled "
                "row stands for them and the estimates would be biased. Enter their labels. If "
                "those were lost at random, give all the rows of that kind, labeled or not, the "
                "share of them that did get a label."
            )

    def total_offset(self, frame: pd.DataFrame) -> Array | None:
        total = None if self.offset is None else cells.require_numbers(frame[self.offset]).copy()
        if self.exposure is None:
            return total
        exposure = cells.require_numbers(frame[self.exposure])
        _require(exposure, exposure > 0, self.exposure, "An exposure must be positive")
        return np.log(exposure) + (0 if total is None else total)

    def keys(self, frame: pd.DataFrame) -> tuple[Array | None, Array | None]:
        """64-bit keys of strata and clusters, which agree across frames and partitions."""
        stratum = None if self.strata is None else self._hash(frame[self.strata], "strata")
        cluster = None if self.cluster is None else self.keys_of(frame, self.ways[0])
        if stratum is not None and cluster is not None:
            # A code that repeats in another stratum is another cluster.
            cluster = combined_keys(cluster, stratum)
        return stratum, cluster

    def crossed_keys(self, frame: pd.DataFrame) -> Array | None:
        """Those of the second way."""
        return self.keys_of(frame, self.ways[1]) if len(self.ways) > 1 else None

    def keys_of(self, frame: pd.DataFrame, way: Way) -> Array:
        return reduce(combined_keys, (self._hash(frame[name], "cluster") for name in way))

    def _hash(self, column: pd.Series, option: str) -> Array:
        return self.groups[str(column.name)].keys(column, option)


def _require(values: Array, valid: Array, name: str, rule: str) -> None:
    if not valid.all():
        raise DataError(f"{rule}, but column {name!r} holds {values[~valid][0]:g}.")
