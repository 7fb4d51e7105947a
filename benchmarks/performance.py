"""Our whole call beside the usual pipeline (stock LightGBM folds, then ppi_py), on ACS Florida."""

import ctypes
import gc
import os
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd
import ppi_py
import psutil

import crossppi_sm as cp
from crossppi_sm.results.results import rows_of

from .common import keep_labels, parse_studies, real, resample, table_header, table_row

FORMULA = "PINCP ~ AGEP + SEX"
SIZES = (18_685, 168_000, 5), (2_000, 185_000, 10), (2_000, 1_000_000, 10)


def acs(n, n_unlabeled, seed=0):
    return keep_labels(
        resample(real("acs"), n + n_unlabeled, np.random.default_rng(seed)), "PINCP", n
    )


def measure(work, times=1, processes=None):
    """Median seconds, peak megabytes (gained here, or held by any of `processes`), result."""
    gc.collect()
    if sys.platform == "linux":  # or memory freed by earlier work would hide this work's peak
        ctypes.CDLL(None).malloc_trim(0)
    watched = processes or [psutil.Process()]
    base = 0 if processes else watched[0].memory_info().rss
    peak, done = [base], threading.Event()

    def watch():
        while not done.wait(0.02):
            peak[0] = max(peak[0], *(process.memory_info().rss for process in watched))

    watcher = threading.Thread(target=watch)
    watcher.start()
    seconds = []
    try:
        for _ in range(times):
            start = time.perf_counter()
            result = work()
            seconds.append(time.perf_counter() - start)
    finally:
        done.set()
        watcher.join()
    return np.median(seconds), (peak[0] - base) / 1e6, result


def stock_folds(frame, n, folds, one_model_a_row=False):
    features, y = frame.drop(columns="PINCP"), frame["PINCP"].to_numpy()[:n]
    others = features.iloc[n:]
    # The rows are in random order, so a slice for each model is a random share.
    ends = np.linspace(0, len(others), folds + 1).astype(int)
    out_of_fold, imputed = np.empty(n), []
    for k, test in enumerate(np.array_split(np.arange(n), folds)):
        train = np.setdiff1d(np.arange(n), test)
        model = lightgbm.LGBMRegressor(verbose=-1, n_jobs=psutil.cpu_count())
        model.fit(features.iloc[train], y[train])
        out_of_fold[test] = model.predict(features.iloc[test])
        imputed.append(
            model.predict(others.iloc[ends[k] : ends[k + 1]] if one_model_a_row else others)
        )
    stacked = np.concatenate(imputed)[:, None] if one_model_a_row else np.column_stack(imputed)
    return y, out_of_fold, stacked


def pipeline(frame, n, folds, one_model_a_row=False):
    y, out_of_fold, imputed = stock_folds(frame, n, folds, one_model_a_row)
    x = np.column_stack([np.ones(len(frame)), frame[["AGEP", "SEX"]]])
    return ppi_py.crossppi_ols_ci(x[:n], y, out_of_fold, x[n:], imputed)


def ours(frame, folds=10, **options):
    fit = cp.cross_ppi_glm(FORMULA, frame, folds=folds, **options)
    fit.conf_int()
    return fit


def floor(fit, frame, n, folds):
    """Seconds to train K LightGBM models with our settings, and to pass one over ready arrays."""
    settings = rows_of(fit).imputation.trained.imputer.repeats[0].models[0].base_models.trees
    rounds, threads = settings.num_trees(), psutil.cpu_count()
    settings = {k: v for k, v in settings.params.items() if not k.startswith("categorical")}
    features = frame.drop(columns="PINCP")
    factors = np.flatnonzero(features.dtypes == "category").tolist()
    table = np.ascontiguousarray(features.astype(float), dtype=np.float32)
    y = frame["PINCP"].to_numpy()[:n] - frame["PINCP"].min()
    start = time.perf_counter()
    for test in np.array_split(np.arange(n), folds):
        train = np.setdiff1d(np.arange(n), test)
        data = lightgbm.Dataset(table[train], y[train] / y.mean(), categorical_feature=factors)
        model = lightgbm.train({**settings, "num_threads": threads}, data, rounds)
    model.predict(table[n:], num_threads=threads)
    return time.perf_counter() - start


