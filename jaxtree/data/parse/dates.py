"""Times from text, however they are spelled. The order of day and month is proved or asked for."""

import datetime
import functools
import re
from typing import NamedTuple

import dateutil.parser
import numpy as np
import pandas as pd

from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.errors import InputError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

#: A record that ends with 2300 has its last stamp in the year after.
YEARS = range(1800, 2302)

_DAY = 86400.0
_EPOCH = datetime.date(1970, 1, 1)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
ZONE_NAMES = VOCABULARY["zones"]
_CLOCK = re.compile(
    r"(?ix) (?<![\d:+]) (?P<hour>\d{1,2})"
    r"(?: [:h](?P<minute>\d\d) (?:[:m](?P<second>\d\d(?:[.,]\d+)?)s?)?"
    r"  | (?:(?<=\s\d)|(?<=\s\d\d)) \.(?P<dot_minute>\d\d) (?:\.(?P<dot_second>\d\d))? (?![.\d])"
    r"  | (?=\s*[ap]\.?m\b) )"
    r"\s* (?:(?P<half>[ap])(?:\.?\s?m)?\b\.?)?"
    r"\s* (?P<zone> (?:UTC|GMT)?\s*[-+]\d\d?(?::?\d\d)?\b "
    rf"  | (?:{'|'.join(ZONE_NAMES)})\b )?"
)
_FIELDS = re.compile(r"(\d{1,4}) ?[-/. 年] ?(\d{1,2}) ?[-/. 月] ?(\d{1,4})[.日]?")
_WORDED = re.compile(rf"(?i)(?:[a-z]{{3,9}}\W+)?(?:\d[\w]*\W*(?:of )?)?{_MONTH}\W*\d[\w\s,./-]*")
_COMPACT = re.compile(
    r"((?:1[89]|2[0-3])\d\d)-?(\d\d)-?(\d\d)(?:[T _]?(\d\d)(\d\d)?(\d\d)?)?(Z|\.0+)?"
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z)?")


class Times(NamedTuple):
    seconds: np.ndarray  # since 1970 on the printed clock, NaN where unreadable
    offsets: np.ndarray | None = None  # seconds east of UTC, where the cells state them
    note: str = ""


class _Parts(NamedTuple):
    date: str
    clock: float  # seconds since midnight
    offset: float


def from_seconds(seconds: np.ndarray) -> pd.DatetimeIndex:
    """Times to the whole second, since spreadsheets and decimal hours leave noise below that."""
    # pandas would go through nanoseconds, which end in 2262.
    return pd.DatetimeIndex(np.round(seconds).astype("datetime64[s]")).as_unit("us")


def date_seconds(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Seconds since 1970 at which each date begins, or NaN if there is no such date."""
    valid = np.isin(year, YEARS) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, 12 * (year - 1970) + month - 1, 0).astype(int).astype("datetime64[M]")
    dates = months + np.where(valid, day - 1, 0).astype(int).astype("timedelta64[D]")
    return np.where(valid & (dates < months + 1), dates.astype(float) * _DAY, np.nan)


def looks_dated(cell: str) -> bool:
    """Whether `cell` is a date in some order, with or without a time of day."""
    if not 6 <= len(cell) <= 60:
        return False
    date = _split(cell).date
    return any(not np.isnan(_day(date, order)) for order in ORDERS)


def month_number(cell: str) -> float:
    """The number of an English month's name, or NaN."""
    return dateutil.parser.parserinfo().month(cell.rstrip(".")) or np.nan


def time_of_day(cell: str) -> float:
    """Seconds since midnight of a clock reading such as `1:30 PM`, or NaN."""
    # A spreadsheet's bare times carry its day zero, and its 24:00 is the day after.
    days = {"": 0.0, "1899-12-30": 0.0, "1899-12-31": 0.0, "1900-01-01": _DAY}
    parts = _split(f" {cell}")
    return parts.clock + days.get(parts.date, np.nan) if _CLOCK.search(f" {cell}") else np.nan


def clock_zone(cell: str) -> float:
    """Seconds east of UTC that a clock reading such as `11:00+02:00` states, or NaN."""
    # In "11:00-12:00" the second time ends the interval.
    if re.fullmatch(r"\d\d?:\d\d ?- ?\d\d?:\d\d", cell):
        return np.nan
    return _split(f" {cell}").offset


def parse_times(
    cells: np.ndarray,
    order: str | None,
    usual: str | None,
    place: str,
    clock: np.ndarray | None = None,
) -> Times:
    """Read a column of dates.

    `order` settles day against month, and `usual` does where the dates leave it open. `place` is
    for the error, and `clock` is the time of day in seconds where that has columns of its own.
    """
    texts = cells.tolist()
    if (quick := _iso_times(texts)) is not None:
        return quick
    dates: dict[str, int] = {}
    codes = np.empty(len(texts), int)
    clocks, offsets = np.empty(len(texts)), np.empty(len(texts))
    for row, text in enumerate(texts):
        date, clocks[row], offsets[row] = _split(text)
        codes[row] = dates.setdefault(date, len(dates))
    clocks = clocks if clock is None else clock
    candidates = {
        name: np.array([_day(date, name) for date in dates])[codes] * _DAY + clocks
        for name in ([order] if order else ORDERS)
    }
    chosen, note = _choose(candidates, clocks, texts, usual, place)
    return Times(candidates[chosen], None if np.isnan(offsets).all() else offsets, note)


def _iso_times(texts: list[str]) -> Times | None:
    """The fast way, for columns that are ISO 8601 throughout."""
    first = _ISO.fullmatch(texts[0])
    if not first or any(len(text) != len(texts[0]) for text in texts):
        return None
    try:
        times = pd.to_datetime(texts, format="ISO8601")
    except ValueError:
        return None
    if times.min().year not in YEARS or times.max().year not in YEARS:
        return None
    seconds = times.tz_localize(None).as_unit("ms").to_numpy().astype(float) / 1000
    return Times(seconds, np.zeros(len(texts)) if first[3] else None)


def _split(text: str) -> _Parts:
    text = text if text.isascii() else " ".join(text.split())  # no-break spaces
    if compact := _COMPACT.fullmatch(text):
        hour, minute, second = (int(part or 0) for part in compact.group(4, 5, 6))
        date = "-".join(compact.group(1, 2, 3))
        return _Parts(date, _seconds(hour, minute, second), 0.0 if compact[7] == "Z" else np.nan)
    found = _CLOCK.search(text)
    if not found:
        return _Parts(text.strip("()[]' "), 0.0, np.nan)
    date = f"{text[: found.start()]} {text[found.end() :]}".strip("()[]' ,_-@").removesuffix("T")
    return _Parts(date.removesuffix(" at"), *_clock(found.groups()))


@functools.lru_cache(maxsize=4096)
def _clock(groups: tuple[str | None, ...]) -> tuple[float, float]:
    hours, minute, second, dot_minute, dot_second, half, zone = groups
    hour = int(hours or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "p") if hour <= 12 else 99
    seconds = float((second or dot_second or "0").replace(",", "."))
    offset = 3600 * ZONE_NAMES.get((zone or "").upper(), np.nan)
    if shift := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone or ""):
        offset = int(f"{shift[1]}1") * (int(shift[2]) * 3600 + int(shift[3] or 0) * 60)
    return _seconds(hour, int(minute or dot_minute or 0), seconds), offset


