"""Do the labeled rows look like a random draw, once `label_prob` is allowed for?"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..design.build import Design
from ..errors import CrossPPIWarning, DataError, DataWarning, LabelingWarning, quoted
from ..estimation.scores import sum_by
from ..predictors.columns import Constant, Predictor, Unusable, infer_predictor
from ..predictors.inputs import Predictors
from ..predictors.leaks import is_copy
from ..tables import cells
from ..tables.frames import has_any_value

_FALSE_ALARMS = 0.005  # across all the columns of a fit
_LEAST_EXPECTED = 10  # rows of either sample in a category, for its test to be trusted
_MOST_COLUMNS = 200
_MOST_LEVELS = 12
_WORST_DESIGN_EFFECT = 4.0


@dataclass(frozen=True)
class _Contrast:
    """Labeled rows, reweighted to stand for the unlabeled ones, less a probe of those."""

    weight: Array
    cluster: Array | None
    n_labeled: int

    @classmethod
    def of(cls, design: Design) -> _Contrast | None:
        sampling, others = design.reader.keep.sampling, design.rows.unlabeled
        labeled = design.labeled
        odds = np.ones(len(labeled)) if sampling.label_prob is None else 1 / design.probability - 1
        first = labeled.weight * odds
        second = sampling.weight(others.probe.frame) * others.probe_expansion
        if not first.any():
            return None
        cluster = None
        if labeled.cluster is not None:
            keys = np.append(labeled.cluster, sampling.keys(others.probe.frame)[1])  # type: ignore[arg-type]
            cluster = pd.factorize(keys)[0]
        return cls(np.append(first / first.sum(), -second / second.sum()), cluster, len(labeled))

    def p_values(self, summaries: Array) -> Array:
        """One for each column: does its mean differ between the two samples?"""
        n, weight = self.n_labeled, self.weight
        first, second = summaries[:n], summaries[n:]
        within = np.vstack([first - weight[:n] @ first, second + weight[n:] @ second])
        # The pooled variance guards against a category that one sample happens to lack.
        variance = np.maximum(weight**2 @ within**2, (weight @ weight) * summaries.var(axis=0))
        df = min(1 / (weight[:n] @ weight[:n]), 1 / (weight[n:] @ weight[n:]))
        if self.cluster is not None:
            totals = sum_by(self.cluster, weight[:, None] * within, self.cluster.max() + 1)
            variance = np.maximum(variance, (totals**2).sum(axis=0))
            df = min(df, self.cluster[:n].max())
        z = np.abs(weight @ summaries) / np.sqrt(np.maximum(variance, 1e-300))
        return 2 * stats.t.sf(z, max(df, 1))


def differences(design: Design) -> Iterator[CrossPPIWarning]:
    contrast = _Contrast.of(design) if design.rows.unlabeled.count else None
    if contrast is None:
        return
    least = _LEAST_EXPECTED * float(contrast.weight @ contrast.weight)
    smallest, n_tests = {}, 0
    for name, values, is_factor in _columns(design):
        summaries = _summarise(values, is_factor, contrast.n_labeled, least)
        if summaries.shape[1]:
            smallest[name] = contrast.p_values(summaries).min()
            n_tests += summaries.shape[1]
    flagged = [
        n
        for n in sorted(smallest, key=smallest.__getitem__)
        if smallest[n] * n_tests < _FALSE_ALARMS
    ]
    if not flagged:
        return
    label_prob = design.reader.keep.sampling.label_prob
    advice = (
        "If the labeling probability depended on known columns, pass it as label_prob=."
        if label_prob is None
        else f"The probabilities in {label_prob!r} do not explain this: check them."
    )
    yield LabelingWarning(
        f"The labeled rows differ systematically from the unlabeled ones in {quoted(flagged)}, so "
        f"the estimates may be biased. {advice} If it depended on the outcome itself, no method "
        "can repair that."
    )


def _columns(design: Design) -> Iterator[tuple[str, Array, bool]]:
    """Each column that the fit used: its labeled values followed by the probe's."""
    labeled, probe, reader = design.rows.labeled, design.rows.unlabeled.probe, design.reader
    predictors = reader.predictors or Predictors([], {})
    found: dict[str, Predictor | Unusable] = {f.name: f for f in predictors.by_column}
    strata, weights = reader.keep.sampling.strata, reader.keep.sampling.weights
    for name in filter(None, [*reader.keep.required, *design.columns.predictions, strata, weights]):
        found[name] = found.get(name) or infer_predictor(labeled.frame[name], name == strata, True)
    found |= {constant.predictor.name: constant for constant in predictors.constants}
    for name, verdict in list(found.items())[:_MOST_COLUMNS]:
        predictor = verdict.predictor if isinstance(verdict, Constant) else verdict
        if not (isinstance(predictor, Predictor) and name in probe.frame):
            continue
        own, others = (predictor.read(block.frame[name], {}) for block in (labeled, probe))
        # A value that all labeled rows have and no others merely marks them, as is_labeled does.
        if predictor is verdict or pd.Series(others).isin(own[:1]).any():
            yield name, np.append(own, others), predictor.levels is not None

    array = predictors.array
    if isinstance(array, np.ndarray) and array.dtype.kind in "biuf" and probe.positions is not None:
        rows, shape = np.append(labeled.positions, probe.positions), array.shape[1:]  # type: ignore[arg-type]
        for flat in np.unique(np.linspace(0, np.prod(shape) - 1, 30).astype(int)):
            place = tuple(map(int, np.unravel_index(flat, shape))) if shape else ()
            name = f"predictors[{', '.join([':', *map(str, place)])}]"
            yield name, array[(rows, *place)].astype(float), False


