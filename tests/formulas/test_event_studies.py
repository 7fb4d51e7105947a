"""At lam=0, event studies and trends have pyfixest's names, estimates and errors."""

import numpy as np
import pandas as pd
import pyfixest as pf
import pytest

import crossppi_sm as cp
from benchmarks import event_studies as study

PANEL = study.event_panel(np.random.default_rng(0), share_labeled=1).assign(
    state=lambda d: d.firm % 7,
    period=lambda d: (d.year - 2013 - d.firm % 3).where(d.treated == 1, -1),
)


def compare(formula, n_years_absorbed=8):
    """Its variance counts the covariates and the effects; ours only the years' effects."""
    theirs = pf.feols(formula, PANEL, {"CRV1": "firm"}, ssc=pf.ssc(k_adj=False))
    res, n = (
        cp.cross_ppi_glm(formula, PANEL, cluster="firm", lam=0, cov_type="sandwich"),
        len(PANEL),
    )
    pd.testing.assert_series_equal(
        res.params, theirs.coef(), check_names=False, check_index_type=False, atol=1e-6
    )
    factor = np.sqrt(n / (n - n_years_absorbed))
    np.testing.assert_allclose(res.bse, theirs.se() * factor, rtol=1e-5)
    return res


@pytest.mark.parametrize("formula", [study.EVENT_STUDY, "y ~ i(period, ref=-1) | firm + year"])
def test_an_event_study(formula):
    compare(formula)


@pytest.mark.filterwarnings("ignore:(?s).*multicollinearity")
@pytest.mark.parametrize(
    ("terms", "dropped"),
    [("i(year, treated)", "year::2017:treated"), ("guess + i(state, year)", "state::6:year")],
)
def test_a_level_that_the_effects_absorb(terms, dropped):
    with pytest.warns(cp.DataWarning, match=dropped):
        axis = compare(f"y ~ {terms} | firm + year").iplot()
    (cross,) = (line for line in axis.lines if line.get_label() == "_absorbed")
    assert list(cross.get_xydata()[0]) == [float(dropped.split(":")[2]), 0]
