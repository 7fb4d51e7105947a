"""The same predictions in many forms: each form's width, and the time to read long answers."""

import json
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

import crossppi_sm as cp

from .common import keep_labels, parse_studies, repeat, table_header, table_row

TOPICS = np.array(["Health", "Law and Crime", "Trade"])
VOCABULARY = [a + b + c for a in "bdklmprst" for b in ("a", "ee", "o", "ui") for c in "dlnrt"]


def prose(rng, size, length):
    return [" ".join(words) for words in rng.choice(VOCABULARY, (size, length))]


def judged(rng, size):
    """Four kinds of label, each beside a bare prediction, and what a model may say besides."""
    odds, quality, amount = rng.normal(size=(3, size))
    odds, topic = 4 * odds - 0.5, rng.integers(3, size=size)
    p = special.expit(odds)
    code = np.where(rng.random(size) < 0.9, topic, rng.integers(3, size=size))
    y = rng.random(size) < p
    rating, score = np.clip(np.round(3 + quality + rng.normal(0, 0.4, (2, size))), 1, 5).astype(int)
    return pd.DataFrame(
        {
            "y": 1.0 * y,
            "verdict": np.where(y, "toxic", "clean"),
            "p": p,
            "odds": odds,
            "hard": 1 * (odds > 0),
            "rating": 1.0 * rating,
            "score": score,
            "amount": 1200 + 300 * amount + rng.normal(0, 100, size),
            "guess": 1200 + 300 * amount,
            "topic": TOPICS[topic],
            "named": TOPICS[code],
            "code": code,
            "slips": rng.integers(6, size=size),
            "sure": rng.uniform(0.5, 1, size).round(2),
            "reason": prose(rng, size, 12),
            "fate": rng.random(size),
        }
    )


def yes(row):
    return "Yes" if row.hard else "No"


def class_chances(row):
    return special.softmax((2 + row.sure) * np.eye(3)[row.code])


