"""Does the default learner's mixture, which a held-out label can sway, bias a small fit?

A fold's weights come from the other folds' errors, and their models trained on its labels. If
that mattered, predictions would not average the same over labeled and unlabeled rows.
"""

import argparse

import numpy as np
import pandas as pd

import crossppi_sm as cp

from .common import keep_labels, repeat, table_header, table_row
from .validity_cases import synthetic
from .validity_coverage import with_error

N_LABELED, OUTLIER, OUTLIER_RATE = 50, 15, 0.02
TRUTH = np.array([OUTLIER * OUTLIER_RATE, 1])
draw = synthetic(
    lambda d, rng, n: d.x1 + d.z1 + rng.normal(size=n) + OUTLIER * (rng.random(n) < OUTLIER_RATE),
    covariates=1,
)


def trial(seed):
    """At lam=1 and tuned: the shift from the labeled-only estimate, the error, and coverage."""
    frame = keep_labels(draw(1_000, np.random.default_rng(seed)), "y", N_LABELED)
    tuned = cp.cross_ppi_glm("y ~ x1", frame, n_jobs=1, random_state=seed)
    frame = frame.assign(guess=pd.concat(tuned.imputations))
    full, alone = (cp.cross_ppi_glm("y ~ x1", frame, predictions="guess", lam=k) for k in (1, 0))
    return [
        [fit.params - alone.params, fit.params - TRUTH, (fit.conf_int().T - TRUTH).prod() <= 0]
        for fit in (full, tuned, alone)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1_500)
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    found = np.array(repeat(trial, args.trials, args.jobs), dtype=float)
    table_header("lam", "term", "bias added, in standard deviations", "coverage", "labeled-only")
    for k, lam in enumerate(("1", "auto")):
        for j, term in enumerate(("Intercept", "x1")):
            shift, error, covered = found[:, k, :, j].T
            bias = np.array([shift.mean(), shift.std() / np.sqrt(args.trials)]) / error.std()
            shares = (with_error(c.mean(), args.trials) for c in (covered, found[:, 2, 2, j]))
            table_row(lam, term, "{:+.3f} ± {:.3f}".format(*bias), *shares)


if __name__ == "__main__":
    main()
