"""What free text gains, what it can cost, whether the intervals cover, and how fast it is."""

import os
import threading
import time
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import psutil
import pyarrow
import statsmodels.formula.api as smf
from sklearn.compose import make_column_transformer
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import crossppi_sm as cp

from .common import cache, keep_labels, parse_studies, repeat, resample, table_header, table_row

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
VECTORS = Path("build/minilm.pkl")
FORMULAS = {
    "bills": "health ~ chamber",
    "headlines": "foreign ~ year",
    "reviews": "great ~ long",
    "politeness": "polite ~ hedge",
}


@cache
def corpus(name):
    """Fully labeled, with the label in the first column and the documents in `text`."""
    if name == "bills":
        return cp.datasets.load_bills().drop(columns="topic").rename(columns={"title": "text"})
    if name == "reviews":
        return cp.datasets.load_reviews().rename(columns={"review": "text"})
    if name == "politeness":
        return cp.datasets.load_politeness()
    path = Path(os.environ["CROSSPPI_DATA"]) / "NYTimes.csv.gz"
    raw = pd.read_csv(path, sep=";", encoding="latin-1")
    year = pd.to_datetime(raw.Date, format="%d-%b-%y").dt.year
    is_foreign = raw["Topic.Code"].isin([16, 19])
    return pd.DataFrame({"foreign": 1.0 * is_foreign, "year": year - 2000, "text": raw.Title})


@cache
def minilm_vectors():
    if not VECTORS.exists():
        from sentence_transformers import SentenceTransformer

        texts = list(dict.fromkeys([*corpus("bills").text, *corpus("headlines").text]))
        VECTORS.parent.mkdir(exist_ok=True)
        vectors = SentenceTransformer(MINILM).encode(texts)
        joblib.dump(dict(zip(texts, vectors, strict=True)), VECTORS)
    return joblib.load(VECTORS)


def minilm(texts):
    return [minilm_vectors()[text] for text in texts]


def scikit_learn():
    words = TfidfVectorizer(ngram_range=(1, 2), sublinear_tf=True)
    characters = TfidfVectorizer(analyzer="char_wb", ngram_range=(3, 5), sublinear_tf=True)
    features = make_column_transformer((words, "text"), (characters, "text"))
    return {"learner": make_pipeline(features, LogisticRegression(C=10)), "predictors": ["text"]}


def shuffled(name, seed):
    return corpus(name).sample(frac=1, random_state=seed, ignore_index=True)


def labeled(full, n):
    return keep_labels(full, full.columns[0], n)


def model(name, **options):
    return cp.cross_ppi_glm(FORMULAS[name], n_jobs=1, **options)


def slope_width(fit):
    return np.ptp(fit.conf_int().iloc[-1].to_numpy())


def ratio(widths, references):
    """Of the means, with its Monte Carlo error."""
    value = widths.mean() / references.mean()
    error = (widths - value * references).std(ddof=1) / references.mean() / np.sqrt(len(widths))
    return f"{value:.3f} ± {error:.3f}"


def fit_chosen(name, full, seed, options):
    data, label = labeled(full, 250), full.columns[0]
    batch = cp.choose_labels(model(name, **options), data, 750, random_state=seed)
    data.loc[batch["chosen"], label] = full[label]
    return model(name, label_prob="p", **options).fit(data.assign(p=batch["label_prob"]))


def width_rows(names, options, args):
    table_header("case", "random labels", "chosen labels")
    for name in names:

        def trial(seed, name=name):
            full = shuffled(name, seed)
            return [
                slope_width(smf.ols(FORMULAS[name], full[:1000]).fit(cov_type="HC3")),
                slope_width(model(name, **options).fit(labeled(full, 1000))),
                slope_width(fit_chosen(name, full, seed, options)),
            ]

        hc3, *ours = np.transpose(repeat(trial, args.draws, args.jobs))
        table_row(name + ", MiniLM" * bool(options), *(ratio(each, hc3) for each in ours))


def widths(args):
    width_rows(["bills", "headlines", "reviews"], {}, args)


def encoder(args):
    minilm_vectors()
    width_rows(["bills", "headlines"], {"encoder": minilm}, args)


def harm(args):
    table_header("case", "labels", "width over that without the text", "worst draw")
    cases = [(name, True, 1000) for name in FORMULAS]
    cases += [("politeness", *rest) for rest in ((True, 200), (False, 1000), (False, 200))]
    for name, is_shuffled, n in cases:

        def trial(seed, name=name, is_shuffled=is_shuffled, n=n):
            data = labeled(shuffled(name, seed), n)
            if is_shuffled:
                data["text"] = np.random.default_rng([seed, 1]).permutation(data.text)
            return [slope_width(model(name).fit(d)) for d in (data, data.drop(columns="text"))]

        ours, without = np.transpose(repeat(trial, args.draws, args.jobs))
        worst = f"{np.max(ours / without):.3f}"
        table_row(name + ", shuffled" * is_shuffled, f"{n:,}", ratio(ours, without), worst)


