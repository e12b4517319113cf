"""Daymet's daily weather for one pixel."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxtree.data.parse.datasets import read_netcdf
from jaxtree.data.parse.sheet import Column, Sheet
from jaxtree.data.parse.sources import File
from jaxtree.physics import sun

_UNIT = r"(\W.*)?"  # R turns "srad (W/m^2)" into "srad..W.m.2."


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    """Radiation is the mean over the hours of daylight."""
    if (radiation := sheet.find(f"srad{_UNIT}")) is None:
        return
    if (seconds := _day_length(sheet, companions)) is None:
        sheet.notes.append(f"Warning: {radiation} is a mean over daylight, and needs dayl.")
        return
    sheet.sources.update([radiation, sheet.find(f"dayl{_UNIT}") or radiation])
    whole_day = sheet.numbers(radiation) * seconds / 86400
    sheet.put("srad over 24 h", whole_day, Column("shortwave", "W/m2"))


def beside(path: Path) -> list[Path]:
    twin = path.with_name(path.name.replace("srad", "dayl")) if path.suffix == ".nc" else path
    return [twin] if twin != path and twin.is_file() else []


def _day_length(sheet: Sheet, companions: Sequence[File]) -> np.ndarray | None:
    """In seconds: from the table, from the file of `dayl` beside it, or by the latitude."""
    if header := sheet.find(f"dayl{_UNIT}"):
        return sheet.numbers(header)
    days = sheet.numbers("yday") if "yday" in sheet.headers else None
    if sheet.attributes and "time" in sheet.headers:
        for file in companions:
            if file.name == sheet.name.replace("srad", "dayl") != sheet.name:
                twin = read_netcdf(file, sheet.site)
                if "dayl" in twin.headers and np.array_equal(twin["time"], sheet["time"]):
                    return twin.numbers("dayl")
        days = pd.DatetimeIndex(sheet["time"].tolist()).day_of_year.to_numpy()
    if days is None or sheet.site.latitude is None:
        return None
    return 7200 * sun.half_day(days, sheet.site.latitude)
