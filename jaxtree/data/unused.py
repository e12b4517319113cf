"""Options that applied to nothing, so that none leaves the user believing that it did."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from jaxtree.data.columns.meanings import matching
from jaxtree.data.options import SIGNALS, SIZING, Options, Settings, names_file
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.quantities import QUANTITIES
from jaxtree.data.record import Record
from jaxtree.data.wording import listing, not_used
from jaxtree.errors import unknown

_CAUSES = VOCABULARY["idle_options"]


class Seen(NamedTuple):
    """A table that was read, with the options that it was read with."""

    location: str
    options: Options
    headers: list[str]


def refuse_unknown_columns(seen: Sequence[Seen]) -> None:
    """Each name must be that of a column in some file to which it was applied."""
    searched: dict[str, dict[str, None]] = {}
    for _, options, headers in seen:
        patterns = [pattern for group in options.column.values() for pattern in group]
        for pattern in [*patterns, *(key for key in options.unit if key not in QUANTITIES)]:
            searched.setdefault(pattern, {}).update(dict.fromkeys(headers))
    for pattern, names in searched.items():
        if not matching(pattern, list(names)):
            raise unknown("column", pattern, names)


def idle_options(settings: Settings, seen: Sequence[Seen], records: Sequence[Record]) -> list[str]:
    """Warnings and no errors, since one file of options may serve many runs."""
    every = [settings.general, *(item.options for item in seen)]
    offered = {pair for item in seen for pair in item.options.given.items()}
    used = {pair for item in every for pair in item.given.items() if pair[0] in item.used}
    idle = {}
    for name, value in (pair for item in every for pair in item.given.items() if pair not in used):
        option, _, key = name.partition(".")
        if option in _CAUSES and (key or option not in ("unit", "missing")):
            cause = _CAUSES[option] if (name, value) in offered else "each file has its own"
            idle[f"--{option.replace('_', '-')} {key}".strip()] = cause
    notes = [f"Warning: {flag} was not used: {cause}." for flag, cause in idle.items()]
    if not any(x.conversion for record in records for x in record.sensors):
        notes += idle_sizes(settings.keywords, "there is no sap flow", SIGNALS)
    trees = {tree for record in records for tree in record.trees}
    trees = trees or {tree for record in records for tree in record.standing}
    sections = [
        f"files.{pattern}"
        for pattern in settings.sections
        if not any(names_file(pattern, item.location) for item in seen)
    ]
    named = dict.fromkeys(tree for item in every for tree in item.trees)
    sections += [f"trees.{tree}" for tree in named if tree not in trees]
    if sections:
        notes.append(f"Warning: nothing read matches the options' {listing(sections, 20)}.")
    return notes


def idle_sizes(keywords: Mapping[str, Any], cause: str, names: Sequence[str] = SIZING) -> list[str]:
    """A warning of those among `names` that were given, for a caller that has no use for them."""
    given = Settings(keywords).general.given
    return not_used((name for name in names if name in given), cause)
