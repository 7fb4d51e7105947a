"""Were labeled rows entered more than once, as by a merge on a key that repeats?"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._typing import Array
from ..design.build import Design
from ..errors import CrossPPIWarning, DataWarning
from .compared_columns import ComparedColumn

_HARMLESS_SHARE = 0.05  # of the labeled rows
_LEAST_RATIO = 2.0
_LEAST_ERRORS = 4.0
ONE_ROW_AN_ITEM = (
    "If each is one coder's answer or one measurement, keep one row an item, with the coders' mean "
    "or majority vote as its label: otherwise a labeled item weighs more than any other."
)


def duplicated_rows(design: Design, columns: list[ComparedColumn]) -> Iterator[CrossPPIWarning]:
    """Compare with as many unlabeled rows, since rows of a few factors repeat by nature.

    The fit's own columns find copies that a row number would tell apart. All the table's
    columns find those that only an identifier can tell from chance.
    """
    if not design.rows.unlabeled.count:
        return
    n, rng = len(design.labeled), np.random.default_rng(0)
    pool, usable = _unlabeled_pool(design)
    pool_rows = rng.choice(usable, min(n, len(usable)), replace=False)
    in_the_fit = ((column.values[:n], column.values[n:]) for column in columns)
    for pairs in (in_the_fit, shared_columns(design.rows.labeled.frame, pool, pool_rows)):
        patterns = _patterns(pairs, design.labeled.cluster, n)
        if patterns is not None and _repeat_too_often(*patterns, design.probability, rng):
            yield DataWarning(
                f"{_repeats(patterns[0]):,} of the {n:,} labeled rows duplicate another labeled "
                "row, far more than among the unlabeled rows. A copy is no new label, so the "
                "intervals are too narrow. If a merge made them, use drop_duplicates(). "
                + ONE_ROW_AN_ITEM
            )
            return


def _unlabeled_pool(design: Design) -> tuple[pd.DataFrame, Array]:
    """A table with all the user's columns, if one is in memory, and its unlabeled rows."""
    tables, unlabeled = design.rows.tables, design.rows.unlabeled
    own = np.flatnonzero(tables.is_unlabeled)
    usable = np.delete(own, unlabeled.dropped[unlabeled.dropped < len(own)])
    if 2 * len(usable) >= unlabeled.count:
        return tables.data, usable
    pool = tables.extra if isinstance(tables.extra, pd.DataFrame) else unlabeled.probe.frame
    return pool, np.arange(len(pool))


def shared_columns(
    labeled: pd.DataFrame, pool: pd.DataFrame, rows: Array | slice
) -> Iterator[tuple[pd.Series, pd.Series]]:
    ours, theirs = (frame.columns.drop_duplicates(keep=False) for frame in (labeled, pool))
    for name in ours.intersection(theirs):
        others = pool[name].iloc[rows]
        if others.notna().any():  # the outcome, say, is not shared
            yield labeled[name], others


def _patterns(
    pairs: Iterable[tuple[ArrayLike, ArrayLike]], cluster: Array | None, n: int
) -> tuple[Array, Array] | None:
    """A code for each labeled and each unlabeled row; None if few labeled rows share theirs."""
    codes: list[Array] = []
    for pair in pairs:
        try:
            found = [pd.factorize(values)[0] + 1 for values in pair]
        except (TypeError, NotImplementedError):  # cells that hold lists
            continue
        if np.ptp(found[0]) == 0:  # it may only mark the labeled rows
            continue
        if codes:
            found = [
                pd.factorize(a * (b.max() + 1) + b)[0] for a, b in zip(codes, found, strict=True)
            ]
        codes = found
        if _repeats(codes[0]) <= _HARMLESS_SHARE * n:
            return None
    if not codes:
        return None
    if cluster is not None:  # copies within a cluster share a fold, and count as one unit
        codes[0] = codes[0][~pd.MultiIndex.from_arrays([codes[0], cluster]).duplicated()]
    return codes[0], codes[1]


def _repeats(codes: Array) -> int:
    return len(codes) - len(pd.unique(codes))


def _repeat_too_often(
    labeled: Array, others: Array, probability: Array, rng: np.random.Generator
) -> bool:
    size = min(len(labeled), len(others))
    seen, by_chance = (_repeats(rng.permutation(codes)[:size]) for codes in (labeled, others))
    # Unequal labeling crowds the labels into some patterns, by this factor at most.
    expected = by_chance * probability.max() * np.mean(1 / probability)
    noise = np.sqrt(2 * (expected + 1))
    least = max((_LEAST_RATIO - 1) * expected, _LEAST_ERRORS * noise, _HARMLESS_SHARE * size)
    return bool(seen - expected > least)
