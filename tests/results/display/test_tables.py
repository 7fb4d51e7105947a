"""Summaries, and the table packages that read our results."""

import html
import subprocess
import sys

import numpy as np
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import crossppi_sm as cp

from ...helpers import ROOT, quick


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("<script>", r"\textless{}script\textgreater{}"),
        ("a_b & 50%", r"a\_b \& 50\%"),
        ("a`b\\input{x}", r"a\textasciigrave{}b\textbackslash{}input\{x\}"),
    ],
)
def test_names_stay_text(survey, name, latex):
    data = survey.rename(columns={"income": name, "sex": f"{name}2"}).assign(**{f"{name}3": 1})
    summary = cp.cross_ppi_mean(name, data, by=f"{name}2", folds=3).summary()
    assert summary.as_html().count(html.escape(name)) == 4  # outcome, two groups, and a note
    assert "<script>" not in summary.as_html()
    assert summary.as_latex().count(latex) == 4
    assert name not in summary.as_latex()


def test_tidy_and_glance(survey):
    res = quick(survey, "I(income > 52000) ~ age", family=cp.Binomial())
    table = res.tidy(0.1, exponentiate=True).set_index("term")
    np.testing.assert_allclose(table[["conf.low", "conf.high"]], np.exp(res.conf_int(0.1)))
    np.testing.assert_allclose(table[["estimate", "std.error"]].T, [np.exp(res.params), res.bse])
    assert res.glance().loc[0, ["nobs", "n.labeled", "n.unlabeled"]].tolist() == [1200, 200, 1000]


@pytest.mark.parametrize("package", ["summary_col", "stargazer", "maketables"])
def test_table_packages(res, survey, package):
    fits = [res, smf.ols("income ~ region + age", survey).fit()]
    counts = cp.label_counts(fits)
    if package == "summary_col":
        info = {name: lambda r, name=name: cp.label_counts([r])[name][0] for name in counts}
        text = summary_col(fits, "%.3f", info_dict=info).as_text()
    elif package == "stargazer":
        table = pytest.importorskip("stargazer.stargazer").Stargazer(fits)
        for name, row in counts.items():
            table.add_line(name, row)
        text = table.render_latex() + table.render_html()
    else:
        table = pytest.importorskip("maketables").ETable(
            fits, coef_fmt="b:.3f \n (se:.3f)", custom_model_stats=counts
        )
        text = table.df.to_string()
    for one in fits:
        assert f"{one.params['age']:.3f}" in text
        assert f"({one.bse['age']:.3f})" in text
    assert counts == {"Labeled": ["200", "200"], "Unlabeled": ["1000", "0"]}
    assert "1000" in next(line for line in text.splitlines() if "Unlabeled" in line)
    assert res.params.index.name is None


def test_stargazer_may_arrive_after_the_fit():
    pytest.importorskip("stargazer")
    script = """
import sys
sys.modules["stargazer"] = None  # not installed yet
import pandas as pd, crossppi_sm as cp
res = cp.cross_ppi_mean("y", pd.DataFrame({"y": range(100)}), lam=0)
del sys.modules["stargazer"]
from stargazer.stargazer import Stargazer
assert "49.500" in Stargazer([res]).render_html()
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=ROOT)


def test_counts_of_pyfixest_fits(res, survey):
    feols = pytest.importorskip("pyfixest").feols
    fits = [feols("income ~ age", survey), res, feols("income ~ sw(age, skill)", survey[:50])]
    assert cp.label_counts(fits) == {
        "Labeled": ["200", "200", "50", "50"],
        "Unlabeled": ["0", "1000", "0", "0"],
    }
    with pytest.raises(cp.CrossPPIError, match="cannot count the rows of a str"):
        cp.label_counts(["income ~ age"])


@pytest.mark.parametrize("package", ["summary_col", "maketables"])
def test_a_whole_multinomial_fit(res, survey, package):
    classes = cp.cross_ppi_mnlogit("region ~ skill", survey, lam=0)
    if package == "summary_col":
        text = summary_col([classes, res], "%.3f").as_text()
    else:
        table = pytest.importorskip("maketables").ETable([classes, res], coef_fmt="b:.3f")
        text = table.df.to_string()
    for level in ("North", "South"):
        (line,) = [line for line in text.splitlines() if f"{level}_skill" in line]
        assert f"{classes.params.loc['skill', level]:.3f}" in line
