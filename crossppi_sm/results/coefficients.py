"""The coefficients of a fit, and tests of them."""

from __future__ import annotations

from itertools import combinations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from .._typing import Array
from ..errors import OptionError, SavedFitError, quoted
from ..estimation.variance.inference import (
    intervals,
    p_values,
    require_errors,
    standard_errors,
    t_values,
)
from ..options import check_choice, check_fraction
from . import hypotheses
from .combinations import Combinations, Expressions, combine
from .fitted_rows import FittedRows
from .gain import effective_n
from .hypotheses import ConfidenceSet, Theta
from .ranks import Terms, contenders, rank_limits
from .record import Record
from .restrictions import Hypothesis, parse_restrictions
from .shares import open_restrictions

# A multinomial fit gives frames. `Any` spares the usual case a check for that rare one's type.
ByCoefficient: TypeAlias = pd.Series | Any


class Coefficients:
    """All but the score test follow from the record, so they work on a loaded fit too."""

    _record: Record
    _fitted: FittedRows | None

    def _shaped(self, values: Array, name: str | None = None) -> ByCoefficient:
        """A fresh Series, or for a multinomial fit a frame with a column for each class."""
        record = self._record
        if not record.equations:
            return pd.Series(values, record.names, name=name, copy=True)
        return pd.DataFrame(
            values.reshape(-1, len(record.names)).T, record.names, record.equations, copy=True
        )

    @property
    def _flat_index(self) -> pd.Index:
        record = self._record
        if not record.equations:
            return pd.Index(record.names)
        return pd.MultiIndex.from_product(
            [record.equations, record.names], names=[record.outcome, None]
        )

    @property
    def params(self) -> ByCoefficient:
        """The estimates."""
        return self._shaped(self._record.inference.params)

    @property
    def bse(self) -> ByCoefficient:
        """The standard errors of the estimates."""
        return self._shaped(standard_errors(self._record.inference))

    @property
    def tvalues(self) -> ByCoefficient:
        """The estimates over their standard errors."""
        return self._shaped(t_values(self._record.inference))

    @property
    def pvalues(self) -> ByCoefficient:
        """Two-sided p-values for a coefficient's being zero, which agree with `conf_int`."""
        return self._shaped(p_values(self._record.inference))

    @property
    def dof(self) -> ByCoefficient:
        """Each coefficient's degrees of freedom; infinite unless `cov_type` is "jackknife"."""
        return self._shaped(self._record.inference.df)

    @property
    def effective_n(self) -> ByCoefficient:
        """The labels that a labeled-only fit would need for each coefficient's precision."""
        return self._shaped(effective_n(self._record))

    @property
    def use_t(self) -> bool:
        """Whether intervals and tests use t and F rather than the normal and chi-squared."""
        return bool(np.isfinite(self._record.inference.df).any())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates.

        Examples
        --------
        >>> np.allclose(np.diag(res.cov_params()), res.bse**2)
        True
        """
        return pd.DataFrame(
            self._record.inference.cov, self._flat_index, self._flat_index, copy=True
        )

    def conf_int(self, alpha: float = 0.05, simultaneous: bool = False) -> pd.DataFrame:
        """Confidence intervals, in columns 0 and 1.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals cover with probability ``1 - alpha``.
        simultaneous : bool, default False
            Give the Bonferroni box, which holds all the coefficients at once.

        Examples
        --------
        >>> res.conf_int(alpha=0.1).shape
        (3, 2)
        """
        check_fraction("alpha", alpha)
        index = self._flat_index
        return pd.DataFrame(
            intervals(self._record.inference, alpha / (len(index) if simultaneous else 1)), index
        )

    def t_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """Test each of some linear restrictions on its own.

        Parameters
        ----------
        r_matrix : str, array or (array, values)
            As in statsmodels. Multinomial coefficients are named ``class_term``.

        Examples
        --------
        >>> res.t_test("age = 100").summary_frame().shape
        (1, 6)
        """
        return hypotheses.t_test(
            self._record.inference, *parse_restrictions(r_matrix, self._record.flat_names)
        )

    def wald_test(
        self, r_matrix: Hypothesis, use_f: bool | None = None, scalar: bool = True
    ) -> ContrastResults:
        """Test linear restrictions jointly: by Hotelling's F under the jackknife, else chi-squared.

        Parameters
        ----------
        r_matrix : str, array or (array, values)
        use_f : bool, optional
            Choose the distribution yourself.
        scalar : bool
            Accepted for statsmodels' sake. The statistic is always a scalar.

        Examples
        --------
        >>> res.wald_test("age = 0, sex[T.Male] = 0").df_num
        2
        """
        inference = self._record.inference
        matrix, values = parse_restrictions(r_matrix, self._record.flat_names, joint=True)
        if np.isnan(inference.cov).any():
            return self._joint(np.nan, len(matrix), matrix, use_f)
        rows, can_hold = open_restrictions(self._record, matrix, values)
        statistic, rank = hypotheses.wald_statistic(inference, matrix[rows], values[rows])
        return self._joint(statistic if can_hold else np.inf, rank, matrix[rows], use_f)

    def f_test(self, r_matrix: Hypothesis) -> ContrastResults:
        """`wald_test` as an F test.

        Examples
        --------
        >>> res.f_test("age = 0, sex[T.Male] = 0").distribution
        'F'
        """
        return self.wald_test(r_matrix, use_f=True)

    def _joint(
        self, statistic: float, rank: int, matrix: Array, use_f: bool | None
    ) -> ContrastResults:
        if not (self.use_t if use_f is None else use_f):
            return hypotheses.chi_squared_test(statistic, rank)
        record = self._record
        residual_df = max(record.n_labeled - len(record.names), 1)
        return hypotheses.f_test(record.inference, matrix, statistic, rank, residual_df)

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> WaldTestResults:
        """Test each term of the formula: all of a factor's levels, or of a spline's columns.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms with one coefficient.
        scalar : bool
            Accepted for statsmodels' sake.

        Examples
        --------
        >>> list(res.wald_test_terms().table.index)
        ['Intercept', 'age', 'sex']
        """
        record, rows = self._record, {}
        size = len(record.flat_names)
        selectors = np.eye(size).reshape(-1, len(record.names), size)
        for term in record.terms:
            matrix = selectors[:, term.columns].reshape(-1, size)
            if len(matrix) > skip_single:
                test = self.wald_test(matrix)
                rows[term.name] = [test.statistic, float(test.pvalue), len(matrix), test.df_denom]
        columns = ["statistic", "pvalue", "df_constraint", "df_denom"]
        table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
        table = table if self.use_t else table.drop(columns="df_denom")
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self, term_name: str, method: str | list[str] = "hs", alpha: float = 0.05
    ) -> MultiCompResult:
        """Compare every pair of a factor's levels.

        Parameters
        ----------
        term_name : str
        method : str or list of str, default "hs"
            A correction for multiple tests that statsmodels' ``multipletests`` knows.
        alpha : float, default 0.05

        Examples
        --------
        >>> list(res.t_test_pairwise("sex").result_frame.index)
        ['Male-Female']
        """
        check_fraction("alpha", alpha)
        record = self._record
        factors = {term.name: term for term in record.terms if len(term.levels) > 1}
        if term_name not in factors:
            raise OptionError(
                f"{term_name!r} is not a factor of the formula with at most 100 levels. "
                + (f"Its factors are {quoted(factors)}." if factors else "It has none.")
            )
        term = factors[term_name]
        coding = np.zeros((len(term.levels), len(record.names)))
        coding[:, term.columns] = term.coding
        pairs = list(combinations(range(len(coding)), 2))
        prefixes = [f"{level}_" for level in record.equations] or [""]
        matrix = np.kron(np.eye(len(prefixes)), [coding[b] - coding[a] for a, b in pairs])
        labels = [f"{p}{term.levels[b]}-{term.levels[a]}" for p in prefixes for a, b in pairs]
        try:
            frame = t_test_multi(self, matrix, method=method, alpha=alpha, contrast_names=labels)
        except ValueError as error:
            raise OptionError(
                f"method={method!r} is not a correction that statsmodels knows."
            ) from error
        if not record.converged:  # statsmodels rejects at a p-value of NaN
            frame.loc[:, frame.columns.str.startswith("reject")] = False
        return _PairwiseResult(frame, matrix, term_name, labels, np.array(term.coding))

    def nlcom(self, expression: Expressions) -> Combinations:
        """Estimate functions of the coefficients, with errors by the delta method.

        Parameters
        ----------
        expression : str or function, or a list or dict of them
            A string is arithmetic on the coefficients' names, with exp, log, sqrt and the like;
            it is parsed, and never run as code. A function gets `params`, and returns a number
            or several. The keys of a dict name the results.

        Returns
        -------
        Combinations
            It has `params`, `bse`, `tvalues`, `pvalues`, ``conf_int(alpha)``, ``cov_params()``,
            ``summary(alpha)``, ``tidy(alpha)`` and ``ranks()``.

        Examples
        --------
        >>> res.nlcom({"years of age": "sex[T.Male] / age"}).conf_int().index.tolist()
        ['years of age']
        """
        return combine(expression, self._record.inference, self._record.flat_names, self._shaped)

    def ranks(
        self, terms: Terms = None, alpha: float = 0.05, ascending: bool = False
    ) -> pd.DataFrame:
        """Rank coefficients, with limits that hold all the true ranks at once.

        Parameters
        ----------
        terms : str or list of str, optional
            The coefficients; by default all but the intercept. The name of a factor ranks all its
            levels, the reference too.
        alpha : float, default 0.05
            The limits all hold with probability ``1 - alpha`` or more.
        ascending : bool, default False
            Give rank 1 to the smallest, not the largest.

        Returns
        -------
        DataFrame
            By term, with `estimate`, `rank`, `low` and `high`.

        Examples
        --------
        >>> res.ranks("sex")[["rank", "low", "high"]].loc["Male"].tolist()
        [1, 1, 1]
        """
        record = self._record
        factors = [] if record.equations else record.terms
        if terms is None and record.equations:
            named = zip(record.flat_names, self._flat_index.get_level_values(1), strict=True)
            terms = [flat for flat, name in named if name != "Intercept"]
        names, matrix = contenders(terms, record.flat_names, factors)
        return rank_limits(record.inference, names, matrix, alpha, ascending)

    def _rows(self, member: str) -> FittedRows:
        if self._fitted is None:
            raise SavedFitError(
                f"{member} needs the rows, which this fit does not hold: it was loaded from a "
                "file, or taken from another fit. Fit the model again."
            )
        return self._fitted

    def score_test(self, theta: Theta) -> ContrastResults:
        """The paper's test that the gradient of the loss is zero at `theta`.

        Parameters
        ----------
        theta : array, Series or dict
            A value for every coefficient.

        Examples
        --------
        >>> round(float(res.score_test(res.params).pvalue), 6)
        1.0
        """
        point = hypotheses.as_vector(theta, self.params)
        rows = self._rows("score_test")
        score = rows.estimate.score
        if score is None or self._record.inference.inverts_tests:
            return self.wald_test((np.eye(len(point)), point))
        if max(self._record.lam) > 0:
            rows.require_unlabeled_rows("score_test")
        with np.errstate(all="ignore"):
            gradient, variance = score(point)
        statistic, rank = np.inf, len(point)  # unless the loss exists at theta
        if np.isfinite(variance).all():
            statistic, rank = hypotheses.quadratic_form(gradient, variance)
        return self._joint(statistic, rank, np.eye(len(point)), None)

    def conf_set(self, alpha: float = 0.05, kind: str = "wald") -> ConfidenceSet:
        """A joint confidence set, with ``.contains(theta)``.

        Parameters
        ----------
        alpha : float, default 0.05
        kind : {"wald", "score"}
            The ellipsoid around the estimate, or the values that `score_test` accepts.

        Examples
        --------
        >>> res.conf_set(0.1, kind="score").contains([0, 0, 0])
        False
        """
        check_fraction("alpha", alpha)
        check_choice("kind", kind, ("wald", "score"))
        if kind == "score":
            self._rows('conf_set(kind="score")')
            return ConfidenceSet(kind, alpha, lambda theta: self.score_test(theta).pvalue)
        require_errors(self._record.inference, "The ellipsoid needs")

        def p_value(theta: Theta) -> float:
            point = hypotheses.as_vector(theta, self.params)
            return self.wald_test((np.eye(len(point)), point)).pvalue

        return ConfidenceSet(kind, alpha, p_value)


class _PairwiseResult(MultiCompResult):
    """Statsmodels' own constructor differs between its releases."""

    def __init__(
        self, frame: pd.DataFrame, contrasts: Array, term: str, labels: list[str], coding: Array
    ) -> None:
        self.result_frame, self.contrasts, self.term = frame, contrasts, term
        self.contrast_labels, self.term_encoding_matrix = labels, coding

    def __repr__(self) -> str:
        return self.result_frame.to_string()
