"""What choosing the labeled rows gains, what it can cost, and whether the intervals still cover."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import crossppi_sm as cp
from crossppi_sm.estimation.variance.inference import intervals
from crossppi_sm.results.results import record_of

from .common import (
    CheapRidge,
    cache,
    keep_labels,
    parse_studies,
    real,
    repeat,
    resample,
    table_header,
    table_row,
)
from .validity_cases import synthetic


@cache
def population(source):
    if callable(source):
        return source(500_000, np.random.default_rng(2**32))
    if source == "alphafold":
        return pd.read_csv(Path(os.environ["CROSSPPI_DATA"]) / "alphafold.csv")
    if source == "politeness":
        frame = real(source)[["polite", "hedge", "gpt4o_label"]]
        return frame.assign(gpt4o_label=1.0 * (frame.gpt4o_label == "polite"))
    return real(source)


@dataclass(frozen=True)
class Case:
    """Each trial draws a pool with replacement, so the truth is the fit to the whole source."""

    name: str
    source: Callable | str
    formula: str
    term: str
    options: dict = field(default_factory=dict)
    entry: Callable = cp.cross_ppi_glm
    pool: int = 20_000
    pilot: int = 250
    labels: int = 1_000
    columns: list[str] | None = None

    @property
    def outcome(self):
        return self.formula.split()[0]

    def model(self, **options):
        return self.entry(self.formula, **{"n_jobs": 1} | self.options | options)

    def draw(self, seed):
        frame = resample(population(self.source), self.pool, np.random.default_rng(seed))
        return frame[self.columns] if self.columns else frame

    def truth(self):
        fit = self.model(lam=0, cov_type="sandwich").fit(population(self.source))
        return fit.params[self.term]

    def interval(self, fit):
        return fit.params[self.term], *fit.conf_int().loc[self.term]

    def fit_random(self, full):
        return self.model().fit(keep_labels(full, self.outcome, self.labels))

    def fit_chosen(self, full, seed, waves=2):
        """The pilot is the first wave. The others share the rest of the labels."""
        data, model = keep_labels(full, self.outcome, self.pilot), self.model()
        for rows in np.array_split(range(self.labels - self.pilot), waves - 1):
            batch = cp.choose_labels(model, data, len(rows), self.term, seed)
            data.loc[batch["chosen"], self.outcome] = full[self.outcome]
            data["label_prob"] = batch["label_prob"]
            model = self.model(label_prob="label_prob")
        return model.fit(data), batch.widths["width"][self.term]


LOGIT, MEAN = {"family": cp.Binomial()}, cp.cross_ppi_mean
GSS = Case("GSS income, age", "wages", "income ~ age + sex", "age")
MEAN_INCOME = Case("GSS mean income", "wages", "income", "income", entry=MEAN)
MEDIAN = Case("ACS median income", "acs", "PINCP", "q0.5", entry=cp.cross_ppi_quantile)
POLITE = Case(
    "politeness logit, hedge", "politeness", "polite ~ hedge", "hedge",
    {**LOGIT, "predictions": "gpt4o_label"}, pool=5_480,
)  # fmt: skip
ALPHAFOLD = Case(
    "AlphaFold logit, interaction", "alphafold", "IDR ~ ubiquitinated * acetylated",
    "ubiquitinated:acetylated", {**LOGIT, "predictions": "pred_IDR"}, pool=10_802,
)  # fmt: skip
WIDTHS = [
    GSS,
    Case("ACS income, age", "acs", "PINCP ~ AGEP + SEX", "AGEP"),
    Case("diamond price, carat", "ggplot2/diamonds", "price ~ carat", "carat"),
    Case("ACS mean income", "acs", "PINCP ~ 1", "Intercept"),
    Case("health insurance logit, experience", "Ecdat/HI", "whi ~ experience", "experience", LOGIT),
    Case("doctor visits Poisson, age", "Ecdat/DoctorContacts", "mdu ~ age", "age",
         {"family": cp.Poisson()}),
    POLITE,
    ALPHAFOLD,
]  # fmt: skip
# Thousands of fits need a cheap learner and a small table.
CHEAP = {"options": {"learner": CheapRidge(), "folds": 5}, "pool": 8_000}
GSS_COLUMNS = ["income", "age", "sex", "prestige", "work_status"]
COVERAGE = [
    replace(MEAN_INCOME, columns=GSS_COLUMNS, **CHEAP),
    replace(GSS, columns=GSS_COLUMNS, **CHEAP),
    replace(MEDIAN, columns=["PINCP", "AGEP", "SEX", "SCHL", "WKHP"], **CHEAP),
    POLITE,
    ALPHAFOLD,
]

normal = synthetic(lambda d, rng, n: d.x1 + rng.normal(size=n))
noise = synthetic(lambda d, rng, n: rng.normal(size=n))
skewed = synthetic(lambda d, rng, n: rng.lognormal(size=n))
coin = synthetic(lambda d, rng, n: 1.0 * (rng.random(n) < 0.2))
SKEWED_MEAN = Case("mean, lognormal", skewed, "y", "y", entry=MEAN)
USELESS = [
    Case("mean, normal", noise, "y", "y", entry=MEAN),
    SKEWED_MEAN,
    Case("proportion of 20%", coin, "y", "y", entry=MEAN),
    Case("median, lognormal", skewed, "y", "q0.5", entry=cp.cross_ppi_quantile),
    Case("slope", normal, "y ~ x1 + x2", "x1"),
    Case("logit slope", coin, "y ~ x1 + x2", "x1", LOGIT),
]


def width(fit, term):
    return np.ptp(fit.conf_int().loc[term])


def statsmodels_width(case, labeled):
    if "family" not in case.options:
        return width(smf.ols(case.formula, labeled).fit(cov_type="HC3"), case.term)
    if labeled[case.outcome].dtype == "category":
        labeled = labeled.assign(**{case.outcome: labeled[case.outcome].cat.codes})
    fit = sm.GLM.from_formula(case.formula, labeled, family=case.options["family"])
    return width(fit.fit(cov_type="HC3"), case.term)


def width_trial(case, seed):
    full = case.draw(seed)
    fit, expected = case.fit_chosen(full, seed)
    alone = intervals(record_of(fit).labeled_only, 0.05)[fit.params.index.get_loc(case.term)]
    return (
        statsmodels_width(case, full[: case.labels]),
        width(case.fit_random(full), case.term),
        np.ptp(alone),
        width(fit, case.term),
        expected,
    )


def ratio(numerators, denominators):
    """Of the means, with its Monte Carlo error."""
    value = numerators.mean() / denominators.mean()
    error = np.std(numerators - value * denominators) / denominators.mean()
    return f"{value:.3f} ± {error / np.sqrt(len(numerators)):.3f}"


def widths(args):
    """Default learner; each width is over that of statsmodels with as many random labels."""
    table_header("case", "random", "chosen, labeled-only", "chosen", "expected from the pilot")
    for case in (case for case in WIDTHS if args.cases.search(case.name)):
        base, *others = np.array(repeat(partial(width_trial, case), args.width_trials, args.jobs)).T
        table_row(case.name, *(ratio(other, base) for other in others))


def cost_trial(case, seed):
    full = case.draw(seed)
    return width(case.fit_chosen(full, seed)[0], case.term), width(case.fit_random(full), case.term)


def useless(args):
    """Default learner, useless predictors and a pilot of 50."""
    table_header("case", "trials", "chosen / random")
    for case in USELESS:
        trial = partial(cost_trial, replace(case, pool=10_000, pilot=50))
        trials = args.useless_trials * (6 if case is SKEWED_MEAN else 1)  # its widths vary most
        table_row(case.name, trials, ratio(*np.array(repeat(trial, trials, args.jobs)).T))


def coverage_trial(case, seed):
    full = case.draw(seed)
    return [case.interval(case.fit_chosen(full, seed, waves)[0]) for waves in (2, 4)]


def coverage_cells(case, trial, args):
    truth, found = case.truth(), np.array(repeat(partial(trial, case), args.trials, args.jobs))
    return [
        f"{np.mean((low <= truth) & (truth <= high)):.3f} "
        f"({(estimate.mean() - truth) / estimate.std():+.2f})"
        for estimate, low, high in found.transpose(1, 2, 0)
    ]


def coverage(args):
    """Coverage at 0.95, and in brackets the bias in standard deviations."""
    table_header("case", "two waves", "four waves")
    for case in (case for case in COVERAGE if args.cases.search(case.name)):
        table_row(case.name, *coverage_cells(case, coverage_trial, args))


def control_trial(case, seed):
    return [case.interval(case.fit_random(case.draw(seed)))]


def controls(args):
    """Coverage and bias with random labels, for a skewed mean and a median among ties."""
    table_header("case", "random")
    for case in (COVERAGE[0], COVERAGE[2]):
        table_row(case.name, *coverage_cells(case, control_trial, args))


def unanswered_trial(case, seed):
    full, model = case.draw(seed), case.model(label_prob="label_prob")
    data = keep_labels(full, case.outcome, case.pilot)
    batch = cp.choose_labels(case.model(), data, case.labels - case.pilot, case.term, seed)
    arrived = batch["chosen"] & (np.random.default_rng([seed, 1]).random(len(data)) < 0.6)
    data.loc[arrived, case.outcome] = full[case.outcome]
    before, share = case.pilot / case.pool, arrived.sum() / batch["chosen"].sum()
    probabilities = batch["label_prob"], before + share * (batch["label_prob"] - before)
    return [case.interval(model.fit(data.assign(label_prob=p))) for p in probabilities]


def unanswered(args):
    """Coverage and bias when 40% of the chosen rows, at random, never get their label."""
    table_header("case", "label_prob as returned", "scaled to the labels that came")
    case = COVERAGE[0]
    table_row(case.name, *coverage_cells(case, unanswered_trial, args))


def frequencies(args):
    """Each row's count of choices over the seeds, in standard errors from its expected count."""
    table_header("rows", "probabilities", "mean z", "sd of z", "largest z", "p of the largest")
    case = replace(POLITE, pool=2_000)
    data, model = keep_labels(case.draw(0), case.outcome, case.pilot), case.model()
    choose = partial(cp.choose_labels, model, data, 500, case.term)
    chosen = repeat(lambda seed: choose(seed)["chosen"].to_numpy(), args.trials, args.jobs)
    before = case.pilot / case.pool
    p = (choose(0)["label_prob"].to_numpy() - before) / (1 - before)
    is_open = data[case.outcome].isna().to_numpy() & (p > 0) & (p < 1)
    counts, p = np.sum(chosen, axis=0)[is_open], p[is_open]
    z = (counts - args.trials * p) / np.sqrt(args.trials * p * (1 - p))
    law = stats.binom(args.trials, p)
    tail = 2 * np.minimum(law.cdf(counts), law.sf(counts - 1)).min()
    figures = z.mean(), z.std(), np.abs(z).max(), 1 - (1 - tail) ** len(p)
    table_row(len(p), f"{p.min():.2f} to {p.max():.2f}", *(f"{value:.2f}" for value in figures))


def speed(args):
    """Seconds of CPU for a million rows with a pilot of 250: the best of three runs."""
    table_header("case", "fit", "choose_labels", "ratio")
    for case in (GSS, WIDTHS[1], MEDIAN, ALPHAFOLD):
        data = keep_labels(replace(case, pool=1_000_000).draw(0), case.outcome, case.pilot)
        model = case.model()
        calls = partial(model.fit, data), partial(cp.choose_labels, model, data, 750, case.term)
        fit, choice = np.min([[seconds(call) for call in calls] for _ in range(3)], axis=0)
        table_row(case.name, f"{fit:.2f}", f"{choice:.2f}", f"{choice / fit:.2f}")


def seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def main():
    studies = [widths, useless, coverage, controls, unanswered, frequencies, speed]
    studies, args = parse_studies(
        __doc__, studies, trials=1_000, width_trials=100, useless_trials=50, jobs=2
    )
    for study in studies:
        print(f"\n{study.__doc__}\n")
        study(args)


if __name__ == "__main__":
    main()
