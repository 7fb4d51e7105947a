"""Did the solver settle, and does the fit as a whole have enough labels?"""

from __future__ import annotations

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..design.build import Design
from ..design.clusters import name_of
from ..errors import ConvergenceWarning, CrossPPIWarning, DataWarning, SmallSampleWarning, quoted
from ..estimands.custom_loss import MEstimand
from ..estimands.estimand import Estimand
from ..estimands.quantiles import Quantiles
from ..estimation.equation.row_losses import UserLoss
from ..estimation.estimator import Estimate

_FEW_LABELS = 50
_FEW_PER_COEFFICIENT = 5
_FEW_EVENTS = 10
_FEW_CLUSTERS = 20
_CENTRING = re.compile(r"\b(center|scale|standardize|poly)\(")


def convergence(
    estimand: Estimand, design: Design, estimate: Estimate
) -> Iterator[CrossPPIWarning]:
    if estimate.fell_back:
        yield ConvergenceWarning(
            "With the predictions, the debiased loss has no minimum, so this is the labeled-only "
            "fit. More labels or a simpler model would let the predictions help."
        )
    if estimate.status == "not a minimum":
        yield ConvergenceWarning(
            "The solution is not a minimum: the debiased loss curves downward there. Do not use "
            "these estimates. Lower lam, and check that the loss is convex."
        )
    elif estimate.status != "converged" and estimate.unsettled is not None:
        moving = estimate.unsettled.reshape(-1, len(design.names)).max(axis=0)
        names = pd.Index(design.names)[moving >= 0.1 * moving.max()]
        cause = (
            "The labels may separate perfectly there, as when a group has no events. Merge groups, "
            "drop the term, or add labeled rows if the missing events can occur."
            if estimate.status == "flat" and estimand.kind != "m"
            else "The debiased loss may have no minimum. Lower lam, or simplify the model."
        )
        yield ConvergenceWarning(
            f"The fit did not converge: {quoted(names)} did not settle, so the estimates are "
            f"unreliable, and have no errors or intervals. {cause}"
        )


def sample_size(
    estimand: Estimand, design: Design, estimate: Estimate
) -> Iterator[CrossPPIWarning]:
    n_unlabeled = design.rows.unlabeled.count
    remedy = "Label more rows." if n_unlabeled else "All rows have labels: collect more rows."
    for reason in _shortages(estimand, design, estimate):
        yield SmallSampleWarning(f"{reason}, so the intervals are unreliable. {remedy}")
    if design.outcome.is_constant and n_unlabeled:
        yield SmallSampleWarning(
            f"Every label of {design.outcome.name!r} is {design.outcome.values[0, 0]:g}, so the "
            f"total takes the {n_unlabeled:,} unlabeled rows to be the same, and its interval "
            "allows for no exception. To count rows, fill the column on every row."
        )
    units = estimate.units
    for way, its in zip(design.reader.keep.sampling.ways, (units, *units.crossed), strict=False):
        if its.cluster_sizes is not None and its.n_labeled < _FEW_CLUSTERS:
            needed = f"at least {_FEW_CLUSTERS} clusters of {name_of(way)!r}"
            remedy = f"Spread the labels over {needed}."
            if (n_clusters := np.count_nonzero(its.cluster_sizes)) < _FEW_CLUSTERS:
                remedy = f"They need {needed}, and the rows lie in only {n_clusters}."
            yield SmallSampleWarning(
                f"Only {its.n_labeled} clusters have labels, so the intervals are unreliable. "
                + remedy
            )
    if lonely := int(units.is_lonely.sum()):
        yield SmallSampleWarning(
            f"{lonely} of the strata in {design.reader.keep.sampling.strata!r} hold a single "
            "sampling unit, whose variance is overstated. Merge each with a similar stratum."
        )


