"""Sphinx's settings. The source folder is the repository's root, so that plain links work."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from crossppi_sm import __version__

project, release = "crossppi_sm", __version__
extensions = [
    "sphinx.ext.autodoc",
    "myst_nb",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx-mathjax-offline",  # ships MathJax with the site
    "docs.tools.site",
]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "docs/api/*.rst", "vignettes/*.ipynb"]
exclude_patterns = [".*", "build"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_digits = False  # "$5 or $6" is money
myst_heading_anchors = 3
smartquotes = False  # "auto" must stay as it is typed
nb_execution_mode = "off"  # the tests hold the stored outputs current

default_role = "code"
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in words
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"{project} {release}"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight > pre"
copybutton_exclude = ".gp, .go"
