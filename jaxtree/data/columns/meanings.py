"""What each column of a sheet holds: as the user says, else as its format does, else by name."""

import fnmatch
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxtree.data.columns.described import described
from jaxtree.data.columns.names import (
    AS_GIVEN,
    CHOSEN,
    CLEAN,
    DECLARED,
    NAMED,
    Meaning,
    meaning_as,
    meaning_of,
)
from jaxtree.data.formats.declaration import Format
from jaxtree.data.options import Options
from jaxtree.data.parse import units
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.quantities import EXTREMES, QUANTITIES
from jaxtree.errors import InputError

_EASTWARD = re.compile(
    r"(?:wind[\W_]*(?:speed)?[\W_]*|10m_)?(u|eastward|zonal)(?=$|[\W\d_]|as\b|wi?nd|grd)"
    r"(?!.*(sigma|sd|std|var|qc|flag))"
)
_NORTHWARD = {"u": "v", "eastward": "northward", "zonal": "meridional"}


def matching(pattern: str, headers: list[str]) -> list[str]:
    """The headers that an option names: exactly, in any case, by wildcard or as a comma list."""
    if pattern in headers:
        return [pattern]
    wanted = pattern.strip().lower()
    found = [name for name in headers if name.lower() == wanted]
    found = found or [name for name in headers if fnmatch.fnmatchcase(name.lower(), wanted)]
    if found or "," not in pattern:
        return found
    parts = [matching(part, headers) for part in pattern.split(",")]
    return [name for part in parts for name in part] if all(parts) else []


def chosen_columns(sheet: Sheet, options: Options) -> dict[str, list[str]]:
    """The headers that the user gave each role."""
    chosen = {
        role: [name for pattern in patterns for name in matching(pattern, sheet.headers)]
        for role, patterns in options.column.items()
    }
    for header in sheet.headers:
        roles = [role for role, names in chosen.items() if header in names and role != "ignore"]
        if len(roles) > 1:
            raise InputError(
                f"{sheet.name}: --column makes {header} both {roles[0]} and {roles[1]}. Keep one."
            )
    if len(set(chosen.get("tree", ()))) > 1:
        raise InputError(f"{sheet.name}: --column tree= matches several columns. Name one.")
    return chosen


def meanings_of(
    sheet: Sheet, headers: list[str], chosen: dict[str, list[str]], kind: Format, options: Options
) -> list[Meaning]:
    roles = {header: role for role, names in chosen.items() for header in names}
    skipped = (*chosen.get("tree", ()), *chosen.get("ignore", ()))
    meanings = []
    for header in (header for header in headers if header not in skipped):
        stated = sheet.unit_of(header)
        meaning = _own_meaning(sheet, kind, header)
        if role := roles.get(header):
            agrees = meaning and meaning.quantity.name == role
            meaning = meaning if agrees else meaning_as(header, stated, QUANTITIES[role])
            meaning = meaning and replace(meaning, rank=CHOSEN)
        if meaning:
            meanings.append(with_given_unit(meaning, headers, options))
    # In a clean table, the originals of converted sensors stand beside them.
    settled = {_family(item) for item in meanings if item.rank <= CLEAN and item.quantity.kind}
    return [item for item in meanings if item.rank <= CLEAN or _family(item) not in settled]


def with_given_unit(meaning: Meaning, headers: list[str], options: Options) -> Meaning:
    name = meaning.quantity.name
    for key, unit in options.unit.items():
        # A unit for a whole quantity must not spoil a clean table that is read alongside.
        whole = {name, re.sub("_(min|max)$", "", name), _family(meaning) if "psi" in name else name}
        if (key in whole and meaning.rank != CLEAN) or meaning.header in matching(key, headers):
            options.used.add(f"unit.{key}")
            meaning = replace(meaning, unit=unit, unit_given=True)
    return meaning


def with_wind_speed(
    sheet: Sheet, table: pd.DataFrame, meanings: list[Meaning], options: Options
) -> list[Meaning]:
    """Add to `table` the speed that two components give, unless a column holds the speed itself."""
    numeric = {header.lower(): header for header in table if table[header].dtype.kind == "f"}
    ignored = {name for key in options.column.get("ignore", ()) for name in matching(key, [*table])}
    for name in sorted(numeric, key=len):  # u10 before u100
        found = _EASTWARD.match(name)
        twin = found and name[: found.start(1)] + _NORTHWARD[found[1]] + name[found.end(1) :]
        if twin not in numeric or ignored & {numeric[name], numeric[twin]}:
            continue
        pair = numeric[name], numeric[twin]
        if any(item.header in pair and item.rank == CHOSEN for item in meanings):
            break
        instant = any(item.instant for item in meanings if item.header in pair)
        meanings = [item for item in meanings if item.header not in pair]
        if any(item.quantity.name == "wind" and item.rank <= NAMED for item in meanings):
            break
        east = meaning_as(pair[0], sheet.unit_of(pair[0]), QUANTITIES["wind"])
        east = with_given_unit(replace(east, rank=NAMED), [*table], options)
        header = f"the components {pair[0]} and {pair[1]}"
        sheet.sources.update(pair)
        table[header] = np.hypot(table[pair[0]], table[pair[1]])
        # u10 is at 10 m, and so is a climate model's uas.
        height = east.position or (10.0 if re.search(r"(?<!\d)10(?!\d)|^uas", name) else None)
        return [*meanings, replace(east, header=header, position=height, instant=instant)]
    return meanings


def lasting_names(sheet: Sheet, headers: list[str], meanings: list[Meaning]) -> dict[str, str]:
    """New names for the columns that would be read otherwise once they stand in a clean table.

    That table has no row of units, no format and no options to say what they are.
    """

    def gist(meaning: Meaning | None) -> object:
        return meaning and (meaning.quantity, units.readings(meaning.unit or "") or meaning.unit)

    now = {meaning.header: meaning for meaning in meanings}
    names = {}
    for header in headers:
        if gist(later := meaning_of(header)) != gist(now.get(header)) and later:
            with_unit = f"{header} [{sheet.unit_of(header)}]"
            enough = gist(meaning_of(with_unit)) == gist(now.get(header)) and sheet.unit_of(header)
            names[header] = with_unit if enough else header + AS_GIVEN
    return names


def _family(meaning: Meaning) -> str | None:
    kind = meaning.quantity.kind
    return "psi_leaf" if kind in ("psi_predawn", "psi_midday") else kind


def _own_meaning(sheet: Sheet, kind: Format, header: str) -> Meaning | None:
    column = sheet.declared.get(header)
    if not column and (kind.others == "never" or header.endswith(AS_GIVEN)):
        return None
    meaning = described(header, sheet.unit_of(header), sheet.attributes.get(header, {}))
    # A format's name for the mean stays on an extreme that was worked out from it.
    if column and not (meaning and meaning.quantity.name in EXTREMES and sheet.attributes):
        declared = Meaning(header, **column._asdict())
        return replace(declared, quantity=QUANTITIES[column.quantity], rank=DECLARED + column.rank)
    return meaning if meaning and (meaning.unit or kind.others == "always") else None
