"""The results class."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary import Summary

from .._typing import Array
from ..errors import OptionError, quoted
from ..options import check_choice, check_fraction
from ..pickling import CloudPickled
from .coefficients import Coefficients
from .display import plots
from .display.event_study import plot_event_study
from .display.share_chart import plot_shares
from .display.summary import summarise
from .display.table_packages import (
    ModelNames,
    register_with_maketables,
    register_with_stargazer,
    register_with_summary_col,
    tidy_frame,
)
from .fitted_rows import FittedRows, Imputations, NewRows, PredictionRows
from .gain import width_ratio
from .marginal_effects.margins import MarginalEffects
from .planning import Plan, make_plan
from .prediction import LinearPredictors, Prediction, Response, linear_predictor
from .properties import may_be_absent
from .record import Level, Record
from .saving import read_record, write_record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CrossPPIResults(Coefficients, CloudPickled):
    """A fitted cross-prediction model, with the interface of statsmodels' results.

    `params`, `bse`, `tvalues`, `pvalues`, `dof` and `effective_n` are Series. For a multinomial
    fit they are frames, with a column for each class but the reference.

    Attributes
    ----------
    n_labeled, n_unlabeled, nobs, n_dropped : int
        Counts of rows. `nobs` is the sum of the first two.
    lam : float
        The weight of the predictions; for several tuned quantiles, a Series.
    cov_type : str
        How the variance was estimated.
    converged : bool
        Whether the solver found a minimum.
    predictors : list of str
        The columns that the learner saw.
    model : object
        `formula`, `endog_names` and `exog_names`, for table packages.

    Examples
    --------
    >>> cross_ppi_glm("income ~ age", wages)
    <CrossPPIResults: income ~ age (Gaussian, identity link); 500 labeled, 37,325 unlabeled>
    """

    def __init__(self, record: Record, fitted: FittedRows | None = None) -> None:
        self._record, self._fitted = record, fitted
        self.n_labeled, self.n_unlabeled = record.n_labeled, record.n_unlabeled
        self.nobs, self.n_dropped = record.n_labeled + record.n_unlabeled, record.n_dropped
        is_shared = len(record.lam) == 1 or not record.lam_is_tuned
        # Here and below, `| Any` spares the usual case a check for the rare one's type.
        self.lam: float | Any = record.lam[0] if is_shared else pd.Series(record.lam, record.names)
        self.cov_type, self.converged = record.cov_type, record.converged
        self.predictors = list(record.predictors)
        self.model = ModelNames(record.formula, record.outcome, list(record.names))

    def _picklable(self) -> dict[str, object]:
        is_local = self._fitted is None or self._fitted.imputation.blocks.is_local
        return vars(self) if is_local else {**vars(self), "_fitted": None}

    def __repr__(self) -> str:
        record = self._record
        event = "" if record.named_event is None else f" of the event {record.named_event!r}"
        return (
            f"<CrossPPIResults: {record.formula} ({record.description}{event}); {self.n_labeled:,} "
            f"labeled, {self.n_unlabeled:,} unlabeled{'' if self.converged else '; NOT converged'}>"
        )

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary(self, alpha: float = 0.05) -> Summary:
        """A statsmodels `Summary`: ``as_text()``, ``as_html()``, ``as_latex()``, ``as_csv()``.

        Parameters
        ----------
        alpha : float, default 0.05
            The intervals cover with probability ``1 - alpha``.

        Examples
        --------
        >>> "No. Labeled:" in res.summary(alpha=0.1).as_text()
        True
        """
        check_fraction("alpha", alpha)
        return summarise(self._record, alpha)

    def tidy(self, alpha: float = 0.05, exponentiate: bool = False) -> pd.DataFrame:
        """A row for each coefficient, under the column names of R's broom.

        For an outcome of two texts, a last column names the ``event``.

        Parameters
        ----------
        alpha : float, default 0.05
        exponentiate : bool, default False
            Give odds or rate ratios. As in broom, ``std.error`` stays on the log scale.

        Examples
        --------
        >>> list(res.tidy().columns)
        ['term', 'estimate', 'std.error', 'statistic', 'p.value', 'conf.low', 'conf.high']
        """
        check_fraction("alpha", alpha)
        record = self._record
        frame = tidy_frame(record.inference, record.names * (len(record.equations) or 1), alpha)
        if record.equations:
            frame.insert(0, "y.level", self._flat_index.get_level_values(0))
        elif record.named_event is not None:
            frame["event"] = record.named_event
        if exponentiate:
            columns = ["estimate", "conf.low", "conf.high"]
            with np.errstate(over="ignore"):
                frame[columns] = np.exp(frame[columns])
        return frame

    def glance(self) -> pd.DataFrame:
        """One row about the whole fit, named as in R's broom.

        Examples
        --------
        >>> res.glance().loc[0, ["n.labeled", "n.unlabeled"]].tolist()
        [500, 37325]
        """
        record = self._record
        row = {
            "nobs": self.nobs,
            "n.labeled": self.n_labeled,
            "n.unlabeled": self.n_unlabeled,
            "n.dropped": self.n_dropped,
            "lambda": np.mean(record.lam),
            "oof.r.squared": np.nan if record.out_of_fold_r2 is None else record.out_of_fold_r2,
            "width.ratio": width_ratio(record, 0.05),
            "cov.type": self.cov_type,
            "converged": self.converged,
        }
        return pd.DataFrame([row])

    def compare(self, alpha: float = 0.05) -> pd.DataFrame:
        """This fit beside the labeled-only fit and the naive fit, which trusts the predictions.

        Parameters
        ----------
        alpha : float, default 0.05

        Returns
        -------
        DataFrame
            Its index is term and method. The naive fit needs the rows, so it is left out for a
            loaded fit, or once the Dask client that held them has closed.

        Examples
        --------
        >>> list(res.compare().loc["age"].index)
        ['cross-prediction', 'labeled-only', 'naive']
        """
        check_fraction("alpha", alpha)
        record, names = self._record, self._record.flat_names
        fits = {"cross-prediction": record.inference, "labeled-only": record.labeled_only}
        if self._fitted is not None and self._fitted.has_naive:
            fits["naive"] = self._fitted.naive.inference
        frames = [tidy_frame(fit, names, alpha).assign(method=name) for name, fit in fits.items()]
        table = pd.concat(frames).sort_index(kind="stable").set_index(["term", "method"])
        table = table[["estimate", "std.error", "conf.low", "conf.high"]]
        return table.assign(width=table["conf.high"] - table["conf.low"])

    @property
    @may_be_absent
    def imputations(self) -> Imputations:
        """The predictions on your index, as ``.labeled`` (out-of-fold) and ``.unlabeled``."""
        return self._rows("imputations").imputations()

    @property
    @may_be_absent
    def label_prob(self) -> pd.Series:
        """The labeling probabilities that were estimated, on your index."""
        return self._rows("label_prob").estimated_probabilities()

    def equation(self, level: Level) -> CrossPPIResults:
        """One class of a multinomial fit as a result of its own, for table packages.

        Parameters
        ----------
        level : str or number
            Any class but the reference.

        Examples
        --------
        >>> fit = cross_ppi_mnlogit("sex ~ age", datasets.load_wages(), lam=0)
        >>> fit.equation("Male").model.endog_names
        'sex=Male'
        """
        record = self._record
        if level not in record.equations:
            known = quoted(record.equations) or "none: this is not a multinomial fit"
            raise OptionError(f"There is no equation for {level!r}. The equations are {known}.")
        start = record.equations.index(level) * len(record.names)
        block = slice(start, start + len(record.names))
        parts = {name: getattr(record, name).part(block) for name in ("inference", "labeled_only")}
        name = f"{record.outcome}={level}"
        return CrossPPIResults(
            replace(
                record,
                kind="glm",
                outcome=name,
                classes=[],
                cluster_spread=record.cluster_spread[block],
                **parts,
            )
        )

    def _regression(self, member: str, which: str = "mean") -> tuple[FittedRows, Response]:
        check_choice("which", which, ("mean", "linear"))
        if self._record.kind == "quantile":
            raise OptionError(f"{member} is for regressions. See cross_ppi_quantreg.")
        if self._record.has_shares or self._record.is_total:
            raise OptionError(
                f"{member} is for regressions. Shares and totals are in params and conf_int(); for "
                "a model of the classes, see cross_ppi_mnlogit."
            )
        if self._record.kind == "statistic":
            raise OptionError(
                f"{member} is for regressions. Have your statistic return the fitted values or "
                "effects that you need, or compute them from its estimates with nlcom."
            )
        if self._record.effects and member != "get_margeff":
            raise OptionError(
                f"{member} needs the values of the fixed effects, which are swept out and not "
                "estimated. Write C(group) in place of '| group' to have them."
            )
        fitted = self._rows(member)
        return fitted, Response.of(fitted.estimand) if which == "mean" else LinearPredictors()

    def predict(self, exog: NewRows | None = None, which: str = "mean") -> pd.Series | Any:
        """The regression's fitted values (not the learner's: see `imputations`).

        Parameters
        ----------
        exog : DataFrame, dict or Series, optional
            With the formula's columns and any offset or exposure. By default, the fitted rows.
            A Series is a column if it has the name of one, and otherwise a row.
        which : {"mean", "linear"}
            The mean of the outcome, or the linear predictor on the link's scale.

        Examples
        --------
        >>> res.predict({"age": [30, 50], "sex": ["Female", "Male"]}).shape
        (2,)
        """
        (fitted, response), record = self._regression("predict", which), self._record
        rows = fitted.design_rows(exog)
        eta = linear_predictor(record.inference.params, rows.x, rows.offset)
        values = response.mean(eta)
        if not record.equations:
            return pd.Series(values[:, 0], rows.index)
        return pd.DataFrame(values, rows.index, record.classes[-values.shape[1] :])

    def get_prediction(self, exog: NewRows | None = None, which: str = "mean") -> Prediction:
        """Fitted means with their standard errors and intervals.

        Parameters
        ----------
        exog : DataFrame, dict or Series, optional
            As for `predict`. By default the fitted rows, or one row if the formula is ``y ~ 1``.
        which : {"mean", "linear"}
            The mean of the outcome, or the linear predictor on the link's scale.

        Returns
        -------
        Prediction
            It has `predicted_mean`, `se_mean`, ``conf_int(alpha)`` and
            ``summary_frame(alpha)``.

        Examples
        --------
        >>> list(res.get_prediction({"age": 40, "sex": "Male"}).summary_frame().columns)
        ['mean', 'mean_se', 'mean_ci_lower', 'mean_ci_upper']
        """
        fitted, response = self._regression("get_prediction", which)
        if exog is None and not fitted.needed:
            rows = PredictionRows(np.ones((1, 1)), np.zeros(1), pd.RangeIndex(1))
        else:
            rows = fitted.design_rows(exog)
        with np.errstate(invalid="ignore"):
            return Prediction(self._record, response, rows)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        dummy: bool = False,
        *,
        unconditional: bool | None = None,
    ) -> MarginalEffects:
        """Average marginal effects, by variable.

        A factor's levels are compared with its first, and a step such as ``I(dose > 15)`` gives
        the change across it. The average is over all rows, with their weights; under ``lam=0``,
        or with an imputed covariate, over the labeled rows.

        Parameters
        ----------
        at, method : str
            Only statsmodels' defaults, "overall" and "dydx".
        dummy : bool, default False
            For a number that is only ever 0 or 1, give the change from 0 to 1, not the slope.
        unconditional : bool, optional
            Count the sampling variance of the average over rows, so that the intervals are for
            the population's effects. False takes the covariates as fixed, as statsmodels does.
            By default True, except in statsmodels' own fit: ``lam=0, cov_type="sandwich"``.

        Returns
        -------
        MarginalEffects
            It has `margeff`, `margeff_se`, `margeff_cov`, `tvalues`, `pvalues`,
            ``conf_int(alpha)``, ``summary(alpha)`` and ``summary_frame(alpha)``.

        Examples
        --------
        >>> list(res.get_margeff().summary_frame().index)
        ['age', 'sex[T.Male]']
        """
        check_choice("at", at, ("overall",))
        check_choice("method", method, ("dydx",))
        fitted, response = self._regression("get_margeff")
        if unconditional is None:
            unconditional = fitted.has_predictions or self.cov_type != "sandwich"
        return MarginalEffects(self._record, response, fitted, dummy, unconditional)

    def plan(
        self,
        term: str | None = None,
        *,
        width: float | None = None,
        effect: float | None = None,
        power: float = 0.8,
        budget: float | None = None,
        cost_label: float | None = None,
        cost_unlabeled: float | None = None,
        alpha: float = 0.05,
    ) -> Plan:
        """How many labels a target needs, with and without predictions, if this fit is the pilot.

        Parameters
        ----------
        term : str
            The coefficient; optional if there is only one.
        width, effect, budget : float
            Give one: the interval's full width, an effect to detect with `power`, or money.
        cost_label, cost_unlabeled : float, optional
            The price of a label, and of a row without it. If rows have a price, they are bought
            in the best mix; otherwise labels come from the rows at hand.
        power : float, default 0.8
            The probability of detecting `effect`.
        alpha : float, default 0.05

        Returns
        -------
        Plan
            `n_labeled` and `n_unlabeled` are the rows to have in all, the pilot's included, and
            `n_classical` the labels that a labeled-only fit needs. `reachable` is False if
            labeling every row at hand falls short. `width` and `cost` are what to expect, beside
            `classical_width` and `classical_cost`.

        Examples
        --------
        >>> plan = res.plan("age", width=150)
        >>> plan.reachable and plan.width <= 150
        True
        """
        if self._record.effects:
            raise OptionError(
                "plan cannot serve fixed effects, where the worth of a label depends on how many "
                "others its group has. Use backtest with several values of n_labeled."
            )
        if self._record.is_total:
            raise OptionError(
                "plan cannot serve a total, which grows with the rows. Plan the mean, without "
                "total=True, with the width divided by the sum of the weights."
            )
        targets = {"width": width, "effect": effect, "budget": budget}
        return make_plan(self._record, term, targets, cost_label, cost_unlabeled, power, alpha)

    def plot(
        self, alpha: float = 0.05, terms: Sequence[str] | None = None, ax: plots.GivenAxes = None
    ) -> Array:
        """Draw `compare`: a panel for each coefficient. Returns the array of axes.

        The shares of classes are drawn with their intervals in a single panel, by group.

        Parameters
        ----------
        alpha : float, default 0.05
        terms : list of str, optional
            The coefficients to show; by default all.
        ax : array of matplotlib axes, optional
            One for each of them.

        Examples
        --------
        >>> [axis.get_ylabel() for axis in res.plot(terms=["age"])]
        ['age']
        """
        names = self._record.flat_names
        terms = names if terms is None else [terms] if isinstance(terms, str) else list(terms)
        if not terms or not set(terms) <= set(names):
            raise OptionError(f"terms must be some of {quoted(names)}.")
        if self._record.has_shares:
            check_fraction("alpha", alpha)
            return plot_shares(self._record, terms, alpha, ax)
        return plots.plot_intervals(self.compare(alpha).loc[terms], alpha, ax)

    def iplot(
        self, term: str | None = None, alpha: float = 0.05, ax: plots.GivenAxes = None
    ) -> Axes:
        """Draw an event study: the coefficients of an ``i()`` term along its levels.

        A reference is a hollow point at zero, and a level that the effects absorbed is a cross.

        Parameters
        ----------
        term : str, optional
            An ``i()`` term, or a factor for all of its terms. By default the first factor.
        alpha : float, default 0.05
        ax : matplotlib axes, optional

        Examples
        --------
        >>> cross_ppi_glm("income ~ i(sex, age)", wages, lam=0).iplot().get_xlabel()
        'sex'
        """
        check_fraction("alpha", alpha)
        return plot_event_study(self._record, term, alpha, ax)

    def plot_diagnostics(self, ax: plots.GivenAxes = None) -> Array:
        """Draw out-of-fold predictions against the truth, and which predictors mattered.

        Returns the array of axes: two for each imputed column, or one when the predictors have no
        names.

        Parameters
        ----------
        ax : array of matplotlib axes, optional

        Examples
        --------
        >>> res.plot_diagnostics()[1].get_title()
        'Which predictors mattered'
        """
        return plots.plot_diagnostics(self._rows("plot_diagnostics"), ax)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, without its rows, to a JSON file that `crossppi_sm.load` reads.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> res.save("fit.json")
        >>> load("fit.json").n_labeled
        500
        """
        write_record(self._record, path)


def load(path: str | os.PathLike[str]) -> CrossPPIResults:
    """Read a fit that `CrossPPIResults.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    CrossPPIResults
        It has the same summary, intervals and tests. Methods that need the rows say so.

    Examples
    --------
    >>> res.save("fit.json")
    >>> load("fit.json").params.equals(res.params)
    True
    """
    return CrossPPIResults(read_record(path))


def record_of(results: CrossPPIResults) -> Record:
    return results._record


def rows_of(results: CrossPPIResults) -> FittedRows:
    return results._rows("This")


register_with_stargazer(CrossPPIResults, record_of)
register_with_maketables(CrossPPIResults, record_of)
register_with_summary_col(CrossPPIResults, record_of)
