"""Warnings about a fit that ran, but whose intervals may not keep their promise."""

from __future__ import annotations

from ..design.build import Design
from ..errors import CrossPPIWarning
from ..estimands import Estimand
from ..estimation.estimator import Estimate
from . import labeling, reliability


def examine(estimand: Estimand, design: Design, estimate: Estimate) -> list[CrossPPIWarning]:
    return [
        *reliability.convergence(estimand, design, estimate),
        *reliability.sample_size(estimand, design, estimate),
        *reliability.curvature(estimand, design, estimate),
        *labeling.copied_labels(design),
        *labeling.lost_bare_rows(design),
        *labeling.differences(design),
        *labeling.extreme_probabilities(design),
    ]
