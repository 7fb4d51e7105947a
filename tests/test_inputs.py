"""Frames as users bring them: the clean result, or a message that names the cause."""

import io
import random
import subprocess
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic import model_matrix
from sklearn.ensemble import RandomForestRegressor
from sklearn.model_selection import KFold

import crossppi_sm as cp
from benchmarks.limits import OVER_THE_LIMITS, large_frame

from .helpers import ROOT, assert_same, fit, hide, make_survey, quick


@pytest.fixture(scope="module")
def clean():
    return fit(hide(make_survey()))


def refused(match):
    return pytest.raises(cp.CrossPPIError, match=match)


def changed(frame, column, row, value):
    values = frame[column].astype(object if isinstance(value, str) else float)
    values.iloc[row] = value
    return frame.assign(**{column: values})


class TestWhichRowsAreLabeled:
    def test_a_comparison_keeps_gaps_unlabeled(self, survey):
        res = fit(survey, "I(income > 50000) ~ age")
        by_hand = survey.assign(income=(1.0 * (survey.income > 50000)).where(survey.income.notna()))
        assert (res.n_labeled, res.n_unlabeled) == (200, 1000)
        assert_same(res, fit(by_hand, "income ~ age"))

    def test_the_log_of_zero(self, survey):
        with refused(r"np.log\(income\).* 1 row "):
            fit(changed(survey, "income", 3, 0), "np.log(income) ~ age")

    def test_a_scaled_outcome(self, survey, clean):
        res = fit(survey, "scale(income) ~ age + sex")
        assert res.params["age"] == pytest.approx(
            clean.params["age"] / survey.income.std(), rel=1e-5
        )

    @pytest.mark.parametrize(
        ("encode", "event"),
        [
            (lambda y: y.map({1: True, 0: False}).astype(object).where(y.notna(), None), "True"),
            (lambda y: y.astype("boolean"), "True"),
            (lambda y: y.astype("boolean").astype("bool[pyarrow]"), "True"),
            (lambda y: y.map({1: "yes", 0: "no"}), "yes"),
            (lambda y: y.map({1: "TRUE", 0: "FALSE"}), "TRUE"),
            (lambda y: pd.Categorical(y.map({1: "high", 0: "low"}), ["low", "high"]), "high"),
            (lambda y: pd.Categorical(y.map({1: "yes", 0: "no"}), ["yes", "no"]), "yes"),
            (
                lambda y: [
                    ["NO", "no", "Yes", "yes "][int(2 * v) + i % 2] if v == v else ""
                    for i, v in enumerate(y)
                ],
                "es",
            ),
        ],
    )
    def test_binary_outcomes(self, survey, encode, event):
        y = (1.0 * (survey.income > 52_000)).where(survey.income.notna())
        res = quick(survey.assign(income=encode(y)), family=cp.Binomial())
        assert_same(res, quick(survey.assign(income=y), family=cp.Binomial()))
        line = next(line for line in str(res.summary()).splitlines() if line.startswith("Event:"))
        assert line.endswith(event)

    @pytest.mark.parametrize("write", [lambda v: f" {v:.1f}", Decimal])
    def test_numbers_held_as_text_or_decimals(self, survey, clean, write):
        assert_same(
            fit(survey.assign(income=[write(v) if v == v else "" for v in survey.income])), clean
        )

    @pytest.mark.parametrize("value", ["1,200", "$35", "n/a", "12%"])
    @pytest.mark.parametrize(("column", "row"), [("income", 5), ("age", 5), ("age", 900)])
    def test_text_among_numbers(self, survey, column, row, value):
        with pytest.raises(cp.CrossPPIError) as caught:
            fit(changed(survey, column, row, value))
        assert repr(column) in str(caught.value)
        assert repr(value) in str(caught.value)

    def test_a_whole_column_of_formatted_numbers(self, survey):
        data = survey.assign(rent=[f"${v:,}" for v in 100 * survey.age])
        with refused(r"'rent' should hold numbers.*\$"):
            fit(data, "income ~ rent")
        with pytest.warns(cp.DataWarning, match="'rent' is left out.*numbers written as text"):
            fit(data)

    def test_text_in_a_numeric_predictor_is_a_gap_with_a_warning(self, survey):
        with pytest.warns(cp.DataWarning, match="'skill'.*'n/a'"):
            res = fit(changed(survey, "skill", 900, "n/a"))
        assert_same(res, fit(changed(survey, "skill", 900, np.nan)))

    def test_nothing_unlabeled(self, full):
        with refused("leaving 'income' missing.*lam=0"):
            fit(full)
        assert fit(full, lam=0).n_unlabeled == 0

    def test_nothing_labeled(self, survey):
        with refused("nothing is labeled"):
            fit(survey[200:])

    def test_outcomes_in_the_unlabeled_frame(self, full):
        with refused("unlabeled has values in the outcome column 'income'"):
            fit(full[:200], unlabeled=full[200:])

    @pytest.mark.parametrize("family", [cp.Binomial(), cp.Poisson(), cp.Gamma()])
    def test_an_outcome_outside_the_familys_range(self, survey, family):
        with refused("'income' holds -3"):
            fit(changed(survey, "income", 0, -3), family=family)

    @pytest.mark.parametrize(
        ("column", "row"), [("income", 1), ("age", 1), ("age", 900), ("skill", 1), ("skill", 900)]
    )
    def test_infinity(self, survey, column, row):
        with refused(f"'{column}' holds -inf"):
            fit(changed(survey, column, row, -np.inf))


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
        assert "id (an identifier); code (an identifier or free text)" in res.summary().extra_txt

    def test_a_predictor_that_depends_on_other_rows(self, survey):
        with refused("depends on the other rows"):
            fit(survey, predictors="~ I(skill - skill.mean())")


