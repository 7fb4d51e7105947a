"""The `encoder` option, with encoders that need no download."""

import pickle
import sys
from collections import Counter

import dask.dataframe as dd
import numpy as np
import pytest

import crossppi_sm as cp

from ..corpus import N_LABELED, labeled_corpus, letter_counts, make_corpus, r_squared
from ..helpers import CheapRidge, assert_same, fit, hide, quick


class Logged:
    """Writes the texts that it is given to a file, from whichever process."""

    def __init__(self, path):
        self.path = path

    def encode(self, texts):
        with self.path.open("a") as log:
            log.writelines(f"{text}\n" for text in texts)
        return letter_counts(texts)

    def counts(self):
        return Counter(self.path.read_text().splitlines())


@pytest.fixture
def full():
    """Texts repeat, some are blank, and the label is a count that n-grams cannot see."""
    frame = make_corpus(450).sample(700, replace=True, random_state=0, ignore_index=True)
    frame["text"] = frame.text.mask(frame.index % 20 == 0, "")
    return frame.assign(y=frame.text.str.count("[aeiou]") + frame.index % 7 / 7)


def test_an_encoder_adds_what_it_knows(full, capsys):
    data = hide(full, "y")
    res = fit(data, "y ~ x", encoder=letter_counts, progress=True)
    assert r_squared(res) > 0.95 > 0.8 > r_squared(fit(data, "y ~ x"))
    assert "with the encoder letter_counts: text" in res.summary().extra_txt
    assert "Encoding text" in capsys.readouterr().err
    assert r_squared(quick(data, "y ~ x", encoder=letter_counts)) > 0.95
    lazy = dd.from_pandas(data[N_LABELED:], 3)
    assert_same(fit(data[:N_LABELED], "y ~ x", unlabeled=lazy, encoder=letter_counts), res, 1e-5)


@pytest.mark.parametrize(
    "use",
    [
        lambda model, full: model.fit(hide(full, "y")).plot_diagnostics(),
        lambda model, full: cp.choose_labels(model, hide(full, "y"), 50),
        lambda model, full: cp.backtest(model, full, 100, 2, methods=["active", "ppi"], n_jobs=1),
        lambda model, full: cp.backtest(model, full, 100, 2, n_jobs=2),
    ],
    ids=["fit", "choice", "backtest", "processes"],
)
def test_each_distinct_text_is_encoded_once(full, tmp_path, use):
    encoder = Logged(tmp_path / "log")
    use(cp.cross_ppi_glm("y ~ x", encoder=encoder, folds=3), full.assign(copy=full.text))
    assert encoder.counts() == dict.fromkeys(set(full.text) - {""}, 1)


def test_a_fit_does_not_hold_on_to_its_encoder(tmp_path):
    res = fit(labeled_corpus(), "y ~ x", encoder=Logged(tmp_path / "a-telltale-name"))
    assert b"a-telltale-name" not in pickle.dumps(res)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoder": np.ones((700, 3))}, "go in a column"),
        ({"encoder": Logged}, "Pass an instance"),
        ({"encoder": ""}, "empty name"),
        ({"encoder": len}, r"returned shape \(\)"),
        ({"encoder": lambda texts: 1 / 0}, "ZeroDivisionError"),
        ({"encoder": lambda texts: np.eye(len(texts))}, "differ in length"),
        ({"encoder": lambda texts: np.full((len(texts), 2), np.nan)}, "NaN"),
        ({"encoder": len, "predictions": "x"}, "not both"),
        ({"encoder": len, "predictors": ["text"], "learner": CheapRidge()}, "go unused"),
        ({"encoder": "a/model"}, r"\.\[embeddings\]"),
    ],
)
def test_a_bad_encoder_is_named(options, message, monkeypatch):
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    with pytest.raises(cp.CrossPPIError, match=message):
        fit(labeled_corpus(), "y ~ x", **options)


def test_an_encoder_without_text_gets_a_warning(survey):
    with pytest.warns(cp.DataWarning, match="encoder was not used"):
        fit(survey, encoder=letter_counts)
