"""Estimated labeling probabilities: coverage with and without them, and what they cost."""

from functools import partial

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


def simulated(rng, bend=0.0, quotas=False):
    """The mean of y is 1 and its slope on x is 1. Labeling favours rows of high z."""
    x, z, noise = rng.normal(size=(3, 5_000))
    stratum = np.digitize(z, [-1, -0.3, 0.3, 1])
    frame = pd.DataFrame({"x": x, "z": z, "xz": x * z, "zz": z**2, "stratum": stratum})
    y = 0.5 + x + z + 0.7 * x * z + 0.5 * z**2 + noise
    shown = rng.random(len(y)) < expit(-2 + 0.6 * z + bend * (np.minimum(z**2, 4) - 1))
    if quotas:
        place = pd.Series(rng.random(len(y))).groupby(stratum).rank().to_numpy()
        shown = place <= np.array([50, 70, 100, 160, 220])[stratum]
    return frame.assign(y=np.where(shown, y, np.nan))


@cache
def gss():
    return real("wages").dropna(subset="education")[
        ["income", "age", "sex", "education", "prestige", "work_status", "marital_status", "year"]
    ]


def answered(rng):
    frame = resample(gss(), 6_000, rng)
    schooling = frame["education"].map(SCHOOLING).astype(float)
    shown = rng.random(len(frame)) < expit(-1.4 + 0.4 * schooling - 0.03 * (frame["age"] - 40))
    return frame.assign(y=np.log(frame["income"]).where(shown), x=frame["age"]).drop(
        columns="income"
    )


SCHOOLING = {
    "Less Than High School": -1,
    "High School": 0,
    "Junior College": 1,
    "Bachelor": 2,
    "Graduate": 3,
}
RIGHT, WRONG = "~ x + z + xz + zz", "~ x"
# name: (draw, label_prob, predictors)
DESIGNS = {
    "both models right": (simulated, "~ z", RIGHT),
    "the logit wrong: it lacks a column": (simulated, "~ x", RIGHT),
    "the logit wrong: it lacks a bend": (partial(simulated, bend=0.4), "~ z", RIGHT),
    "the learner wrong": (simulated, "~ z", WRONG),
    "quotas by stratum": (partial(simulated, quotas=True), "~ C(stratum)", "~ x + z"),
    "GSS log income, answered by education and age": (answered, "~ age + education", "~ . - x"),
}


def truth_of(name):
    if "GSS" not in name:
        return 1.0, 1.0
    y = np.log(gss()["income"])
    return y.mean(), np.polyfit(gss()["age"], y, 1)[0]


def trial(name, truth, seed):
    """Whether the mean and the slope were covered, with the option and without it."""
    draw, label_prob, predictors = DESIGNS[name]
    frame, covered = draw(np.random.default_rng(seed)), []
    options = {"learner": CheapRidge(), "predictors": predictors, "n_jobs": 1}
    for formula, value in zip(["y ~ 1", "y ~ x"], truth, strict=True):
        for option in (label_prob, None):
            res = cp.cross_ppi_glm(formula, frame, label_prob=option, **options)
            low, high = res.conf_int().iloc[-1]
            covered.append(low <= value <= high)
    return covered


def measure(name, trials, jobs=1):
    return np.mean(repeat(partial(trial, name, truth_of(name)), trials, jobs), axis=0)


def coverage(args):
    table_header("design", "mean", "without the option", "slope", "without the option")
    for name in DESIGNS:
        table_row(name, *(f"{share:.3f}" for share in measure(name, args.trials, args.jobs)))


def cost_trial(seed):
    frame = cp.datasets.load_wages(1_000, seed).dropna(subset="education")
    fit = partial(cp.cross_ppi_glm, "income ~ age + sex", frame, n_jobs=1)
    return [np.ptp(fit(label_prob=each).conf_int(), axis=1) for each in ("~ age + education", None)]


def cost(args):
    ours, plain = np.mean(repeat(cost_trial, args.width_trials, args.jobs), axis=0)
    print("Width with the option over without (Intercept, age, sex):", (ours / plain).round(3))


def main():
    studies, args = parse_studies(__doc__, (coverage, cost), trials=1_000, width_trials=30, jobs=2)
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
