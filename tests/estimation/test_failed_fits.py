"""A fit that did not converge has no errors."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import data_file, refused


def separated():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=900), "g": rng.choice(list("abc"), 900)})
    frame["y"] = 1.0 * ((rng.random(900) < 0.4) & (frame.g != "c"))
    return frame.assign(f=0.6 * frame.y + 0.2 * rng.random(900), y=frame.y[:300])


@pytest.fixture(scope="module")
def res():
    with pytest.warns(cp.ConvergenceWarning, match="have no errors or intervals"):
        return cp.cross_ppi_glm("y ~ x + g", separated(), family=cp.Binomial(), predictions="f")


def assert_no_inference(table):
    assert table["estimate"].notna().all()
    assert table.loc[:, "std.error":"conf.high"].isna().all(axis=None)


def test_every_error_is_missing(res, tmp_path):
    res.save(tmp_path / "fit.json")
    loaded = cp.load(tmp_path / "fit.json")
    assert str(loaded.summary()) == str(res.summary())
    for table in (res.tidy(), loaded.tidy(), res.nlcom("2 * x").tidy()):
        assert_no_inference(table)
    assert_no_inference(res.compare().xs("labeled-only", level="method"))
    assert np.isnan(res.get_margeff().margeff_se).all() and res.effective_n.isna().all()
    assert np.isnan(res.get_prediction({"x": 0, "g": "a"}).conf_int()).all()


def test_no_test_rejects(res):
    assert np.isnan(res.t_test("x = 0").pvalue) and np.isnan(res.f_test("x = 0").pvalue)
    assert res.wald_test_terms().table["pvalue"].isna().all()
    assert not res.t_test_pairwise("g").result_frame["reject-hs"].any()
    for member in (res.ranks, res.conf_set):
        with refused("did not converge"):
            member()


@pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")
def test_the_labeled_only_fit_keeps_its_errors_if_it_converged():
    trade, rng = pd.read_csv(data_file("gravity.csv.gz")), np.random.default_rng(0)
    trade["f"] = trade.flow * np.exp(rng.normal(size=len(trade)))
    trade["flow"] = trade.flow.where(rng.random(len(trade)) < 0.25)
    formula = "flow ~ np.log(distw) + rta + iso_o + iso_d"
    with pytest.warns(cp.ConvergenceWarning):
        res = cp.cross_ppi_glm(formula, trade, family=cp.Poisson(), predictions="f", lam=1)
    assert_no_inference(res.tidy())
    assert res.compare().loc[("rta", "labeled-only"), "std.error"] > 0
