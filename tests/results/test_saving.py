import json
import os
import pickle

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import ROOT, assert_same, fit

FITS = {
    "glm": lambda d: fit(
        d, "I(income > 52000) ~ age + region", family=cp.Binomial(), cluster="age"
    ),
    "mean": lambda d: cp.cross_ppi_mean("income", d, by="sex", folds=3, cov_type="sandwich"),
    "quantile": lambda d: cp.cross_ppi_quantile("income", d, [0.25, 0.5], folds=3),
    "m": lambda d: cp.cross_ppi_m("income ~ age", d, cp.Expectile(0.7), folds=3),
    "quantreg": lambda d: cp.cross_ppi_quantreg("income ~ age", d, folds=3),
    "mnlogit": lambda d: cp.cross_ppi_mnlogit(
        "C(pd.cut(income, [0, 48e3, 58e3, 1e6])) ~ sex", d, folds=3
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_loaded_fit_reports_the_same(survey, tmp_path, kind):
    res, path = FITS[kind](survey), tmp_path / "fit.json"
    res.save(path)
    loaded = cp.load(path)
    for writer in ("as_text", "as_html", "as_latex"):
        assert getattr(loaded.summary(), writer)() == getattr(res.summary(), writer)()
    for alpha in (1e-6, 0.0123, 0.5, 0.999):
        assert loaded.conf_int(alpha).equals(res.conf_int(alpha))
    assert loaded.wald_test_terms().table.equals(res.wald_test_terms().table)
    assert loaded.tidy().equals(res.tidy())
    assert loaded.compare().equals(res.compare().drop("naive", level="method"))
    assert path.stat().st_size < (150_000 if kind == "quantile" else 10_000)
    with pytest.raises(cp.CrossPPIError, match="needs the rows"):
        loaded.score_test(res.params)

    copy = pickle.loads(pickle.dumps(res))
    assert copy.compare().equals(res.compare())
    assert copy.imputations.unlabeled.equals(res.imputations.unlabeled)


def assert_fixture_opens(name):
    res = cp.load(ROOT / f"tests/fixtures/{name}.json")
    expected = pd.read_csv(ROOT / f"tests/fixtures/{name}.csv")
    columns = ["estimate", "std.error", "p.value", "conf.low", "conf.high"]
    np.testing.assert_allclose(res.tidy(0.07)[columns], expected[columns], rtol=1e-7)
    return res


@pytest.mark.parametrize("kind", ["glm", "quantile", "mnlogit"])
def test_version_1_files_still_open(kind, tmp_path):
    res = assert_fixture_opens(f"version1-{kind}")
    assert (res.n_labeled, res.n_unlabeled) == (200, 1000)
    assert "LightGBM" in str(res.summary())
    res.save(tmp_path / "again.json")
    assert str(cp.load(tmp_path / "again.json").summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("kind", "phrase"),
    [
        ("covariates", "Out-of-fold R-squared, g"),
        ("panel", "worker (399 groups, 4 singletons)"),
        ("labeling", "from 0.0191 to 0.492"),
    ],
)
def test_version_2_files_still_open(kind, phrase):
    assert phrase in str(assert_fixture_opens(f"version2-{kind}").summary())


@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        ("areas", ["Totals of 3 classes", "Finite population", "taken as fixed", "24 are blank"]),
        ("event-study", ["firm (60), year (20)", "period::2:treated"]),
        ("text", ["Read as text: title"]),
        ("statistic", ["No. Resamples"]),
    ],
)
def test_version_3_files_still_open(kind, phrases):
    summary = str(assert_fixture_opens(f"version3-{kind}").summary())
    assert all(phrase in summary for phrase in phrases)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:200], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: "[]", "not a fit"),
        (lambda text: text.replace('"n_labeled": 200', '"n_labeled": 900'), "checksum"),
        (lambda text: json.dumps({**json.loads(text), "version": 99}), "Upgrade"),
    ],
)
def test_damaged_and_newer_files(tmp_path, damage, message):
    path = tmp_path / "fit.json"
    path.write_text(damage((ROOT / "tests/fixtures/version1-glm.json").read_text()))
    with pytest.raises(cp.CrossPPIError, match=message):
        cp.load(path)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    res, path = cp.load(ROOT / "tests/fixtures/version1-glm.json"), tmp_path / "fit.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(cp.CrossPPIError, match="No space"):
        res.save(path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_models_and_results_pickle_with_local_functions(survey):
    halve = lambda x: x / 2  # noqa: E731
    model = cp.cross_ppi_glm("np.log(income) ~ halve(age)", folds=3)
    res = pickle.loads(pickle.dumps(model)).fit(survey)
    assert_same(res, model.fit(survey))
    prediction = pickle.loads(pickle.dumps(res)).predict({"age": 40})
    assert prediction[0] == pytest.approx(res.params @ [1, halve(40)])


@pytest.mark.skipif(os.name != "posix", reason="file modes are POSIX")
def test_saving_over_a_private_file_keeps_it_private(res, tmp_path):
    path = tmp_path / "fit.json"
    path.touch(0o600)
    res.save(path)
    assert path.stat().st_mode & 0o777 == 0o600


def test_a_fit_whose_r_squared_is_not_finite_loads(survey, tmp_path):
    res = cp.cross_ppi_mean("income", survey.assign(guess=1e200), predictions="guess")
    res.save(tmp_path / "fit.json")
    assert cp.load(tmp_path / "fit.json").glance()["oof.r.squared"][0] == -np.inf
