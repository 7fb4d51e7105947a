"""What to write here for the standard errors of statsmodels, fixest, linearmodels, R and Stata."""

from __future__ import annotations

import re
from collections.abc import Mapping

_VARIANCE_OPTIONS = {"cov_type", "vcov", "vce", "se", "se_type", "cov_kwds", "robust"}
_CLUSTER_OPTIONS = {"clusters", "groups", "cluster_entity", "cluster_time", "cluster_by"}

_CLUSTERED = (
    " For cluster-robust errors, name the column in cluster={}. The default cov_type then allows "
    'for few clusters, as CRV3 does; cov_type="sandwich" does not.'
)
_BY_PATTERN = {
    r"hac|newey|nw|dk|driscoll|conley|kernel": (
        " There are no errors for serial or spatial correlation. Pass cluster= a column within "
        "whose groups the rows may be correlated."
    ),
    r"hc[23]|jack": (
        ' The errors are always robust. The default, cov_type="jackknife", is the counterpart of '
        "HC3."
    ),
    r"hc|hetero|robust|white|stata|true|sandwich": (
        ' The errors are always robust. cov_type="sandwich" is the counterpart of HC0, and the '
        'default, "jackknife", that of HC3.'
    ),
    r"iid|nonrobust|unadjusted|classical|const|homo|false": (
        ' The errors never assume a constant variance. The nearest is cov_type="sandwich".'
    ),
}


def our_spelling(option: str, value: object) -> str:
    """A sentence or two if this is how another package asks for some variance, or else nothing."""
    if option not in _VARIANCE_OPTIONS | _CLUSTER_OPTIONS:
        return ""
    words = [*value, *value.values()] if isinstance(value, Mapping) else [value]
    texts = [word for word in words if isinstance(word, str)] or [str(value is not False)]
    kind = texts[0].strip().lower()
    if option in _CLUSTER_OPTIONS or re.match(r"cl|crv?\d|groups|~|twoway", kind):
        named = texts[1:] if isinstance(value, Mapping) else texts * (option in _CLUSTER_OPTIONS)
        is_column = isinstance(value, Mapping | str) and len(named) == 1
        return _CLUSTERED.format(repr(named[0]) if is_column else "")
    advice = (text for pattern, text in _BY_PATTERN.items() if re.match(pattern, kind))
    return next(advice, "" if option == "cov_type" else " See cov_type= and cluster=.")
