"""AmeriFlux BASE, FLUXNET and ICOS tables, with the site description of their downloads."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtree.data.options import Options
from jaxtree.data.parse.numbers import number_in
from jaxtree.data.parse.sheet import Column, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.parse.text import text_cells
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.parse.workbooks import open_workbook
from jaxtree.data.quantities import QUANTITIES
from jaxtree.data.record import Site

_FLUX_VARIABLES = VOCABULARY["fluxnet"]
# The publisher's consolidated series comes first, and bare reanalysis last.
_FLUX_VERSIONS = ("_F", "_PI_F", "", "_PI", "_F_MDS", "_ERA")
_FLUX_NAME = re.compile(
    rf"({'|'.join(_FLUX_VARIABLES)})(_PI_F|_F_MDS|_PI|_F|_ERA|)((?:_\d+){{0,3}}(?:_A)?)"
)
_STEPS = ("H[HR]", "DD", "WW", "MM", "YY")
_SITE_FILE = r"_(BIF|SITEINFO)[_.]"
_BADM = {"LOCATION_LAT": "latitude", "LOCATION_LONG": "longitude", "LOCATION_ELEV": "elevation"}


def _code(header: str) -> str:
    return header.upper().replace(" ", "_")


def _stamp_digits(sheet: Sheet, name: str) -> int:
    """The length of the first stamp in the column `name`, if that is nothing but digits."""
    cells = (str(sheet[header][0]) for header in sheet.headers if _code(header) == name.upper())
    first = next(cells, "").removesuffix(".0")
    return len(first) if first.isdecimal() else 0


def matches(sheet: Sheet) -> bool:
    """Other tables have a `timestamp_start` too, and must not be given the networks' units."""
    for name in ("timestamp_start", "timestamp_end"):
        if name.upper() in sheet.headers or _stamp_digits(sheet, name):
            return True
    headers = set(map(_code, sheet.headers))
    if _stamp_digits(sheet, "timestamp") == 12:
        matches = filter(None, map(_FLUX_NAME.fullmatch, headers))
        return any(match[2] or match[3].count("_") >= 3 for match in matches)
    return "TIMESTAMP" in headers and bool({"TA_F", "TA_ERA"} & headers)


def select(files: list[File], options: Options) -> list[File]:
    """Drop the files in which a download repeats its data at longer steps."""
    for index, step in enumerate(_STEPS[:3]):
        if any(re.search(f"(FULLSET|SUBSET|FLUXNET|FLUXMET)_{step}_", file.name) for file in files):
            repeats = rf"_({'|'.join(_STEPS[index + 1 :])})_|_AUX|_ERA[I5]_|_(BIF)?VARINFO"
            return [file for file in files if not re.search(repeats, file.name)]
    return files


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    daily = 8 in (_stamp_digits(sheet, "timestamp"), _stamp_digits(sheet, "timestamp_start"))
    for header, stated in zip(sheet.headers, sheet.units, strict=True):
        if match := _FLUX_NAME.fullmatch(_code(header)):
            name, unit = _FLUX_VARIABLES[match[1]]
            # A single sensor gives way to the site's own aggregate.
            single = bool(match[3]) and QUANTITIES[name].kind is None
            rank = _FLUX_VERSIONS.index(match[2]) + 6 * single
            label = match[3].strip("_")
            sheet.declared[header] = Column(name, stated.strip("-") or unit, label, rank=rank)
        if f"{header}_QC" in sheet.headers and header.startswith(("SW_IN", "VPD")):
            # A half-hour's flag is 0 if it was measured. A day's is the share of good half-hours.
            quality = sheet.numbers(f"{header}_QC")
            sheet.gap_filled[header] = quality < 0.5 if daily else quality > 0
    if daily:
        sheet.stamp = "start"
        _weekly_rain(sheet)
    if _stamp_digits(sheet, "timestamp") == 12:
        sheet.stamp = "end"  # as a lone TIMESTAMP with hours and minutes does
    code = re.search(r"Site: *([\w-]+)", sheet.preamble)
    if code := code or re.search(r"_([A-Z]{2}-\w{3})_", sheet.name):
        _describe_site(sheet, code[1], companions)


def _weekly_rain(sheet: Sheet) -> None:
    """Rain is in mm a day, and a year's last week has eight days or nine."""
    ends = [sheet.find(f"timestamp.{end}") for end in ("start", "end")]
    if ends[0] and ends[1]:
        first, last = (
            pd.to_datetime(
                np.char.mod("%.0f", sheet.numbers(name)), format="%Y%m%d", errors="coerce"
            )
            for name in (ends[0], ends[1])
        )
        for header, column in sheet.declared.items():
            if column.quantity == "rain":
                sheet.put(header, sheet.numbers(header) * ((last - first).days.to_numpy() + 1))


def _describe_site(sheet: Sheet, code: str, companions: Sequence[File]) -> None:
    described = (_badm(file, code) for file in companions if re.search(_SITE_FILE, file.name))
    facts: dict[str, list[str]] = next(filter(None, described), {})
    numbers = {
        name: value
        for name in (*_BADM, "UTC_OFFSET")
        if (value := number_in(facts.get(name, [""])[0])) is not None
    }
    place: dict = {fact: numbers.get(name) for name, fact in _BADM.items()}
    credit = ", ".join(dict.fromkeys(facts.get("TEAM_MEMBER_NAME", [])))
    sheet.site = Site(name=code, credit=credit or None, **place)
    if "UTC_OFFSET" in numbers:
        sheet.zone = sheet.zone or f"UTC{numbers['UTC_OFFSET']:+g}"


def _badm(file: File, code: str) -> dict[str, list[str]]:
    """The values of each BADM variable for one site. Its rows end in a variable and a value."""
    if file.head(2) == b"PK":
        with open_workbook(file) as pages:
            rows = [cells for page in pages.values() for _, cells in page]
    else:
        rows = text_cells(file)
    facts: dict[str, list[str]] = {}
    for cells in rows:
        if len(cells) >= 5 and cells[0] == code:
            facts.setdefault(cells[3], []).append(cells[4])
    return facts
