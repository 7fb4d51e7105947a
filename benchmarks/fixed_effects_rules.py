"""Fixed effects: what happens without each of the estimator's rules."""

from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd

import crossppi_sm as cp

from .common import CheapRidge, parse_studies, repeat, table_header, table_row
from .fixed_effects import MEASURED, by_ridge, hide, measured, workers_and_firms


def outcome(rng, sizes, share, effect=10, tilt=0, slope=1.5, **options):
    """The predictions miss the effects. Every other group's slope is steeper by `tilt`."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    x, skill, noise = rng.normal(size=(3, len(g)))
    slopes = 1 + tilt * (np.arange(len(sizes)) % 2)
    y = slopes[g] * x + effect * rng.normal(size=len(sizes))[g] + skill + 0.6 * noise
    frame = pd.DataFrame({"y": y, "x": x, "g": g, "f": slope * x + skill})
    truth = np.average(slopes, weights=np.subtract(sizes, 1))
    if options.get("population") == "finite":
        within = x - frame.groupby("g").x.transform("mean")
        truth = within @ y / (within @ within)
    hidden = hide(frame, "y", rng.random(len(g)) < share)
    return cp.cross_ppi_glm("y ~ x | g", hidden, predictions="f", n_jobs=1, **options), truth


def covariate(rng, share=0.2, by_group=False, missed=0, **options):
    """The proxy misses effects in `x` that have the standard deviation `missed`."""
    frame = measured(rng, share=share, by_group=by_group)
    effect = missed * rng.normal(size=frame.g.max() + 1)[frame.g]
    hidden = hide(frame.assign(x=frame.x + effect), "x", frame.shown)
    return cp.cross_ppi_glm(MEASURED, hidden, n_jobs=1, **by_ridge("x") | options), 1


def two_effects(rng):
    frame = workers_and_firms(rng, n_firms=300, effect_size=0.5)
    return cp.cross_ppi_glm("y ~ x | g + firm", frame, predictions="f", cluster="g", n_jobs=1), 1


def whole_firms(rng):
    """A quarter of 240 firms are labeled whole, and the proxy errs by firm. Dates are more."""
    firm = np.arange(2_880) // 12
    x, noise, slip = rng.normal(size=(3, len(firm)))
    frame = pd.DataFrame({"y": x + noise, "x": x, "firm": firm})
    frame["date"] = rng.integers(600, size=len(firm))
    frame["x_guess"] = x + 0.5 * (slip + rng.normal(size=240)[firm])
    hidden = hide(frame, "x", (rng.random(240) < 0.25)[firm])
    options = {"labels": ["x"], "predictors": ["x_guess"], "learner": CheapRidge(), "folds": 3}
    return cp.cross_ppi_glm("y ~ x | firm + date", hidden, cluster="firm", n_jobs=1, **options), 1


class GroupMeans:
    """Adds to the first column its mean error in the second one's groups."""

    def fit(self, x, y):
        self.means = (y - x.iloc[:, 0]).groupby(x.iloc[:, 1]).mean()
        return self

    def predict(self, x):
        return x.iloc[:, 0] + x.iloc[:, 1].map(self.means).fillna(0)


def leaking(rng):
    g = np.arange(6_000) // 12
    x, noise = rng.normal(size=(2, len(g)))
    frame = pd.DataFrame({"y": x + 3 * rng.normal(size=500)[g] + 0.5 * noise, "x": x, "g": g})
    hidden = hide(frame.assign(f=0.5 * noise), "y", rng.random(len(g)) < 0.25)
    options = {"predictors": ["f", "g"], "learner": GroupMeans(), "folds": 5, "n_jobs": 1}
    return cp.cross_ppi_glm("y ~ x | g", hidden, **options), 1


