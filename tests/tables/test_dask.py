import os
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask import delayed
from dask.distributed import Client, LocalCluster, wait

import crossppi_sm as cp
from benchmarks.common import CheapRidge

from ..helpers import assert_same, fit, hide, make_survey

ALL = {"impute": "all", "folds": 3}


@pytest.fixture(scope="module")
def frames():
    data = hide(make_survey(2000))
    clusters = [f"c{j}" for j in np.random.default_rng(0).integers(150, size=2000)]
    data = data.assign(age=1.0 * data.age, w=1 + data.index % 3, c=clusters)
    data.loc[[500, 900], "age"] = np.nan, 110
    return data[:200], data[200:].drop(columns="income")


def cut(frame, *edges):
    parts = [frame.iloc[a:b] for a, b in zip((0, *edges), (*edges, len(frame)), strict=True)]
    return dd.from_delayed([delayed(part) for part in parts], meta=frame.iloc[:0])


MODELS = {
    "splines": cp.cross_ppi_glm("income ~ bs(age, df=4) + scale(skill) + C(region)", **ALL),
    "logit": cp.cross_ppi_glm("I(income > 52000) ~ age", family=cp.Binomial(), **ALL),
    "survey": cp.cross_ppi_mean(
        "income", by="sex", weights="w", cluster="c", strata="region", **ALL
    ),
    "bootstrap": cp.cross_ppi_mean("income", cov_type="bootstrap", n_boot=3, **ALL),
    "quantile": cp.cross_ppi_quantile("income", q=[0.25, 0.5], **ALL),
    "indicators": cp.cross_ppi_quantile("income", smooth=False, lam=1, **ALL),
    "huber": cp.cross_ppi_m("income ~ age", loss=cp.Huber(8000), **ALL),
    "quantreg": cp.cross_ppi_quantreg("income ~ age", **ALL),
    "mnlogit": cp.cross_ppi_mnlogit("C(np.digitize(income, [48e3, 58e3])) ~ age", **ALL),
}


@pytest.mark.parametrize("name", MODELS)
def test_partitions_do_not_matter(frames, name):
    labeled, others = frames
    expected = MODELS[name].fit(labeled, others)
    for edges in [(), (0, 1, 1, 700, 1800)]:
        res = MODELS[name].fit(labeled, cut(others, *edges))
        assert_same(res, expected)
        assert (res.n_unlabeled, res.n_dropped) == (expected.n_unlabeled, expected.n_dropped)


def test_unlabeled_rows_in_both_tables(frames):
    labeled, others = frames
    res = MODELS["survey"].fit(pd.concat([labeled, others[:400]]), cut(others[400:], 100))
    assert_same(res, MODELS["survey"].fit(labeled, others))


def test_a_sampled_spline_basis_does_not_depend_on_partitions(frames, monkeypatch):
    monkeypatch.setattr("crossppi_sm.design.covariate_sample._MOST_SAMPLED_ROWS", 100)
    labeled, others = frames
    assert_same(
        MODELS["splines"].fit(labeled, cut(others, 0, 333)), MODELS["splines"].fit(labeled, others)
    )


def test_parquet_files_and_folders_are_read_by_column(frames, tmp_path, monkeypatch):
    labeled, others = frames
    others.assign(unused="x").to_parquet(tmp_path / "rows.parquet")
    cut(others, 600).to_parquet(tmp_path / "folder")
    expected = fit(labeled, unlabeled=others, predictors="~ age + skill", impute="all")
    seen, original = set(), cp.tables.blocks.TableRows.__init__
    monkeypatch.setattr(
        cp.tables.blocks.TableRows,
        "__init__",
        lambda self, frame, positions=None: (
            positions is None and seen.update(frame),
            original(self, frame, positions),
        )[1],
    )
    for path in (tmp_path / "rows.parquet", str(tmp_path / "folder")):
        res = fit(labeled, unlabeled=path, predictors="~ age + skill", impute="all")
        assert_same(res, expected)
        np.testing.assert_allclose(res.imputations.unlabeled, expected.imputations.unlabeled)
    assert seen == {"age", "sex", "skill"}
    with pytest.raises(cp.CrossPPIError, match="Cannot read"):
        fit(labeled, unlabeled=tmp_path / "absent.parquet")


def test_each_row_is_predicted_once(frames):
    counts = []

    class Counting(CheapRidge):
        def predict(self, x):
            counts.append(len(x))
            return super().predict(x)

    res = fit(
        frames[0],
        "I(income > 52000) ~ age",
        family=cp.Binomial(),
        unlabeled=cut(frames[1], 900),
        learner=Counting(),
        impute="one",
    )
    res.compare()
    assert sum(counts) == res.nobs


def test_faults_are_refused_as_in_memory(frames):
    labeled, others = frames
    with pytest.raises(cp.CrossPPIError, match="one partition at a time"):
        fit(labeled, "income ~ I(age - age.mean())", unlabeled=cut(others, 900))
    with pytest.raises(cp.CrossPPIError, match="'Other'"):
        fit(
            labeled,
            unlabeled=cut(others.assign(sex=others.sex.mask(others.index == 1999, "Other")), 900),
        )
    with pytest.raises(cp.CrossPPIError, match="no unlabeled rows"):
        fit(labeled, unlabeled=cut(others[:0]))


class Fatal(CheapRidge):
    """Kills the first worker process that predicts with it."""

    def __init__(self, marker):
        self.marker, self.home = marker, os.getpid()

    def predict(self, x):
        if os.getpid() != self.home and not Path(self.marker).exists():
            Path(self.marker).touch()
            os._exit(1)
        return super().predict(x)


def test_a_cluster_survives_the_loss_of_a_worker(frames, tmp_path):
    labeled, others = frames
    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**settings, silence_logs=50) as cluster, Client(cluster) as client:
        lazy = cut(others, 0, 300, 600, 900, 1500)
        res = fit(labeled, unlabeled=lazy, learner=Fatal(tmp_path / "died"), impute="all")
        assert (tmp_path / "died").exists()
        assert_same(res, fit(labeled, unlabeled=others, learner=CheapRidge(), impute="all"))

        client.wait_for_workers(2)
        expected, res = (MODELS["splines"].fit(labeled, rows) for rows in (others, lazy))
        assert_same(res, expected)
        # The imputed blocks that a lost worker held are made again.
        holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
        client.restart_workers([holder])
        wait(client.submit(len, []))
        pd.testing.assert_frame_equal(res.compare(), expected.compare())
