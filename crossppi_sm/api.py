"""The entry functions. Each names an estimand and leaves the rest to the model.

No overload takes `data=None`, or a frame of unknown type would match two and give no result type.
"""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Hashable, Sequence
from dataclasses import fields
from typing import Any, TypeVar, Unpack, overload

import numpy as np
import pandas as pd
from statsmodels.genmod.families import Gaussian

from ._typing import TableSource
from .errors import ArgumentTypeError, OptionError
from .estimands.custom_loss import MEstimand
from .estimands.estimand import Estimand
from .estimands.glm import GLM
from .estimands.mean import Mean, Total
from .estimands.multinomial import Multinomial
from .estimands.panel import PanelRegression
from .estimands.quantiles import QuantileRegression, Quantiles
from .estimation.equation.families import FamilyLike, as_family
from .formulas.context import capture_context
from .formulas.parsing import quote
from .formulas.parts import has_panel_parts
from .losses import Loss
from .model import CrossPPIModel
from .options import DOCUMENTATION, Options, SharedOptions, check_choice, check_fraction, plain
from .pipeline import Specification
from .results.results import CrossPPIResults
from .statistic.specification import StatisticSpecification

F = TypeVar("F", bound=Callable[..., object])

_OWN_DEFAULTS: dict[str, SharedOptions] = {"cross_ppi_statistic": {"n_boot": 400}}
_SHARED_SECTIONS = f"""data : DataFrame, Arrow table or path to Parquet, optional
    All the rows. Those that lack the outcome, or a column in `labels`, are the unlabeled ones.
    A frame may be pandas, Polars or Dask.

Returns
-------
CrossPPIResults
    Or, without `data`, a reusable `CrossPPIModel`.

Other Parameters
----------------{DOCUMENTATION}"""


def _entry(function: F) -> F:
    """Show the shared options in the signature and the docstring, where notebooks look."""
    signature = inspect.signature(function)
    own = list(signature.parameters.values())[:-1]
    keyword = inspect.Parameter.KEYWORD_ONLY
    defaults = {f.name: f.default for f in fields(Options)} | _OWN_DEFAULTS.get(
        function.__name__, {}
    )
    shared = [inspect.Parameter(name, keyword, default=value) for name, value in defaults.items()]
    function.__signature__ = signature.replace(parameters=own + shared)  # type: ignore[attr-defined]
    if function.__doc__:
        text = inspect.cleandoc(function.__doc__).replace("{shared}\n", _SHARED_SECTIONS)
        function.__doc__ = textwrap.indent(text, "    ").lstrip()
    return function


def _run(
    estimand: Estimand,
    text: str,
    data: TableSource | None,
    keywords: SharedOptions,
    groups: tuple[str, ...] | None = None,
) -> CrossPPIResults | CrossPPIModel:
    options = Options.from_keywords(keywords)
    if groups is not None and not all(isinstance(name, str) for name in (text, *groups)):
        raise ArgumentTypeError("The outcome and by take column names. The data comes second.")
    if groups is None and has_panel_parts(text):
        estimand = PanelRegression.in_place_of(estimand)
    context = capture_context(text, options.predictors, options.label_prob)
    model = CrossPPIModel(Specification(estimand, text, context, options, groups))
    return model if data is None else model.fit(data)


