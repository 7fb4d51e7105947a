"""The figures of docs/any-statistic.md.

Coverage takes thousands of fits, so it uses cheap learners or ready-made predictions, and
statistics written in NumPy. The other studies use the default learner.
"""

import os
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.duration.hazard_regression import PHReg

from crossppi_sm import choose_labels, cross_ppi_glm, cross_ppi_mean, cross_ppi_statistic
from crossppi_sm.errors import DataError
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

COX_TERMS = ["unfavorable", "late", "age"]


def columns(d, *names):
    """Of a frame of floats, several times as fast as pandas gives them one by one."""
    return d.to_numpy(float).T[[d.columns.get_loc(name) for name in names]]


def cox(d):
    """Breslow's partial likelihood, by Newton's method."""
    table = columns(d, "time", "relapse", *COX_TERMS)
    table = table[:, np.argsort(-table[0])]
    time, events, x = table[0], np.flatnonzero(table[1]), table[2:]
    last_at_risk = np.searchsorted(-time, -time[events], "right") - 1
    beta, observed = np.array([1.5, 0.5, 0.1]), x[:, events].sum(axis=1)
    for _ in range(30):
        risk = np.exp(beta @ x)
        totals = risk.cumsum()[last_at_risk]
        means = (x * risk).cumsum(axis=1)[:, last_at_risk] / totals
        exposure = risk * np.bincount(last_at_risk, 1 / totals, len(risk))[::-1].cumsum()[::-1]
        information = (x * exposure) @ x.T - means @ means.T
        step = np.linalg.solve(information, observed - means.sum(axis=1))
        largest = np.abs(step).max()
        beta += step / max(largest, 1)
        if largest < 1e-2:  # the error left is about its square
            break
    return dict(zip(COX_TERMS, beta, strict=True))


def correlation(d, weights):
    cov = np.cov(columns(d, "Nightlights", "Income"), aweights=weights)
    return cov[0, 1] / np.sqrt(cov[0, 0] * cov[1, 1])


def gini(d):
    price = np.sort(d["price"].to_numpy())
    n = len(price)
    return np.arange(1 - n, n, 2) @ price / ((n - 1) * price.sum())


def median(d):
    return np.median(d["price"].to_numpy())


def f1(d, weights):
    truth, system = columns(d, "truth", "system")
    return 2 * weights @ (truth * system) / (weights @ (truth + system))


def least_squares(d):
    y, *covariates = columns(d, "HousingPrice", "Income", "Nightlights", "RoadLength")
    x = np.array([np.ones(len(d)), *covariates])
    return np.linalg.solve(x @ x.T, x @ y)


@cache
def wilms():
    raw = real("survival/nwtco")
    table = {
        "unfavorable": raw["histol"] - 1,
        "local": raw["instit"] - 1,
        "late": raw["stage"] > 2,
        "age": raw["age"] / 12,
        "relapse": raw["rel"],
        "time": raw["edrel"],
    }
    return pd.DataFrame(table, dtype=float)


@cache
def housing():
    return pd.read_csv(Path(os.environ["CROSSPPI_DATA"]) / "housing.csv")


def lights():
    return housing()[["Nightlights", "Income", "pred_Nightlights"]]


def diamonds():
    return real("ggplot2/diamonds")


@cache
def diamond_numbers():
    """For a linear learner of log prices."""
    grades = pd.get_dummies(diamonds()[["color", "clarity"]], dtype=float)
    return grades.assign(size=np.log(diamonds()["carat"]), price=diamonds()["price"].astype(float))


class LogRidge(CheapRidge):
    def fit(self, x, y):
        return super().fit(x, np.log(y))

    def predict(self, x):
        return np.exp(super().predict(x))


def verdicts(size, rng, system_errs=0.15, judge_errs=0.05, cluster_size=1):
    """A system to be scored, and a judge whose errors are independent of the system's.

    Clusters differ in their prevalence, and in how often the system errs.
    """
    cluster = np.arange(size) // cluster_size
    shifts = rng.uniform(-1, 1, (2, cluster[-1] + 1))[:, cluster] * (cluster_size > 1)
    truth = rng.random(size) < 0.3 + 0.2 * shifts[0]
    system = truth ^ (rng.random(size) < system_errs * (1 + shifts[1]))
    judge = truth ^ (rng.random(size) < judge_errs)
    table = {"truth": truth, "system": system, "judge": judge, "cluster": cluster}
    return pd.DataFrame(table, dtype=float)


def true_f1(system_errs):
    hits = 0.3 * (1 - system_errs)
    return 2 * hits / (2 * hits + system_errs)


