"""Draws the README's picture, from the widths that the manual's tables give."""

import re

import matplotlib.pyplot as plt
import pandas as pd

from crossppi_sm.results.display.plots import COLOURS

from . import ROOT

LABELS = 1_000
PAGES = {"Tables": "docs/choosing-labels.md", "Text": "docs/text.md"}
KINDS = {"random labels": COLOURS[0], "chosen labels": COLOURS[2]}


def worth(page: str) -> pd.DataFrame:
    """By case, the random labels that HC3 would need for an interval as narrow as ours."""
    text = (ROOT / page).read_text(encoding="utf-8").replace("**", "")
    table = re.search(r"^\| case \| random labels \|.*?\n\n", text, re.DOTALL | re.MULTILINE)
    header, _, *rows = (line.strip("| ").split(" | ") for line in table[0].strip().splitlines())
    cells = pd.DataFrame(rows, columns=header).set_index("case")[list(KINDS)]
    ratios = cells.map(lambda cell: float(cell.split()[0]))
    return (LABELS / ratios**2).sort_values("chosen labels")


def draw(axis: plt.Axes, labels: pd.DataFrame) -> None:
    axis.axvline(LABELS, color="black", linewidth=1)
    axis.hlines(labels.index, LABELS, labels.max(axis=1), color="0.85", linewidth=2)
    for kind, colour in KINDS.items():
        axis.plot(labels[kind], labels.index, "o", color=colour, label=kind)
    for case, value in labels["chosen labels"].items():
        place = {"xytext": (7, 0), "textcoords": "offset points", "va": "center"}
        axis.annotate(f"{round(value, -2):,.0f}", (value, case), fontsize=8, **place)
    axis.set_ylim(-0.7, len(labels) - 0.3)
    axis.tick_params(axis="y", length=0, labelsize=9)
    axis.spines[["top", "right", "left"]].set_visible(False)


def main() -> None:
    tables = {title: worth(page) for title, page in PAGES.items()}
    heights = [len(table) for table in tables.values()]
    figure, axes = plt.subplots(
        len(tables), sharex=True, height_ratios=heights, figsize=(7, 4.6), layout="constrained"
    )
    for axis, (title, table) in zip(axes, tables.items(), strict=True):
        draw(axis, table)
        axis.set_title(title, loc="left", fontsize=10, fontweight="bold")
    ticks = [1_000, 1_500, 2_000, 3_000, 5_000, 10_000]
    axes[-1].set(xscale="log", xlabel=f"What {LABELS:,} labels were worth to a labeled-only fit")
    axes[-1].set_xticks(ticks, [f"{tick:,}" for tick in ticks])
    axes[-1].minorticks_off()
    axes[-1].legend(frameon=False, loc="lower right", fontsize=9)
    figure.savefig(ROOT / "docs/static/worth.png", dpi=130)


if __name__ == "__main__":
    main()
