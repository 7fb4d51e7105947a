"""What untidy answers cost: the figures of docs/learners.md."""

from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import crossppi_sm as cp
from crossppi_sm.estimation.variance.inference import intervals
from crossppi_sm.results.results import record_of

from .common import parse_studies, repeat, table_header, table_row

SPELLINGS = {"Yes": ["Yes.", "YES!", "**Yes**", "Answer: yes"], "No": ["No.", "no,", "'No'"]}
STRAYS = ["I cannot tell", "N/A", "As a language model, I have no opinion."]
INTERCEPT, SLOPE = -1, 1


def answers(rng, n_labeled, size=10_000):
    """A classifier of accuracy 0.9: as it is, and with 2% blank, 2% stray and 20% respelled."""
    x = rng.normal(size=size)
    truth = rng.random(size) < special.expit(INTERCEPT + SLOPE * x)
    clean = np.where(truth ^ (rng.random(size) < 0.1), "Yes", "No").astype(object)
    untidy, fate = clean.copy(), rng.random(size)
    for word, others in SPELLINGS.items():
        rows = (clean == word) & (fate < 0.2)
        untidy[rows] = rng.choice(others, rows.sum())
    untidy[fate > 0.96] = rng.choice(STRAYS, np.sum(fate > 0.96))
    untidy[fate > 0.98] = None
    label = pd.Series(np.where(truth, "Yes", "No")).where(np.arange(size) < n_labeled)
    return pd.DataFrame({"label": label, "x": x, "clean": clean, "untidy": untidy})


def prevalence():
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    return weights @ special.expit(INTERCEPT + SLOPE * nodes) / weights.sum()


def trial(model, truth, n_labeled, seed):
    data, found = answers(np.random.default_rng(seed), n_labeled), []
    for column in ("clean", "untidy"):
        res = model(data, predictions=column, n_jobs=1)
        low, high = res.conf_int().iloc[-1]
        found += [low <= truth <= high, high - low]
    return *found, np.ptp(intervals(record_of(res).labeled_only, 0.05)[-1])


def report(name, model, truth, args):
    rows = repeat(partial(trial, model, truth, args.labels), args.trials, args.jobs)
    clean_covers, clean, covers, untidy, alone = np.mean(rows, axis=0)
    figures = covers, clean_covers, untidy / clean, untidy / alone
    table_row(name, *(f"{figure:.3f}" for figure in figures))


def proportion(args):
    """Without x in the model, the calibration has nothing but the answers to go by."""
    report("a proportion", partial(cp.cross_ppi_mean, "label"), prevalence(), args)


def logit_slope(args):
    report("a logit slope", partial(cp.cross_ppi_glm, "label ~ x", family="binomial"), SLOPE, args)


def main():
    studies, args = parse_studies(
        __doc__, (proportion, logit_slope), trials=1_000, labels=500, jobs=2
    )
    table_header(
        "estimand", "coverage", "with clean answers", "width / clean", "width / labeled-only"
    )
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
