"""A Sphinx extension that makes the reference from the docstrings, and warns of gaps in them.

It writes one page of `api/` for each group of public names. A class's parameters are listed from
their declarations, with their units.
"""

import dataclasses
import inspect
import re
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.util import logging

import jaxtree
from jaxtree.declare import declarations

#: Each page's title, and the parts of the package whose public names it holds.
PAGES = {
    "Reading files": ("data",),
    "Fitting and predicting a site": ("sites", "traits", "demo"),
    "Mapping a region": ("maps",),
    "A site as arrays": ("forest",),
    "Simulating": ("solve", "forcing", "papers", "variables"),
    "Models and their parts": ("models",),
    "Laws": ("physics",),
    "Parameters": ("declare",),
    "Fitting any model": ("inference",),
    "Sweeps and analysis": ("ensemble", "methods"),
    "Plots and reports": ("report",),
    "Storing and compiling": ("io", "programs"),
    "Errors": ("errors",),
}
NEVER_RAISE = ("compiler_options", "law", "parameter", "parameters", "presets", "season_forcing")
_CONTEXT = (
    "The examples import jaxtree as ``jt``. Their ``files``, ``season`` and ``fitted`` are those "
    "of :doc:`the first tutorial </tutorials/logger>`, ``forecast`` is from `predict_season`, and "
    "``result`` is a run of the preset ``sun``."
)
logger = logging.getLogger(__name__)


def public() -> dict[str, Any]:
    return {name: getattr(jaxtree, name) for name in jaxtree.__all__ if name[0] != "_"}


def gaps(item: Any) -> list[str]:
    """What the docstring of a public function or class lacks."""
    text = item.__doc__ or ""
    needed = ["Example:"]
    if not inspect.isclass(item):
        signature = inspect.signature(item)
        needed += signature.parameters
        needed += ["Returns:"] * (signature.return_annotation not in (None, "None"))
        needed += ["Raises:"] * (item.__name__ not in NEVER_RAISE)
    return [word for word in needed if not re.search(rf"\b{word}", text)]


def write_pages(app: Sphinx) -> None:
    folder, left = Path(app.srcdir, "api"), public()
    folder.mkdir(exist_ok=True)
    for name, item in left.items():
        if missing := gaps(item):
            logger.warning("The docstring of %s lacks %s", name, ", ".join(missing))
    for number, (title, packages) in enumerate(PAGES.items()):
        lines = [title, "=" * len(title), "", ".. currentmodule:: jaxtree", "", _CONTEXT, ""]
        for name in [n for n, item in left.items() if item.__module__.split(".")[1] in packages]:
            if inspect.isclass(left.pop(name)):
                lines += [f".. autoclass:: {name}", "   :members:", ""]
            else:
                lines += [f".. autofunction:: {name}", ""]
        page = folder / f"{number:02}-{packages[0]}.rst"
        page.write_text("\n".join(lines), encoding="utf-8")
    for name in left:
        logger.warning("%s is on no page of the reference", name)


def parameter_table(kind: type) -> list[str]:
    defaults = {field.name: field.default for field in dataclasses.fields(kind)}
    rows = [["Parameter", "Default", "Unit", "Plausible", "Meaning"]]
    for name, declared in declarations(kind).items():
        default = defaults[name]
        rows.append(
            [
                f"``{name}``",
                f"{default:.4g}" if isinstance(default, int | float) else "",
                declared.unit,
                "{:g} to {:g}".format(*declared.bounds),
                declared.doc,
            ]
        )
    cells = (f"   {' ' if i else '*'} - {cell}" for row in rows for i, cell in enumerate(row))
    return [".. list-table::", "   :header-rows: 1", "", *cells, ""] * (len(rows) > 1)


def prepare(app: Sphinx, what: str, name: str, item: Any, options: Any, lines: list[str]) -> None:
    """Keep the layout of indented equations, and add a class's parameters."""
    end = next((i for i, line in enumerate(lines) if re.fullmatch(r"\w+:", line)), len(lines))
    text = re.sub(
        r"(?m)^(\S.*)\n\n(?=    )", r"\1\n\n.. code-block:: text\n\n", "\n".join(lines[:end])
    )
    table = parameter_table(item) if what == "class" and dataclasses.is_dataclass(item) else []
    lines[:end] = [*text.split("\n"), "", *table]


def signature(app: Sphinx, what: str, name: str, item: Any, options: Any, *_: Any) -> Any:
    """A class with declared parameters would show each one's default twice."""
    if what == "class" and dataclasses.is_dataclass(item) and declarations(item):
        return f"({', '.join(inspect.signature(item).parameters)})", None
    return None


def skip(app: Sphinx, what: str, name: str, item: Any, *_: Any) -> bool | None:
    """Fields are described under Attributes."""
    return None if callable(item) or isinstance(item, property) else True


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("builder-inited", write_pages)
    app.connect("autodoc-process-docstring", prepare)
    app.connect("autodoc-process-signature", signature)
    app.connect("autodoc-skip-member", skip)
    return {"parallel_read_safe": True}
