"""Frames as users bring them: the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import assert_same, fit, make_survey, quick, refused


class TestLeaks:
    @pytest.mark.parametrize(
        "outcome",
        ["`a.b`", "a.b", "np.log(`a.b`)", "scale(a.b)", "I(Q('a.b') / 12)", "{`a.b`.clip(0)}"],
    )
    def test_the_outcome_is_never_a_predictor(self, survey, outcome):
        data = survey.rename(columns={"income": "a.b", "skill": "a"})
        assert quick(data, f"{outcome} ~ age").predictors == ["age", "sex", "region", "a"]

    def test_no_column_behind_the_outcome_is_a_predictor(self, survey):
        assert quick(survey, "I(income / age) ~ sex").predictors == ["sex", "region", "skill"]

    @pytest.mark.parametrize(
        "predictors", ["~ age + income", "~ np.log(income)", ["income"], "~ . + income"]
    )
    def test_the_outcome_named_as_a_predictor(self, survey, predictors):
        with refused("predictors include 'income'"):
            fit(survey, predictors=predictors)

    @pytest.mark.parametrize(
        "copy", [lambda y: 2 * y, lambda y: np.where(y.notna(), "checked", " ")]
    )
    def test_a_predictor_filled_only_where_labeled(self, survey, clean, copy):
        data = survey.assign(note=copy(survey.income))
        with pytest.warns(cp.DataWarning, match="'note' is left out"):
            assert_same(fit(data), clean)
        with pytest.warns(cp.DataWarning, match="'note' is left out"):
            assert_same(fit(data[:200], unlabeled=survey[200:]), clean)
        for predictors in ("~ age + note", ["age", "note"]):
            with refused("'note' is filled in 100% of labeled rows but 0%"):
                fit(data, predictors=predictors)

    @pytest.mark.parametrize(
        "copy",
        [
            lambda y: y.fillna(0),
            lambda y: y.fillna(y.mean()),
            lambda y: y > 52_000,
            lambda y: y > y.quantile(0.95),
            lambda y: np.where(y > 52_000, "rich", "poor"),
            lambda y: pd.qcut(y, 3).astype(object).fillna("unknown").astype(str),
        ],
    )
    def test_a_predictor_with_a_placeholder_where_unlabeled(self, survey, clean, copy):
        data = survey.assign(copy=copy(survey.income))
        with pytest.warns(cp.LabelingWarning, match="'copy' is left out.*from the outcome"):
            assert_same(fit(data), clean)
        with refused("'copy' is varied among labeled rows"):
            fit(data, predictors="~ age + copy")

    def test_a_rare_flag_is_no_leak(self, survey):
        assert "rare" in quick(survey.assign(rare=survey.index.isin([3, 90]))).predictors

    @pytest.mark.parametrize("outcome", ["income", "np.log(income)"])
    def test_a_predictor_filled_in_from_the_labels(self, survey, outcome):
        merged = survey.income.fillna(make_survey().income + 900).astype("Int64")
        with pytest.warns(cp.DataWarning, match="'merged' equals the label"):
            quick(survey.assign(merged=merged), f"{outcome} ~ age")

    def test_predictions_that_copy_the_labels(self, survey):
        with pytest.warns(cp.DataWarning, match="'guess' equal the labels"):
            fit(
                survey.assign(guess=survey.income.fillna(make_survey().income + 50)),
                predictions="guess",
            )

    def test_design_columns_are_not_predictors(self, survey):
        data = survey.assign(w=1 + survey.age / 50, c=np.arange(1200) % 50, p=1 / 6)
        res = quick(data, weights="w", cluster="c", strata="region", label_prob="p")
        assert res.predictors == ["age", "sex", "skill"]

    def test_a_misspelled_subtraction(self, survey):
        with refused("no column 'idd'.*Did you mean 'id'"):
            fit(survey.assign(id=1), predictors="~ . - idd")

    @pytest.mark.parametrize("run", [fit, quick])
    def test_identifiers_text_and_times(self, survey, run):
        rng = np.random.default_rng(0)
        data = survey.assign(
            id=range(1200),
            code=[f"R{i}" for i in range(1200)],
            when=pd.Timestamp("2020-01-01", tz="UTC")
            + pd.to_timedelta(rng.integers(999, size=1200), "D"),
            tags=[[i] for i in range(1200)],
        )
        res = run(data)
        assert res.predictors == ["age", "sex", "region", "skill", "when"]
        assert "id (an identifier); code (an identifier)" in res.summary().extra_txt

    def test_a_predictor_that_depends_on_other_rows(self, survey):
        with refused("depends on the other rows"):
            fit(survey, predictors="~ I(skill - skill.mean())")
