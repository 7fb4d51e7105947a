"""Width and coverage at 0.95 with default options, against statsmodels' HC3 on the labeled rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import statsmodels.formula.api as smf

from crossppi_sm import Binomial, Poisson, cross_ppi_glm

from .common import (
    cache,
    keep_labels,
    paper_mean,
    parse_studies,
    real,
    repeat,
    resample,
    table_header,
    table_row,
)


@dataclass(frozen=True, eq=False)
class Comparison:
    """`source` names a real data set, or draws fully labeled rows."""

    name: str
    source: Callable | str
    formula: str
    n: int
    n_unlabeled: int
    options: dict = field(default_factory=dict)

    def sample(self, seed):
        is_real = isinstance(self.source, str)
        draw = partial(resample, real(self.source)) if is_real else self.source
        frame = draw(self.n + self.n_unlabeled, np.random.default_rng(seed))
        return keep_labels(frame, self.formula.split()[0], self.n)

    def statsmodels(self, frame):
        family = self.options.get("family")
        if family is None:
            return smf.ols(self.formula, frame).fit(cov_type="HC3")
        return smf.glm(self.formula, frame, family=family).fit(cov_type="HC3")

    def fit(self, frame, seed):
        return cross_ppi_glm(self.formula, frame, n_jobs=1, random_state=seed, **self.options)


def as_numbers(name, outcome):
    """A data set whose yes-or-no outcome is 1 or 0, which statsmodels needs."""

    def draw(size, rng):
        frame = resample(real(name), size, rng)
        return frame.assign(**{outcome: (frame[outcome] == "yes").astype(float)})

    return draw


def noise(size, rng):
    return paper_mean(0)(size, rng).assign(x=rng.normal(size=size))


GSS = partial(Comparison, "GSS income", "wages", "income ~ age + sex")
ACS = partial(Comparison, "ACS income", "acs", "PINCP ~ AGEP + SEX")
DIAMONDS = partial(Comparison, "diamond price", "ggplot2/diamonds", "price ~ carat")
VISITS = partial(Comparison, "doctor visits, Poisson", "Ecdat/DoctorContacts", "mdu ~ age")
INSURED = partial(
    Comparison, "health insurance, logit", as_numbers("Ecdat/HI", "whi"), "whi ~ experience"
)

SMALL = [make(n, 1_500) for make in (GSS, ACS, DIAMONDS) for n in (100, 300)]
OTHERS = [
    Comparison("CPS wages", "AER/CPS1988", "wage ~ education + experience", 300, 1_500),
    Comparison("hours of work", "Ecdat/HI", "whrswk ~ experience + kidslt6", 300, 1_500),
    VISITS(300, 1_500, {"family": Poisson()}),
    INSURED(300, 1_500, {"family": Binomial()}),
]
LARGER = [
    GSS(1_000, 20_000),
    ACS(2_000, 40_000),
    Comparison(
        "deforestation rate", "deforestation", "deforested ~ 1", 319, 2_873,
        {"predictors": "~ canopy_2000 + canopy_2015"},
    ),
    Comparison(
        "polite requests, no text", "politeness", "polite ~ 1", 500, 4_980,
        {"predictors": "~ . - text"},
    ),
    *(
        Comparison(f"the paper's mean, R² = {r2}", paper_mean(r2), "y ~ 1", 100, 10_000)
        for r2 in (0.5, 1)
    ),
    Comparison("useless predictors", noise, "y ~ x", 100, 1_500),
]  # fmt: skip


@cache
def truth_of(case):
    if isinstance(case.source, str):
        return case.statsmodels(real(case.source)).params
    return case.statsmodels(case.source(1_000_000, np.random.default_rng(2**32))).params


def trial(case, truth, seed):
    """For each term: whether our interval and HC3's covered, and their widths."""
    frame = case.sample(seed)
    fits = case.fit(frame, seed), case.statsmodels(frame[: case.n])
    limits = [fit.conf_int().loc[truth.index] for fit in fits]
    covered = [(both[0] <= truth) & (truth <= both[1]) for both in limits]
    return np.array([*covered, *(both[1] - both[0] for both in limits)], dtype=float)


def report(cases, trials, args):
    table_header("data", "n / N", "term", "width / HC3", "coverage", "HC3's coverage")
    for case in (case for case in cases if args.cases.search(case.name)):
        truth = truth_of(case)
        truth = truth if len(truth) == 1 else truth.drop("Intercept")
        results = np.array(repeat(partial(trial, case, truth), trials, args.jobs))
        for term, (covered, hc3_covered, width, hc3) in zip(truth.index, results.T, strict=True):
            ratio = width.mean() / hc3.mean()
            error = np.std(width - ratio * hc3) / hc3.mean() / np.sqrt(trials)
            table_row(
                case.name,
                f"{case.n:,} / {case.n_unlabeled:,}",
                term,
                f"{ratio:.3f} ± {error:.3f}",
                f"{covered.mean():.3f}",
                f"{hc3_covered.mean():.3f}",
            )


def small(args):
    report(SMALL, args.trials or 1_000, args)


def others(args):
    report(OTHERS, args.trials or 300, args)


def larger(args):
    report(LARGER, args.trials or 100, args)


if __name__ == "__main__":
    studies, args = parse_studies(__doc__, [small, others, larger], trials=0, jobs=2)
    for study in studies:
        study(args)
