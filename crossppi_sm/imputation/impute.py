"""Predicts each unlabeled row once, and hands estimation its sample."""

from __future__ import annotations

import sys
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..design.build import Design
from ..design.dropped_units import dropped_units
from ..design.reader import DesignRows
from ..errors import CrossPPIWarning
from ..estimation.equation.sample import Labeled, Sample, SampleRows, Unlabeled
from ..learners.task import Task, seeded_globals
from ..options import Options
from ..tables.blocks import TableRows
from ..tables.parallel import Workers
from ..tables.partitions import LocalPartitions, Partitions
from .cross_fit import CrossFit, cross_fit
from .dealing import Dealer
from .labeling_probabilities import LabelingProbabilities, with_probabilities
from .readings import reading_exactness
from .repeated_texts import hidden_share
from .stand_ins import StandIns
from .tally import Tally
from .targets import Targets

# A wider design than this is kept only while it is small, and otherwise rebuilt for each pass.
_NARROW_DESIGN = 8
_MOST_KEPT_CELLS = 40_000_000


@dataclass(frozen=True)
class ImputedRows:
    """Unlabeled rows with their predictions. Calling it gives the rows that estimation sees."""

    stand_ins: StandIns
    read: DesignRows
    draws: Array | None
    refitted: Array | None
    kept: SampleRows | None = None

    def __call__(self) -> SampleRows:
        if self.kept is not None:
            return self.kept
        refitted = None if self.refitted is None else self.stand_ins.rows(self.read, self.refitted)
        return replace(self.stand_ins.rows(self.read, self.draws), refitted=refitted)

    def trusted(self) -> ImputedRows:
        assert self.draws is not None
        return replace(self, kept=self.stand_ins.trusted(self.read, self.draws))

    def __sizeof__(self) -> int:  # lets Dask see when to spill to disk
        parts = [*vars(self.read).values(), self.draws, self.refitted]
        parts += self.kept.arrays if self.kept else []
        arrays = {id(a): a for a in parts if isinstance(a, np.ndarray) and any(a.strides)}.values()
        return sys.getsizeof(self.read.covariates) + sum(a.nbytes for a in arrays)


@dataclass(frozen=True)
class Imputation:
    """`labeled` holds the labeled rows' own out-of-fold predictions."""

    sample: Sample
    targets: Targets
    labeled: ImputedRows
    blocks: Partitions[list[ImputedRows]]
    trained: CrossFit | None
    n_partly_labeled: int
    probabilities: LabelingProbabilities

    @property
    def r_squared(self) -> dict[str, float]:
        """Each target's out-of-fold fit."""
        if self.labeled.draws is None:
            return {}
        values = self.targets.values[self.trained.scored if self.trained else slice(None)]
        return self.targets.r_squared(values, self.labeled.draws.mean(axis=0))

    def trusted(self) -> Sample:
        """The sample for a naive fit, which has no scenarios and calibrates nothing it can read."""
        is_calibrated = self.trained is not None and self.labeled.read.predictions is not None
        if self.labeled.stand_ins.knows_design and not is_calibrated:
            return self.sample
        blocks = self.blocks.keep(lambda _, blocks: [block.trusted() for block in blocks])
        labeled = replace(self.sample.labeled, rows=self.labeled.trusted()())
        unlabeled = replace(self.sample.unlabeled, partitions=blocks)
        return Sample(labeled, unlabeled, self.sample.basis, dropped=self.sample.dropped)


