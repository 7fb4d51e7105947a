"""Runs the examples of the README, the manual and the vignettes, and holds the manual current."""

import ast
import inspect
import re

import matplotlib.pyplot as plt
import nbformat
import pytest

import crossppi_sm
from docs.tools import NOTEBOOKS, PAGES, ROOT, examples, reference

from .helpers import skip_without_data

STALE = "the stored output is out of date: run `make outputs`, and read the prose around it"


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def name_of(path):
    return path.name


@pytest.mark.parametrize("page", [p for p in PAGES if "```python" in read(p)], ids=name_of)
def test_code_blocks_print_what_the_page_shows(page):
    text = read(page)
    skip_without_data("".join(example["code"] for example in examples.EXAMPLE.finditer(text)))
    fresh = examples.with_fresh_output(text, page.name)
    plt.close("all")
    assert examples.differences(text, fresh)[:5] == [], STALE


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_vignettes_print_what_they_store(path, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")  # on a slow machine a bar would rightly appear
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    skip_without_data("\n".join(cell.source for cell in code))
    stored = examples.printed_by(notebook)
    examples.execute(notebook)
    assert not [out for cell in code for out in cell.outputs if out.get("name") == "stderr"]
    assert examples.differences(stored, examples.printed_by(notebook))[:5] == [], STALE


def test_stale_output_is_noticed_and_small_drift_is_not():
    page = "```python\nprint('width', 1250.0, 0.001)\n```\n\n```text\n{}\n```\n"
    fresh = examples.with_fresh_output(page.format(""), "page")
    assert examples.differences(page.format("width  1,240.5  0.002"), fresh) == []
    for stale in ("width 1100.0 0.001", "width -1250.0 0.001", "error 1250.0 0.001", "width 1250"):
        assert examples.differences(page.format(stale), fresh)


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", read(page)):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
    table = read("README.md").partition("## The manual")[2]
    assert [path.name for path in PAGES[1:] + NOTEBOOKS if path.name not in table] == []


def test_the_reference_follows_the_docstrings():
    text = read("docs/reference.md")
    assert text == reference.with_fresh_tables(text), "run `make outputs`"


def test_the_reference_covers_every_public_name_and_option():
    names = {*crossppi_sm.__all__, *crossppi_sm.datasets.__all__}
    owners = reference.public_names()
    for name in [*owners, *(f"{o}.{member}" for o in owners for member in reference.members(o))]:
        names.add(name.rpartition(".")[2])
        if inspect.isfunction(value := reference.find(name)):
            names.update(inspect.signature(value).parameters)
    res = crossppi_sm.cross_ppi_glm("income ~ age", crossppi_sm.datasets.load_wages(300), folds=2)
    for result in (res, res.get_margeff(), res.get_prediction(), res.plan("age", width=200)):
        names.update(dir(result))
    code = set(re.findall(r"\w+", " ".join(re.findall("`(.+?)`", read("docs/reference.md")))))
    assert {name for name in names - code if name[0] != "_"} == {"self"}


def test_every_public_function_has_an_example():
    classes = "CrossPPIModel", "CrossPPIResults"
    names = reference.public_names() + [f"{c}.{m}" for c in classes for m in reference.members(c)]
    functions = filter(inspect.isfunction, map(reference.find, names))
    assert [f.__qualname__ for f in functions if ">>>" not in (f.__doc__ or "")] == []


def wording_of(node):
    parts = [part.value for part in ast.walk(node) if isinstance(part, ast.Constant)]
    return " … ".join(part for part in parts if isinstance(part, str))


def test_every_warning_has_an_entry_that_quotes_it():
    quotes = re.findall(r"“(.+?)”", read("docs/warnings.md"))
    trees = [ast.parse(read(path)) for path in (ROOT / "crossppi_sm").rglob("*.py")]
    functions = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]
    messages = [
        # A message that is put together beforehand is looked for in the whole function.
        wording_of(call if len(wording_of(call)) > 18 else function)
        for function in functions
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and getattr(call.func, "id", "").endswith("Warning")
    ]

    def is_in(quote, text):
        return all(part.strip() in text for part in quote.split("…"))

    assert [text for text in messages if not any(is_in(quote, text) for quote in quotes)] == []
    source = " ".join(map(wording_of, trees))
    assert [quote for quote in quotes if not is_in(quote, source)] == []
