"""Which column does what, from the formula and the options alone."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import pandas as pd

from .._typing import Table
from ..errors import FormulaError, OptionError
from ..formulas.parsing import FormulaSide, Scope, split_formula
from ..options import Options
from ..predictors.selection import PredictorSelection
from ..tables.frames import require_columns
from .outcome import parse_outcome
from .sampling import Sampling


@dataclass(frozen=True)
class ModelFormula:
    """A formula, the caller's names that it uses, and the factors of a table of means."""

    text: str
    context: dict[str, object]
    as_classes: bool = False
    groups: tuple[str, ...] = ()


@dataclass(frozen=True)
class Columns:
    """A row is labeled when it has all of `labels`. `predictions` holds ready-made ones."""

    labels: list[str]
    outcome: FormulaSide
    covariates: FormulaSide
    predictors: PredictorSelection
    predictions: list[str]
    sampling: Sampling

    @classmethod
    def of(cls, formula: ModelFormula, data: pd.DataFrame, options: Options) -> Columns:
        scope = Scope(list(dict.fromkeys(data.columns)), formula.context)
        left, right = split_formula(formula.text)
        outcome, predictions = parse_outcome(scope, left), options.prediction_columns
        labels = outcome.columns
        special = {*labels, *predictions, *options.columns.values()}
        covariates = scope.parse(right, [name for name in scope.columns if name not in special])
        if len(labels) == 1 and labels[0] in [*covariates.columns, *predictions]:
            raise FormulaError(
                f"The outcome's column {labels[0]!r} is also used to explain or predict it. "
                "Remove it there."
            )
        predictors = PredictorSelection()
        if options.trains:
            design = [options.weights, options.label_prob, options.cluster, options.strata]
            reserved = list(filter(None, design))
            predictors = PredictorSelection.of(
                options.predictors, scope, labels, reserved, len(data)
            )
        needed = [*covariates.columns, *predictors.columns, *predictions, *options.columns.values()]
        require_columns([*labels, *needed], data.columns, "data")
        return cls(labels, outcome, covariates, predictors, predictions, Sampling.of(options, data))

    @property
    def everywhere(self) -> list[str]:
        """The columns that every table must have."""
        sampling = self.sampling
        design = filter(None, [sampling.weights, sampling.cluster, sampling.strata])
        return [*self.covariates.columns, *self.predictions, *design, *sampling.offset_columns]

    @property
    def read(self) -> list[str]:
        """The columns that are read from unlabeled rows."""
        optional = [*self.predictors.columns, *filter(None, [self.sampling.label_prob])]
        return list(dict.fromkeys([*self.everywhere, *optional]))

    def check_unlabeled(self, table: Table) -> None:
        predictors = self.predictors
        if predictors.array is not None:
            raise OptionError(
                "An array of predictors has an entry for each row of data, so it cannot serve "
                "unlabeled=. Put all the rows in data."
            )
        # A column of '.' that is absent here is left out with a warning, like one that is empty.
        wanted = [n for n in predictors.columns if n in predictors.named or n in table.columns]
        require_columns([*self.everywhere, *wanted], table.columns, "unlabeled")


def with_index_levels(table: pd.DataFrame, names: Iterable[str]) -> pd.DataFrame:
    """The table with a column for each of `names` that is only a level of its index."""
    levels = [name for name in names if name in table.index.names and name not in table.columns]
    if not levels:
        return table
    table = table.copy(deep=False)
    for name in levels:
        table[name] = table.index.get_level_values(name)
    return table
