"""Limits for ranks, from simultaneous tests of all pairwise differences.

If every difference is judged rightly, a term ranks below all that are clearly larger and above
all that are clearly smaller. So the limits hold all the ranks at once, however ties are broken.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..errors import OptionError, quoted, suggestion
from ..estimation.variance.inference import (
    Inference,
    contrast_df,
    hidden_variance,
    propagate,
    require_errors,
)
from ..options import check_choice, check_fraction, listed
from .record import Term

Terms: TypeAlias = str | Sequence[str] | None

_DRAWS = 20_000
_MOST_SIMULATED = 150  # terms


def contenders(
    terms: Terms, names: list[str], factors: Sequence[Term] = ()
) -> tuple[list[str], Array]:
    """The names of what is ranked, and a row of weights on the coefficients for each."""
    asked = [name for name in names if name != "Intercept"] if terms is None else listed(terms)
    for factor in factors:
        if terms is not None and asked == [factor.name] and len(factor.levels) > 1:
            coding = np.zeros((len(factor.levels), len(names)))
            coding[:, factor.columns] = factor.coding
            return factor.levels, coding
    for name in asked:
        if name not in names:
            raise OptionError(
                f"There is no coefficient {name!r} to rank.{suggestion(str(name), names)} The "
                f"coefficients are {quoted(names, 20)}."
            )
    if len(set(asked)) < max(len(asked), 2):
        raise OptionError(
            f"Ranks need two or more different coefficients, or a factor's name, not "
            f"{quoted(asked) or 'none'}."
        )
    return asked, np.eye(len(names))[[names.index(name) for name in asked]]


def rank_limits(
    inference: Inference, names: list[str], matrix: Array, alpha: float, ascending: bool
) -> pd.DataFrame:
    check_fraction("alpha", alpha)
    check_choice("ascending", ascending, (True, False))
    require_errors(inference, "Ranks need")
    ranked = propagate(inference, matrix @ inference.params, matrix)
    cov = ranked.cov + (matrix * hidden_variance(inference)) @ matrix.T
    variances = np.diag(cov)
    errors = np.sqrt(np.maximum(variances[:, None] + variances - 2 * cov, 0))
    df = np.array([contrast_df(inference, matrix - row) for row in matrix])
    margins = stats.t.isf(_level_of_a_pair(cov, errors, alpha) / 2, df) * errors

    merit = -ranked.params if ascending else ranked.params
    leads = merit[:, None] - merit
    is_clearly_ahead = leads > margins + 1e-12 * np.abs(merit).max()
    columns = {
        "estimate": ranked.params,
        "rank": 1 + (leads > 0).sum(axis=0),
        "low": 1 + is_clearly_ahead.sum(axis=0),
        "high": len(names) - is_clearly_ahead.sum(axis=1),
    }
    return pd.DataFrame(columns, pd.Index(names, name="term"))


def _level_of_a_pair(cov: Array, errors: Array, alpha: float) -> float:
    """The level of each test at which the largest |t| errs with probability alpha.

    Sidak's level is valid under any correlation, and serves where a simulation cannot.
    """
    size = len(cov)
    sidak = -np.expm1(np.log1p(-alpha) / (size * (size - 1) / 2))
    # Two standard errors fewer than expected, so that the simulation's noise is on the safe side.
    n_beyond = int(alpha * _DRAWS - 2 * np.sqrt(alpha * _DRAWS))
    if size > _MOST_SIMULATED or n_beyond < 10:
        return float(sidak)
    values, vectors = np.linalg.eigh(cov)
    # The symmetric root, which does not depend on how a library signs the eigenvectors.
    root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
    draws = root @ np.random.default_rng(0).standard_normal((size, _DRAWS))
    scales, largest = np.where(errors > 0, errors, np.inf), np.zeros(_DRAWS)
    for j in range(1, size):
        t = np.abs(draws[:j] - draws[j]) / scales[j, :j, None]
        largest = np.maximum(largest, t.max(axis=0))
    return float(np.clip(2 * stats.norm.sf(np.sort(largest)[-n_beyond]), sidak, alpha))
