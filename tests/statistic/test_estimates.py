"""The estimate and its variance, against closed forms and the package's estimating equations."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score
from statsmodels.duration.hazard_regression import PHReg

from benchmarks import any_statistic as study
from crossppi_sm import cross_ppi_glm, cross_ppi_mean
from crossppi_sm.statistic.half_samples import Bundles, HalfSamples, common_shift, contrasts

from ..helpers import CheapRidge, keep_labels
from .cases import fit, hidden, mean, table


def test_a_mean_has_the_closed_form():
    frame = hidden(127)
    y, f = frame["y"][:127], frame["f"][:127]
    alone = fit(mean, frame, lam=0, n_boot=127, cov_type="sandwich")
    np.testing.assert_allclose(alone.params, y.mean())
    np.testing.assert_allclose(alone.bse, y.sem(), rtol=0.01)

    share = 1 - 127 / 1200
    res = fit(mean, frame, lam=share, n_boot=127, cov_type="sandwich")
    np.testing.assert_allclose(res.params, frame["f"].mean() + (y - f).mean())
    variance = share * (y - f).var() / 127 + y.var() / 1200
    np.testing.assert_allclose(res.bse, np.sqrt(variance), rtol=0.01)


def test_halves_recover_the_influences_of_a_linear_statistic():
    rng = np.random.default_rng(0)
    halves = HalfSamples.of(Bundles.of(np.ones(30), 0, 100, rng), 100, rng)
    influence = rng.normal(size=(30, 1))
    influence -= influence.mean()
    found = halves.influence(halves.signs @ influence, np.ones((halves.n_splits, 1), bool))
    np.testing.assert_allclose(found, influence, atol=1e-12)


def labeled_where(frame, probability, seed=1):
    shown = np.random.default_rng(seed).random(len(frame)) < probability
    return frame.assign(y=frame["y"].where(shown), p=probability)


def fixed_counts():
    frame = table()
    count = frame["stratum"].map({0: 30, 1: 60, 2: 100})
    shown = frame.groupby("stratum").cumcount().sample(frac=1, random_state=0).sort_index() < count
    return frame.assign(y=frame["y"].where(shown), p=count / 400)


def unequal():
    return labeled_where(table(), 0.08 + 0.15 * (table()["x"] > 0))


DESIGNS = {
    "weights": (hidden, {"weights": "w"}),
    "known probabilities": (unequal, {"label_prob": "p"}),
    "estimated probabilities": (unequal, {"label_prob": "~ x"}),
    "whole clusters": (lambda: hidden(360), {"cluster": "cluster"}),
    "rows in clusters": (lambda: labeled_where(table(), 0.2), {"cluster": "cluster"}),
    "stratified clusters": (lambda: hidden(360), {"cluster": "cluster", "strata": "stratum"}),
    "fixed counts": (fixed_counts, {"strata": "stratum", "label_prob": "p"}),
    "finite": (lambda: labeled_where(table(), 0.2), {"population": "finite"}),
    "finite clusters": (lambda: hidden(600), {"population": "finite", "cluster": "cluster"}),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_a_mean_agrees_with_cross_ppi_mean_in_every_design(design):
    make, options = DESIGNS[design]
    options = {"cov_type": "sandwich", **options}
    expected = cross_ppi_mean("y", make(), predictions="f", **options).compare()
    found = fit(mean, make(), n_boot=270, **options).compare()
    errors = expected["std.error"].to_numpy()[:2]
    gaps = found["estimate"].to_numpy()[:2] - expected["estimate"].to_numpy()[:2]
    assert (np.abs(gaps) < errors / 3).all()
    np.testing.assert_allclose(found["std.error"].to_numpy()[:2], errors, rtol=0.1)


def line(d):
    return np.polyfit(d["x"].to_numpy(), d["y"].to_numpy(), 1)[::-1]


def test_least_squares_with_a_learner_agrees_with_cross_ppi_glm():
    frame = hidden(250, 2000)[["y", "x", "f"]]
    expected = cross_ppi_glm("y ~ x", frame, learner=CheapRidge())
    found = fit(line, frame, predictions=None, learner=CheapRidge(), n_boot=251)
    errors = expected.bse.to_numpy()
    assert (np.abs(found.params.to_numpy() - expected.params.to_numpy()) < errors / 3).all()
    np.testing.assert_allclose(found.bse, errors, rtol=0.1)


def test_curvature_cancels_between_a_splits_halves():
    linear = np.random.default_rng(0).normal(size=(50, 1))
    departures = np.vstack([linear + linear**2, -linear + linear**2])
    np.testing.assert_allclose(contrasts(departures), linear)
    np.testing.assert_allclose(common_shift(departures), np.mean(linear**2))


def test_bundles_of_rows_give_the_same_error():
    frame = hidden(1000, 3000)
    found = fit(mean, frame, lam=0, n_boot=400)
    np.testing.assert_allclose(found.bse, frame["y"].sem(), rtol=3 * np.sqrt(1 / (2 * 383)))


def test_useless_predictions_cost_nothing():
    frame = hidden().assign(f=np.random.default_rng(5).normal(size=1200))
    widths = fit(mean, frame).compare()["width"]
    assert widths.iloc[0] <= 1.03 * widths.iloc[1]


def test_several_labeled_columns_each_gain():
    frame = keep_labels(keep_labels(table(), "y", 150), "high", 150)
    given = {"y": "f", "high": "guess"}
    res = fit(lambda d: d[["y", "high"]].mean(), frame, labels=None, predictions=given)
    assert (res.effective_n > 1.3 * 150).all()
    assert list(res.imputations.unlabeled) == ["y", "high"]


def test_a_judge_without_a_seen_error_is_not_taken_as_perfect():
    frame = keep_labels(table(6000).assign(guess=lambda d: d["high"]), "high", 100)
    options = {"labels": "high", "predictions": "guess", "population": "finite"}
    with pytest.warns(UserWarning, match="cop"):
        res = fit(lambda d: d["high"].mean(), frame, **options)
    assert np.ptp(res.conf_int().to_numpy()) / 2 >= 3 / 100  # the rule of three


def test_a_finite_population_with_every_label_has_no_error():
    res = fit(mean, table(120), population="finite", predictions=None)
    assert res.params.item() == pytest.approx(table(120)["y"].mean())
    assert res.bse.item() == 0


def test_a_weighted_sum_is_a_total():
    total = fit(lambda d, weights: d["y"].to_numpy() @ weights)
    np.testing.assert_allclose(total.conf_int(), 1200 * fit(mean).conf_int())


def test_the_benchmarks_quick_statistics_are_the_usual_ones():
    wilms = study.wilms().head(1000)
    cox = PHReg(wilms["time"], wilms[study.COX_TERMS], wilms["relapse"]).fit()
    np.testing.assert_allclose(list(study.cox(wilms).values()), cox.params, atol=2e-4)

    rows = study.verdicts(300, np.random.default_rng(0))
    weights = np.linspace(1, 2, 300)
    expected = f1_score(rows["truth"], rows["system"], sample_weight=weights)
    assert study.f1(rows, weights) == pytest.approx(expected)

    price = np.exp(table(200)["y"].to_numpy())
    mean_gap = np.abs(price - price[:, None]).sum() / (200 * 199)
    assert study.gini(pd.DataFrame({"price": price})) == pytest.approx(mean_gap / price.mean() / 2)