def against_pipeline(sizes=SIZES):
    table_header(
        "n / N / K", "pipeline", "pipeline, one model a row", "ours", "times faster than each",
        "ours / floor", "peak MB: pipeline", "ours",
    )  # fmt: skip
    for n, size, folds in sizes:
        frame = acs(n, size)
        seconds, memory, fit = measure(partial(ours, frame, folds), 3)
        least = np.median([floor(fit, frame, n, folds) for _ in range(3)])
        theirs, their_memory, _ = measure(partial(pipeline, frame, n, folds))
        thrifty = measure(partial(pipeline, frame, n, folds, one_model_a_row=True))[0]
        table_row(
            f"{n:,} / {size:,} / {folds}",
            f"{theirs:.1f} s",
            f"{thrifty:.1f} s",
            f"{seconds:.2f} s",
            f"{theirs / seconds:.1f}; {thrifty / seconds:.1f}",
            f"{seconds / least:.2f}",
            f"{their_memory:.0f}",
            f"{memory:.0f}",
        )


def small_fit():
    frame = acs(300, 3_000)
    mine, stock = (
        measure(work, 7)[0] for work in (partial(ours, frame), partial(stock_folds, frame, 300, 10))
    )
    print(f"n = 300, N = 3,000: {mine:.2f} s, against {stock:.2f} s for ten stock folds")


def one_model_a_row():
    for n, size, folds in [(2_000, 40_000, 10), (18_685, 168_000, 5)]:
        frame = acs(n, size)
        auto, every = (ours(frame, folds, impute=impute).bse for impute in ("auto", "all"))
        print(
            f'n = {n:,}, N = {size:,}: "auto" is {(auto / every).mean() - 1:+.2%} wider than "all"'
        )


def quantile():
    frame = acs(2_000, 50_000)
    frame["guess"] = np.concatenate(ours(frame).imputations)
    y, guess = frame["PINCP"].to_numpy()[:2_000], frame["guess"].to_numpy()
    theirs = measure(
        partial(ppi_py.crossppi_quantile_ci, y, guess[:2_000], guess[2_000:, None], 0.5)
    )[0]
    for name, options in {"default": {}, "the paper's": {"lam": 1, "smooth": False}}.items():
        model = cp.cross_ppi_quantile("PINCP", predictions="guess", **options)
        mine = measure(lambda model=model: model.fit(frame).conf_int(), 5)[0]
        print(f"Quantile, {name}: {mine:.3f} s, ppi_py {theirs:.1f} s: {theirs / mine:.0f} times")


def growth():
    for size in (1_000_000, 10_000_000):
        seconds, memory, _ = measure(partial(ours, acs(2_000, size)))
        print(f"N = {size:,}: {seconds:.1f} s, {memory:.0f} MB beyond the frame")


@contextmanager
def two_workers():
    """A cluster as docs/large-data.md advises. Yields its workers' processes."""
    import dask
    from dask.distributed import Client, LocalCluster

    untrimmed = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}
    private = {"host": "127.0.0.1", "dashboard_address": None}
    with (
        dask.config.set(untrimmed),
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="2GB", **private) as local,
        Client(local),
    ):
        yield [psutil.Process(nanny.pid) for nanny in local.workers.values()]


@contextmanager
def stored(n_rows, n_files):
    """A folder of Parquet files, with 2,000 labeled rows spread among them.

    It is kept for the next run if CROSSPPI_PARQUET names a place for it.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(os.environ.get("CROSSPPI_PARQUET", scratch)) / f"{n_rows}-in-{n_files}"
        folder.mkdir(parents=True, exist_ok=True)
        for part in range(n_files):
            if not (file := folder / f"{part:03}.parquet").exists():
                acs(2_000 // n_files, (n_rows - 2_000) // n_files, part).to_parquet(file)
        yield folder


def parquet(sizes=((1_000_000, 4), (5_000_000, 10)), times=5):
    table_header("rows / files", "read and fitted in memory", "on two workers", "ratio")
    with two_workers():
        for n_rows, n_files in sizes:
            with stored(n_rows, n_files) as folder:
                ours(folder)  # the workers import the package
                sides = (lambda: ours(pd.read_parquet(folder)), lambda: ours(folder))
                in_turn = [[measure(side)[0] for side in sides] for _ in range(times)]
            here, there = np.median(in_turn, axis=0)
            table_row(
                f"{n_rows:,} / {n_files}", f"{here:.2f} s", f"{there:.2f} s", f"{there / here:.2f}"
            )


def cluster():
    with stored(50_000_000, 100) as folder, two_workers() as workers:
        seconds, memory, fit = measure(partial(ours, folder), 1, workers)
        n_rows = fit.n_labeled + fit.n_unlabeled
        print(f"{n_rows:,} rows of Parquet: {seconds:.0f} s, {memory:.0f} MB a worker")


def main():
    everything = against_pipeline, small_fit, one_model_a_row, quantile, growth, parquet, cluster
    studies, _ = parse_studies(__doc__, everything)
    ours(acs(300, 3_000))  # neither side pays for imports
    for study in studies:
        study()


if __name__ == "__main__":
    main()
