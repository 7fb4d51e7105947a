"""Imputed covariates."""

import pickle
import warnings

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks import imputed_covariates as study
from benchmarks.imputed_covariates import Ridge, draw, hide
from crossppi_sm.results.results import record_of

from ..helpers import Spy, assert_same, data_file, refused

N, LABELED = 1500, 300
SHOWN = np.arange(N) < LABELED


@pytest.fixture(scope="module")
def whole():
    return draw(N, np.random.default_rng(0), False)


def fit(frame, formula, labels, entry=cp.cross_ppi_glm, **options):
    options = {"folds": 3, "learner": Ridge(), "labels": labels} | options
    return entry(formula, hide(frame, labels, SHOWN), **options)


@pytest.mark.parametrize(
    ("formula", "labels", "family"),
    [
        ("y ~ x + I(x**2) + z", ["x"], cp.Gaussian()),
        ("y ~ g * z + d", ["y", "g", "d"], cp.Gaussian()),
        ("d ~ np.exp(x / 2):z + g", ["x", "g"], cp.Binomial()),
    ],
)
def test_without_predictions_it_is_statsmodels_on_the_complete_rows(whole, formula, labels, family):
    ours = fit(whole, formula, labels, family=family, lam=0, cov_type="sandwich")
    theirs = smf.glm(formula, whole[SHOWN], family=family).fit(cov_type="HC0", tol=1e-12)
    np.testing.assert_allclose(ours.params, theirs.params[ours.params.index], rtol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse[ours.params.index], rtol=1e-6)


def test_naming_only_the_outcome_changes_nothing(whole):
    frame = hide(whole, ["y"], SHOWN)
    glm = cp.cross_ppi_glm
    assert_same(glm("y ~ x", frame, labels=["y"], folds=3), glm("y ~ x", frame, folds=3), 0)
    by_name = glm("y ~ x", frame, predictions={"y": "y_guess"})
    assert_same(by_name, glm("y ~ x", frame, predictions="y_guess"), 0)
    by_name = glm("np.exp(y) ~ x", frame, predictions={"y": "y_guess"})
    assert_same(
        by_name, glm("np.exp(y) ~ x", frame.assign(f=np.exp(frame.y_guess)), predictions="f")
    )


def test_the_estimate_solves_the_equation_written_out(whole):
    """A number at its prediction, and a yes-or-no column at both values, by their probabilities."""
    frame = whole.assign(p=0.1 + 0.7 * whole.d_guess, f=whole.x_guess.clip(-2, 2))
    given = {"x": "f", "d": "p"}
    res = cp.cross_ppi_glm("y ~ x + d", hide(frame, given, SHOWN), predictions=given, lam=1)

    def moments(rows, x, d, weight):
        design = np.column_stack([np.ones(len(rows)), x, d + 0 * x])
        return (design.T * np.asarray(weight)) @ np.column_stack([design, rows.y]) / len(rows)

    def imputed(rows):
        return moments(rows, rows.f, 1, rows.p) + moments(rows, rows.f, 0, 1 - rows.p)

    own = frame[SHOWN]
    total = moments(own, own.x, own.d, 1) - imputed(own) + imputed(frame[~SHOWN])
    np.testing.assert_allclose(res.params, np.linalg.solve(total[:, :3], total[:, 3]), 1e-8)


@pytest.mark.parametrize(
    ("entry", "formula", "labels", "extra"),
    [
        (cp.cross_ppi_glm, "y ~ bs(x, df=4) + bs(z, df=4)", ["x"], {}),
        (cp.cross_ppi_glm, "I(y > 0) ~ g + z", ["g"], {"family": cp.Binomial()}),
        (
            cp.cross_ppi_glm,
            "y ~ d * x + z",
            ["y", "d", "x"],
            {"cov_type": "bootstrap", "n_boot": 4},
        ),
        (
            cp.cross_ppi_glm,
            "y ~ I(x > 0) + z",
            ["x"],
            {"weights": "w", "cluster": "c", "strata": "s"},
        ),
        (cp.cross_ppi_mean, "y", ["g"], {"by": "g", "repeats": 2}),
        (cp.cross_ppi_m, "y ~ x + z", ["x"], {"loss": cp.Huber(1.0)}),
        (cp.cross_ppi_quantreg, "y ~ x + d + z", ["x", "d"], {}),
        (cp.cross_ppi_mnlogit, "g ~ d + z", ["d"], {"reference": 2}),
    ],
)
def test_every_estimand_gains_and_stays_near_the_truth(whole, entry, formula, labels, extra):
    rows = np.arange(N)
    frame = whole.assign(w=1 + rows % 3, c=rows % 150, s=rows % 2)
    res = fit(frame, formula, labels, entry, **extra)
    truth = entry(formula, frame, lam=0, **extra)
    assert res.converged
    assert np.abs(np.ravel((res.params - truth.params) / res.bse)).max() < 3
    assert np.ravel(res.effective_n).mean() > 1.2 * LABELED
    assert np.isfinite(res.compare()).all(axis=None)
    assert np.isfinite(res.get_margeff().margeff_se).all()


