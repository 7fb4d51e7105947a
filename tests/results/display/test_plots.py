"""Tests, tables, effects, plots and plans."""

import sys
from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest

from ...helpers import quick


def test_plots_draw_the_numbers(res):
    axes = res.plot(0.1)
    assert [axis.get_ylabel() for axis in axes] == list(res.params.index)
    np.testing.assert_allclose(axes[3].lines[0].get_xdata(), res.conf_int(0.1).loc["age"])
    scatter, bars = res.plot_diagnostics()
    np.testing.assert_allclose(scatter.collections[0].get_offsets()[:, 0], res.imputations.labeled)
    assert [label.get_text() for label in bars.get_yticklabels()][-2:] == ["age", "skill"]
    plt.close("all")


@pytest.mark.parametrize(
    "name", ["age", "Q12. In all, how old were you at your last birthday? " * 4]
)
def test_plots_leave_room_for_the_numbers(survey, name):
    data = survey.assign(income=-1e3 * survey.income).rename(columns={"age": name})
    res = quick(data, f"income ~ `{name}` * region")
    intervals = res.plot()
    assert len({axis.get_ylabel() for axis in intervals}) == len(res.params)
    for axes in (intervals, res.plot_diagnostics()):
        axes[0].figure.draw_without_rendering()
        for axis in axes:
            assert axis.get_window_extent().width > 3 * axis.figure.dpi
            boxes = [label.get_window_extent() for label in axis.get_xticklabels()]
            assert not any(left.overlaps(right) for left, right in pairwise(boxes))
    plt.close("all")


@pytest.mark.parametrize("predictors", ["~ .", ["age", "skill"], np.ones((1200, 2))])
def test_diagnostics_for_a_users_learner(survey, predictors):
    axes = quick(survey, "I(income > 52000) ~ 1", predictors=predictors).plot_diagnostics()
    assert len(axes) == 1 or axes[1].get_yticklabels()[-1].get_text() == "skill"
    plt.close("all")


def test_a_missing_extra_is_named(res, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        res.plot()
