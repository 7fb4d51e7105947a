"""Cross-fitting: out-of-fold predictions of labeled rows, and imputations of the others."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._typing import Array, LearnerInputs
from ..design.answer_predictors import AnswerPredictors
from ..design.build import Design
from ..design.outcome import Outcome
from ..design.reader import DesignRows
from ..learners.correction import CorrectionTrainer, guess
from ..learners.default_learner import DefaultTrainer
from ..learners.splits import Split
from ..learners.task import FoldModel, Task, Trainer
from ..learners.text_learner import TextTrainer
from ..learners.user_learner import UserTrainer
from ..options import Options
from ..predictors.features import TableAndFeatures
from ..tables.frames import take_rows
from ..tables.parallel import Workers
from .dealing import Dealer
from .folds import count_folds, make_splits
from .targets import Targets, joined

_FEW_ROWS = 5_000  # predicting this many with every model costs next to nothing
_TOLERATED_VARIANCE = 0.005  # what one model a row may add to the variance, under "auto"
_PROBED_ROWS = 300
_MANY_ROWS_A_MODEL = 10_000


@dataclass(frozen=True)
class FoldModels:
    """The models of one split. Labeled cluster `clusters[i]` was unseen by model `unseen_by[i]`."""

    models: list[FoldModel]
    held_out: list[Array]
    clusters: Array | None = None
    unseen_by: Array | None = None

    def owner(self, cluster: Array | None, n: int) -> Array:
        """For each row, the only model that may predict it, or -1 if any may."""
        if cluster is None or self.clusters is None or self.unseen_by is None:
            return np.full(n, -1)
        place = np.minimum(np.searchsorted(self.clusters, cluster), len(self.clusters) - 1)
        return np.where(self.clusters[place] == cluster, self.unseen_by[place], -1)


@dataclass(frozen=True)
class Imputer:
    """Gives rows their draws, of shape (draws, rows, the targets' columns)."""

    targets: Targets
    repeats: list[FoldModels]
    refits: list[FoldModel]
    one_model_a_row: bool
    seed: int
    workers: Workers

    @property
    def n_draws(self) -> int:
        models = 1 if self.one_model_a_row else len(self.repeats[0].models)
        return 1 if self.targets.is_linear else models * len(self.repeats)

    def for_many_rows(self) -> Imputer:
        repeats = [replace(s, models=[m.for_many_rows() for m in s.models]) for s in self.repeats]
        return replace(self, repeats=repeats, refits=[m.for_many_rows() for m in self.refits])

    def draws(self, rows: DesignRows, start: int, dealer: Dealer) -> Array:
        """`start` counts the unlabeled rows that come before these."""
        if self.one_model_a_row:
            counts = [len(split.models) for split in self.repeats]
            dealt = dealer.deal(range(start, start + len(rows)), counts, self.seed)
            found = map(partial(self._by_one_model, rows), self.repeats, dealt)
        else:
            found = map(partial(self._by_all_models, rows), self.repeats)
        draws = np.concatenate(list(found))
        return draws.mean(axis=0, keepdims=True) if self.targets.is_linear else draws

    def refitted(self, rows: DesignRows) -> Array | None:
        if not self.refits:
            return None
        encoded = self.refits[0].encode(rows.inputs, rows.offset)
        total = sum(self.targets.clip(model.predict(encoded)) for model in self.refits)
        return np.asarray(total)[None] / len(self.refits)

    def predict_all(
        self, models: list[FoldModel], inputs: LearnerInputs, offset: Array | None
    ) -> Array:
        encoded = models[0].encode(inputs, offset)
        return self.targets.clip(np.array(self.workers.map(lambda m: m.predict(encoded), models)))

    def _by_all_models(self, rows: DesignRows, split: FoldModels) -> Array:
        owner = split.owner(rows.cluster, len(rows))
        draws = self.predict_all(split.models, rows.inputs, rows.offset)
        owned = np.flatnonzero(owner >= 0)
        draws[:, owned] = draws[owner[owned], owned]
        return draws

    def _by_one_model(self, rows: DesignRows, split: FoldModels, dealt: Array) -> Array:
        n, owner = len(rows), split.owner(rows.cluster, len(rows))
        owner = np.where(owner >= 0, owner, dealt)
        groups = [(j, np.flatnonzero(owner == j)) for j in np.unique(owner)]
        predictions = self.workers.map(
            lambda group: predict_rows(split.models[group[0]], rows.inputs, rows.offset, group[1]),
            groups,
        )
        order = np.concatenate([places for _, places in groups])
        draws = np.empty((n, predictions[0].shape[1]))
        draws[order] = np.concatenate(predictions)
        return self.targets.clip(draws)[None]


def predict_rows(
    model: FoldModel, inputs: LearnerInputs, offset: Array | None, rows: Array
) -> Array:
    return model.predict(
        model.encode(take_rows(inputs, rows), None if offset is None else offset[rows])
    )


class OutOfBag(NamedTuple):
    """The labeled rows that each bootstrap model did not see, and its predictions of them."""

    rows: Array
    draws: Array


@dataclass(frozen=True)
class CrossFit:
    """`out_of_fold` holds the draws of the labeled rows `scored`, which under folds is all."""

    imputer: Imputer
    scored: Array
    out_of_fold: Array
    out_of_bag: OutOfBag | None


def cross_fit(design: Design, targets: Targets, options: Options, workers: Workers) -> CrossFit:
    labeled, y = design.labeled, targets.values
    rng = np.random.default_rng(options.random_state)
    pairs = list(zip(targets.columns, targets.tasks, strict=True))
    trainers = [_trainer(design, column, task, options, workers) for column, task in pairs]
    # The folds are stratified by the first target that has classes.
    classes = [column for column, task in pairs if task.kind in ("binary", "classes")]
    first, is_class = (classes or targets.columns)[0], bool(classes)
    codes = first.values.argmax(axis=1) if first.is_multiclass else first.values[:, 0]

    repeats, draws = [], np.full((options.repeats, *y.shape), np.nan)
    for repeat in range(options.repeats):
        splits = make_splits(
            count_folds(options, labeled.cluster, len(y)), codes, is_class, labeled.cluster, rng
        )
        seeds = rng.integers(2**31, size=len(splits)).tolist()
        fits = joined([trainer.cross_fit(splits, seeds) for trainer in trainers])
        for (_, test), (_, predictions) in zip(splits, fits, strict=True):
            draws[repeat, test] = targets.clip(predictions)
        repeats.append(_fold_models([model for model, _ in fits], splits, labeled.cluster))
    scored = np.flatnonzero(~np.isnan(draws[0, :, 0]))
    draws = draws[:, scored].mean(axis=0, keepdims=True) if targets.is_linear else draws[:, scored]

    seed, refits, out_of_bag = int(rng.integers(2**31)), [], None
    if options.cov_type == "bootstrap" and not (options.cluster or options.strata):
        splits = _bootstrap_splits(len(y), len(repeats[0].models), options.n_boot, rng)
        seeds = rng.integers(2**31, size=len(splits)).tolist()
        fits = joined([trainer.refit(splits, seeds) for trainer in trainers])
        refits = [model for model, _ in fits]
        predictions = targets.clip(np.concatenate([predictions for _, predictions in fits]))
        out_of_bag = OutOfBag(np.concatenate([test for _, test in splits]), predictions[None])

    # With one block there is nothing to spread across threads but the models.
    inner = workers.count if options.learner is None and design.rows.blocks.count == 1 else 1
    imputer = Imputer(targets, repeats, refits, options.impute == "one", seed, Workers(inner))
    if options.impute == "auto" and _one_model_suffices(imputer, design, y[scored] - draws[0]):
        imputer = replace(imputer, one_model_a_row=True)
    sharing = len(repeats[0].models) if imputer.one_model_a_row else 1
    if design.rows.unlabeled.count / sharing > _MANY_ROWS_A_MODEL:
        imputer = imputer.for_many_rows()
    return CrossFit(imputer, scored, draws, out_of_bag)


def _trainer(
    design: Design, target: Outcome, task: Task, options: Options, workers: Workers
) -> Trainer:
    labeled, y, predictors = design.labeled, target.values, design.reader.predictors
    assert predictors is not None
    if options.learner is not None:
        return UserTrainer(options.learner, task, labeled.inputs, y, options.progress)
    trainer = TextTrainer if isinstance(labeled.inputs, TableAndFeatures) else DefaultTrainer
    is_corrected = isinstance(predictors, AnswerPredictors) and not design.imputed
    if is_corrected and task.kind == "number" and np.var(y[:, 0] - guess(labeled.inputs)) < y.var():
        adding = replace(task, offset="adds")
        inputs = labeled.inputs
        return CorrectionTrainer(
            trainer(adding, inputs, predictors.n_levels, y, guess(inputs), workers)
        )
    return trainer(task, labeled.inputs, predictors.n_levels, y, labeled.offset, workers)


def _fold_models(models: list[FoldModel], splits: list[Split], cluster: Array | None) -> FoldModels:
    held_out = [test for _, test in splits]
    if cluster is None:
        return FoldModels(models, held_out)
    fold = np.repeat(np.arange(len(splits)), [len(test) for test in held_out])
    keys, first = np.unique(cluster[np.concatenate(held_out)], return_index=True)
    return FoldModels(models, held_out, keys, fold[first])


def _bootstrap_splits(n: int, n_folds: int, count: int, rng: np.random.Generator) -> list[Split]:
    samples = [rng.integers(n, size=n - max(n // n_folds, 1)) for _ in range(count)]
    return [Split(train, np.setdiff1d(np.arange(n), train)) for train in samples]


def _one_model_suffices(imputer: Imputer, design: Design, errors: Array) -> bool:
    """Whether the models' disagreement, averaged over N rows, is negligible beside the rest."""
    n_unlabeled, probe = design.rows.unlabeled.count, design.rows.unlabeled.probe
    if n_unlabeled <= _FEW_ROWS:
        return False
    predictors = design.reader.predictors
    assert predictors is not None
    probe = probe.take(slice(None, None, max(len(probe.frame) // _PROBED_ROWS, 1)))
    offset = design.reader.keep.sampling.total_offset(probe.frame)
    draws = imputer.predict_all(imputer.repeats[0].models, predictors.inputs(probe, {}), offset)
    added = draws.var(axis=0).mean(axis=0) / n_unlabeled
    present = errors.var(axis=0) / len(errors) + draws.var(axis=1).mean(axis=0) / n_unlabeled
    spare = imputer.targets.split(_TOLERATED_VARIANCE * present - added)
    return all(part.sum() >= 0 for part in spare)
