"""Reads `cluster`: a column, columns joined by '^', or two of those for two-way clusters."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import OptionError, quoted
from ..formulas.parts import split_outside_brackets
from ..options import Options, listed

# One way of clustering: the columns whose combinations are its clusters.
Way: TypeAlias = tuple[str, ...]


def cluster_ways(options: Options, columns: Collection[str]) -> tuple[Way, ...]:
    """A column that has the very name, such as "a + b", comes before any other reading."""
    texts = [] if options.cluster is None else listed(options.cluster)
    texts = [part for text in texts for part in _split(text, "+", columns)]
    ways = (tuple(_plain(name, columns) for name in _split(text, "^", columns)) for text in texts)
    distinct = tuple({frozenset(way): way for way in ways}.values())
    if len(distinct) > 2:
        raise OptionError(
            f"Clusters can run one way or two, not {len(distinct)}: "
            f"{quoted(map(name_of, distinct))}. Of two columns that are nested, keep the coarser."
        )
    if len(distinct) == 2 and options.strata:
        raise OptionError(
            "Clusters must lie within strata, and two-way clusters cannot both do so. Drop "
            "strata=, which can only widen the intervals, or cluster one way."
        )
    return distinct


def name_of(way: Way) -> str:
    return "^".join(way)


def _split(text: str, mark: str, columns: Collection[str]) -> list[str]:
    if text in columns:
        return [text]
    parts = split_outside_brackets(text.strip().removeprefix("~"), mark)
    return parts if all(parts) else [text]


def _plain(name: str, columns: Collection[str]) -> str:
    return name if name in columns else name.strip("`")


def main_way_first(
    ways: tuple[Way, ...],
    keys: Callable[[pd.DataFrame, Way], Array],
    labeled: pd.DataFrame,
    unlabeled: pd.DataFrame,
    covariates: Collection[str],
) -> tuple[Way, ...]:
    """Folds can keep only one way's clusters apart, and lambda is tuned for that way.

    It must be the one by which labels were given, if there is one: otherwise the learner would
    look better on the labeled rows than it is on the rest. Failing that, it is one that is no
    covariate, as the years of an event study are, and then the one with more clusters. The order
    in which the two were named does not matter.
    """

    def claim(way: Way) -> tuple[bool, bool, int, Way]:
        seen = pd.unique(keys(labeled, way))
        is_labeled_whole = len(unlabeled) > 0 and np.isin(keys(unlabeled, way), seen).mean() < 0.5
        return is_labeled_whole, not set(way) <= set(covariates), len(seen), way

    return ways if len(ways) < 2 else tuple(sorted(ways, key=claim, reverse=True))
