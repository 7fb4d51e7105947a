"""Generated formulas over mixed dtypes give statsmodels' fitted values, or one of our errors."""

import warnings
from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import crossppi_sm as cp

from ..test_properties import seeded, settings

RNG = np.random.default_rng(0)
CLEAN = pd.DataFrame(
    {
        "y": RNG.normal(size=150),
        "x": RNG.uniform(0.5, 3, 150).round(1) // 0.25 * 0.25,
        "k": RNG.integers(1, 5, 150),
        "g": RNG.choice(["a", "b", "c"], 150),
        "p": RNG.random(150) < 0.5,
        "q": RNG.random(150) < 0.5,
        "t": pd.Timestamp("2020-01-01") + pd.to_timedelta(RNG.integers(0, 900, 150), "D"),
    }
)


def as_type(*dtypes):
    return [lambda column, dtype=dtype: column.astype(dtype) for dtype in dtypes]


# statsmodels reads the clean frame. We read the same values, held in any of these ways.
FORMS = {
    "x": [
        *as_type(float, "float32", "Float64", "double[pyarrow]", object, str),
        lambda c: c.map(Decimal),
    ],
    "k": as_type(int, "uint8", "Int16", "int32[pyarrow]", float, object, str),
    "g": [
        *as_type(object, "string", "string[pyarrow]", "category"),
        lambda c: c.str.encode("ascii"),
    ],
    "p": as_type(bool, object, "boolean", "bool[pyarrow]", "category", str),
    "q": as_type(bool, object, "boolean"),
    "t": [
        *as_type("datetime64[s]", "timestamp[us][pyarrow]", object, str),
        lambda c: c.dt.date,
        lambda c: c.dt.tz_localize("Asia/Tokyo"),
        lambda c: c.dt.to_period("D"),
    ],
}
frames = st.fixed_dictionaries({name: st.sampled_from(forms) for name, forms in FORMS.items()}).map(
    lambda forms: CLEAN.assign(**{name: form(CLEAN[name]) for name, form in forms.items()})
)

# Each factor as we are given it, and as statsmodels is where docs/inputs.md lists a difference.
SAME = [
    *("x", "k", "g", "p", "C(k)", "C(g, Sum)", "C(g, Treatment('b'))", "C(p)", "C(k, Helmert)"),
    *("np.log(x)", "I(x**2)", "I(k * x)", "I(k // 2)", "I(k - 3)", "center(x)", "scale(k)"),
    *("bs(x, df=3)", "I(x > 1.5)", "I(g == 'a')", "I(p & ~q)", "C(k > 2)", "I(x - x.mean())"),
    *("I(t.dt.year)", "C(t.dt.quarter)", "np.where(q, x, 0)", "I(g.isin(['a', 'c']))"),
]
DIFFERENT = {
    "I(p + q)": "I(1 * p + q)",
    "I((x > 1) - q)": "I(1 * (x > 1) - q)",
    "factor(k)": "C(k)",
    "sqrt(x)": "np.sqrt(x)",
    "relevel(g, ref='c')": "C(g, Treatment('c'))",
}
sensible = st.sampled_from([*SAME, *DIFFERENT])
CALLS = [
    *("{}", "C({})", "log({})", "bs({}, df=4)", "poly({}, 2)", "I(~{})", "I({}.str[0])"),
    *("I({}.dt.day)", "C({}.dt.date)"),
]
names = st.sampled_from([*FORMS, "2", "'a'"])
arbitrary = st.one_of(
    st.builds("I({} {} {})".format, names, st.sampled_from([*"+-*/^&<%", "**", "=="]), names),
    st.builds(str.format, st.sampled_from(CALLS), names),
)


def formulas(factors):
    """The pieces of a right-hand side."""
    more = st.tuples(st.sampled_from([" + ", " + ", ":", " * "]), factors)
    return st.builds(
        lambda start, first, rest: [start, first, *(piece for pair in rest for piece in pair)],
        st.sampled_from(["", "", "", "0 + "]),
        factors,
        st.lists(more, max_size=2),
    )


def our_fit(formula, data):
    """The fitted values and the warnings; no values if the formula is refused."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            res = cp.cross_ppi_glm(formula, data, lam=0, cov_type="sandwich")
        except cp.CrossPPIError as error:
            return None, str(error)
    return res.predict(), " ".join(str(warning.message) for warning in caught)


def test_generated_formulas_give_statsmodels_fitted_values():
    outcomes = Counter()

    @settings(seeded, max_examples=150)
    @given(formulas(sensible), frames)
    def check(pieces, data):
        fitted, message = our_fit("y ~ " + "".join(pieces), data)
        expected = smf.ols("y ~ " + "".join(DIFFERENT.get(p, p) for p in pieces), CLEAN).fit()
        if fitted is None:
            is_singular = expected.model.rank < len(expected.params)
            assert is_singular or data.p.dtype != bool, message
            outcomes["refused"] += 1
        elif "would give those rows a coefficient" not in message:
            np.testing.assert_allclose(fitted, expected.fittedvalues, atol=1e-6)
            outcomes["same"] += 1

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        check()
    assert outcomes["same"] > 100, outcomes


@settings(seeded, max_examples=200)
@given(st.just("y") | arbitrary, formulas(arbitrary | sensible), frames)
def test_no_formula_gives_a_raw_exception(outcome, pieces, data):
    fitted, message = our_fit(f"{outcome} ~ " + "".join(pieces), data)
    assert "_col" not in message
    assert "_operand_" not in message
    assert fitted is None or np.isfinite(fitted).all()
