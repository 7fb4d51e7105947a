"""One column of text reaches a user's learner as scikit-learn's vectorizers expect it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import CountVectorizer, TfidfVectorizer
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

import crossppi_sm as cp

from ..helpers import assert_same, hide, refused

RNG = np.random.default_rng(0)
WORDS = [
    "tax",
    "farm",
    "trade",
    "school",
    "road",
    "bank",
    "ship",
    "coal",
    "rail",
    "wool",
    "corn",
    "mill",
]
FULL = pd.DataFrame({"text": [" ".join(RNG.choice(WORDS, 6)) for _ in range(600)]})
FULL["y"] = FULL.text.str.count("tax") + 0.2 * RNG.normal(size=600)
DATA = hide(FULL, "y")
TFIDF = make_pipeline(TfidfVectorizer(), Ridge())


def mean(data=DATA, learner=TFIDF, predictors="text", **options):
    return cp.cross_ppi_mean("y", data, learner=learner, predictors=predictors, folds=2, **options)


def through_a_frame(data=DATA):
    learner = make_pipeline(make_column_transformer((TfidfVectorizer(), "text")), Ridge())
    return mean(data, learner, ["text"])


@pytest.mark.parametrize("predictors", ["text", ["text"], "~ text"])
def test_a_vectorizer_gets_the_column(predictors):
    res = mean(predictors=predictors)
    assert_same(res, through_a_frame(), 1e-4)
    assert res.effective_n.iloc[0] > 400


def test_any_table_any_name_and_gaps():
    gaps = DATA.assign(text=DATA.text.mask(DATA.index % 20 == 0), x=1)
    expected = through_a_frame(gaps.fillna({"text": ""}))
    for table in (gaps.astype({"text": "category"}), pl.from_pandas(gaps), dd.from_pandas(gaps, 3)):
        assert_same(mean(table), expected, 1e-4)
    renamed = gaps.rename(columns={"text": "bill (title)"})
    assert_same(mean(renamed, predictors="bill (title)"), expected, 1e-4)
    assert mean(renamed, None, "bill (title)").predictors == ["bill (title)"]


def test_a_vectorizer_within_a_search_gets_even_single_words():
    union = make_pipeline(make_union(CountVectorizer(), TfidfVectorizer()), Ridge())
    search = GridSearchCV(union, {"ridge__alpha": [1]}, cv=2)
    words = DATA.assign(text=np.where(DATA.text.str.contains("tax"), "tax", "other"))
    assert mean(words, search).effective_n.iloc[0] > 300


def test_another_reader_of_text_is_told_what_to_write():
    learner = make_pipeline(FunctionTransformer(lambda texts: texts.str.lower()), *TFIDF)
    with refused("write predictors='text'"):
        mean(learner=learner, predictors=["text"])
    assert_same(mean(learner=learner), mean())


def test_the_name_of_a_number_or_a_factor_still_gives_a_matrix():
    data = DATA.assign(count=DATA.text.str.count("tax"), first=DATA.text.str[:3])
    for name in ("count", "first"):
        assert_same(mean(data, Ridge(), name), mean(data, Ridge(), f"~ {name}"))


def test_a_wrapper_of_a_vectorizer_keeps_its_frame():
    class Wrapper:
        def __init__(self):
            self.estimator = make_pipeline(TfidfVectorizer(), Ridge())

        def fit(self, x, y):
            self.estimator.fit(x["text"], y)

        def predict(self, x):
            return self.estimator.predict(x["text"])

    assert_same(mean(learner=Wrapper(), predictors=["text"]), mean())


def test_choosing_and_backtesting():
    ours, expected = mean(None), through_a_frame(None)
    batches = [cp.choose_labels(model, DATA, 50) for model in (ours, expected)]
    np.testing.assert_allclose(*(batch["label_prob"] for batch in batches), rtol=0.01)
    default, classical = cp.backtest(ours, FULL, 100, 2, n_jobs=1)["width"]
    assert default < 0.7 * classical


def test_the_picture_shuffles_the_column():
    assert len(mean().plot_diagnostics())
