"""Summaries, and the table packages that read our results."""

import csv
import html
import io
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


def summaries(survey, name):
    """In each, a coefficient or the outcome has this name."""
    data = survey.rename(columns={"income": name})
    res = cp.cross_ppi_mean(name, data, by="sex", lam=0)
    slopes = quick(
        survey.assign(region=survey.region.replace("North", "x" + name)), "income ~ region"
    )
    return [
        res.summary(),
        slopes.get_margeff().summary(),
        slopes.nlcom({name: "-Intercept"}).summary(),
    ]


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("Washington, DC", "Washington, DC"),
        ('a "b"\r\nc', 'a "b"\nc'),
        ("=1+1", "'=1+1"),
        ("@home", "'@home"),
        ("-2+3", "'-2+3"),
        ("\t+A1", "' +A1"),
    ],
)
def test_csv_keeps_its_columns_and_holds_no_formula(res, name, cell):
    summary = res.nlcom({name: "-age"}).summary()
    table = summary.tables[0]
    for text, separator in [(summary.as_csv(), ","), (table.as_csv(colsep="|"), "|")]:
        _, header, row, *_ = csv.reader(io.StringIO(text), delimiter=separator)
        assert len(row) == len(header)
        assert row[0] == cell
        assert float(row[1]) == pytest.approx(-res.params["age"], abs=0.1)


def test_csv_notes_are_one_cell_each(res):
    summary = res.summary()
    summary.add_extra_txt(["=A1, or so", "-1.5e-05"])
    assert list(csv.reader(io.StringIO(summary.as_csv())))[-2:] == [["'=A1, or so"], ["-1.5e-05"]]


def test_every_writer_keeps_a_name_on_its_line_and_out_of_the_markup(survey):
    marks = "\r\n\t\x0b\x00\x1b\x85\u2028\u202e"
    gap = " " * len(marks)
    for summary in summaries(survey, f"<b>{marks}\\x{{$"):
        first = next(table for table in summary.tables if "<b>" in str(table.data))
        assert first.as_latex_tabular().count("begin{tabular}") == 1
        for text in (summary.as_text(), first.as_text()):
            assert "<b>" + gap + "\\x{$" in text
        for text in (summary._repr_html_(), first._repr_html_()):
            assert "&lt;b&gt;" + gap + "\\x{<span>$</span>" in text
            assert "<b>" not in text
        for text in (summary._repr_latex_(), first._repr_latex_()):
            assert r"\textless{}b\textgreater{}" + gap + r"\textbackslash{}x\{\$" in text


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
