"""The National Solar Radiation Database's CSV files."""

from collections.abc import Sequence

import numpy as np

from jaxtree.data.formats.calendars import put_times, typical_year
from jaxtree.data.parse.facts import named_values
from jaxtree.data.parse.numbers import number_in
from jaxtree.data.parse.sheet import Heading, Sheet
from jaxtree.data.parse.sources import File


def _top(rows: list[list[str]]) -> int | None:
    """The row of names that describes the site. Its values follow, and then the table."""
    starts = ([cell.lower() for cell in cells[:2]] for cells in rows[:5])
    return next((at for at, start in enumerate(starts) if start == ["source", "location id"]), None)


def heading(rows: list[list[str]]) -> Heading | None:
    return None if (top := _top(rows)) is None else Heading(top + 2, top + 3)


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    facts = named_values(sheet.above[_top(sheet.above) :])
    # "Time Zone" is that of the rows, and "Local Time Zone" the site's.
    if (hours := number_in(facts.get("time zone", ""))) is not None:
        sheet.zone = f"UTC{hours:+g}" if hours else "UTC"
    names = [sheet.find(part) for part in ("year", "month", "day", "hour", "minute")]
    year, month, day, hour, minute = (
        sheet.numbers(name) if name else np.zeros(len(sheet.lines)) for name in names
    )
    put_times(sheet, typical_year(sheet, year, month, day), month, day, hour + minute / 60)
    if not minute.any():
        sheet.stamp = "start"


def matches(sheet: Sheet) -> bool:
    return _top(sheet.above) is not None
