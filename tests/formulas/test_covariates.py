"""Frames as users bring them: the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from formulaic import model_matrix

import crossppi_sm as cp
from crossppi_sm.formulas.covariates import infer_covariates, read_covariates
from crossppi_sm.formulas.parsing import Scope
from crossppi_sm.formulas.terms import Terms

from ..helpers import assert_same, changed, fit, hide, make_survey, quick, refused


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
            ("income ~ age ~ sex", "several parts"),
            ("income ~ income", "also used"),
            ("income ~ np.log(sex)", r"Cannot evaluate 'np.log\(sex\)'"),
            ("income ~ np.log(skill)", "missing or infinite"),
            ("income ~ I(age.mean())", "one value for each row"),
        ],
    )
    def test_faulty_formulas(self, survey, formula, message):
        with refused(message):
            fit(survey, formula)

    def test_an_outcome_with_several_classes(self, full):
        with refused("cross_ppi_mnlogit"):
            fit(hide(full, "region"), "region ~ age")

    def test_levels_that_leave_a_value_out(self, survey):
        with refused("leaves out 'South'"):
            fit(survey, "income ~ C(region, levels=['North', 'East'])")

    def test_repeated_column_names(self, survey):
        with refused("2 columns of data are named 'age'"):
            fit(pd.concat([survey, survey.age], axis=1))


def test_terms_can_share_a_basis_and_forgive_odd_rows(full):
    side = Scope(list(full), {}).parse("center(age) + np.log(age) + C(age // 40)")
    covariates = infer_covariates(side, full, [])
    rows = read_covariates(covariates, side, full)
    first = Terms.of(side, covariates, rows, np.arange(1200))
    second = Terms.of(side, covariates, rows[:50], np.arange(50), first.spec.transform_state)
    np.testing.assert_array_equal(second.matrix(rows), first.matrix(rows))
    odd = second.matrix(second.read(pd.DataFrame({"age": [-1]})), strict=False)
    np.testing.assert_allclose(odd, [[1, -1 - full.age.mean(), 0, 0]])
