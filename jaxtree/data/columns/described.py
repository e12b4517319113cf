"""What a NetCDF variable's attributes say that it holds, which counts for more than its name."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from jaxtree.data.columns.names import CLEAN, DECLARED, Meaning, meaning_as, meaning_of, words_of
from jaxtree.data.parse.numbers import number_in
from jaxtree.data.parse.vocabulary import WORDS
from jaxtree.data.quantities import BY_CF_NAME, EXTREMES, QUANTITIES

_METHOD = re.compile(r"time: (?:\w+: )*(\w+)")
_HEIGHT = re.compile(r"(?i)\b(\d+) ?-?(?:m|metres?|meters?)\b(?!/| s-1)")
_END = re.compile(r"(?i)\b(min|max)(?:imum)?\b")
_WORDING = re.compile(r"(?i)\b((near.)?surface|daily|of|the|at|min(imum)?|max(imum)?)\b")


def described(header: str, unit: str, attributes: Mapping[str, Any]) -> Meaning | None:
    """The reading by `standard_name`, or else by the name or `long_name`, and by `cell_methods`."""
    named = meaning_of(header, unit)
    if named and named.rank == CLEAN:
        return named
    standard, long = (str(attributes.get(key, "")) for key in ("standard_name", "long_name"))
    quantity, rank = BY_CF_NAME.get(standard), DECLARED
    if quantity is None:
        if named and (named.quantity.kind or not attributes):
            return named
        worded = meaning_of(_WORDING.sub(" ", _HEIGHT.sub(" ", long)), unit)
        found = named or (worded if worded and unit else None)
        otherwise = words_of(f"{standard} {long}") & WORDS["described_otherwise"]
        if found is None or (otherwise and found.quantity.kind is None):
            return None
        quantity, rank = EXTREMES.get(found.quantity.name, found.quantity), found.rank + (not named)
    # Some publishers call every daily value a mean, so only an extreme is taken at its word.
    method = _METHOD.search(str(attributes.get("cell_methods", "")))
    own = named.quantity.name.replace("_", " ") if named else ""
    end = _END.search(f"{method[1] if method else ''} {long} {own}")
    name = f"{quantity.name}_{end[1].lower()}" if end else quantity.name
    if name not in QUANTITIES:
        return None  # such as the day's highest wind
    meaning = meaning_as(header, unit, QUANTITIES[name])
    stated = _HEIGHT.search(long)
    # A climate model's near-surface wind is at 10 m by definition.
    usual = 10.0 if header.lower() == "sfcwind" else number_in(str(attributes.get("height")))
    height = float(stated[1]) if stated else usual
    return replace(
        meaning,
        rank=rank,
        position=meaning.position or (height if name == "wind" else None),
        instant=bool(method and method[1] == "point"),
    )
