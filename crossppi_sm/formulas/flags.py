"""A true-or-false term is one 0/1 column here, and a factor of two levels in statsmodels and R."""

from __future__ import annotations

import formulaic
import numpy as np
import pandas as pd
from formulaic.parser.types import Factor, Term

from ..errors import CrossPPIWarning, DataWarning
from .terms import Terms, materialise


def warn_of_lone_flags(terms: Terms, rows: pd.DataFrame, notes: list[CrossPPIWarning]) -> None:
    """The two agree only if the design spans each such term without its flag: x, for x:flag."""
    side, one = terms.side, Factor("1", eval_method="literal")
    # In i(f, flag), it is one column in fixest too.
    flags = terms.steps - {indicator.partner for indicator in side.indicators}
    for term in side.formula:
        for flag in (factor for factor in term.factors if factor.expr in flags):
            rest = Term([factor for factor in term.factors if factor != flag] or [one])
            if rest not in list(side.formula) and not _spans(terms, rest, rows):
                label = side.expressions[flag.expr].label
                notes.append(
                    DataWarning(
                        f"The term {side.display(str(term))!r} is 0 wherever {label!r} is false, "
                        "but statsmodels and R would give those rows a coefficient too. For that, "
                        f"write C({label}); to keep this model, write as.numeric({label})."
                    )
                )
                return


def _spans(terms: Terms, term: Term, rows: pd.DataFrame) -> bool:
    spec = formulaic.ModelSpec(
        formula=formulaic.SimpleFormula([term]),
        transform_state=terms.spec.transform_state,
        na_action="ignore",
        output="numpy",
    )
    wanted, design = np.asarray(materialise(spec, terms.side, rows), float), terms.matrix(rows)
    design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
    residual = wanted - design @ np.linalg.lstsq(design, wanted, rcond=None)[0]
    return bool(np.abs(residual).max(initial=0) <= 1e-7 * np.abs(wanted).max(initial=0))
