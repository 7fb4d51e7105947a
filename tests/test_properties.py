import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import crossppi_sm as cp

from .helpers import assert_same, fit, hide, make_survey

DATA = hide(make_survey(600))
seeded = settings(
    derandomize=True, deadline=None, database=None, max_examples=12, phases=[Phase.generate]
)
factors = st.builds(
    lambda sign, power: sign * 10**power, st.sampled_from([1, -1]), st.floats(-6, 6)
)
shifts = st.floats(-1e3, 1e3)


@pytest.fixture(scope="module")
def base():
    return fit(DATA)


@seeded
@given(factors, shifts)
def test_rescaling_and_shifting_a_covariate(base, factor, shift):
    res = fit(DATA.assign(age=factor * (DATA.age + shift), skill=factor * DATA.skill))
    intercept, age, sex = base.params
    np.testing.assert_allclose(res.params, [intercept - shift * age, age / factor, sex], rtol=1e-6)
    np.testing.assert_allclose(res.pvalues[1:], base.pvalues[1:], rtol=1e-4)


@seeded
@given(factors, shifts)
def test_rescaling_and_shifting_the_outcome(base, factor, shift):
    res = fit(DATA.assign(income=factor * (DATA.income + 100 * shift)))
    np.testing.assert_allclose(res.params / factor - [100 * shift, 0, 0], base.params, rtol=1e-6)
    np.testing.assert_allclose(res.bse, abs(factor) * base.bse, rtol=1e-6)


@settings(seeded, max_examples=5)
@given(factors.map(abs), shifts)
@pytest.mark.parametrize(
    "model",
    [cp.cross_ppi_quantile("income", folds=3), cp.cross_ppi_quantreg("income ~ 1", folds=3)],
)
def test_quantiles_move_with_a_skewed_outcome(model, factor, shift):
    data = DATA.assign(income=np.exp(DATA.income / 10_000))
    moved = model.fit(data.assign(income=factor * (data.income + shift)))
    np.testing.assert_allclose(
        moved.conf_int() / factor - shift, model.fit(data).conf_int(), rtol=1e-5
    )


@seeded
@given(
    st.lists(st.text(min_size=1, max_size=8), min_size=5, max_size=5, unique=True),
    st.sampled_from(["int16", "Int32", "float32", "int64[pyarrow]", object, str]),
    st.sampled_from(["category", "string", object]),
    st.integers(0, 9),
)
def test_names_dtypes_and_the_index_change_nothing(base, names, number, text, seed):
    data = DATA.astype({"age": number, "sex": text, "region": text}).set_axis(names, axis=1)
    data.index = np.random.default_rng(seed).integers(50, size=len(data))
    assert_same(fit(data, f"Q({names[4]!r}) ~ Q({names[0]!r}) + Q({names[1]!r})"), base)


numbers = st.sampled_from([0.0, 1.0, 2.0, -1.0, 1e-9, 1e12, np.nan]) | st.floats(-50, 50)
pools = st.one_of(
    st.lists(numbers, min_size=1, max_size=12),
    st.just([0, 1]),
    st.just(list(np.linspace(0.1, 9, 50))),
    st.lists(
        st.sampled_from(["a", "b", "B", "", " ", "1", None, True, 3.5, np.inf]),
        min_size=1,
        max_size=4,
    ),
)
MODELS = [
    *(
        cp.cross_ppi_glm("y ~ x", family=f(), folds=2)
        for f in (cp.Gaussian, cp.Binomial, cp.Poisson, cp.Gamma)
    ),
    cp.cross_ppi_glm("y ~ x * z", family=cp.Binomial(), folds=2, lam=1),
    cp.cross_ppi_glm("y ~ 1", folds=2, cluster="z"),
    cp.cross_ppi_glm("y ~ 1", folds=2, weights="x", strata="z"),
    cp.cross_ppi_mean("y", by="z", predictions="x"),
    cp.cross_ppi_mean("y", folds=2, cov_type="bootstrap", n_boot=2),
    cp.cross_ppi_quantile("y", q=[0.1, 0.5], folds=2),
    cp.cross_ppi_quantile("y", folds=2, smooth=False, lam=1),
    cp.cross_ppi_m("y ~ x", loss=cp.Huber(), folds=2),
    cp.cross_ppi_quantreg("y ~ x", folds=2),
    cp.cross_ppi_mnlogit("y ~ x", folds=2),
]


@settings(seeded, max_examples=400)
@given(st.sampled_from(MODELS), pools, pools, pools, st.integers(0, 40), st.integers(0, 30))
def test_any_small_frame_gives_finite_results_or_our_error(model, x, z, y, n, n_unlabeled):
    rng = np.random.default_rng(n)
    columns = {
        k: [v[i] for i in rng.integers(len(v), size=n + n_unlabeled)]
        for k, v in dict(x=x, z=z, y=y).items()
    }
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", cp.CrossPPIWarning)
        try:
            res = model.fit(hide(pd.DataFrame(columns), "y", n))
        except cp.CrossPPIError:
            return
        if not res.converged:
            assert np.isnan(res.conf_int()).all(axis=None)
            assert np.isnan(res.pvalues).all(axis=None)
            assert "Warning: The" in str(res.summary())
            return
        assert np.isfinite(res.conf_int()).all(axis=None)
        assert np.isfinite(res.pvalues).all(axis=None)
        assert "nan" not in str(res.summary().tables[1])
