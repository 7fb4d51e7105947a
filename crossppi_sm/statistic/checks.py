"""Can this function serve as a statistic, and did its resamples behave?"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._typing import Array
from ..errors import (
    ArgumentTypeError,
    ConvergenceWarning,
    CrossPPIWarning,
    DataError,
    DataWarning,
    LabelingWarning,
    OptionError,
    SmallSampleWarning,
    quoted,
)
from ..named_values import NamedValues
from .function import UserStatistic, WeightedRows, describe

_MANY_FAILURES = 0.05
MOST_FAILURES = 0.5
_LUMP = 0.4  # the share of the halves with one value
_FAR_DRIFT = 6.0  # standard errors
LARGE_BIAS = 0.75  # labeled-only standard errors
_MOST_VALUES = 5_000


def require_two_units(n_labeled: int) -> None:
    if n_labeled < 2:
        raise DataError(
            "All the labels lie in one cluster, which cannot be resampled. Spread them over many."
        )


def require_weights(statistic: UserStatistic, *weights: Array) -> None:
    if not statistic.takes_weights and any(map(_are_unequal, weights)):
        raise OptionError(
            "With these weights or labeling probabilities the rows count unequally, but the "
            "function has no parameter named weights. Give it one and use it, as in "
            "lambda d, weights: np.average(d['y'], weights=weights)."
        )


def ignored_weights(
    statistic: UserStatistic, labeled: WeightedRows, found: NamedValues
) -> Iterator[CrossPPIWarning]:
    """Some libraries accept weights and drop them, as statsmodels' logit does."""
    if not _are_unequal(labeled.weight):
        return
    weight = labeled.weight * np.random.default_rng(0).lognormal(0, 2, len(labeled.weight))
    again = statistic.values_like(found, WeightedRows(labeled.frame.copy(), weight))
    if np.array_equal(again, found.values):
        yield DataWarning(
            "The rows count unequally, but the function gives the same answer whatever its "
            "weights are, so the estimate may be biased. Check that it uses them: statsmodels' "
            "ols and logit ignore weights, while wls and glm(var_weights=) take them."
        )


def total_of_a_domain(
    statistic: UserStatistic, labeled: WeightedRows, found: NamedValues
) -> Iterator[CrossPPIWarning]:
    """Every resample's weights have the same sum, which a domain's would not in another sample."""
    doubled = statistic.values_like(found, WeightedRows(labeled.frame.copy(), 2 * labeled.weight))
    if (is_total := np.isclose(doubled, 2 * found.values, atol=0) & (found.values != 0)).any():
        yield DataWarning(
            f"{_named(found, is_total)} is a total over the rows of positive weight. Its error "
            "takes their number as known, which is far too small for a domain of a survey. Use "
            "cross_ppi_mean(..., total=True); or keep every row's weight, and count the others as "
            "zeros inside the function."
        )


def _are_unequal(weights: Array) -> bool:
    return bool(np.ptp(weights) > 1e-9 * weights.max())


def on_the_labels(statistic: UserStatistic, labeled: WeightedRows) -> NamedValues:
    try:
        found = statistic(labeled.copy())
    except ArgumentTypeError:
        raise
    except Exception as error:
        raise DataError(
            f"The function failed on the {len(labeled.frame):,} labeled rows, which it gets as a "
            f"pandas frame. {describe(error)}."
        ) from error
    if len(found.names) > _MOST_VALUES:
        raise OptionError(
            f"The function returned {len(found.names):,} values, and the limit is "
            f"{_MOST_VALUES:,}, since each pair has a covariance. Return a summary of the rows, "
            "or fit the values in batches."
        )
    if not (is_finite := np.isfinite(found.values)).all():
        kinds = [
            "NaN or None" if np.isnan(v) else str(v) for v in np.unique(found.values[~is_finite])
        ]
        raise DataError(
            f"The function gave no finite value for {_named(found, ~is_finite)} on the "
            f"{len(labeled.frame):,} labeled rows: it returned {' and '.join(kinds)}. Look for a "
            "division by 0, a gap in another column or an empty group, or leave that value out."
        )
    return found


def require_no_growth(
    statistic: UserStatistic, labeled: WeightedRows, found: NamedValues, errors: Array
) -> None:
    """The labeled rows and all rows must estimate one thing, whatever their number."""
    again = statistic.values_like(found, labeled.repeating(np.arange(len(labeled.frame))))
    change, size = np.abs(again - found.values), np.abs(found.values)
    doubles = np.isclose(change, size, rtol=1e-6, atol=0)
    if (
        grows := ((change > 2 * errors) | doubles) & (change > 1e-4 * size) & (change > 1e-10)
    ).any():
        raise OptionError(
            f"{_named(found, grows)} changes when every row is given twice, as a sum, a count or a "
            "test statistic does, so the labeled rows and all rows would not estimate the same "
            "thing. Use a mean or a share; for a total, take a parameter named weights and return "
            "the weighted sum. A variance within groups needs groups that are labeled whole, and "
            "named in cluster. A function that draws random numbers needs a seed."
        )


