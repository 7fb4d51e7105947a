"""Which columns are read as text, and how."""

import tracemalloc

import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.feature_extraction.text import CountVectorizer

import crossppi_sm as cp
from crossppi_sm.predictors.free_text import is_free_text
from crossppi_sm.predictors.leaks import is_copy
from crossppi_sm.predictors.ngrams import count_ngrams

from ..corpus import N_LABELED, labeled_corpus, make_corpus, r_squared
from ..helpers import assert_same, fit, hide, quick


def alphabet(first, count):
    return "".join(map(chr, range(first, first + count)))


def test_counts_are_those_of_a_vocabulary():
    texts = ["The cat, the CAT!", "", "a cat  concatenates", "the end", "!"]
    tokens = {"token_pattern": r"\w+|[^\w\s]"}
    words = CountVectorizer(ngram_range=(1, 2), **tokens).fit_transform(texts).toarray()
    long_words = [" ".join(CountVectorizer().build_analyzer()(text)) for text in texts]
    runs = CountVectorizer(analyzer="char_wb", ngram_range=(4, 4)).fit_transform(long_words)
    counts = np.hstack([words, runs.toarray()])
    expected = np.where(counts > 0, 1 + np.log(np.maximum(counts, 1)), 0)
    found = count_ngrams(texts)
    np.testing.assert_allclose((found @ found.T).toarray(), expected @ expected.T, rtol=1e-6)


def test_a_texts_counts_do_not_depend_on_its_neighbours():
    texts = ["caf\u00e9 au lait", "\ud800 \0 broken", "CAFE\u0301 AU LAIT", *["x y"] * 5000]
    together, alone = count_ngrams(texts), count_ngrams(texts[:1])
    assert (together[0] != alone).nnz == (together[2] != alone).nnz == 0
    assert (together[3] != together[-1]).nnz == 0


@pytest.mark.parametrize(
    "script",
    [
        {"letters": alphabet(0x4E00, 500), "word_length": 2, "gap": ""},
        {"letters": alphabet(0x3042, 70), "word_length": 4, "gap": ""},
        {"letters": alphabet(0x0E01, 40), "gap": ""},
        {"letters": alphabet(0xAC00, 2000), "word_length": 2},
        {"letters": alphabet(0x0627, 19)},
        {"letters": alphabet(0x0915, 30) + alphabet(0x093E, 3)},
    ],
    ids=["Chinese", "kana", "Thai", "Korean", "Arabic", "Devanagari"],
)
def test_any_script(script):
    assert r_squared(fit(labeled_corpus(**script), "y ~ x")) > 0.5


@pytest.mark.parametrize(
    ("pattern", "distinct", "is_text"),
    [
        ("user-{}", 300, False),
        ("Person {}", 300, False),
        ("https://example.org/a/b?id={}", 300, False),
        ("Anna Smith{}", 300, False),
        ("a sentence that is long enough, number {}", 20, False),
        ("Sales and related {}", 60, False),
        ("a sentence that is long enough, number {}", 60, True),
        ("price of gas {}", 220, True),
        ("tax;trade;farms;{}", 300, True),
        ("Smith,Anna{}", 300, False),
        ("\U0001f600\U0001f389\U0001f44d{}", 300, True),
    ],
)
def test_text_is_told_from_identifiers_and_categories(pattern, distinct, is_text):
    column = pd.Series([pattern.format(row % distinct) for row in range(300)])
    assert is_free_text(column, is_named=False) == is_text


def test_blank_repeated_long_and_several_texts():
    full = make_corpus(400).sample(700, replace=True, random_state=0, ignore_index=True)
    full["other"] = make_corpus(seed=1).text.mask(full.index % 3 > 0)
    full["text"] = full.text.astype(object).mask(full.index % 17 == 0, " ")
    full.loc[[1, 699], "text"] = "on and on " * 20_000
    full.loc[[2, 698], "text"] = [12, b"bytes"]
    full["code"] = [f"doc-{row}" for row in full.index]
    res = fit(hide(full, "y"), "y ~ x")
    assert r_squared(res) > 0.5
    assert "Read as text: text, other." in res.summary().extra_txt
    assert res.predictors == ["x", "text", "other"]


def test_dask_a_category_and_a_saved_fit_agree(tmp_path):
    data = labeled_corpus()
    expected = fit(data, "y ~ x")
    lazy = dd.from_pandas(data[N_LABELED:], 3)
    assert_same(fit(data[:N_LABELED], "y ~ x", unlabeled=lazy), expected)
    assert_same(fit(data.astype({"text": "category"}), "y ~ x"), expected)
    expected.save(tmp_path / "fit.json")
    assert "Read as text: text." in cp.load(tmp_path / "fit.json").summary().extra_txt


def test_the_diagnostics_show_what_the_text_adds():
    res = fit(labeled_corpus(), "y ~ x")
    bars = res.plot_diagnostics()[1]
    assert bars.get_yticklabels()[-1].get_text() == "text"
    assert bars.patches[-1].get_width() > r_squared(res)
    assert bars.get_legend().get_texts()[0].get_text() == "read as text"
    plt.close("all")


def test_a_users_learner_is_told_that_text_was_left_out():
    assert "text (free text" in quick(labeled_corpus(), "y ~ x").summary().extra_txt


@pytest.mark.parametrize("elsewhere", [[None], ["not coded"], ["to do", "pending", "?"], "text"])
def test_a_coders_notes_are_left_out(elsewhere):
    data = labeled_corpus()
    notes = data.text + np.where(data.y > 1, " (verdict: high)", " (verdict: low)")
    others = data.text if elsewhere == "text" else np.resize(np.array(elsewhere), len(data))
    data["notes"] = notes.where(data.y.notna(), others)
    with pytest.warns(cp.CrossPPIWarning, match="'notes' is left out"):
        assert fit(data, "y ~ x").predictors == ["x", "text"]
    with pytest.raises(cp.CrossPPIError, match="may leak"):
        fit(data, "y ~ x", predictors="~ notes")


def test_labels_found_by_a_keyword_search_are_noticed():
    full, rng = make_corpus(1000), np.random.default_rng(0)
    has_word = rng.random(1000) < 0.2
    full["text"] += np.where(has_word, " clinic", " bridge")
    full["p"] = np.where(has_word, 0.6, 0.15)
    data = full.assign(y=full.y.where(rng.random(1000) < full.p))
    with pytest.warns(cp.LabelingWarning, match='"clinic" in text'):
        fit(data.drop(columns="p"), "y ~ x")
    assert r_squared(fit(data, "y ~ x", label_prob="p")) > 0.5


def test_a_very_long_text_is_read_at_its_ends():
    start, end = "first " * 100_000, " last" * 100_000
    counts = count_ngrams([start + "middle " * 1000 + end, start + end])
    assert (counts[0] != counts[1]).nnz == 0
    assert counts[0, count_ngrams(["first", "last"]).indices].toarray().all()


def test_one_long_text_does_not_cost_its_length_in_every_row():
    texts = pd.Series(["word " * 100_000, *map(str, range(100))])
    tracemalloc.start()
    assert is_copy(texts, texts)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50 * len(texts[0])
