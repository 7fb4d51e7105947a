"""Gives the sample its labeling probabilities: those given, or those of a logit."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from scipy import special

from .._typing import Array
from ..design.build import Design
from ..estimation.equation.labeling_logit import fit_labeling_logit
from ..estimation.equation.sample import Sample
from .learner_pull import learner_pull


class LabelingProbabilities(NamedTuple):
    """Of the labeled rows; and, if they were estimated, of the probe of the unlabeled ones."""

    labeled: Array
    probe: Array | None

    def entered_in(self, design: Design) -> Design:
        return replace(design, probability=self.labeled, probe_probability=self.probe)


def with_probabilities(design: Design, sample: Sample) -> tuple[Sample, LabelingProbabilities]:
    matrix = design.reader.labeling
    if matrix is None:
        return sample, LabelingProbabilities(design.probability, None)
    logit = fit_labeling_logit(sample)
    labeled = replace(sample.labeled, probability=logit.probability(sample.labeled.rows))
    logit = replace(logit, pull=learner_pull(design, labeled.share))
    probe = matrix(matrix.terms.read(design.rows.unlabeled.probe.frame))
    found = LabelingProbabilities(labeled.probability, special.expit(probe @ logit.coefficients))
    return replace(sample, labeled=labeled, labeling=logit), found