def curvature(estimand: Estimand, design: Design, estimate: Estimate) -> Iterator[CrossPPIWarning]:
    """Standard errors divide by the loss's curvature, which some losses have at few rows."""
    if estimand.kind not in ("m", "quantreg") or estimate.status != "converged":
        return
    y, params, offset = design.outcome.values, estimate.inference.params, design.labeled.offset
    eta = (design.labeled_matrix @ params + (0 if offset is None else offset))[:, None]
    if isinstance(estimand, MEstimand):
        curve = UserLoss(estimand.user_loss, 1e-5 * y.std()).information(eta, y)
        rows = curve.sum() ** 2 / max((curve**2).sum(), 1e-300)
        if rows < min(_FEW_EVENTS * len(params), len(y) / 4):
            yield SmallSampleWarning(
                f"The loss curves at only about {rows:.0f} labeled rows, so the intervals are "
                "unreliable. Widen its smooth part: Huber's delta is in the outcome's units."
            )
        return
    on_the_fit = np.unique(y[np.abs(y - eta) < 0.02 * y.std()], return_counts=True)[1]
    if on_the_fit.max(initial=0) > max(0.05 * len(y), 2 * len(params)) or len(np.unique(y)) < 10:
        yield DataWarning(
            f"Quantile regression needs a continuous outcome, but {design.outcome.name!r} has many "
            "ties at the fitted quantile, so the intervals are unreliable. Use another q, a GLM, "
            "or cross_ppi_quantile within groups."
        )


def estimated_centres(design: Design, estimate: Estimate) -> Iterator[CrossPPIWarning]:
    """Such a centre has the labeled-only error, which the narrower intervals leave out."""
    imputed = set(design.columns.imputed_covariates)
    centred = [
        expression.label
        for expression in design.columns.covariates.expressions.values()
        if imputed & set(expression.columns) and _CENTRING.search(expression.code)
    ]
    if centred and estimate.lam.any():
        yield DataWarning(
            f"{quoted(centred)} takes its mean and spread from the labeled rows alone, and the "
            "intervals treat them as fixed. Choose the numbers yourself, as in I((x - 3) / 2)."
        )


def _shortages(estimand: Estimand, design: Design, estimate: Estimate) -> Iterator[str]:
    outcome, n, p = design.outcome, len(design.labeled), len(estimate.inference.params)
    if estimand.takes_classes:  # every label speaks to all the shares of its group
        p = len(design.names)
    if n < max(_FEW_LABELS, _FEW_PER_COEFFICIENT * p):
        yield f"There are only {n} labels for {p} coefficient{'s' * (p > 1)}"
    if outcome.is_constant:  # a count of rows
        return
    y = outcome.values[:, 0]
    if outcome.is_multiclass:
        counts = outcome.values.sum(axis=0)
        if rare := [
            c for c, k in zip(outcome.classes or (), counts, strict=True) if k < _FEW_EVENTS
        ]:
            yield f"The class {quoted(rare)} has fewer than {_FEW_EVENTS} labels"
    elif (events := n - np.unique(y, return_counts=True)[1].max()) < min(_FEW_EVENTS, n / 2):
        yield f"Only {events} of the {n} labels are events (differ from the commonest value)"
    elif (worth := _weighted_events(design, estimate)) < min(_FEW_EVENTS, n / 4):
        yield f"By their weights, only about {worth:.0f} labels are events"
    levels = estimand.levels if isinstance(estimand, Quantiles) else ()
    if thin := [q for q in levels if n * min(q, 1 - q) < _FEW_EVENTS - 1e-9]:
        yield f"Fewer than {_FEW_EVENTS} labels lie beyond the quantile {quoted(thin)}"


def _weighted_events(design: Design, estimate: Estimate) -> float:
    """The events that labels of equal weight would show, unless the variance allows for them."""
    is_predicted = design.reader.predictors is not None or design.labeled.predictions is not None
    if is_predicted and estimate.inference.design_df is not None:
        return np.inf
    share = design.labeled.weight / design.probability
    share = share / share.sum()
    value = np.unique(design.outcome.values[:, 0], return_inverse=True)[1]
    return float((1 - np.bincount(value, share).max()) / (share @ share))
