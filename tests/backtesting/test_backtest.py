from functools import partial

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import crossppi_sm as cp
from benchmarks.common import CheapRidge, paper_mean
from benchmarks.validity_cases import villages

METHODS = ["default", "paper", "classical", "ppi", "no_debiasing", "no_folds", "active"]


def test_the_methods_behave_as_the_paper_says():
    model = cp.cross_ppi_mean("y", learner=DecisionTreeRegressor(), folds=3, n_boot=3)
    table = cp.backtest(
        model, paper_mean(0.8), 200, 40, methods=METHODS, n_unlabeled=3000, truth=4, n_jobs=1
    )
    rows = table.set_index("method")
    assert (rows.coverage[METHODS[:4]] >= 0.75).all()
    assert (rows.coverage[METHODS[4:6]] <= 0.7).all()
    assert rows.width["default"] < rows.width["paper"] < rows.width["ppi"]
    assert rows.width["classical"] == pytest.approx(2 * 1.653 * 2 / np.sqrt(200), rel=0.03)

    each = table.intervals.query("method == 'ppi'")
    assert rows.loc["ppi", "rmse"] == pytest.approx(np.sqrt(np.mean((each.estimate - 4) ** 2)))
    assert rows.loc["ppi", "sd_lower"] == pytest.approx(each.lower.std())
    assert rows.loc["ppi", "coverage"] == np.mean((each.lower < 4) & (each.upper > 4))
    axes = table.plot()
    assert [line.get_ydata()[0] for line in axes[2].lines] == list(rows.width)
    plt.close("all")


def test_hiding_labels_without_replacement_over_covers(full):
    model = cp.cross_ppi_mean("income")
    rmse = [
        cp.backtest(model, full, 900, 60, methods="classical", replace=replace, n_jobs=1).rmse[0]
        for replace in (True, False)
    ]
    assert rmse == pytest.approx(full.income.std() / 30 * np.array([1, 0.5]), rel=0.25)


def test_processes_do_not_change_the_table_or_the_frame(full):
    before, model = full.copy(), cp.cross_ppi_glm("income ~ sex", folds=3)
    one, two = (
        cp.backtest(model, full, [60, 90], 2, methods=["default", "ppi"], n_jobs=n) for n in (1, 2)
    )
    pd.testing.assert_frame_equal(one, two)
    pd.testing.assert_frame_equal(full, before)
    assert len(one) == 8


def test_arrays_and_clusters_are_drawn_with_their_rows():
    data = villages(1500, np.random.default_rng(0))
    model = cp.cross_ppi_mean(
        "y", predictors=data[["x1", "z1"]].to_numpy(), cluster="village", learner=CheapRidge()
    )
    table = cp.backtest(model, data, 300, 40, n_jobs=1)
    assert table.width[0] < 0.95 * table.width[1]
    np.testing.assert_allclose(table.width / 3.29, table.rmse, rtol=0.3)


@pytest.mark.parametrize("entry", [cp.cross_ppi_quantreg, cp.cross_ppi_mnlogit])
def test_the_other_models_can_be_backtested(full, entry):
    data = (
        full.assign(income=np.digitize(full.income, [48e3, 58e3]))
        if entry is cp.cross_ppi_mnlogit
        else full
    )
    table = cp.backtest(
        entry("income ~ age", folds=3, n_boot=2), data, 200, 2, methods=METHODS, n_jobs=1
    )
    assert (table.failed == 0).all()
    assert (table.width > 0).all()


def test_failed_trials_are_counted(full):
    data = full.assign(rare=np.where(full.index % 40 == 0, "b", "a"))
    with pytest.warns(cp.SmallSampleWarning, match="fits failed"):
        table = cp.backtest(
            cp.cross_ppi_glm("income ~ rare"), data, 30, 20, methods="classical", n_jobs=1
        )
    assert 0 < table.failed[0] == 20 - table.trials[0]


def test_bad_arguments(full, survey):
    model = cp.cross_ppi_mean("income")
    for arguments, message in [
        ((model, survey), "1,000 are missing"),
        ((model, full, 5000), "leaves none"),
        ((model, full, 100, 5, 0.1, ["best"]), "methods"),
        ((model, lambda: full), "n_rows, rng"),
        (("income", full), "unfitted"),
    ]:
        with pytest.raises(cp.CrossPPIError, match=message):
            cp.backtest(*arguments)


@pytest.mark.parametrize("pilot_share", [0, 0.3])
def test_active_labels_narrow_the_chosen_term_and_cover(pilot_share):
    def draw(size, rng):
        x, z, noise = rng.normal(size=(3, size))
        return pd.DataFrame({"x": x**3, "z": z, "y": x**3 + z + noise})

    table = cp.backtest(
        cp.cross_ppi_glm("y ~ x", learner=CheapRidge(), folds=3),
        draw,
        200,
        30,
        methods=["default", "active"],
        n_unlabeled=3000,
        truth=[0, 1],
        pilot_share=pilot_share,
        term="x",
        n_jobs=1,
    )
    slope = table[table.term == "x"].set_index("method")
    assert slope.width["active"] < 0.7 * slope.width["default"]
    assert slope.rmse["active"] < 0.8 * slope.rmse["default"]
    assert slope.coverage["active"] >= 0.75


def test_joblibs_multiprocessing_backend_gives_the_same_table():
    model = cp.cross_ppi_glm("np.abs(y) ~ x1", learner=CheapRidge(), folds=3)
    run = partial(cp.backtest, model, paper_mean(0.5), 60, 2, n_unlabeled=200, truth=[4, 1])
    with joblib.parallel_config(backend="multiprocessing"):
        table = run(n_jobs=2)
    pd.testing.assert_frame_equal(table, run(n_jobs=1))


def test_bad_arguments_for_active_labels(full):
    run = partial(cp.backtest, cp.cross_ppi_glm("income ~ age", lam=0), full, 100, 2, n_jobs=1)
    with pytest.raises(cp.CrossPPIError, match="pilot_share"):
        run(methods="active", pilot_share=1)
    with pytest.raises(cp.CrossPPIError, match="no term 'sex'"):
        run(methods=["default", "active"], term="sex")
