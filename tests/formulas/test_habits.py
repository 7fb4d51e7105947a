"""Formulas as users of R, Stata and patsy write them: what they mean, or our spelling."""

import io
import math
import pickle

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import pytest
import statsmodels.formula.api as smf

import crossppi_sm as cp

from ..helpers import assert_same, make_survey, quick, refused

ROWS = np.arange(300)
DATA = make_survey(300).assign(
    k=ROWS % 4 + 1,
    q1=ROWS % 2 == 0,
    q2=ROWS % 3 == 0,
    q3=ROWS % 5 > 0,
    code=lambda d: "0" + d.k.astype(str),
)


def ols(formula, data=DATA, **names):
    """The fit from a caller who has just these names."""
    scope = {"fit": cp.cross_ppi_glm, "_formula": formula, "_data": data, **names}
    return eval("fit(_formula, _data, lam=0, cov_type='sandwich')", scope)


def assert_fits(term, column, data=DATA):
    assert_same(ols(f"income ~ {term}", data), ols("income ~ v", data.assign(v=column)))


class TestArithmetic:
    @pytest.mark.parametrize("dtype", [bool, object, "boolean", "bool[pyarrow]", "category", str])
    def test_flags_are_counted(self, dtype):
        data = DATA.astype(dict.fromkeys(["q1", "q2", "q3"], dtype))
        count = DATA[["q1", "q2", "q3"]].sum(axis=1)
        assert_fits("I(q1 + q2 + q3)", count, data)
        assert ols("I(q1 + q2 + q3) ~ 1", data).params.iloc[0] == pytest.approx(count.mean())

    def test_flags_with_blanks_in_a_csv_file(self):
        blanked = DATA.astype({"q1": object}).assign(q1=lambda d: d.q1.where(ROWS < 200))
        res = ols("I(q1 + q2 + q3) ~ 1", pd.read_csv(io.StringIO(blanked.to_csv())))
        assert res.params.iloc[0] == pytest.approx(
            DATA[["q1", "q2", "q3"]][:200].sum(axis=1).mean()
        )

    @pytest.mark.parametrize(
        ("term", "column"),
        [
            ("I((age > 30) + (age > 60))", np.digitize(DATA.age, [31, 61])),
            ("I(q1 * q2 + q3)", 1 * (DATA.q1 & DATA.q2) + DATA.q3),
            ("I(q1 - q2)", 1 * DATA.q1 - DATA.q2),
            ("I(-q1)", -1 * DATA.q1),
            ("I(~q1 | q2)", ~DATA.q1 | DATA.q2),
            ("I((q1 & q2) == 1)", DATA.q1 & DATA.q2),
            ("I(~(k % 2))", DATA.k % 2 == 0),
            ("I(code == '02')", DATA.k == 2),
            ("I(code.isin(['02', '03']))", DATA.k.isin([2, 3])),
            ("I(k.astype(str) == '2')", DATA.k == 2),
            ("np.add(q1, q2)", 1 * DATA.q1 + DATA.q2),
            ("exp(q1)", np.exp(1.0 * DATA.q1)),
            ("exp10(skill)", 10**DATA.skill),
            ("pmin(age, 40, 15 * k)", np.minimum(DATA.age.clip(upper=40), 15 * DATA.k)),
            ("pmax(skill, 0, k - 3)", np.maximum(DATA.skill.clip(0), DATA.k - 3)),
        ],
    )
    def test_expressions(self, term, column):
        assert_fits(term, column)

    def test_a_count_of_flags_as_a_factor(self):
        names = ols("income ~ C(q1 + q2)").params.index
        assert list(names) == ["Intercept", "C(q1 + q2)[T.1]", "C(q1 + q2)[T.2]"]

    @pytest.mark.parametrize("power", ["{}**11", "{}.pow(11)", "pow({}, 11)", "np.power({}, 11)"])
    def test_whole_numbers_do_not_overflow(self, power):
        data, formula = DATA.assign(real=1.0 * DATA.age), f"income ~ I({power}) + C(age >= 65)"
        assert_same(*(ols(formula.format(x), data) for x in ("age", "real")))

    @pytest.mark.parametrize(
        ("formula", "message"),
        [
            ("income ~ age + I(age^2) + C(age >= 65)", r"write \*\*"),
            ("income ~ I(skill^2)", r"write \*\*"),
            ("np.log(income^2) ~ age", r"write \*\*"),
            ("income ~ C(age > 30 & q1)", "brackets around each comparison"),
            ("income ~ I(q1 and q2)", r"\(a > 1\) & "),
            ("income ~ I(k = 2)", "write =="),
            ("income ~ np.maximum(age, 40, skill)", "takes 2.*pmax"),
            ("income ~ sqrt(age, skill)", "takes 1"),
            ("income ~ C(~k)", "true or false"),
            ("income ~ I((q1 == 'TRUE') | q2)", "without quotes"),
            ("income ~ I((k == '2') | q2)", "without quotes"),
            ("income^2 ~ age", r"I\(income\*\*2\)"),
            ("income - 1 ~ age", r"I\(income - 1\)"),
        ],
    )
    def test_operators_that_would_mislead(self, formula, message):
        with refused(message):
            ols(formula)

    @pytest.mark.parametrize(
        ("terms", "message"),
        [
            ("age + age^2", r"I\(age\*\*2\)"),
            ("age + age**3", r"I\(age\*\*3\)"),
            ("age * age", r"I\(age\*\*2\)"),
            ("log(age)^2", r"I\(log\(age\)\*\*2\)"),
            ("1/age", r"I\(1 / age\)"),
            ("2:age", r"I\(2 \* age\)"),
            ("age - skill", r"I\(x - skill\)"),
        ],
    )
    def test_operators_that_change_nothing(self, terms, message):
        with pytest.warns(cp.DataWarning, match=message) as caught:
            ols(f"income ~ {terms}")
        assert len(caught) == 1

    def test_operators_that_do_their_job_pass_in_silence(self):
        data = DATA[["income", "age", "skill", "k"]].assign(**{"age-1": DATA.age**2})
        assert len(ols("income ~ (age + skill)^2 + k - skill + `age-1`", data).params) == 5
        assert len(ols("income ~ . - k", data).params) == 4

    @pytest.mark.parametrize("name", ["age-1", "age/k", "age+k", "age:k", "age*k"])
    def test_a_name_that_reads_as_operators(self, name):
        data = DATA.assign(**{name: DATA.age**2})
        with pytest.warns(cp.DataWarning, match="backticks"):
            ols(f"income ~ skill + {name}", data)
        with refused("backticks"):
            ols(f"income ~ skill + {name}", data.drop(columns="age"))
        with refused("backticks"):
            ols(f"{name} ~ skill", data)


