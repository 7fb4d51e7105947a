"""How quickly each size limit refuses, under a 2 GB cap on memory (Linux)."""

import resource
import time
from functools import cache

import numpy as np
import pandas as pd

from crossppi_sm import CrossPPIError, cross_ppi_glm

from .common import keep_labels, table_header, table_row

# Each formula, and the limit that its message must quote.
OVER_THE_LIMITS = {
    "y ~ C(id)": "2,000",
    "y ~ name": "2,000",
    "y ~ C(id + 1)": "2,000",
    "y ~ C(id % 100):C(id % 101)": "2,000",
    "y ~ " + "*".join(f"x{j}" for j in range(25)): "2,000 terms",
    "y ~ " + ":".join(f"C(x{j} > 0)" for j in range(25)): "2,000",
    "y ~ (.)**12": "100,000 products",
    "y ~ bs(x0, df=100000000)": "2,000",
    "y ~ " + "x0 + " * 5000 + "x1": "20,000",
    "y ~ " + "(" * 500 + "x0" + ")" * 500: "30 deep",
}


@cache
def large_frame():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(100_000, 25))).add_prefix("x")
    ids = np.arange(len(frame)) % 50_000
    return keep_labels(frame.assign(y=frame.x0, id=ids, name=[f"n{i}" for i in ids]), "y", 60_000)


def main():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
    frame = large_frame()
    table_header("formula", "seconds", "message")
    for formula in OVER_THE_LIMITS:
        start = time.perf_counter()
        try:
            cross_ppi_glm(formula, frame)
        except CrossPPIError as error:
            table_row(formula[:30], f"{time.perf_counter() - start:.2f}", str(error)[:70])
        else:
            raise SystemExit(f"{formula[:30]} was not refused")


if __name__ == "__main__":
    main()
