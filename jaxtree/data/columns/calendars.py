"""Climate models' years of 360 and 365 days, put on the real calendar."""

import re

import numpy as np
import pandas as pd

from jaxtree.data.parse.dates import date_seconds, from_seconds
from jaxtree.data.parse.numbers import TEXT
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.wording import counted

_DATE = r"(\d{4})-(\d\d)-(\d\d)(.*)"
_PARTS = ("year|yr|yyyy", "month|mon|mm", "day|dd")
_LENGTHS = {"360_day": 360, "365_day": 365, "noleap": 365}


def to_real_calendar(sheet: Sheet) -> None:
    """Rewrite the dates of a model's calendar, and add the days that it lacks.

    An added day repeats the one before it and is marked in `sheet.added`, so that its rain can be
    left out. Each year then has the rain of the model's year, and its seasons stay in place.
    """
    headers = _date_columns(sheet)
    if len(headers) == 1:
        parts = pd.Series(sheet[headers[0]].astype(object)).str.extract(_DATE)
        year, month, day = parts[[0, 1, 2]].to_numpy(float).T
    elif headers:
        year, month, day = map(sheet.numbers, headers)
    else:
        return
    # A table cannot state its calendar, but only one has a 30 February and never a 31st.
    thirty = ((month == 2) & (day == 30)).any() and not (day == 31).any()
    length = 360 if thirty else _LENGTHS.get(sheet.calendar)
    if length is None or not np.isfinite(year + month + day).all():
        return
    seconds = _real_dates(year, month, day, length)
    following = np.isin(seconds + 2 * 86400, seconds) & ~np.isin(seconds + 86400, seconds)
    # A day that the model has and the file has lost is a gap like any other.
    unmatched = _real_dates(year, month, day + 1, length) != seconds + 86400
    lacking = following & (unmatched if length == 360 else (month == 2) & (day == 28))
    rows = np.append(np.arange(len(seconds)), np.flatnonzero(lacking))
    seconds = np.append(seconds, seconds[lacking] + 86400)
    order = np.argsort(seconds, kind="stable")
    rows, dates, sheet.added = rows[order], from_seconds(seconds[order]), order >= len(year)
    sheet.take(rows)
    if len(headers) == 1:
        sheet.put(
            headers[0], np.array(dates.strftime("%Y-%m-%d") + parts[3].to_numpy()[rows], TEXT)
        )
    else:
        for header, values in zip(headers, (dates.year, dates.month, dates.day), strict=True):
            sheet.put(header, values.to_numpy(float))
    note = f"The calendar has years of {length} days, which were put on the real one"
    if count := dates[sheet.added].nunique():
        note += f" by adding {counted(count, 'day')} with the day before's weather and no rain"
    sheet.notes.append(f"{note}.")


def _date_columns(sheet: Sheet) -> list[str]:
    """One column of ISO dates if it may follow a model's calendar, or else three of their parts."""
    for header, cells in zip(sheet.headers, sheet.cells, strict=True):
        if cells.dtype == TEXT and re.fullmatch(_DATE, cells[0]):
            odd = sheet.calendar in _LENGTHS or (np.strings.find(cells, "-02-30") == 4).any()
            return [header] if odd else []
    return [*filter(None, map(sheet.find, _PARTS))] if sheet.has(*_PARTS) else []


def _real_dates(year: np.ndarray, month: np.ndarray, day: np.ndarray, length: int) -> np.ndarray:
    """In seconds since 1970. One of 360 days keeps its share of the way through the year."""
    if length == 365:
        return date_seconds(year, month, day)
    new_year = date_seconds(year, np.ones_like(year), np.ones_like(year))
    days = 365 + np.isfinite(date_seconds(year, np.full_like(year, 2), np.full_like(year, 29)))
    return new_year + 86400 * np.floor((30 * (month - 1) + day - 0.5) * days / 360)
