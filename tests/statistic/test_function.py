"""What the user's function gets, what it may return, and what happens when it fails."""

import io
import os
import threading

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.api as sm
from scipy import stats

from crossppi_sm import (
    ConvergenceWarning,
    CrossPPIError,
    DataWarning,
    LabelingWarning,
    SmallSampleWarning,
    cross_ppi_statistic,
)
from crossppi_sm.results.results import record_of

from ..helpers import keep_labels, refused
from .cases import fit, hidden, mean, table

GRADES = pd.CategoricalDtype(["low", "middle", "high"], ordered=True)


def grades(y):
    return pd.cut(y, [-np.inf, 0, 2, np.inf], labels=GRADES.categories)


LABELS = {
    "float32": lambda y: y.astype("float32"),
    "counts": lambda y: (y.abs() * 3).round().astype("UInt8"),
    "flags": lambda y: (y > 1).astype("boolean"),
    "Arrow flags": lambda y: (y > 1).astype("bool[pyarrow]"),
    "object text": lambda y: grades(y).astype(object),
    "ordered": grades,
    "text": lambda y: grades(y).astype("string"),
    "ratings": lambda y: grades(y).cat.codes * 2.0 + 1,
}


@pytest.mark.parametrize("kind", LABELS)
def test_frames_have_the_users_columns_dtypes_and_values(kind):
    whole, code = table(), LABELS[kind]
    frame = pd.DataFrame({"y": code(whole["y"]), "f": code(whole["f"]), "n": np.int8(1)})
    frame = frame.assign(day=pd.Timestamp("2020-01-01"), name=pd.Categorical(["a", "b"] * 600))
    frame = keep_labels(frame, "y", 150).set_axis([f"row {j}" for j in range(1200)])
    first, seen = frame["y"].iloc[0], []

    def statistic(d):
        seen.append(d)
        return d["y"].mean() if kind in ("float32", "counts") else (d["y"] == first).mean()

    res = fit(statistic, frame, n_boot=20)
    assert res.lam > 0
    assert sum(len(d) == 1200 for d in seen) in (1, 2)
    for d in seen:
        assert list(d.dtypes.items()) == list(frame.dtypes.items())
        assert d["y"].notna().all()
        assert kind in ("float32", "counts") or d["y"].isin(frame["y"].dropna()).all()


READERS = {
    "csv": lambda frame: pd.read_csv(io.StringIO(frame.to_csv(index=False))),
    "Polars": pl.from_pandas,
    "lazy Polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": lambda frame: pa.table(dict(frame.items())),
}


@pytest.mark.parametrize("reader", READERS)
def test_true_or_false_labels_with_gaps_come_as_bools(reader):
    frame = keep_labels(table()[["high", "guess"]].astype("boolean"), "high", 120)
    options = {"labels": "high", "predictions": "guess", "n_boot": 20}
    res = fit(lambda d: (~d["high"]).mean(), READERS[reader](frame), **options)
    expected = fit(lambda d: 1 - d["high"].mean(), frame.astype(float), **options)
    assert res.lam > 0
    np.testing.assert_allclose(res.conf_int(), expected.conf_int())


def test_a_flag_that_only_labeled_rows_have_comes_as_bools():
    frame = hidden().assign(flag=lambda d: (d["y"] > 1).astype(object).where(d["y"].notna()))
    res = fit(lambda d: (~d["flag"]).mean(), frame, lam=0, n_boot=20)
    assert res.params.item() == pytest.approx((frame["y"][:120] <= 1).mean())


def test_a_column_of_arrow_lists_does_no_harm():
    vectors = pd.Series([[1.0, 2.0]] * 1200, dtype=pd.ArrowDtype(pa.list_(pa.float64())))
    res = fit(mean, hidden().assign(v=vectors), n_boot=20)
    np.testing.assert_array_equal(res.conf_int(), fit(mean, n_boot=20).conf_int())


@pytest.mark.parametrize("reader", ["Polars", "lazy Polars", "Arrow"])
def test_integer_labels_with_gaps_come_as_integers(reader):
    frame = keep_labels(table()[["y", "f"]].abs().round().astype("Int32"), "y", 120)
    res = fit(lambda d: np.bincount(d["y"])[:2].sum() / len(d), READERS[reader](frame), n_boot=20)
    expected = fit(lambda d: (d["y"] < 2).mean(), frame.astype(float), n_boot=20)
    assert res.lam > 0
    np.testing.assert_allclose(res.conf_int(), expected.conf_int())


@pytest.mark.parametrize("cell", [lambda x: np.array([x, 1.0]), lambda x: [x], lambda x: {0: x}])
def test_the_function_cannot_change_a_cell_that_holds_a_vector(cell):
    def doubling(d):
        for vector in d["v"]:
            vector[0] *= 2
        return np.mean(d["y"].to_numpy() * [vector[0] for vector in d["v"]])

    frame = hidden().assign(v=lambda d: [cell(x) for x in d["x"]])
    res = fit(doubling, frame, n_boot=20)
    assert [vector[0] for vector in frame["v"]] == frame["x"].tolist()
    expected = fit(lambda d: (2 * d["x"] * d["y"]).mean(), n_boot=20)
    np.testing.assert_allclose(res.conf_int(), expected.conf_int())