class TestCovariates:
    @pytest.mark.parametrize(
        "convert",
        [
            lambda d: d.convert_dtypes(),
            lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
            pl.from_pandas,
            lambda d: pl.from_pandas(d).with_columns(pl.col("sex").cast(pl.Categorical)).lazy(),
            pa.Table.from_pandas,
            lambda d: d.astype(object),
            lambda d: d.iloc[:, ::-1],
            lambda d: d.assign(skill=d.skill.astype(str).str.replace("-", "\N{MINUS SIGN}")),
            lambda d: d.astype({"age": "int8", "income": "float32", "sex": "category"}),
            lambda d: d.astype({"region": pd.CategoricalDtype(["West", "South", "North", "East"])}),
            lambda d: d.astype({"sex": pd.CategoricalDtype(["Other", "Female", "Male"])}),
            lambda d: d.astype({"sex": pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string()))}),
            lambda d: d.astype({"skill": pd.SparseDtype(float)}),
            lambda d: d.set_axis([7] * 1200),
            lambda d: d.set_axis(pd.MultiIndex.from_arrays([d.sex, d.index[::-1]])),
            lambda d: d.assign(region=d.region.where(d.index % 2 == 0, d.region.str.upper() + " ")),
        ],
    )
    def test_dtypes_backends_and_indexes(self, survey, clean, convert):
        assert_same(fit(convert(survey)), clean)

    def test_small_integers_do_not_overflow(self, survey):
        formula = "income ~ age + I(age**2) + age:sex"
        assert_same(quick(survey.astype({"age": "uint8"}), formula), quick(survey, formula))

    def test_two_frames_that_differ_in_dtypes_order_and_categories(self, survey, clean):
        other = survey[200:].iloc[:, ::-1].convert_dtypes(dtype_backend="pyarrow")
        other = other.assign(
            age=other.age.astype(str), sex=pd.Categorical(survey.sex[200:], ["Male", "Female"])
        )
        assert_same(fit(survey[:200], unlabeled=other), clean)
        with refused("no column 'age' in unlabeled"):
            fit(survey[:200], unlabeled=other.drop(columns="age"))

    def test_a_gap_in_a_formula_column(self, survey):
        data = survey.assign(w=1 + survey.skill**2, c=[f"c{i % 60}" for i in range(1200)])
        options = {"formula": "income ~ center(age) + sex", "weights": "w", "cluster": "c"}
        res = fit(changed(changed(data, "age", 4, np.nan), "sex", 700, " "), **options)
        assert_same(res, fit(data.drop([4, 700]), **options))
        assert res.n_dropped == 2
        assert res.summary().tables[0][2][3].data == "2"
        assert res.predict().index.equals(data.index.drop([4, 700]))

    def test_a_gap_that_only_the_learner_sees(self, survey):
        res = fit(changed(changed(survey, "skill", 4, np.nan), "region", 700, ""))
        assert (res.nobs, res.n_dropped) == (1200, 0)

    @pytest.mark.parametrize("formula", ["income ~ age + sex", "income ~ 1"])
    def test_empty_rows(self, survey, formula):
        res = fit(survey.reindex([-1, *survey.index, -2, -3]), formula)
        assert_same(res, fit(survey, formula))
        assert (res.n_unlabeled, res.n_dropped) == (1000, 3)

    def test_real_rows_that_look_empty_are_not_lost_in_silence(self, full):
        rich = full.index % 40 == 0
        data = pd.DataFrame({"income": full.income + 1e5 * rich, "skill": full.skill.mask(rich)})
        with pytest.warns(cp.DataWarning, match="25 empty rows were dropped, but 5 labeled"):
            fit(hide(data), "income ~ 1")
        advised = hide(data).assign(row=range(len(data)))
        res = fit(advised.reindex([*advised.index, -1]), "income ~ 1")
        low, high = res.conf_int().iloc[0]
        assert (res.n_unlabeled, res.n_dropped) == (1000, 1)
        assert low < data.income.mean() < high

    def test_one_spline_basis_for_both_samples(self, survey):
        data = changed(survey, "age", 900, 105)
        basis = model_matrix("0 + bs(age, df=4)", data).set_axis(list("abcd"), axis=1)
        options = {"predictors": "~ age + skill"}
        by_hand = quick(data.join(pd.DataFrame(basis)), "income ~ a + b + c + d", **options)
        assert_same(quick(data, "income ~ bs(age, df=4)", **options), by_hand)

    def test_an_expression_over_the_whole_column(self):
        data = hide(make_survey(70_000)).sample(frac=1, random_state=0)
        res = quick(data, "income ~ I(age - age.mean())")
        assert_same(res, quick(data, "income ~ center(age)"))
        with refused("depends on the other rows"):
            res.predict(data[:3])

    @pytest.mark.parametrize("term", ["region", "C(region, contr.sum)", "C(region.str[:2])"])
    def test_a_level_that_only_unlabeled_rows_have(self, survey, term):
        data = changed(survey, "region", 900, "West")
        with refused("level 'We(st)?'"):
            fit(data, f"income ~ {term}")
        assert quick(data).n_unlabeled == 1000

    def test_collinear_columns_and_empty_cells(self, survey):
        with refused("'months' follows from 'age'"):
            fit(survey.assign(months=12 * survey.age), "income ~ age + skill + months")
        cell = (survey.sex == "Male") & (survey.region == "South") & survey.income.notna()
        with refused(r"sex\[T.Male\]:region\[T.South\]"):
            fit(survey[~cell], "income ~ sex * region")

    def test_levels_that_differ_in_case_or_spaces(self, survey):
        spellings = np.array(["Male", "male", "male "])[np.arange(1200) % 3]
        with pytest.warns(cp.DataWarning, match="'Male', 'male', 'male '"):
            fit(survey.assign(sex=survey.sex.where(survey.sex == "Female", spellings)))

    @pytest.mark.parametrize(
        "name",
        [
            "age in years",
            "a, b",
            "age[0]",
            'it\'s "x"',
            "âge",
            "class",
            "1 / 0",
            "a:b",
            "~",
            "C",
            "2020",
        ],
    )
    def test_odd_column_names(self, survey, clean, name):
        data = survey.rename(columns={"age": name, "skill": "__import__('sys').exit()"})
        res = fit(data, f"income ~ `{name}` + C(sex)")
        assert_same(res, clean)
        assert list(res.params.index) == ["Intercept", name, "C(sex)[T.Male]"]
        assert res.t_test(f"{name} = 0").tvalue[0] == pytest.approx(res.tvalues.iloc[1])

    def test_a_name_or_cell_is_never_evaluated(self, survey, tmp_path):
        code = f"` + open({str(tmp_path / 'made')!r}, 'w') + `"
        data = survey.rename(columns={"income": code, "region": f"by{code}"})
        data[f"by{code}"] += code
        res = cp.cross_ppi_mean(code, data, by=f"by{code}", folds=3)
        assert res.model.endog_names == code
        assert res.params.index[0] == f"by{code}[East{code}]"
        assert not list(tmp_path.iterdir())

    def test_covariates_of_very_different_scale(self, survey):
        data = survey.assign(wealth=1e6 * np.exp(survey.skill), year=2000 + survey.age / 4)
        options = {"predictors": "~ age + skill"}
        res = quick(data, "income ~ year + I(year**2) + I(wealth**2)", **options)
        tame = quick(data, "income ~ age + I(age**2) + I((wealth / 1e6)**2)", **options)
        assert res.params.iloc[3] == pytest.approx(tame.params.iloc[3] / 1e12, rel=1e-6)
        test, expected = res.wald_test(np.eye(4)[1:]), tame.wald_test(np.eye(4)[1:])
        assert test.df_num == 3
        assert test.statistic == pytest.approx(expected.statistic, rel=1e-4)

    @pytest.mark.parametrize(
        ("formula", "message"),
        [
            ("income ~ Age", "Did you mean 'age'"),
            ("income ~ np.log(agee)", "Did you mean 'age'"),
            ("income ~ (age", "Cannot read"),
            ("income > 5 ~ age", r"inside I\(\)"),
            ("income + age ~ sex", "one column or expression"),
            ("~ age", "needs an outcome"),
            ("income ~ 0", "no terms"),
            ("income ~ age | sex", "several parts"),
            ("income ~ income", "also used"),
            ("income ~ np.log(sex)", r"Cannot evaluate 'np.log\(sex\)'"),
            ("income ~ np.log(skill)", "missing or infinite"),
            ("income ~ I(age.mean())", "one value for each row"),
            ("region ~ age", "cross_ppi_mnlogit"),
        ],
    )
    def test_faulty_formulas(self, survey, formula, message):
        with refused(message):
            fit(survey, formula)

    def test_levels_that_leave_a_value_out(self, survey):
        with refused("leaves out 'South'"):
            fit(survey, "income ~ C(region, levels=['North', 'East'])")

    def test_repeated_column_names(self, survey):
        with refused("2 columns of data are named 'age'"):
            fit(pd.concat([survey, survey.age], axis=1))


