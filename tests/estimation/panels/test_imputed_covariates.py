"""Imputed covariates beside fixed effects and instruments."""

from functools import partial

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import crossppi_sm as cp
from benchmarks import fixed_effects as study
from benchmarks.common import CheapRidge
from benchmarks.fixed_effects_rules import whole_firms
from benchmarks.imputed_covariates import hide

from ...helpers import refused

pytestmark = pytest.mark.filterwarnings("ignore:.*singleton fixed effect")


@pytest.fixture(scope="module")
def whole():
    rng = np.random.default_rng(0)
    frame = study.measured(rng, share=0.3)
    n = len(frame)
    kind = rng.choice(list("abc"), n)
    guess = np.where(rng.random(n) < 0.15, rng.choice(list("abc"), n), kind)
    y = frame.y + (kind == "c") * frame.w
    frame = frame.assign(y=y, y_guess=y + rng.normal(size=n), kind=kind, kind_guess=guess)
    frame = frame.assign(z=frame.x + rng.normal(size=n), weight=rng.uniform(0.5, 2, n))
    p = np.where(frame.w > 0, 0.45, 0.15)
    return frame.assign(p=p, unequal=rng.random(n) < p, region=frame.g % 40, other=frame.index % 30)


def fit(formula, frame, labels, shown="shown", **options):
    proxies = {name: f"{name}_guess" for name in labels}
    frame = hide(frame, labels, frame[shown])
    return cp.cross_ppi_glm(formula, frame, predictions=proxies, n_jobs=1, **options)


def demeaned(frame, columns):
    return (frame[columns] - frame.groupby("g")[columns].transform("mean")).to_numpy()


@pytest.mark.parametrize("labels", [["x"], ["y"], ["x", "y"]])
def test_whole_groups_correct_the_sums_of_products_by_blocks(whole, labels):
    frame = whole[whole.groupby("g").cumcount() < 3]
    frame = frame[frame.groupby("g").x.transform("size") == 3].assign(shown=lambda d: d.g % 4 == 0)
    frame["x_guess"] = frame.x_guess.clip(*frame.x[frame.shown].agg(["min", "max"]))
    res = fit("y ~ x * w | g", frame, labels, lam=1 - frame.shown.mean(), cluster="g")

    def products(rows):
        swept = demeaned(rows.assign(xw=rows.x * rows.w), ["x", "w", "xw", "y"])
        return swept.T @ swept / len(rows)

    guessed = frame.assign(**{name: frame[f"{name}_guess"] for name in labels})
    sums = products(guessed) + products(frame[frame.shown]) - products(guessed[frame.shown])
    np.testing.assert_allclose(res.params, np.linalg.solve(sums[:3, :3], sums[:3, 3]), rtol=1e-6)


@pytest.mark.parametrize("every", [3, 4, 5])
def test_an_error_that_a_whole_labeled_group_shares_changes_nothing(whole, every):
    frame = whole.assign(shown=whole.g % every == 0, x_guess=whole.x_guess.clip(-2, 2))
    shifted = frame.assign(x=frame.x + 9 * np.sin(frame.g))
    plain, res = (fit("y ~ x | g", each, ["x"], lam=0.6, cluster="g") for each in (frame, shifted))
    assert res.params.x == pytest.approx(plain.params.x, rel=1e-6)


@pytest.mark.filterwarnings("ignore::crossppi_sm.CrossPPIWarning")
def test_groups_of_the_smaller_effect_may_be_labeled_whole():
    estimates = [whole_firms(np.random.default_rng(seed))[0].params["x"] for seed in range(25)]
    assert abs(np.mean(estimates) - 1) < 3 * np.std(estimates) / 5


def test_single_rows_give_the_ratio_of_unbiased_quadratic_forms(whole):
    """Up to the count of labeled pairs, which is estimated here and expected there."""
    res = fit("y ~ d + w | g", whole, ["d"], lam=1 - whole.shown.mean())
    scale, kept = whole.shown / whole.shown.mean(), 1 - 1 / whole.groupby("g").d.transform("size")
    unbiased = whole.d_guess + scale * (whole.d - whole.d_guess)  # for d, and so for its square
    swept = demeaned(whole.assign(d=unbiased), ["d", "w", "y"])
    sums = swept.T @ swept
    sums[0, 0] -= kept @ (unbiased**2 - unbiased)
    expected = np.linalg.solve(sums[:2, :2], sums[:2, 2])
    assert (np.abs(res.params - expected) < 0.2 * res.bse).all()


@pytest.mark.filterwarnings("ignore:.*equal the labels")
@pytest.mark.parametrize("formula", ["y ~ d + kind * w | g + t", "y ~ d + kind | g | x ~ z"])
def test_exact_predictions_give_pyfixest_on_all_rows(whole, formula):
    frame = whole.assign(d_guess=whole.d, kind_guess=whole.kind)
    res = fit(formula, frame, ["d", "kind"], lam=1 - whole.shown.mean())
    expected = pf.feols(formula, whole, fixef_tol=1e-12).coef()
    np.testing.assert_allclose(res.params, expected[res.params.index], rtol=1e-6)