@overload
def cross_ppi_glm(
    formula: str, data: TableSource, family: FamilyLike = ..., **options: Unpack[SharedOptions]
) -> CrossPPIResults: ...
@overload
def cross_ppi_glm(
    formula: str, *, family: FamilyLike = ..., **options: Unpack[SharedOptions]
) -> CrossPPIModel: ...
@_entry
def cross_ppi_glm(
    formula: str,
    data: TableSource | None = None,
    family: FamilyLike = None,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults | CrossPPIModel:
    """Fit a generalized linear model by cross-prediction.

    Parameters
    ----------
    formula : str
        A formulaic formula. It is Python code, and can call your own functions. The linear model
        also takes fixed effects and instruments as in fixest: ``y ~ x | firm + year | d ~ z``.
    family : statsmodels family or str, default Gaussian()
        Any family and link, or R's name for one, such as "binomial". The negative binomial's
        `alpha` and Tweedie's power are not estimated.
    {shared}

    Examples
    --------
    >>> res = cross_ppi_glm("income ~ age + sex", wages, predictors="~ .", family=Gaussian())
    >>> list(res.params.index)
    ['Intercept', 'age', 'sex[T.Male]']

    With an effect for each year, and errors clustered by year:

    >>> res = cross_ppi_glm("income ~ age + sex | year", wages, cluster="year")
    >>> list(res.params.index)
    ['age', 'sex[T.Male]']

    A logit in which the costly variable is a covariate:

    >>> wilms = datasets.load_wilms(n_labeled=600)
    >>> res = cross_ppi_glm("relapse ~ histology + age", wilms, Binomial(), labels=["histology"])
    >>> res.n_labeled, res.n_unlabeled
    (600, 3428)
    """
    return _run(GLM(as_family(family)), formula, data, options)


@overload
def cross_ppi_mean(
    outcome: str | Sequence[str],
    data: TableSource,
    by: str | Sequence[str] | None = ...,
    *,
    total: bool = ...,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults: ...
@overload
def cross_ppi_mean(
    outcome: str | Sequence[str],
    *,
    by: str | Sequence[str] | None = ...,
    total: bool = ...,
    **options: Unpack[SharedOptions],
) -> CrossPPIModel: ...
@_entry
def cross_ppi_mean(
    outcome: str | Sequence[str],
    data: TableSource | None = None,
    by: str | Sequence[str] | None = None,
    *,
    total: bool = False,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults | CrossPPIModel:
    """Estimate a mean, a proportion, the shares of classes or a total, overall or by group.

    Parameters
    ----------
    outcome : str or list of str
        A column, or an expression such as ``"I(income > 50000)"``. Three or more classes give
        their shares, named like ``topic[Health]``; write ``"C(code)"`` for numbered classes. A
        list names a column for each class, with its share of a row's votes.
    by : str or list of str, optional
        Columns whose combinations form the groups. A mean is then named like ``sex[Male]``,
        and a share like ``topic[Health]:sex[Male]``.
    total : bool, default False
        Give the weighted sum over all the rows, labeled or not, in place of the mean.
    {shared}

    Examples
    --------
    >>> res = cross_ppi_mean("income", wages, by="sex")
    >>> bool(res.wald_test("sex[Male] = sex[Female]").pvalue < 0.01)
    True
    """
    groups = () if by is None else [by] if isinstance(by, str) or not np.iterable(by) else by
    check_choice("total", total, (True, False))
    estimand = (Total if total else Mean)(Gaussian())
    return _run(estimand, _as_sum(outcome), data, options, tuple(map(plain, groups)))


def _as_sum(outcome: Any) -> Any:
    """Several columns as a formula writes them. Anything else is checked later."""
    if isinstance(outcome, list | tuple | pd.Index) and len(outcome):
        return " + ".join(quote(str(name)) for name in outcome)
    return outcome


@overload
def cross_ppi_quantile(
    outcome: str,
    data: TableSource,
    q: float | Sequence[float] = ...,
    *,
    smooth: bool = ...,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults: ...
@overload
def cross_ppi_quantile(
    outcome: str,
    *,
    q: float | Sequence[float] = ...,
    smooth: bool = ...,
    **options: Unpack[SharedOptions],
) -> CrossPPIModel: ...
@_entry
def cross_ppi_quantile(
    outcome: str,
    data: TableSource | None = None,
    q: float | Sequence[float] = 0.5,
    *,
    smooth: bool = True,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults | CrossPPIModel:
    """Estimate quantiles by cross-prediction, with intervals by exact test inversion.

    Parameters
    ----------
    outcome : str
        A column or an expression.
    q : float or list of float, default 0.5
        The levels, strictly between 0 and 1. An estimate is named like ``q0.5``.
    smooth : bool, default True
        Impute the probability of lying below a value. False imputes the paper's indicators.
    {shared}

    Examples
    --------
    >>> cross_ppi_quantile("income", wages, q=[0.25, 0.75]).conf_int().index.tolist()
    ['q0.25', 'q0.75']
    """
    levels = list(q) if np.iterable(q) and not isinstance(q, str) else [plain(q)]
    for level in levels:
        check_fraction("q", level)
    if not levels or len({f"{level:.12g}" for level in levels}) < len(levels):
        raise OptionError(f"q must hold one or more different levels, not {q!r}.")
    check_choice("smooth", smooth, (True, False))
    return _run(Quantiles(np.array(levels, float), bool(smooth)), outcome, data, options, ())


@overload
def cross_ppi_m(
    formula: str, data: TableSource, loss: Loss | None = ..., **options: Unpack[SharedOptions]
) -> CrossPPIResults: ...
@overload
def cross_ppi_m(
    formula: str, *, loss: Loss | None = ..., **options: Unpack[SharedOptions]
) -> CrossPPIModel: ...
@_entry
def cross_ppi_m(
    formula: str,
    data: TableSource | None = None,
    loss: Loss | None = None,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults | CrossPPIModel:
    """Minimise a convex loss of a linear predictor by cross-prediction.

    Parameters
    ----------
    formula : str
        A formulaic formula.
    loss : Loss
        `Huber`, `Expectile`, or your own object with ``value`` and ``gradient`` methods.
    {shared}

    Examples
    --------
    >>> cross_ppi_m("np.log(income) ~ age + sex", wages, loss=Huber(1.0)).converged
    True
    """
    return _run(MEstimand(loss), formula, data, options)


@overload
def cross_ppi_quantreg(
    formula: str, data: TableSource, q: float = ..., **options: Unpack[SharedOptions]
) -> CrossPPIResults: ...
@overload
def cross_ppi_quantreg(
    formula: str, *, q: float = ..., **options: Unpack[SharedOptions]
) -> CrossPPIModel: ...
@_entry
def cross_ppi_quantreg(
    formula: str, data: TableSource | None = None, q: float = 0.5, **options: Unpack[SharedOptions]
) -> CrossPPIResults | CrossPPIModel:
    """Fit a quantile regression by cross-prediction.

    Parameters
    ----------
    formula : str
        A formulaic formula. The outcome should be continuous near the quantile.
    q : float, default 0.5
        The quantile's level, strictly between 0 and 1.
    {shared}

    Examples
    --------
    >>> res = cross_ppi_quantreg("income ~ age + sex", wages, q=0.75)
    >>> bool(res.params["sex[T.Male]"] > 0)
    True
    """
    check_fraction("q", plain(q))
    return _run(QuantileRegression(np.array([q], float), True), formula, data, options)


@overload
def cross_ppi_mnlogit(
    formula: str, data: TableSource, reference: Hashable = ..., **options: Unpack[SharedOptions]
) -> CrossPPIResults: ...
@overload
def cross_ppi_mnlogit(
    formula: str, *, reference: Hashable = ..., **options: Unpack[SharedOptions]
) -> CrossPPIModel: ...
@_entry
def cross_ppi_mnlogit(
    formula: str,
    data: TableSource | None = None,
    reference: Hashable = None,
    **options: Unpack[SharedOptions],
) -> CrossPPIResults | CrossPPIModel:
    """Fit a multinomial logit by cross-prediction.

    Parameters
    ----------
    formula : str
        The outcome holds text, categories or codes. ``"a + b + c ~ x"`` names a column for each
        class, with its share of a row's votes.
    reference : optional
        The class that the others are compared with; by default the first.
    {shared}

    Examples
    --------
    >>> survey = wages.assign(group=pd.qcut(wages["income"], 3, ["low", "middle", "high"]))
    >>> res = cross_ppi_mnlogit("group ~ sex", survey.drop(columns="income"))
    >>> list(res.params.columns)
    ['middle', 'high']
    """
    return _run(Multinomial(plain(reference)), formula, data, options)


@overload
def cross_ppi_statistic(
    statistic: Callable[..., Any], data: TableSource, **options: Unpack[SharedOptions]
) -> CrossPPIResults: ...
@overload
def cross_ppi_statistic(
    statistic: Callable[..., Any], **options: Unpack[SharedOptions]
) -> CrossPPIModel: ...
@_entry
def cross_ppi_statistic(
    statistic: Callable[..., Any], data: TableSource | None = None, **options: Unpack[SharedOptions]
) -> CrossPPIResults | CrossPPIModel:
    """Estimate any statistic of a frame by cross-prediction, with errors from resamples.

    Name the costly columns in `labels`. The rows must be in memory.

    Parameters
    ----------
    statistic : function
        It gets a pandas frame with your columns and dtypes, in which every row has a label or a
        stand-in for one. It returns a number, an array, a Series, a dict or a fitted model with
        `params`. If it has a parameter named `weights`, it gets an array of them.
    {shared}

    Examples
    --------
    >>> def spread(d):
    ...     return np.log(d["income"]).std()
    >>> res = cross_ppi_statistic(spread, wages, labels="income", n_boot=100)
    >>> list(res.params.index)
    ['spread']
    """
    keywords = _OWN_DEFAULTS["cross_ppi_statistic"] | options
    model = CrossPPIModel(StatisticSpecification.of(statistic, Options.from_keywords(keywords)))
    return model if data is None else model.fit(data)
