"""The GLM against statsmodels, ppi_py and the paper's formulas."""

import numpy as np
import pandas as pd
import ppi_py
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold
from sklearn.tree import DecisionTreeRegressor
from statsmodels.genmod.families import links

import crossppi_sm as cp

from ...helpers import assert_same, fit, hide, quick, with_guess

FAMILIES = {
    "gaussian": (cp.Gaussian(), "amount"),
    "gaussian-log": (cp.Gaussian(links.Log()), "amount"),
    "logit": (cp.Binomial(), "event"),
    "probit": (cp.Binomial(links.Probit()), "event"),
    "cloglog": (cp.Binomial(links.CLogLog()), "event"),
    "cauchy": (cp.Binomial(links.Cauchy()), "event"),
    "fractional-logit": (cp.Binomial(), "share"),
    "poisson": (cp.Poisson(), "visits"),
    "poisson-sqrt": (cp.Poisson(links.Sqrt()), "visits"),
    "gamma": (cp.Gamma(), "amount"),
    "gamma-log": (cp.Gamma(links.Log()), "amount"),
    "gamma-identity": (cp.Gamma(links.Identity()), "amount"),
    "inverse-gaussian": (cp.InverseGaussian(), "amount"),
    "inverse-gaussian-log": (cp.InverseGaussian(links.Log()), "amount"),
    "negative-binomial": (cp.NegativeBinomial(alpha=0.7), "visits"),
    "tweedie": (cp.Tweedie(var_power=1.5), "visits"),
}


def outcomes(outcome, size=3000):
    rng = np.random.default_rng(1)
    d = pd.DataFrame({"x": rng.uniform(-1, 1, size), "g": rng.choice(["a", "b"], size)})
    d = d.assign(z=rng.normal(size=size), t=rng.uniform(0.5, 2, size), o=rng.normal(0, 0.2, size))
    eta = 0.3 * d.x + 0.2 * (d.g == "b") + 0.5 * d.z
    values = {
        "amount": rng.gamma(6, np.exp(eta) / 3),
        "event": (rng.random(size) < expit(3 * eta)).astype(float),
        "share": expit(2 * eta + rng.normal(size=size)),
        "visits": rng.poisson(3 * np.exp(eta)),
    }
    return d.assign(y=values[outcome])


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.DomainWarning")
@pytest.mark.parametrize(("family", "outcome"), FAMILIES.values(), ids=FAMILIES)
def test_labeled_only_equals_statsmodels_hc0(family, outcome):
    data = hide(outcomes(outcome), "y", 600)
    ours = cp.cross_ppi_glm("y ~ x + g", data, family, lam=0, cov_type="sandwich")
    theirs = smf.glm("y ~ x + g", data.dropna(), family=family).fit(cov_type="HC0", tol=1e-14)
    np.testing.assert_allclose(ours.params[theirs.params.index], theirs.params, rtol=1e-6)
    np.testing.assert_allclose(ours.bse[theirs.params.index], theirs.bse, rtol=1e-6)


@pytest.mark.parametrize(("family", "outcome"), FAMILIES.values(), ids=FAMILIES)
def test_predictions_help_in_every_family(family, outcome):
    complete = outcomes(outcome)
    res = fit(hide(complete, "y", 600), "y ~ x + g", family=family)
    truth = cp.cross_ppi_glm("y ~ x + g", complete, family, lam=0).params
    assert res.converged
    assert res.effective_n.mean() > 660
    assert (np.abs(res.params - truth) < 3.5 * res.bse).all()


def test_offset_and_exposure_equal_statsmodels():
    data = outcomes("visits")
    options = {"lam": 0, "cov_type": "sandwich", "offset": "o", "exposure": "t"}
    ours = cp.cross_ppi_glm("y ~ x", data, cp.Poisson(), **options)
    theirs = smf.glm("y ~ x", data, family=cp.Poisson(), offset=data.o, exposure=data.t)
    theirs = theirs.fit(cov_type="HC0", tol=1e-13)
    np.testing.assert_allclose([ours.params, ours.bse], [theirs.params, theirs.bse], rtol=1e-6)
    np.testing.assert_allclose(ours.predict(), theirs.fittedvalues, rtol=1e-6)
    np.testing.assert_allclose(ours.predict(data[:5]), theirs.fittedvalues[:5], rtol=1e-6)


