"""The sweep converges on whatever pyfixest fits, and what the effects absorb is named."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import crossppi_sm as cp
from benchmarks.fixed_effects import hide
from crossppi_sm.estimation.panels.sweep import Sweep

from ...helpers import refused

pytestmark = [
    pytest.mark.filterwarnings("ignore:.*singleton fixed effect"),
    pytest.mark.filterwarnings("ignore:(?s).*multicollinearity"),
]


def firms(seed, n_firms=120, years=8):
    """`ind` and `state` nest the firms, and `size`, `treat` and `g` are constant within each."""
    rng = np.random.default_rng(seed)
    firm, year = np.divmod(np.arange(n_firms * years), years)
    effect, size, level = rng.normal(size=(3, n_firms))[:, firm]
    x, z, skill, noise, shock = rng.normal(size=(5, len(firm)))
    ind, d = firm % 6, z + shock + 0.5 * skill
    frame = pd.DataFrame({"firm": firm, "year": 2010 + year, "ind": ind, "state": firm % 10})
    frame = frame.assign(x=x + effect, z=z, d=d, size=np.exp(size), treat=1.0 * (level > 0))
    frame["pop"] = 5e6 * np.exp(size) + 100 * rng.normal(size=len(firm))
    frame["lr"] = 12 + level + 0.037 * year
    frame["w"] = rng.uniform(0.2, 5, len(firm))
    y = frame.x + 0.5 * d + 2 * effect + 0.1 * year + skill + noise
    return frame.assign(y=y, f=y - noise, g=3.3 + 0.7 * effect, shown=rng.random(len(firm)) < 0.4)


def labeled(frame):
    return hide(frame, "y", frame.shown)


def assert_is_pyfixest(formula, frame, **options):
    ours = cp.cross_ppi_glm(formula, frame, lam=0, **options).params
    # pyfixest's tolerance is absolute, and it would go on in single precision.
    units = {name: float(frame[name].std()) for name in ("v", "pop") if name in frame}
    scaled = frame.assign(**{name: frame[name].astype(float) / u for name, u in units.items()})
    theirs = pf.feols(formula, scaled.dropna(subset="y"), fixef_tol=1e-11, **options).coef()
    theirs /= [units.get(name, 1) for name in theirs.index]
    assert sorted(ours.index) == sorted(theirs.index)
    np.testing.assert_allclose(ours, theirs[ours.index], rtol=1e-5)


@pytest.mark.parametrize(
    ("formula", "predictions"),
    [
        ("y ~ x | firm + year + ind", "g"),
        ("y ~ x | firm + year | d ~ z + size", "f"),
        ("y ~ x + pop | firm + ind^year", "f"),
    ],
)
def test_a_column_that_is_constant_in_groups_does_not_stop_the_sweep(formula, predictions):
    for seed in range(3):
        frame = firms(seed)
        res = cp.cross_ppi_glm(formula, labeled(frame), predictions=predictions)
        everyone = cp.cross_ppi_glm(formula, frame, lam=0).params
        assert (np.abs(res.params - everyone) < 4 * res.bse).all()
    assert_is_pyfixest(formula, labeled(frame))


def test_wages_predicted_from_schooling_alone():
    frame = cp.datasets.load_wage_panel(3000).query("idcode < 700").dropna(subset="grade")
    frame = frame.assign(f=0.7 + 0.075 * frame.grade.astype(float))
    res = cp.cross_ppi_glm("ln_wage ~ tenure | idcode + year", frame, predictions="f")
    assert 0 < res.bse.tenure < 0.05


@pytest.mark.parametrize("seed", range(3))
def test_an_absorbed_covariate_is_named_under_weights(seed):
    with refused("'treat' does not vary within the groups of 'firm', 'year'"):
        cp.cross_ppi_glm(
            "y ~ x + treat | firm + year", labeled(firms(seed)), predictions="f", weights="w"
        )


@pytest.mark.parametrize("widened", ["float32", "float64"])
@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + lr | firm + year", "'lr' does not vary within"),
        ("y ~ x + center(lr) | firm + year", r"'center\(lr\)' does not vary within"),
        ("y ~ x + year + lr | firm", "'lr' follows from the other covariates"),
        ("y ~ x + lr + year | firm", "'year' follows from the other covariates"),
        ("y ~ x | firm + year | d ~ lr", "too few instruments"),
    ],
)
def test_single_precision_is_judged_by_its_own_rounding(formula, message, widened):
    frame = labeled(firms(0)).astype({"lr": "float32"}).astype({"lr": widened})
    with refused(message):
        cp.cross_ppi_glm(formula, frame, predictions="f")


@pytest.mark.parametrize(
    ("formula", "dropped"),
    [
        ("y ~ x + C(year):treat | firm + year", r"'C\(year\)\[2017\]:treat'"),
        ("y ~ x + i(year, treat) | firm + year", "'year::2017:treat'"),
        ("y ~ x + C(state):year | firm + year", r"'C\(state\)\[9\]:year'"),
    ],
)
def test_absorbed_levels_are_dropped_as_pyfixest_drops_them(formula, dropped):
    frame = firms(1)
    with pytest.warns(cp.DataWarning, match=f"leave nothing of them: {dropped}\\."):
        res = cp.cross_ppi_glm(formula, labeled(frame), predictions="f")
    with pytest.warns(cp.DataWarning, match=dropped):
        assert_is_pyfixest(formula, labeled(frame))
    assert len(res.wald_test_terms().table) == 2
    batch = cp.choose_labels(
        cp.cross_ppi_glm(formula, predictions="f"), frame.drop(columns="y"), 99
    )
    assert batch["chosen"].sum() == pytest.approx(99, abs=30)


def test_a_wholly_absorbed_factor_is_an_error():
    with refused(r"'C\(ind\)\[T.1\]'.* does not vary within the groups of 'firm'"):
        cp.cross_ppi_glm("y ~ x + C(ind) | firm", labeled(firms(0)), predictions="f")


def test_a_long_chain_of_groups():
    """Each worker links one firm to the next, which is the hardest case for an iteration."""
    row = np.arange(6000)
    worker, firm = row // 3, (row + 1) // 3
    rng = np.random.default_rng(0)
    effects = 1e3 * rng.normal(size=2000)[worker] + rng.normal(size=2001).cumsum()[firm]
    swept = Sweep([worker, firm], rng.lognormal(size=6000))(effects)
    assert np.abs(swept).max() < 1e-6


EFFECTS = ["firm", "firm + year", "firm + year + ind", "firm + ind^year", "state + ind + year"]
EFFECTS += ["ind^year + state^year + firm", "state^ind + ind + year"]


@pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
@pytest.mark.parametrize("seed", range(28))
def test_generated_panels_give_pyfixest_or_name_what_is_absorbed(seed):
    rng = np.random.default_rng([seed, 22])
    frame = firms(seed, int(rng.integers(60, 150)), int(rng.integers(6, 12)))
    frame = frame.sample(frac=rng.uniform(0.8, 1), random_state=seed)
    effects = EFFECTS[seed % len(EFFECTS)]
    finest = frame.firm if "firm" in effects else frame.state
    between = 3 + rng.normal(size=finest.max() + 1)[finest] + 0.1 * frame.year * ("year" in effects)
    within = rng.choice([0, 1e-3, 1])
    frame["v"] = 10.0 ** rng.integers(-1, 7) * (between + within * rng.normal(size=len(frame)))
    frame = labeled(frame.astype({"v": rng.choice(["float32", "float64"])}))
    formula = f"y ~ x + v | {effects}" + rng.choice(["", " | d ~ z", " | d ~ z + size"])
    options = {"weights": rng.choice([None, "w"])}

    constant = frame.assign(f=1e3 * rng.normal(size=finest.max() + 1)[finest] + 1e5)
    if within == 0:
        for more in ({"lam": 0}, {"predictions": "f"}):
            with refused("'v' does not vary within"):
                cp.cross_ppi_glm(formula, constant, **options, **more)
        formula = formula.replace(" + v", "")
    assert_is_pyfixest(formula, frame, **options)
    res = cp.cross_ppi_glm(formula, constant, predictions="f", **options)
    assert res.converged and np.isfinite(res.bse).all()


def test_leverage_is_about_that_of_the_dummies_in_a_sparse_panel():
    rng = np.random.default_rng(0)
    groups = [rng.integers(n, size=600) for n in (400, 100)]
    dummies = np.hstack([pd.get_dummies(codes, dtype=float) for codes in groups])
    sweep = Sweep(groups, np.ones(600))
    n_free = (1 - sweep.leverage())[~sweep.is_singleton].sum()
    assert n_free == pytest.approx(600 - np.linalg.matrix_rank(dummies), rel=0.05)
