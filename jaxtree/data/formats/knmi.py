"""KNMI's hourly and daily station files."""

import re
from collections.abc import Sequence

import numpy as np

from jaxtree.data.formats.calendars import put_times
from jaxtree.data.parse.numbers import looks_numeric, number_in
from jaxtree.data.parse.sheet import Heading, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.record import Site

_NUMBER = r"\s+(-?\d+[.,]\d+)"


def heading(rows: list[list[str]]) -> Heading | None:
    for index, cells in enumerate(rows):
        if [cell.lstrip("# ").upper() for cell in cells[:2]] == ["STN", "YYYYMMDD"]:
            data = (at for at in range(index + 1, len(rows)) if looks_numeric(rows[at][0]))
            return Heading(index, next(data, len(rows)))
    return None


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    station = sheet.numbers(sheet.find("STN") or "")[0]
    date, hour = sheet.numbers(sheet.find("YYYYMMDD") or ""), sheet.find("HH?")
    put_times(
        sheet, date // 10_000, date // 100 % 100, date % 100, sheet.numbers(hour) if hour else 0
    )
    sheet.stamp = "end" if hour else "start"
    for header, column in sheet.declared.items():
        if column.quantity in ("rain", "sunshine"):
            sheet.put(header, np.maximum(sheet.numbers(header), 0))  # -1 is a trace
    if place := re.search(rf"\b{station:.0f}:?{_NUMBER * 3} *(.*)", sheet.preamble):
        longitude, latitude, elevation = map(number_in, place.groups()[:3])
        sheet.site = Site(place[4].strip() or None, latitude, longitude, elevation, credit="KNMI")
