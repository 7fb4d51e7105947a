"""Tests, tables, effects, plots and plans."""

import html
import sys
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import ppi_py
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.contrast import ContrastResults

import crossppi_sm as cp

from .helpers import fit, hide, make_survey, quick, with_guess

FORMULA = "income ~ region + age"
PLAIN = {"lam": 0, "cov_type": "sandwich"}


@pytest.fixture(scope="module")
def res():
    return fit(hide(make_survey()), FORMULA)


@pytest.fixture
def pair(full):
    return cp.cross_ppi_glm(FORMULA, full, **PLAIN), smf.glm(FORMULA, full).fit(cov_type="HC0")


@pytest.mark.parametrize(
    "hypothesis",
    [
        "age = 400",
        "region[T.North] = region[T.South], 2*age = 8e2",
        np.eye(4)[1:3],
        (np.eye(4)[2:], [1, 390]),
    ],
)
def test_hypotheses_equal_statsmodels(pair, hypothesis):
    ours, theirs = pair
    same = hypothesis.replace("8e2", "800") if isinstance(hypothesis, str) else hypothesis
    assert isinstance(ours.t_test(hypothesis), ContrastResults)
    np.testing.assert_allclose(
        ours.t_test(hypothesis).summary_frame(), theirs.t_test(same).summary_frame(), 1e-6
    )
    assert ours.wald_test(hypothesis).pvalue == pytest.approx(
        theirs.wald_test(same, scalar=True).pvalue
    )
    assert ours.f_test(hypothesis).pvalue == pytest.approx(theirs.f_test(same).pvalue)


def test_terms_pairs_and_predictions_equal_statsmodels(pair, full):
    ours, theirs = pair
    expected = theirs.wald_test_terms(scalar=True).table
    np.testing.assert_allclose(ours.wald_test_terms().table, expected.astype(float), 1e-6)
    frames = [r.t_test_pairwise("region").result_frame.astype(float) for r in pair]
    pd.testing.assert_frame_equal(*frames, rtol=1e-6)
    data, formula = full.assign(income=full.income // 10_000), FORMULA
    ours = cp.cross_ppi_glm(formula, data, cp.Poisson(), **PLAIN)
    theirs = smf.glm(formula, data, family=cp.Poisson()).fit(cov_type="HC0")
    frames = [r.get_prediction(full[:9]).summary_frame(0.1) for r in (ours, theirs)]
    pd.testing.assert_frame_equal(*frames, rtol=1e-6, check_index_type=False)


def test_pairwise_tests_do_not_depend_on_the_coding(survey):
    first = quick(survey, FORMULA, cov_type="sandwich").t_test_pairwise("region")
    term = "C(region, contr.sum)"
    second = quick(survey, f"income ~ {term} + age", cov_type="sandwich").t_test_pairwise(term)
    pd.testing.assert_frame_equal(first.result_frame, second.result_frame)


def test_degrees_of_freedom_are_used_consistently(res):
    single = res.t_test(np.eye(4))
    np.testing.assert_allclose(single.pvalue, res.pvalues)
    np.testing.assert_allclose(single.conf_int(0.1), res.conf_int(0.1))
    np.testing.assert_allclose(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), res.dof))
    assert res.wald_test(f"age = {res.conf_int(0.1).loc['age', 0]}").pvalue == pytest.approx(0.1)
    assert res.conf_int(0.2, simultaneous=True).equals(res.conf_int(0.05))


def test_the_score_test_of_a_mean_is_its_wald_test(survey):
    res = cp.cross_ppi_mean("income", survey, cov_type="sandwich", folds=3)
    assert res.score_test([52_000]).pvalue == pytest.approx(res.wald_test("income = 52000").pvalue)


@pytest.mark.parametrize("kind", ["wald", "score"])
def test_confidence_sets(res, kind):
    region = res.conf_set(0.1, kind)
    assert region.contains(res.params[::-1])
    assert not region.contains(res.params + 4 * res.bse)
    with pytest.raises(cp.CrossPPIError, match="theta"):
        region.contains([1, 2])


@pytest.mark.parametrize("hypothesis", ["agee = 0", "age * age = 0", [[1, 2]], "1 = 1", None])
def test_bad_hypotheses_list_the_coefficients(res, hypothesis):
    with pytest.raises(cp.CrossPPIError, match="The coefficients are 'Intercept'"):
        res.wald_test(hypothesis)


def test_predictions_keep_the_index_and_gaps(res, survey):
    new = pd.DataFrame({"age": [30, None], "region": ["North", "East"]}, index=["a", "b"])
    expected = pd.Series([res.params @ [1, 1, 0, 30], np.nan], ["a", "b"])
    pd.testing.assert_series_equal(res.predict(new), expected)
    assert res.get_prediction(new).summary_frame().loc["b"].isna().all()
    shuffled = survey.sample(frac=1, random_state=0)
    other = quick(shuffled)
    pd.testing.assert_series_equal(other.predict(), other.predict(shuffled))
    assert other.imputations.unlabeled.index.equals(shuffled.index[shuffled.income.isna()])