# For a label and its bare prediction, the ways to write one row's answer.
FORMS = {
    ("y", "hard"): {
        "Yes.": lambda r: f"{yes(r)}.",
        "**yes**": lambda r: f"**{yes(r).lower()}**",
        "Yes, and a reason": lambda r: f"{yes(r)}, {r.reason}",
        "blanks and refusals": lambda r: (
            None if r.fate < 0.01 else "I cannot tell" if r.fate < 0.02 else yes(r)
        ),
        "LABEL_1": lambda r: f"LABEL_{r.hard}",
        "a reason, and then Yes": lambda r: f"There is no {r.reason}. Verdict: {yes(r)}",
    },
    ("verdict", "hard"): {
        '{"toxic": false}': lambda r: json.dumps({"toxic": bool(r.hard)}),
        "Toxic: no": lambda r: f"Toxic: {yes(r).lower()}",
        "a record with a reason": lambda r: {"why": r.reason, "flagged": bool(r.hard)},
        "not toxic, in a sentence": lambda r: (
            f"The {r.reason} is {'not ' * (1 - r.hard)}toxic here"
        ),
        "a label and its score": lambda r: {
            "label": "POSITIVE" if r.hard else "NEGATIVE",
            "score": max(r.p, 1 - r.p),
        },
    },
    ("y", "p"): {
        "73%": lambda r: f"{r.p:.0%}",
        "percentages": lambda r: 100 * r.p,
        "log odds": lambda r: r.odds,
        "infinite log odds": lambda r: np.inf if r.odds > 9 else r.odds,
        "ratings of a class": lambda r: 1 + round(4 * r.p),
        "similarities": lambda r: 0.7 + 0.15 * r.p,
        "-999 for a class": lambda r: -999 if r.fate < 0.02 else r.p,
        "predict_proba": lambda r: np.array([1 - r.p, r.p]),
        "predict_proba, as tuples": lambda r: tuple(np.array([1 - r.p, r.p])),
        "predict_proba, of shape (1, 2)": lambda r: np.array([[1 - r.p, r.p]]),
    },
    ("rating", "score"): {
        "Rating: 4/5": lambda r: f"Rating: {r.score}/5",
        "slips, and then [[4]]": lambda r: (
            f"It has {r.slips} slips, {r.reason}. Rating: [[{r.score}]]"
        ),
        "JSON with a reason and a score": lambda r: json.dumps(
            {"reason": f"{r.slips} slips, {r.reason}", "score": r.score}
        ),
        "JSON after a greeting, in some": lambda r: (
            "Sure! " * (r.fate < 0.3) + json.dumps({"slips": r.slips, "score": r.score})
        ),
        "three wordings of a rating": lambda r: [
            f"Rating: {r.score}. It has {r.slips} slips",
            f"It has {r.slips} slips. Score: {r.score}",
            f"On a scale of 1-5, I'd say {r.score}",
        ][int(3 * r.fate)],
        "a score, and then a confidence": lambda r: f"{r.score} stars ({r.sure:.0%} sure)",
    },
    ("amount", "guess"): {
        "$1,200": lambda r: f"${r.guess:,.0f}",
        "1.200,50": lambda r: f"{r.guess:,.2f}".translate(str.maketrans(",.", ".,")),
        '{"price": "1200 USD"}': lambda r: json.dumps({"price": f"{r.guess:.0f} USD"}),
        "other units": lambda r: r.guess / 1000,
        "-999 for a number": lambda r: -999 if r.fate < 0.02 else r.guess,
        "a year in a refusal": lambda r: (
            "I cannot rate text 20240101" if r.fate < 0.01 else f"About {r.guess:.0f}"
        ),
    },
    ("topic", "named"): {
        "Answer: Health": lambda r: f"Answer: {r.named}",
        "LABEL_2": lambda r: f"LABEL_{r.code}",
        "predict_proba of three classes": class_chances,
        "predict_proba of three, as tuples": lambda r: tuple(class_chances(r)),
    },
}
CASES = {name: (*pair, write) for pair, forms in FORMS.items() for name, write in forms.items()}


def written(frame, write):
    return pd.Series([write(row) for row in frame.itertuples()])


def fit(label, frame, answers, n_labeled, **options):
    data = keep_labels(frame[[label]].assign(f=answers), label, n_labeled)
    return cp.cross_ppi_mean(label, data, predictions="f", n_jobs=1, **options)


def width(res):
    return np.ptp(res.conf_int().to_numpy(), axis=1).mean()


def trial(name, n_labeled, seed):
    label, bare, write = CASES[name]
    frame = judged(np.random.default_rng(seed), 10 * n_labeled)
    return [
        width(fit(label, frame, answers, n_labeled, lam=lam))
        for answers, lam in [(written(frame, write), "auto"), (frame[bare], "auto"), (frame.p, 0)]
    ]


def widths(args):
    table_header("form", "width / bare predictions'", "width / labeled-only")
    for name in filter(args.cases.search, CASES):
        rows = repeat(partial(trial, name, args.labels), args.trials, args.jobs)
        own, bare, alone = np.mean(rows, axis=0)
        table_row(name, f"{own / bare:.3f}", f"{own / alone:.3f}")


def length(_):
    """600 answers, of which 200 have labels."""
    table_header("words in an answer", "seconds")
    rng = np.random.default_rng(0)
    frame = judged(rng, 600)
    for words in (20, 20, 200, 2_000, 20_000):  # the first fit also pays for the imports
        answers = prose(rng, 600, words) + frame.score.map(". Rating: [[{}]]".format)
        start = time.perf_counter()
        fit("rating", frame, answers, 200)
        table_row(f"{words:,}", f"{time.perf_counter() - start:.1f}")


def main():
    studies, args = parse_studies(__doc__, (widths, length), trials=10, labels=400, jobs=2)
    for study in studies:
        study(args)


if __name__ == "__main__":
    main()