def impute(
    design: Design,
    task: Task,
    options: Options,
    workers: Workers,
    notes: list[CrossPPIWarning],
    is_total: bool = False,
) -> Imputation:
    # Every block is checked later; these rows give the error before any training.
    design.reader.keep.sampling.check_unlabeled(design.rows.unlabeled.probe.frame)
    targets = Targets.of(design, task)
    stand_ins = StandIns.of(design, targets)
    with seeded_globals(int(np.random.default_rng(options.random_state).integers(2**31))):
        trained = cross_fit(design, targets, options, workers) if design.reader.predictors else None
        blocks = _impute_unlabeled(design, stand_ins, trained, options, workers)

    def labeled_part(rows: Array, draws: Array | None) -> tuple[ImputedRows, Labeled]:
        own = ImputedRows(stand_ins, design.labeled.take(rows), draws, None)
        return own, Labeled(own(), design.outcome.values[rows], design.probability[rows])

    if trained is None:
        own, labeled = labeled_part(
            np.arange(len(design.labeled)), _ready_made(design.labeled, targets)
        )
    else:
        own, labeled = labeled_part(trained.scored, trained.out_of_fold)
    out_of_bag = labeled_part(*trained.out_of_bag)[1] if trained and trained.out_of_bag else None
    others = design.rows.unlabeled
    # Dropped rows count as zeros. That moves the variance only within strata, or of a sum.
    is_sum, dropped = is_total and options.population == "infinite", None
    if is_sum or options.strata is not None:
        dropped = _dropped_rows(design, notes if is_sum else [])
    sample = Sample(
        labeled,
        Unlabeled(blocks, others.count, others.total_weight),
        design.reader.matrix.basis,
        out_of_bag,
        population=options.population,
        dropped=dropped,
        exactness=reading_exactness(design),
    )
    tally = Tally.of(
        blocks.collect(lambda _, blocks: [Tally.of_block(b.read, targets) for b in blocks])
    )
    notes += tally.warnings(design.labeled, options.prediction_columns)
    sample, probabilities = with_probabilities(design, sample)
    if trained is not None:
        sample = replace(sample, hidden_share=hidden_share(design, trained, sample))
    return Imputation(sample, targets, own, blocks, trained, tally.n_partly_labeled, probabilities)


def _dropped_rows(design: Design, notes: list[CrossPPIWarning]) -> SampleRows | None:
    sampling, frames = design.reader.keep.sampling, dropped_units(design.rows, notes)
    if not frames:
        return None
    keys = [(*sampling.keys(frame), sampling.crossed_keys(frame)) for frame in frames]
    stratum, cluster, crossed = (
        None if parts[0] is None else np.concatenate(parts) for parts in zip(*keys, strict=True)
    )
    n = sum(map(len, frames))
    return SampleRows(
        np.zeros((n, 0)), np.zeros(n), None, stratum, cluster, crossed_cluster=crossed
    )


def _ready_made(read: DesignRows, targets: Targets) -> Array | None:
    return None if read.predictions is None else targets.clip(read.predictions)[None]


def _impute_unlabeled(
    design: Design,
    stand_ins: StandIns,
    trained: CrossFit | None,
    options: Options,
    workers: Workers,
) -> Partitions[list[ImputedRows]]:
    imputer, reader, tables = trained and trained.imputer, design.reader, design.rows.blocks
    copies = stand_ins.n_designs(imputer.n_draws if imputer else 1)
    width = copies * len(design.names) + (len(reader.labeling.basis) if reader.labeling else 0)
    keep = width <= _NARROW_DESIGN or design.rows.unlabeled.count * width <= _MOST_KEPT_CELLS
    keep = keep or reader.prebuilt is not None
    starts = np.cumsum([0, *design.rows.unlabeled.counts])
    dealer = Dealer(design.rows.counts_in_memory, reader.part_size(copies))

    def impute_part(read: DesignRows, start: int) -> ImputedRows:
        draws = (
            imputer.draws(read, start, dealer) if imputer else _ready_made(read, stand_ins.targets)
        )
        refitted = imputer.refitted(read) if imputer else None
        # A copy, not a view that keeps the whole block alive.
        covariates = read.covariates.iloc[: 0 if keep and not reader.imputed else None].copy()
        x = read.x if keep else np.zeros((len(read), 0))
        rows = ImputedRows(
            stand_ins, replace(read, x=x, covariates=covariates, inputs=None), draws, refitted
        )
        return replace(rows, kept=rows()) if keep else rows

    def impute_block(number: int, block: TableRows) -> list[ImputedRows]:
        parts, start = [], int(starts[number])
        if reader.keep.sampling.label_prob in block.frame:
            reader.keep.sampling.check_unlabeled(reader.keep.apply(block).frame)
        for read in reader.read_in_parts(number, block, copies):
            parts.append(impute_part(read, start))
            start += len(read)
        return parts

    if options.learner is not None and isinstance(tables, LocalPartitions):
        tables = replace(tables, workers=Workers(1, workers.progress))
    blocks = tables.keep(impute_block, "Imputing")
    return replace(blocks, workers=workers) if isinstance(blocks, LocalPartitions) else blocks
