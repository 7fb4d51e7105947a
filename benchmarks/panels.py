"""Fixed effects and instruments: width beside pyfixest, coverage, and speed."""

from functools import cache, partial

import numpy as np
import pandas as pd

import crossppi_sm as cp

from .common import parse_studies, repeat, table_header, table_row

WAGES = "ln_wage ~ tenure + union | idcode + year"


@cache
def wage_panel():
    return cp.datasets.load_wage_panel().dropna(subset=["tenure", "union"]).reset_index(drop=True)


def hide(frame, outcome, shown):
    return frame.assign(**{outcome: frame[outcome].where(shown)})


def grouped(rng, sizes, effect_size=1.0, n_labeled=1_000, by_group=False, slope_by_size=0.0):
    """The slope is 1, or averages 1 over all rows. The predictions overstate it by half."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    effect = rng.normal(size=len(sizes))[g]
    x, skill, noise, other = rng.normal(size=(4, len(g)))
    tilt = slope_by_size * (sizes - np.average(sizes, weights=sizes - 1)) / sizes.max()
    y = effect_size * effect + (1 + tilt[g]) * x + skill + 0.6 * noise
    frame = pd.DataFrame({"y": y, "x": x + 0.5 * effect, "g": g, "useless": other})
    frame["y"] += 0.5 * effect
    frame["f"] = 0.5 + 1.5 * frame.x + skill + 0.5 * effect
    order = (
        rng.permutation(len(sizes))[g].argsort().argsort() if by_group else rng.permutation(len(g))
    )
    return hide(frame, "y", order < n_labeled)


def small_groups(rng, **options):
    return grouped(rng, rng.integers(2, 9, 1_200), **options)


def large_groups(rng, **options):
    return grouped(rng, rng.integers(100, 500, 15), n_labeled=400, **options)


def difference_in_differences(rng):
    """Half of 50 states are treated from the sixth of ten years, and shocks persist in a state."""
    state, year = np.divmod(np.arange(6_000) // 12, 10)
    shocks = 0.1 * rng.normal(size=(50, 10)).cumsum(axis=1) + rng.normal(size=(50, 1))
    x, (skill, noise) = (state < 25) * (year >= 5) * 1.0, rng.normal(size=(2, len(state)))
    y = x + shocks[state, year] + 0.2 * year + skill + 0.6 * noise
    frame = pd.DataFrame({"y": y, "x": x, "state": state, "year": year, "f": 1.5 * x + skill})
    return hide(frame, "y", rng.permutation(len(frame)) < 800)


def instrumented(rng):
    z, w, skill, noise, shock = rng.normal(size=(5, 5_000))
    x = 0.5 * z + 0.5 * w + 0.7 * skill + shock
    frame = pd.DataFrame({"y": x + w + skill + 0.6 * noise, "x": x, "z": z, "w": w})
    return hide(frame.assign(f=1.3 * x + w + skill), "y", rng.permutation(len(frame)) < 500)


# name: (draw, formula, options); the coefficient of x is 1.
DESIGNS = {
    "many small groups": (small_groups, "y ~ x | g", {}),
    "many small groups, clustered": (small_groups, "y ~ x | g", {"cluster": "g"}),
    "small groups whose slope rises with their size": (
        partial(small_groups, slope_by_size=2.0),
        "y ~ x | g",
        {"cluster": "g"},
    ),
    "few large groups": (large_groups, "y ~ x | g", {}),
    "difference in differences, 50 clusters": (
        difference_in_differences,
        "y ~ x | state + year",
        {"cluster": "state"},
    ),
    "an instrument": (instrumented, "y ~ w | x ~ z", {}),
    "useless predictions and large effects": (
        partial(small_groups, effect_size=10),
        "y ~ x | g",
        {"cluster": "g", "predictions": "useless"},
    ),
    "whole groups labeled": (partial(small_groups, by_group=True), "y ~ x | g", {"cluster": "g"}),
}


def trial(name, seed):
    """Whether ours and the labeled-only interval covered, and their widths."""
    draw, formula, options = DESIGNS[name]
    frame = draw(np.random.default_rng(seed))
    fit = partial(cp.cross_ppi_glm, formula, frame, n_jobs=1, **{"predictions": "f"} | options)
    limits = [res.conf_int().loc["x"].to_numpy() for res in (fit(), fit(lam=0))]
    return *(low <= 1 <= high for low, high in limits), *map(np.ptp, limits)


def measure(name, trials, jobs=1):
    ours, alone, *widths = np.mean(repeat(partial(trial, name), trials, jobs), axis=0)
    return ours, alone, widths[0] / widths[1]


def coverage(args):
    table_header("design", "coverage", "labeled-only coverage", "width / labeled-only")
    for name in DESIGNS:
        table_row(name, *(f"{value:.3f}" for value in measure(name, args.trials, args.jobs)))


def wages_trial(case, seed):
    import pyfixest

    frame, rng = wage_panel(), np.random.default_rng(seed)
    order, person = rng.permutation(len(frame)), pd.factorize(frame["idcode"])[0]
    if case == "whole workers labeled":
        order = rng.permutation(person.max() + 1)[person].argsort().argsort()
    if case == "useless predictors, and effects of 5 standard deviations":
        wage = frame["ln_wage"]
        frame = frame[["tenure", "union", "idcode", "year"]].assign(
            ln_wage=wage + 5 * wage.std() * rng.normal(size=person.max() + 1)[person],
            noise=rng.normal(size=len(frame)),
        )
    everyone = pyfixest.feols(WAGES, frame).coef()
    frame = hide(frame, "ln_wage", order < 2_000)
    theirs = pyfixest.feols(WAGES, frame, vcov={"CRV1": "idcode"}).se()
    res = cp.cross_ppi_glm(WAGES, frame, cluster="idcode", n_jobs=1)
    return res.bse, theirs, (res.conf_int().sub(everyone, axis=0).prod(axis=1) <= 0)


def wages(args):
    table_header("2,000 labels", "tenure", "union", "intervals that hold the all-rows fit")
    for case in (
        "random rows labeled",
        "whole workers labeled",
        "useless predictors, and effects of 5 standard deviations",
    ):
        found = repeat(partial(wages_trial, case), args.width_trials, args.jobs)
        ours, theirs, covered = np.array(found, float).mean(axis=0)
        table_row(case, *(f"{value:.3f}" for value in (*ours / theirs, covered.mean())))


def speed(args):
    import pyfixest

    from .speed import measure as timed

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1_000_000, 6)), columns=["x1", "x2", *"abcd"])
    frame["worker"], frame["year"] = rng.integers([100_000, 20], size=(len(frame), 2)).T
    frame["y"] = (
        frame.x1 + frame.a + rng.normal(size=100_000)[frame.worker] + rng.normal(size=len(frame))
    )
    hidden, formula = hide(frame, "y", np.arange(len(frame)) < 5_000), "y ~ x1 + x2 | worker + year"
    fits = {
        "without effects": partial(cp.cross_ppi_glm, "y ~ x1 + x2", hidden),
        "pyfixest, every row labeled": partial(pyfixest.feols, formula, frame),
        "with effects": partial(cp.cross_ppi_glm, formula, hidden),
    }
    for name, fit in fits.items():
        fit()
        seconds, memory, _ = timed(lambda fit=fit: fit() and None, 3)
        print(f"{name}: {seconds:.2f} s, {memory:.0f} MB")


def main():
    studies, args = parse_studies(
        __doc__, (wages, coverage, speed), trials=1_000, width_trials=50, jobs=2
    )
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
