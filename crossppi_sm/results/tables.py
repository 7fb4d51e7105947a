"""Lets table packages read our results."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from types import ModuleType
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd
import wrapt

from ..estimation.inference import Inference, intervals, p_values, standard_errors, t_values
from .record import Record

T = TypeVar("T")


class Counted(Protocol):
    """A fit of ours or of statsmodels'."""

    @property
    def nobs(self) -> float: ...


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

            def fixef_string(self, model: T) -> str | None:
                return "+".join(effect.name for effect in record_of(model).effects) or None

        getattr(module, "_EXTRACTOR_REGISTRY", []).insert(0, Extractor())

    wrapt.register_post_import_hook(register, "maketables.extractors")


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


def label_counts(results: Iterable[Counted]) -> dict[str, list[str]]:
    """Rows of labeled and unlabeled counts for a table of fits, ours and statsmodels' alike.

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
    results = list(results)
    return {
        "Labeled": [str(int(getattr(fit, "n_labeled", fit.nobs))) for fit in results],
        "Unlabeled": [str(getattr(fit, "n_unlabeled", 0)) for fit in results],
    }
