"""Tests, tables, effects, plots and plans."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.iolib.summary import Summary
from statsmodels.stats.contrast import ContrastResults

import crossppi_sm as cp

from ..helpers import quick

FORMULA = "income ~ region + age"
PLAIN = {"lam": 0, "cov_type": "sandwich"}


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
    hc3 = smf.ols(FORMULA, survey).fit(cov_type="HC3")
    expected = pd.concat([hc3.params, hc3.bse, hc3.conf_int()], axis=1)
    np.testing.assert_allclose(table.loc["labeled-only"].iloc[:, :4], expected)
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
