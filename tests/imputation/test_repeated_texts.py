"""The variance that repeated texts hide from the out-of-fold errors."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from benchmarks.common import keep_labels
from benchmarks.validity_hard_designs import Remembering

OPTIONS = {"predictors": ["text"], "learner": Remembering(), "n_jobs": 1}


def documents(n_texts, seed=0, size=6_000):
    rng = np.random.default_rng(seed)
    values, drawn = rng.normal(size=n_texts), rng.integers(n_texts, size=size)
    texts = [f"this is the text that has number {i}" for i in drawn]
    return keep_labels(pd.DataFrame({"y": values[drawn], "text": texts}), "y", 600)


def growth(fit):
    """The variance with the allowance, over that without it."""
    with patch("crossppi_sm.imputation.impute.hidden_share", lambda *_: 0.0):
        without = fit()
    res = fit()
    assert res.params.equals(without.params)
    return (res.bse / without.bse).iloc[0] ** 2


def test_it_is_estys_term():
    """With 1 label a text on average, twice the pairs are as many as the single texts."""
    data = documents(600, size=60_000)
    res = cp.cross_ppi_mean("y", data, lam=0.99, population="finite", folds=50, **OPTIONS)
    copies = data.dropna().groupby("text").size()
    esty = ((copies == 1).sum() + 2 * (copies == 2).sum()) / 600**2
    assert res.bse.iloc[0] ** 2 == pytest.approx(esty, rel=0.2)


@pytest.mark.parametrize(
    "fit",
    [
        lambda data: cp.cross_ppi_mean("y", data, **OPTIONS),
        lambda data: cp.cross_ppi_quantile("y", data, **OPTIONS),
        lambda data: cp.cross_ppi_statistic(lambda df: df.y.mean(), data, labels="y", **OPTIONS),
        lambda data: cp.cross_ppi_mean("y", data, n_jobs=1, folds=3),
    ],
    ids=["mean", "median", "statistic", "default learner"],
)
def test_every_estimand_allows_for_it(fit):
    data = documents(600)
    assert growth(lambda: fit(data)) > 1.1


def test_vectors_repeat_as_texts_do():
    data = documents(400)
    code = data.pop("text").factorize()[0]
    data["vector"] = list(np.random.default_rng(0).normal(size=(400, 500))[code])
    assert growth(lambda: cp.cross_ppi_mean("y", data, n_jobs=1, folds=3)) > 1.1


def test_a_learner_that_remembers_nothing_is_not_charged():
    class Forgetful(Remembering):
        def predict(self, x):
            return x["z"].to_numpy()

    data = documents(600)
    data["z"] = data.y.fillna(0) * 0.5 + np.random.default_rng(1).normal(size=6_000)
    options = OPTIONS | {"learner": Forgetful(), "predictors": ["text", "z"]}
    assert growth(lambda: cp.cross_ppi_mean("y", data, **options)) == 1


def test_a_second_text_that_never_repeats_does_not_hide_the_first():
    data = documents(600).assign(body=[f"the body of the row {i} is here" for i in range(6_000)])
    alone, both = (
        cp.cross_ppi_mean("y", data, **OPTIONS | {"predictors": names})
        for names in (["text"], ["text", "body"])
    )
    assert both.bse.iloc[0] == pytest.approx(alone.bse.iloc[0])
