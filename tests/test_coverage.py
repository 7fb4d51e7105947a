"""A quick, seeded subset of benchmarks/coverage.py."""

import pytest

from benchmarks.cases import CASES
from benchmarks.coverage import measure, truth_of

QUICK = [
    ("linear", 100),
    ("badly biased ready-made predictions", 300),
    ("logit", 300),
    ("diamond price on carat", 300),
    ("unequal labeling", 500),
    ("50 labeled clusters", 500),
    ("median", 500),
]


@pytest.mark.parametrize(("name", "n"), QUICK)
def test_intervals_cover(name, n):
    (case,) = [case for case in CASES if (case.name, case.n) == (name, n)]
    coverage, _, width, size = measure(case, truth_of(case), cheap=True, trials=200)
    # Three Monte Carlo errors either side of 0.90 and 0.05.
    assert 0.836 <= coverage <= 0.964
    assert size <= 0.096
    assert width < 1.02
