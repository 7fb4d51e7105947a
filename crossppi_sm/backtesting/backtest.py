"""Hide labels again and again, and see how often each method's intervals hold the truth."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._typing import Table
from ..choosing.choose import choose_batch
from ..choosing.shared_encoder import with_texts_encoded
from ..choosing.wanted_terms import UnknownTermError
from ..errors import CrossPPIError, DataError, OptionError, SmallSampleWarning, warn
from ..estimation.variance.inference import Inference, intervals, require_errors
from ..model import CrossPPIModel, specification_of
from ..options import Options, check_count, check_fraction, is_number
from ..pickling import CloudPickled
from ..pipeline import Specification
from ..predictors.selection import is_array
from ..processes import in_processes
from ..tables.frames import as_frame
from ..tables.parallel import count_workers, track
from .methods import check_method, fit_method
from .population import Draw, DrawRows, Population, Truth
from .report import BacktestResults, summarise_trials


def backtest(
    model: CrossPPIModel,
    data: Table | DrawRows,
    n_labeled: int | Sequence[int] = (100, 300),
    trials: int = 100,
    alpha: float = 0.1,
    methods: Sequence[str] = ("default", "classical"),
    *,
    n_unlabeled: int | None = None,
    replace: bool = True,
    truth: Truth | None = None,
    train_share: float = 0.5,
    pilot_share: float = 0.25,
    term: str | Sequence[str] | None = None,
    random_state: int = 0,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> BacktestResults:
    """Check coverage and width on fully labeled data, by hiding labels at random.

    Parameters
    ----------
    model : CrossPPIModel
        What an entry function returns when it is given no data.
    data : DataFrame, or a function ``draw(n_rows, rng)`` that returns one
        Every row has its labels, and all the labeled columns are hidden together. `rng` is a
        NumPy generator.
    n_labeled : int or list of int, default (100, 300)
        The numbers of labels to try.
    trials : int, default 100
        For each number of labels.
    alpha : float, default 0.1
        The intervals aim at a coverage of 1 - alpha.
    methods : list of str, default ("default", "classical")
        "default" (the model as given), "paper" (the paper's cross-prediction), "classical"
        (labeled-only), "ppi" (one split of the labels), "no_debiasing", "no_folds" and
        "active" (a random pilot, then `choose_labels` for the rest). A statistic takes
        "default", "classical" and "no_debiasing".
    n_unlabeled : int, optional
        By default the rest of the frame, or 10,000 from a function.
    replace : bool, default True
        Draw rows (or clusters, or a fixed effect's small groups) with replacement. False hides
        labels of the frame itself, as the paper does, which over-covers when the truth is the
        frame's own estimate. A model with ``population="finite"`` aims at just that, and always
        hides the labels of single rows of the frame itself.
    truth : array, Series or dict, optional
        By default, the labeled-only fit to the whole frame, or to a million drawn rows.
    train_share : float, default 0.5
        The share of the labels, or of the labeled clusters, on which "ppi" trains.
    pilot_share : float, default 0.25
        The share of the labels that "active" draws at random. It may be 0.
    term : str or list of str, optional
        The coefficients for which "active" chooses. By default, all but the intercept.
    random_state : int, default 0
        Seeds the draws and the fits.
    n_jobs : int, optional
        Processes. The result does not depend on it.
    progress : bool, optional
        Whether to show a progress bar. By default, one appears if the work is slow.

    Returns
    -------
    DataFrame
        A row for each method, number of labels and term, with ``.plot()`` and ``.intervals``.

    Examples
    --------
    >>> model = cross_ppi_mean("income", predictors="~ age + education")
    >>> table = backtest(model, datasets.load_wages(), 200, trials=4, n_unlabeled=1000, n_jobs=1)
    >>> list(table["method"])
    ['default', 'classical']
    """
    specification = specification_of(model)
    sizes = list(dict.fromkeys(n_labeled if isinstance(n_labeled, Iterable) else [n_labeled]))
    methods = [methods] if isinstance(methods, str) else list(dict.fromkeys(methods))
    if not (sizes and methods):
        raise OptionError("n_labeled and methods must not be empty.")
    for size in sizes:
        check_count("n_labeled", size, 2)
    for method in methods:
        check_method(method, specification)
    check_count("trials", trials, 2)
    check_count("random_state", random_state, 0)
    check_fraction("alpha", alpha)
    check_fraction("train_share", train_share)
    if not (is_number(pilot_share) and 0 <= pilot_share < 1):
        raise OptionError(f"pilot_share must be at least 0 and below 1, not {pilot_share!r}.")
    if n_unlabeled is not None:
        check_count("n_unlabeled", n_unlabeled, 1)
    _check_options(specification.options, callable(data))
    if specification.estimand.is_total and (callable(data) or n_unlabeled is not None):
        raise OptionError(
            "A total grows with the rows, so each trial must have as many as data. Pass a frame, "
            "and no n_unlabeled; or backtest the mean."
        )

    source = data if callable(data) else specification.with_grouping_columns(as_frame(data, "data"))
    if specification.options.population == "finite":
        _check_finite(callable(data), n_unlabeled)
        replace = False
    frame = None if callable(source) else source
    specification = with_texts_encoded(specification, frame, sizes, progress)
    population = Population(specification, source, replace, n_unlabeled)
    target = population.truth(truth, max(sizes), random_state)
    study = _Study(
        population, methods, list(target.index), alpha, train_share, pilot_share, term, random_state
    )
    jobs = [(int(size), trial) for size in sizes for trial in range(trials)]
    n_workers = min(count_workers(n_jobs), len(jobs))
    # In batches, so that the frame travels to each process only a few times.
    step = max(len(jobs) // (25 * n_workers), 1)
    batches = [jobs[start : start + step] for start in range(0, len(jobs), step)]
    done = in_processes(study.run, [(batch,) for batch in batches], n_workers)
    outcomes = [
        outcome for batch in track(done, len(batches), "Backtest", progress) for outcome in batch
    ]

    failures = [outcome for outcome in outcomes if isinstance(outcome, CrossPPIError)]
    if len(failures) == len(outcomes):
        raise failures[0]
    if failures:
        warn(
            SmallSampleWarning(
                f"{len(failures)} of {len(outcomes)} fits failed, and are left out of the table. "
                f"The first said: {failures[0]}"
            )
        )
    rows = [row for outcome in outcomes if isinstance(outcome, list) for row in outcome]
    return summarise_trials(rows, target, trials, alpha)


def _check_options(options: Options, is_drawn: bool) -> None:
    if options.unlabeled is not None or options.label_prob is not None:
        raise OptionError("A backtest labels rows at random itself: drop unlabeled and label_prob.")
    if is_drawn and options.trains and is_array(options.predictors):
        raise OptionError("An array of predictors needs a frame as data, not a function.")


def _check_finite(is_drawn: bool, n_unlabeled: int | None) -> None:
    if is_drawn or n_unlabeled is not None:
        raise OptionError(
            'With population="finite" the truth belongs to one table, which every trial must use '
            "whole. Pass that table as data, and no n_unlabeled."
        )


class _Interval(NamedTuple):
    method: str
    n_labeled: int
    trial: int
    term: str
    estimate: float
    lower: float
    upper: float


_Outcome = list[_Interval] | CrossPPIError


@dataclass(frozen=True)
class _Study(CloudPickled):
    population: Population
    methods: list[str]
    terms: list[str]
    alpha: float
    train_share: float
    pilot_share: float
    aim: str | Sequence[str] | None
    seed: int

    def run(self, jobs: list[tuple[int, int]]) -> list[_Outcome]:
        outcomes: list[_Outcome] = []
        for n, trial in jobs:
            draw = self.population.draw(n, np.random.default_rng([self.seed, n, trial]))
            at_random = draw.model, draw.showing(draw.turn < n)
            for method in self.methods:
                try:
                    model, frame = self._choose(draw, n) if method == "active" else at_random
                    inference = self._fit(method, model, frame)
                except UnknownTermError:
                    raise
                except CrossPPIError as error:
                    outcomes.append(error)
                    continue
                rows = zip(
                    self.terms, inference.params, *intervals(inference, self.alpha).T, strict=True
                )
                outcomes.append([_Interval(method, n, trial, *row) for row in rows])
        return outcomes

    def _choose(self, draw: Draw, n: int) -> tuple[Specification, pd.DataFrame]:
        n_pilot = min(round(self.pilot_share * n), n - 1)
        in_pilot, seed = draw.turn < n_pilot, draw.model.options.random_state
        batch = choose_batch(draw.model, draw.showing(in_pilot), n - n_pilot, self.aim, seed, [])
        frame, name = draw.showing(in_pilot | batch["chosen"].to_numpy()), "label_prob"
        while name in frame:
            name += "_"
        frame[name] = batch["label_prob"].to_numpy()
        return draw.model.with_options(label_prob=name), frame

    def _fit(self, method: str, model: Specification, frame: pd.DataFrame) -> Inference:
        record, rows, _ = fit_method(method, model, frame, self.train_share)
        if sorted(record.flat_names) != sorted(self.terms):
            raise DataError("A level of a factor, or a class, was absent from the labeled rows.")
        inference = rows.naive.inference if method == "no_debiasing" else record.inference
        require_errors(inference, "An interval needs")
        return inference.part(pd.Index(record.flat_names).get_indexer(self.terms))
