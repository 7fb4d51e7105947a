"""The default learner on texts and vectors."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, special
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold
from sklearn.svm import LinearSVC

import crossppi_sm as cp
from crossppi_sm.learners.stacking import LogitLink, Stack
from crossppi_sm.learners.wide_ridge import PENALTIES, WideRidge

from ..corpus import N_LABELED, labeled_corpus, make_corpus, r_squared
from ..helpers import data_file, fit, hide


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize("shape", [(200, 500), (200, 3), (8, 50)])
def test_the_ridge_is_scikit_learns(form, shape):
    rng = np.random.default_rng(0)
    x = (rng.random(shape) * (rng.random(shape) < 0.3)).astype(np.float32)
    y, weight = rng.normal(size=(len(x), 2)), rng.uniform(0.5, 2, len(x))
    weight /= weight.mean()
    ridge = WideRidge(form(x), weight)
    variance = np.trace(np.cov(x.T, aweights=weight, ddof=0))
    for penalty, dual in zip(PENALTIES, ridge.duals(y), strict=True):
        expected = Ridge(penalty * variance).fit(x.astype(float), y, weight).coef_.T
        np.testing.assert_allclose(ridge.coefficients(dual), expected, atol=1e-4)


def test_the_hinge_step_moves_the_ridge_towards_a_support_vector_machine():
    rng = np.random.default_rng(0)
    x = (rng.random((400, 10)) < 0.15).astype(np.float32)
    y = x[:, :4].max(axis=1, keepdims=True)  # any of four words settles it
    plain = WideRidge(x, np.ones(400))
    stepped = WideRidge(x, plain.hinge_weights(y))
    machine = LinearSVC(C=0.5 / plain.variance, dual=False).fit(x, y[:, 0]).coef_.T / 2
    before, after = (
        np.linalg.norm(ridge.coefficients(ridge.duals(y)[2]) - machine)
        for ridge in (plain, stepped)
    )
    assert after < before / 2
    np.testing.assert_array_equal(plain.hinge_weights(0 * y), 1)


def test_the_stack_is_a_logit_on_the_scores_and_ignores_noise():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(2000, 1, 2))
    y = 1.0 * (rng.random((2000, 1)) < special.expit(scores @ [1, 2] - 1))
    stack = Stack.fit(LogitLink(), scores, y, np.ones(2000))
    expected = LogisticRegression(C=1e9).fit(scores[:, 0], y[:, 0]).predict_proba(scores[:, 0])
    np.testing.assert_allclose(stack(scores)[:, 0], expected[:, 1], atol=0.01)

    y = 1.0 * (rng.random((2000, 1)) < special.expit(scores[:, :, 0]))
    assert Stack.fit(LogitLink(), scores, y, np.ones(2000)).trust == 0


def test_a_held_out_text_is_predicted_as_an_unlabeled_one():
    """Otherwise the two kinds of prediction would differ in mean, and bias the estimate."""
    data = make_corpus(N_LABELED).assign(cluster=np.arange(N_LABELED))
    twins = data.assign(y=np.nan)  # a cluster's rows are predicted by the one model without it
    res = fit(data, "y ~ x", unlabeled=twins, cluster="cluster")
    np.testing.assert_allclose(res.imputations.labeled, res.imputations.unlabeled, atol=1e-5)


def test_held_out_texts_do_not_shape_their_folds_ridge(monkeypatch):
    monkeypatch.setattr("crossppi_sm.learners.text_learner._best_penalty", lambda *_: 2)
    monkeypatch.setattr(Stack, "__call__", lambda _, scores: scores[:, :, 1])
    data = labeled_corpus()
    changed = data.assign(text=data.text.mask(data.index < 25, data.text.shift(-25)))
    before, after = (fit(d, "y ~ x", folds=KFold(4)).imputations.labeled for d in (data, changed))
    np.testing.assert_allclose(before[25:50], after[25:50], atol=1e-4)
    assert not np.allclose(before[50:], after[50:], atol=1e-2)


@pytest.mark.parametrize(
    ("entry", "formula", "options"),
    [
        (cp.cross_ppi_glm, "y ~ x", {"cov_type": "bootstrap", "n_boot": 5}),
        (cp.cross_ppi_glm, "y ~ x", {"repeats": 2, "impute": "one", "weights": "w"}),
        (cp.cross_ppi_glm, "I(y > 1.5) ~ x", {"family": cp.Binomial()}),
        (cp.cross_ppi_glm, "I(-np.exp(2 * y)) ~ x", {}),
        (cp.cross_ppi_glm, "I(y + w) ~ x", {"offset": "w", "labels": "y"}),
        (cp.cross_ppi_glm, "count ~ x", {"family": cp.Poisson(), "exposure": "w"}),
        (cp.cross_ppi_glm, "y ~ x | group", {"cluster": "group"}),
        (cp.cross_ppi_quantile, "np.exp(2 * y)", {}),
        (cp.cross_ppi_mnlogit, "topic ~ x", {}),
        (cp.cross_ppi_glm, "x ~ topic", {"labels": "topic"}),
    ],
)
@pytest.mark.filterwarnings("ignore::crossppi_sm.SmallSampleWarning")
def test_text_serves_every_kind_of_label(entry, formula, options):
    full, rng = make_corpus(), np.random.default_rng(1)
    full["w"], full["group"] = rng.uniform(1, 3, len(full)), np.arange(len(full)) % 50
    full["count"] = rng.poisson(full.w * np.exp(1 + full.y))
    full["topic"] = pd.cut(full.y, [-9, 0.5, 1.5, 9], labels=list("abc"))
    label = next((name for name in ("count", "topic") if name in formula), "y")
    res = entry(formula, hide(full, label), predictors="~ text", folds=4, **options)
    assert r_squared(res) > 0.35
    assert np.ravel(res.effective_n).mean() > 1.1 * N_LABELED


def test_shuffled_text_costs_nothing():
    data = labeled_corpus()
    data = data.assign(z=make_corpus().y + data.x, text=data.text[::-1].to_numpy())
    with_text, without = (fit(d, "y ~ x") for d in (data, data.drop(columns="text")))
    np.testing.assert_allclose(with_text.bse, without.bse, rtol=0.01)


def test_the_result_does_not_depend_on_threads():
    one, two = (fit(labeled_corpus(), "y ~ x", n_jobs=n_jobs) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one.conf_int(), two.conf_int())


def test_a_thousand_bills_do_the_work_of_far_more():
    data_file("USCongress.csv.gz")
    bills = cp.datasets.load_bills(1000).drop(columns="topic")
    res = cp.cross_ppi_glm("health ~ chamber", bills)
    assert r_squared(res) > 0.65
    assert (res.effective_n > 1500).all()