class TestHardSamples:
    def test_thirty_labels_and_useless_predictors(self, full):
        data = hide(full.assign(income=np.random.default_rng(0).normal(size=1200)), n=30)
        with pytest.warns(cp.SmallSampleWarning, match="only 30 labels"):
            res, alone = (cp.cross_ppi_glm("income ~ age", data, lam=lam) for lam in ("auto", 0))
        assert_same(res, alone)

    def test_fewer_labels_than_folds_or_coefficients(self, full):
        with refused("7 labeled rows for 10 folds"):
            cp.cross_ppi_mean("income", hide(full, n=7))
        with refused("4 labeled rows for 6 coefficients"):
            fit(hide(full, n=4), "income ~ poly(age, 4) + skill")

    def test_three_events(self, full):
        data = hide(full.assign(income=1.0 * (full.index % 40 == 0)), n=100)
        with pytest.warns(cp.CrossPPIWarning) as caught:
            res = cp.cross_ppi_glm("income ~ age + sex", data, cp.Binomial())
        assert any("Only 3 of the 100 labels are events" in str(w.message) for w in caught)
        assert np.isfinite(res.conf_int()).all(axis=None)

    @pytest.mark.parametrize("lam", ["auto", 0, 1])
    @pytest.mark.parametrize("family", [cp.Binomial(), cp.Poisson()])
    def test_a_group_without_events(self, full, lam, family):
        data = hide(full.assign(income=1.0 * ((full.income > 52_000) & (full.region != "South"))))
        with pytest.warns(cp.ConvergenceWarning, match=r"converge: 'region\[T.South\]' did"):
            assert not fit(data, "income ~ age + region", family=family, lam=lam).converged

    def test_losses_without_enough_curvature(self, survey):
        with pytest.warns(cp.SmallSampleWarning, match="curves at only"):
            cp.cross_ppi_m("income ~ age", survey, cp.Huber(20), lam=0)
        with pytest.warns(cp.DataWarning, match="continuous outcome"):
            cp.cross_ppi_quantreg("I(income // 20000) ~ sex", survey, lam=0)

    def test_a_group_whose_mean_has_no_variance(self, full):
        data = hide(full.assign(income=1.0 * ((full.income > 52_000) & (full.region != "South"))))
        with pytest.warns(cp.SmallSampleWarning, match=r"group 'region\[South\]' are equal"):
            cp.cross_ppi_mean("income", data, by="region", folds=3)

    @pytest.mark.parametrize(
        ("predict", "message"),
        [
            (lambda x: 1 / 0, "ZeroDivisionError"),
            (lambda x: x[:, 0] * np.nan, "NaN"),
            (lambda x: x, "shape"),
        ],
    )
    def test_a_faulty_learner(self, survey, predict, message):
        learner = type("Faulty", (), {"fit": lambda *_: None, "predict": staticmethod(predict)})()
        with refused(f"fold 1 of 3.*{message}") as caught:
            fit(survey, learner=learner)
        assert isinstance(caught.value.__cause__, ZeroDivisionError) == (
            message == "ZeroDivisionError"
        )

    def test_unseeded_learners_repeat_and_nothing_of_the_users_changes(self, survey):
        learner, before = RandomForestRegressor(5), survey.copy()
        states = np.random.get_state()[1].copy(), random.getstate()
        first, second = (
            fit(survey, learner=learner, folds=KFold(3, shuffle=True)) for _ in range(2)
        )
        assert str(first.summary()) == str(second.summary())
        pd.testing.assert_frame_equal(survey, before)
        assert learner.random_state is None
        assert not hasattr(learner, "estimators_")
        assert (np.random.get_state()[1] == states[0]).all()
        assert random.getstate() == states[1]

    def test_warnings_point_at_the_users_line(self, full):
        with pytest.warns(cp.SmallSampleWarning) as caught:
            hide(full, n=30).pipe(cp.cross_ppi_mean("income", folds=3).fit)
        assert caught[0].filename == __file__