def _summarise(values: Array, is_factor: bool, n_labeled: int, least_share: float) -> Array:
    """Bounded functions of a column, whose means are near normal even when it is skewed."""
    missing = np.isnan(values)
    filled = values[~missing]
    columns = [missing]
    if is_factor and len(filled):
        columns += [
            values == c for c in np.argsort(-np.bincount(filled.astype(int)))[:_MOST_LEVELS]
        ]
    elif len(filled):
        cuts = np.unique(np.sort(filled)[(np.linspace(0.1, 0.9, 9) * len(filled)).astype(int)])
        rank = np.where(missing, len(cuts) / 2, np.searchsorted(cuts, values)) / len(cuts)
        columns += [values < cuts[0], values > cuts[-1], rank]
        if len(cuts) > 3:
            columns += [np.abs(2 * rank - 1), values < cuts[1], values > cuts[-2]]

    def is_testable(column: Array) -> bool:
        # What is rare among all rows can still crowd the labeled ones.
        low, high = sorted([column.mean(), column[:n_labeled].mean()])
        return bool(high > least_share and low < 1 - least_share and column.min() < column.max())

    common = list(filter(is_testable, columns))
    return np.array(common, dtype=float).reshape(len(common), len(values)).T


def copied_labels(design: Design) -> Iterator[CrossPPIWarning]:
    given = design.labeled.inputs if design.columns.predictions else None
    if given is not None and np.array_equal(given, design.outcome.values):
        yield DataWarning(
            f"The predictions in {quoted(design.columns.predictions)} equal the labels in every "
            "labeled row. If they were copied from the labels or trained on them, the intervals "
            "are far too narrow: give predictions that were made without those labels."
        )
    frame, predictors = design.rows.labeled.frame, design.reader.predictors
    for name in predictors.columns if predictors else ():
        if any(is_copy(frame[name], frame[source]) for source in design.columns.labels):
            yield DataWarning(
                f"The predictor {name!r} equals the label in every labeled row. If it was filled "
                "in from the labels, the estimates are biased and the intervals far too narrow: "
                "remove it from predictors."
            )


def lost_bare_rows(design: Design) -> Iterator[CrossPPIWarning]:
    """Under y ~ 1 a real row without predictors looks empty, unless it has a label."""
    predictors, others = design.reader.predictors, design.rows.unlabeled
    if design.reader.keep.required or not others.n_dropped or predictors is None:
        return
    columns = predictors.columns
    labeled, unlabeled = (
        int((~has_any_value(block.frame.filter(items=columns))).sum())
        for block in (design.rows.labeled, others.probe)
    )
    if columns and labeled and not unlabeled:
        yield DataWarning(
            f"{others.n_dropped:,} empty rows were dropped, but {labeled:,} labeled rows also lack "
            f"every predictor ({quoted(columns)}). If the empty rows are real, the estimates are "
            "biased: keep them by adding a column such as df.assign(row=range(len(df))). If not, "
            "remove them with df.dropna(how='all')."
        )


def extreme_probabilities(design: Design) -> Iterator[CrossPPIWarning]:
    name, probe = design.reader.keep.sampling.label_prob, design.rows.unlabeled.probe.frame
    if name is None:
        return
    inverse = 1 / design.probability
    effect = np.mean(inverse**2) / inverse.mean() ** 2
    lowest = design.probability.min()
    if name in probe and len(probe):
        # The rows least likely to be labeled are the ones that the labeled sample lacks.
        others = cells.require_numbers(probe[name])
        known = ~np.isnan(others)
        if (bad := others[known & ((others <= 0) | (others > 1))]).size:
            raise DataError(
                f"A labeling probability must be above 0 and at most 1, but column {name!r} "
                f"holds {bad[0]:g}. Rows that could never be labeled must be dropped."
            )
        probabilities = np.append(design.probability, others[known])
        weight = np.append(np.ones(len(inverse)), design.rows.unlabeled.probe_expansion[known])
        planned = np.average(probabilities, weights=weight) * np.average(
            1 / probabilities, weights=weight
        )
        effect, lowest = max(effect, planned), probabilities.min()
    if effect > _WORST_DESIGN_EFFECT or inverse.max() > max(
        0.1 * inverse.sum(), 10 * inverse.mean()
    ):
        yield LabelingWarning(
            f"The inverse probabilities from {name!r} are extreme (the smallest is "
            f"{lowest:.2g}): the {len(inverse):,} labels are worth about "
            f"{len(inverse) / effect:,.0f} of equal weight, and the intervals may be too narrow. "
            "Label more of the unlikely rows, or leave them out of the study."
        )
