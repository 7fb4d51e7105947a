"""The coefficients of an i() term along its levels, as fixest's `iplot` draws them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._typing import Array
from ...errors import OptionError, quoted
from ...tables import cells
from ..indicator_series import IndicatorSeries
from ..record import Record
from .plots import COLOURS, GivenAxes, literal, panels
from .table_packages import tidy_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 12
_SPREAD = 0.4  # of the gap between levels, which several series share


def plot_event_study(record: Record, term: str | None, alpha: float, ax: GivenAxes) -> Axes:
    chosen = _choose(record.indicators, term)
    table = tidy_frame(record.inference, record.flat_names, alpha).set_index("term")
    prefixes = [f"{level}_" for level in record.equations] or [""]
    curves = {
        (prefix + (series.partner or series.term)): _points(series, table, prefix)
        for prefix in prefixes
        for series in chosen
    }
    ticks = _ticks(list(curves.values()))
    gap = np.diff(np.sort(ticks)).min() if len(ticks) > 1 else 1.0
    shifts = _SPREAD * gap * (np.arange(len(curves)) - (len(curves) - 1) / 2) / len(curves)

    (axis,) = panels(1, ax, (7, 4))
    axis.axhline(0, color="0.75", linewidth=1, zorder=0)
    references = set()
    for j, (name, points) in enumerate(curves.items()):
        points = points[points.index.isin(ticks.index)]
        places = ticks[points.index].to_numpy()
        references |= set(places[points["is_reference"]])
        _draw(axis, places + shifts[j], points, name, COLOURS[j % len(COLOURS)])
    for place in references:
        axis.axvline(place, color="0.5", linestyle="--", linewidth=1, zorder=0)
    _label_ticks(axis, ticks)
    axis.set(
        xlabel=literal(chosen[0].factor), ylabel=f"Estimate and {100 * (1 - alpha):g}% interval"
    )
    axis.set_title(literal(record.outcome))
    if len(curves) > 1:
        axis.legend(axis.containers, map(literal, curves), frameon=False)
    return axis


def _choose(found: list[IndicatorSeries], term: str | None) -> list[IndicatorSeries]:
    """The series of one term; or those of one factor, by default the first."""
    if not found:
        raise OptionError(
            "iplot draws a term such as i(year, treated, ref=2013), and this formula has none. "
            "For any other coefficients, use plot."
        )
    wanted = _squeezed(found[0].factor if term is None else str(term))
    chosen = [each for each in found if wanted in (_squeezed(each.term), _squeezed(each.factor))]
    if not chosen:
        terms = dict.fromkeys(each.term for each in found)
        raise OptionError(f"term must be one of {quoted(terms)}, or its factor, not {term!r}.")
    return chosen


def _squeezed(code: str) -> str:
    return "".join(code.split()).replace('"', "'")


def _points(series: IndicatorSeries, table: pd.DataFrame, prefix: str) -> pd.DataFrame:
    """A row for each level, which is empty for a reference and for an absorbed level."""
    points = table.reindex([prefix + (name or "") for name in series.coefficients])
    points.index = pd.Index(series.levels, dtype=object)
    return points.assign(is_reference=[name is None for name in series.coefficients])


def _ticks(curves: list[pd.DataFrame]) -> pd.Series:
    """Each level's place: its value if all are numbers, even as text, and otherwise its rank."""
    points = pd.concat(curves)
    levels = points.index.unique()
    values = np.array([cells.parse_number(level) for level in levels])
    # Only the numbers trade places, so that a level such as "never" stays where it was declared.
    order, numbers = np.arange(len(levels)), np.flatnonzero(np.isfinite(values))
    order[numbers] = numbers[np.argsort(values[numbers], kind="stable")]
    if len(np.unique(values[numbers])) < len(levels):
        return pd.Series(np.arange(len(levels), dtype=float), levels[order])
    ticks = pd.Series(values, levels).iloc[order]
    estimated = np.unique(ticks.loc[points.index[points["estimate"].notna()]])
    if len(estimated) < 2:
        return ticks
    # A code for the never treated, such as -1000, would squeeze the rest into a corner.
    span = estimated[-1] - estimated[0]
    return ticks[ticks.between(estimated[0] - 2 * span, estimated[-1] + 2 * span)]


def _draw(axis: Axes, places: Array, points: pd.DataFrame, name: str, colour: str) -> None:
    estimate, low, high = points[["estimate", "conf.low", "conf.high"]].to_numpy().T
    is_reference, is_estimated = points["is_reference"].to_numpy(), ~np.isnan(estimate)
    reach = np.maximum([estimate - low, high - estimate], 0)[:, is_estimated]
    style: dict[str, Any] = {"color": colour, "markersize": 5}
    axis.errorbar(
        places[is_estimated], estimate[is_estimated], reach, fmt="o", label=literal(name), **style
    )
    for marker, label, rows in (
        ("o", "_reference", is_reference),
        ("x", "_absorbed", ~is_estimated & ~is_reference),
    ):
        if rows.any():
            zeros = np.zeros(rows.sum())
            axis.plot(places[rows], zeros, marker, markerfacecolor="white", label=label, **style)


def _label_ticks(axis: Axes, ticks: pd.Series) -> None:
    shown = ticks.iloc[:: -(-len(ticks) // _MOST_TICKS)]
    labels = [
        literal(level) if isinstance(level, str) else f"{level:.10g}" for level in shown.index
    ]
    is_crowded = len(labels) * max(map(len, labels)) > 6 * _MOST_TICKS
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    axis.set_xticks(shown.to_numpy(), labels, **slant)