def test_the_function_cannot_change_the_table_or_the_answer():
    def vandal(d, weights):
        value = mean(d, weights)
        d["x"].array[:] = 0
        d.loc[:, "y"] = 0.0
        del d["f"]
        d.index.name = "changed"
        weights[:] = 0
        return value

    frame = hidden()
    found = fit(vandal, frame)
    pd.testing.assert_frame_equal(frame, hidden())
    np.testing.assert_array_equal(found.conf_int(), fit(mean).conf_int())


def test_other_tables_give_the_same_answer():
    frame, expected = hidden(), fit(mean).conf_int()
    apart = fit(mean, frame[:120], unlabeled=frame[120:].drop(columns="y"))
    for res in (apart, fit(mean, pl.from_pandas(frame)), fit(mean, frame.set_axis([7] * 1200))):
        np.testing.assert_allclose(res.conf_int(), expected)


@pytest.mark.parametrize(
    ("statistic", "names"),
    [
        (mean, ["mean"]),
        (lambda d: [d["y"].mean(), d["y"].std()], ["statistic[0]", "statistic[1]"]),
        (lambda d: {"<b>": d["y"].mean()}, ["<b>"]),
        (lambda d: d.groupby(d["x"] > 0)["y"].mean(), ["False", "True"]),
        (lambda d: sm.OLS(d["y"], d[["x", "w"]]).fit(), ["x", "w"]),
        (lambda d: stats.pearsonr(d["y"], d["x"]), ["statistic"]),
    ],
)
def test_what_may_be_returned(statistic, names):
    res = fit(statistic, n_boot=20)
    assert list(res.params.index) == names
    assert "<b>" not in res.summary().as_html()


@pytest.mark.parametrize("shape", [pd.Series, lambda v: pd.DataFrame([v], dtype="Int64")])
def test_integers_may_be_returned(shape):
    res = fit(lambda d: shape({"a": round(1000 * d["y"].mean())}), lam=0, n_boot=20)
    assert res.params.item() == round(1000 * hidden()["y"].mean())


@pytest.mark.parametrize(
    ("value", "words"),
    [(np.inf, "inf"), ([1, -np.inf], "-inf"), (None, "None"), ({"a": None}, "NaN or None")],
)
def test_a_value_that_is_no_finite_number_is_named(value, words):
    with pytest.raises(CrossPPIError, match=f"returned {words}") as caught:
        fit(lambda d: value)
    assert "Label more" not in str(caught.value)


def test_the_number_of_values_has_a_limit():
    with refused("10,000 values, and the limit is 5,000"):
        fit(lambda d: d["y"].mean() + np.arange(10_000))


def test_signs_that_flip_are_named():
    def loadings(d):
        return np.linalg.svd(d[["y", "x", "f"]].to_numpy(), full_matrices=False)[2][0]

    def aligned(d):
        return loadings(d) * np.sign(loadings(d)[0])

    with refused("flips between resamples"):
        fit(loadings, hidden().assign(y=lambda d: d["y"] - 1, f=lambda d: d["f"] - 1))
    with refused("flips between resamples"):
        fit(lambda d: d["y"].std() * (-1) ** int(1e6 * d["x"].mean()))
    expected = fit(aligned, lam=0).conf_int()
    with pytest.warns(DataWarning, match="labeled-only estimate.*flips"):
        res = fit(lambda d: aligned(d) * (-1 if len(d) == 1200 else 1))
    np.testing.assert_allclose(res.conf_int(), expected)


def test_values_are_matched_by_name():
    def shuffled(d):
        means = d[["y", "x"]].mean()
        return means[::-1] if len(d) % 2 else means

    expected = fit(lambda d: d[["y", "x"]].mean())
    pd.testing.assert_frame_equal(fit(shuffled).conf_int(), expected.conf_int())


def test_failed_resamples_are_counted_and_many_are_warned_of():
    def needing(rows):
        return lambda d: d["y"].mean() if d.index.isin(rows).any() else 1 / 0

    few = fit(needing(range(5)), n_boot=127, lam=0)
    assert 0 < record_of(few).resamples.n_failed <= 12
    with pytest.warns(ConvergenceWarning, match="ZeroDivisionError"):
        many = fit(needing(range(2)), n_boot=127, lam=0)
    assert record_of(many).resamples.n_failed == pytest.approx(2 * 127 / 4, abs=2)
    assert f"{record_of(many).resamples.n_failed}" in many.summary().as_text().split("Failed")[1]
    with refused("failed or gave no sound value"):
        fit(lambda d: d["y"].mean() if len(d) >= 120 else np.nan)