def coverage_row(title, name, estimand, args):
    """`estimand` is an entry function that lacks only its data and options."""
    truth = estimand(corpus(name), lam=0).params.iloc[-1]

    def trial(seed):
        data = labeled(resample(corpus(name), 2_000, np.random.default_rng(seed)), 300)
        fit = estimand(data, n_jobs=1, random_state=seed)
        warned = "Warning" in fit.summary().extra_txt
        alone = slope_width(estimand(data, lam=0))
        return [fit.params.iloc[-1], *fit.conf_int().iloc[-1], alone, warned]

    estimate, low, high, alone, warned = np.transpose(repeat(trial, args.trials, args.jobs))
    table_header("estimand", "coverage", "bias, in sd", "width over labeled-only", "warned")
    table_row(
        title,
        f"{np.mean((low <= truth) & (truth <= high)):.3f}",
        f"{(estimate.mean() - truth) / estimate.std():+.2f}",
        f"{(high - low).mean() / alone.mean():.2f}",
        f"{warned.mean():.1%}",
    )


def share(args):
    coverage_row("share of health bills", "bills", partial(cp.cross_ppi_mean, "health"), args)


def slope(args):
    estimand = partial(cp.cross_ppi_glm, "foreign ~ year")
    coverage_row("slope of foreign news on year", "headlines", estimand, args)


def covariate(args):
    estimand = partial(cp.cross_ppi_glm, "long ~ great", labels="great")
    coverage_row("`long ~ great`, with `great` imputed", "reviews", estimand, args)


def headline_pairs(size):
    """Nearly all distinct, and about 100 characters long."""
    rng = np.random.default_rng(0)
    first, second = (resample(corpus("headlines"), size, rng) for _ in range(2))
    is_foreign = np.maximum(first.foreign, second.foreign)
    return first.assign(foreign=is_foreign, text=first.text + " " + second.text)


def measured(fit_it):
    """The fit, its seconds and CPU seconds, and the most megabytes that it added."""
    pyarrow.default_memory_pool().release_unused()  # or the fit could reuse it unseen
    process, done = psutil.Process(), threading.Event()
    sizes = [process.memory_info().rss]

    def watch():
        while not done.wait(0.02):
            sizes.append(process.memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    start, cpu_start = time.perf_counter(), time.process_time()
    fit = fit_it()
    seconds = time.perf_counter() - start, time.process_time() - cpu_start
    done.set()
    return fit, *seconds, (max(sizes) - sizes[0]) / 1e6


def fit_pairs(data, **options):
    return measured(lambda: cp.cross_ppi_glm(FORMULAS["headlines"], data, **options))


def speed(args):
    data = labeled(headline_pairs(args.rows + 2_000), 2_000)
    table_header("learner", "seconds", "CPU seconds", "MB beyond the frame", "the slope's width")
    for title, options in (("default", {}), ("scikit-learn", scikit_learn())):
        fit, *costs = fit_pairs(data, **options)
        table_row(title, *(f"{cost:.0f}" for cost in costs), f"{slope_width(fit):.5f}")


def against_scikit_learn(args):
    table_header("case", "width over scikit-learn's")
    for name in ("bills", "headlines"):

        def trial(seed, name=name):
            data = labeled(shuffled(name, seed), 1000)
            return [slope_width(model(name, **o).fit(data)) for o in ({}, scikit_learn())]

        table_row(name, ratio(*np.transpose(repeat(trial, args.draws // 4, args.jobs))))


def growth(args):
    table_header("labels", "seconds", "CPU seconds")
    fit_pairs(labeled(headline_pairs(1_000), 200))  # loads the libraries
    for n in (2_000, 20_000):
        _, seconds, cpu_seconds, _ = fit_pairs(labeled(headline_pairs(n + 1_000), n))
        table_row(f"{n:,}", f"{seconds:.1f}", f"{cpu_seconds:.1f}")


def main():
    studies, args = parse_studies(
        __doc__,
        (widths, encoder, against_scikit_learn, harm, share, slope, covariate, speed, growth),
        draws=20,
        trials=500,
        rows=1_000_000,
        jobs=1,
    )
    for study in studies:
        study(args)
        print()


if __name__ == "__main__":
    main()
