"""Do the labeled rows look like a random draw, once `label_prob` is allowed for?"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from keyword import iskeyword

import numpy as np
import pandas as pd
from scipy import stats

from .._typing import Array
from ..design.build import Design
from ..errors import CrossPPIWarning, DataWarning, LabelingWarning, quoted
from ..estimation.equation.scores import sum_by
from ..formulas.parsing import quote
from ..tables import cells
from ..tables.frames import has_any_value
from .compared_columns import ComparedColumn

_FALSE_ALARMS = 0.005  # across all the columns of a fit
_LEAST_EXPECTED = 10  # rows of either sample in a category, for its test to be trusted
_MOST_LEVELS = 12
_MOST_SUGGESTED = 8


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
        is_given = sampling.label_prob is not None or (design.probability < 1).any()
        odds = 1 / design.probability - 1 if is_given else np.ones(len(labeled))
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


def unbalanced_columns(design: Design, columns: Iterable[ComparedColumn]) -> list[str]:
    """Those in which the samples differ, given `design.probability`; the clearest first."""
    contrast = _Contrast.of(design) if design.rows.unlabeled.count else None
    if contrast is None:
        return []
    least = _LEAST_EXPECTED * float(contrast.weight @ contrast.weight)
    smallest, n_tests = {}, 0
    for name, values, is_factor in columns:
        summaries = _summarise(values, is_factor, contrast.n_labeled, least)
        if summaries.shape[1]:
            smallest[name] = contrast.p_values(summaries).min()
            n_tests += summaries.shape[1]
    ranked = sorted(smallest, key=smallest.__getitem__)
    return [name for name in ranked if smallest[name] * n_tests < _FALSE_ALARMS]


def differences(design: Design, columns: list[ComparedColumn]) -> Iterator[CrossPPIWarning]:
    flagged = unbalanced_columns(design, columns)
    if not flagged:
        return
    advice = _advice(
        design, [column for name in flagged for column in columns if column.name == name]
    )
    yield LabelingWarning(
        f"The labeled rows differ systematically from the unlabeled ones in {quoted(flagged)}, so "
        f"the estimates may be biased. {advice} If it depended on the outcome itself, no method "
        "can repair that."
    )


def _advice(design: Design, flagged: list[ComparedColumn]) -> str:
    label_prob, labeling = design.columns.sampling.label_prob, design.columns.labeling
    if label_prob is not None and labeling is None:
        return f"The probabilities in {label_prob!r} do not explain this: check them."
    frame, present = design.rows.labeled.frame, labeling.columns if labeling else []
    usable = [
        column
        for column in flagged[:_MOST_SUGGESTED]
        if column.name in frame
        and column.name not in present
        and cells.kind_of(frame[column.name]) != "time"
    ]
    terms = " + ".join(_as_term(column, frame[column.name]) for column in usable)
    formula = f"{label_prob} + {terms}" if labeling else f"~ {terms}"
    incomplete = [column.name for column in usable if np.isnan(column.values).any()]
    caution = f" (fill in {quoted(incomplete)} first, or rows will be dropped)" * bool(incomplete)
    if labeling is None:
        estimated = f"; or estimate them, with label_prob={formula!r}{caution}" * bool(usable)
        return f"If you know the labeling probabilities, pass them as label_prob={estimated}."
    if usable:
        return f"The logit leaves this unbalanced: try label_prob={formula!r}{caution}."
    return f"{label_prob!r} leaves this unbalanced: add bends, as in bs(x, df=4), or interactions."


def _as_term(column: ComparedColumn, values: pd.Series) -> str:
    name = (
        column.name
        if column.name.isidentifier() and not iskeyword(column.name)
        else quote(column.name)
    )
    return f"C({name})" if column.is_factor and cells.has_number_dtype(values) else name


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