class Case(NamedTuple):
    """`draw(rng)` gives a trial's frame, with its labels hidden."""

    statistic: object
    draw: object
    truth: object
    options: dict


def from_real(statistic, source, label, n, size, **options):
    def draw(rng):
        return keep_labels(resample(source(), size, rng), label, n)

    whole = source()
    truth = statistic(whole, None) if statistic is correlation else statistic(whole)
    return Case(statistic, draw, pd.Series(truth).to_numpy(), {"labels": label, **options})


def judged(n, system_errs=0.15, judge_errs=0.05, cluster_size=1, shuffle=False, **options):
    def draw(rng):
        frame = verdicts(5000, rng, system_errs, judge_errs, cluster_size)
        frame = frame.sample(frac=1, random_state=rng) if shuffle else frame
        return keep_labels(frame, "truth", n)

    options = {"labels": "truth", "predictions": "judge", **options}
    return Case(f1, draw, true_f1(system_errs), options)


def chosen_lights():
    """A pilot of 125, and then 375 rows that are chosen for the nearest regression."""
    case = from_real(correlation, lights, "Nightlights", 500, 5000, predictions="pred_Nightlights")
    model = cross_ppi_glm("Nightlights ~ Income", predictions="pred_Nightlights", n_jobs=1)

    def draw(rng):
        frame = resample(lights(), 5000, rng)
        pilot = keep_labels(frame, "Nightlights", 125)
        batch = choose_labels(model, pilot, 375, random_state=int(rng.integers(2**31)))
        shown = pilot["Nightlights"].notna() | batch["chosen"]
        return frame.assign(Nightlights=frame["Nightlights"].where(shown), p=batch["label_prob"])

    return case._replace(draw=draw, options={**case.options, "label_prob": "p"})


def estimated_lights():
    case = from_real(correlation, lights, "Nightlights", 500, 5000, predictions="pred_Nightlights")

    def draw(rng):
        frame = resample(lights(), 5000, rng)
        shown = rng.random(5000) < special.expit(-3.2 + frame["Income"] / 75_000)
        return frame.assign(Nightlights=frame["Nightlights"].where(shown))

    return case._replace(draw=draw, options={**case.options, "label_prob": "~ Income"})


def finite_lights():
    frame = resample(lights(), 2000, np.random.default_rng(0))

    def draw(rng):
        return keep_labels(frame.sample(frac=1, random_state=rng), "Nightlights", 800)

    options = {"labels": "Nightlights", "predictions": "pred_Nightlights", "population": "finite"}
    return Case(correlation, draw, correlation(frame, None), options)


CASES = {
    "Cox model on Wilms": lambda: from_real(
        cox, wilms, "unfavorable", 600, 4000, predictions="local"
    ),
    "correlation on housing": lambda: from_real(
        correlation, lights, "Nightlights", 500, 5000, predictions="pred_Nightlights"
    ),
    "Gini of diamond prices": lambda: from_real(
        gini, diamond_numbers, "price", 300, 5000, learner=LogRidge()
    ),
    "median diamond price": lambda: from_real(
        median, diamond_numbers, "price", 300, 5000, learner=LogRidge()
    ),
    "F1 of 0.77, judge 95% right": lambda: judged(300),
    "F1 of 0.77, judge 99% right": lambda: judged(300, judge_errs=0.01),
    "F1 of 0.98, judge 95% right": lambda: judged(300, system_errs=0.01),
    "F1, rows labeled in 100 clusters": lambda: judged(
        400, cluster_size=50, shuffle=True, cluster="cluster"
    ),
    "F1, 50 of 500 clusters labeled whole": lambda: judged(500, cluster_size=10, cluster="cluster"),
    "correlation, chosen labels": chosen_lights,
    "correlation, estimated probabilities": estimated_lights,
    "correlation, finite population": finite_lights,
}


def fit(case, seed, **options):
    frame = case.draw(np.random.default_rng(seed))
    options = {**case.options, "random_state": seed, "n_jobs": 1, **options}
    return cross_ppi_statistic(case.statistic, frame, **options)


def ratios(res):
    """Each value's standard error and width, over the labeled-only fit's."""
    table = res.compare()[["std.error", "width"]]
    ours, alone = (table.xs(m, level="method") for m in ("cross-prediction", "labeled-only"))
    return (ours / alone).to_numpy().T