SAVED_AS = {
    "byte-order mark": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "semicolons": lambda d: d.to_csv(index=False, sep=";", decimal=",").encode(),
    "decimal commas": lambda d: d.to_csv(index=False, decimal=",").encode(),
    "title row": lambda d: b"Survey,,,,\n" + d.to_csv(index=False).encode(),
    "empty rows": lambda d: d.to_csv(index=False).replace("\n", "\n,,,,\n", 9).encode(),
    "spaces": lambda d: (
        ",".join(d) + "\n" + d.to_csv(index=False, header=False).replace(",", " , ")
    ).encode(),
    "spaces in the header": lambda d: d.to_csv(index=False).replace(",", ", ").encode(),
    "upper case": lambda d: d.to_csv(index=False).upper().encode(),
    "index column": lambda d: d.to_csv().encode(),
    "repeated header": lambda d: (
        d[:600].to_csv(index=False) + d[600:].to_csv(index=False)
    ).encode(),
}


@pytest.mark.parametrize(
    ("variant", "complaint"),
    zip(
        SAVED_AS,
        [
            None,
            "no column|should hold",
            "should hold numbers",
            "skiprows",
            None,
            None,
            "Did you mean",
            "Did you mean",
            None,
            "should hold numbers",
        ],
        strict=True,
    ),
)
def test_csv_files_give_the_clean_result_or_say_why_not(survey, clean, variant, complaint):
    data = pd.read_csv(io.BytesIO(SAVED_AS[variant](survey)), on_bad_lines="skip")
    if complaint:
        with refused(complaint):
            fit(data)
    else:
        assert_same(fit(data), clean)


@pytest.mark.parametrize("formula", OVER_THE_LIMITS, ids=lambda formula: formula[:25])
def test_limits_are_refused(formula):
    with refused(OVER_THE_LIMITS[formula]):
        cp.cross_ppi_glm(formula, large_frame())


def test_a_long_formula_within_the_limits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1600, 301))).add_prefix("x")
    res = cp.cross_ppi_glm("x0 ~ " + " + ".join(data.columns[1:]), data, lam=0)
    assert len(res.params) == 301


def test_heavy_libraries_load_only_when_used():
    heavy = {"lightgbm", "matplotlib", "dask", "sklearn"}
    code = f"import sys, crossppi_sm; print({heavy} & set(sys.modules))"
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).strip()
        == "set()"
    )
