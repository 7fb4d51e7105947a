"""Small tables and quick statistics for the tests of this folder."""

import numpy as np
import pandas as pd

from crossppi_sm import cross_ppi_statistic

from ..helpers import keep_labels


def table(size=1200, seed=0):
    """`f` predicts `y`, and `guess` the flag `high`. Clusters and strata shift them."""
    rng = np.random.default_rng(seed)
    cluster = np.arange(size) // 6
    stratum = cluster % 3
    x = rng.normal(size=size)
    f = x + rng.normal(size=size) + rng.normal(size=size)[cluster] + stratum
    y = f + 0.6 * rng.normal(size=size)
    columns = {"y": y, "f": f, "x": x, "high": y > 1, "guess": f > 1}
    design = {"cluster": cluster, "stratum": stratum, "w": rng.uniform(1, 3, size)}
    return pd.DataFrame(columns | design, dtype=float)


def hidden(n=120, size=1200):
    return keep_labels(table(size), "y", n)


def mean(d, weights):
    return d["y"].to_numpy() @ weights / weights.sum()


def fit(statistic, frame=None, **options):
    defaults = {"labels": "y", "predictions": "f", "n_boot": 60}
    return cross_ppi_statistic(
        statistic, hidden() if frame is None else frame, **defaults | options
    )
