"""The options that every entry function shares: declared, documented and validated here."""

from __future__ import annotations

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal, TypedDict, TypeGuard, TypeVar, cast

import numpy as np
import pandas as pd

from ._typing import Encoder, Learner, LearnerInputs, Splitter, Table
from .errors import ArgumentTypeError, OptionError, quoted, suggestion
from .foreign_options import our_spelling

T = TypeVar("T")

DOCUMENTATION = """
unlabeled : DataFrame, Dask DataFrame or path to Parquet, optional
    Unlabeled rows, besides those of `data` that lack a label.
labels : str or list of str, optional
    The columns that only labeled rows have: the outcome, covariates, or both. By default, the
    columns behind the outcome, or the keys of `predictions`.
predictors : str, list of str or array, default "~ ."
    What the learner sees: a one-sided formula; column names, which reach your own learner
    untouched; or an array or sparse matrix with one entry for each row of `data`. The name of
    one column of free text gives your own learner that column itself.
learner : object with fit and predict, optional
    Cloned for each fold. The default blends LightGBM with two ridge regressions.
encoder : str, path, object with encode, or function, optional
    What turns free text into vectors, beside the built-in n-grams: a sentence-transformers
    model's name or folder, or something that maps a list of texts to an array.
predictions : str or dict, optional
    A column of ready-made predictions of the formula's left side; or a dict from each labeled
    column to the column of its predictions. They replace the learner. Under a tuned `lam`, those
    that are incomplete, untidy or on another scale are calibrated out of fold.
folds : int or scikit-learn splitter, default 10
    The number of folds, or a splitter that holds out each labeled row once.
repeats : int, default 1
    Independent fold splits, averaged so that the seed matters less.
impute : {"auto", "all", "one"}, default "auto"
    Whether an unlabeled row meets every fold model, or one.
lam : "auto" or float in [0, 1], default "auto"
    The weight of the predictions. 0 is the labeled-only fit, for which nothing is trained, and 1
    is the paper's estimator.
cov_type : {"jackknife", "sandwich", "bootstrap"}, default "jackknife"
    How the variance is estimated. Only the jackknife allows for a small number of labels.
n_boot : int, default 30
    Refits of the learner under ``cov_type="bootstrap"``. For `cross_ppi_statistic`, the most
    splits of the labeled rows into two halves, by default 400.
weights, strata : str, optional
    Columns of sampling weights and strata.
cluster : str or list of str, optional
    A column of clusters; "state^year" for each combination; or, for two-way clusters, a list of
    two or "firm + year".
label_prob : str, optional
    A column of labeling probabilities; or a formula such as "~ age + sex" to estimate them by.
population : {"infinite", "finite"}, default "infinite"
    The target: the population that the rows were drawn from, or what these very rows would give
    with every label.
offset, exposure : str, optional
    Columns, as in statsmodels' GLM. An exposure needs the log link.
random_state : int or None, default 0
    Seeds the folds and the learners. None draws afresh.
n_jobs : int, optional
    Threads; by default all cores, up to 16. The result does not depend on it.
progress : bool, optional
    True always shows a bar, and False never. By default it appears only on slow work, in a
    terminal or a notebook.
"""

COLUMN_OPTIONS = ("weights", "label_prob", "cluster", "strata", "offset", "exposure")


CovType = Literal["jackknife", "sandwich", "bootstrap"]
Impute = Literal["auto", "all", "one"]
Population = Literal["infinite", "finite"]
Lambda = float | Literal["auto"]
Predictions = str | list[str] | Mapping[str, str | list[str]] | None
TableOrPath = Table | str | os.PathLike[str] | None


