"""The labeling part of the variance, against closed forms and R's survey."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from benchmarks.common import keep_labels

from ...helpers import assert_same, data_file, quick, refused, with_guess

FINITE = {"population": "finite"}
PLAIN = FINITE | {"cov_type": "sandwich"}


@pytest.fixture
def table():
    """200 clusters of ten, whose prediction errors are alike within a cluster."""
    rng = np.random.default_rng(0)
    c, (f, noise) = np.arange(2_000) // 10, rng.normal(size=(2, 2_000))
    y = f + 0.5 * noise + 0.5 * rng.normal(size=200)[c]
    return pd.DataFrame({"y": y, "f": f, "c": c, "s": c // 50, "x": rng.normal(size=2_000)})


def shown(table, rows):
    return table.assign(y=table.y.where(rows))


def test_it_is_the_difference_estimators_variance(table):
    data = keep_labels(table.sample(frac=1, random_state=0), "y", 800)
    res = cp.cross_ppi_mean("y", data, predictions="f", lam=0.6, **PLAIN)  # c = 1
    errors = (data.y - data.f).dropna()
    assert res.params.iloc[0] == pytest.approx(data.f.mean() + errors.mean())
    assert res.bse.iloc[0] ** 2 == pytest.approx(0.6 * errors.var(ddof=0) / 800)
    alone = res.compare().xs("labeled-only", level=-1)["width"].iloc[0]
    assert alone == pytest.approx(2 * 1.959964 * np.sqrt(0.6 * data.y.var(ddof=0) / 800))


def test_clusters_count_only_if_labels_came_by_cluster(table):
    whole = shown(table, table.c % 4 == 0)
    res = cp.cross_ppi_mean("y", whole, lam=0, cluster="c", **PLAIN)
    means = whole.groupby("c").y.mean().dropna()
    assert res.bse.iloc[0] ** 2 == pytest.approx(0.75 * means.var() / 50)

    singly = shown(table, np.random.default_rng(1).permutation(2_000) < 500)
    fits = [
        cp.cross_ppi_mean("y", singly, predictions="f", cluster=c, **FINITE) for c in (None, "c")
    ]
    assert_same(*fits)
    assert "c (200)" in fits[1].summary().as_text()


def test_a_large_cluster_without_labels_gets_a_warning(table):
    merged = table.assign(c=table.c.clip(upper=185))
    options = {"predictions": "f", "cluster": "c", **FINITE}
    with pytest.warns(cp.SmallSampleWarning, match="one has 150 rows"):
        cp.cross_ppi_mean("y", shown(merged, merged.c % 2 == 0), **options)
    certain = merged.assign(p=np.where(merged.c == 185, 1, 0.5))
    cp.cross_ppi_mean("y", shown(certain, merged.c % 2 == 1), label_prob="p", **options)


def test_a_group_with_none_but_certain_labels_gets_a_warning(table):
    data = table.assign(few=table.index < 50, p=np.where(table.index < 40, 1, 0.2))
    is_shown = (data.p == 1) | (~data.few & (data.index % 5 == 0))
    options = {"by": "few", "predictions": "f", "label_prob": "p", **FINITE}
    with pytest.warns(cp.SmallSampleWarning, match="speaks for 10 unlabeled rows"):
        cp.cross_ppi_mean("y", shown(data, is_shown), **options)
    census = shown(data, is_shown).assign(few=data.p == 1)
    assert cp.cross_ppi_mean("y", census, **options).bse["few[True]"] < 0.01


def test_some_rows_of_some_clusters_give_the_two_stage_variance(table):
    data = shown(table, (table.c % 2 == 0) & (table.index % 10 < 5))
    res = cp.cross_ppi_mean("y", data, lam=0, cluster="c", **PLAIN)
    groups = data.dropna().groupby("c").y
    textbook = 0.5 * groups.mean().var() / 100 + 0.5 * 0.5 * groups.var().mean() / 500
    assert res.bse.iloc[0] ** 2 == pytest.approx(textbook, rel=0.03)


@pytest.mark.parametrize("population", ["finite", "infinite"])
def test_fixed_counts_give_the_stratified_variance(table, population):
    counts = np.array([20, 40, 60, 100])
    table = table.assign(y=table.y + 3 * table.s, p=counts[table.s] / 500)
    data = shown(table, table.index % 500 < counts[table.s])
    options = {"lam": 0, "cov_type": "sandwich", "strata": "s", "label_prob": "p"}
    res = cp.cross_ppi_mean("y", data, population=population, **options)
    correction = 1 - counts / 500 if population == "finite" else 1
    variance = np.sum(correction * data.groupby("s").y.var() / counts) / 16
    assert res.bse.iloc[0] ** 2 == pytest.approx(variance)
    assert "taken as fixed" in res.summary().as_text()

    by_chance = shown(table, np.random.default_rng(0).random(2_000) < table.p)
    assert cp.cross_ppi_mean("y", by_chance, **options).bse.iloc[0] > 2 * res.bse.iloc[0]


def test_the_schools_mean_is_that_of_rs_survey():
    schools = pd.read_csv(data_file("schools.csv"))
    data = schools.assign(api00=schools.api00.where(schools.in_srs == 1))
    res = cp.cross_ppi_mean("api00", data, predictions="api99", **FINITE)
    assert res.params.iloc[0] == pytest.approx(663.45, abs=0.05)
    assert res.bse.iloc[0] == pytest.approx(1.997, rel=0.05)


@pytest.mark.parametrize(
    ("entry", "formula"),
    [
        (cp.cross_ppi_mean, "I(y > 0)"),
        (cp.cross_ppi_quantile, "y"),
        (cp.cross_ppi_glm, "y ~ x"),
        (cp.cross_ppi_glm, "y ~ x | c"),
        (cp.cross_ppi_quantreg, "y ~ x"),
        (cp.cross_ppi_mnlogit, "C(np.digitize(y, [-0.5, 0.5])) ~ x"),
    ],
)
def test_with_every_label_there_is_no_doubt(table, entry, formula):
    res = entry(formula, table, **FINITE)
    np.testing.assert_allclose(np.ptp(res.conf_int().to_numpy(), axis=1), 0, atol=1e-12)
    np.testing.assert_allclose(res.params, entry(formula, table, lam=0).params)
    assert "Finite population" in res.summary().as_text()


def test_dask_and_saving_keep_the_target(survey, tmp_path):
    data, is_labeled = with_guess(survey), survey.income.notna()
    options = {"predictions": "guess", **FINITE}
    res = cp.cross_ppi_glm("income ~ age", data, **options)
    others = dd.from_pandas(data[~is_labeled], 3)
    assert_same(
        res, cp.cross_ppi_glm("income ~ age", data[is_labeled], unlabeled=others, **options)
    )
    res.save(tmp_path / "fit.json")
    assert cp.load(tmp_path / "fit.json").summary().as_text() == res.summary().as_text()


def test_a_plan_and_a_choice_reach_their_widths(table):
    table = table.sample(frac=1, random_state=0)
    model, pilot = cp.cross_ppi_mean("y", predictions="f", **FINITE), keep_labels(table, "y", 300)

    def width(n):
        return np.ptp(model.fit(keep_labels(table, "y", n)).conf_int().iloc[0])

    assert width(model.fit(pilot).plan(width=0.04).n_labeled) == pytest.approx(0.04, rel=0.1)
    forecast = cp.choose_labels(model, pilot, 1_200).widths["width_random"].iloc[0]
    assert forecast == pytest.approx(width(1_500), rel=0.15)
    with refused("cost_unlabeled"):
        model.fit(pilot).plan(width=0.04, cost_label=1, cost_unlabeled=0.1)


def test_a_backtest_hides_the_tables_own_labels(table):
    model = cp.cross_ppi_mean("y", predictions="f", **FINITE)
    found = cp.backtest(model, table, 1_600, 40, methods=["default"], n_jobs=1)
    assert found["coverage"].iloc[0] > 0.75  # rows drawn anew would give about 0.35
    with refused("one table"):
        cp.backtest(model, table, 100, n_unlabeled=500)


def test_an_average_over_all_rows_has_no_error_of_its_own(survey):
    res = quick(survey, "income ~ age + I(age**2)", **FINITE)
    fixed = res.get_margeff(unconditional=False)
    np.testing.assert_allclose(res.get_margeff().margeff_se, fixed.margeff_se)
