"""patsy's codings give statsmodels' numbers under statsmodels' names, without an import."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from .test_habits import DATA, ols


@pytest.mark.parametrize("coding", ["Sum", "Helmert", "Diff", "Poly", "Diff()", "Sum(omit=2)"])
@pytest.mark.parametrize("terms", ["{}", "{} - 1", "skill:{}", "{} * sex"])
def test_names_and_numbers_are_statsmodels(coding, terms):
    formula = "income ~ " + terms.format(f"C(k, {coding})")
    res = ols(formula)
    expected = smf.ols(formula, DATA).fit().params
    pd.testing.assert_series_equal(res.params, expected, check_like=True, rtol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).predict(DATA[:1]), res.predict()[:1])


def test_polynomial_scores():
    formula = "income ~ C(k, Poly([1, 2, 5, 9]))"
    pd.testing.assert_series_equal(ols(formula).params, smf.ols(formula, DATA).fit().params)


@pytest.mark.parametrize(
    "coding", ["Diff(backward=False)", "Helmert(reverse=False, scale=True)", "contr.diff"]
)
def test_formulaics_own_spellings_keep_their_meaning(coding):
    y, x = formulaic.model_matrix(f"income ~ C(k, {coding})", DATA)
    res = ols(f"income ~ C(k, {coding})")
    assert list(res.params.index) == list(x.columns)
    np.testing.assert_allclose(res.params, np.linalg.lstsq(x, y, rcond=None)[0][:, 0])
