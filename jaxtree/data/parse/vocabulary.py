"""The names that field files use, which are kept as data."""

import importlib.resources
import tomllib
from typing import Any


def packaged(name: str) -> dict[str, Any]:
    """The contents of a TOML file in `jaxtree.data`."""
    return tomllib.loads((importlib.resources.files("jaxtree.data") / name).read_text("utf-8"))


VOCABULARY = packaged("vocabulary.toml")
WORDS = {kind: frozenset(words) for kind, words in VOCABULARY["words"].items()}
