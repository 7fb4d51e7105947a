"""Pictures of a fit. Matplotlib loads when the first one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from ..._typing import Array
from ...design.outcome import Outcome
from ...errors import OptionError, import_extra
from ...imputation.importance import permutation_importance
from ..fitted_rows import FittedRows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GivenAxes: TypeAlias = "Axes | Sequence[Axes] | Array | None"

# Okabe and Ito's colours, which stay distinct to colour-blind readers.
COLOURS = ("#0072B2", "#555555", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_MOST_POINTS = 3_000
_MOST_BARS = 12
_LABEL_CHARACTERS = 30  # a longer line would squeeze the axes beside it
_MOST_TICKS = 5


def panels(
    count: int, ax: GivenAxes, size: tuple[float, float], across: bool = False, rows: int = 1
) -> Array:
    """The user's axes if they gave any, and otherwise new ones."""
    if ax is None:
        pyplot = import_extra("matplotlib.pyplot", "plot")
        ax = pyplot.subplots(
            *((rows, count // rows) if across else (count, 1)), figsize=size, layout="constrained"
        )[1]
    axes = np.array(ax, dtype=object).ravel()
    if len(axes) != count:
        raise OptionError(f"ax must hold {count} axes, not {len(axes)}.")
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
    return axes


def literal(text: object, most_lines: int = 2) -> str:
    """A name wrapped to fit. A very long one loses its middle, since its end holds the level."""
    name, room = str(text), most_lines * _LABEL_CHARACTERS
    if len(name) > room:
        name = f"{name[: room // 3]}…{name[room // 3 + 1 - room :]}"
    lines = textwrap.wrap(name, _LABEL_CHARACTERS)
    if len(lines) > most_lines:
        lines = [name[j : j + _LABEL_CHARACTERS] for j in range(0, len(name), _LABEL_CHARACTERS)]
    # Matplotlib would typeset whatever stands between two dollar signs.
    return "\n".join(lines).replace("$", r"\$")


def plot_intervals(comparison: pd.DataFrame, alpha: float, ax: GivenAxes) -> Array:
    """One panel for each coefficient, so that each has its own scale."""
    terms = list(comparison.index.unique("term"))
    axes = panels(len(terms), ax, (7, 0.9 + 0.95 * len(terms)))
    for axis, term in zip(axes, terms, strict=True):
        rows = comparison.xs(term, level="term")
        for place, (method, row) in enumerate(rows.iterrows()):
            style = {"color": COLOURS[place], "linewidth": 2}
            axis.plot([row["conf.low"], row["conf.high"]], [-place] * 2, **style)
            axis.plot(row["estimate"], -place, "osD"[place], markersize=5, label=method, **style)
        low, high = axis.get_xlim()
        if low < 0 < high:
            axis.axvline(0, color="0.75", linewidth=1, zorder=0)
        axis.set(yticks=[], ylim=(0.3 - len(rows), 0.7))
        axis.locator_params(axis="x", nbins=_MOST_TICKS)
        axis.set_ylabel(literal(term, most_lines=4), rotation=0, ha="right", va="center")
        axis.spines["left"].set_visible(False)
    axes[0].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    axes[-1].set_xlabel(f"Estimate and {100 * (1 - alpha):g}% interval")
    return axes


def plot_diagnostics(fitted: FittedRows, ax: GivenAxes) -> Array:
    """A row of panels for each imputed column."""
    imputation = fitted.imputation
    targets, predictions = (
        imputation.targets.columns,
        imputation.targets.split(fitted.out_of_fold()),
    )
    importance = permutation_importance(imputation.trained, fitted.reader, fitted.labeled)
    texts = fitted.reader.predictors.text_columns if fitted.reader.predictors else []
    rows, across = len(targets), 1 if importance is None else 2
    axes = panels(rows * across, ax, (5 * across, 4.5 * rows), True, rows)
    for row, target, predicted in zip(axes.reshape(rows, -1), targets, predictions, strict=True):
        _plot_fit(row[0], target, predicted, imputation.r_squared[target.name])
        if importance is not None:
            _plot_importance(row[1], importance[target.name], texts)
    return axes


def _plot_fit(axis: Axes, target: Outcome, predicted: Array, r2: float) -> None:
    if target.is_binary or target.is_multiclass:
        names = target.classes if target.is_multiclass else [None]
        for name, share, happened in zip(names or (), predicted.T, target.values.T, strict=True):
            groups = np.array_split(np.argsort(share), int(np.clip(len(share) // 40, 2, 10)))
            points = np.array([(share[rows].mean(), happened[rows].mean()) for rows in groups])
            axis.plot(*points.T, "o-", label=literal(name))
        if target.is_multiclass:
            axis.legend(frameon=False)
        axis.set(xlabel="Out-of-fold probability", ylabel=f"Observed share: {literal(target.name)}")
    else:
        every = -(-len(predicted) // _MOST_POINTS)
        axis.scatter(
            predicted[::every], target.values[::every], 10, COLOURS[0], alpha=0.4, linewidths=0
        )
        axis.set(xlabel="Out-of-fold prediction", ylabel=literal(target.name))
    axis.locator_params(axis="x", nbins=_MOST_TICKS)
    middle = float(predicted.mean())
    axis.axline((middle, middle), slope=1, color="0.5", linestyle="--", linewidth=1)
    axis.set_title(f"Predictions against the truth (R² = {r2:.2f})")


def _plot_importance(axis: Axes, importance: pd.Series, texts: list[str]) -> None:
    top = importance.nlargest(_MOST_BARS)[::-1]
    is_text = top.index.isin(texts)
    colours = np.where(is_text, COLOURS[2], COLOURS[0])
    bars = axis.barh(np.arange(len(top)), top, color=colours, tick_label=[*map(literal, top.index)])
    if is_text.any():
        axis.legend([bars[is_text.argmax()]], ["read as text"], frameon=False, loc="lower right")
    axis.tick_params(axis="y", labelsize="small")
    axis.locator_params(axis="x", nbins=_MOST_TICKS)
    axis.set(xlabel="Fall in out-of-fold R² when shuffled", title="Which predictors mattered")
