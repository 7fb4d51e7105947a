"""The reference, from the docstrings: the tables of reference.md, and a page for each name."""

import inspect
import operator
import re
from collections.abc import Iterator

from numpydoc.docscrape import NumpyDocString, Parameter

import crossppi_sm

# A comment that names some objects, and the table of them that follows it.
_TABLE = re.compile(r"(?P<mark><!-- docstrings: (?P<names>.*?) -->\n)(\n(\|.*\n)+)?")
_EXAMPLE_NAMES = (  # as in conftest.py
    "The examples assume ``wages = datasets.load_wages(n_labeled=500)`` and "
    '``res = cross_ppi_glm("income ~ age + sex", wages)``.'
)


def find(name: str) -> object:
    return operator.attrgetter(name)(crossppi_sm)


def public_names() -> list[str]:
    """Our functions and classes, without the families that are statsmodels' own."""
    names = [*crossppi_sm.__all__, *(f"datasets.{name}" for name in crossppi_sm.datasets.__all__)]
    return [name for name in names if getattr(find(name), "__module__", "").startswith("crossppi")]


def members(name: str) -> list[str]:
    """The properties and methods that we wrote for a class."""
    owners = [c for c in getattr(find(name), "__mro__", ()) if c.__module__.startswith("crossppi")]
    found = (item for owner in owners for item in vars(owner).items())
    public = {member: value for member, value in found if member[0] != "_"}
    properties = [member for member, value in public.items() if isinstance(value, property)]
    return sorted(properties) + sorted(
        m for m, value in public.items() if inspect.isfunction(value)
    )


def listed_names(page: str) -> list[str]:
    return [name for table in _TABLE.finditer(page) for name in table["names"].split()]


def page_of(name: str) -> str:
    directive = "autofunction" if inspect.isfunction(find(name)) else "autoclass"
    module, _, short = f"crossppi_sm.{name}".rpartition(".")
    lines = [name, "=" * len(name), "", f".. currentmodule:: {module}", ""]
    lines.append(f".. {directive}:: {short}{'' if _is_called(find(name)) else '()'}")
    if members(name):
        lines += [f"   :members: {', '.join(members(name))}", "   :inherited-members:"]
    docstrings = [inspect.getdoc(find(n)) for n in (name, *(f"{name}.{m}" for m in members(name)))]
    if re.search(r">>> .*\b(wages|res)\b", "\n".join(filter(None, docstrings))):
        lines += ["", _EXAMPLE_NAMES]
    return "\n".join(lines) + "\n"


def with_fresh_tables(page: str) -> str:
    return _TABLE.sub(lambda table: f"{table['mark']}\n{_table(table['names'])}", page)


def _table(names: str) -> str:
    if names == "shared options":
        options = _docstring(crossppi_sm.cross_ppi_glm)["Other Parameters"]
        header, rows = ["option", "takes", "meaning"], map(_option_row, options)
    else:
        header, rows = ["name", "what it is or does"], (r for n in names.split() for r in _rows(n))
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))


def _option_row(option: Parameter) -> list[str]:
    return [_code(option.name), _sentence([option.type]), _sentence(option.desc)]


def _rows(name: str) -> Iterator[list[str]]:
    """`Class.*` stands for the attributes and members of a fit, `res`."""
    if name.endswith(".*"):
        owner = name.removesuffix(".*")
        for attribute in _docstring(find(owner))["Attributes"]:
            yield [_code(attribute.name, "res."), _sentence(attribute.desc)]
        for member in members(owner):
            yield _row(f"res.{member}", find(f"{owner}.{member}"))
    else:
        yield _row(name, find(name))


def _row(name: str, value: object) -> list[str]:
    doc = _docstring(value)
    takes_options = bool(doc["Other Parameters"])
    if _is_called(value):
        shared = [name for option in doc["Other Parameters"] for name in option.name.split(", ")]
        own = [
            p.name if p.default is p.empty else f"{p.name}={p.default!r}".replace("'", '"')
            for p in inspect.signature(value).parameters.values()
            if p.name not in ("self", *shared)
        ]
        name += f"({', '.join(own + ['**options'] * takes_options)})"
    returned = [] if takes_options else [item for item in doc["Returns"] if item.desc]
    lines = [line for item in returned for line in (f"Returns a {item.type}.", *item.desc)]
    return [f"`{name}`", _sentence([*doc["Summary"], *lines])]


def _docstring(value: object) -> NumpyDocString:
    return NumpyDocString(inspect.getdoc(value))


def _is_called(value: object) -> bool:
    """False for a property, and for a class whose instances only the package makes."""
    return inspect.isfunction(value) or bool(_docstring(value)["Parameters"])


def _code(names: str, prefix: str = "") -> str:
    return ", ".join(f"`{prefix}{name}`" for name in names.split(", "))


def _sentence(lines: list[str]) -> str:
    return " ".join(map(str.strip, lines)).replace("``", "`").replace("|", r"\|")