def test_compare_holds_the_labeled_only_and_naive_fits(res, survey):
    table = res.compare().swaplevel()
    np.testing.assert_allclose(
        table.loc["labeled-only", "std.error"], fit(survey, FORMULA, lam=0).bse
    )
    naive = smf.ols(FORMULA, survey[200:].assign(income=res.imputations.unlabeled)).fit(
        cov_type="HC0"
    )
    np.testing.assert_allclose(
        table.loc["naive", ["estimate", "std.error"]].T, [naive.params, naive.bse], 1e-3
    )


def test_the_summary_says_whether_the_predictions_helped(res):
    assert isinstance(res.summary(), Summary)
    for phrase in (
        "No. Labeled",
        "1000",
        "Folds",
        "LightGBM",
        "R-squared",
        "Lambda",
        "narrower",
        " df ",
    ):
        assert phrase in res.summary().as_text()
    assert "Intercept" in res.summary().as_csv()
    assert res._repr_html_() == res.summary().as_html()
    assert "\n" not in repr(res)
    assert not any(hasattr(res, name) for name in ("llf", "aic", "rsquared"))


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("<script>", r"\textless{}script\textgreater{}"),
        ("a_b & 50%", r"a\_b \& 50\%"),
        ("a`b\\input{x}", r"a\textasciigrave{}b\textbackslash{}input\{x\}"),
    ],
)
def test_names_stay_text(survey, name, latex):
    data = survey.rename(columns={"income": name, "sex": f"{name}2"}).assign(**{f"{name}3": 1})
    summary = cp.cross_ppi_mean(name, data, by=f"{name}2", folds=3).summary()
    assert summary.as_html().count(html.escape(name)) == 4  # outcome, two groups, and a note
    assert "<script>" not in summary.as_html()
    assert summary.as_latex().count(latex) == 4
    assert name not in summary.as_latex()


def test_tidy_and_glance(survey):
    res = quick(survey, "I(income > 52000) ~ age", family=cp.Binomial())
    table = res.tidy(0.1, exponentiate=True).set_index("term")
    np.testing.assert_allclose(table[["conf.low", "conf.high"]], np.exp(res.conf_int(0.1)))
    np.testing.assert_allclose(table[["estimate", "std.error"]].T, [np.exp(res.params), res.bse])
    assert res.glance().loc[0, ["nobs", "n.labeled", "n.unlabeled"]].tolist() == [1200, 200, 1000]


@pytest.mark.parametrize("package", ["summary_col", "stargazer", "maketables"])
def test_table_packages(res, survey, package):
    fits = [res, smf.ols(FORMULA, survey).fit()]
    counts = cp.label_counts(fits)
    if package == "summary_col":
        info = {name: lambda r, name=name: cp.label_counts([r])[name][0] for name in counts}
        text = summary_col(fits, "%.3f", info_dict=info).as_text()
    elif package == "stargazer":
        table = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
        for name, row in counts.items():
            table.add_line(name, row)
        text = table.render_latex() + table.render_html()
    else:
        table = pytest.importorskip("maketables").ETable(
            fits, coef_fmt="b:.3f \n (se:.3f)", custom_model_stats=counts
        )
        text = table.df.to_string()
    for one in fits:
        assert f"{one.params['age']:.3f}" in text
        assert f"({one.bse['age']:.3f})" in text
    assert counts == {"Labeled": ["200", "200"], "Unlabeled": ["1000", "0"]}
    assert "1000" in next(line for line in text.splitlines() if "Unlabeled" in line)
    assert res.params.index.name is None


