"""EnergyPlus weather files."""

from collections.abc import Sequence

import numpy as np

from jaxtree.data.formats.calendars import put_times, typical_year
from jaxtree.data.parse.numbers import looks_numeric, number_in
from jaxtree.data.parse.sheet import Column, Heading, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.record import Site

_FIELDS = {int(place): field for place, field in VOCABULARY["epw"].items()}
_TIME = ("year", "month", "day", "hour", "minute")


def heading(rows: list[list[str]]) -> Heading | None:
    if not any(cells[0].upper() == "DATA PERIODS" for cells in rows):
        return None
    first = next((at for at, cells in enumerate(rows) if looks_numeric(cells[0])), None)
    if first is None:
        return None
    row = rows[first]
    width = max(index for index, cell in enumerate(row) if cell) + 1
    names = [_FIELDS[at][0] if at in _FIELDS else f"field {at + 1}" for at in range(5, width)]
    return Heading(-1, first, [*_TIME, *names])


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    for cells in sheet.above:
        if cells[0].upper() == "LOCATION" and len(cells) >= 10:
            latitude, longitude, hours, elevation = map(number_in, cells[6:10])
            sheet.site = Site(cells[1], latitude, longitude, elevation)
            sheet.zone = None if hours is None else f"UTC{hours:+g}"
    year, month, day, hour, minute = map(sheet.numbers, _TIME)
    # Hour 1 ends at 01:00. Only where an hour has several rows do the minutes count.
    if len(np.unique(minute)) > 1:
        hour = hour - 1 + minute / 60
    put_times(sheet, typical_year(sheet, year, month, day), month, day, hour)
    for name, quantity, unit, missing in _FIELDS.values():
        if name in sheet.headers:
            values = sheet.numbers(name)
            sheet.put(name, np.where(values < missing, values, np.nan), Column(quantity, unit))
