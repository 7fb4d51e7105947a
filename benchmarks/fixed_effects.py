"""Fixed effects and instruments: width beside pyfixest, coverage, and speed."""

from functools import partial

import numpy as np
import pandas as pd

import crossppi_sm as cp
from crossppi_sm.estimation.variance.inference import intervals
from crossppi_sm.results.results import record_of

from .common import CheapRidge, cache, parse_studies, repeat, table_header, table_row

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


def uneven_slopes(rng):
    """Only the groups of 20 have a slope, and the labeled-only fit favours them."""
    sizes = np.resize([2, 3, 4, 20], 600)
    g = np.repeat(np.arange(len(sizes)), sizes)
    x, w, noise, other = rng.normal(size=(4, len(g)))
    slope = 0.5 * (sizes == 20)
    target = np.average(slope, weights=sizes - 1)
    y = 2 * rng.normal(size=len(sizes))[g] + slope[g] * x + 0.5 * w + 0.87 * noise
    frame = pd.DataFrame({"y": y, "x": x, "g": g, "f": 0.4 * x + 0.5 * w, "useless": other})
    frame[["y", "f"]] = frame[["y", "f"]].add((1 - target) * x, axis=0)  # so that the target is 1
    return hide(frame, "y", rng.random(len(g)) < 0.15)


