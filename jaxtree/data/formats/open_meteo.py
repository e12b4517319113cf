"""Open-Meteo's CSV downloads."""

import re
from collections.abc import Sequence

from jaxtree.data.parse.facts import named_values
from jaxtree.data.parse.numbers import number_in
from jaxtree.data.parse.sheet import Heading, Sheet
from jaxtree.data.parse.sources import File


def heading(rows: list[list[str]]) -> Heading | None:
    """The place, and then a table each for the present moment, for hours and for days."""
    if not any("utc_offset_seconds" in cells for cells in rows[:5]):
        return None
    starts = [index for index, cells in enumerate(rows) if cells[0].lower() == "time"]
    series = [index for index in starts if index + 2 not in starts]
    return Heading(series[0], series[0] + 1, followed=True) if series else None


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    top = [index for index, cells in enumerate(sheet.above) if "utc_offset_seconds" in cells]
    offset = named_values(sheet.above[top[0] :]).get("utc_offset_seconds", "") if top else ""
    if (seconds := number_in(offset)) is not None:
        sheet.zone = f"UTC{seconds / 3600:+g}" if seconds else "UTC"
    if sheet.find(r"\w+_(sum|min|max|mean)\b.*"):
        sheet.stamp = "start"  # of a day
    for header, column in sheet.declared.items():
        if layer := re.search(r"(\d+)_(?:to_)?(\d+)cm", header):
            sheet.declared[header] = column._replace(position=(int(layer[1]) + int(layer[2])) / 200)
