"""Tests, tables, effects, plots and plans."""

import numpy as np
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

from ..helpers import quick


@pytest.mark.parametrize(
    ("model", "family", "divisor"),
    [(smf.logit, cp.Binomial(), 52_000), (smf.poisson, cp.Poisson(), 20_000)],
)
def test_marginal_effects_equal_statsmodels(survey, model, family, divisor):
    data, formula = survey.assign(income=survey.income // divisor), "income ~ sex + age + skill"
    ours = cp.cross_ppi_glm(formula, data, family, lam=0, cov_type="sandwich").get_margeff()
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
    step = res.predict(rows.assign(skill=rows.skill + 1)) - res.predict(rows)
    expected = {
        "age": slope,
        "sex[T.Male]": gap,
        "skill (+1)": step[rows.skill + 1 <= rows.skill.max()],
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
