"""The table and the picture of a backtest."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import OptionError, quoted
from ..results.display.plots import COLOURS, GivenAxes, literal, panels

_EXAMPLE_TRIALS = 5


class BacktestResults(pd.DataFrame):
    """A tidy frame of coverage and width. ``intervals`` holds every trial's interval."""

    _metadata: ClassVar[list[str]] = ["intervals", "alpha"]
    intervals: pd.DataFrame
    alpha: float

    def plot(self, term: str | None = None, ax: GivenAxes = None) -> Array:
        """Draw example intervals, coverage and mean width. Returns the three axes.

        Parameters
        ----------
        term : str, optional
            By default the first that is not the intercept.
        ax : array of three matplotlib axes, optional
        """
        terms = list(self["term"].unique())
        term = term or next((name for name in terms if name != "Intercept"), terms[0])
        if term not in terms:
            raise OptionError(f"term must be one of {quoted(terms)}, not {term!r}.")
        table = self[self["term"] == term]
        fewest, methods = table["n_labeled"].min(), list(table["method"].unique())
        trials = self.intervals
        trials = trials[(trials["term"] == term) & (trials["n_labeled"] == fewest)]
        examples, coverage, width = axes = panels(3, ax, (11, 3.6), across=True)
        for place, method in enumerate(methods):
            colour = (*COLOURS, "#56B4E9")[place]
            style = {"color": colour, "marker": "osD^vPX"[place], "markersize": 4}
            shown = trials[(trials["method"] == method) & (trials["trial"] < _EXAMPLE_TRIALS)]
            heights = shown["trial"] + 1 + 0.6 * (place - (len(methods) - 1) / 2) / len(methods)
            examples.hlines(heights, shown["lower"], shown["upper"], colour, linewidth=2)
            rows = table[table["method"] == method].sort_values("n_labeled")
            coverage.errorbar(
                rows["n_labeled"], rows["coverage"], rows["coverage_se"], capsize=2, **style
            )
            width.plot(rows["n_labeled"], rows["width"], label=method, **style)
        examples.axvline(table["truth"].iloc[0], color="0.3", linestyle="--", linewidth=1)
        examples.set(
            xlabel=literal(term), ylabel="Trial", title=f"Intervals from {fewest:,} labels"
        )
        examples.invert_yaxis()
        coverage.axhline(1 - self.alpha, color="0.3", linestyle="--", linewidth=1)
        coverage.set(
            xlabel="Labels", title="Coverage", ylim=(min(coverage.get_ylim()[0], 0.6), 1.01)
        )
        width.set(xlabel="Labels", title="Mean width", ylim=(0, None))
        width.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
        return axes


def summarise_trials(
    rows: Sequence[tuple[object, ...]], truth: pd.Series, trials: int, alpha: float
) -> BacktestResults:
    names = ["method", "n_labeled", "trial", "term", "estimate", "lower", "upper"]
    each = pd.DataFrame(rows, columns=names)
    each["truth"] = each["term"].map(truth)
    each["covered"] = (each["lower"] <= each["truth"]) & (each["truth"] <= each["upper"])
    groups = each.assign(
        width=each["upper"] - each["lower"], error=(each["estimate"] - each["truth"]) ** 2
    ).groupby(["n_labeled", "term", "method"], sort=False)
    table = groups.agg(
        truth=("truth", "first"),
        trials=("trial", "size"),
        coverage=("covered", "mean"),
        width=("width", "mean"),
        rmse=("error", "mean"),
        sd_lower=("lower", "std"),
        sd_upper=("upper", "std"),
    )
    table["rmse"] = np.sqrt(table["rmse"])
    table.insert(2, "failed", trials - table["trials"])
    table.insert(
        4, "coverage_se", np.sqrt(table["coverage"] * (1 - table["coverage"]) / table["trials"])
    )
    results = BacktestResults(table.reorder_levels(["method", "n_labeled", "term"]).reset_index())
    results.intervals, results.alpha = each, alpha
    return results