class SharedOptions(TypedDict, total=False):
    """The fields of `Options`, as the keywords that an editor completes and checks."""

    unlabeled: TableOrPath
    labels: str | Sequence[str] | None
    predictors: str | Sequence[str] | LearnerInputs
    learner: Learner | None
    encoder: Encoder | None
    predictions: Predictions
    folds: int | Splitter
    repeats: int
    impute: Impute
    lam: Lambda
    cov_type: CovType
    n_boot: int
    weights: str | None
    label_prob: str | None
    cluster: str | Sequence[str] | None
    strata: str | None
    population: Population
    offset: str | None
    exposure: str | None
    random_state: int | None
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Options:
    unlabeled: TableOrPath = None
    labels: str | Sequence[str] | None = None
    predictors: str | Sequence[str] | LearnerInputs = "~ ."
    learner: Learner | None = None
    encoder: Encoder | None = None
    predictions: Predictions = None
    folds: int | Splitter = 10
    repeats: int = 1
    impute: Impute = "auto"
    lam: Lambda = "auto"
    cov_type: CovType = "jackknife"
    n_boot: int = 30
    weights: str | None = None
    label_prob: str | None = None
    cluster: str | Sequence[str] | None = None
    strata: str | None = None
    population: Population = "infinite"
    offset: str | None = None
    exposure: str | None = None
    random_state: int | None = 0
    n_jobs: int | None = None
    progress: bool | None = None

    @classmethod
    def from_keywords(cls, keywords: Mapping[str, Any]) -> Options:
        known = [field.name for field in fields(cls)]
        for name in keywords:
            if name not in known:
                hint = our_spelling(name, keywords[name]) or suggestion(name, known)
                raise ArgumentTypeError(f"There is no option {name!r}.{hint}")
        return cls(**{name: plain(value) for name, value in keywords.items()})

    def __post_init__(self) -> None:
        check_choice("impute", self.impute, ("auto", "all", "one"))
        hint = our_spelling("cov_type", self.cov_type)
        check_choice("cov_type", self.cov_type, ("jackknife", "sandwich", "bootstrap"), hint)
        check_choice("population", self.population, ("infinite", "finite"))
        check_count("repeats", self.repeats, 1)
        check_count("n_boot", self.n_boot, 2)
        if self.random_state is not None:
            check_count("random_state", self.random_state, 0)
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise OptionError(f"n_jobs must be a non-zero integer or None, not {self.n_jobs!r}.")
        if not (self.progress is None or isinstance(self.progress, bool)):
            check_choice("progress", self.progress, (None, True, False))
        tuned = isinstance(self.lam, str) and self.lam == "auto"
        if not (tuned or (is_number(self.lam) and 0 <= float(self.lam) <= 1)):
            raise OptionError(f'lam must be "auto" or a number from 0 to 1, not {self.lam!r}.')
        for name in COLUMN_OPTIONS:
            for column in self._named_by(name):
                _check_column_name(name, column)
        for column in self.prediction_columns:
            _check_column_name("predictions", column)
        for column in self.label_columns:
            _check_column_name("labels", column)
        if self.names_labels and not self.label_columns:
            raise OptionError("labels, and a dict of predictions, must name at least one column.")
        self._check_training()

    def _check_training(self) -> None:
        if isinstance(self.folds, str) or not hasattr(self.folds, "split"):
            check_count("folds", self.folds, 2)
        elif self.repeats > 1:
            raise OptionError("repeats needs a number of folds: a splitter gives only one split.")
        if self.learner is not None:
            if isinstance(self.learner, type):
                raise ArgumentTypeError(f"Pass an instance: learner={self.learner.__name__}().")
            if not hasattr(self.learner, "fit") or not (
                hasattr(self.learner, "predict") or hasattr(self.learner, "predict_proba")
            ):
                raise ArgumentTypeError(
                    f"learner needs fit and predict methods; a {type(self.learner).__name__} "
                    "lacks them."
                )
            if self.predictions is not None:
                raise OptionError("Give learner or predictions, not both.")
        if self.encoder is not None:
            _check_encoder(self.encoder)
            if self.predictions is not None:
                raise OptionError("Give encoder or predictions, not both.")
        if self.refits and (self.cluster or self.strata):
            raise OptionError(
                'cov_type="bootstrap" assumes independent rows. With cluster or strata, use '
                '"jackknife" or "sandwich".'
            )

    @property
    def columns(self) -> dict[str, str]:
        """The column that each of `weights`, `cluster` and the like names, if it names one."""
        given = (option for option in COLUMN_OPTIONS if getattr(self, option) is not None)
        return {option: " + ".join(self._named_by(option)) for option in given}

    def _named_by(self, option: str) -> list[str]:
        """Only `cluster` takes a list of names. A longer one is a column's values, by mistake."""
        value = getattr(self, option)
        is_list = option == "cluster" and isinstance(value, list | tuple) and 0 < len(value) < 9
        return list(value) if is_list and all(isinstance(v, str) for v in value) else [value]

    @property
    def names_labels(self) -> bool:
        return self.labels is not None or isinstance(self.predictions, Mapping)

    @property
    def label_columns(self) -> list[str]:
        """Empty when they are left to the formula."""
        if self.labels is None:
            return list(self.predictions) if isinstance(self.predictions, Mapping) else []
        return listed(self.labels)

    @property
    def prediction_columns(self) -> list[str]:
        given = self.predictions
        parts = given.values() if isinstance(given, Mapping) else [] if given is None else [given]
        return [name for part in parts for name in listed(part)]

    @property
    def trains(self) -> bool:
        return self.predictions is None and self.lam != 0

    @property
    def refits(self) -> bool:
        return self.trains and self.cov_type == "bootstrap"


def plain(value: T) -> T:
    """A NumPy scalar as the Python value that it holds; anything else as it is."""
    is_scalar = isinstance(value, np.generic | np.ndarray) and value.ndim == 0
    return value.item() if is_scalar else value  # type: ignore[attr-defined]


def listed(names: str | Sequence[str]) -> list[str]:
    return list(names) if isinstance(names, list | tuple | pd.Index) else [cast(str, names)]


def is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_choice(name: str, value: object, choices: Collection[object], hint: str = "") -> None:
    if not (isinstance(plain(value), str | bool | None) and value in choices):
        raise OptionError(f"{name} must be one of {quoted(choices)}, not {value!r}.{hint}")


def check_count(name: str, value: object, least: int) -> None:
    if not (isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least):
        raise OptionError(f"{name} must be an integer of at least {least}, not {value!r}.")


def check_fraction(name: str, value: object) -> None:
    if not (is_number(value) and 0 < value < 1):
        raise OptionError(f"{name} must be a number strictly between 0 and 1, not {value!r}.")


def check_positive(name: str, value: object) -> None:
    if not (is_number(value) and 0 < value < float("inf")):
        raise OptionError(f"{name} must be a positive number, not {value!r}.")


def _check_encoder(encoder: object) -> None:
    if isinstance(encoder, type):
        raise ArgumentTypeError(f"Pass an instance: encoder={encoder.__name__}(...).")
    if isinstance(encoder, str) and not encoder.strip():
        raise OptionError("encoder is an empty name. For no encoder, pass None.")
    if not (isinstance(encoder, os.PathLike) or hasattr(encoder, "encode") or callable(encoder)):
        raise ArgumentTypeError(
            "encoder must be a model's name or folder, an object with encode(texts), or a function "
            f"of a list of texts, not a {type(encoder).__name__}. Ready-made vectors go in a "
            "column of the data."
        )


def _check_column_name(option: str, value: object) -> None:
    if not isinstance(value, str | None):
        raise ArgumentTypeError(
            f"{option} takes the name of a column, not a {type(value).__name__}. Add the values "
            "to your frame first, so that they stay aligned with its rows."
        )
