"""Intervals from a good classifier: their width, and their coverage when errors are few.

All are at 0.95, with default options and ready-made predictions `f`.
"""

import os
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import crossppi_sm as cp

from .common import cache, keep_labels, parse_studies, repeat, resample, table_header, table_row

GIVEN = {"predictions": "f", "n_jobs": 1}
FITS = {"default": {}, "sandwich": {"cov_type": "sandwich"}, "labeled-only": {"lam": 0}}
SHARES = np.array([0.25, 0.35])


@cache
def galaxies():
    return pd.read_csv(Path(os.environ["CROSSPPI_DATA"]) / "galaxy_groups.csv")


def galaxy_trial(seed):
    """For each fit and group: whether the interval covered, and its width."""
    truth = galaxies().groupby("bin")["y"].mean().rename(lambda name: f"bin[{name}]")
    frame = keep_labels(resample(galaxies(), 6_000, np.random.default_rng(seed)), "y", 600)
    fits = (cp.cross_ppi_mean("y", frame, by="bin", **GIVEN | other) for other in FITS.values())
    limits = (fit.conf_int().loc[truth.index].to_numpy().T for fit in fits)
    return [[(low <= truth) & (truth <= high), high - low] for low, high in limits]


def galaxy_groups(args):
    trials = np.array(repeat(galaxy_trial, args.trials or 300, args.jobs), dtype=float)
    table_header("fit", "mean width", "mean coverage", "lowest coverage")
    for name, (covered, width) in zip(FITS, trials.mean(axis=0), strict=True):
        table_row(name, *(f"{v:.3f}" for v in (width.mean(), covered.mean(), covered.min())))


def two_groups(rng, false_negatives, false_positives):
    """100 labels of 5,000. The errors are shares of all the rows, in each of the two groups."""
    g = np.arange(5_000) % 2
    y = rng.random(5_000) < SHARES[g]
    missed, invented = false_negatives / SHARES, false_positives / (1 - SHARES)
    is_wrong = rng.random(5_000) < np.where(y, missed[g], invented[g])
    return keep_labels(pd.DataFrame({"y": 1.0 * y, "f": 1.0 * (y ^ is_wrong), "g": g}), "y", 100)


def two_group_trial(errors, seed):
    """Coverage of the mean, the second group's mean and the difference; and the last's width."""
    frame = two_groups(np.random.default_rng(seed), *errors)
    by_group = cp.cross_ppi_mean("y", frame, by="g", **GIVEN)
    limits = [
        cp.cross_ppi_mean("y", frame, **GIVEN).conf_int().iloc[0],
        by_group.conf_int().iloc[1],
        by_group.t_test([-1, 1]).conf_int()[0],
    ]
    truths = SHARES.mean(), SHARES[1], SHARES[1] - SHARES[0]
    covered = [low <= truth <= high for (low, high), truth in zip(limits, truths, strict=True)]
    return [*covered, np.ptp(limits[2])]


def differences(args):
    cases = {"5% of each class": (0.05 * SHARES, 0.05 * (1 - SHARES))}
    for rate in (0.005, 0.02, 0.035, 0.06, 0.1):
        cases[f"{rate:.1%} missed, in both groups"] = np.full(2, rate), np.zeros(2)
        cases[f"{rate:.1%} missed, in the second"] = np.array([0, rate]), np.zeros(2)
    table_header("errors", "mean", "second group", "difference", "its width")
    for name in filter(args.cases.search, cases):
        trials = repeat(partial(two_group_trial, cases[name]), args.trials or 500, args.jobs)
        table_row(name, *(f"{value:.3f}" for value in np.mean(trials, axis=0)))


if __name__ == "__main__":
    studies, args = parse_studies(__doc__, [galaxy_groups, differences], trials=0, jobs=2)
    for study in studies:
        study(args)
