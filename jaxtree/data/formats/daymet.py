"""Daymet's daily weather for one pixel."""

from collections.abc import Sequence

from jaxtree.data.parse.sheet import Column, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.physics import sun

_UNIT = r"(\W.*)?"  # R turns "srad (W/m^2)" into "srad..W.m.2."


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    """Radiation is the mean over the hours of daylight."""
    radiation, length = sheet.find(f"srad{_UNIT}"), sheet.find(f"dayl{_UNIT}")
    if radiation is None:
        return
    if length:
        share = sheet.numbers(length) / 86400
    elif sheet.site.latitude is not None and "yday" in sheet.headers:
        share = sun.half_day(sheet.numbers("yday"), sheet.site.latitude) / 12
    else:
        sheet.notes.append(f"Warning: {radiation} is a mean over daylight, and needs dayl.")
        return
    sheet.sources.update([radiation, length or radiation])
    sheet.put("srad over 24 h", sheet.numbers(radiation) * share, Column("shortwave", "W/m2"))
