"""Lets table packages read our results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import wrapt

from ...errors import ArgumentTypeError
from ...estimation.variance.inference import (
    Inference,
    intervals,
    p_values,
    standard_errors,
    t_values,
)
from ..record import Record

T = TypeVar("T")


@dataclass(frozen=True)
class ModelNames:
    """What statsmodels' table functions read from ``results.model``."""

    formula: str
    endog_names: str
    exog_names: list[str]


def tidy_frame(inference: Inference, names: list[str], alpha: float) -> pd.DataFrame:
    """A row for each coefficient, under broom's column names."""
    low, high = intervals(inference, alpha).T
    return pd.DataFrame(
        {
            "term": names,
            "estimate": inference.params,
            "std.error": standard_errors(inference),
            "statistic": t_values(inference),
            "p.value": p_values(inference),
            "conf.low": low,
            "conf.high": high,
        }
    )


def register_with_stargazer(results_class: type[T], record_of: Callable[[T], Record]) -> None:
    """Stargazer dispatches on class, so tell it of ours whenever it comes to be imported."""

    def register(_: ModuleType) -> None:
        with suppress(ImportError):  # releases before 0.0.7 cannot be told
            from stargazer.translators import register_class

            register_class(results_class, lambda results: _for_stargazer(record_of(results)))

    wrapt.register_post_import_hook(register, "stargazer.stargazer")


def register_with_maketables(results_class: type[T], record_of: Callable[[T], Record]) -> None:
    """Its extractor for statsmodels would claim our results first, and show no fixed effects."""

    def register(module: ModuleType) -> None:
        class Extractor(module.StatsmodelsExtractor):  # type: ignore[name-defined]
            def can_handle(self, model: object) -> bool:
                return isinstance(model, results_class)

            def coef_table(self, model: T) -> pd.DataFrame:
                return super().coef_table(_in_one_column(model, record_of))

            def fixef_string(self, model: T) -> str | None:
                return "+".join(effect.name for effect in record_of(model).effects) or None

        getattr(module, "_EXTRACTOR_REGISTRY", []).insert(0, Extractor())

    wrapt.register_post_import_hook(register, "maketables.extractors")


def register_with_summary_col(results_class: type[T], record_of: Callable[[T], Record]) -> None:
    """It takes no frame of coefficients, and has no hook. Other results pass through untouched."""

    def register(module: ModuleType) -> None:
        @wrapt.patch_function_wrapper(module, "summary_params")
        def _(wrapped: Callable, _: None, arguments: tuple, keywords: dict) -> pd.DataFrame:
            if arguments and isinstance(arguments[0], results_class):
                arguments = (_in_one_column(arguments[0], record_of), *arguments[1:])
            return wrapped(*arguments, **keywords)

    wrapt.register_post_import_hook(register, "statsmodels.iolib.summary2")


def _in_one_column(results: T, record_of: Callable[[T], Record]) -> T:
    """A multinomial fit with its classes' coefficients one below another, as in stargazer."""
    record = record_of(results)
    if not record.equations:
        return results
    results_class: Callable[[Record], T] = type(results)
    return results_class(replace(record, kind="glm", names=record.flat_names, classes=[]))


def _for_stargazer(record: Record) -> dict[str, object]:
    table = tidy_frame(record.inference, record.flat_names, 0.05).set_index("term")
    absent = "r2 r2_adj pseudo_r2 f_p_value f_statistic resid_std_err degree_freedom_resid"
    return {
        **dict.fromkeys(absent.split()),
        "dependent_variable": record.outcome,
        "cov_names": np.array(record.flat_names, dtype=object),
        "cov_values": table["estimate"],
        "cov_std_err": table["std.error"],
        "p_values": table["p.value"],
        "conf_int_low_values": table["conf.low"],
        "conf_int_high_values": table["conf.high"],
        "degree_freedom": len(table),
        "nobs": record.n_labeled + record.n_unlabeled,
        "n_labeled": record.n_labeled,
        "n_unlabeled": record.n_unlabeled,
    }


def label_counts(results: Iterable[Any]) -> dict[str, list[str]]:
    """Rows of labeled and unlabeled counts for a table of fits, ours, statsmodels' or pyfixest's.

    Parameters
    ----------
    results : list of fits

    Returns
    -------
    dict
        ``{"Labeled": [...], "Unlabeled": [...]}``, ready for maketables' ``custom_model_stats``
        or stargazer's ``add_line``. All of an ordinary fit's rows count as labeled.

    Examples
    --------
    >>> label_counts([cross_ppi_mean("income", wages)])
    {'Labeled': ['500'], 'Unlabeled': ['37325']}
    """
    results = list(_single_fits(results))
    return {
        "Labeled": [str(_count_labeled(fit)) for fit in results],
        "Unlabeled": [str(getattr(fit, "n_unlabeled", 0)) for fit in results],
    }


def _single_fits(results: Any) -> Iterator[object]:
    """pyfixest holds the fits of a formula with sw() in one object, and gives each a column."""
    if hasattr(results, "all_fitted_models"):
        yield from results.to_list()
    elif isinstance(results, Iterable) and not isinstance(results, str):
        for fit in results:
            yield from _single_fits(fit)
    else:
        yield results


def _count_labeled(fit: object) -> int:
    for name in ("n_labeled", "nobs", "_N"):  # ours, statsmodels' and pyfixest's
        if (count := getattr(fit, name, None)) is not None:
            return int(count)
    raise ArgumentTypeError(
        f"label_counts cannot count the rows of a {type(fit).__name__}. Pass a list of single "
        "fits, from this package, statsmodels or pyfixest."
    )