class TestR:
    @pytest.mark.parametrize(
        ("theirs", "ours"),
        [
            ("factor(k)", "C(k)"),
            ("as.factor(k):skill", "C(k):skill"),
            ("factor(k, levels=c(3, 1, 2, 4))", "C(k, levels=[3, 1, 2, 4])"),
            ('relevel(region, ref="North")', "C(region, Treatment('North'))"),
            ("relevel(as.factor(k), '3')", "C(k, Treatment(3))"),
            ("sqrt(age) + asinh(skill)", "np.sqrt(age) + np.arcsinh(skill)"),
            ("log(age, 2) + log(k, base=10)", "np.log2(age) + np.log10(k)"),
            ("I(q1 == TRUE)", "q1"),
            ("poly(age, 2, raw=T)", "age + I(age**2)"),
            ("ifelse(age > 40, 1, 0) + pmax(skill, 0)", "I(age > 40) + I(skill.clip(0))"),
            ("as.numeric(q1) + as.integer(skill)", "q1 + np.trunc(skill)"),
            ("I((age - mean(age)) / sd(age))", "scale(age)"),
        ],
    )
    def test_habits_with_one_meaning(self, theirs, ours):
        assert_same(ols(f"income ~ {theirs}"), ols(f"income ~ {ours}"))

    def test_coefficients_keep_the_spelling(self):
        res = ols("income ~ as.factor(k) * q2")
        assert res.params.index[-1] == "as.factor(k)[T.4]:q2"
        assert res.t_test("as.factor(k)[T.2] = 0").effect[0] == res.params.iloc[1]
        np.testing.assert_allclose(res.predict(DATA[:3]), res.predict()[:3])

    def test_habits_among_the_predictors(self, survey):
        data = survey.assign(k=survey.age // 20)
        terms = ["~ factor(k) + sqrt(age) + skill", "~ C(k) + np.sqrt(age) + skill"]
        assert_same(*(quick(data, predictors=text) for text in terms))

    @pytest.mark.parametrize(
        ("formula", "message"),
        [
            ("k ~ age + offset(log(age))", "exposure="),
            ("cbind(k, age) ~ skill", "weights="),
            ("income ~ ns(age, 3)", r"cr\(x"),
            ("income ~ is.na(age)", "beforehand"),
            ("income ~ lag(age)", "beforehand"),
            ("income ~ I(age - age.shift())", "beforehand"),
            ("income ~ diff(age)", "beforehand"),
            ("income ~ L.age", "beforehand"),
            ("income ~ i.region", r"C\(x\)"),
            ("income ~ I(region %in% c('East'))", "isin"),
            ("income ~ I(!q1)", "~flag"),
            ("income ~ I(q1 && q2)", r"\(a > 1\) & "),
            ("income ~ relevel(factor(k), ref=2)", "position"),
            ("income ~ relevel(region, ref='West')", "not among the labeled levels"),
            ("income ~ factor(k, labels=c(1, 2))", "Treatment"),
            ("income ~ as.numeric(region)", "cat.codes"),
            ("income ~ splines::bs(age, 4)", "without its package"),
            ("income ~ age + (1 | region)", "no random effects"),
            ("income ~ as.ordered(k)", r"C\(x, Poly\)"),
            ("income ~ C(k, sum)", r"C\(x, Sum\)"),
            ("income ~ C(k, base=2)", "Treatment"),
            ("income ~ sin(pi * skill)", "np.pi"),
            ("income ~ I(age * T)", "no column 'T'"),
            ("income ~ I(age * c)", "no column 'c'"),
        ],
    )
    def test_other_habits_get_our_spelling(self, formula, message):
        with refused(message):
            ols(formula)

    @pytest.mark.parametrize("name", ["factor", "sqrt", "offset", "relevel", "exp10", "lag"])
    def test_the_users_own_function_or_column_wins(self, name):
        expected = ols("income ~ I(age**2)")
        assert_same(ols(f"income ~ {name}(age)", **{name: lambda x: x**2}), expected)
        assert_same(ols(f"income ~ I({name}**2)", DATA.rename(columns={"age": name})), expected)

    def test_a_constant_does_not_hide_a_function(self):
        formula = "income ~ C(k) + scale(age) + log(age) + factor(q2)"
        assert_same(ols(formula, C=1.0, scale=2, factor=3, log=math.log), ols(formula))
        assert_same(ols("income ~ I(age * TRUE)", TRUE=2), ols("income ~ I(age * 2)"))


class Simple:
    """A coding of the user's own, by patsy's protocol."""

    def code_without_intercept(self, levels):
        return patsy.ContrastMatrix(
            np.eye(len(levels))[:, 1:] - 0.25, [f"[S{v}]" for v in levels[1:]]
        )

    code_with_intercept = code_without_intercept


@pytest.mark.parametrize(
    "terms",
    [
        "C(region, Treatment(reference='North'))",
        "0 + C(region, Treatment(reference='North'))",
        "C(region, Treatment(2)) * skill",
        "C(k, Sum(omit=2))",
        "0 + C(k, Sum)",
        "C(k, Helmert) + C(region, contrast=Poly())",
        "C(k, Diff, levels=[4, 3, 2, 1])",
        "C(k, Simple())",
        "center(age) + scale(skill) + I(k ** 2)",
    ],
)
def test_names_imported_from_patsy(terms):
    names = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    res = ols(f"income ~ {terms}", Simple=Simple, **names)
    expected = smf.ols(f"income ~ {terms}", DATA).fit().params
    pd.testing.assert_series_equal(res.params, expected, check_like=True, rtol=1e-7)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(res)).predict(DATA[:1]), res.predict()[:1])


