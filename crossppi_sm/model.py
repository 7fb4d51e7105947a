"""The unfitted model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

from ._typing import TableSource
from .design.lazy_data import split_lazy_data
from .errors import ArgumentTypeError, warn
from .foreign_options import our_spelling
from .options import TableOrPath
from .pickling import CloudPickled
from .pipeline import Specification
from .results.results import CrossPPIResults
from .statistic.specification import StatisticSpecification
from .tables.frames import is_lazy, open_table

P = ParamSpec("P")
R = TypeVar("R")


def _pointing_to_the_model(fit: Callable[P, R]) -> Callable[P, R]:
    """statsmodels takes cov_type= in fit, and Python's own error would not say where it goes."""

    @wraps(fit)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        for name, value in kwargs.items():
            if name not in signature(fit).parameters:
                raise ArgumentTypeError(
                    f"fit takes only tables, not {name}=. Options go where the model is made."
                    + our_spelling(name, value)
                )
        return fit(*args, **kwargs)

    return checked


class CrossPPIModel(CloudPickled):
    """A reusable, unfitted model: what an entry function returns when it is given no data.

    Examples
    --------
    >>> model = cross_ppi_glm("income ~ age + sex")
    >>> model.fit(wages).n_labeled
    500
    """

    def __init__(self, specification: Specification) -> None:
        self._specification = specification

    def __repr__(self) -> str:
        specification = self._specification
        return f"<CrossPPIModel: {specification.text} ({specification.estimand.description})>"

    @_pointing_to_the_model
    def fit(self, data: TableSource, unlabeled: TableOrPath = None) -> CrossPPIResults:
        """Fit the model to a table.

        Parameters
        ----------
        data : pandas, Polars or Dask DataFrame, Arrow table, or path to Parquet
            All the rows. Those that lack the outcome, or a column in `labels`, are unlabeled.
            Of a Dask frame or a path, only the labeled rows are brought into memory.
        unlabeled : DataFrame, Dask DataFrame or path to Parquet, optional
            Further unlabeled rows, in place of any that the model was made with.

        Returns
        -------
        CrossPPIResults

        Examples
        --------
        >>> labeled, others = wages.dropna(subset="income"), wages[wages["income"].isna()]
        >>> cross_ppi_mean("income").fit(labeled, unlabeled=others).n_unlabeled
        37325
        """
        specification = self._specification
        if unlabeled is not None:
            specification = specification.with_options(unlabeled=unlabeled)
        specification.estimand.check_table(data)
        table = open_table(data, "data")
        if isinstance(specification, StatisticSpecification):
            specification = specification.with_integers_of(data)
        if is_lazy(table):
            table, options = split_lazy_data(
                table, specification.formula_for, specification.options
            )
            specification = replace(specification, options=options)
        fit = specification.fit_any(table)
        for note in fit.warnings:
            warn(note)
        return CrossPPIResults(fit.record, fit.rows)


def specification_of(model: CrossPPIModel) -> Specification:
    if not isinstance(model, CrossPPIModel):
        raise ArgumentTypeError("model must be unfitted: call the entry function without data.")
    return model._specification
