"""Event studies and two-way clusters: the figures of docs/event-studies.md."""

import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context

import numpy as np
import pandas as pd
from scipy import stats

import crossppi_sm as cp
from crossppi_sm.estimation.variance.inference import intervals
from crossppi_sm.results.hypotheses import quadratic_form
from crossppi_sm.results.results import record_of, rows_of

from .common import parse_studies, repeat, table_header, table_row

BOTH = ["firm", "year"]
YEARS, LAST_UNTREATED = np.arange(2009, 2018), 2013
EVENT_STUDY = f"y ~ i(year, treated, ref={LAST_UNTREATED}) | firm + year"
LONG_STUDY = "y ~ i(month, treated, ref=-1) | firm + month"
LEADS = [f"year::{year}:treated" for year in YEARS[YEARS < LAST_UNTREATED]]


def grid(n_firms, years):
    firm, year = np.meshgrid(np.arange(n_firms), years, indexing="ij")
    return firm.ravel(), year.ravel()


def true_effect(period):
    return 0.3 * np.maximum(period, 0)


def event_panel(rng, n_firms=200, share_treated=0.5, share_labeled=0.3):
    """The treatment starts in 2014. The predictions drift up among the treated, all along."""
    firm, year = grid(n_firms, YEARS)
    period, treated = year - LAST_UNTREATED, (firm < share_treated * n_firms).astype(int)
    shocks = rng.normal(size=(n_firms, len(YEARS)))
    for t in range(1, len(YEARS)):  # a firm's shocks persist
        shocks[:, t] = 0.6 * shocks[:, t - 1] + 0.8 * shocks[:, t]
    effects = rng.normal(size=n_firms)[firm] + 0.2 * period
    y = effects + true_effect(period) * treated + shocks.ravel()
    guess = y + 0.15 * period * treated + 0.4 * rng.normal(size=len(y))
    y[rng.random(len(y)) >= share_labeled] = np.nan
    return pd.DataFrame({"firm": firm, "year": year, "treated": treated, "y": y, "guess": guess})


def crossed_panel(rng, n_firms=50, n_years=30, shared=0.5, whole_firms=False, policy_years=None):
    """x, its slope and the error each have a firm's part and a year's, in proportion to `shared`.

    The mean slope is 1, and the predictions overstate it by 40%. A fifth of the rows are labeled,
    or half of the firms.
    """
    firm, year = grid(n_firms, np.arange(n_years))
    n = len(firm)

    def shocks():
        return shared * (rng.normal(size=n_firms)[firm] + rng.normal(size=n_years)[year])

    x = shocks() + rng.normal(size=n) if policy_years is None else 2.0 * (year < policy_years)
    y = (1 + 0.2 * shocks()) * x + shocks() + rng.normal(size=n)
    guess = y + 0.4 * x + 0.5 * rng.normal(size=n)
    y[firm % 2 == 1 if whole_firms else rng.permutation(n) >= n / 5] = np.nan
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "y": y, "guess": guess})


def fit(formula, frame, cluster, **options):
    return cp.cross_ppi_glm(
        formula, frame, cluster=cluster, predictions="guess", n_jobs=1, **options
    )


def covers(inference, truth):
    """For each of the last coefficients."""
    low, high = intervals(inference, 0.05)[-len(truth) :].T
    return (low <= truth) & (truth <= high)


def widths(res, count):
    """Ours and the labeled-only fit's, over the last coefficients."""
    record = record_of(res)
    fits = record.inference, record.labeled_only
    return [np.median(np.ptp(intervals(each, 0.05), axis=1)[-count:]) for each in fits]


EVENT_DESIGNS = {
    "200 firms, half treated": (event_panel, "firm"),
    "50 firms, 15 treated, half of the rows labeled": (
        partial(event_panel, n_firms=50, share_treated=0.3, share_labeled=0.5),
        "firm",
    ),
}