def coverage_trial(case, seed):
    res = fit(case, seed)
    low, high = res.conf_int().to_numpy().T
    covers, warned = (low <= case.truth) & (case.truth <= high), bool(record_of(res).warnings)
    return [covers, ratios(res)[1], res.params, res.bse**2, np.full(len(low), warned)]


def listed(values, digits=2):
    return ", ".join(f"{value:.{digits}f}" for value in np.ravel(values))


def coverage(args):
    table_header("design", "coverage", "width / labeled-only", "error / true spread", "warned")
    for number, (name, make) in enumerate(CASES.items()):
        if args.case in (-1, number):
            found = np.array(repeat(partial(coverage_trial, make()), args.trials, args.jobs))
            covered, width, _, variance, warned = found.mean(axis=0)
            honesty = np.sqrt(variance) / found[:, 2].std(axis=0)
            table_row(name, listed(covered, 3), listed(width), listed(honesty), f"{warned[0]:.0%}")


def first_loadings(d):
    vector = np.linalg.eigh(np.corrcoef(columns(d, "HousingPrice", "Income", "Nightlights")))[1][
        :, -1
    ]
    return vector * np.sign(vector[0])


def macro_f1(d):
    truth, system = (d[name].to_numpy(int) for name in ("truth", "system"))
    hits, sizes = (
        np.bincount(truth, truth == system, 8),
        np.bincount([*truth, *system], minlength=8),
    )
    return np.mean(2 * hits[sizes > 0] / sizes[sizes > 0])


def mean_of_clusters(d):
    return d.groupby("cluster")["truth"].mean().mean()


def eight_classes():
    def draw(rng):
        truth = rng.choice(8, 5000, p=np.arange(3, 11) / 52)
        system, judge = np.where(
            rng.random((2, 5000)) < 0.15, rng.integers(8, size=(2, 5000)), truth
        )
        return keep_labels(
            pd.DataFrame({"truth": truth, "system": system, "judge": judge}), "truth", 300
        )

    return Case(macro_f1, draw, None, {"labels": "truth", "predictions": "judge"})


def alarm_trial(case, seed):
    try:
        found = " ".join(record_of(fit(case, seed, n_boot=50)).warnings)
    except DataError as error:
        found = str(error)
    return [words in found for words in ("are thinned", "however small", "flips between")]


