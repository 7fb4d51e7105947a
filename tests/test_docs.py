"""Runs every Python block of the README and the manual, and the vignettes."""

import inspect
import re

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import crossppi_sm

from .helpers import ROOT, skip_without_data

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "vignettes").glob("*.ipynb"))


def blocks_of(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks_of(p)], ids=lambda page: page.name)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "page"}
    for block in blocks_of(page):
        skip_without_data(block)
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_vignettes_run_without_stray_output(path, tmp_path, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")  # on a slow machine a bar would rightly appear
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code), "store the outputs: make vignettes"
    skip_without_data("\n".join(cell.source for cell in code))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert not [out for cell in code for out in cell.outputs if out.get("name") == "stderr"]


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [path.name for path in PAGES[1:] + NOTEBOOKS if path.name not in readme] == []


def test_the_reference_covers_every_public_name():
    text = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    names = [*crossppi_sm.__all__, *crossppi_sm.datasets.__all__, *dir(crossppi_sm.CrossPPIResults)]
    names += [*inspect.signature(crossppi_sm.cross_ppi_glm).parameters]
    assert [n for n in names if n[0] != "_" and not re.search(rf"`[\w.]*\b{n}\b", text)] == []


def test_every_public_function_has_an_example():
    owners = (
        crossppi_sm,
        crossppi_sm.datasets,
        crossppi_sm.CrossPPIModel,
        crossppi_sm.CrossPPIResults,
    )
    functions = [f for owner in owners for f in inspect.getmembers(owner, inspect.isfunction)]
    ours = [(name, f) for name, f in functions if name[0] != "_"]
    exported = {*crossppi_sm.__all__, *crossppi_sm.datasets.__all__}
    public = [f for name, f in ours if name in exported or "." in f.__qualname__]
    assert [f.__qualname__ for f in public if ">>>" not in (f.__doc__ or "")] == []
