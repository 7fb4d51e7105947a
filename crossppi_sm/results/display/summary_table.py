"""Tables as text, CSV, HTML and LaTeX, in which the user's names stay text."""

from __future__ import annotations

import html
import re
import textwrap
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import Cell, SimpleTable

from ...estimation.variance.inference import (
    Inference,
    intervals,
    p_values,
    standard_errors,
    t_values,
)

_WIDTH = 88
# Control characters, line breaks, marks that reverse the rest of a line, and broken Unicode.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_FORMULA = re.compile(r"\s*(?!-(inf|\d+\.?\d*(e[+-]\d+)?)\Z)[-+=@]")
_OPENS_MATHEMATICS = re.compile(r"\$|\\(?=[(\[]|begin)")
_LATEX = str.maketrans(
    {
        **{mark: "\\" + mark for mark in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        # After a line break, LaTeX would read these as its options.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
    }
)


def one_line(text: str) -> str:
    return _UNPRINTABLE.sub(" ", text)


def escape_latex(text: str) -> str:
    return one_line(text).translate(_LATEX)


def escape_html(text: str) -> str:
    # Notebooks would typeset whatever stands between two dollar signs.
    return _OPENS_MATHEMATICS.sub(r"<span>\g<0></span>", html.escape(one_line(text)))


def escape_csv(text: str, separator: str = ",") -> str:
    """An apostrophe tells a spreadsheet that a cell is no formula."""
    text = "\n".join(map(one_line, text.splitlines()))
    text = f"'{text}" if _FORMULA.match(unicodedata.normalize("NFKC", text)) else text
    is_plain = not any(mark in text for mark in (separator, ";", '"', "\n"))
    return text if is_plain else '"' + text.replace('"', '""') + '"'


class _TextCell(Cell):
    """Every writer of a `SimpleTable` gets its cells from here."""

    def format(self, width: int, output_format: str = "txt", **style: Any) -> str:
        text = str(self.data)
        if style.get("fmt") == "csv":  # unpadded, since a quote counts only at the start of a cell
            return escape_csv(text, style["colsep"])
        escape = {"html": escape_html, "latex": escape_latex}.get(output_format, one_line)
        cell = Cell(
            escape(text) if isinstance(self.data, str) else self.data, self.datatype, self.row
        )
        return cell.format(width, output_format, **style | self._fmt | {"replacements": {}})


def text_safe(table: SimpleTable) -> SimpleTable:
    for row in table:
        row[:] = [_TextCell(cell, row=row) for cell in row]
    return table


@dataclass(frozen=True)
class TextPanel:
    """Rows of text. The first column names the row; without a header, so does the third."""

    rows: list[list[str]]
    header: list[str] | None = None

    def simple_table(self, title: str) -> SimpleTable:
        stubs, cells = [row[0] for row in self.rows], [row[1:] for row in self.rows]
        header = self.header and self.header[1:]
        table = SimpleTable(cells, header, stubs, title or None, data_aligns="r", header_align="r")
        if self.header:
            table[0][0].data, table[0][0].datatype = self.header[0], "stub"
        return text_safe(table)

    def _aligns(self) -> str:
        return "l" + "r" * (len(self.header) - 1) if self.header else "lrlr"

    def natural_width(self) -> int:
        return sum(self._widths()) + 2 * (len(self.rows[0]) - 1)

    def _widths(self) -> list[int]:
        rows = [self.header, *self.rows] if self.header else self.rows
        return [max(map(len, column)) for column in zip(*rows, strict=True)]

    def text(self, width: int) -> list[str]:
        widths, aligns = self._widths(), self._aligns()
        stretchy = [j for j, align in enumerate(aligns) if align == "r"]
        for step in range(width - self.natural_width()):
            widths[stretchy[step % len(stretchy)]] += 1

        def line(row: Sequence[str]) -> str:
            cells = zip(map(one_line, row), widths, aligns, strict=True)
            return "  ".join(c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in cells).rstrip()

        head = [line(self.header), "-" * width] if self.header else []
        return [*head, *map(line, self.rows)]

    def html(self, title: str) -> str:
        def line(row: Sequence[str], is_header: bool = False) -> str:
            cells = [
                f'<{tag} style="text-align: {side}">{escape_html(cell)}</{tag}>'
                for cell, align in zip(row, self._aligns(), strict=True)
                for tag in ["th" if is_header or align == "l" else "td"]
                for side in ["left" if align == "l" else "right"]
            ]
            return f"<tr>{''.join(cells)}</tr>"

        caption = [f"<caption>{escape_html(title)}</caption>"] if title else []
        head = [line(self.header, True)] if self.header else []
        return "\n".join(
            ['<table class="simpletable">', *caption, *head, *map(line, self.rows), "</table>"]
        )

    def latex(self) -> str:
        def line(row: Sequence[str]) -> str:
            return " & ".join(map(escape_latex, row)) + r" \\"

        head = [line(self.header), r"\midrule"] if self.header else []
        body = [r"\toprule", *head, *map(line, self.rows), r"\bottomrule"]
        return "\n".join([rf"\begin{{tabular}}{{{self._aligns()}}}", *body, r"\end{tabular}"])


class TextSafeSummary(Summary):
    """A statsmodels summary with its own writers: statsmodels' pass markup through unescaped."""

    def __init__(
        self, title: str, panels: list[TextPanel], notes: list[str], subject: str = ""
    ) -> None:
        super().__init__()
        untitled = [""] * (len(panels) - 1)
        self._panels, self._titles = panels, [one_line(title + subject), *untitled]
        # A SimpleTable cannot escape its title, so it goes without the user's words.
        self.tables = list(map(TextPanel.simple_table, panels, [title, *untitled]))
        self.extra_txt = "\n".join(map(one_line, notes)) or None

    def __repr__(self) -> str:
        return self.as_text()

    def _notes(self, escape: Callable[[str], str]) -> list[str]:
        return [escape(note) for note in (self.extra_txt or "").splitlines()]

    def as_text(self) -> str:
        width = max(_WIDTH, *(panel.natural_width() for panel in self._panels))
        lines = [self._titles[0].center(width).rstrip(), "=" * width]
        for panel in self._panels:
            lines += [*panel.text(width), "=" * width]
        notes = self._notes(lambda note: textwrap.fill(note, width, break_long_words=False))
        return "\n".join(lines + notes)

    def as_csv(self) -> str:
        tables = "\n".join(table.as_csv() for table in self.tables)
        return "\n".join([tables, "", *self._notes(escape_csv)]) if self.extra_txt else tables

    def as_html(self) -> str:
        notes = [f"<p>{'<br/>'.join(self._notes(escape_html))}</p>"] if self.extra_txt else []
        return "\n".join([*map(TextPanel.html, self._panels, self._titles), *notes])

    def as_latex(self) -> str:
        tables = "\n\n\\medskip\n".join(panel.latex() for panel in self._panels)
        # Set tightly, so that nine columns fit the text width of a plain article.
        lines = [r"\begin{center}", r"\small\setlength{\tabcolsep}{4pt}", tables, r"\end{center}"]
        return "\n\n".join(["\n".join(lines), *self._notes(escape_latex)])


def number(value: float) -> str:
    if value == 0 or 0.001 <= abs(value) < 1e3:
        return f"{value:.4f}"
    return f"{value:.1f}" if 1e3 <= abs(value) < 1e8 else f"{value:.3e}"


def coefficient_panel(
    inference: Inference, names: list[str], alpha: float, corner: str = "", first: str = "coef"
) -> TextPanel:
    uses_t = bool(np.isfinite(inference.df).any())
    letter = "t" if uses_t else "z"
    header = [
        corner,
        first,
        "std err",
        letter,
        f"P>|{letter}|",
        f"[{alpha / 2:g}",
        f"{1 - alpha / 2:g}]",
    ]
    lower, upper = intervals(inference, alpha).T
    columns = [
        names,
        map(number, inference.params),
        map(number, standard_errors(inference)),
        map("{:.3f}".format, t_values(inference)),
        map("{:.3f}".format, p_values(inference)),
        map(number, lower),
        map(number, upper),
    ]
    if uses_t:
        header, columns = [*header, "df"], [*columns, map("{:.0f}".format, inference.df)]
    return TextPanel([list(row) for row in zip(*columns, strict=True)], header)
