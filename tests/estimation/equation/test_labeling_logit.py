"""Estimated labeling probabilities."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import crossppi_sm as cp
from benchmarks import surveys as study
from benchmarks.common import CheapClassifier, CheapRidge

from ...helpers import assert_same, refused

LOGIT = "~ z + x"
CHEAP = {"learner": CheapRidge(), "folds": 3}


@pytest.fixture(scope="module")
def frame():
    frame = study.simulated(np.random.default_rng(0))
    rows = np.arange(len(frame))
    frame = frame.assign(f=frame.x + frame.z, w=1 + rows % 3, village=rows % 200, region=rows % 4)
    return frame.set_axis(rows[::-1] + 7)


def test_without_predictions_it_is_statsmodels_twice(frame):
    res = cp.cross_ppi_glm("I(y > 1) ~ x", frame, cp.Binomial(), label_prob=LOGIT, lam=0)
    p = smf.logit("seen" + LOGIT, frame.assign(seen=frame.y.notna() * 1)).fit(disp=0).predict(frame)
    own = frame.assign(p=p, high=(frame.y > 1) * 1).dropna()
    expected = smf.glm("high ~ x", own, family=cp.Binomial(), var_weights=1 / own.p).fit()
    np.testing.assert_allclose(res.params, expected.params, rtol=1e-6)
    pd.testing.assert_series_equal(res.label_prob, p, check_names=False, rtol=1e-6)


@pytest.mark.parametrize("c", [0, 1])
def test_errors_agree_with_a_bootstrap_of_both_steps(frame, c):
    lam = c * frame.y.isna().mean()  # a fixed lambda takes the predictions as they are
    res = cp.cross_ppi_glm(
        "y ~ x", frame, label_prob=LOGIT, predictions="f", lam=lam, cov_type="sandwich"
    )
    v, x = (sm.add_constant(frame[names].to_numpy()) for names in (["z", "x"], ["x"]))
    seen, y, f = frame.y.notna().to_numpy(), frame.y.fillna(0).to_numpy(), frame.f.to_numpy()

    def both_steps(copies):
        gamma = np.array([-2.0, 0.6, 0])
        for _ in range(4):
            p = 1 / (1 + np.exp(-v @ gamma))
            gamma += np.linalg.solve((v.T * copies * p * (1 - p)) @ v, (copies * (seen - p)) @ v)
        a = copies * seen * (1 + np.exp(-v @ gamma))
        a, b = a / a.sum(), copies / copies.sum()
        if lam == 0:
            return np.linalg.solve((x.T * a) @ x, (a * y) @ x)
        return np.linalg.solve((x.T * b) @ x, (b * f + a * (y - f)) @ x)

    np.testing.assert_allclose(res.params, both_steps(np.ones(len(y))), rtol=1e-6)
    rng = np.random.default_rng(0)
    draws = [both_steps(rng.poisson(1, len(y))) for _ in range(2000)]
    np.testing.assert_allclose(res.bse, np.std(draws, axis=0), rtol=0.05)


def test_quotas_give_the_stratified_mean_and_its_variance():
    frame = study.simulated(np.random.default_rng(1), quotas=True)
    frame.loc[frame.stratum == 4, "y"] = frame.x + 3  # a stratum in which every row is labeled
    res = cp.cross_ppi_mean("y", frame, label_prob="~ C(stratum)", lam=0, cov_type="sandwich")
    strata = frame.groupby("stratum").y
    share, means = strata.size() / len(frame), strata.mean()
    mean = share @ means
    variance = share**2 @ (strata.var(ddof=0) / strata.count()) + share @ (means - mean) ** 2 / len(
        frame
    )
    np.testing.assert_allclose(
        [res.params.iloc[0], res.bse.iloc[0]], [mean, variance**0.5], rtol=1e-6
    )


@pytest.mark.parametrize(
    ("entry", "formula", "extra"),
    [
        (cp.cross_ppi_glm, "y ~ x", {"weights": "w", "cluster": "village", "strata": "region"}),
        (cp.cross_ppi_glm, "y ~ z | region", {}),
        (cp.cross_ppi_glm, "f ~ y", {"labels": ["y"], "predictors": "~ f + z + x"}),
        (cp.cross_ppi_mean, "y", {"by": "region"}),
        (cp.cross_ppi_quantile, "y", {"q": [0.25, 0.5]}),
        (cp.cross_ppi_quantreg, "y ~ x", {}),
        (cp.cross_ppi_m, "y ~ x", {"loss": cp.Huber(1.0)}),
        (cp.cross_ppi_mnlogit, "I(y > 1) ~ x", {"learner": CheapClassifier()}),
    ],
)
def test_every_estimand_is_repaired(frame, entry, formula, extra):
    noise = np.random.default_rng(1).normal(size=len(frame))
    whole = frame.assign(y=0.5 + frame.x + frame.z + 0.7 * frame.xz + 0.5 * frame.zz + noise)
    hidden = whole.assign(y=whole.y.where(frame.y.notna()))
    res = entry(formula, hidden, label_prob=LOGIT, **CHEAP | extra)
    truth = entry(formula, whole, lam=0, **extra).params
    assert np.abs(np.ravel((res.params - truth) / res.bse)).max() < 3
    with pytest.warns(cp.LabelingWarning):
        biased = entry(formula, hidden, lam=0, **extra | {"strata": "stratum", "cluster": None})
    assert np.abs(np.ravel((biased.params - truth) / biased.bse)).max() > 3
    assert np.isfinite(res.compare()).all(axis=None)


def test_dask_and_saving(frame, tmp_path):
    options = {"label_prob": "~ bs(z, df=4)", "predictions": "f", "cluster": "village"}
    expected = cp.cross_ppi_glm("y ~ x", frame, **options)
    others = dd.from_pandas(frame[frame.y.isna()], 3)
    assert_same(cp.cross_ppi_glm("y ~ x", frame.dropna(), unlabeled=others, **options), expected)
    expected.save(tmp_path / "fit.json")
    text = str(cp.load(tmp_path / "fit.json").summary())
    assert text == str(expected.summary())
    p, seen = expected.label_prob, frame.y.notna()
    worth = (1 / p[seen]).sum() ** 2 / (1 / p[seen] ** 2).sum()
    assert f"from {p.min():.3g} to {p.max():.3g}" in " ".join(text.split())
    assert f"labels is {worth:,.0f}" in " ".join(text.split())
    assert "the logit or learner is right" in text


def test_the_warning_suggests_a_formula_that_silences_it(frame):
    frame = frame[["y", "x", "z"]].rename(columns={"z": "years of school"})
    for label_prob in (None, "~ x"):
        with pytest.warns(cp.LabelingWarning) as caught:
            cp.cross_ppi_mean("y", frame, label_prob=label_prob, **CHEAP)
        suggested = re.search("label_prob='(.*?)'", str(caught[0].message))[1]
        assert suggested.endswith("`years of school`")
        cp.cross_ppi_mean("y", frame, label_prob=suggested, **CHEAP)


def test_poor_overlap_warns_and_nothing_is_clipped(frame):
    frame = frame.assign(y=frame.y.where(frame.z > 0.3))
    with pytest.warns(cp.LabelingWarning) as caught:
        res = cp.cross_ppi_mean("y", frame, label_prob="~ z", lam=0)
    assert any("overlap poorly" in str(warning.message) for warning in caught)
    logit = smf.logit("seen ~ z", frame.assign(seen=frame.y.notna() * 1)).fit(disp=0)
    assert res.label_prob.min() == pytest.approx(logit.predict().min(), rel=1e-6)


def test_a_column_of_that_very_name_wins(frame):
    known = frame.assign(**dict.fromkeys(["~ z", "p"], 1 / (1 + np.exp(2 - 0.6 * frame.z))))
    assert_same(*(cp.cross_ppi_mean("y", known, label_prob=name, lam=0) for name in ("~ z", "p")))


@pytest.mark.parametrize(
    ("label_prob", "message"),
    [
        ("~ z + y", "uses 'y', which unlabeled rows lack"),
        ("seen ~ z", "one-sided"),
        ("~ town", "level 'Nowhere' of 'town'"),
        ("~ z + remote", "No labeled row has the value 1.0 of 'remote'"),
        ("~ I(1 - remote)", "No labeled row has the value 1.0 of 'remote'"),
        ("z + x", r"one-sided formula: '~ z \+ x'"),
        ("~ z + marker", "labeling probability is 0"),
        ("~ zzz", "no column 'zzz'"),
    ],
)
def test_formulas_that_cannot_work_say_why(frame, label_prob, message):
    remote = frame.y.isna() & (frame.region == 0)
    frame = frame.assign(
        town=np.where(remote, "Nowhere", "T" + frame.region.astype(str)),
        remote=remote * 1.0,
        marker=frame.y.notna() + 0.01 * np.sin(frame.village),
    )
    with refused(message):
        cp.cross_ppi_mean("y", frame, label_prob=label_prob, predictions="f")


def test_intervals_cover_when_the_learner_is_wrong():
    mean, without, slope, _ = study.measure("the learner wrong", trials=50)
    assert min(mean, slope) >= 0.857  # three Monte Carlo errors below 0.95
    assert without < 0.1


def test_attrition_from_a_change_score_with_the_callers_function(frame):
    halve = lambda z: z / 2  # noqa: E731
    changed = frame.assign(gain=frame.y - 2 * halve(frame.z))
    assert_same(
        cp.cross_ppi_glm("I(y - z) ~ z", frame, lam=0, label_prob="~ halve(z)"),
        cp.cross_ppi_glm("gain ~ z", changed, lam=0, label_prob="~ z"),
        rtol=1e-6,
    )


def test_a_quantile_rests_on_the_logit_alone(frame):
    res = cp.cross_ppi_quantile("y", frame, label_prob=LOGIT, **CHEAP)
    assert "and the logit is right" in str(res.summary())