def test_the_learner_sees_the_outcome_and_no_labeled_column(whole):
    log = []
    res = fit(whole[["y", "z", "x", "d"]], "y ~ x + d", ["x", "d"], learner=Spy(log))
    assert res.predictors == ["y", "z"]
    assert [record["trained"].shape for record in log] == [(200, 2)] * 6
    with refused("'d', which only labeled rows have"):
        fit(whole, "y ~ x + d", ["x", "d"], predictors="~ z + d")


def test_leaks_of_a_labeled_covariate_are_caught(whole):
    frame = hide(whole, ["x"], SHOWN)
    with pytest.warns(cp.CrossPPIWarning, match="'high' is left out"):
        fit(frame.assign(high=frame.x > 0), "y ~ x", ["x"])
    filled = frame.assign(filled=frame.x.fillna(frame.x_guess - 0.3))
    with pytest.warns(cp.DataWarning, match="'filled' equals the label"):
        fit(filled, "y ~ x", ["x"])
    for lam in ("auto", 1):
        with pytest.warns(cp.DataWarning, match="equals? the label"):
            cp.cross_ppi_glm("y ~ x", filled, predictions={"x": "filled"}, lam=lam, folds=3)


def test_partly_labeled_rows_are_unlabeled_and_counted(whole):
    frame = hide(hide(whole, ["x"], SHOWN), ["d"], np.arange(N) < LABELED + 40)
    res = cp.cross_ppi_glm("y ~ x + d", frame, labels=["x", "d"], folds=3, learner=Ridge())
    assert_same(res, fit(whole, "y ~ x + d", ["x", "d"]))
    text = " ".join(str(res.summary()).split())
    assert "No. Partly labeled: 40" in text
    assert "Out-of-fold R-squared, x:" in text and "Out-of-fold R-squared, d:" in text


def test_a_covariate_that_most_rows_lack_names_the_option(whole):
    frame = hide(whole, ["x"], SHOWN)
    with refused("no unlabeled rows.*'x' is missing on most rows.*labels="):
        cp.cross_ppi_glm("y ~ x", frame)
    with pytest.warns(cp.DataWarning, match="1,200 of the 1,500 rows of data.*labels="):
        cp.cross_ppi_glm("y ~ x", hide(frame, ["y"], np.arange(N) % 2 == 0), learner=Ridge())


@pytest.mark.parametrize("spoil", [lambda x, z: 100 * x + 50, lambda x, z: -x, lambda x, z: z**2])
def test_a_raw_proxy_widens_no_interval(whole, spoil):
    frame = hide(whole, ["x"], SHOWN).assign(proxy=spoil(whole.x_guess, whole.z))
    table = cp.cross_ppi_glm("y ~ x + z", frame, predictions={"x": "proxy"}).compare()["width"]
    assert (table[:, "cross-prediction"] <= 1.001 * table[:, "labeled-only"]).all()


def test_the_naive_fit_trusts_the_raw_proxy(whole):
    res = cp.cross_ppi_glm("y ~ d + z", hide(whole, ["d"], SHOWN), predictions={"d": "d_guess"})
    naive = smf.ols("y ~ d_guess + z", whole[~SHOWN]).fit()
    np.testing.assert_allclose(res.compare()["estimate"][:, "naive"], naive.params, 1e-8)


def test_dask_and_rebuilt_designs_give_the_same_fit(whole, monkeypatch):
    options = {"impute": "all", "labels": ["x", "g"], "learner": Ridge(), "folds": 3}
    formula = "y ~ bs(x, df=3) + g + bs(z, df=4)"
    expected = cp.cross_ppi_glm(formula, hide(whole, ["x", "g"], SHOWN), **options)
    others = dd.from_pandas(whole[~SHOWN].drop(columns=["x", "g"]), 2)
    monkeypatch.setattr("crossppi_sm.imputation.impute._MOST_KEPT_CELLS", 0)
    assert_same(
        cp.cross_ppi_glm(formula, whole[SHOWN], unlabeled=others, **options), expected, 1e-6
    )