@pytest.mark.parametrize(
    ("model", "family", "divisor"),
    [(smf.logit, cp.Binomial(), 52_000), (smf.poisson, cp.Poisson(), 20_000)],
)
def test_marginal_effects_equal_statsmodels(survey, model, family, divisor):
    data, formula = survey.assign(income=survey.income // divisor), "income ~ sex + age + skill"
    ours = cp.cross_ppi_glm(formula, data, family, **PLAIN).get_margeff()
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


def test_plots_draw_the_numbers(res):
    axes = res.plot(0.1)
    assert [axis.get_ylabel() for axis in axes] == list(res.params.index)
    np.testing.assert_allclose(axes[3].lines[0].get_xdata(), res.conf_int(0.1).loc["age"])
    scatter, bars = res.plot_diagnostics()
    np.testing.assert_allclose(scatter.collections[0].get_offsets()[:, 0], res.imputations.labeled)
    assert [label.get_text() for label in bars.get_yticklabels()][-2:] == ["age", "skill"]
    plt.close("all")


@pytest.mark.parametrize(
    "name", ["age", "Q12. In all, how old were you at your last birthday? " * 4]
)
def test_plots_leave_room_for_the_numbers(survey, name):
    data = survey.assign(income=-1e3 * survey.income).rename(columns={"age": name})
    res = quick(data, f"income ~ `{name}` * region")
    intervals = res.plot()
    assert len({axis.get_ylabel() for axis in intervals}) == len(res.params)
    for axes in (intervals, res.plot_diagnostics()):
        axes[0].figure.draw_without_rendering()
        for axis in axes:
            assert axis.get_window_extent().width > 3 * axis.figure.dpi
            boxes = [label.get_window_extent() for label in axis.get_xticklabels()]
            assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    plt.close("all")


@pytest.mark.parametrize("predictors", ["~ .", ["age", "skill"], np.ones((1200, 2))])
def test_diagnostics_for_a_users_learner(survey, predictors):
    axes = quick(survey, "I(income > 52000) ~ 1", predictors=predictors).plot_diagnostics()
    assert len(axes) == 1 or axes[1].get_yticklabels()[-1].get_text() == "skill"
    plt.close("all")


def test_a_missing_extra_is_named(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        res.plot()


@pytest.fixture(scope="module")
def pilot():
    data = with_guess(hide(make_survey(20_000), n=300))
    return data, cp.cross_ppi_mean("income", data, predictions="guess")


def test_plans_agree_with_ppi_pys_power_analysis(pilot):
    data, res = pilot
    y, f = data.income[:300].to_numpy(), data.guess[:300].to_numpy()
    costs = {"cost_label": 1, "cost_unlabeled": 0.02}
    ours, theirs = res.plan(budget=2000, **costs), ppi_py.ppi_mean_power(y, f, 1, 0.02, budget=2000)
    assert (ours.n_labeled, ours.n_unlabeled) == pytest.approx((theirs["n"], theirs["N"]), rel=0.1)
    assert ours.cost <= 2000
    ours = res.plan(width=1000, **costs)
    theirs = ppi_py.ppi_mean_power(y, f, 1, 0.02, effective_n=ours.n_classical)
    assert (ours.n_labeled, ours.cost) == pytest.approx((theirs["n"], theirs["cost"]), rel=0.1)


def test_a_plan_delivers_its_width_and_power(pilot):
    res = pilot[1]
    plan = res.plan(width=800)
    data = with_guess(hide(make_survey(20_000, seed=1), n=plan.n_labeled))
    low, high = cp.cross_ppi_mean("income", data, predictions="guess").conf_int().iloc[0]
    assert high - low == pytest.approx(800, rel=0.15)
    assert res.plan(effect=400, power=0.5).n_labeled == plan.n_labeled
    textbook = ((1.96 + 0.8416) * pilot[0].income.std() / 500) ** 2
    assert res.plan(effect=-500).n_classical == pytest.approx(textbook, rel=0.02)


def test_a_plan_says_when_the_rows_at_hand_fall_short(pilot):
    plan = pilot[1].plan(width=100)
    assert (plan.reachable, plan.n_labeled) == (False, None)
    assert "out of reach" in repr(plan)
    for bad in ({}, {"width": 1, "effect": 1}, {"budget": 100}, {"width": -1}):
        with pytest.raises(cp.CrossPPIError):
            pilot[1].plan(**bad)


@pytest.mark.parametrize(
    ("bad", "complaint"),
    [
        ({"width": 1e-9}, "Check its units"),
        ({"effect": 500, "power": 0.01}, "above alpha"),
        ({"width": 800, "cost_unlabeled": 1}, "cost_label"),
        ({"budget": 1e4, "cost_label": 1, "cost_unlabeled": -1}, "cost_unlabeled"),
    ],
)
def test_senseless_plans_are_refused(pilot, bad, complaint):
    with pytest.raises(cp.CrossPPIError, match=complaint):
        pilot[1].plan(**bad)


@pytest.mark.parametrize("free", [{}, {"cost_unlabeled": 0}])
def test_a_budget_for_labeling_the_rows_at_hand(pilot, free):
    res = pilot[1]
    target = res.plan(width=800, cost_label=5, **free)
    assert target.cost == 5 * res.plan(width=800).n_labeled
    plan = res.plan(budget=target.cost, cost_label=5, **free)
    assert (plan.n_labeled, plan.n_unlabeled) == (target.n_labeled, 20_000 - target.n_labeled)
    assert plan.width <= 800 < plan.classical_width
    assert res.plan(budget=1e9, cost_label=5, **free).n_labeled == 20_000


def test_a_pilot_without_predictions_says_so(survey):
    with pytest.warns(cp.CrossPPIWarning, match="lam=0"):
        plan = fit(survey, lam=0).plan("age", width=100)
    assert plan.n_labeled == plan.n_classical
