"""Which coefficient belongs to each level of an i() term, so that a loaded fit can draw them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Real

from .._typing import Cell
from ..formulas.indicators import IndicatorTerm
from ..formulas.terms import Terms


@dataclass(frozen=True)
class IndicatorSeries:
    """One term, or for i(f, g) one level of g, which `partner` then names.

    `coefficients` has a name for each of the `levels`, or None for a reference. A name that the
    fit lacks was absorbed by the fixed effects.
    """

    term: str
    factor: str
    partner: str
    levels: list[str | float]
    coefficients: list[str | None]


def indicator_series(terms: Terms) -> list[IndicatorSeries]:
    standing_alone = {str(term) for term in terms.side.formula}
    indicators = [each for each in terms.side.indicators if each.code in standing_alone]
    return [series for indicator in indicators for series in _series_of(indicator, terms)]


def _series_of(indicator: IndicatorTerm, terms: Terms) -> Iterator[IndicatorSeries]:
    side, known = terms.side, set(terms.names)
    levels, partner_levels = indicator.levels(terms.spec)
    factor = side.expressions[indicator.factor].label
    partner = side.expressions[indicator.partner].label if indicator.partner else ""
    for partner_level in partner_levels or [None]:
        names = [side.display(indicator.column(level, partner_level)) for level in levels]
        if known.intersection(names):
            yield IndicatorSeries(
                indicator.label,
                factor,
                partner if partner_level is None else f"{partner}::{partner_level}",
                [_plain(level) for level in levels],
                [name if name in known else None for name in names],
            )


def _plain(level: Cell) -> str | float:
    if isinstance(level, Real) and not isinstance(level, bool):
        return float(level)
    return str(level).removesuffix(" 00:00:00").removesuffix(" +00:00:00")
