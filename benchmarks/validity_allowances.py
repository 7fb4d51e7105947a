"""What fails without each allowance, and without each rule that switches between estimates.

Each is turned off in turn, on the design that it is there for, with the same draws.
"""

import argparse
import re
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import pandas as pd

import crossppi_sm as cp

from . import validity_hard_designs as hard
from .common import (
    CheapRidge,
    keep_labels,
    paper_mean,
    real,
    repeat,
    resample,
    table_header,
    table_row,
)
from .validity_hard_designs import fitted, misses


def widest(res):
    """The largest of the intervals' widths over labeled-only."""
    widths = res.compare()["width"].unstack()
    return (widths["cross-prediction"] / widths["labeled-only"]).max()


def diamond_prices(rng):
    """100 labels of 1,600 diamonds, with the default learner."""
    diamonds = real("ggplot2/diamonds")
    frame = keep_labels(resample(diamonds, 1_600, rng), "price", 100)
    res = fitted(cp.cross_ppi_glm, "price ~ carat", frame, predictions=None)
    return misses(res, "carat", np.polyfit(diamonds.carat, diamonds.price, 1)[0])


def rare_and_unpredicted(rng):
    y = rng.random(3_000) < 0.05
    frame = keep_labels(pd.DataFrame({"y": 1.0 * y, "z": rng.random(3_000)}), "y", 100)
    return widest(fitted(cp.cross_ppi_mean, "y", frame)) if y[:100].any() else 1.0


def exact_forecast(rng):
    frame = keep_labels(paper_mean(1)(10_100, rng), "y", 100)
    options = {"predictions": None, "predictors": "~ x1 + x2", "learner": CheapRidge()}
    return widest(fitted(cp.cross_ppi_mean, "y", frame, **options))


def rough_reading_in_clusters(rng):
    c = np.arange(20_000) // 10
    y = (rng.normal(size=2_000)[c] + rng.normal(size=20_000)) / np.sqrt(2)
    frame = pd.DataFrame({"y": y, "z": y + 0.15 * rng.normal(size=20_000), "c": c})
    return widest(fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 400), cluster="c"))


def classifier_in_clusters(rng):
    c, y = np.arange(12_000) // 30, rng.random(12_000) < 0.4
    frame = pd.DataFrame({"y": 1.0 * y, "z": 1.0 * (y ^ (rng.random(12_000) < 0.05)), "c": c})
    return widest(fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 1_800), cluster="c"))


def ten_groups(rng):
    return widest(fitted(cp.cross_ppi_mean, "y", hard.ten_groups(rng), by="g"))


def ten_groups_in_a_regression(rng):
    frame = hard.ten_groups(rng).assign(x=rng.normal(size=6_000))
    return widest(fitted(cp.cross_ppi_glm, "y ~ 0 + C(g) + x", frame))


def tiny_groups(rng):
    """Ten groups of 4 labels, with middling predictions: the share of the intervals that miss."""
    z, noise = rng.normal(size=(2, 2_000))
    frame = keep_labels(pd.DataFrame({"y": z + noise, "z": z, "g": np.arange(2_000) % 10}), "y", 40)
    limits = fitted(cp.cross_ppi_mean, "y", frame, by="g").conf_int()
    return np.mean(limits[0] * limits[1] > 0)


def useless_predictions(rng):
    frame = pd.DataFrame(rng.normal(size=(1_500, 2)), columns=["y", "z"])
    return fitted(cp.cross_ppi_mean, "y", keep_labels(frame, "y", 30)).lam > 0


def small_rare_group(rng):
    """Ten groups of 15 labels. In the first, 12% are events, and a third of those are found."""
    g = np.arange(10_000) % 10
    y = rng.random(10_000) < np.where(g == 0, 0.12, 0.4)
    z = y & ((g > 0) | (rng.random(10_000) < 1 / 3))
    frame = keep_labels(pd.DataFrame({"y": 1.0 * y, "z": 1.0 * z, "g": g}), "y", 150)
    return misses(fitted(cp.cross_ppi_mean, "y", frame, by="g"), "g[0]", 0.12)


def top_ratings(rng):
    """Ten groups of 15 ratings from 1 to 5. In the first, nine in ten are 5."""
    g, y = np.arange(3_000) % 10, rng.integers(1, 6, 3_000)
    y = np.where(g == 0, rng.choice([5, 4, 2], 3_000, p=[0.9, 0.05, 0.05]), y)
    frame = keep_labels(pd.DataFrame({"y": y, "z": rng.normal(3, 1, 3_000), "g": g}), "y", 150)
    return misses(fitted(cp.cross_ppi_mean, "y", frame, by="g"), "g[0]", 4.8)


def near_the_pole(rng):
    """Under Gamma's inverse link, the fit can be impossible for some unlabeled row."""
    x, z, noise = rng.normal(size=(3, 1_000))
    z = np.exp(0.7 * (x + z))
    frame = keep_labels(pd.DataFrame({"y": z * np.exp(0.2 * noise), "z": z, "x": x}), "y", 100)
    try:
        return not fitted(cp.cross_ppi_glm, "y ~ x", frame, family=cp.Gamma()).converged
    except cp.CrossPPIError:
        return True


def median_of_ratings(rng):
    """49% of the ratings are 3 or less, but the classifier takes 2% more for a 3."""
    y = rng.choice([2, 3, 4, 5], 50_000, p=[0.2, 0.29, 0.3, 0.21])
    z = np.where((y == 4) & (rng.random(50_000) < 0.02 / 0.3), 3, y)
    frame = keep_labels(pd.DataFrame({"y": y, "z": z}), "y", 100)
    return misses(fitted(cp.cross_ppi_quantile, "y", frame, smooth=False), "q0.5", 4)