def fold_predictions(data, learner, n, predict):
    """The paper's cross-fitting, by hand."""
    features, y = data[["x", "z"]].to_numpy(), data.y.to_numpy()
    out_of_fold, unlabeled = np.empty(n), []
    for train, test in KFold(10).split(y[:n]):
        learner.fit(features[train], y[train])
        out_of_fold[test] = predict(learner, features[test])
        unlabeled.append(predict(learner, features[n:]))
    x = np.column_stack([np.ones(len(data)), data.x])
    return x[:n], y[:n], out_of_fold, x[n:], np.column_stack(unlabeled)


PAPER = {"lam": 1, "impute": "all", "folds": KFold(10), "predictors": "~ x + z"}


@pytest.mark.parametrize("matched", [True, False])
def test_the_papers_linear_regression_equals_ppi_py_and_the_closed_form(matched):
    data, learner = outcomes("amount", 6000), DecisionTreeRegressor(max_depth=3, random_state=0)
    # ppi_py scales its correction by the labeled rows' X'X, and the paper by the unlabeled rows'.
    # The two agree only when those match, so the unlabeled rows repeat the labeled x.
    if matched:
        data = data.assign(x=np.tile(data.x[:1000], 6))
    res = cp.cross_ppi_glm(
        "y ~ x", hide(data, "y", 1000), learner=learner, cov_type="sandwich", **PAPER
    )
    x, y, f, xu, fu = arrays = fold_predictions(data, learner, 1000, lambda m, v: m.predict(v))
    closed = np.linalg.solve(xu.T @ xu, xu.T @ fu.mean(axis=1) - 5 * x.T @ (f - y))
    np.testing.assert_allclose(res.params, closed, rtol=1e-9)
    gap = np.abs(res.params - ppi_py.crossppi_ols_pointestimate(*arrays))
    assert (gap < (1e-9 if matched else 0.1 * res.bse)).all()
    low, high = ppi_py.crossppi_ols_ci(*arrays, alpha=0.1)
    np.testing.assert_allclose(np.ptp(res.conf_int(0.1).to_numpy(), axis=1), high - low, rtol=0.03)
    np.testing.assert_allclose(res.imputations.labeled, f)
    np.testing.assert_allclose(res.imputations.unlabeled, fu.mean(axis=1))


def test_the_papers_logistic_regression_equals_ppi_py(monkeypatch):
    # ppi_py finds its starting value with an argument that newer scikit-learn has dropped.
    monkeypatch.setattr(
        "ppi_py.cross_ppi.LogisticRegression", lambda **_: LogisticRegression(fit_intercept=False)
    )
    data, learner = outcomes("event", 6000), LogisticRegression()
    res = cp.cross_ppi_glm(
        "y ~ x", hide(data, "y", 1000), cp.Binomial(), learner=learner, cov_type="sandwich", **PAPER
    )
    arrays = fold_predictions(data, learner, 1000, lambda m, v: m.predict_proba(v)[:, 1])
    tight = {"ftol": 1e-15, "gtol": 1e-10}
    theirs = ppi_py.crossppi_logistic_pointestimate(*arrays, optimizer_options=tight)
    np.testing.assert_allclose(res.params, theirs, atol=1e-5)
    low, high = ppi_py.crossppi_logistic_ci(*arrays, alpha=0.1, optimizer_options=tight)
    np.testing.assert_allclose(np.ptp(res.conf_int(0.1).to_numpy(), axis=1), high - low, rtol=0.03)


def test_the_jackknife_is_hc3_without_predictions(full):
    ours = cp.cross_ppi_glm("income ~ age + skill", full[:80], lam=0)
    theirs = smf.ols("income ~ age + skill", full[:80]).fit(cov_type="HC3")
    np.testing.assert_allclose(ours.bse, theirs.bse * np.sqrt(79 / 80), rtol=1e-8)
    assert ((ours.dof >= 3) & (ours.dof <= 77)).all()


def test_the_jackknife_follows_actual_deletions_with_lambda_retuned(survey):
    data = with_guess(survey).assign(guess=lambda d: 2 * d.guess).iloc[140:]
    res = cp.cross_ppi_mean("income", data, predictions="guess")
    deleted = [
        cp.cross_ppi_mean("income", data.drop(i), predictions="guess").params.iloc[0]
        for i in data.index[:60]
    ]
    from_unlabeled = res.lam**2 * data.guess.iloc[60:].var() / 1000
    assert 0.3 < res.lam < 0.9
    assert res.bse.iloc[0] == pytest.approx(
        np.sqrt(59 * np.var(deleted) + from_unlabeled), rel=0.02
    )