def require_same_values(found: NamedValues, on_everyone: NamedValues) -> None:
    """A level that no label has may be the reference, and so change what the others mean."""
    if extra := sorted(set(on_everyone.names) - set(found.names)):
        raise DataError(
            f"The function gives {quoted(extra)} on all rows, but not on the labeled ones. Label "
            "some rows of each group, merge the group with another, or drop its rows."
        )


def flipped_signs(found: NamedValues, whole: Array, halves: Array) -> str | None:
    """What to say if the halves keep well away from 0, yet many mirror the `whole`."""
    is_near, is_mirrored = (np.abs(halves - sign * whole) < np.abs(whole) / 2 for sign in (1, -1))
    flips = (is_mirrored.mean(axis=0) > _MANY_FAILURES) & (
        (is_near | is_mirrored).mean(axis=0) > 0.8
    )
    if not flips.any():
        return None
    return (
        f"The sign of {_named(found, flips)} flips between resamples, as that of a loading or an "
        "eigenvector does. Fix it in the function, as in v * np.sign(v[0])"
    )


def require_resamples(found: NamedValues, failed: Array, error: str | None) -> None:
    if failed.mean(axis=0).max() > MOST_FAILURES:
        (warning,) = failed_resamples(found, failed, error, MOST_FAILURES)
        raise DataError(str(warning))


def failed_resamples(
    found: NamedValues, failed: Array, error: str | None, limit: float = _MANY_FAILURES
) -> Iterator[CrossPPIWarning]:
    """`failed` has a row for each resample, and a column for each value."""
    if (is_often := failed.mean(axis=0) > limit).any():
        yield ConvergenceWarning(
            f"On up to {failed.sum(axis=0).max()} of {len(failed)} resamples, each of half the "
            f"labels, the function failed or gave no sound value for {_named(found, is_often)}, "
            "so the errors may be unreliable. "
            + (f"The first error was {error}. " if error else "")
            + "If halves lack a rare group or event, merge groups or add labeled rows. If an "
            "optimizer diverges, give it a better start."
        )


def lumpy_values(found: NamedValues, values: Array, is_exempt: Array) -> Iterator[CrossPPIWarning]:
    """Among several values, one that is always 0 or 1 is a reference, and no estimate."""
    commonest = np.array([np.unique(column, return_counts=True)[1].max() for column in values.T])
    is_reference = (commonest == len(values)) & np.isin(found.values, (0, 1)) & (len(commonest) > 1)
    if (is_lumpy := (commonest > _LUMP * len(values)) & ~is_reference & ~is_exempt).any():
        yield DataWarning(
            f"{_named(found, is_lumpy)} has one and the same value in many of the resamples, as a "
            "maximum or a quantile of tied values does, so its interval is unreliable. For a "
            "quantile, use cross_ppi_quantile."
        )


def small_sample_bias(found: NamedValues, bias: Array, errors: Array) -> Iterator[CrossPPIWarning]:
    if (is_large := (np.abs(bias) > LARGE_BIAS * errors) & (errors > 0)).any():
        yield SmallSampleWarning(
            f"{_named(found, is_large)} shifts by about a standard error or more when the labels "
            "are halved, or all rows are thinned to as few, so it is biased and its interval is "
            "unreliable. If it is computed within groups, label whole groups and name them in "
            "cluster, or compute beforehand any group's column that needs no label. Otherwise "
            "label more rows."
        )


def lacking_groups(found: NamedValues, is_at_stake: Array, groups: pd.Series) -> CrossPPIWarning:
    return SmallSampleWarning(
        f"{_named(found, is_at_stake)} counts each group or class however small it is, but no "
        f"label belongs to {quoted(sorted(set(groups), key=str))} of {groups.name!r}, so the "
        "interval can be far off. Label some rows of each, merge them with others, or drop "
        "their rows."
    )


def unused_stand_ins(
    found: NamedValues, is_unused: Array, error: str | None, blanked: list[str]
) -> CrossPPIWarning:
    hint = (
        f" Only labeled rows have {quoted(blanked)}: if the function uses that, list it in labels."
    )
    return DataWarning(
        f"With predictions in place of the labels, the function gave no sound value for "
        f"{_named(found, is_unused)}, so that is the labeled-only estimate."
        + (f" The first error was {error}." if error else "")
        + hint * bool(blanked)
    )


def far_drift(found: NamedValues, drift: Array, errors: Array) -> Iterator[CrossPPIWarning]:
    if (is_far := (np.abs(drift) > _FAR_DRIFT * errors) & (errors > 0)).any():
        yield LabelingWarning(
            f"With predictions in place of the labels, {_named(found, is_far)} differs between "
            "the labeled rows and all rows far beyond chance, so the estimate may be biased. "
            "Check that the labeled rows are a random draw, and that the function uses no column "
            "that was computed from the labels."
        )


def _named(found: NamedValues, which: Array) -> str:
    return quoted(pd.Index(found.names)[which])
