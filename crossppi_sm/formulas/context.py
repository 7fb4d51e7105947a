"""The caller's functions and constants that a formula uses."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..errors import user_frame
from .contrasts import PatsyContrasts, is_patsy_coding
from .functions import FUNCTIONS
from .text import without_quoted

_TOKEN = re.compile(
    r"(?<![\w.])(?P<name>[^\W\d]\w*+)(?P<path>[\w.]*+)\s*(?P<after>\(|=(?!=))?|[(){}]"
)


def capture_context(*formulas: object) -> dict[str, object]:
    """Only what these formulas evaluate, since a model is pickled with all that it holds."""
    frame = user_frame()[0]
    scope = {**frame.f_globals, **frame.f_locals}
    context = {}
    for text in formulas:
        for token in _evaluated_names(text) if isinstance(text, str) else ():
            name, is_whole = token["name"], not token["path"]
            is_called = is_whole and token["after"] == "("
            # Beside `C = 0.5` or `scale = 2`, C(x) and scale(x) keep their meaning, as in R.
            if name in scope and (callable(scope[name]) or not is_called):
                context[name] = _in_our_terms(name, scope[name]) if is_whole else scope[name]
    return context


def _evaluated_names(text: str) -> Iterator[re.Match[str]]:
    """Each name in Python code, other than a keyword or an attribute."""
    in_code = [False]
    for token in _TOKEN.finditer(without_quoted(text)):
        opens_call = token["after"] == "("
        if token["name"] and token["after"] != "=" and (opens_call or in_code[-1]):
            yield token
        if opens_call or token[0] in "({":
            in_code.append(in_code[-1] or token[0] != "(")
        elif token[0] in ")}" and len(in_code) > 1:
            in_code.pop()


def _in_our_terms(name: str, value: object) -> object:
    """patsy's transforms work only inside patsy, and math's functions only on one number."""
    if isinstance(value, type):
        return value
    if is_patsy_coding(value):
        return PatsyContrasts(value)
    if not callable(value):
        return value
    library = str(getattr(value, "__module__", "")).split(".")[0]
    if library == "patsy" and name == "scale":
        return FUNCTIONS["standardize"]  # it divides by n, where ours divides by n - 1
    return FUNCTIONS.get(name, value) if library in ("patsy", "math") else value
