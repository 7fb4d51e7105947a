"""Labeling probabilities that differ, and rows that were sure of a label."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

from ..helpers import refused

pytestmark = pytest.mark.filterwarnings("ignore::crossppi_sm.LabelingWarning")
GIVEN = {"predictions": "f", "label_prob": "p"}


def make(hidden, size=3000, rare=0.02, common=0.9):
    rng = np.random.default_rng(0)
    x, z, noise, error = rng.normal(size=(4, size))
    frame = pd.DataFrame({"x": x, "z": z, "y": x / 2 + z + noise, "w": 1 + (z > 0)})
    frame["f"] = frame[hidden] + error
    frame["p"] = np.where(frame.f.abs() > 1, rare, common)
    return frame.assign(**{hidden: frame[hidden].where(rng.random(size) < frame.p)})


def naive(res):
    return res.compare().xs("naive", level="method")


@pytest.mark.parametrize("label_prob", ["p", "~ I(abs(f) > 1)"])
def test_the_naive_fit_of_a_covariate_is_least_squares_on_its_predictions(label_prob):
    data = make("x")
    options = {"labels": "x", "predictions": {"x": "f"}, "label_prob": label_prob, "folds": 2}
    res = cp.cross_ppi_glm("y ~ x + z", data, **options)
    ols = smf.ols("y ~ f + z", data).fit(cov_type="HC0")
    np.testing.assert_allclose(naive(res).iloc[:, :2].T, [ols.params, ols.bse], rtol=1e-6)


def test_the_naive_fit_of_an_outcome_takes_all_rows():
    data = make("y")
    res = cp.cross_ppi_glm("y ~ x", data, weights="w", **GIVEN)
    wls = smf.wls("f ~ x", data, weights=data.w).fit()
    np.testing.assert_allclose(naive(res).estimate, wls.params)
    median = naive(cp.cross_ppi_quantile("y", data, q=0.5, **GIVEN)).estimate.iloc[0]
    assert median == pytest.approx(data.f.median(), abs=0.01)


def test_a_predictions_log_still_exists_in_the_naive_fit():
    data = make("x").eval("x = x + 4").eval("f = 2 * f + 4")
    options = {"labels": "x", "predictions": {"x": "f"}, "label_prob": "p", "folds": 2}
    res = cp.cross_ppi_glm("y ~ np.log(x)", data, **options)
    ols = smf.ols("y ~ np.log(x)", data.assign(x=data.f.clip(data.x.min(), data.x.max()))).fit()
    np.testing.assert_allclose(naive(res).estimate, ols.params)


def with_a_lost_label(size=3000):
    data = make("y", size, rare=1, common=0.1)
    data.loc[data.index[data.p == 1][-1], "y"] = np.nan
    return data


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: cp.cross_ppi_mean("y", data, **GIVEN),
        lambda data: cp.cross_ppi_mean("y", data, label_prob="p", lam=0),
        lambda data: cp.cross_ppi_mean("y", data.dropna(), unlabeled=data[data.y.isna()], **GIVEN),
        lambda data: cp.cross_ppi_glm("y ~ x", dd.from_pandas(data, 3), **GIVEN),
        lambda data: cp.cross_ppi_statistic(
            lambda d, weights: np.average(d.y, weights=weights), data, labels="y", **GIVEN
        ),
    ],
)
def test_a_row_that_was_sure_of_a_label_must_have_one(fit):
    with refused("have no label, yet their probability in 'p' is 1"):
        fit(with_a_lost_label())


def test_one_such_row_is_found_among_many():
    with refused("have no label, yet"):
        cp.cross_ppi_mean("y", with_a_lost_label(200_000), **GIVEN)


@pytest.mark.parametrize("dropping", [{"x": np.nan}, {"w": 0}])
def test_such_a_row_does_no_harm_if_it_is_dropped(dropping):
    data = with_a_lost_label()
    data.loc[data.y.isna() & (data.p == 1), list(dropping)] = list(dropping.values())
    assert cp.cross_ppi_glm("y ~ x", data, weights="w", **GIVEN).n_dropped == 1
