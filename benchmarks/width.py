"""Mean interval width relative to labeled-only, with default options and the plain sandwich."""

import argparse
from functools import partial

import numpy as np

from crossppi_sm import Binomial, Poisson, cross_ppi_glm

from .common import keep_labels, paper_mean, real, repeat, resample, table_header, table_row


def rows_of(name):
    return lambda size, rng: resample(real(name), size, rng)


# name: (draw, formula, term, n, N, options)
CASES = {
    **{
        f"the paper's mean, R² = {r2}": (paper_mean(r2), "y ~ 1", "Intercept", 100, 10_000, {})
        for r2 in (0, 0.5, 1)
    },
    "deforestation rate": (
        rows_of("deforestation"), "deforested ~ 1", "Intercept", 319, 2_873,
        {"predictors": "~ canopy_2000 + canopy_2015"},
    ),
    "ACS income, age": (rows_of("acs"), "PINCP ~ AGEP + SEX", "AGEP", 2_000, 40_000, {}),
    "GSS income, age": (rows_of("wages"), "income ~ age + sex", "age", 1_000, 20_000, {}),
    "share of polite requests, no text": (
        rows_of("politeness"), "polite ~ 1", "Intercept", 500, 4_980, {"predictors": "~ . - text"},
    ),
    "diamond price, carat": (rows_of("ggplot2/diamonds"), "price ~ carat", "carat", 300, 6_000, {}),
    "health insurance logit, experience": (
        rows_of("Ecdat/HI"), "whi ~ experience", "experience", 500, 10_000, {"family": Binomial()},
    ),
    "doctor visits Poisson, age": (
        rows_of("Ecdat/DoctorContacts"), "mdu ~ age", "age", 1_000, 10_000, {"family": Poisson()},
    ),
}  # fmt: skip


def trial(name, seed):
    draw, formula, term, n, n_unlabeled, options = CASES[name]
    frame = keep_labels(draw(n + n_unlabeled, np.random.default_rng(seed)), formula.split()[0], n)
    fit = cross_ppi_glm(formula, frame, cov_type="sandwich", n_jobs=1, **options)
    return fit.bse[term], fit.bse[term] * np.sqrt(fit.effective_n[term] / n)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    table_header("case", "n / N", "width / labeled-only", "Monte Carlo error")
    for name, (*_, n, n_unlabeled, _) in CASES.items():
        ours, alone = np.array(repeat(partial(trial, name), args.trials, args.jobs)).T
        ratio = ours.mean() / alone.mean()
        error = np.std(ours - ratio * alone) / alone.mean() / np.sqrt(args.trials)
        table_row(name, f"{n:,} / {n_unlabeled:,}", f"{ratio:.3f}", f"{error:.3f}")


if __name__ == "__main__":
    main()
