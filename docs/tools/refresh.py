"""Store anew the outputs of the pages and notebooks named, or of all of them."""

import os
import sys
from pathlib import Path

import matplotlib
import nbformat

from . import NOTEBOOKS, PAGES
from .examples import execute, with_fresh_output
from .reference import with_fresh_tables


def refresh(path: Path) -> None:
    if path.suffix == ".ipynb":
        notebook = nbformat.read(path, as_version=4)
        execute(notebook)
        nbformat.write(notebook, path)
    else:
        page = with_fresh_tables(path.read_text(encoding="utf-8"))
        path.write_text(with_fresh_output(page, path.name), encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    os.environ["TQDM_DISABLE"] = "1"
    for path in [Path(name) for name in sys.argv[1:]] or PAGES + NOTEBOOKS:
        print(path.name, flush=True)
        refresh(path)
