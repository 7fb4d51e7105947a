"""Which column does what, from the formula and the options alone."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import pandas as pd

from .._typing import Table
from ..errors import FormulaError, OptionError, quoted
from ..formulas.parsing import FormulaSide, Scope, split_formula
from ..formulas.parts import FormulaParts
from ..options import Options
from ..predictors.selection import PredictorSelection
from ..tables.frames import is_lazy, require_columns
from .clusters import cluster_ways
from .outcome import parse_outcome
from .sampling import Sampling

_CHOOSE_LABELS = ["label_prob", "chosen"]


@dataclass(frozen=True)
class ModelFormula:
    """A formula, the caller's names that it uses, and the factors of a table of means.

    `outcome_range` holds the least and the most that the model allows the outcome to be. With
    `as_classes` the outcome always has classes, and with `takes_classes` it may have many.
    """

    text: str
    context: dict[str, object]
    as_classes: bool = False
    groups: tuple[str, ...] = ()
    outcome_range: tuple[float, float] = (-math.inf, math.inf)
    takes_classes: bool = False
    is_total: bool = False


@dataclass(frozen=True)
class Columns:
    """A row is labeled when it has all of `labels`. `predictors` is None if nothing is trained.

    `labeling` is the formula of the labeling probabilities, if they are estimated. `takes_blanks`
    says whether a row may lack its ready-made prediction.
    """

    labels: list[str]
    outcome: FormulaSide
    parts: FormulaParts
    imputed_covariates: list[str]
    predictors: PredictorSelection | None
    predictions: list[str]
    sampling: Sampling
    labeling: FormulaSide | None
    takes_blanks: bool = False

    @classmethod
    def of(cls, formula: ModelFormula, data: pd.DataFrame, options: Options) -> Columns:
        scope = Scope(list(dict.fromkeys(data.columns)), formula.context)
        left, right = split_formula(formula.text)
        outcome = parse_outcome(scope, left, formula.as_classes or formula.takes_classes)
        predictions = options.prediction_columns
        labels = list(dict.fromkeys(options.label_columns)) or outcome.columns
        design = design_columns(data, options)
        special = {
            *outcome.columns,
            *predictions,
            *design,
            *_bookkeeping(data, options),
        }
        parts = FormulaParts.parse(scope, right, [n for n in scope.columns if n not in special])
        covariates = parts.covariates
        require_columns(
            [*labels, *covariates.columns, *predictions, *design],
            data.columns,
            "data",
        )
        # Unless it is named as a label, every row has the `before` of I(after - before) ~ before.
        imputed = [name for name in covariates.columns if name in options.label_columns]
        lacking = [n for n in labels if n in imputed or n not in covariates.columns]
        labeling = _parse_labeling(scope, options, lacking, design)
        columns = cls(
            labels, outcome, parts, imputed, None, predictions, Sampling.of(options, data), labeling
        )
        columns._check_roles(options)
        columns = replace(
            columns,
            predictors=columns._select_predictors(data, options),
            takes_blanks=bool(predictions) and options.lam == "auto",
        )
        require_columns([*outcome.columns, *columns.read], data.columns, "data")
        return columns

    def _check_roles(self, options: Options) -> None:
        outcome = self.outcome.columns
        if len(outcome) == 1 and outcome[0] in [
            *self.covariates.columns,
            *self.parts.other_columns,
            *self.predictions,
        ]:
            raise FormulaError(
                f"The outcome's column {outcome[0]!r} is also used to explain or predict it. "
                "Remove it there."
            )
        if imputed := [name for name in self.parts.other_columns if name in options.label_columns]:
            raise OptionError(
                f"{quoted(dict.fromkeys(imputed))} cannot be imputed, because it is in a fixed "
                "effect or an instrument, which every row needs: they say which rows are compared "
                "with which. For a few imputed groups, write C(group) in place of '| group'."
            )
        if not (self.imputes_outcome or self.imputed_covariates):
            raise OptionError(
                f"The formula uses none of the labeled columns {quoted(self.labels)}."
            )
        taken = [*self.predictions, *options.columns.values(), *self.sampling.groups]
        taken = taken if options.names_labels else []
        if both := [name for name in self.labels if name in taken]:
            raise OptionError(
                f"The labeled column {quoted(both)} cannot also hold predictions or a part of the "
                "design, which every row needs."
            )

    def _select_predictors(self, data: pd.DataFrame, options: Options) -> PredictorSelection | None:
        if options.trains:
            design = [options.weights, options.label_prob, self._finest_way(data), options.strata]
            reserved = [*filter(None, design), *_bookkeeping(data, options), *self._finest(data)]
            scope = self.outcome.scope
            return PredictorSelection.of(
                options.predictors, scope, self.labels, reserved, len(data)
            )
        if not (self.imputed_covariates and options.lam == "auto"):
            return None
        # A raw proxy of a covariate suits some coefficients and harms others, so that no one
        # lambda serves. The default learner first calibrates it on the regression's own columns.
        factors = [e.factor_of for e in self.covariates.expressions.values() if e.factor_of]
        absorbed = {name for names in self.parts.effects.values() for name in names}
        observed = [name for name in self.observed if name not in absorbed]  # they would leak
        plain = list(dict.fromkeys([*self.predictions, *observed]))
        return PredictorSelection(plain, frozenset(factors), frozenset(self.predictions))

    def _finest_way(self, data: pd.DataFrame) -> str | None:
        """The column with the most clusters. The other one, such as the year, can still predict."""
        names = sorted(way[0] for way in self.sampling.ways if len(way) == 1)
        return max(names, key=lambda name: data[name].nunique(), default=None)

    def _finest(self, data: pd.DataFrame) -> list[str]:
        """The effect with the most groups, through which a learner would leak a group's labels."""
        effects = self.parts.effects.values()
        require_columns(self.parts.other_columns, data.columns, "data")
        return max(effects, key=lambda names: (~data.duplicated(names)).sum(), default=[])

    @property
    def covariates(self) -> FormulaSide:
        return self.parts.covariates

    @property
    def shares(self) -> list[str]:
        """The columns of an outcome that is given as the classes' shares of the votes."""
        return self.outcome.columns if len(self.outcome.expressions) > 1 else []

    @property
    def imputes_outcome(self) -> bool:
        return any(name in self.labels for name in self.outcome.columns)

    @property
    def observed(self) -> list[str]:
        """The columns of the formulas that every row must have."""
        outcome = [name for name in self.outcome.columns if name not in self.labels]
        imputed = self.imputed_covariates
        covariates = [name for name in self.covariates.columns if name not in imputed]
        labeling = self.labeling.columns if self.labeling else []
        return list(dict.fromkeys([*outcome, *covariates, *self.parts.other_columns, *labeling]))

    @property
    def everywhere(self) -> list[str]:
        """The columns that every table must have."""
        sampling = self.sampling
        design = filter(None, [sampling.weights, *sampling.groups])
        return [*self.observed, *self.predictions, *design, *sampling.offset_columns]

    @property
    def read(self) -> list[str]:
        """The columns that are read from unlabeled rows."""
        predictors = self.predictors.columns if self.predictors else []
        optional = [
            *predictors,
            *filter(None, [None if self.labeling else self.sampling.label_prob]),
        ]
        return list(dict.fromkeys([*self.everywhere, *optional]))

    def telling(self, names: Iterable[str] | None) -> list[str] | None:
        """A table's columns, if a row that is blank in them all is no row.

        Beside labels and predictions alone, it is an unlabeled row that got no answer.
        """
        if names is None:
            return None
        names = list(names)
        is_bare = self.takes_blanks and set(names) <= {*self.labels, *self.predictions}
        return None if is_bare else names

    def check_unlabeled(self, table: Table) -> None:
        if self.parts.has_several and is_lazy(table):
            raise OptionError(
                "Fixed effects and instruments need all the rows in memory, not a Dask frame or a "
                "Parquet path. Load the columns that you need, with .compute() or pd.read_parquet."
            )
        predictors = self.predictors or PredictorSelection()
        if predictors.array is not None:
            raise OptionError(
                "An array of predictors has an entry for each row of data, so it cannot serve "
                "unlabeled=. Put all the rows in data."
            )
        # A column of '.' that is absent here is left out with a warning, like one that is empty.
        wanted = [n for n in predictors.columns if n in predictors.named or n in table.columns]
        require_columns([*self.everywhere, *wanted], table.columns, "unlabeled")


