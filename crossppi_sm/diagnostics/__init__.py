"""Warnings about a fit that ran, but whose intervals may not keep their promise."""

from __future__ import annotations

from ..design.build import Design
from ..errors import CrossPPIWarning
from ..estimands.estimand import Estimand
from ..estimands.problem import Problem
from ..estimation.estimator import Estimate
from . import random_labeling, reliability
from .certain_labels import only_certain_labels
from .compared_columns import compared_columns
from .copied_labels import copied_labels
from .counted_rows import miscounted_rows
from .duplicates import duplicated_rows
from .forgotten_probabilities import forgotten_probabilities
from .groups import thin_groups
from .large_clusters import large_unlabeled_clusters
from .unit_sizes import size_predicts_labeling
from .weights import extreme_weights, poor_overlap


def examine(
    estimand: Estimand, design: Design, problem: Problem, estimate: Estimate
) -> list[CrossPPIWarning]:
    design = problem.imputation.probabilities.entered_in(design)
    columns = list(compared_columns(design)) if design.rows.unlabeled.count else []
    counts_rows = estimand.is_total or problem.imputation.sample.population == "finite"
    return [
        *reliability.convergence(estimand, design, estimate),
        *reliability.sample_size(estimand, design, estimate),
        *problem.warnings(estimate),
        *thin_groups(design, estimate),
        *reliability.curvature(estimand, design, estimate),
        *reliability.estimated_centres(design, estimate),
        *copied_labels(design),
        *duplicated_rows(design, columns),
        *(miscounted_rows(design) if counts_rows else ()),
        *random_labeling.lost_bare_rows(design),
        *forgotten_probabilities(design),
        *random_labeling.differences(design, columns),
        *size_predicts_labeling(design),
        *large_unlabeled_clusters(problem.imputation.sample, estimate.units),
        *only_certain_labels(problem.imputation.sample),
        *extreme_weights(design),
        *poor_overlap(design),
    ]
