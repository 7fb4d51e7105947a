"""Runs the examples. A text block straight after a Python block holds what that block prints."""

import contextlib
import io
import re
import tempfile
from itertools import zip_longest

import nbformat
from nbclient import NotebookClient

EXAMPLE = re.compile(r"```python\n(?P<code>.*?)```(?:\n+```text\n(?P<output>.*?)```)?", re.DOTALL)
_WORD = re.compile(r"(-?\d[\d,]*(?:\.(\d+))?(?:e([-+]?\d+))?)|[^\W\d]+")
# Other versions of LightGBM and other processors grow slightly different trees.
_RELATIVE_TOLERANCE = 0.05


def with_fresh_output(page: str, name: str) -> str:
    """Run the blocks of a page in order, and put what they print in its text blocks."""
    names = {"__name__": "page"}

    def run(example: re.Match[str]) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example["code"], name, "exec"), names)
        if example["output"] is None:
            return example[0]
        lines = "".join(f"{line.rstrip()}\n" for line in printed.getvalue().splitlines())
        return f"{page[example.start() : example.start('output')]}{lines}```"

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        return EXAMPLE.sub(run, page)


def execute(notebook: nbformat.NotebookNode) -> None:
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        NotebookClient(
            notebook, timeout=600, record_timing=False, coalesce_streams=True, resources=resources
        ).execute()


def printed_by(notebook: nbformat.NotebookNode) -> str:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return "\n".join(
        out.get("text") or out.get("data", {}).get("text/plain", "") for out in outputs
    )


def differences(stored: str, fresh: str) -> list[tuple[str, str]]:
    """The words that differ, and the numbers that differ by over 5% and a last digit or two."""
    pairs = zip_longest(_WORD.finditer(stored), _WORD.finditer(fresh))
    return [(a[0] if a else "", b[0] if b else "") for a, b in pairs if not _agree(a, b)]


def _agree(stored: re.Match[str] | None, fresh: re.Match[str] | None) -> bool:
    if not (stored and fresh):
        return False
    if not (stored[1] and fresh[1]):
        return stored[0] == fresh[0]
    old, new = (float(word[1].replace(",", "")) for word in (stored, fresh))
    last_digit = 10.0 ** (int(stored[3] or 0) - len(stored[2] or ""))
    return abs(old - new) <= _RELATIVE_TOLERANCE * abs(old) + (2 if stored[2] else 1) * last_digit
