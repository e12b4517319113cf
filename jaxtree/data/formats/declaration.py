"""What a format declares, and the register of all formats.

Another package adds a `Format` by naming it in the entry-point group `jaxtree.formats`.
"""

import functools
import importlib
import importlib.metadata
import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from jaxtree.data.options import Options
from jaxtree.data.parse.facts import stated_site
from jaxtree.data.parse.sheet import Column, Heading, HeadingFinder, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.parse.vocabulary import packaged
from jaxtree.data.record import Stamp, overlay
from jaxtree.data.wording import listing
from jaxtree.errors import InputError, unknown, warn


@dataclass(frozen=True)
class Format:
    """What a logger's or a network's files leave unsaid.

    Attributes:
        matches: Whether a table is in this format. Formats of higher `priority` are asked first.
        source: Where the convention is documented, and what of it is not confirmed there.
        summary: What the manual says of it.
        heading: Finds the table among a file's first rows, where that cannot be guessed.
        columns: What each column holds, by a pattern of its header in any case, in which `_` also
            stands for a space and a group `label` tells sensors apart. A unit that the file
            states, in a row or in brackets after the name, wins.
        summed: A quantity whose columns are parts of it, such as liquid and solid rain.
        station: The columns that tell stations or cells apart, where a file may hold several.
        others: Whether the remaining columns are read by their names, as in any table.
        stamp, zone, date_order: Used where the file states none.
        complete: Adds to a sheet what varies from file to file, given the files that came with it.
        metadata: A pattern of the names of files and sheets that only describe the others.
        select: Drops the files of a download that repeat others, or that were not asked for.
        beside: The files that belong with one that was given alone.
    """

    name: str
    matches: Callable[[Sheet], object]
    source: str = ""
    summary: str = ""
    heading: HeadingFinder = lambda rows: None
    columns: Mapping[str, Column] = field(default_factory=dict)
    others: Literal["always", "with a unit", "never"] = "always"
    stamp: Stamp | None = None
    zone: str | None = None
    date_order: str | None = None
    complete: Callable[[Sheet, Sequence[File]], None] = lambda sheet, companions: None
    metadata: str | None = None
    select: Callable[[list[File], Options], list[File]] = lambda files, options: files
    beside: Callable[[Path], list[Path]] = lambda path: []
    priority: int = 0
    summed: str = ""
    station: Sequence[str] = ()


_NAME_AND_UNIT = re.compile(r"(.+?)(?: ?[(\[](.*)[)\]])?$")
_HOOKS = ("matches", "heading", "complete", "select", "beside")
_PLACE = "lat(itude)?|lon(g|gitude)?|elevation|alti(tude)?"
_FORMATS: dict[str, Format] = {}
_PLAIN = Format("table", lambda sheet: True)


def register(declared: Format) -> Format:
    if not isinstance(declared, Format):
        raise TypeError(f"{declared!r} is not a Format")
    _FORMATS[declared.name] = declared
    return declared


def formats() -> list[Format]:
    """Every format, in the order in which they are tried."""
    _import_declarations()
    return sorted(_FORMATS.values(), key=lambda item: (-item.priority, item.name.lower()))


def recognise(
    sheet: Sheet, companions: Sequence[File] = (), options: Options | None = None
) -> Format:
    """Find the format of `sheet`, and write into the sheet what that format says."""
    found = next((item for item in formats() if item.matches(sheet)), _PLAIN)
    _one_station(sheet, [*filter(None, map(sheet.find, found.station))], options or Options())
    for header in sheet.headers:
        name, unit = _NAME_AND_UNIT.findall(header.replace("（", "(").replace("）", ")"))[0]
        for pattern, column in found.columns.items():
            if match := re.fullmatch(pattern, name.replace(" ", "_"), re.IGNORECASE):
                sheet.declared[header] = column._replace(
                    unit=sheet.unit_of(header).strip("-") or unit or column.unit,
                    label=match.groupdict().get("label") or column.label,
                )
                break
    sheet.zone, sheet.date_order = sheet.zone or found.zone, found.date_order
    place = [
        [name, str(cells[0])]
        for name, cells in zip(sheet.headers, sheet.cells, strict=True)
        if re.fullmatch(_PLACE, name, re.IGNORECASE) and (cells == cells[0]).all()
    ]
    sheet.site = overlay(stated_site([*sheet.above, *place]), sheet.site)
    found.complete(sheet, companions)
    parts = [name for name, column in sheet.declared.items() if column.quantity == found.summed]
    if len(parts) > 1:
        column, *_ = [sheet.declared.pop(name) for name in parts]
        sheet.put(
            f"the sum of {' and '.join(parts)}", np.sum([*map(sheet.numbers, parts)], 0), column
        )
        sheet.sources.update(parts)
    return found


def _one_station(sheet: Sheet, headers: list[str], options: Options) -> None:
    """Keep the rows of the station that --site names."""
    if not headers:
        return
    cells = zip(*(sheet[header].tolist() for header in headers), strict=True)
    codes = np.array(["_".join(str(cell).removesuffix(".0") for cell in row) for row in cells])
    # Neither a repeated header nor a line of totals is a station.
    rows = Counter(code for code in codes.tolist() if code not in ("", "_".join(headers)))
    stations = [code for code in rows if rows[code] > 1] or [*rows]
    if len(stations) > 1 and options.site is None:
        raise InputError(
            f"{sheet.name} holds {len(stations)} stations ({listing(stations)}). Give --site CODE."
        )
    if len(stations) > 1 or options.site in stations:
        if options.site not in stations:
            raise unknown(f"station of {sheet.name}", str(options.site), stations)
        options.used.add("site")
        sheet.take(codes == options.site)


def known_heading(rows: list[list[str]]) -> Heading | None:
    return next(filter(None, (item.heading(rows) for item in formats())), None)


def is_metadata(name: str) -> bool:
    return any(item.metadata and re.search(item.metadata, name) for item in formats())


def _declared(name: str, entry: dict[str, Any]) -> Format:
    """The format that a table of formats.toml describes."""
    module = "module" in entry and importlib.import_module(f"{__package__}.{entry.pop('module')}")
    entry |= {hook: getattr(module, hook) for hook in _HOOKS if hasattr(module, hook)}
    entry["columns"] = {key: Column(**column) for key, column in entry.get("columns", {}).items()}
    signs, agrees = entry.pop("known_by", [{}]), entry.pop("matches", lambda sheet: True)

    def matches(sheet: Sheet) -> bool:
        return any(_shows(sheet, **sign) for sign in signs) and agrees(sheet)

    return Format(name, matches, **entry)


def _shows(sheet: Sheet, headers: Sequence[str] = (), preamble: str = "") -> bool:
    described = "\n".join(str(item.get("long_name", "")) for item in sheet.attributes.values())
    return sheet.has(*headers) and re.search(preamble, f"{sheet.preamble}\n{described}") is not None


@functools.cache
def _import_declarations() -> None:
    for name, table in packaged("formats/formats.toml").items():
        register(_declared(name, table))
    for entry in importlib.metadata.entry_points(group="jaxtree.formats"):
        try:
            register(entry.load())
        except Exception as error:  # another package's fault must not stop every reading
            warn(f"The file format {entry.value} was left out ({error!r}). Update its package.")
