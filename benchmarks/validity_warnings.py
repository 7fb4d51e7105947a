"""Designs that no interval can serve: how often does one miss with no warning?

And how often do the same warnings fire in the cases of the coverage study, where they should not?
"""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import crossppi_sm as cp

from .common import CheapRidge, keep_labels, parse_studies, repeat, table_header, table_row
from .validity_cases import CASES

GIVEN = {"predictions": "z"}
# The words that mark each warning studied here.
WARNINGS = {
    "a thin group": r"The group .* fewer than|All labels in the group",
    "one or two units": "rests on one or two",
    "size predicts labeling": "predicts labeling",
    "duplicates": "duplicate another",
    "extreme weights": "of equal weight",
}


@dataclass(frozen=True)
class Design:
    """`truth` is the term's value in the population that `draw(rng)` samples."""

    name: str
    draw: Callable
    formula: str
    term: str
    truth: float
    options: dict = field(default_factory=dict)

    def fit(self, seed):
        frame = self.draw(np.random.default_rng(seed))
        return cp.cross_ppi_glm(self.formula, frame, n_jobs=1, random_state=seed, **self.options)


def noisy(size, rng, unit=None):
    """y = z + noise, to which each unit adds a normal effect."""
    z = rng.normal(size=size)
    frame = pd.DataFrame({"z": z, "y": z + rng.normal(size=size)})
    if unit is None:
        return frame
    return frame.assign(unit=unit, y=frame.y + rng.normal(size=unit.max() + 1)[unit])


def treated_clusters(count, rng):
    frame = noisy(2_000, rng, np.arange(2_000) % 40)
    return keep_labels(frame.assign(treated=1 * (frame.unit < count)), "y", 400)


def group_with_few_labeled_clusters(count, rng):
    """Group b has ten clusters, of which `count` have labels."""
    frame = noisy(2_000, rng, np.arange(2_000) % 50)
    is_labeled = (frame.unit < 40 + count) & (frame.index < 500)
    return frame.assign(group=np.where(frame.unit < 40, "a", "b"), y=frame.y.where(is_labeled))


def rare_value(common, rare, rng):
    """One labeled row in 200 has the rare value of x, and the predictions are useless."""
    frame = noisy(2_000, rng).assign(z=rng.normal(size=2_000))
    return keep_labels(frame.assign(x=np.where(frame.index % 200, common, rare)), "y", 200)


def rare_cell(rng):
    frame = rare_value(True, False, rng)
    kind = rng.integers(3, size=len(frame))
    return frame.assign(a=frame.x & (kind != 0), b=frame.x & (kind != 1))


def set_labels_a_unit(n_units, spread, rng):
    """Five labels in each unit, of lognormal size. The outcome is log size, plus noise."""
    size = np.maximum(np.round(40 * np.exp(spread * rng.normal(size=n_units))), 6).astype(int)
    unit = np.repeat(np.arange(n_units), size)
    frame = noisy(len(unit), rng).assign(unit=unit)
    outcome = frame.y + (np.log(size)[unit] - mean_log_size(spread)) / spread
    return frame.assign(y=outcome.where(frame.groupby("unit").cumcount() < 5))


def mean_log_size(spread):
    normal = stats.norm.ppf(np.arange(0.5, 20_000) / 20_000)
    size = np.maximum(np.round(40 * np.exp(spread * normal)), 6)
    return np.average(np.log(size), weights=size)


def entered_twice(count, rng):
    frame = keep_labels(noisy(2_000, rng).assign(x=rng.normal(size=2_000)), "y", 150)
    return pd.concat([frame[:count], frame], ignore_index=True)


def lognormal_weights(spread, rng):
    frame = noisy(2_000, rng).assign(w=np.exp(spread * rng.normal(size=2_000)))
    return keep_labels(frame, "y", 200)


CLUSTERED = GIVEN | {"cluster": "unit"}
DESIGNS = [
    *(
        Design(
            f"{count} treated of 40 clusters",
            partial(treated_clusters, count),
            "y ~ treated",
            "treated",
            0,
            CLUSTERED,
        )
        for count in (1, 2, 5)
    ),
    *(
        Design(
            f"a group with labels in {count} of its 10 clusters",
            partial(group_with_few_labeled_clusters, count),
            "y ~ 0 + group",
            "group[b]",
            0,
            CLUSTERED,
        )
        for count in (1, 2, 5)
    ),
    Design("one labeled False", partial(rare_value, True, False), "y ~ x", "x", 0, GIVEN),
    Design("one labeled dose of 5, the rest 2", partial(rare_value, 2, 5), "y ~ x", "x", 0, GIVEN),
    Design("one label in the reference cell", rare_cell, "y ~ a * b", "a:b", 0, GIVEN),
    *(
        Design(
            f"5 labels in each of {count} {noun}, sd of log size {spread}",
            partial(set_labels_a_unit, count, spread),
            "y ~ 1",
            "Intercept",
            0,
            GIVEN | {option: "unit"},
        )
        for count, noun, option in ((100, "clusters", "cluster"), (60, "strata", "strata"))
        for spread in (0.1, 0.8)
    ),
    *(
        Design(
            f"{count} of 150 labels entered twice, ridge learner",
            partial(entered_twice, count),
            "y ~ x",
            "x",
            0,
            {"learner": CheapRidge(), "folds": 5},
        )
        for count in (15, 150)
    ),
    *(
        Design(
            f"lognormal weights, log sd {spread}, n = 200",
            partial(lognormal_weights, spread),
            "y ~ 1",
            "Intercept",
            0,
            GIVEN | {"weights": "w"},
        )
        for spread in (1, 1.5)
    ),
]


def with_warnings(fit):
    """The fit, and the text of the package's warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = fit()
    return result, [str(w.message) for w in caught if issubclass(w.category, cp.CrossPPIWarning)]


def silent_misses(trials, jobs):
    def trial(design, seed):
        fit, messages = with_warnings(partial(design.fit, seed))
        low, high = fit.conf_int().loc[design.term]
        covers = low <= design.truth <= high
        return covers, bool(messages), not (covers or messages)

    table_header("design", "covers", "warns", "misses with no warning")
    for design in DESIGNS:
        shares = np.mean(repeat(partial(trial, design), trials, jobs), axis=0)
        table_row(design.name, *(f"{share:.3f}" for share in shares))


def false_alarms(trials, jobs):
    """No prediction enters these warnings. Which columns are predictors bears on duplicates
    alone, and only real data sets have columns that repeat.
    """

    def trial(case, seed):
        cheap = (
            {"learner": CheapRidge(), "folds": 2} if isinstance(case.source, str) else {"lam": 0}
        )
        frame = case.sample(np.random.default_rng(seed))
        fit = partial(case.entry, case.formula, frame, n_jobs=1, **case.options | cheap)
        text = "\n".join(with_warnings(fit)[1])
        return [bool(re.search(words, text)) for words in WARNINGS.values()]

    table_header("case", "n", *WARNINGS)
    for case in CASES:
        counts = np.sum(repeat(partial(trial, case), trials, jobs), axis=0)
        table_row(case.name, f"{case.n:,}", *(f"{count} of {trials}" for count in counts))


def main():
    studies, args = parse_studies(__doc__, (silent_misses, false_alarms), trials=500, jobs=2)
    for study in studies:
        study(args.trials, args.jobs)


if __name__ == "__main__":
    main()
