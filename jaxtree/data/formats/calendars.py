"""Times that a format has to work out for itself."""

import numpy as np

from jaxtree.data.parse.dates import date_seconds, from_seconds
from jaxtree.data.parse.sheet import Sheet

_PARTS = ("year", "month", "day", "hour", "minute", "YYYYMMDD", "HH?")


def put_times(
    sheet: Sheet, year: np.ndarray, month: np.ndarray, day: np.ndarray, hours: np.ndarray | float
) -> None:
    """Give the sheet a column `time`, which is read in preference to any other."""
    sheet.sources.update(filter(None, map(sheet.find, _PARTS)))
    sheet.put("time", from_seconds(date_seconds(year, month, day) + 3600 * hours).to_numpy())


def typical_year(sheet: Sheet, year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The years, or one for all rows if each month was taken from a year of its own."""
    if not ((np.abs(np.diff(year)) > 0) & (month[1:] > 1)).any():
        return year
    common = 2000 if ((month == 2) & (day == 29)).any() else 2001
    sheet.notes.append(f"This is a typical year, made of months of several. It is dated {common}.")
    return np.full(len(year), common)