@pytest.mark.parametrize(
    "coding", ["Treatment", "Treatment(0)", "Treatment(2)", "Treatment(-1)", "Sum", "Sum(omit=2)"]
)
def test_patsys_codings_without_an_import(coding):
    formula = f"income ~ C(k, {coding})"
    expected = smf.ols(formula, DATA).fit().params
    pd.testing.assert_series_equal(ols(formula).params, expected, rtol=1e-7)


def test_a_patsy_coding_in_a_variable():
    coding = patsy.Treatment("North")
    for value in (coding, coding.code_without_intercept(["East", "North", "South"])):
        res = pickle.loads(pickle.dumps(ols("income ~ C(region, coding)", coding=value)))
        assert_same(res, ols("income ~ C(region, Treatment('North'))"))
        np.testing.assert_allclose(res.predict(DATA[:1]), res.predict()[:1])


@pytest.mark.parametrize("outside", ["w", "df.skill", "df['skill']"])
def test_a_series_from_outside_the_data(outside):
    formula, shuffled = f"income ~ I(age * {outside})", DATA.sample(frac=1, random_state=0)
    with refused("matched to the wrong rows"):
        ols(formula, shuffled, df=shuffled, w=shuffled.skill)
    with pytest.warns(cp.DataWarning, match="by position"):
        assert_same(ols(formula, df=DATA, w=DATA.skill), ols("income ~ I(age * skill)"))


def test_a_model_holds_only_the_names_that_it_evaluates():
    df = income = skill = dt = year = North = pd.Series(["a secret"])  # noqa: F841
    cut = 40  # noqa: F841
    terms = "bs(age, df=4) + (skill + I(age > cut)) + I(region == 'North')"
    assert b"a secret" not in pickle.dumps(cp.cross_ppi_glm(f"income ~ {terms} + I(t.dt.year)"))
    res = cp.cross_ppi_glm(f"np.log(income) ~ {terms}", DATA, lam=0)
    assert b"a secret" not in pickle.dumps(res)
