"""With population="finite": how often a 95% interval holds a fixed real table's own value.

The learner is a ridge regression with five folds. Each trial hides labels anew.
"""

import os
from collections.abc import Callable
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import crossppi_sm as cp
from crossppi_sm.results.results import record_of

from .common import CheapRidge, cache, parse_studies, repeat, table_header, table_row

SHARES = 0.05, 0.2, 0.5
OPTIONS = {"learner": CheapRidge(), "folds": 5, "n_jobs": 1, "population": "finite"}


def read(name):
    """A cluster is a run of ten rows in the file, whose neighbours are alike."""
    frame = pd.read_csv(Path(os.environ["CROSSPPI_DATA"]) / name)
    return frame.assign(run=np.arange(len(frame)) // 10)


@cache
def schools():
    frame = read("schools.csv")[["api00", "api99", "meals", "run", "dnum"]]
    return frame.assign(high=1.0 * (frame.api00 > 700))


@cache
def houses():
    """The schools' scores are whole numbers, among whose ties a median's interval is cautious."""
    return read("housing.csv")[["HousingPrice", "Income", "Nightlights", "run"]][:4_000]


class Case(NamedTuple):
    table: Callable
    label: str
    term: str
    model: Callable

    def truth(self):
        return self.model(lam=0).fit(self.table()).params[self.term]

    def showing(self, shown):
        return self.table().assign(**{self.label: self.table()[self.label].where(shown)})


def of_schools(label, term, entry, formula, **options):
    model = partial(entry, formula, **{"predictors": "~ api99 + meals"} | options | OPTIONS)
    return Case(schools, label, term, model)


MEDIAN_PRICE = partial(
    cp.cross_ppi_quantile, "HousingPrice", predictors="~ Income + Nightlights", **OPTIONS
)
CASES = {
    "mean": of_schools("api00", "api00", cp.cross_ppi_mean, "api00"),
    "slope": of_schools("api00", "meals", cp.cross_ppi_glm, "api00 ~ meals"),
    "logit": of_schools("high", "meals", cp.cross_ppi_glm, "high ~ meals", family=cp.Binomial()),
    "median": Case(houses, "HousingPrice", "q0.5", MEDIAN_PRICE),
}
of_covariate = partial(
    of_schools, "api99", "api99", cp.cross_ppi_glm, labels="api99", predictors="~ api00 + meals"
)
COVARIATES = {
    "slope of an imputed covariate": of_covariate("api00 ~ api99"),
    "logit of an imputed covariate": of_covariate("high ~ api99", family=cp.Binomial()),
}


def at_random(case, n, rng):
    return case.model().fit(case.showing(rng.permutation(len(case.table())) < n))


def by_cluster(case, n, rng):
    runs = case.table()["run"]
    shown = (rng.permutation(runs.max() + 1) < n / 10)[runs]
    return case.model(cluster="run").fit(case.showing(shown))


def chosen(case, n, rng):
    """A quarter of the labels are a random pilot."""
    shown, seed = rng.permutation(len(case.table())) < n // 4, int(rng.integers(2**31))
    batch = cp.choose_labels(case.model(), case.showing(shown), n - n // 4, random_state=seed)
    frame = case.showing(shown | batch["chosen"]).assign(p=batch["label_prob"])
    return case.model(label_prob="p").fit(frame)


def trial(design, case, share, seed):
    # The diagnostics take a fifth of the time, and change no number.
    with patch("crossppi_sm.diagnostics.examine", lambda *_: []):
        res = design(case, round(share * len(case.table())), np.random.default_rng(seed))
    return res.params[case.term], res.bse[case.term], *res.conf_int().loc[case.term]


def report(design, cases, args):
    """Each cell holds the coverage, and the mean standard error over the true spread."""
    table_header("estimand", *(f"{share:.0%} labeled" for share in SHARES))
    for name in filter(args.cases.search, cases):
        case = cases[name]
        truth, cells = case.truth(), []
        for share in SHARES:
            trials = repeat(partial(trial, design, case, share), args.trials, args.jobs)
            estimate, error, low, high = np.array(trials).T
            covered = np.mean((low <= truth) & (truth <= high))
            cells.append(f"{covered:.3f}, {error.mean() / estimate.std():.2f}")
        table_row(name, *cells)


def random_labels(args):
    report(at_random, CASES | COVARIATES, args)


def whole_clusters(args):
    report(by_cluster, CASES, args)


def district_trial(case, is_by_size, seed):
    """Whole districts are labeled. One of the 757 has 9% of the schools."""
    district, sizes = np.unique(case.table()["dnum"], return_inverse=True, return_counts=True)[1:]
    chance = np.clip(sizes / 200, 0.05, 1) if is_by_size else np.full(len(sizes), 0.2)
    shown = (np.random.default_rng(seed).random(len(sizes)) < chance)[district]
    frame = case.showing(shown).assign(p=chance[district])
    res = case.model(cluster="dnum", label_prob="p").fit(frame)
    return *res.conf_int().loc[case.term], bool(record_of(res).warnings), shown.mean()


def districts(args):
    table_header("districts drawn", "estimand", "labeled", "covers", "warns", "misses in silence")
    for is_by_size, name in product((False, True), ("mean", "slope")):
        case, truth = CASES[name], CASES[name].truth()
        trials = repeat(partial(district_trial, case, is_by_size), args.trials, args.jobs)
        low, high, warned, labeled = np.array(trials).T
        covered = (low <= truth) & (truth <= high)
        shares = labeled, covered, warned, ~covered & (warned == 0)
        drawn = "by size" if is_by_size else "with equal chances"
        table_row(drawn, name, *(f"{share.mean():.3f}" for share in shares))


def chosen_labels(args):
    report(chosen, CASES, args)


if __name__ == "__main__":
    everything = [random_labels, whole_clusters, chosen_labels, districts]
    studies, args = parse_studies(__doc__, everything, trials=1_000, jobs=2)
    for study in studies:
        study(args)
