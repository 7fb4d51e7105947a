"""Cross-fitting, the default learner and users' learners."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GroupKFold, KFold, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.tree import DecisionTreeRegressor

import crossppi_sm as cp

from ..helpers import Spy, assert_same, fit, hide, make_survey, quick


@pytest.mark.parametrize(
    "options", [{}, {"repeats": 2}, {"cov_type": "bootstrap", "n_boot": 3}, {"impute": "one"}]
)
def test_no_model_predicts_a_row_that_it_was_trained_on(survey, options):
    log = []
    fit(survey, learner=Spy(log), predictors=["age", "skill"], **options)
    assert len(log) >= 3
    for model in log:
        assert not pd.concat(model["asked"]).index.isin(model["trained"].index).any()
    held_out = np.concatenate([model["asked"][0].index for model in log[:3]])
    assert sorted(held_out) == list(range(200))


@pytest.mark.parametrize("impute", ["all", "one"])
@pytest.mark.parametrize("folds", [4, GroupKFold(4)])
def test_a_cluster_is_imputed_only_by_the_model_that_never_saw_it(survey, impute, folds):
    class Recogniser:
        def fit(self, x, y):
            self.seen = set(x.village)

        def predict(self, x):
            return x.skill + 1e6 * x.village.isin(self.seen)

    data = survey.assign(village=np.arange(1200) % 40)
    options = {"predictors": ["skill", "village"], "cluster": "village", "lam": 1}
    res = fit(data, learner=Recogniser(), folds=folds, impute=impute, **options)
    np.testing.assert_allclose(pd.concat(res.imputations), data.skill, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": ShuffleSplit(3)}, "exactly once"),
        ({"folds": KFold(3), "cluster": "age"}, "GroupKFold"),
    ],
)
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_splitters_that_leak_or_skip_are_refused(survey, options, message):
    with pytest.raises(cp.CrossPPIError, match=message):
        fit(survey, **options)


def test_folds_are_stratified_by_class(survey):
    log = []
    fit(survey, "I(income > 66000) ~ 1", learner=Spy(log), folds=10)
    assert np.ptp([model["labels"].sum() for model in log]) <= 1


def test_a_formula_gives_a_users_learner_a_complete_numeric_matrix(survey):
    log, data = [], survey.assign(skill=survey.skill.mask(survey.index % 7 == 0))
    fit(data, learner=Spy(log), predictors="~ skill + region + np.log(age) + age:sex")
    matrix = log[0]["trained"]
    assert matrix.shape[1] == 1 + 3 + 1 + 2 + 1  # the last column flags the gaps in skill
    assert matrix.dtype == float
    assert np.isfinite(matrix).all()


def test_a_list_gives_a_text_pipeline_its_columns_untouched(survey):
    data = survey.assign(
        note=[f"row{i} {'able' if s > 0 else 'slow'}" for i, s in enumerate(survey.skill)]
    )
    column = FunctionTransformer(lambda frame: frame["note"])
    learner = make_pipeline(column, CountVectorizer(min_df=2), LogisticRegression())
    res = fit(
        data, "I(income > 52000) ~ 1", family=cp.Binomial(), learner=learner, predictors=["note"]
    )
    assert res.effective_n.iloc[0] > 230
    assert res.imputations.unlabeled.between(0.01, 0.99).all()


@pytest.mark.parametrize("own_learner", [True, False])
def test_an_array_of_images(own_learner):
    rng = np.random.default_rng(0)
    bright = rng.random(900) < 0.4
    images = (rng.integers(0, 120, (900, 6, 6, 3)) + 40 * bright[:, None, None, None]).astype(
        "uint8"
    )
    flatten = FunctionTransformer(lambda x: x.reshape(len(x), -1) / 255)
    learner = make_pipeline(flatten, LogisticRegression()) if own_learner else None
    data = hide(pd.DataFrame({"bright": bright}), "bright", 150)
    res = cp.cross_ppi_mean("bright", data, predictors=images, learner=learner, folds=3)
    assert res.n_unlabeled == 750
    assert res.effective_n.iloc[0] > 400
    assert abs(res.params.iloc[0] - bright.mean()) < 2 * res.bse.iloc[0]


@pytest.mark.parametrize("learner", [None, Ridge()])
def test_a_sparse_matrix(survey, learner):
    res = fit(survey, predictors=sparse.coo_matrix(survey[["age", "skill"]]), learner=learner)
    assert res.effective_n["age"] > 350


@pytest.mark.parametrize("impute", ["all", "one"])
def test_threads_do_not_change_the_answer(impute):
    data = hide(make_survey(70_000))
    one, many = (fit(data, n_jobs=n, impute=impute) for n in (1, 4))
    assert one.summary().as_text() == many.summary().as_text()
    assert one.params.equals(many.params)


def test_one_model_a_row_is_chosen_only_when_it_costs_nothing():
    def predictions_made(n, size, learner):
        class Counting(learner):
            def predict(self, x):
                counts.append(len(x))
                return super().predict(x)

        counts = []
        fit(hide(make_survey(size), n=n), learner=Counting())
        return sum(counts) / size

    assert predictions_made(200, 20_000, LinearRegression) < 1.1
    assert predictions_made(3000, 9_000, DecisionTreeRegressor) > 2


@pytest.mark.parametrize(
    ("progress", "patience", "shown"),
    [(None, 600, False), (None, 0, True), (True, 600, True), (False, 0, False)],
)
def test_a_bar_appears_in_a_terminal_on_slow_work(survey, monkeypatch, progress, patience, shown):
    terminal = io.StringIO()
    terminal.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr("crossppi_sm.tables.parallel._SECONDS_BEFORE_BAR", patience)
    fit(survey, progress=progress)
    assert ("Training folds" in terminal.getvalue()) == shown


def test_a_wide_design_that_is_rebuilt_gives_the_same_answer(survey, monkeypatch):
    formula = "income ~ bs(age, df=6) + region * sex"
    kept = quick(survey, formula)
    monkeypatch.setattr("crossppi_sm.imputation.impute._MOST_KEPT_CELLS", 0)
    assert_same(quick(survey, formula), kept)


def test_a_seed_deals_the_models_as_release_0_1_did():
    res = quick(hide(make_survey(70_000)), impute="one", lam=1)
    released = [28058.62126018215, 433.31614436114114, 7125.144235414442]
    np.testing.assert_allclose(res.params, released, rtol=1e-9)
