"""Fitted means for new rows, and their intervals."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.genmod.families import links

import crossppi_sm as cp

from ..helpers import refused, with_guess


@pytest.fixture(scope="module")
def counts():
    rng = np.random.default_rng(0)
    x, days = rng.uniform(0, 2, 200), rng.uniform(1, 3, 200)
    return pd.DataFrame({"x": x, "days": days, "y": rng.poisson(days * np.exp(x))})


@pytest.mark.parametrize(
    "exog",
    [
        pd.Series([0, 1, 3], list("abc"), name="x"),
        pd.Series({"x": 1.5, "other": 2}, name=7),
    ],
)
def test_new_rows_are_read_as_statsmodels_reads_them(counts, exog):
    res = cp.cross_ppi_glm("y ~ x", counts, lam=0)
    expected = smf.ols("y ~ x", counts).fit().predict(exog).to_numpy()
    np.testing.assert_allclose(res.predict(exog), expected)
    np.testing.assert_allclose(res.get_prediction(exog).predicted_mean, expected)


@pytest.mark.parametrize("which", ["mean", "linear"])
@pytest.mark.parametrize("exog", [{"x": []}, {"x": [np.nan]}, {"x": (1, None)}, {"x": range(3)}])
@pytest.mark.parametrize("has_classes", [False, True])
def test_get_prediction_takes_whatever_predict_takes(counts, exog, which, has_classes):
    if has_classes:
        res = cp.cross_ppi_mnlogit("y ~ x", counts.assign(y=counts.y % 3), lam=0)
    else:
        res = cp.cross_ppi_glm("y ~ x", counts, cp.Poisson(), lam=0)
    table = res.get_prediction(exog, which).summary_frame()
    np.testing.assert_allclose(table["mean"], res.predict(exog, which).to_numpy().ravel())
    known = table.dropna(subset="mean")
    assert known["mean"].between(known.mean_ci_lower, known.mean_ci_upper, "neither").all()


def test_messages_name_the_exposure_and_the_lengths(counts):
    res = cp.cross_ppi_glm("y ~ x", counts, cp.Poisson(), exposure="days", lam=0)
    for method in (res.predict, res.get_prediction):
        with refused("the exposure 'days'.*Set it to 1"):
            method({"x": 1})
        with refused("equal length: 'x' has 3, 'days' has 2"):
            method({"x": [1, 2, 3], "days": [1, 2]})


@pytest.mark.parametrize(
    ("family", "side", "end"),
    [
        (cp.Gamma, 1, np.inf),
        (cp.InverseGaussian, 1, np.inf),
        (lambda: cp.Poisson(links.Sqrt()), 0, 0),
        (lambda: cp.NegativeBinomial(links.NegativeBinomial(), alpha=1), 1, np.inf),
    ],
)
def test_an_interval_that_reaches_the_links_pole_runs_to_the_end_of_the_range(family, side, end):
    rng, family = np.random.default_rng(0), family()
    x = rng.uniform(0, 1, 200)
    y = rng.gamma(5, (2 + x if side else 3 - x) / 5)
    res = cp.cross_ppi_glm("y ~ x", pd.DataFrame({"x": x, "y": y}), family, lam=0)
    new = {"x": -0.98 * res.params["Intercept"] / res.params["x"]}
    limits = res.get_prediction(new).conf_int()[0]
    linear = res.get_prediction(new, "linear").conf_int()[0]
    assert linear[0] < 0 < linear[1]
    assert limits[side] == end
    assert limits[1 - side] == pytest.approx(family.link.inverse(max(linear, key=abs)))
    assert limits[0] < res.predict(new).iloc[0] < limits[1]


def test_a_mean_of_either_sign_is_unbounded_both_ways_at_the_pole(counts):
    data = counts.assign(y=counts.y + 1)
    res = cp.cross_ppi_glm("y ~ x", data, cp.Gaussian(links.InversePower()), lam=0)
    pole = -res.params["Intercept"] / res.params["x"]
    near, beyond = res.get_prediction({"x": [0.99 * pole, 3 * pole]}).conf_int()
    assert near.tolist() == [-np.inf, np.inf]
    assert -np.inf < beyond[0] < beyond[1] < 0


def test_a_fit_outlives_its_dask_client(survey):
    distributed, frames = map(pytest.importorskip, ("distributed", "dask.dataframe"))
    data = with_guess(survey)
    others = frames.from_pandas(data[200:].drop(columns="income"), npartitions=2)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None):
        res, asked = (
            cp.cross_ppi_glm("income ~ age", data[:200], unlabeled=others, predictions="guess")
            for _ in range(2)
        )
        before = asked.compare()
    pd.testing.assert_frame_equal(asked.compare(), before)
    pd.testing.assert_frame_equal(res.compare(), before.drop(index="naive", level="method"))
    assert res.get_margeff().margeff[0] == pytest.approx(res.params["age"])
    assert len(res.plot_diagnostics()) == 1
    for ask in (lambda: res.imputations, res.predict):
        with refused("Dask client closed"):
            ask()
