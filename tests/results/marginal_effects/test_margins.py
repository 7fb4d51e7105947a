"""Average marginal effects."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp
from crossppi_sm.results.results import rows_of

from ...helpers import quick


@pytest.mark.parametrize(
    ("model", "family", "divisor"),
    [(smf.logit, cp.Binomial(), 52_000), (smf.poisson, cp.Poisson(), 20_000)],
)
def test_marginal_effects_equal_statsmodels(survey, model, family, divisor):
    data, formula = survey.assign(income=survey.income // divisor), "income ~ sex + age + skill"
    res = cp.cross_ppi_glm(formula, data, family, lam=0, cov_type="sandwich")
    ours = res.get_margeff()
    theirs = model(formula, data).fit(cov_type="HC0", disp=0, tol=1e-12).get_margeff(dummy=True)
    assert ours.summary_frame().index.equals(theirs.summary_frame().index)
    np.testing.assert_allclose(ours.conf_int(), theirs.conf_int(), rtol=1e-6)
    np.testing.assert_allclose(
        [ours.margeff, ours.margeff_se], [theirs.margeff, theirs.margeff_se], 1e-6
    )


@pytest.mark.parametrize("lam", [0, "auto"])
def test_marginal_effects_follow_interactions_and_squares(survey, lam):
    formula = "I(income > 52000) ~ age * sex + I(age**2) + I(skill > 0)"
    res = quick(survey, formula, family=cp.Binomial(), lam=lam)
    rows = survey if lam else survey.dropna()
    slope = (
        res.predict(rows.assign(age=rows.age + 1e-4))
        - res.predict(rows.assign(age=rows.age - 1e-4))
    ) / 2e-4
    gap = res.predict(rows.assign(sex="Male")) - res.predict(rows.assign(sex="Female"))
    step = res.predict(rows.assign(skill=1)) - res.predict(rows.assign(skill=-1))
    expected = {
        "age": slope,
        "sex[T.Male]": gap,
        "I(skill > 0)": step,
    }
    effects = res.get_margeff().summary_frame()["dy/dx"]
    assert effects.to_dict() == pytest.approx({k: v.mean() for k, v in expected.items()}, rel=1e-6)


def test_marginal_effects_of_splines_logs_and_numeric_factors(full):
    data = full.assign(size=np.exp(2 * full.skill), kids=full.index % 3)
    res = cp.cross_ppi_glm("income ~ bs(age, df=4) + np.log(size) + C(kids)", data, lam=0)
    effects = res.get_margeff().summary_frame()["dy/dx"]
    assert effects["age"] == pytest.approx(400, rel=0.1)
    assert effects["size"] == pytest.approx(res.params["np.log(size)"] * np.mean(1 / data["size"]))
    assert effects["kids[T.2]"] == pytest.approx(res.params["C(kids)[T.2]"])


@pytest.fixture(scope="module")
def doses():
    rng, n = np.random.default_rng(0), 400
    frame = pd.DataFrame({"dose": rng.choice([10, 20, 30], n), "age": rng.integers(40, 90, n)})
    frame = frame.assign(p=rng.random(n), q=rng.random(n))
    return frame.assign(y=1.4 * (frame.dose > 15) + frame.p + frame.age / 9 + rng.normal(size=n))


@pytest.mark.parametrize(
    "right",
    [
        "I(dose > 15)",
        "I(dose < 15)",
        "I(dose == 20)",
        "I(p > 0.5)",
        "I(p > q)",
        "p + I(p > q)",
        "I((dose > 15) & (p > 0.3))",
        "C(dose > 15)",
        "C(p > q)",
        "I(1 * (dose > 15))",
        "np.where(p > 0.5, 1, 0)",
        "I(dose // 10)",
        "np.floor(age / 2)",
        "I(dose > 15) + I(dose > 25)",
        "age + I(age >= 65)",
        "age + C(age >= 65)",
        "dose + I(dose > 15)",
    ],
)
def test_in_a_linear_model_a_steps_effect_is_its_coefficient(doses, right):
    res = cp.cross_ppi_glm(f"y ~ {right}", doses, lam=0)
    effects = res.get_margeff()
    np.testing.assert_allclose(effects.margeff, res.params.iloc[1:], rtol=1e-5)
    np.testing.assert_allclose(effects.margeff_se, res.bse.iloc[1:], rtol=1e-4)


def test_a_discontinuity_is_measured_at_its_threshold(doses):
    res = cp.cross_ppi_glm("y ~ age * I(age >= 65)", doses, lam=0)
    _, slope, jump, bend = res.params
    expected = {"age": slope + bend * (doses.age >= 65).mean(), "I(age >= 65)": jump + 65 * bend}
    assert res.get_margeff().summary_frame()["dy/dx"].to_dict() == pytest.approx(expected, 1e-5)


def test_bins_are_compared_with_their_neighbours(doses):
    res = cp.cross_ppi_glm("y ~ C(np.digitize(p, [0.2, 0.7]))", doses, lam=0)
    effects = res.get_margeff().summary_frame()["dy/dx"]
    np.testing.assert_allclose(effects.cumsum(), res.params.iloc[1:])
    assert effects.index[1].endswith("[2 - 1]")


@pytest.mark.parametrize("design", [{}, {"weights": "w"}, {"cluster": "g", "weights": "w"}])
def test_the_unconditional_error_equals_that_of_refitting_without_each_unit(design):
    """The model is wrong, so that the coefficients covary with the mean of x."""
    rng, n = np.random.default_rng(0), 3000
    g = np.arange(n) // 10 if "cluster" in design else np.arange(n)
    x = rng.uniform(0, 2, n)[g] + rng.uniform(0, 1, n)
    w = rng.uniform(0.2, 3, n) if "weights" in design else np.ones(n)
    y = x**4 + rng.normal(size=n)
    data, columns = pd.DataFrame({"y": y, "x": x, "w": w, "g": g}), np.vander(x, 3)

    def effect(weight):
        square, linear, _ = np.linalg.solve((columns.T * weight) @ columns, (weight * y) @ columns)
        return linear + 2 * square * np.average(x, weights=weight)

    error = np.std([effect(w * (g != unit)) for unit in np.unique(g)]) * np.sqrt(g.max())
    res = cp.cross_ppi_glm("y ~ x + I(x**2)", data, lam=0, **design)
    assert res.get_margeff().margeff_se[0] == pytest.approx(error, rel=0.02)
    assert res.get_margeff(unconditional=False).margeff_se[0] < error / 2


def test_strata_remove_the_variance_between_them_from_the_average():
    rng, stratum = np.random.default_rng(0), np.arange(600) % 3
    x = 5 * stratum + rng.normal(size=600)
    data = pd.DataFrame({"x": x, "y": x**2 + rng.normal(size=600) / 10, "stratum": stratum})
    res = cp.cross_ppi_glm("y ~ x + I(x**2)", data, lam=0, strata="stratum")
    within = np.sqrt(data.groupby("stratum").x.var().mean() / 600)
    assert res.get_margeff().margeff_se[0] == pytest.approx(2 * within, rel=0.01)


def test_the_average_counts_the_clusters_of_unlabeled_rows():
    rng, g = np.random.default_rng(0), np.arange(3000) % 100
    x = rng.normal(size=100)[g] + rng.normal(size=3000) / 3
    data = pd.DataFrame({"x": x, "g": g, "guess": x**2, "y": x**2 + rng.normal(size=3000) / 10})
    data = data.assign(y=data.y.where((g < 50) & (data.index < 600)))
    res = cp.cross_ppi_glm("y ~ x + I(x**2)", data, predictions="guess", cluster="g")
    of_mean = data.groupby("g").x.mean().sem()
    assert res.get_margeff().margeff_se[0] == pytest.approx(2 * of_mean, rel=0.02)


@pytest.mark.parametrize(
    ("entry", "options", "tolerance"),
    [(cp.cross_ppi_mnlogit, {"reference": "b"}, 1e-6), (cp.cross_ppi_quantreg, {}, 0.2)],
)
def test_other_estimands_count_the_average_too(doses, entry, options, tolerance):
    outcome = pd.qcut(doses.y, 3, ["a", "b", "c"]) if options else doses.y
    data = doses.assign(y=outcome)
    res = entry("y ~ age + I(age**2) + p", data, lam=0, cov_type="sandwich", **options)
    errors = np.linalg.norm(rows_of(res).influence.observed, axis=0)
    np.testing.assert_allclose(errors, res.tidy()["std.error"], rtol=tolerance)
    ours, theirs = (res.get_margeff(unconditional=flag) for flag in (True, False))
    assert not np.allclose(ours.margeff_se, theirs.margeff_se)
    assert np.linalg.eigvalsh(ours.margeff_cov).min() > -1e-12
