"""Warnings about a fit that ran, but whose intervals may not keep their promise."""

from __future__ import annotations

from ..design.build import Design
from ..errors import CrossPPIWarning
from ..estimands import Estimand
from ..estimation.estimator import Estimate
from ..panel_estimand import PanelRegression
from . import labeling, reliability
from .columns import compared_columns
from .copied_labels import copied_labels
from .duplicates import duplicated_rows
from .forgotten_probabilities import forgotten_probabilities
from .groups import thin_groups
from .unit_sizes import size_predicts_labeling
from .weights import extreme_weights, poor_overlap


def examine(estimand: Estimand, design: Design, estimate: Estimate) -> list[CrossPPIWarning]:
    columns = list(compared_columns(design)) if design.rows.unlabeled.count else []
    return [
        *reliability.convergence(estimand, design, estimate),
        *reliability.sample_size(estimand, design, estimate),
        *(estimand.warnings(estimate) if isinstance(estimand, PanelRegression) else ()),
        *thin_groups(design, estimate),
        *reliability.curvature(estimand, design, estimate),
        *reliability.estimated_centres(design, estimate),
        *copied_labels(design),
        *duplicated_rows(design, columns),
        *labeling.lost_bare_rows(design),
        *forgotten_probabilities(design),
        *labeling.differences(design, columns),
        *size_predicts_labeling(design),
        *extreme_weights(design),
        *poor_overlap(design),
    ]
