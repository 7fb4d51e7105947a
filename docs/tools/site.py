"""A Sphinx extension, so that the pages need no markup that would spoil them as plain files."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

from . import ROOT
from .reference import listed_names, members, page_of, public_names

API = "docs/api"
_NAME = re.compile(r"(?:res\.|datasets\.)?(\w+)(?:\(.*\))?")
# Members whose names are also options, columns or plain words link only as calls, or after "res.".
_TARGETS = {name.rpartition(".")[2]: f"crossppi_sm.{name}" for name in public_names()}
_MEMBERS = {name: f"crossppi_sm.CrossPPIResults.{name}" for name in members("CrossPPIResults")}


def write_api_pages(app: Sphinx) -> None:
    folder = ROOT / API
    folder.mkdir(exist_ok=True)
    pages = {folder / f"{name}.rst": page_of(name) for name in public_names()}
    for path in {*folder.glob("*.rst")} - pages.keys():
        path.unlink()
    for path, text in pages.items():
        if not path.exists() or path.read_text(encoding="utf-8") != text:
            path.write_text(text, encoding="utf-8")


def contents(readme: str) -> dict[str, list[str]]:
    """The parts of the manual and their pages, in the order of the README's table."""
    parts: dict[str, list[str]] = {}
    table = readme.partition("## The manual")[2]
    for part, cells in re.findall(r"^\|(?: \*\*(.+?)\*\*)? \|(.*)", table, re.MULTILINE):
        if part:
            parts[part] = pages = []
        links = re.findall(r"\[(.+?)\]\(([\w/-]+)\.(?:md|ipynb)\)", cells)
        pages += [f"{title} <{page}>" for title, page in links]
    return parts


def add_contents(app: Sphinx, name: str, source: list[str]) -> None:
    if name == app.config.root_doc:
        source[0] += "".join(_toctree(pages, part) for part, pages in contents(source[0]).items())
    elif name == "docs/reference":
        listed = [name.removesuffix(".*") for name in listed_names(source[0])]
        source[0] += _toctree([f"/{API}/{name}" for name in listed if name in public_names()])


def _toctree(pages: list[str], caption: str | None = None) -> str:
    options = [":hidden:", *([f":caption: {caption}"] if caption else [])]
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def link_names(app: Sphinx, tree: nodes.document) -> None:
    """Make each public name in backticks a link to its reference page."""
    for code in list(tree.findall(nodes.literal)):
        text = code.astext()
        found = _NAME.fullmatch(text)
        if not found or not isinstance(code.parent, nodes.paragraph):
            continue
        is_member = text.startswith("res.") or "(" in text or "_" in text
        target = _TARGETS.get(found[1]) or (is_member and _MEMBERS.get(found[1]))
        if target and text != "label_prob":
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=target)
            code.replace_self(link)
            link += code


def write_index(app: Sphinx, error: Exception | None) -> None:
    """The front page is the README, which lies beside the pages that it links to."""
    if error is None and app.builder.format == "html":
        front = Path(app.outdir, f"{app.config.root_doc}.html")
        front.with_name("index.html").write_bytes(front.read_bytes())


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_api_pages)
    app.connect("source-read", add_contents)
    app.connect("doctree-read", link_names)
    app.connect("build-finished", write_index)
    return {"parallel_read_safe": True}
