"""Imputed covariates: errors beside the peers', coverage beside the naive fit, and speed."""

import os
import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import crossppi_sm as cp

from .common import (
    CheapRidge,
    cache,
    parse_studies,
    real,
    repeat,
    resample,
    table_header,
    table_row,
)

PAN_CHEN = "SendOrNot ~ countyWrong + prefecWrong + connect2b + prevalence + regionj + groupIssue"
# What R's dsl prints for this model (Egami, Hinck, Stewart and Wei): estimates, standard errors.
DSL = np.array(
    [
        [2.0978, -0.2617, -1.1162, -0.0788, -0.3271, 0.1253, -2.3222],
        [0.3621, 0.2230, 0.2970, 0.1197, 0.1520, 0.4566, 0.3597],
    ]
)
HOUSING = "HousingPrice ~ Income + Nightlights + RoadLength"


@cache
def shared(name):
    return pd.read_csv(Path(os.environ["CROSSPPI_DATA"]) / name)


def hide(frame, labels, shown):
    return frame.assign(**{name: frame[name].where(shown) for name in labels})


def pan_and_chen(args):
    fit = partial(cp.cross_ppi_glm, PAN_CHEN, shared("panchen.csv"), cp.Binomial())
    ours = fit(labels=["countyWrong"], cov_type="sandwich")
    proxy = fit(predictions={"countyWrong": "pred_countyWrong"}, cov_type="sandwich")
    table = proxy.compare()
    table_header("term", "dsl", "`labels=`", "`predictions=`", "labeled-only", "naive")
    for j, term in enumerate(ours.params.index):
        cells = [DSL[:, j], *((res.params[term], res.bse[term]) for res in (ours, proxy))]
        cells += [table.loc[(term, method)].iloc[:2] for method in ("labeled-only", "naive")]
        table_row(term, *(f"{value:.3f} ({error:.3f})" for value, error in cells))


def housing_trial(seed):
    labels = ["Nightlights", "RoadLength"]
    frame = shared("housing.csv").sample(5_000, random_state=seed)
    fit = partial(cp.cross_ppi_glm, HOUSING, hide(frame, labels, np.arange(5_000) < 500), n_jobs=1)
    proxies = {name: f"pred_{name}" for name in labels}
    options = {"labels": labels, "lam": 0}, {"labels": labels}, {"predictions": proxies}
    return [fit(**each).bse for each in options]


def housing(args):
    alone, *ours = np.mean(repeat(housing_trial, args.width_trials, args.jobs), axis=0)
    table_header("method", "Intercept", "Income", "Nightlights", "RoadLength")
    for name, errors in zip(("`labels=`", "`predictions=`"), ours, strict=True):
        table_row(name, *(f"{ratio:.3f}" for ratio in errors / alone))


def draw(size, rng, is_logit):
    """A number `x`, a yes-or-no `d` and a factor `g`, each with a flawed proxy."""
    z, x, noise = rng.normal(size=(3, size))
    x, d, g = x + 0.5 * z, rng.random(size) < expit(z - 0.5), rng.integers(4, size=size)
    index = 0.6 * x + 0.8 * d + 0.3 * z + 0.2 * g + 0.4 * z * (g == 3) - 0.6
    y = (rng.random(size) < expit(index)) * 1.0 if is_logit else index + noise
    is_flipped = rng.random(size) < np.where(y > 0.5, 0.25, 0.05)  # errors follow the outcome
    mistaken = np.where(rng.random(size) < 0.25, rng.integers(4, size=size), g)
    frame = pd.DataFrame({"y": y, "z": z, "x": x, "d": d * 1.0, "g": pd.Categorical(g)})
    return frame.assign(
        x_guess=0.3 + x + 0.7 * rng.normal(size=size),
        d_guess=(d ^ is_flipped) * 1.0,
        g_guess=pd.Categorical(mistaken),
        y_guess=np.where(rng.random(size) < 0.2, rng.permutation(y), y),
    )


# name: (formula, labeled columns, term)
DESIGNS = {
    "a number": ("y ~ x + z", ["x"], "x"),
    "yes or no, with errors that depend on the outcome": ("y ~ d + z", ["d"], "d"),
    "a four-level factor in an interaction": ("y ~ g * z", ["g"], "g[T.3]:z"),
    "the outcome and a covariate": ("y ~ x + z", ["y", "x"], "x"),
}


