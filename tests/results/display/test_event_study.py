"""iplot draws the numbers of the table, each at its level."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import crossppi_sm as cp

from ...formulas.test_fixest import DATA, PARTLY
from ...helpers import refused


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def fit(terms, data=PARTLY):
    return cp.cross_ppi_glm(f"y ~ {terms}", data, predictions="f")


def marks(axis, kind):
    return [list(line.get_xydata()[0]) for line in axis.lines if line.get_label() == f"_{kind}"]


def tick_labels(axis):
    return [label.get_text() for label in axis.get_xticklabels()]


def test_an_event_study_before_and_after_saving(tmp_path):
    res = fit("x + i(year, treated, ref=2012) | firm + year")
    res.save(tmp_path / "fit.json")
    for axis in (res.iplot(alpha=0.1), cp.load(tmp_path / "fit.json").iplot(alpha=0.1)):
        ((points, _, (bars,)),) = axis.containers
        assert list(points.get_xdata()) == [2011, 2013, 2014]
        np.testing.assert_allclose(points.get_ydata().astype(float), res.params[1:])
        np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 1], res.conf_int(0.1)[1:])
        assert marks(axis, "reference") == [[2012, 0]]
        assert tick_labels(axis) == ["2011", "2012", "2013", "2014"]


def test_text_levels_and_the_reference_that_an_intercept_implies():
    data = PARTLY.assign(g=DATA.g.replace({"a": "$1 to $5"}))
    given = plt.subplots()[1]
    assert fit("i(g)", data).iplot(ax=given) is given
    assert tick_labels(given) == [r"\$1 to \$5", "b", "c"]
    assert marks(given, "reference") == [[0, 0]]


def test_a_code_for_the_never_treated_stays_off_the_axis():
    data = PARTLY.assign(period=DATA.period.where(DATA.treated == 1, -1000))
    axis = fit("i(period, ref=[-1, -1000]) | firm + year", data).iplot()
    assert tick_labels(axis) == ["-2", "-1", "0", "1"]


@pytest.mark.parametrize(
    ("names", "ticks"),
    [
        (["-2", "-1", "2", "10"], [-2, -1, 2, 10]),
        (["-2", "-1", "0", "later"], [0, 1, 2, 3]),
        (["-2", "-1", "01", "1"], [0, 1, 2, 3]),
    ],
)
def test_event_times_held_as_text_are_in_numeric_order(names, ticks):
    data = PARTLY.assign(time=DATA.year.map(dict(zip(range(2011, 2015), names, strict=True))))
    res = fit("i(time, treated, ref='-1') | firm + year", data)
    axis = res.iplot()
    assert tick_labels(axis) == names
    assert list(axis.get_xticks()) == ticks
    assert marks(axis, "reference") == [[ticks[1], 0]]
    ((points, *_),) = axis.containers
    assert dict(points.get_xydata())[ticks[0]] == res.params.filter(like="::-2").item()


def test_several_terms_groups_and_equations():
    def legend(axis):
        return [text.get_text() for text in axis.get_legend().get_texts()]

    res = fit("i(year, x) + i(g) + i(year, z)")
    assert legend(res.iplot()) == ["x", "z"]
    assert res.iplot("g").get_xlabel() == "g"
    ((points, *_),) = res.iplot("i(year,z)").containers
    np.testing.assert_allclose(points.get_ydata().astype(float), res.params[-4:])
    assert legend(fit("i(year, g, ref=2012, ref2='a')").iplot()) == ["g::b", "g::c"]
    assert legend(cp.cross_ppi_mnlogit("g ~ i(year, x)", DATA, lam=0).iplot()) == ["b_x", "c_x"]
    with refused("term must be one of"):
        res.iplot("firm")


def test_a_formula_without_i():
    with refused("has none"):
        fit("C(year):treated").iplot()
