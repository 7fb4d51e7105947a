"""A statistic among the rest of the package: results, saving, backtests and refusals."""

import pickle

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from maketables import ETable
from stargazer.stargazer import Stargazer
from statsmodels.iolib.summary2 import summary_col

from crossppi_sm import backtest, choose_labels, cross_ppi_statistic, datasets, load

from ..helpers import data_file, refused
from .cases import fit, hidden, mean, table


def moments(d):
    y = d["y"].to_numpy()
    return {"centre": y.mean(), "spread": y.std()}


@pytest.fixture(scope="module")
def res():
    return fit(moments, hidden()[["y", "f", "x"]], predictions=None, folds=3)


def test_tests_tables_and_plots(res):
    test, gap = res.t_test("centre - spread"), res.nlcom("centre - spread")
    np.testing.assert_allclose(test.conf_int(), gap.conf_int())
    assert res.wald_test("centre = 0, spread = 0").pvalue < 1e-6
    assert res.ranks()["rank"].tolist() == [2, 1]
    assert list(res.compare().loc["spread"].index) == ["cross-prediction", "labeled-only", "naive"]
    for text in (summary_col([res]), Stargazer([res]).render_html(), ETable([res]).df):
        assert "spread" in str(text)
    assert res.plan("centre", width=np.ptp(res.conf_int().loc["centre"])).n_labeled in (120, 121)
    assert len(res.plot()) == len(res.plot_diagnostics()) == 2
    plt.close("all")


def test_saved_and_pickled_fits_are_the_same(res, tmp_path):
    res.save(tmp_path / "fit.json")
    for copy in (load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(res))):
        assert copy.summary().as_text() == res.summary().as_text()
        pd.testing.assert_frame_equal(copy.ranks(), res.ranks())


def test_a_backtest_aims_at_the_statistic_of_the_whole_table():
    frame, seen = table().astype({"high": bool}), set()

    def share(d):
        seen.add(d["high"].dtype)
        return d["high"].mean()

    model = cross_ppi_statistic(share, labels="high", predictions="guess", n_boot=20)
    methods = ["default", "classical", "no_debiasing"]
    found = backtest(model, frame, 150, trials=3, methods=methods, n_jobs=1)
    assert found["truth"].tolist() == pytest.approx([frame["high"].mean()] * 3)
    assert seen == {np.dtype(bool)}
    with refused("needs a model with a loss"):
        backtest(model, frame, 150, methods=["active"])


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"labels": None}, 'labels="truth"'),
        ({"labels": "z"}, "'z'"),
        ({"labels": ["y", "high"]}, "must be a dict"),
        ({"offset": "x"}, "use it in your function"),
        ({"cov_type": "bootstrap"}, "n_boot"),
        ({"impute": "all"}, "set repeats"),
        ({"n_boot": 5}, "at least 20"),
        ({"cluster": ["cluster", "stratum"]}, "Cluster by the one column"),
        ({"unlabeled": "rows.parquet"}, "read_parquet"),
    ],
)
def test_options_that_cannot_work_name_the_remedy(options, remedy):
    with refused(remedy):
        fit(mean, **options)


def test_calls_that_cannot_work_name_the_remedy(res):
    with refused("in one cluster"):
        fit(mean, hidden(6), cluster="cluster")
    with refused("compute"):
        fit(mean, dd.from_pandas(hidden(), 2))
    with refused("give label_prob to cross_ppi_statistic"):
        choose_labels(cross_ppi_statistic(mean, labels="y"), hidden(), 50)
    for member in (res.predict, res.get_prediction, res.get_margeff):
        with refused("nlcom"):
            member()


def test_arenas_verdicts_belong_to_their_battles():
    data_file("arena-human.json")
    battles = datasets.load_arena()
    assert battles.shape == (26_919, 5)
    assert set(battles["vote"]) == set(battles["gpt4"]) == set(battles["claude3"]) == {0, 0.5, 1}
    assert (battles[["gpt4", "claude3"]].corrwith(battles["vote"]) > 0.2).all()


def test_values_named_by_numbers_are_not_taken_for_constants():
    res = fit(lambda d: d.groupby(1 * (d["x"] > -1))["y"].std(), n_boot=20)
    low, high = res.params
    assert res.nlcom("`1` / `0` - 1").params.item() == pytest.approx(high / low - 1)
    assert res.t_test("`1` = 0").tvalue.item() == pytest.approx(res.tvalues["1"])
    assert res.wald_test("`1` = 1").statistic == pytest.approx(((high - 1) / res.bse["1"]) ** 2)