class Ridge(CheapRidge):
    """Fits class indicators when it is given classes."""

    def fit(self, x, y):
        if y.dtype.kind == "i" and y.max() > 1:
            y = np.eye(y.max() + 1)[y]
        return super().fit(x, y)


def outcome_of(res, naive, term, truth):
    """Whether our interval and the naive one covered, and the widths of ours and labeled-only."""
    low, high = res.conf_int().loc[term]
    ratio = np.sqrt(res.n_labeled / res.effective_n[term])
    naive_low, naive_high = naive.conf_int().loc[term]
    return low <= truth <= high, naive_low <= truth <= naive_high, ratio


def simulated_trial(name, family, truth, seed):
    formula, labels, term = DESIGNS[name]
    frame = draw(3_000, np.random.default_rng(seed), isinstance(family, cp.Binomial))
    fit = partial(cp.cross_ppi_glm, formula, family=family, n_jobs=1)
    trusted = frame.assign(**{label: frame[f"{label}_guess"] for label in labels})
    hidden = hide(frame, labels, np.arange(len(frame)) < 500)
    predictors = [f"{label}_guess" for label in labels] + ["z"] + ["y"] * ("y" not in labels)
    res = fit(
        hidden, labels=labels, predictors="~" + "+".join(predictors), learner=Ridge(), impute="one"
    )
    return outcome_of(res, fit(trusted, lam=0, cov_type="sandwich"), term, truth)


def simulated(name, family, trials, jobs=1):
    formula, _, term = DESIGNS[name]
    population = draw(1_000_000, np.random.default_rng(2**32), isinstance(family, cp.Binomial))
    truth = cp.cross_ppi_glm(formula, population, family, lam=0, cov_type="sandwich").params[term]
    return np.mean(repeat(partial(simulated_trial, name, family, truth), trials, jobs), axis=0)


WILMS, HISTOLOGY = "relapse ~ histology + C(stage) + age", "histology[T.unfavorable]"


def wilms_trial(truth, seed):
    """The study's own design: all who relapsed, and a subcohort of the rest."""
    rng = np.random.default_rng(seed)
    everyone = real("wilms")
    frame = resample(everyone, len(everyone), rng)
    frame["probability"] = np.where(frame["relapse"], 1, everyone["in_subcohort"].mean())
    fit = partial(cp.cross_ppi_glm, WILMS, family=cp.Binomial(), n_jobs=1)
    hidden = hide(frame, ["histology"], rng.random(len(frame)) < frame["probability"])
    res = fit(hidden, labels="histology", label_prob="probability", learner=Ridge())
    naive = fit(frame.assign(histology=frame["local_histology"]), lam=0, cov_type="sandwich")
    return outcome_of(res, naive, HISTOLOGY, truth)


def coverage(args):
    table_header("what is imputed", "model", "coverage", "naive coverage", "error / labeled-only")
    for name in DESIGNS:
        for model, family in (("linear", cp.Gaussian()), ("logit", cp.Binomial())):
            shares = simulated(name, family, args.trials, args.jobs)
            table_row(name, model, *(f"{share:.3f}" for share in shares))
    truth = cp.cross_ppi_glm(WILMS, real("wilms"), cp.Binomial(), lam=0).params[HISTOLOGY]
    shares = np.mean(repeat(partial(wilms_trial, truth), args.trials, args.jobs), axis=0)
    table_row("Wilms: histology, unequal labeling", "logit", *(f"{s:.3f}" for s in shares))


def speed(args):
    frame = resample(real("acs"), 1_002_000, np.random.default_rng(0))
    for label in ("PINCP", "SEX"):
        hidden, seconds = hide(frame, [label], np.arange(len(frame)) < 2_000), []
        for _ in range(3):
            start = time.perf_counter()
            cp.cross_ppi_glm("PINCP ~ AGEP + SEX", hidden, labels=label)
            seconds.append(time.perf_counter() - start)
        print(f"A million rows, {label} imputed: {np.median(seconds):.2f} s")


def main():
    everything = pan_and_chen, housing, coverage, speed
    studies, args = parse_studies(__doc__, everything, trials=1_000, width_trials=50, jobs=2)
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
