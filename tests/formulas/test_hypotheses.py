"""A hypothesis means what it means to statsmodels, whose parser is patsy's."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from patsy import DesignInfo, PatsyError

import crossppi_sm as cp
from crossppi_sm.results.restrictions import parse_restrictions

from ..helpers import make_survey, refused
from ..test_properties import seeded, settings

NAMES = ["Intercept", "x", "x2", "z", "g[T.a-b]", "g[T.c, d]", "x:z", "I(x ** 2)", "e", "1_age"]


@pytest.fixture(scope="module")
def fits():
    data = make_survey(300).rename(columns={"age": "x", "skill": "z"})
    formula = "income ~ x + z + I(x**2)"
    ours = cp.cross_ppi_glm(formula, data, lam=0, cov_type="sandwich")
    return ours, smf.ols(formula, data).fit()


@pytest.mark.parametrize(
    "hypothesis",
    [
        "x = z = 0",
        "x = z = Intercept = 1",
        "x = -1",
        "x = -z",
        "(x = 0), (z = -2e-1)",
        "2 * (x - z) / 3 = -.5",
        ["x = z = 3", "Intercept"],
        {"x": -1, 2: 4},
        (np.eye(4)[1:3], None),
        ([0, 1, -1, 0], 2),
        (np.eye(4)[1:3], [[1], [2]]),
        [[0, 1, 0, 0], [0, 0, 1, 1]],
        DesignInfo(["Intercept", "x", "z", "I(x ** 2)"]).linear_constraint("x = z = 1"),
    ],
    ids=lambda hypothesis: repr(hypothesis)[:30],
)
def test_tests_agree_with_statsmodels(fits, hypothesis):
    ours, theirs = fits
    cov = ours.cov_params().to_numpy()
    expected = theirs.wald_test(hypothesis, cov_p=cov, use_f=True, scalar=True)
    assert ours.f_test(hypothesis).df_num == expected.df_num
    assert ours.f_test(hypothesis).statistic == pytest.approx(expected.statistic, rel=1e-6)
    np.testing.assert_allclose(
        ours.t_test(hypothesis).tvalue,
        theirs.t_test(hypothesis, cov_p=cov).tvalue.ravel(),
        rtol=1e-6,
    )


@pytest.mark.parametrize(
    "term",
    [
        "I(age**2)",
        "I( (age) /1e1 )",
        "{age**2}",
        "np.log(`age`+.5)",
        'I(sex=="Male")',
        "age : I(skill>0)",
        'Q("age")',
    ],
)
def test_a_term_can_be_spelled_as_in_the_formula(full, term):
    res = cp.cross_ppi_glm(f"income ~ {term}" + " + age" * (":" in term), full, lam=0)
    assert res.t_test(f"2*{term} = 0").effect[0] == 2 * res.params.iloc[-1]


def test_other_spellings():
    names = ["C(g, Treatment(reference='b'))[T.a]", "flag", "h[T.m]", "h[T.m ]", "I(x > 0):z"]
    for place, text in [
        (0, 'C(g,Treatment(reference="b"))[T.a] == 0.'),
        (1, "flag[T.True]"),
        (2, "h[T.m]"),
        (3, "h[T.m ]"),
        (4, "I(x>0)[T.True]:z"),
    ]:
        np.testing.assert_array_equal(parse_restrictions(text, names)[0], np.eye(5)[[place]])


def test_many_restrictions_and_idle_rows():
    names = [f"x{j}" for j in range(600)]
    np.testing.assert_array_equal(parse_restrictions(", ".join(names), names)[0], np.eye(600))
    matrix, _ = parse_restrictions(np.diag([0, 1, 1]), names[:3], joint=True)
    np.testing.assert_array_equal(matrix, np.eye(3)[1:])


@pytest.mark.parametrize(
    "hypothesis",
    ["", "b1", "x z", "x * z", "x / 0", "x > 0", "2x", "x = x", [], {}, {"x": 0, 1: 1}, [1], None],
    ids=repr,
)
def test_faulty_hypotheses(hypothesis):
    with refused("Cannot read the hypothesis"):
        parse_restrictions(hypothesis, NAMES)


numbers = st.sampled_from(["0", "1", "2", "10", "0.5", ".25", "1e-3", "2E+2"])
spaces = st.sampled_from(["", " "])


def joined(parts, mark, most):
    return st.builds(
        lambda p, s: f"{s}{mark}{s}".join(p), st.lists(parts, min_size=1, max_size=most), spaces
    )


sums = st.recursive(
    st.sampled_from(NAMES),
    lambda inner: st.one_of(
        st.builds("{}{}".format, st.sampled_from("+-"), inner),
        st.builds("({})".format, inner),
        st.builds("{}*{}".format, numbers, inner),
        st.builds("{} / {}{}".format, inner, st.sampled_from(["", "-"]), numbers),
        st.builds("{} {} {}".format, inner, st.sampled_from("+-"), inner | numbers),
    ),
    max_leaves=4,
)
chains = joined(sums | sums | numbers | numbers.map("-{}".format), "=", 4)


@settings(seeded, max_examples=400)
@given(joined(chains | chains.map("({})".format), ",", 3))
def test_generated_hypotheses_give_patsys_constraint(text):
    try:
        with np.errstate(all="ignore"):
            expected = DesignInfo(NAMES).linear_constraint(text)
    except PatsyError:
        expected = None
    if expected is None or not np.isfinite(np.c_[expected.coefs, expected.constants]).all():
        with refused("Cannot read the hypothesis"):
            parse_restrictions(text, NAMES)
    else:
        matrix, values = parse_restrictions(text, NAMES)
        np.testing.assert_array_equal(matrix, expected.coefs)
        np.testing.assert_array_equal(values, expected.constants[:, 0])


@pytest.mark.parametrize(
    ("text", "row", "value"),
    [
        ("`1` = 0", [0, 1, 0, 0, 0], 0),
        ("2 * `0` - `1` = 1", [2, -1, 0, 0, 0], 1),
        ("`0` = -1", [1, 0, 0, 0, 0], -1),
        ("`-1` + I(x**2) = 1", [0, 0, 1, 1, 0], 1),
        ('`1`:x - Q("1") = 0', [0, -1, 0, 0, 1], 0),
        ("1", [0, 1, 0, 0, 0], 0),
    ],
)
def test_a_bare_number_is_a_number_and_backticks_name_a_coefficient(text, row, value):
    matrix, values = parse_restrictions(text, ["0", "1", "-1", "I(x ** 2)", "1:x"])
    assert (matrix.tolist(), values.tolist()) == ([row], [value])


@pytest.mark.parametrize(("text", "row"), [("2020 = 0", [0, 1]), ("2020 - 2019 = 0", [-1, 1])])
def test_a_text_of_numbers_alone_names_them(text, row):
    assert parse_restrictions(text, ["2019", "2020"])[0].tolist() == [row]


@pytest.mark.parametrize("text", ["1 = 0", "`1` = `2`"])
def test_the_error_shows_how_to_name_a_number(text):
    with refused("'`0`', '`1`'"):
        parse_restrictions(text, ["0", "1"])