def workers_and_firms(rng, n_firms=100, effect_size=5.0):
    """The predictions miss both effects."""
    g, firm = np.arange(3_000) // 5, rng.integers(n_firms, size=3_000)
    x, skill, noise = rng.normal(size=(3, len(g)))
    effects = effect_size * (rng.normal(size=600)[g] + rng.normal(size=n_firms)[firm])
    frame = pd.DataFrame({"y": x + effects + skill + 0.6 * noise, "x": x, "g": g, "firm": firm})
    return hide(frame.assign(f=1.3 * x + skill), "y", rng.random(len(g)) < 0.2)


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
    "a slope in the large groups only": (uneven_slopes, "y ~ x | g", {"cluster": "g"}),
    "the same, with useless predictions": (
        uneven_slopes,
        "y ~ x | g",
        {"cluster": "g", "predictions": "useless"},
    ),
    "few large groups": (large_groups, "y ~ x | g", {}),
    "difference in differences, 50 clusters": (
        difference_in_differences,
        "y ~ x | state + year",
        {"cluster": "state"},
    ),
    "workers and firms, with large effects": (
        workers_and_firms,
        "y ~ x | g + firm",
        {"cluster": "g"},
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
    record = record_of(cp.cross_ppi_glm(formula, frame, n_jobs=1, **{"predictions": "f"} | options))
    limits = [
        intervals(fit, 0.05)[record.names.index("x")]
        for fit in (record.inference, record.labeled_only)
    ]
    return *(low <= 1 <= high for low, high in limits), *map(np.ptp, limits)


def measure(name, trials, jobs=1):
    ours, alone, *widths = np.mean(repeat(partial(trial, name), trials, jobs), axis=0)
    return ours, alone, widths[0] / widths[1]


def coverage(args):
    table_header("design", "coverage", "labeled-only coverage", "width / labeled-only")
    for name in filter(args.cases.search, DESIGNS):
        table_row(name, *(f"{value:.3f}" for value in measure(name, args.trials, args.jobs)))


def measured(rng, n_groups=600, share=0.2, by_group=False):
    """A number `x` and a yes-or-no `d`, whose proxies' errors follow the outcome's own noise.

    The groups have 2 to 8 rows. Both slopes are 1, and `shown` marks the rows to label.
    """
    sizes = rng.integers(2, 9, n_groups)
    g = np.repeat(np.arange(n_groups), sizes)
    effect, t = rng.normal(size=n_groups)[g], rng.integers(6, size=len(g))
    w, x, latent, noise, slip = rng.normal(size=(5, len(g)))
    x, d = x + 0.5 * (w + effect), latent + 0.5 * (w + effect) > 0.5
    is_flipped = rng.random(len(g)) < np.where(d == (noise > 0), 0.15, 0.03)
    frame = pd.DataFrame({"x": x, "d": d * 1.0, "w": w, "g": g, "t": t})
    return frame.assign(
        y=x + d + 0.5 * w + 2 * effect + 0.2 * t + noise,
        x_guess=0.3 + x + 0.2 * noise + 0.6 * slip,
        d_guess=(d ^ is_flipped) * 1.0,
        shown=rng.random(n_groups)[g] < share if by_group else rng.random(len(g)) < share,
    )


MEASURED = "y ~ x + d + w | g + t"
# name: (the imputed column, whether groups are labeled whole)
COVARIATES = {
    "a number, rows labeled singly": ("x", False),
    "a number, groups labeled whole": ("x", True),
    "yes or no, rows labeled singly": ("d", False),
    "yes or no, groups labeled whole": ("d", True),
}


def by_ridge(column):
    """A cheap stand-in for the default calibration, which sees the same columns."""
    predictors = [f"{column}_guess", *(name for name in "xdwy" if name != column)]
    return {"labels": [column], "predictors": predictors, "learner": CheapRidge(), "folds": 3}


def covariate_trial(name, default_learner, seed):
    """Whether ours covered the imputed column and `w`, whether the naive fit did, and our gain."""
    import pyfixest

    column, by_group = COVARIATES[name]
    frame, proxy = measured(np.random.default_rng(seed), by_group=by_group), f"{column}_guess"
    options = {"predictions": {column: proxy}} if default_learner else by_ridge(column)
    hidden = hide(frame, column, frame.shown)
    res = cp.cross_ppi_glm(MEASURED, hidden, cluster="g", n_jobs=1, **options)
    naive = pyfixest.feols(MEASURED, frame.assign(**{column: frame[proxy]}), {"CRV1": "g"})
    ours, ratio = res.conf_int(), np.sqrt(res.n_labeled / res.effective_n)
    limits = (ours.loc[column] - 1, ours.loc["w"] - 0.5, naive.confint().loc[column] - 1)
    return *(low <= 0 <= high for low, high in limits), ratio[column], ratio["w"]


def covariates(args):
    table_header(
        "what is imputed",
        "coverage",
        "of the control",
        "naive coverage",
        "error / labeled-only",
        "of the control",
    )
    for name in filter(args.cases.search, COVARIATES):
        run = partial(covariate_trial, name, args.default_learner)
        found = repeat(run, args.trials, args.jobs)
        table_row(name, *(f"{value:.3f}" for value in np.mean(found, axis=0)))


def union_trial(seed):
    """The proxy errs on 3% of the rows, mostly in the direction that the wage suggests."""
    import pyfixest

    frame = wage_panel()[["ln_wage", "tenure", "union", "idcode", "year"]]
    rng = np.random.default_rng(seed)
    odds = np.where((frame.ln_wage > frame.ln_wage.median()) == (frame.union == 0), 5, 1)
    is_wrong = rng.random(len(frame)) < 0.03 * odds / odds.mean()
    frame = frame.assign(proxy=frame.union.mask(is_wrong, 1 - frame.union))
    frame = hide(frame, "union", rng.random(len(frame)) < 0.1)
    theirs = pyfixest.feols(WAGES, frame, vcov={"CRV1": "idcode"}).se()
    res = cp.cross_ppi_glm(WAGES, frame, predictions={"union": "proxy"}, cluster="idcode", n_jobs=1)
    return res.bse, theirs[res.bse.index], res.params


def union(args):
    import pyfixest

    ours, theirs, estimates = np.mean(repeat(union_trial, args.width_trials, args.jobs), axis=0)
    table_header("", "tenure", "union")
    table_row("our error over pyfixest's", *(f"{value:.3f}" for value in ours / theirs))
    table_row("our mean estimate", *(f"{value:.4f}" for value in estimates))
    everyone = pyfixest.feols(WAGES, wage_panel()).coef()
    table_row("pyfixest with every label", *(f"{value:.4f}" for value in everyone))


def _endogenous(rng, explained, correlation):
    """Good predictions and many labels, so that little noise hides the instruments' bias."""
    first, second, noise = rng.normal(size=(3, len(explained)))
    x = explained + first
    y = x + correlation * first + np.sqrt(1 - correlation**2) * second
    frame = pd.DataFrame({"y": y, "x": x, "f": y + 0.3 * noise})
    return hide(frame, "y", rng.random(len(frame)) < 0.5)


def many_instruments(rng, count, strength, correlation=0.8):
    """`strength` is about the first-stage F."""
    z = pd.DataFrame(rng.normal(size=(2_000, count))).add_prefix("z")
    explained = z.to_numpy().sum(axis=1) * np.sqrt((strength - 1) / len(z))
    return _endogenous(rng, explained, correlation).join(z), f"y ~ 1 | x ~ {' + '.join(z)}", {}


def judges(rng, count, strength, correlation=0.8):
    judge = np.arange(2_000) % count
    leniency = rng.normal(size=count) * np.sqrt((strength - 1) * count / len(judge))
    frame = _endogenous(rng, leniency[judge], correlation).assign(judge=judge)
    return frame, "y ~ 1 | x ~ C(judge)", {"cluster": "judge"}


# name: draw; the last three lie near the limit of the warning.
INSTRUMENTS = {
    "20 instruments, F about 13": partial(many_instruments, count=20, strength=13),
    "40 judges, clustered by judge, F about 13": partial(judges, count=40, strength=13),
    "3 instruments, F about 25": partial(many_instruments, count=3, strength=25),
    "3 instruments, F about 40": partial(many_instruments, count=3, strength=40),
    "10 instruments, F about 120": partial(many_instruments, count=10, strength=120),
}


def instruments_trial(name, seed):
    frame, formula, options = INSTRUMENTS[name](np.random.default_rng(seed))
    res = cp.cross_ppi_glm(formula, frame, predictions="f", n_jobs=1, **options)
    low, high = res.conf_int().loc["x"]
    warned = any("instruments are weak" in text for text in record_of(res).warnings)
    return low <= 1 <= high, warned, not (warned or low <= 1 <= high)


def instruments(args):
    table_header("design", "coverage", "warned", "wrong with no warning")
    for name in filter(args.cases.search, INSTRUMENTS):
        found = repeat(partial(instruments_trial, name), args.trials, args.jobs)
        table_row(name, *(f"{value:.3f}" for value in np.mean(found, axis=0)))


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

    from .performance import measure as timed

    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(1_000_000, 6)), columns=["x1", "x2", *"abcd"])
    frame["worker"], frame["year"] = rng.integers([100_000, 20], size=(len(frame), 2)).T
    frame["y"] = (
        frame.x1 + frame.a + rng.normal(size=100_000)[frame.worker] + rng.normal(size=len(frame))
    )
    hidden, formula = hide(frame, "y", np.arange(len(frame)) < 5_000), "y ~ x1 + x2 | worker + year"
    covariate = partial(cp.cross_ppi_glm, formula, labels=["x1"])
    number = hide(frame, "x1", hidden.y.notna())
    fits = {
        "without effects": partial(cp.cross_ppi_glm, "y ~ x1 + x2", hidden),
        "pyfixest, every row labeled": partial(pyfixest.feols, formula, frame),
        "with effects": partial(cp.cross_ppi_glm, formula, hidden),
        "with effects and an imputed number": partial(covariate, number),
        "with effects and an imputed yes or no": partial(
            covariate, number.assign(x1=np.sign(number.x1).clip(0))
        ),
    }
    for name, fit in fits.items():
        fit()
        seconds, memory, _ = timed(lambda fit=fit: fit() and None, 3)
        print(f"{name}: {seconds:.2f} s, {memory:.0f} MB")


def main():
    studies, args = parse_studies(
        __doc__,
        (wages, union, coverage, covariates, instruments, speed),
        trials=500,
        width_trials=30,
        default_learner=0,
        jobs=2,
    )
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