def alarms(args):
    """How often honest fits are told of thinned groups, lacking groups or flipping signs."""
    cases = {
        **CASES,
        "loadings on housing": lambda: from_real(
            first_loadings, housing, "Nightlights", 500, 5000, predictions="pred_Nightlights"
        ),
        "macro F1 of 8 classes": eight_classes,
        "mean of 100 clusters' means": lambda: CASES["F1, rows labeled in 100 clusters"]()._replace(
            statistic=mean_of_clusters
        ),
    }
    table_header("design", "thinned", "lacking", "flips", "trials")
    for number, (name, make) in enumerate(cases.items()):
        if args.case in (-1, number):
            found = repeat(partial(alarm_trial, make()), args.trials // 10, args.jobs)
            table_row(name, *np.sum(found, axis=0), len(found))


def with_noise(case, keep):
    """The same case, with only noise for the learner to see."""

    def draw(rng):
        frame = case.draw(rng)[keep]
        return frame.assign(u=rng.normal(size=len(frame)), v=rng.normal(size=len(frame)))

    return case._replace(draw=draw, options={**case.options, "predictors": "~ u + v"})


def precision(args):
    cases = {
        "Cox model on Wilms": (from_real(cox, wilms, "unfavorable", 600, 4000), list(wilms())),
        "correlation on housing": (
            from_real(correlation, housing, "Nightlights", 500, 5000),
            ["Nightlights", "Income"],
        ),
        "Gini of diamond prices": (from_real(gini, diamonds, "price", 300, 5000), ["price"]),
    }
    table_header(
        "statistic", "error / labeled-only", "width with useless predictors: mean", "worst"
    )
    for name, (case, keep) in cases.items():
        useful, useless = (
            np.array(repeat(lambda seed, c=c: ratios(fit(c, seed)), args.draws, args.jobs))
            for c in (case, with_noise(case, keep))
        )
        widths = useless[:, 1]
        table_row(name, listed(useful[:, 0].mean(0)), listed(widths.mean(0)), listed(widths.max()))


def beside_glm(labels, seed):
    frame = resample(housing(), 5000, np.random.default_rng(seed))
    for label in labels:
        frame = keep_labels(frame, label, 500)
    options = {"labels": labels, "random_state": seed, "n_jobs": 1}
    glm = cross_ppi_glm("HousingPrice ~ Income + Nightlights + RoadLength", frame, **options)
    ours = cross_ppi_statistic(least_squares, frame, **options)
    errors = glm.bse.to_numpy()
    return [np.abs(ours.params.to_numpy() - glm.params.to_numpy()) / errors, ours.bse / errors]


def agreement(args):
    table_header("labeled", "gap, in errors", "under a third", "error / glm's", "within 10%")
    for labels in (["HousingPrice"], ["Nightlights"], ["Nightlights", "RoadLength"]):
        found = np.array(repeat(partial(beside_glm, labels), args.draws, args.jobs))
        gaps, errors = found[:, 0], found[:, 1]
        shares = (f"{np.mean(held):.0%}" for held in (gaps < 1 / 3, np.abs(errors - 1) < 0.1))
        table_row(
            ", ".join(labels), listed(gaps.mean(0)), next(shares), listed(errors.mean(0)), *shares
        )


def weighted_cox(d, weights):
    """All the relapses have one weight, so an offset can carry the weights."""
    x = pd.get_dummies(d["stage"], drop_first=True, dtype=float).assign(age=d["age"])
    x.insert(0, "unfavorable", d["unfavorable"])
    return PHReg(d["time"], x, d["relapse"], offset=np.log(weights)).fit()


def case_cohort(args):
    raw, frame = real("survival/nwtco"), wilms().drop(columns="late")
    is_case = frame["relapse"] == 1
    shown = raw["in.subcohort"] | is_case
    frame = frame.assign(
        stage=raw["stage"],
        unfavorable=frame["unfavorable"].where(shown),
        p=shown.groupby(is_case).transform("mean"),
    )
    res = cross_ppi_statistic(weighted_cox, frame, labels="unfavorable", label_prob="p", n_jobs=1)
    print(res.compare().loc["unfavorable"].round(3))


def ranks_trial(means, seed):
    """True ties may be broken in any way, so the limits must hold every rank that they share."""
    rng = np.random.default_rng(seed)
    group = rng.integers(len(means), size=4000)
    signal = means[group] + rng.normal(size=4000)
    frame = pd.DataFrame({"group": group, "f": signal, "y": signal + rng.normal(size=4000)})
    res = cross_ppi_mean("y", keep_labels(frame, "y", 400), by="group", predictions="f", n_jobs=1)
    limits = res.ranks()
    best, worst = 1 + (means > means[:, None]).sum(axis=1), (means >= means[:, None]).sum(axis=1)
    holds = (limits["low"] <= best).all() and (limits["high"] >= worst).all()
    return holds, (limits["high"] - limits["low"] + 1).mean()


def ranks(args):
    table_header("true means of 8 groups", "all ranks held", "ranks in a set")
    designs = {
        "all tied": np.zeros(8),
        "two tied sets": np.repeat([0, 0.8], 4),
        "evenly spaced": np.arange(8) * 0.3,
    }
    for name, means in designs.items():
        held, size = np.mean(
            repeat(partial(ranks_trial, means), 2 * args.trials, args.jobs), axis=0
        )
        table_row(name, f"{held:.3f}", f"{size:.1f}")


def speed(args):
    frame = keep_labels(resample(housing(), 10**6, np.random.default_rng(0)), "Nightlights", 1000)
    calls = []

    def statistic(d):
        start = time.perf_counter()
        value = d["Nightlights"].corr(d["Income"], method="spearman")
        calls.append((len(d), time.perf_counter() - start))
        return value

    def seconds(function, first, **options):
        start = time.perf_counter()
        function(first, frame, labels="Nightlights", n_jobs=1, **options)
        return time.perf_counter() - start

    seconds(cross_ppi_mean, "Nightlights")  # loads the libraries
    ordinary = seconds(cross_ppi_glm, "Nightlights ~ Income")
    total = seconds(cross_ppi_statistic, statistic)
    sizes, spent = np.array(calls).T
    is_full = sizes == len(frame)
    resamples, full = spent[~is_full].sum(), spent[is_full].mean()
    names = "whole fit", "ordinary fit", "calls on resamples", "a call on all rows"
    table_header(*names, "ordinary + resamples + 3 such calls", "such calls made")
    parts = total, ordinary, resamples, full, ordinary + resamples + 3 * full
    table_row(*(f"{part:.2f} s" for part in parts), is_full.sum())


if __name__ == "__main__":
    everything = [precision, agreement, case_cohort, coverage, alarms, ranks, speed]
    studies, arguments = parse_studies(__doc__, everything, trials=500, draws=20, case=-1, jobs=1)
    for study in studies:
        study(arguments)
