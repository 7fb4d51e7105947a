"""The shares of classes, overall or by group, as one chart."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._typing import Array
from ...estimation.variance.inference import intervals
from ..record import Record
from .plots import COLOURS, GivenAxes, literal, panels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS = "osD^vP<>X"  # with the colours, enough for each class to have a look of its own
_MOST_SERIES = 4  # with more groups than this, they run along the axis and the classes are series
_DODGE = 0.6  # the part of a step over which the series are spread


def plot_shares(record: Record, terms: Sequence[str], alpha: float, ax: GivenAxes) -> Array:
    classes, inference = [str(level) for level in record.classes], record.inference
    table = np.column_stack([inference.params, intervals(inference, alpha)])
    table[~np.isin(record.names, terms)] = np.nan
    table = table.reshape(len(classes), -1, 3)
    is_shown = ~np.isnan(table[:, :, 0])
    own_classes, own_groups = (np.flatnonzero(is_shown.any(axis=axis)) for axis in (1, 0))
    table = table[np.ix_(own_classes, own_groups)]
    title, levels = _factor_and_levels(record.groups or [""])
    classes, groups = [classes[k] for k in own_classes], [levels[g] for g in own_groups]
    measure = f"{'Total' if record.is_total else 'Share'} and {100 * (1 - alpha):g}% interval"

    if len(groups) > _MOST_SERIES:
        axes = panels(1, ax, (max(8, 0.35 * len(groups) + 3), max(4.5, 0.25 * len(classes) + 1)))
        _along_groups(axes[0], table, classes, groups)
        axes[0].set(xlabel=literal(title), ylabel=measure)
        title = record.outcome
    else:
        axes = panels(1, ax, (7.5, 1.2 + len(classes) * (0.2 + 0.1 * len(groups))))
        _along_classes(axes[0], table, classes, groups)
        axes[0].set(xlabel=measure)
    if record.groups:
        # Named outright, since matplotlib would hide a label that starts with an underscore.
        series = axes[0].containers
        names = [literal(name, 1) for name in (classes if len(groups) > _MOST_SERIES else groups)]
        place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        axes[0].legend(series, names, title=literal(title), **place)
    return axes


def _factor_and_levels(groups: list[str]) -> tuple[str, list[str]]:
    """From names such as year[2001], if there is one factor."""
    found = [re.fullmatch(r"([^\[]+)\[((?:(?!\]:).)*)\]", name, re.DOTALL) for name in groups]
    matches = [match for match in found if match]
    if len(matches) < len(groups):
        return "", groups
    return matches[0][1], [match[2] for match in matches]


def _along_classes(axis: Axes, table: Array, classes: list[str], groups: list[str]) -> None:
    places = np.arange(len(classes))
    for j, (shift, rows) in enumerate(zip(_shifts(len(groups)), table.swapaxes(0, 1), strict=True)):
        axis.errorbar(rows[:, 0], places + shift, xerr=_arms(rows), linestyle="", **_look(j))
    axis.set_yticks(places, [literal(name) for name in classes])
    axis.set_ylim(len(classes) - 0.5, -0.5)
    axis.set_xlim(left=0)


def _along_groups(axis: Axes, table: Array, classes: list[str], groups: list[str]) -> None:
    """Groups that are numbers, such as years, keep their distances and are joined by lines."""
    is_number = all(re.fullmatch(r"-?\d+(\.\d+)?", name) for name in groups)
    places = np.array(groups, dtype=float) if is_number else np.arange(len(groups))
    order = np.argsort(places)
    step = np.diff(places[order]).min()
    for k, (shift, rows) in enumerate(zip(_shifts(len(classes)), table[:, order], strict=True)):
        line = "-" if is_number else ""
        x = places[order] + step * shift
        axis.errorbar(x, rows[:, 0], yerr=_arms(rows), linestyle=line, **_look(k))
    slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if sum(map(len, groups)) > 50 else {}
    axis.set_xticks(places, [literal(name, 1) for name in groups], **slant)
    axis.set_ylim(bottom=0)


def _shifts(count: int) -> Array:
    return _DODGE * (np.arange(count) - (count - 1) / 2) / count


def _arms(rows: Array) -> Array:
    estimate, low, high = rows.T
    return np.maximum([estimate - low, high - estimate], 0)


def _look(series: int) -> dict[str, Any]:
    lap, colour = divmod(series, len(COLOURS))
    marker = _MARKERS[(lap + colour) % len(_MARKERS)]
    return {"color": COLOURS[colour], "marker": marker, "markersize": 4, "linewidth": 1.2}
