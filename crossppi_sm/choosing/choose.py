"""Choose the rows whose labels will narrow the intervals most."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._typing import Array, Table
from ..errors import (
    ArgumentTypeError,
    CrossPPIWarning,
    DataError,
    LabelingWarning,
    OptionError,
    warn,
)
from ..model import CrossPPIModel, specification_of
from ..options import check_count
from ..pipeline import Specification
from ..tables.frames import as_frame, is_lazy
from ..tables.parallel import single_threaded_blas
from .batch import LabelBatch, width_table
from .covariate_moments import covariate_moments
from .expected_influence import Influence, Moments
from .outcome_moments import moments_without_labels, outcome_moments
from .pilot import Pilot, fit_pilot
from .pool import Pool
from .probabilities import draw_probabilities, draw_systematically, lowest_probabilities, top_up
from .shared_encoder import with_shared_encoder
from .wanted_terms import Coefficients

_MISCOUNT = 5.0  # standard deviations


def choose_labels(
    model: CrossPPIModel,
    data: Table,
    n: int,
    term: str | Sequence[str] | None = None,
    random_state: int | None = 0,
) -> LabelBatch:
    """Choose which rows to label next, so that the intervals come out narrow.

    Store the result's `label_prob` in your frame, get the labels of the `chosen` rows, and fit
    with ``label_prob="label_prob"``. Without that option the fit is biased.

    Parameters
    ----------
    model : CrossPPIModel
        What an entry function returns when it is given no data. Earlier labels are taken as
        drawn with its `label_prob`, or with equal probability if it has none. With `cluster`,
        single rows are still chosen, not whole clusters.
    data : pandas or Polars DataFrame, or Arrow table
        All the rows, with the labels so far, if there are any. It is not changed.
    n : int
        The number of further labels.
    term : str or list of str, optional
        The coefficients whose intervals matter; a factor's name stands for all of its own. By
        default, all but the intercept.
    random_state : int or None, default 0
        Seeds the draw. The probabilities do not depend on it.

    Returns
    -------
    DataFrame
        On the index of `data`. `chosen` is true for exactly `n` unlabeled rows. `label_prob` is
        each row's probability of being labeled by the end of this wave, earlier waves included.
        The attribute ``.widths`` holds the width of each coefficient's 95% interval that is
        expected with these labels and with random ones.

    Examples
    --------
    >>> batch = choose_labels(cross_ppi_glm("income ~ age + sex"), wages, n=500, term="age")
    >>> int(batch["chosen"].sum())
    500
    >>> bool(batch.widths.loc["age", "ratio"] < 0.9)
    True
    """
    specification = with_shared_encoder(specification_of(model))
    check_count("n", n, 1)
    if random_state is not None:
        check_count("random_state", random_state, 0)
    if is_lazy(data):
        raise ArgumentTypeError(
            "choose_labels needs the rows in memory. Pass data[columns].compute(), with the "
            "columns that the model uses; or a random sample of the rows, as your pool."
        )
    if specification.options.unlabeled is not None:
        raise OptionError(
            "choose_labels gives each row of data a probability, so the model cannot have "
            "unlabeled=. Put all the rows in one frame in memory, with pd.concat."
        )
    notes: list[CrossPPIWarning] = []
    batch = choose_batch(specification, as_frame(data, "data"), int(n), term, random_state, notes)
    for note in notes:
        warn(note)
    return batch


def choose_batch(
    model: Specification,
    data: pd.DataFrame,
    n: int,
    term: str | Sequence[str] | None,
    seed: int | None,
    notes: list[CrossPPIWarning],
) -> LabelBatch:
    if model.estimand.is_total:
        raise OptionError(
            "Labels are chosen for a mean, and the same ones are best for its total. Leave out "
            "total=True here, and add it to the fit."
        )
    if not model.estimand.has_loss:
        raise OptionError(
            "choose_labels cannot tell which rows matter to a statistic. Choose them for a mean or "
            "a regression that is close to it, then give label_prob to cross_ppi_statistic."
        )
    with single_threaded_blas(model.options.learner is None), np.errstate(all="ignore"):
        pool = Pool.of(model, data)
        probability = pool.earlier_probability()
        earlier, is_open = probability[pool.is_kept], ~pool.is_labeled
        _check_budget(n, pool)
        _check_count_of_labels(earlier, pool, notes)
        pilot = fit_pilot(pool, earlier, notes)
        coefficients = Coefficients.of(pool, pilot)
        aims = coefficients.find(term)
        influence = Influence.of(pool, _moments(pool, pilot, len(coefficients.names)), earlier)

        floor = lowest_probabilities(pool.design.leverage, pool.n_labeled + n)
        total = top_up(earlier, influence.score(aims), floor, pool.is_labeled, n)
        at_random = earlier + (1 - earlier) * n / is_open.sum()
        errors = influence.standard_errors(total), influence.standard_errors(at_random)

    # Each wave gets its own stream, apart from any that drew the pilot with the same seed.
    rng = np.random.default_rng(None if seed is None else [seed, pool.n_labeled, n])
    candidates, chosen = np.flatnonzero(pool.is_kept)[is_open], np.zeros(len(data), bool)
    chosen[candidates] = draw_systematically(
        draw_probabilities(earlier[is_open], total[is_open], n), n, rng
    )
    probability[pool.is_kept] = total
    batch = LabelBatch({"chosen": chosen, "label_prob": probability}, data.index.copy())
    batch.widths = width_table(coefficients.names, aims, *errors, has_scale=pilot is not None)
    return batch


def _moments(pool: Pool, pilot: Pilot | None, n_coefficients: int) -> Moments:
    if pilot is None:
        return moments_without_labels(pool, n_coefficients)
    if pool.columns.imputed_covariates:
        return covariate_moments(pool, pilot)
    return outcome_moments(pool, pilot)


def _check_budget(n: int, pool: Pool) -> None:
    available, n_dropped = len(pool) - pool.n_labeled, int(np.sum(~pool.is_kept))
    if n <= available:
        return
    dropped = (
        f" The fit would drop {n_dropped:,} other rows, which are empty, lack a covariate or have "
        "no weight."
    )
    raise (OptionError if available else DataError)(
        f"n={n:,} is more than the {available:,} unlabeled rows that there are to choose from."
        + dropped * bool(n_dropped)
    )


def _check_count_of_labels(earlier: Array, pool: Pool, notes: list[CrossPPIWarning]) -> None:
    expected, spread = earlier.sum(), np.sqrt(earlier @ (1 - earlier))
    if abs(expected - pool.n_labeled) > max(_MISCOUNT * spread, 1):
        notes.append(
            LabelingWarning(
                f"The probabilities in {pool.columns.sampling.label_prob!r} imply about "
                f"{expected:,.0f} labels so far, but there are {pool.n_labeled:,}, so the new "
                "probabilities will be wrong too. Enter the last wave's labels and its "
                "label_prob first; if some labels never came, scale that wave's share down."
            )
        )