def test_tuned_lambda_is_the_closed_form_for_a_mean(survey):
    data = with_guess(survey).assign(guess=lambda d: 2 * d.guess)
    res = cp.cross_ppi_mean("income", data, predictions="guess", cov_type="sandwich")
    labeled = data.dropna()
    variance = labeled.guess.var() + 0.2 * data.guess[200:].var()
    assert res.lam == pytest.approx(labeled.income.cov(labeled.guess) / variance, rel=0.01)


@pytest.mark.parametrize("entry", [cp.cross_ppi_mean, cp.cross_ppi_quantile])
def test_the_bootstrap_is_near_the_sandwich_for_a_stable_learner(survey, entry):
    options = {"learner": LinearRegression(), "lam": 1}
    boot, plain = (
        entry("income", survey, cov_type=c, **options) for c in ("bootstrap", "sandwich")
    )
    assert boot.params.equals(plain.params)
    assert boot.bse.iloc[0] != plain.bse.iloc[0]
    assert boot.bse.iloc[0] == pytest.approx(plain.bse.iloc[0], rel=0.1)


def test_the_callers_functions_and_constants_work(survey):
    cutoff = 40

    def decades(age):
        return age / 10

    formula = "income ~ decades(age) + I(age > cutoff)"
    ours = cp.cross_ppi_glm(formula, survey, predictors="~ age + skill", folds=3)
    by_hand = survey.assign(a=decades(survey.age), b=1.0 * (survey.age > cutoff))
    assert_same(ours, fit(by_hand, "income ~ a + b", predictors="~ age + skill"))
    assert list(ours.params.index) == ["Intercept", "decades(age)", "I(age > cutoff)"]


def test_a_model_is_reusable_and_takes_unlabeled_rows(survey):
    model = cp.cross_ppi_glm("income ~ age + sex", folds=3)
    assert_same(survey.pipe(model.fit), fit(survey))
    assert_same(model.fit(survey[:200], survey[200:].drop(columns="income")), fit(survey))


def test_group_means_equal_separate_means(survey):
    data, options = with_guess(survey), {"predictions": "guess", "lam": 0}
    res = cp.cross_ppi_mean("income", data, by=["sex", "region"], **options)
    expected = data.groupby(["region", "sex"]).income.mean()
    np.testing.assert_allclose(res.params, expected)
    assert res.params.index[0] == "sex[Female]:region[East]"


def test_groups_that_never_occur_are_left_out_but_unlabeled_ones_are_refused(survey):
    cell = (survey.sex == "Male") & (survey.region == "East")
    assert (
        len(cp.cross_ppi_mean("income", survey[~cell], by=["sex", "region"], folds=3).params) == 5
    )
    with pytest.raises(cp.CrossPPIError, match=r"sex\[Male\]:region\[East\]"):
        cp.cross_ppi_mean("income", survey[~cell | survey.income.isna()], by=["sex", "region"])


def test_a_loss_without_a_minimum_is_reported(survey):
    # These predictions make the debiased share of events negative.
    data = survey.assign(y=(survey.income > 65_000).where(survey.income.notna()))
    data = data.drop(columns="income").assign(guess=1.0 * (data.index < 200))
    with pytest.warns(cp.CrossPPIWarning) as caught:
        res = cp.cross_ppi_glm("y ~ 1", data, cp.Binomial(), predictions="guess", lam=1)
    assert any("did not converge" in str(w.message) for w in caught)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lam": 1.5}, "lam"),
        ({"lam": "best"}, "lam"),
        ({"folds": 1}, "folds"),
        ({"cov_type": "HC1"}, "cov_type"),
        ({"wieghts": "age"}, "Did you mean 'weights'"),
        ({"weights": np.ones(1200)}, "name of a column"),
        ({"family": 3}, "family"),
        ({"exposure": "age"}, "log link"),
        ({"predictions": "skill"}, "not both"),
        ({"cov_type": "bootstrap", "cluster": "region"}, "independent rows"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_options_are_named(survey, options, message):
    with pytest.raises(cp.CrossPPIError, match=message) as caught:
        quick(survey, **options)
    assert isinstance(caught.value, ValueError | TypeError)
