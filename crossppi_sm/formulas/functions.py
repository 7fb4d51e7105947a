"""The functions and constants that every formula has. A name of the caller's own comes first."""

from __future__ import annotations

import builtins
from functools import reduce
from types import MappingProxyType

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from scipy import special

from .._typing import Array
from .contrasts import PATSY_CODINGS, as_factor, reference_named
from .indicators import IndicatorCoding, as_partner

LAG_ADVICE = (
    "A formula does not know how the rows are ordered or grouped, so compute the column "
    "beforehand, as in df.sort_values('year').groupby('id')['x'].shift()."
)
_SPLINE = "For a natural spline write cr(x, df=4, constraints='center'), or bs(x, df=4)."
SEVERAL_MODELS = (
    "That is fixest's way to fit several models at once. Here, fit one formula at a time, in a "
    "loop, and pass the list of fits to a table package."
)
MACRO_ADVICE = "fixest's macros are not expanded here: build the formula's text in Python."
_SUN_ABRAHAM = (
    "It is fixest's estimator of Sun and Abraham. Here, write i(period, treated, ref=-1) for an "
    "event study; for an effect in each cohort and period, give each cohort a 0/1 column and such "
    "a term, and average their coefficients with t_test."
)
# What to write instead of the functions that have no single meaning here.
OUR_SPELLINGS = {
    "offset": "Name a column as an option: exposure='t' for offset(log(t)), or offset='column'.",
    "cbind": (
        "For successes and failures write I(s / (s + f)), with family=Binomial() and weights= a "
        "column that holds s + f."
    ),
    "interaction": "Write a:b, or C(a):C(b) if they hold numbers.",
    "cut": "Write C(np.digitize(x, [30, 50])), or make the column beforehand with pd.cut.",
    **dict.fromkeys(
        ["ordered", "as.ordered"], "Write C(x), or C(x, Poly) for R's polynomial contrasts."
    ),
    "as.character": "Write C(x) for a factor.",
    "as.logical": "Write I(x != 0).",
    **dict.fromkeys(
        ["as.Date", "year", "month"], "Write I(t.dt.year) or C(t.dt.month), even if t holds text."
    ),
    "ln": "Write log(x).",
    "rank": "Write I(x.rank()).",
    "is.na": (
        "A row that lacks a column of the formula is dropped, so make the column beforehand, with "
        "df['x'].isna()."
    ),
    "cluster": "Name the column as an option: cluster='firm'.",
    "strata": "Name the column as an option: strata='region'.",
    **dict.fromkeys(["ns", "s", "rcs"], _SPLINE),
    **dict.fromkeys(["lead", "diff", "shift", "L", "D"], LAG_ADVICE),
    **dict.fromkeys(
        ["l", "f", "d"], f"In fixest, l, f and d lag, lead and difference. {LAG_ADVICE}"
    ),
    **dict.fromkeys(["sw", "sw0", "csw", "csw0", "mvsw"], SEVERAL_MODELS),
    **dict.fromkeys(["sunab", "sunab_att"], _SUN_ABRAHAM),
    "bin": "It is fixest's. Merge the levels beforehand, as in df['x'].replace({...}).",
    "ref": "It is fixest's. Write i(x, ref=level), or C(x, Treatment(level)).",
    **dict.fromkeys(["xpd", "regex"], MACRO_ADVICE),
}
# Calls that mark a factor. They are rewritten as C(...), whose column is read as levels.
FACTOR_MARKS = ("factor", "as.factor", "relevel")
DOTTED_NAMES = (
    "as.factor",
    "as.numeric",
    "as.integer",
    "as.double",
    *(n for n in OUR_SPELLINGS if "." in n),
)


def plain_name(name: str) -> str:
    """A Python name for one of R's, which may have a dot."""
    return f"_{name.replace('.', '_dot_')}_" if "." in name else name


def typed_names(code: str) -> str:
    """The inverse of `plain_name`, for all of R's names in the code."""
    for name in DOTTED_NAMES:
        code = code.replace(plain_name(name), name)
    return code


def operand(values: object, kinds: str, dtype: str) -> object:
    """A column of these kinds of dtype, in one whose arithmetic is the usual."""
    if isinstance(values, pd.Series | np.ndarray) and values.dtype.kind in kinds:
        return values.astype(dtype)
    return values


def truth(values: pd.Series) -> pd.Series:
    """The operand of `~`, which would otherwise turn the whole number 1 into -2."""
    if np.ndim(values) and not np.isin(values, (0, 1)).all():
        raise ValueError("'~' needs values that are true or false")
    return values == 1


def log(values: pd.Series, base: float | None = None) -> pd.Series:
    """np.log would take a second argument for the place to write to."""
    return np.log(values) if base is None else np.log(values) / np.log(base)


def as_numeric(values: pd.Series) -> Array:
    if np.asarray(values).dtype.kind not in "biuf" or hasattr(values, "cat"):
        raise ValueError(
            "R would give the positions of the levels. Make the column beforehand, with "
            "pd.to_numeric or .cat.codes."
        )
    return np.asarray(values, dtype=float)


def as_integer(values: pd.Series) -> Array:
    return np.trunc(as_numeric(values))


def standard_deviation(values: pd.Series) -> float:
    return float(np.std(values, ddof=1))


def row_minimum(*values: pd.Series) -> pd.Series:
    return reduce(np.minimum, values)


def row_maximum(*values: pd.Series) -> pd.Series:
    return reduce(np.maximum, values)


def combine(*values: object) -> list[object]:
    return list(values)


FUNCTIONS = MappingProxyType(
    {
        **TRANSFORMS,
        **{name: getattr(np, name) for name in ("sqrt", "log1p", "expm1", "floor", "trunc")},
        **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sign", "mean", "median")},
        "C": as_factor,
        **PATSY_CODINGS,
        "exp10": special.exp10,  # formulaic's is x ** 10
        "log": log,
        "asinh": np.arcsinh,
        "ceiling": np.ceil,
        "pmin": row_minimum,
        "pmax": row_maximum,
        "qlogis": special.logit,
        "plogis": special.expit,
        "ifelse": np.where,
        "sd": standard_deviation,
        "c": combine,
        "TRUE": True,
        "FALSE": False,
        plain_name("as.numeric"): as_numeric,
        plain_name("as.double"): as_numeric,
        plain_name("as.integer"): as_integer,
        "_operand_": operand,
        "_truth_": truth,
        "_reference_": reference_named,
        "_indicators_": IndicatorCoding,
        "_partner_": as_partner,
    }
)
# The names that count where they are not called. Any other, such as c, may be a missing column.
OBJECTS = frozenset([*TRANSFORMS, *vars(builtins), "TRUE", "FALSE"]) - {"bin"}
