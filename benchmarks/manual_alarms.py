"""How often the checks of ordinary inputs stop or warn the manual's examples, on fresh draws."""

import re
import warnings
from functools import partial
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np

import crossppi_sm as cp
from docs.tools import PAGES, examples

from .common import parse_studies, repeat, table_header, table_row

ALARMS = re.compile(
    "dropped whole groups|order in time|unlabeled rows to be the same|yet their probability"
    "|are misread|hold lists|are thinned|however small|flips between"
)


def redrawn(page, seed):
    """The page with other labels for its data sets, and other draws for its simulations."""
    page = re.sub(r"(load_\w+\([^)]+)\)", rf"\1, random_state={seed})", page)
    return page.replace("default_rng(0)", f"default_rng({seed})")


def trial(path, seed):
    """The page's fits, its alarms, and whether another error cut it short."""
    fit, error = cp.CrossPPIModel.fit, ""
    with (
        warnings.catch_warnings(record=True) as caught,
        mock.patch.object(cp.CrossPPIModel, "fit", autospec=True, side_effect=fit) as fits,
    ):
        warnings.simplefilter("always")
        try:
            examples.with_fresh_output(redrawn(path.read_text("utf-8"), seed + 1), path.name)
        except cp.CrossPPIError as stopped:
            error = str(stopped)
    plt.close("all")
    n_alarms = sum(bool(ALARMS.search(str(text))) for text in [error, *(w.message for w in caught)])
    return fits.call_count, n_alarms, bool(error) and not ALARMS.search(error)


def pages(args):
    table_header("page", "fits", "alarms", "draws cut short")
    for path in PAGES:
        if args.cases.search(path.name) and "```python" in path.read_text("utf-8"):
            counts = repeat(partial(trial, path), args.trials, args.jobs)
            table_row(path.name, *np.sum(counts, axis=0))


if __name__ == "__main__":
    pages(parse_studies(__doc__, [pages], trials=10, jobs=2)[1])
