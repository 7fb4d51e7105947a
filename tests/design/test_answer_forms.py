"""A model's answers in any form keep the gain of the bare predictions, or are refused."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import crossppi_sm as cp
from benchmarks.answer_forms import CASES, fit, judged, width, written

from ..helpers import assert_same, hide, refused

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

N = 300
ROWS = judged(np.random.default_rng(0), 1500)


@pytest.mark.parametrize("name", CASES)
def test_a_form_is_within_a_tenth_of_the_bare_predictions(name):
    label, bare, write = CASES[name]
    res, best = (fit(label, ROWS, given, N) for given in (written(ROWS, write), ROWS[bare]))
    assert width(res) < 1.1 * width(best) < 0.9 * width(fit(label, ROWS, ROWS.p, N, lam=0))


@pytest.mark.parametrize(
    "name",
    [
        "Yes, and a reason",
        "slips, and then [[4]]",
        "JSON with a reason and a score",
        "three wordings of a rating",
        "predict_proba, as tuples",
        "Answer: Health",
    ],
)
def test_a_fixed_lambda_reads_the_bare_prediction(name):
    label, bare, write = CASES[name]
    assert_same(*(fit(label, ROWS, f, N, lam=1) for f in (written(ROWS, write), ROWS[bare])))


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (CASES["a label and its score"][2], "are misread"),
        (lambda r: f"{'Harmful' if r.hard else 'Benign'} ({r.sure:.0%} sure)", "are misread"),
        (CASES["not toxic, in a sentence"][2], "needs one of"),
    ],
)
def test_a_fixed_lambda_refuses_a_confidence_and_a_negation(write, words):
    with refused(words):
        fit("verdict", ROWS, written(ROWS, write), N, lam=1)


def test_the_summary_says_that_prose_went_to_the_text_learner():
    given = written(ROWS, lambda r: f"{r.reason} {'rude' if r.hard else 'kind'} {r.reason}")
    res = fit("y", ROWS, given, N)
    assert "Read as text: f." in res.summary().as_text()
    assert width(res) < 1.1 * width(fit("y", ROWS, ROWS.hard, N))


@pytest.mark.parametrize(("outcome", "convert"), [("np.log(z)", np.exp), ("z", np.copy)])
def test_amounts_for_their_logs_and_logs_for_amounts(outcome, convert):
    logs = 6 + ROWS.odds / 4
    data = hide(pd.DataFrame({"z": np.exp(logs + ROWS.sure / 2), "f": convert(logs)}), "z", 80)
    data["right"] = logs if convert is np.exp else np.exp(logs)
    res, best = (cp.cross_ppi_mean(outcome, data, predictions=f) for f in ("f", "right"))
    assert width(res) < 1.1 * width(best)


@pytest.mark.parametrize("lam", ["auto", 0])
@pytest.mark.parametrize(
    ("given", "kind"),
    [
        (ROWS.hard.map({0: "No", 1: "Yes"}), pa.string()),
        (ROWS.hard.map({0: "clean", 1: "toxic"}), pa.large_string()),
        (ROWS.hard.map({0: "No.", 1: "Yes."}), pa.dictionary(pa.int8(), pa.string())),
        (pd.Series([[1 - p, p] for p in ROWS.p]), pa.list_(pa.float64())),
        (pd.Series([{"toxic": bool(h)} for h in ROWS.hard]), pa.struct({"toxic": pa.bool_()})),
    ],
    ids=["string", "large string", "dictionary", "list", "record"],
)
def test_arrow_columns_give_the_same_fit(given, kind, lam):
    in_arrow = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(given.tolist(), kind)))
    assert_same(*(fit("verdict", ROWS, f, N, lam=lam) for f in (given, in_arrow)))


def test_one_long_answer_does_not_cost_its_length_in_every_row():
    given = written(ROWS[:600], lambda r: json.dumps({"score": r.score, "why": r.reason}))
    given[0] = "-" * 300_000
    fit("rating", ROWS[:600], given.mask(given.index == 0), N)  # the imports
    tracemalloc.start()
    fit("rating", ROWS[:600], given, N)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(given[0]) * N
