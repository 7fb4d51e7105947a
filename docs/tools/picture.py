"""Draws the README's picture: its fit's intervals, and the answer from every income."""

import matplotlib.pyplot as plt

from crossppi_sm import cross_ppi_glm, datasets

from . import ROOT

FORMULA, TERMS = "income ~ age + sex", ["age", "sex[T.Male]"]


def main() -> None:
    res = cross_ppi_glm(FORMULA, datasets.load_wages(n_labeled=2000))
    truth = cross_ppi_glm(FORMULA, datasets.load_wages(), lam=0).params
    figure, axes = plt.subplots(len(TERMS), figsize=(6, 2.4), layout="constrained")
    for axis, term in zip(res.plot(terms=TERMS, ax=axes), TERMS, strict=True):
        axis.axvline(truth[term], color="black", linestyle=":", label="all 37,825 incomes")
    axes[0].get_legend().remove()
    handles = axes[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.savefig(ROOT / "docs/static/intervals.png", dpi=130)


if __name__ == "__main__":
    main()