def design_columns(data: pd.DataFrame, options: Options) -> list[str]:
    """What `weights` and the like name, but for a formula in `label_prob` that names no column."""
    formula = options.label_prob if {"~", "+"} & set(options.label_prob or "") else None
    named = [name for option, name in options.columns.items() if option != "cluster"]
    clusters = sum(cluster_ways(options, [*data.columns, *data.index.names]), ())
    return [*(name for name in named if name != formula or name in data), *clusters]


def _parse_labeling(
    scope: Scope, options: Options, labels: list[str], design: list[str]
) -> FormulaSide | None:
    if options.label_prob is None or options.label_prob in design:
        return None
    left, tilde, right = (part.strip() for part in options.label_prob.partition("~"))
    if left:
        spelled = right if tilde else left
        raise FormulaError(f"label_prob takes a column, or a one-sided formula: '~ {spelled}'.")
    if options.cov_type == "bootstrap":
        raise OptionError(
            'cov_type="bootstrap" takes the labeling probabilities as known. With a formula for '
            'them, use "jackknife" or "sandwich".'
        )
    side = scope.parse(
        right, [name for name in scope.columns if name not in [*labels, *design, *_CHOOSE_LABELS]]
    )
    if used := [name for name in side.columns if name in labels]:
        raise FormulaError(
            f"The formula in label_prob uses {quoted(used)}, which unlabeled rows lack. It can use "
            "only columns that every row has; if that is one, name the others in labels=."
        )
    return side


def _bookkeeping(data: pd.DataFrame, options: Options) -> list[str]:
    """The columns of `choose_labels`. One tells a learner which rows are labeled, a leak."""
    return _CHOOSE_LABELS if options.label_prob or "label_prob" in data else []


def with_index_levels(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The table with a column for each of `names` that is only a level of its index."""
    levels = [name for name in names if name in table.index.names and name not in table.columns]
    if not levels:
        return table
    table = table.copy(deep=False)
    for name in levels:
        table[name] = table.index.get_level_values(name)
    return table