def leads_trial(name, seed):
    draw, cluster = EVENT_DESIGNS[name]
    res = fit(EVENT_STUDY, draw(np.random.default_rng(seed)), cluster)
    naive, k = rows_of(res).naive.inference, len(LEADS)
    naive_p = stats.chi2.sf(*quadratic_form(naive.params[:k], naive.cov[:k, :k]))
    truth = true_effect(YEARS[YEARS != LAST_UNTREATED] - LAST_UNTREATED)
    each_year = covers(record_of(res).inference, truth).mean()
    return res.wald_test(LEADS).pvalue >= 0.05, naive_p >= 0.05, each_year, *widths(res, len(truth))


CROSSED_DESIGNS = {
    "50 firms by 30 years": (crossed_panel, "y ~ x"),
    "with firm and year effects": (crossed_panel, "y ~ x | firm + year"),
    "no correlation in either way": (partial(crossed_panel, shared=0), "y ~ x"),
    "half of the firms labeled whole": (partial(crossed_panel, whole_firms=True), "y ~ x"),
    "x is a policy in force in 4 of the years": (partial(crossed_panel, policy_years=4), "y ~ x"),
    "the same, in 6 of the years": (partial(crossed_panel, policy_years=6), "y ~ x"),
    "150 firms by 8 years": (partial(crossed_panel, n_firms=150, n_years=8), "y ~ x"),
}


def two_way_trial(name, seed):
    draw, formula = CROSSED_DESIGNS[name]
    res = fit(formula, draw(np.random.default_rng(seed)), BOTH)
    fits = record_of(res).inference, rows_of(res).naive.inference
    warned = bool(record_of(res).warnings)
    return *(covers(each, [1]).item() for each in fits), warned, *widths(res, 1)


def report(trial, designs, args):
    for name in list(designs)[args.first : args.last]:
        *shares, ours, alone = np.mean(repeat(partial(trial, name), args.trials, args.jobs), axis=0)
        table_row(name, *(f"{value:.3f}" for value in (*shares, ours / alone)))


def leads(args):
    table_header("design", "joint test", "naive joint test", "each year", "width / labeled-only")
    report(leads_trial, EVENT_DESIGNS, args)


def two_way(args):
    table_header("design", "coverage", "naive coverage", "warned", "width / labeled-only")
    report(two_way_trial, CROSSED_DESIGNS, args)


def long_panel(rng, n_firms, n_months, whole_firms):
    """Half of the firms are treated halfway. A fifth of the rows, or of the firms, are labeled."""
    firm, month = grid(n_firms, np.arange(n_months) - n_months // 2)
    treated = firm % 2
    y = rng.normal(size=n_firms)[firm] + 0.3 * treated * (month >= 0) + rng.normal(size=len(firm))
    guess = y + 0.4 * rng.normal(size=len(y))
    y[(rng.random(n_firms)[firm] if whole_firms else rng.random(len(y))) >= 0.2] = np.nan
    return pd.DataFrame({"firm": firm, "month": month, "treated": treated, "y": y, "guess": guess})


def memory_trial(whole_firms, options):
    """The peak of the whole process, imports included. Linux gives it in kibibytes."""
    import resource  # which Windows lacks

    frame, start = (
        long_panel(np.random.default_rng(0), 2_000, 120, whole_firms),
        time.process_time(),
    )
    cp.cross_ppi_glm(LONG_STUDY, frame, cluster="firm", **options).summary()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return f"{peak:.2f}", f"{time.process_time() - start:.0f}"


def memory(args):
    table_header("labeled", "predictions", "peak GB", "CPU seconds")
    sources = {"ready-made": {"predictions": "guess"}, "the default learner": {}}
    cases = list(product(("scattered rows", "whole firms"), sources))
    for labeled, source in cases[args.first : args.last]:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            figures = fresh.submit(memory_trial, labeled == "whole firms", sources[source])
            table_row(labeled, source, *figures.result())


def main():
    studies, args = parse_studies(
        __doc__, (leads, two_way, memory), trials=1_000, jobs=2, first=0, last=len(CROSSED_DESIGNS)
    )
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
