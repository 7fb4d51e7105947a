"""Frames as users bring them: the clean result, or a message that names the cause."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import crossppi_sm as cp

from ..helpers import assert_same, changed, fit, quick, refused


class TestWhichRowsAreLabeled:
    def test_a_comparison_keeps_gaps_unlabeled(self, survey):
        res = fit(survey, "I(income > 50000) ~ age")
        by_hand = survey.assign(income=(1.0 * (survey.income > 50000)).where(survey.income.notna()))
        assert (res.n_labeled, res.n_unlabeled) == (200, 1000)
        assert_same(res, fit(by_hand, "income ~ age"))

    def test_the_log_of_zero(self, survey):
        with refused(r"np.log\(income\).* 1 row "):
            fit(changed(survey, "income", 3, 0), "np.log(income) ~ age")

    def test_a_scaled_outcome(self, survey, clean):
        res = fit(survey, "scale(income) ~ age + sex")
        assert res.params["age"] == pytest.approx(
            clean.params["age"] / survey.income.std(), rel=1e-5
        )

    @pytest.mark.parametrize(
        ("encode", "event"),
        [
            (lambda y: y.map({1: True, 0: False}).astype(object).where(y.notna(), None), "True"),
            (lambda y: y.astype("boolean"), "True"),
            (lambda y: y.astype("boolean").astype("bool[pyarrow]"), "True"),
            (lambda y: y.map({1: "yes", 0: "no"}), "yes"),
            (lambda y: y.map({1: "TRUE", 0: "FALSE"}), "TRUE"),
            (lambda y: pd.Categorical(y.map({1: "high", 0: "low"}), ["low", "high"]), "high"),
            (lambda y: pd.Categorical(y.map({1: "yes", 0: "no"}), ["yes", "no"]), "yes"),
            (
                lambda y: [
                    ["NO", "no", "Yes", "yes "][int(2 * v) + i % 2] if v == v else ""
                    for i, v in enumerate(y)
                ],
                "es",
            ),
        ],
    )
    def test_binary_outcomes(self, survey, encode, event):
        y = (1.0 * (survey.income > 52_000)).where(survey.income.notna())
        res = quick(survey.assign(income=encode(y)), family=cp.Binomial())
        assert_same(res, quick(survey.assign(income=y), family=cp.Binomial()))
        line = next(line for line in str(res.summary()).splitlines() if line.startswith("Event:"))
        assert line.endswith(event)

    @pytest.mark.parametrize("write", [lambda v: f" {v:.1f}", Decimal])
    def test_numbers_held_as_text_or_decimals(self, survey, clean, write):
        assert_same(
            fit(survey.assign(income=[write(v) if v == v else "" for v in survey.income])), clean
        )

    @pytest.mark.parametrize("value", ["1,200", "$35", "n/a", "12%"])
    @pytest.mark.parametrize(("column", "row"), [("income", 5), ("age", 5), ("age", 900)])
    def test_text_among_numbers(self, survey, column, row, value):
        with pytest.raises(cp.CrossPPIError) as caught:
            fit(changed(survey, column, row, value))
        assert repr(column) in str(caught.value)
        assert repr(value) in str(caught.value)

    def test_a_whole_column_of_formatted_numbers(self, survey):
        data = survey.assign(rent=[f"${v:,}" for v in 100 * survey.age])
        with refused(r"'rent' should hold numbers.*\$"):
            fit(data, "income ~ rent")
        with pytest.warns(cp.DataWarning, match="'rent' is left out.*numbers written as text"):
            fit(data)

    def test_text_in_a_numeric_predictor_is_a_gap_with_a_warning(self, survey):
        with pytest.warns(cp.DataWarning, match="'skill'.*'n/a'"):
            res = fit(changed(survey, "skill", 900, "n/a"))
        assert_same(res, fit(changed(survey, "skill", 900, np.nan)))

    def test_nothing_unlabeled(self, full):
        with refused("leaving 'income' missing.*lam=0"):
            fit(full)
        assert fit(full, lam=0).n_unlabeled == 0

    def test_nothing_labeled(self, survey):
        with refused("nothing is labeled"):
            fit(survey[200:])

    def test_outcomes_in_the_unlabeled_frame(self, full):
        with refused("unlabeled has values in the outcome column 'income'"):
            fit(full[:200], unlabeled=full[200:])

    @pytest.mark.parametrize("family", [cp.Binomial(), cp.Poisson(), cp.Gamma()])
    def test_an_outcome_outside_the_familys_range(self, survey, family):
        with refused("'income' holds -3"):
            fit(changed(survey, "income", 0, -3), family=family)

    @pytest.mark.parametrize(
        ("column", "row"), [("income", 1), ("age", 1), ("age", 900), ("skill", 1), ("skill", 900)]
    )
    def test_infinity(self, survey, column, row):
        with refused(f"'{column}' holds -inf"):
            fit(changed(survey, column, row, -np.inf))


@pytest.mark.parametrize(
    ("lost", "message"),
    [
        (lambda rows: rows % 3 > 0, "800 of the 1,200 rows of data"),
        (lambda rows: rows < 120, "120 of the 200 labeled rows"),
        (lambda rows: rows >= 650, "550 of the 1,000 unlabeled rows"),
    ],
)
def test_dropping_most_of_a_table_gets_a_warning(survey, lost, message):
    gone = lost(survey.index)
    with pytest.warns(cp.DataWarning, match=f"{message} were dropped, for a missing value"):
        res = quick(survey.assign(age=survey.age.mask(gone)))
    assert res.n_dropped == gone.sum()
