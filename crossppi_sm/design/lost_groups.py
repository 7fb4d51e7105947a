"""Warns when missing values take whole groups out of a fit, such as all of a study's controls."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial, reduce

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..errors import DataError, DataWarning, quoted
from ..formulas.terms import Terms
from ..tables.cells import is_present
from ..tables.combined_keys import combined_keys
from ..tables.frames import complete_rows
from ..tables.groups import Groups, groups_of
from .column_roles import Columns
from .row_filter import RowFilter
from .split import RowSplit

_CHANCE = 0.005
_MANY_BLANKS = 0.1


def lost_groups(
    rows: RowSplit, columns: Columns, terms: Terms, by: Sequence[str]
) -> Iterator[DataWarning]:
    keep, data = rows.keep, rows.tables.data
    groupings = _groupings(columns, terms)
    if not (rows.n_dropped and keep.required and groupings):
        return
    rules = [[groups_of(data[name]) for name in names] for names in groupings]
    tally = partial(_tally, keep, by, rules)
    tallies = [tally(data.iloc[~rows.tables.is_unlabeled])]
    tallies += rows.blocks.collect(lambda _, block: tally(block.frame))
    losses, causes = [], []
    for names, parts in zip(groupings, zip(*tallies, strict=True), strict=True):
        counts = pd.concat(parts).groupby(level=0).sum().to_numpy()
        size, dropped, blanks = counts[:, 0], counts[:, 1], counts[:, 2:]
        if _is_beyond_chance(size, dropped):
            is_lost = dropped == size
            losses.append(f"{is_lost.sum():,} of the {len(size):,} groups of {'^'.join(names)!r}")
            blanks = blanks[is_lost].sum(axis=0)
            causes += np.array(keep.required)[blanks > blanks.max() / 2].tolist()
    read = list(dict.fromkeys(keep.columns))  # so that no other column is copied
    if not losses and (causes := _often_blank(columns, terms, _wanted(keep, by, data[read]))):
        losses = ["the rows for which a blank stands in place of a group"]
    if losses:
        yield DataWarning(
            f"Missing values in {quoted(dict.fromkeys(causes))} dropped whole groups: "
            f"{', and '.join(losses)}. The estimates describe only the rest. If a blank has a "
            "meaning, fill it in: in an event study, the never treated need the reference period. "
            "If those groups should go, drop their rows, or in a survey give them a weight of 0."
        )


def _wanted(keep: RowFilter, by: Sequence[str], frame: pd.DataFrame) -> pd.DataFrame:
    """A blank in `by` and a weight of 0 leave a row out on purpose."""
    if keep.sampling.weights is not None:
        frame = frame.iloc[~frame[keep.sampling.weights].isin([0]).to_numpy(bool)]
    return frame.iloc[complete_rows(frame, list(by))] if by else frame


def _often_blank(columns: Columns, terms: Terms, data: pd.DataFrame) -> list[str]:
    """The never treated may have neither an event time nor a cohort, and so no group to lose."""
    times = [terms.side.expressions[each.factor].columns for each in terms.side.indicators]
    names = [name for names in [*times, *columns.parts.effects.values()] for name in names]
    return [
        n for n in names if n in columns.observed and np.mean(~is_present(data[n])) > _MANY_BLANKS
    ]


def _groupings(columns: Columns, terms: Terms) -> list[tuple[str, ...]]:
    """The columns of each fixed effect, way of clustering and term's factors, and the strata."""
    factors = [name for name in columns.observed if _is_factor(name, terms)]
    of_terms = (terms.side.only([term]).columns for term in terms.side.formula)
    found = [*columns.parts.effects.values(), *columns.sampling.ways]
    found += [[columns.sampling.strata]] if columns.sampling.strata else []
    found += [[name for name in names if name in factors] for names in of_terms]
    return list(dict.fromkeys(tuple(names) for names in found if names))


def _is_factor(name: str, terms: Terms) -> bool:
    marked = [expression.factor_of for expression in terms.side.expressions.values()]
    return name in marked or (name in terms.covariates and terms.covariates[name].kind == "factor")


def _tally(
    keep: RowFilter, by: Sequence[str], rules: list[list[Groups]], frame: pd.DataFrame
) -> list[pd.DataFrame]:
    """For each group: its rows, those that are dropped, and those that lack each column."""
    frame, tallies = _wanted(keep, by, frame), []
    blanks = np.column_stack([~is_present(frame[name]) for name in keep.required])
    flags = pd.DataFrame(np.column_stack([np.ones(len(frame), bool), blanks.any(axis=1), blanks]))
    for groups in rules:
        tallies.append(flags.iloc[:0].astype(int))
        placed = complete_rows(frame, [each.column for each in groups])
        with suppress(DataError):  # a dropped row may hold anything
            keys = reduce(combined_keys, (g.keys(frame[g.column].iloc[placed]) for g in groups))
            tallies[-1] = flags[placed].groupby(keys.view(np.int64), sort=False).sum()
    return tallies


def _is_beyond_chance(size: Array, dropped: Array) -> bool:
    """Whether, from some size up, more groups are gone than if rows were dropped at random."""
    if not (dropped == size).any():
        return False
    by_chance = (dropped.sum() / size.sum()) ** size
    expected, lost = (
        np.bincount(size, each)[::-1].cumsum() for each in (by_chance, dropped == size)
    )
    return bool((stats.poisson.sf(lost - 1, expected) < _CHANCE).any())
