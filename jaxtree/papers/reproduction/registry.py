"""The papers by name."""

import importlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Protocol, cast

from jaxtree.errors import unknown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from jaxtree.papers.reproduction.check import Check

PAPERS = ("hatheway", "lorimer", "sun", "kumagai", "robins")


class Paper(Protocol):
    """What each paper's module offers. The checks assume float64."""

    CITATION: str

    def checks(self) -> Iterator["Check"]: ...

    def figures(self) -> dict[str, "Figure"]: ...


def paper(name: str) -> Paper:
    """One paper's module, imported only now so that listing the names does not load JAX."""
    if name not in PAPERS:
        raise unknown("paper", name, PAPERS)
    return cast(Paper, importlib.import_module(f"{__package__}.{name}"))