def hard_design(name, measure="interval"):
    return lambda rng: hard.DESIGNS[name](rng)[measure]


def no_variance(objective, units, theta, *_):
    return np.zeros((len(theta), len(theta)))


class Ablation(NamedTuple):
    target: str
    replacement: object
    design: str
    trial: Callable
    measure: str = "wrong"


def of_hard_design(target, replacement, name, measure="interval"):
    return Ablation(target, replacement, name, hard_design(name, measure))


WIDTH = "width / labeled-only"
ABLATIONS = {
    "unseen errors": of_hard_design(
        "estimation.estimator.unseen_error_variance",
        no_variance,
        "a classifier that misses 1%, 100 labels",
    ),
    "unseen errors: a group's shortfall": of_hard_design(
        "estimation.variance.unseen_errors._BORROWED", 0, "a clean group beside a noisy one"
    ),
    "unseen errors: in an amount that is read": of_hard_design(
        "imputation.impute.reading_exactness", lambda _: 0, "amounts that are rounded, 1.5% missed"
    ),
    "unseen errors: not in a forecast": Ablation(
        "imputation.impute.reading_exactness",
        lambda _: 1,
        "the paper's mean, R² = 1",
        exact_forecast,
        WIDTH,
    ),
    "unseen errors: a rough reading's, in one row of a cluster": Ablation(
        "estimation.equation.mistakes._reach_in_cluster",
        lambda _: 1,
        "a column with noise of 0.15 sd, 40 labeled clusters",
        rough_reading_in_clusters,
        WIDTH,
    ),
    "unseen errors: no larger than the extreme clusters": Ablation(
        "estimation.variance.extreme_clusters.ErrorLimits.applied_to",
        lambda _, effect: effect,
        "a classifier that is 95% right, 60 labeled clusters of 30",
        classifier_in_clusters,
        WIDTH,
    ),
    "unseen errors: in a quantile": Ablation(
        "estimation.quantiles.inverted_test.unseen_errors",
        np.zeros_like,
        "the median of ratings, 2% misread",
        median_of_ratings,
    ),
    "the ceiling": Ablation(
        "estimation.estimator.under_ceiling",
        lambda ours, *_: ours,
        "a 5% outcome, useless predictions",
        rare_and_unpredicted,
        WIDTH,
    ),
    "the ceiling: following the weights": of_hard_design(
        "estimation.variance.ceiling.excess_over",
        lambda first, _: 0 * first,
        "labels stratified by predicted class",
    ),
    "gross errors": of_hard_design(
        "estimation.estimator.gross_error_variance",
        no_variance,
        "a covariate of which 1% is far off",
        "slope",
    ),
    "repeated texts": of_hard_design(
        "imputation.impute.hidden_share",
        lambda *_: 0.0,
        "texts that repeat, and a learner that remembers them",
    ),
    "hard rows": Ablation(
        "estimation.estimator.hard_row_stretch",
        lambda _, errors, *__: np.eye(errors.shape[1]),
        "diamond prices, 100 labels",
        diamond_prices,
    ),
    "Wilson's limits": of_hard_design(
        "estimation.proportions._wilson",
        lambda inference, _: inference,
        "a proportion of 5%, 60 labels a group",
    ),
    "equal labels": Ablation(
        "estimation.proportions._reaching_equal_labels",
        lambda inference, *_: inference,
        "a rare share in a group of 15 labels",
        small_rare_group,
    ),
    "equal labels: two stray labels": Ablation(
        "estimation.proportions._STRAY_LABELS",
        0,
        "top ratings in a group of 15, useless predictions",
        top_ratings,
    ),
    "the safeguard: by group": Ablation(
        "estimation.estimator.safeguard",
        lambda ours, *_: [ours],
        "ten groups, one badly predicted",
        ten_groups,
        "widest / labeled-only",
    ),
    "the safeguard: by contrast": Ablation(
        "estimation.estimator.safeguard",
        lambda ours, *_: [ours],
        "the same, with a covariate",
        ten_groups_in_a_regression,
        "widest / labeled-only",
    ),
    "the safeguard: not under 10 degrees of freedom": Ablation(
        "estimation.variance.safeguard._LEAST_DF", 0, "ten groups of 4 labels", tiny_groups
    ),
    "labeled-only if the loss has no minimum": Ablation(
        "estimation.estimator._has_no_minimum",
        lambda _: False,
        "Gamma with the inverse link",
        near_the_pole,
        "no estimate",
    ),
    "evidence for λ": Ablation(
        "estimation.variance.tuning._EVIDENCE_NEEDED",
        0,
        "useless predictions, 30 labels",
        useless_predictions,
        "λ above 0",
    ),
}


def trial(ablation, is_off, seed):
    off = patch(f"crossppi_sm.{ablation.target}", ablation.replacement)
    with off if is_off else nullcontext():
        return ablation.trial(np.random.default_rng(seed))


def measure(name, trials, jobs=1):
    """The design's figure with the allowance, and without it."""
    runs = (partial(trial, ABLATIONS[name], is_off) for is_off in (False, True))
    return [np.mean(repeat(run, trials, jobs)) for run in runs]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--only", default="", help="a regular expression for the allowances' names")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    table_header("allowance or rule", "design", "measure", "with it", "without")
    for name in filter(re.compile(args.only).search, ABLATIONS):
        figures = (f"{value:.3f}" for value in measure(name, args.trials, args.jobs))
        table_row(name, ABLATIONS[name].design, ABLATIONS[name].measure, *figures)


if __name__ == "__main__":
    main()
