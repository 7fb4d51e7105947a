"""A quick, seeded subset of benchmarks/validity_coverage.py."""

import pytest

from benchmarks.validity_cases import CASES
from benchmarks.validity_coverage import measure, truth_of

# The last number bounds the width, so that a fit which ignores useful predictions fails.
QUICK = [
    ("linear", 100, 0.85),
    ("badly biased ready-made predictions", 300, 1.02),  # these are of almost no use
    ("logit", 300, 0.95),
    ("diamond price on carat", 300, 0.97),
    ("unequal labeling", 500, 0.8),
    ("50 labeled clusters", 500, 0.85),
    ("median", 500, 0.95),
]


@pytest.mark.parametrize(("name", "n", "widest"), QUICK)
def test_intervals_cover(name, n, widest):
    (case,) = [case for case in CASES if (case.name, case.n) == (name, n)]
    coverage, _, width, size = measure(case, truth_of(case), cheap=True, trials=200)
    # Three Monte Carlo errors either side of 0.90 and 0.05.
    assert 0.836 <= coverage <= 0.964
    assert size <= 0.096
    assert width < widest
