"""Joint sets, the labeling warning, clusters, repeats and label planning, by simulation."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np

import crossppi_sm as cp

from .common import (
    CheapRidge,
    keep_labels,
    parse_studies,
    real,
    repeat,
    resample,
    table_header,
    table_row,
)
from .validity_cases import CASES, THREE, linear, unequal_labeling
from .validity_coverage import measure, truth_of, with_error
from .validity_warnings import CLUSTERED, noisy

QUICK = {"learner": CheapRidge(), "n_jobs": 1}


def case(name, n):
    return next(c for c in CASES if (c.name, c.n) == (name, n))


def mean_with_error(values):
    return f"{np.mean(values):.3f} ± {np.std(values) / np.sqrt(len(values)):.3f}"


def joint_sets(trials, jobs):
    truth = [0.5 * np.sqrt(2 / np.pi), 1, 0.5, 0]

    def trial(seed):
        frame = keep_labels(linear(3_000, np.random.default_rng(seed)), "y", 500)
        fit = cp.cross_ppi_glm(THREE, frame, n_jobs=1)
        box = fit.conf_int(0.1, simultaneous=True)
        sets = [truth in fit.conf_set(0.1, kind) for kind in ("wald", "score")]
        return *sets, ((box[0] <= truth) & (box[1] >= truth)).all()

    shares = np.mean(repeat(trial, trials, jobs), axis=0)
    for name, share in zip(("ellipsoid", "score set", "Bonferroni box"), shares, strict=True):
        table_row(f"coverage of the {name}, n = 500", with_error(share, trials))


def labeling_warning(trials, jobs):
    def warns(draw, formula, seed):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cp.cross_ppi_mean(formula, draw(np.random.default_rng(seed)), folds=2, **QUICK)
        return any(issubclass(w.category, cp.LabelingWarning) for w in caught)

    designs = {
        "probabilities that vary tenfold": (
            lambda rng: unequal_labeling(500, rng).drop(columns="chance"),
            "y",
        ),
        "random labels": (lambda rng: keep_labels(linear(5_500, rng), "y", 500), "y"),
        "random labels on GSS": (
            lambda rng: keep_labels(resample(real("wages"), 5_500, rng), "income", 500),
            "income",
        ),
    }
    for name, design in designs.items():
        share = np.mean(repeat(partial(warns, *design), trials, jobs))
        table_row(f"labeling warning under {name}, n = 500", with_error(share, trials))


def ignored_design(trials, jobs):
    for full in (case("unequal labeling", 500), case("50 labeled clusters", 500)):
        bare = replace(full, options={"predictors": "~ x1 + x2 + x3 + z1 + z2"})
        coverage = measure(bare, truth_of(full), True, trials, jobs)[0]
        table_row(f"coverage of {full.name!r} without its option", with_error(coverage, trials))


def repeats(trials, jobs):
    def estimate(frame, count, seed):
        return cp.cross_ppi_glm(THREE, frame, repeats=count, random_state=seed, n_jobs=1).params

    frames = [keep_labels(linear(1_500, np.random.default_rng(k)), "y", 300) for k in range(3)]
    one, five = (
        np.mean(
            [np.var(repeat(partial(estimate, frame, count), 16, jobs), axis=0) for frame in frames]
        )
        for count in (1, 5)
    )
    table_row("fall in the seed-to-seed deviation with repeats=5", f"{1 - np.sqrt(five / one):.0%}")
    chosen = case("linear", 300)
    coverage = measure(chosen, truth_of(chosen), True, trials, jobs, repeats=5)[0]
    table_row("coverage with repeats=5, n = 300", with_error(coverage, trials))


def planning(trials, jobs):
    def trial(draw, formula, term, width, seed):
        frame, outcome = draw(20_000, np.random.default_rng(seed)), formula.split()[0]
        plan = cp.cross_ppi_glm(formula, keep_labels(frame, outcome, 300), n_jobs=1).plan(
            term, width=width
        )
        final = cp.cross_ppi_glm(formula, keep_labels(frame, outcome, plan.n_labeled), n_jobs=1)
        return np.ptp(final.conf_int().loc[term].to_numpy()) / width

    targets = {
        "linear": (linear, THREE, "x1", 0.13),
        "GSS log income": (
            lambda size, rng: resample(real("wages"), size, rng).assign(
                income=lambda d: np.log(d.income)
            ),
            "income ~ age + sex",
            "age",
            0.01,
        ),
    }
    for name, target in targets.items():
        ratios = repeat(partial(trial, *target), trials // 10, jobs)
        table_row(f"achieved over planned width, {name}", mean_with_error(ratios))


def clustered_planning(trials, jobs):
    """A pilot of 400 labels in 40 clusters of 250 plans for 1,600; x varies within clusters."""

    def trial(seed):
        rng = np.random.default_rng(seed)
        frame = noisy(10_000, rng, np.arange(10_000) % 40).assign(x=rng.normal(size=10_000))
        pilot, final = (
            cp.cross_ppi_glm("y ~ x", keep_labels(frame, "y", n), n_jobs=1, **CLUSTERED)
            for n in (400, 1_600)
        )
        planned = [
            pilot.plan(term, budget=1_600, cost_label=1).width for term in ("Intercept", "x")
        ]
        return np.ptp(final.conf_int().to_numpy(), axis=1) / planned

    ratios = np.array(repeat(trial, trials // 2, jobs))
    for name, column in zip(("a mean", "a slope within them"), ratios.T, strict=True):
        table_row(f"achieved over planned width, 40 clusters, {name}", mean_with_error(column))


def real_examples(trials, jobs):
    def trial(entry, name, formula, predictors, seed):
        frame = keep_labels(
            resample(real(name), 11_000, np.random.default_rng(seed)), formula.split()[0], 1_000
        )
        if name == "acs":  # widowed, divorced and separated become one class
            frame["MAR"] = frame["MAR"].astype(float).replace({3: 2, 4: 2})
        return entry(formula, frame, predictors=predictors, n_jobs=1).glance().loc[0, "width.ratio"]

    examples = {
        "GSS median regression": (cp.cross_ppi_quantreg, "wages", "income ~ age + sex", "~ ."),
        "ACS marital status": (cp.cross_ppi_mnlogit, "acs", "MAR ~ SEX", "~ ."),
    }
    for name, example in examples.items():
        ratios = repeat(partial(trial, *example), trials // 20, jobs)
        table_row(f"width over labeled-only, {name}, n = 1,000", mean_with_error(ratios))


def main():
    everything = real_examples, joint_sets, labeling_warning, ignored_design, repeats
    everything += planning, clustered_planning
    studies, args = parse_studies(__doc__, everything, trials=500, jobs=2)
    table_header("what", "measured")
    for study in studies:
        study(args.trials, args.jobs)


if __name__ == "__main__":
    main()
