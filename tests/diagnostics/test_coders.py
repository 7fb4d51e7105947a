"""A table with a row for each coder of a labeled item, and one row for any other item."""

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import fit, hide, make_survey, with_guess


@pytest.mark.filterwarnings("ignore:The labeled rows differ")
@pytest.mark.parametrize("options", [{}, {"cluster": "item"}])
def test_the_advice_is_one_row_an_item(options):
    items = with_guess(hide(make_survey())).reset_index(names="item")
    coded = pd.concat([items[:200]] * 3)
    coded["income"] += np.random.default_rng(0).normal(0, 2000, len(coded))
    with pytest.warns(cp.CrossPPIWarning, match="one row an item.*mean or majority vote") as caught:
        fit(pd.concat([coded, items[200:]]), predictions="guess", **options)
    assert not any("cluster=" in str(warning.message) for warning in caught)