@pytest.mark.parametrize("breakdown", [np.nan, 1e6])
def test_a_breakdown_in_the_tail_does_not_shrink_the_error(breakdown):
    y = hidden()["y"]

    def fragile(d):
        return value if (value := d["y"].mean()) < y.mean() + y.sem() else breakdown

    with pytest.warns(ConvergenceWarning, match="failed or gave no sound value"):
        res = fit(fragile, lam=0, n_boot=127)
    np.testing.assert_allclose(res.bse, y.sem(), rtol=0.01)


def test_a_lacking_value_spoils_only_itself():
    frame = hidden().assign(group=lambda d: np.where(d.index.isin([0, 1, 500]), "rare", "usual"))
    with pytest.warns(ConvergenceWarning, match="for 'rare', so"):
        res = fit(lambda d: d.groupby("group")["y"].mean(), frame, lam=0, n_boot=127)
    np.testing.assert_allclose(res.bse["usual"], frame["y"][2:].sem(), rtol=0.05)


def test_functions_that_cannot_serve_are_explained():
    with refused("must be a function"):
        cross_ppi_statistic(hidden(), mean, labels="y")
    with refused("failed on the 120 labeled rows.*KeyError"):
        fit(lambda d: d["z"].mean())
    with refused("must return a number"):
        fit(lambda d: "high")
    with refused("no finite value"):
        fit(lambda d: np.nan)
    with refused("given twice"):
        fit(lambda d: d["y"].sum())
    with refused("on all rows, but not on the labeled"):
        fit(lambda d: d.groupby(d.index > 1000)["y"].mean())


@pytest.mark.parametrize("option", ["weights", "label_prob"])
def test_unequal_weights_need_a_function_that_takes_them(option):
    frame = hidden().assign(p=lambda d: d["w"] / 20, equal=0.1)
    with refused("no parameter named weights"):
        fit(lambda d: d["y"].mean(), frame, **{option: "p"})
    equal = fit(lambda d: d["y"].mean(), frame, **{option: "equal"})
    np.testing.assert_allclose(equal.conf_int(), fit(mean).conf_int(), rtol=1e-3)


def test_weights_that_are_taken_but_not_used_are_warned_of():
    frame = hidden().assign(p=lambda d: d["w"] / 20)
    with pytest.warns(DataWarning, match="whatever its weights are"):
        fit(lambda d, weights: d["y"].mean(), frame, weights="p")


def test_a_maximum_is_warned_of():
    with pytest.warns((DataWarning, SmallSampleWarning)) as caught:
        fit(lambda d: d["y"].max(), lam=0)
    assert any("one and the same value" in str(w.message) for w in caught)


def test_a_statistic_that_is_biased_in_small_samples_is_warned_of():
    frame = hidden().assign(group=np.arange(1200) % 40)
    with pytest.warns(SmallSampleWarning, match="when the labels are halved"):
        fit(lambda d: d.groupby("group")["y"].mean().var(), frame, lam=0)


def test_a_column_computed_from_the_labels_is_noticed():
    frame = hidden(300, 3000)
    with pytest.warns(DataWarning, match="Only labeled rows have 'twice'"):
        res = fit(lambda d: d["twice"].mean(), frame.assign(twice=2 * frame["y"]))
    assert res.params.item() == pytest.approx(2 * frame["y"].mean())
    with pytest.warns(LabelingWarning) as caught:
        fit(lambda d: d["above"].mean(), frame.assign(above=frame["y"] > 1))
    assert any("far beyond chance" in str(w.message) for w in caught)


def test_resamples_are_seeded_and_leave_the_global_generator_alone():
    def jittered(d):
        return d["y"].mean() + 1e-3 * np.random.normal()

    state = np.random.get_state()[1].copy()
    first, again, other = (fit(jittered, random_state=seed).bse.item() for seed in (1, 1, 2))
    assert first == again != other
    assert (np.random.get_state()[1] == state).all()


def test_processes_give_the_same_answer(tmp_path):
    def statistic(d):
        (tmp_path / str(os.getpid())).touch()
        return d["y"].mean()

    pd.testing.assert_frame_equal(fit(statistic, n_jobs=2).tidy(), fit(statistic, n_jobs=1).tidy())
    assert len(list(tmp_path.iterdir())) > 1


def test_resamples_never_share_threads_inside_joblib():
    def threads_used():
        seen = set()
        fit(lambda d: seen.add(threading.get_ident()) or d["y"].mean(), n_jobs=2, n_boot=20)
        return seen == {threading.get_ident()}

    assert joblib.Parallel(2)([joblib.delayed(threads_used)()]) == [True]
    with joblib.parallel_config(backend="threading"):
        assert threads_used()


def test_a_function_that_cannot_travel_runs_here_with_a_bar(capsys):
    lock = threading.Lock()

    def statistic(d):
        with lock:
            return d["y"].mean()

    fit(statistic, n_jobs=2, progress=True)
    assert "Resampling" in capsys.readouterr().err