def test_a_factor_of_many_levels_keeps_a_few_for_each_row():
    rng = np.random.default_rng(1)
    topic = rng.integers(20, size=6000)
    guess = np.where(rng.random(6000) < 0.1, rng.integers(20, size=6000), topic)
    frame = pd.DataFrame({"y": topic + rng.normal(size=6000), "topic": topic, "guess": guess})
    frame = hide(frame, ["topic"], np.arange(6000) < 1000)
    res = cp.cross_ppi_mean("y", frame, by="topic", predictions={"topic": "guess"}, folds=3)
    assert (np.abs(res.params - np.arange(20)) < 3.5 * res.bse).all()
    assert res.effective_n.mean() > 1200


def test_results_plots_and_saving(whole, tmp_path):
    res = fit(whole, "y ~ x + g", ["x", "g"])
    assert list(res.imputations.unlabeled.columns) == ["x", "g[0]", "g[1]", "g[2]", "g[3]"]
    assert res.predict().notna().tolist() == SHOWN.tolist()
    assert res.predict({"x": 1, "g": 0})[0] == pytest.approx(res.params[["Intercept", "x"]].sum())
    assert len(res.plot_diagnostics()) == 4
    plt.close("all")
    plan = res.plan("x", width=0.15)
    assert LABELED < plan.n_labeled < plan.n_classical
    res.save(tmp_path / "fit.json")
    assert str(cp.load(tmp_path / "fit.json").summary()) == str(res.summary())
    assert pickle.loads(pickle.dumps(res)).compare().equals(res.compare())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": ["xx"]}, "no column 'xx'"),
        ({"labels": []}, "at least one column"),
        ({"labels": ["d"]}, "uses none of the labeled columns"),
        ({"labels": ["x"], "weights": "x"}, "cannot also hold"),
        ({"labels": ["x", "y"], "predictions": "x_guess"}, "must be a dict"),
        ({"labels": ["x", "y"], "predictions": {"x": "x_guess"}}, "no entry for .*'y'"),
        ({"labels": ["x"], "family": cp.Poisson()}, "0 or more"),
    ],
)
def test_bad_labels_are_named(whole, options, message):
    with refused(message):
        cp.cross_ppi_glm("y ~ x", hide(whole, ["x"], SHOWN), **options)


def test_pan_and_chen_agrees_with_dsl():
    frame = pd.read_csv(data_file("panchen.csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cp.SmallSampleWarning)
        res = cp.cross_ppi_glm(
            study.PAN_CHEN, frame, cp.Binomial(), labels=["countyWrong"], cov_type="sandwich"
        )
    estimates, errors = study.DSL
    assert (np.abs(res.params - estimates) < errors / 3).all()
    assert (res.bse < 1.1 * errors).all()


def test_intervals_cover_where_the_naive_fit_fails():
    name = "yes or no, with errors that depend on the outcome"
    ours, naive, ratio = study.simulated(name, cp.Gaussian(), trials=150)
    assert ours >= 0.897  # three Monte Carlo errors below 0.95
    assert naive < 0.1 and ratio < 0.95


def test_a_centre_from_the_labels_alone_warns(whole):
    with pytest.warns(cp.DataWarning, match=r"'scale\(x\)' takes its mean"):
        fit(whole, "y ~ scale(x) + center(z)", ["x"])


def test_an_observed_covariate_must_be_valid_on_unlabeled_rows(whole):
    frame = pd.concat([whole.assign(w=np.exp(whole.z))] * 20, ignore_index=True)
    frame.loc[len(frame) - 1, "w"] = -1
    hidden = hide(frame, ["x"], frame.index < LABELED)
    with refused(r"'np.log\(w\)' is missing or infinite"):
        cp.cross_ppi_glm("y ~ x + np.log(w)", hidden, labels="x", learner=Ridge(), folds=2)


@pytest.mark.parametrize("label_prob", ["probability", "~ d"])
def test_an_outcome_whose_cases_are_all_labeled_still_predicts(whole, label_prob):
    frame = whole[["d", "x", "z"]].assign(probability=np.where(whole.d, 1, LABELED / N))
    hidden = hide(frame, ["x"], SHOWN | (whole.d == 1))
    options = {"learner": Ridge(), "folds": 2, "predictors": "~ d + z", "label_prob": label_prob}
    res = cp.cross_ppi_glm("d ~ x", hidden, cp.Binomial(), labels="x", **options)
    assert record_of(res).predictors == ["d", "z"]
