"""A learner that was trained elsewhere keeps classes of its own."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression, RidgeClassifier

import crossppi_sm as cp

from ..helpers import assert_same, hide

FrozenEstimator = pytest.importorskip("sklearn.frozen").FrozenEstimator
RNG = np.random.default_rng(0)
X = pd.DataFrame({"x": RNG.normal(size=1600)})
LATENT = X.x.to_numpy() + 0.4 * RNG.normal(size=1600)


def shares(labels, classes, learner):
    codes = np.digitize(LATENT, [0] if len(labels) == 2 else [-0.5, 0.5])
    frozen = FrozenEstimator(learner().fit(X[800:], np.array(classes)[codes[800:]]))
    data = hide(X[:800].assign(y=np.array(labels)[codes[:800]]), "y")
    return cp.cross_ppi_mean("y", data, learner=frozen, predictors=["x"], folds=2)


@pytest.mark.parametrize("learner", [LogisticRegression, RidgeClassifier])
@pytest.mark.parametrize(
    ("labels", "classes"),
    [
        (["no", "yes"], ["no", "yes"]),
        ([0, 1], ["safe", "harmful"]),
        ([0, 1], [1, 2]),
        (["a", "b", "c"], ["low", "mid", "high"]),
        (["a", "b", "c"], [1, 2, 3]),
    ],
)
def test_its_classes_give_the_fit_that_our_codes_give(labels, classes, learner):
    res = shares(labels, classes, learner)
    assert_same(res, shares(labels, range(len(labels)), learner), 1e-4)
    assert res.effective_n.iloc[0] > 280


@pytest.mark.parametrize(("edges", "event"), [([0], "y == 0"), ([-1, -0.3, 0.3, 1], "y <= 1")])
def test_its_classes_follow_the_event(edges, event):
    codes = np.digitize(LATENT, edges)
    frozen = FrozenEstimator(LogisticRegression().fit(X[800:], codes[800:]))
    data = hide(X[:800].assign(y=codes[:800]), "y")
    res = cp.cross_ppi_mean(f"I({event})", data, learner=frozen, predictors=["x"], folds=2)
    assert res.effective_n.iloc[0] > 340