@pytest.mark.parametrize(
    ("formula", "labels", "options"),
    [
        ("y ~ x + d + kind * w | g + t", ["kind"], {"cluster": "g"}),
        ("y ~ x * d + w | g", ["x", "d", "y"], {"weights": "weight"}),
        ("y ~ x + d + w | g", ["d"], {"label_prob": "p", "shown": "unequal"}),
        ("y ~ x + d + w | g", ["d"], {"label_prob": "~ I(w > 0)", "shown": "unequal"}),
        ("y ~ x + i(t, d) + w | g + t", ["d"], {"population": "finite"}),
        ("y ~ d + w | g | x ~ z", ["x"], {"cluster": ["region", "other"]}),
        ("y ~ d + w | x ~ z", ["d"], {}),
    ],
)
def test_the_options_gain_and_stay_near_the_fit_on_all_rows(whole, formula, labels, options):
    res = fit(formula, whole, labels, folds=3, **options)
    truth = pf.feols(formula, whole, weights=options.get("weights")).coef()[res.params.index]
    assert (np.abs(res.params - truth) < 3.3 * res.bse).all()
    assert res.effective_n.mean() > 1.2 * res.n_labeled
    assert np.isfinite(res.compare()).all(axis=None)


def test_the_naive_fit_trusts_the_proxy_and_a_saved_fit_is_whole(whole, tmp_path):
    res = fit(study.MEASURED, whole, ["x"], folds=3)
    naive = pf.feols(study.MEASURED, whole.assign(x=whole.x_guess)).coef()
    np.testing.assert_allclose(res.compare().xs("naive", level=1).estimate, naive, rtol=1e-5)
    res.save(tmp_path / "fit.json")
    assert str(cp.load(tmp_path / "fit.json").summary()) == str(res.summary())


def test_a_backtest_hides_the_covariate(whole):
    model = cp.cross_ppi_glm(
        "y ~ x + w | g", labels=["x"], predictors=["x_guess"], learner=CheapRidge(), folds=2
    )
    table = cp.backtest(model, whole, n_labeled=600, trials=2, n_jobs=1)
    widths = table.set_index(["term", "method"])["width"]
    assert widths["x", "default"] < 0.8 * widths["x", "classical"]


def test_a_proxy_that_misses_large_effects_costs_little():
    frame = study.measured(np.random.default_rng(1))
    frame["x"] += 3 * np.random.default_rng(2).normal(size=600)[frame.g]
    frame["x_guess"] = np.random.default_rng(3).normal(size=len(frame))
    res = fit(study.MEASURED, frame, ["x"], cluster="g", folds=3)
    assert res.effective_n.x > 0.7 * res.n_labeled


def test_few_pairs_and_a_poor_proxy_are_warned_of():
    rng = np.random.default_rng(0)
    frame = study.measured(rng, share=0.05)
    frame["x_guess"] = rng.normal(size=len(frame))
    with pytest.warns(cp.SmallSampleWarning, match="only roughly how much 'x' varies"):
        fit("y ~ x | g", frame, ["x"], cluster="g", folds=3)


def test_what_cannot_be_imputed_says_why(whole):
    glm = partial(cp.cross_ppi_glm, data=hide(whole, ["x"], whole.shown), labels=["x"], folds=2)
    for formula in ("y ~ w | x", "y ~ w | d ~ x"):
        with refused("'x' cannot be imputed, because it is in a fixed effect or an instrument"):
            glm(formula)
    with refused("The learner sees the fixed effect 'g'.*cluster='g'"):
        glm("y ~ x | g", predictors=["x_guess", "g"], learner=CheapRidge())
    glm("y ~ x | g", predictors=["x_guess", "g"], learner=CheapRidge(), cluster="g")
    with refused("Labels cannot be chosen"):
        cp.choose_labels(cp.cross_ppi_glm("y ~ x | g", labels=["x"]), whole.drop(columns="x"), 99)


def test_the_labels_must_show_that_it_varies_within_groups(whole):
    level = whole.groupby("g").x.transform("first")
    for frame in (
        whole.assign(x=level),
        whole.assign(x=level + whole.w),
        whole.assign(shown=~whole.duplicated("g")),
    ):
        with refused("Among the labeled rows, 'x' does not vary within the groups of 'g'"):
            fit("y ~ x + w | g", frame, ["x"], lam=0.5)


def test_labels_in_a_table_of_their_own(whole):
    options = {"predictions": {"x": "x_guess"}, "lam": 0.5}
    together = fit("y ~ x | g | d ~ d_guess", whole, ["x"], lam=0.5)
    others = whole[~whole.shown].drop(columns="x")
    apart = cp.cross_ppi_glm(
        "y ~ x | g | d ~ d_guess", whole[whole.shown], unlabeled=others, **options
    )
    pd.testing.assert_series_equal(apart.bse, together.bse)
