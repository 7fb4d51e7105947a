"""Coverage at a nominal 0.90, width against labeled-only, and the size of a 5% Wald test."""

import argparse
import re
import warnings
from functools import partial

import numpy as np

import crossppi_sm as cp
from crossppi_sm.estimation.variance.inference import intervals
from crossppi_sm.results.results import record_of

from .common import CheapClassifier, CheapRidge, repeat, table_header, table_row
from .validity_cases import CASES


def truth_of(case):
    options = {
        k: v for k, v in case.options.items() if k not in ("label_prob", "cluster", "strata")
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fit = case.entry(case.formula, case.population(), lam=0, cov_type="sandwich", **options)
    return fit.tidy()["estimate"].to_numpy()


def trial(case, truth, extra, seed):
    """Whether the term's interval covered, its width, the labeled-only width, and a rejection."""
    frame = case.sample(np.random.default_rng(seed))
    fit = case.entry(case.formula, frame, n_jobs=1, random_state=seed, **case.options | extra)
    # The record holds both sets of intervals; compare() would also run the costly naive fit.
    record = record_of(fit)
    j = record.flat_names.index(case.term)
    ours, alone = (intervals(part, 0.1)[j] for part in (record.inference, record.labeled_only))
    restricted = np.eye(len(truth))[-min(3, max(len(truth) - 1, 1)) :]
    rejected = fit.wald_test((restricted, restricted @ truth)).pvalue < 0.05
    covered = [low <= truth[j] <= high for low, high in (ours, alone)]
    return *covered, np.ptp(ours), np.ptp(alone), rejected


def measure(case, truth, cheap, trials, jobs=1, **extra):
    """Coverage, labeled-only coverage, relative width, and the Wald test's size."""
    if cheap and "predictions" not in case.options:
        extra["learner"] = CheapClassifier() if case.entry is cp.cross_ppi_mnlogit else CheapRidge()
    means = np.mean(repeat(partial(trial, case, truth, extra), trials, jobs), axis=0)
    return means[0], means[1], means[2] / means[3], means[4]


def with_error(share, trials):
    return f"{share:.3f} ± {np.sqrt(share * (1 - share) / trials):.3f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=500, help="with the default learner")
    parser.add_argument("--cheap-trials", type=int, default=2_000, help="with a ridge learner")
    parser.add_argument("--only", default="", help="a regular expression for the cases' names")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    table_header(
        "case", "n", "coverage", "width", "Wald size",
        "coverage (ridge)", "width (ridge)", "Wald size (ridge)", "labeled-only coverage",
    )  # fmt: skip
    for case in CASES:
        if not re.search(args.only, case.name):
            continue
        cells, alone, truth = [], np.nan, truth_of(case)
        for cheap, trials in ((False, args.trials), (True, args.cheap_trials)):
            if trials:
                coverage, alone, width, size = measure(case, truth, cheap, trials, args.jobs)
            cells += (
                [with_error(coverage, trials), f"{width:.3f}", f"{size:.3f}"]
                if trials
                else [""] * 3
            )
        table_row(case.name, f"{case.n:,}", *cells, f"{alone:.3f}")


if __name__ == "__main__":
    main()