# rule: (what to replace in crossppi_sm, its replacement, the design, its fit)
ESTIMATE = {
    "the pairs": (
        "estimation.panels.debiased_fit.share_of_pairs",
        lambda *_: 0.0,
        "groups of 5, large effects",
        partial(outcome, sizes=[5] * 600, share=0.2, cluster="g"),
    ),
    "the upper limit for few pairs": (
        "estimation.panels.blend.upper_limit",
        lambda _: 1.0,
        "groups of 2, 4% labeled",
        partial(outcome, sizes=[2] * 1500, share=0.04, effect=1, cluster="g"),
    ),
    "the blend's second step": (
        "estimation.panels.blend._STEPS",
        1,
        "a proxy that misses large effects",
        partial(covariate, missed=5, cluster="g"),
    ),
    "the correlation of labels in a group": (
        "estimation.panels.pairs._clumping_without",
        lambda _: 0.0,
        "an imputed covariate, groups labeled whole",
        partial(covariate, by_group=True, missed=0.3, cluster="g"),
    ),
    "large groups weigh what their labels do": (
        "estimation.panels.pairs._MANY_MATES",
        np.inf,
        "groups of 60 with unequal slopes",
        partial(outcome, sizes=[60] * 30, share=0.12, tilt=3),
    ),
    "what other effects take from the pairs": (
        "estimation.panels.corrections._lost_to_other_effects",
        lambda *_: 1.0,
        "600 workers in 300 firms, 20% labeled",
        two_effects,
    ),
    "the ratio estimate": (
        "estimation.panels.debiased_fit.DebiasedFit._is_tuned",
        False,
        "predictions that triple the slope",
        partial(outcome, sizes=[5] * 600, share=0.1, effect=0, slope=3, cluster="g"),
    ),
    "no pairs if the learner sees the groups": (
        "estimands.panel.is_nested",
        lambda *_: True,
        "a learner of group means",
        leaking,
    ),
}
VARIANCE = {
    "the chance in a group's number of pairs": (
        "estimation.panels.pairs.Pairs.with_chance_of_pairs",
        lambda _, scores: scores,
        "groups of 20 with unequal slopes, no clusters",
        partial(outcome, sizes=[20] * 100, share=0.12, tilt=3),
    ),
    "a pair's finite-population correction": (
        "estimation.panels.corrections._finite_pairs",
        lambda *_: 1.0,
        "a finite population in groups of 2, 60% labeled",
        partial(outcome, sizes=[2] * 750, share=0.6, population="finite"),
    ),
    "each effect has its own pairs": (
        "estimation.panels.corrections._overcounted_mates",
        lambda *_: 0.0,
        "an imputed covariate, firms labeled whole, more dates than firms",
        whole_firms,
    ),
    "a product of errors counts for both labels": (
        "estimation.panels.corrections.is_nested",
        lambda *_: True,
        "an imputed covariate, 8% labeled, no clusters",
        partial(covariate, share=0.08, missed=0.5),
    ),
}


def trial(rule, is_off, seed):
    target, replacement, _, fit = (ESTIMATE | VARIANCE)[rule]
    with patch(f"crossppi_sm.{target}", replacement) if is_off else nullcontext():
        res, truth = fit(np.random.default_rng(seed))
    low, high = res.conf_int().loc["x"]
    return (res.params["x"] - truth) ** 2, low <= truth <= high


def _table(rules, measure, figure, trials, args):
    table_header("rule", "design", f"{measure} with it", "without")
    for rule in filter(args.cases.search, rules):
        runs = (repeat(partial(trial, rule, off), trials, args.jobs) for off in (False, True))
        table_row(rule, rules[rule][2], *(f"{figure(*np.mean(run, axis=0)):.3f}" for run in runs))


def estimate(args):
    _table(ESTIMATE, "root mean squared error", lambda mse, _: mse**0.5, args.width_trials, args)


def variance(args):
    _table(VARIANCE, "coverage", lambda _, coverage: coverage, args.trials, args)


def main():
    studies, args = parse_studies(
        __doc__, (estimate, variance), trials=250, width_trials=50, jobs=2
    )
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
