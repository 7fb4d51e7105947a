"""Made-up documents, whose labels follow from a few of their words."""

import numpy as np
import pandas as pd

from crossppi_sm.results.results import record_of

from .helpers import hide

LATIN = "abcdefghijklmnopqrstuvwxyz"
N_LABELED = 200


def make_corpus(size=700, seed=0, letters=LATIN, word_length=5, gap=" "):
    """A text has seven idle words, and one of four that belong to its topic."""
    rng = np.random.default_rng(seed)
    words = np.array(["".join(rng.choice(list(letters), word_length)) for _ in range(312)])
    topic = rng.integers(3, size=size)
    places = np.column_stack(
        [4 * topic + rng.integers(4, size=size), rng.integers(12, 312, (size, 7))]
    )
    topic = np.where(rng.random(size) < 0.05, rng.integers(3, size=size), topic)
    return pd.DataFrame(
        {
            "y": topic + 0.2 * rng.normal(size=size),
            "x": rng.normal(size=size),
            "text": [gap.join(row) for row in words[rng.permuted(places, axis=1)]],
        }
    )


def labeled_corpus(**settings):
    return hide(make_corpus(**settings), "y", N_LABELED)


def letter_counts(texts):
    """An encoder."""
    return [[text.count(letter) for letter in LATIN] for text in texts]


def r_squared(res):
    return record_of(res).out_of_fold_r2
