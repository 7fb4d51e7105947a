"""Frames as users bring them: the clean result, or a message that names the cause."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp
from benchmarks.inputs import OVER_THE_LIMITS, large_frame

from ..helpers import refused


@pytest.mark.parametrize("formula", OVER_THE_LIMITS, ids=lambda formula: formula[:25])
def test_limits_are_refused(formula):
    with refused(OVER_THE_LIMITS[formula]):
        cp.cross_ppi_glm(formula, large_frame())


def test_a_long_formula_within_the_limits():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1600, 301))).add_prefix("x")
    res = cp.cross_ppi_glm("x0 ~ " + " + ".join(data.columns[1:]), data, lam=0)
    assert len(res.params) == 301
