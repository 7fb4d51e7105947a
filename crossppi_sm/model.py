"""The unfitted model."""

from __future__ import annotations

from ._typing import Table
from .errors import ArgumentTypeError, warn
from .options import TableOrPath
from .pickling import CloudPickled
from .pipeline import Specification
from .results.results import CrossPPIResults
from .tables.frames import as_frame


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

    def fit(self, data: Table, unlabeled: TableOrPath = None) -> CrossPPIResults:
        """Fit the model to a frame.

        Parameters
        ----------
        data : pandas or Polars DataFrame, or Arrow table
            All the rows. Those that lack the outcome, or a column in `labels`, are unlabeled.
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
        fit = specification.fit(as_frame(data, "data"))
        for note in fit.warnings:
            warn(note)
        return CrossPPIResults(fit.record, fit.rows)


def specification_of(model: CrossPPIModel) -> Specification:
    if not isinstance(model, CrossPPIModel):
        raise ArgumentTypeError("model must be unfitted: call the entry function without data.")
    return model._specification