def _seconds(hour: int, minute: int, second: float) -> float:
    total = hour * 3600 + minute * 60 + second
    return total if minute < 60 and second < 61 and total <= _DAY else np.nan


@functools.lru_cache(maxsize=4096)
def _day(text: str, order: str) -> float:
    """Days since 1970 of a date, or NaN if it cannot be read in that order."""
    try:
        if fields := _FIELDS.fullmatch(text):
            parts = dict(zip("ymd" if len(fields[1]) == 4 else order, fields.groups(), strict=True))
            if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
                return np.nan
            year = int(parts["y"])
            if len(parts["y"]) == 2:
                year += 2000 if year < 69 else 1900
            date = datetime.date(year, int(parts["m"]), int(parts["d"]))
        elif _WORDED.fullmatch(text) and len(re.findall(r"\d+", text)) == 2:
            date = dateutil.parser.parse(text, dayfirst=True, ignoretz=True).date()
        else:
            return np.nan
    except (ValueError, OverflowError):
        return np.nan
    return float((date - _EPOCH).days) if date.year in YEARS else np.nan


def _choose(
    candidates: dict[str, np.ndarray],
    clocks: np.ndarray,
    texts: list[str],
    usual: str | None,
    place: str,
) -> tuple[str, str]:
    """The one order that the dates allow, or else the one in which the clock runs on unbroken."""
    readable = {name: int(np.isfinite(times).sum()) for name, times in candidates.items()}
    best = [name for name in candidates if readable[name] == max(readable.values())]
    alike = all(np.array_equal(candidates[best[0]], candidates[name], True) for name in best)
    unbroken = {name: _unbroken_midnights(times, clocks) for name, times in candidates.items()}
    smoothest = [name for name in candidates if unbroken[name] == max(unbroken.values())]
    if len(smoothest) == 1 and not (alike and smoothest[0] in best):
        return smoothest[0], (
            f"dates are {ORDERS[smoothest[0]]}, the only order in which the days follow on "
            "(--date-order)"
        )
    if alike:
        return best[0], ""
    if usual in best:
        return usual, f"dates are {ORDERS[usual]}, as the file or its format says (--date-order)"
    row = int(np.argmax(np.nan_to_num(np.ptp([candidates[name] for name in best], axis=0)) > 0))
    choices = [
        f"--date-order {name} for {pd.Timestamp(candidates[name][row], unit='s'):%d %B %Y}"
        for name in best
        if np.isfinite(candidates[name][row])
    ]
    raise InputError(
        f"{place}: the order of day and month in {texts[row]!r} is ambiguous. "
        f"Give {' or '.join(choices)}."
    )


def _unbroken_midnights(times: np.ndarray, clocks: np.ndarray) -> int:
    """How often the date changes with no jump in time."""
    steps = np.abs(np.diff(times))
    new_day = np.abs(np.diff(times - clocks)) > 0
    within_day = steps[~new_day & (steps > 0)]
    if len(within_day):
        return int((new_day & (steps <= 1.5 * np.median(within_day))).sum())
    # Twelve days in a row could as well be the same day of twelve months.
    days = int((steps == _DAY).sum())
    return days if days >= 12 else 0
