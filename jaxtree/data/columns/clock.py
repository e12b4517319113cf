"""The time of each row: which columns hold it, and in which zone."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from jaxtree.data.columns.zones import ZONE, localized, stated_zone
from jaxtree.data.options import Options
from jaxtree.data.parse.dates import (
    Times,
    clock_zone,
    date_seconds,
    from_seconds,
    looks_dated,
    month_number,
    parse_times,
    time_of_day,
)
from jaxtree.data.parse.numbers import TEXT, is_missing, loose_numbers
from jaxtree.data.parse.sheet import NoTable, Sheet
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.record import Stamp
from jaxtree.data.wording import listing
from jaxtree.errors import InputError

_STAMP = "(timestamp|datetime|dateandtime|datumzeit|datumuhrzeit|zeitstempel|time|date|datum)"
# In order of preference. Start and end stamps come in pairs, and one of them is enough.
_STAMP_NAMES: tuple[tuple[str, Stamp | None], ...] = (
    ("time", None),
    (f"{_STAMP}(start|begin)|(start|begin){_STAMP}?", "start"),
    (f"{_STAMP}(middle|mid)", "middle"),
    (f"{_STAMP}|day", None),
    (f"{_STAMP}end|end{_STAMP}?", "end"),
)
_PARTS = VOCABULARY["time_parts"]
_ELAPSED = ("hours", "elapsedhours", "timeh", "timehours")
_SPREADSHEET_EPOCH = 25569  # 1970 in days since a spreadsheet's day zero
_SERIALS = {"days": (25569, 60000), "seconds": (3e8, 1.9e9), "milliseconds": (3e11, 1.9e12)}


@dataclass
class Clock:
    """Each row's time, NaT where it is unreadable, and the columns that it came from."""

    times: pd.DatetimeIndex | pd.TimedeltaIndex
    columns: list[str]
    stamp: Stamp | None = None
    zone: str | None = None
    assumed: list[str] = field(default_factory=list)


def read_clock(sheet: Sheet, options: Options, named: Sequence[str]) -> Clock:
    """Find and read the time, among the `named` columns if there are any."""
    headers = list(named or sheet.headers)
    keys = {header: _key(header) for header in headers}
    parts = _find_parts(sheet, keys)
    column, stamp = _find_stamps(sheet, keys, forced=len(named) == 1)
    # A day without a month is the day of the year, unless a month is there but unreadable.
    by_day = "day" in parts and ("month" in parts or "month" not in keys.values())
    if column is None and "year" in parts and ("doy" in parts or by_day):
        times, used = _from_parts(sheet, parts)
    elif column is not None:
        times, used = _from_stamps(sheet, column, parts, options)
    else:
        return _elapsed(sheet, keys)
    times, used = _with_half_days(sheet, _with_clock_offsets(sheet, times, used), used)
    stamp = stamp or _stamp_in(used)
    stated = sheet.zone or stated_zone(sheet, used, options.timezone)
    printed = from_seconds(times.seconds)
    if times.offsets is not None:
        lacking = np.isnan(times.offsets) & ~printed.isna()
        if lacking.any():
            raise InputError(
                f"{sheet.name}: most times state a zone, but not on {sheet.where(lacking)}. "
                "Write them all alike."
            )
        index = from_seconds(times.seconds - times.offsets).tz_localize("UTC")
        east, *others = np.unique(times.offsets[np.isfinite(times.offsets)]) / 3600
        stated = f"UTC{east:+g}" if 0 < abs(east) <= 14 and not others else "UTC"
    elif stated := stated or options.timezone:
        index = localized(sheet, printed, stated)
        options.used.update(["timezone"] if stated == options.timezone else [])
    else:
        index = printed
    return Clock(index.as_unit("us"), used, stamp, stated, [times.note] if times.note else [])


def _key(header: str) -> str:
    """A header without its zone, its bracketed remark, its case and its separators."""
    bare = re.sub(r"[(\[](?!h(ours)?[)\]]).*[)\]]", "", ZONE.sub("", header))
    return re.sub(r"[^a-z]|(?<![a-z])(local|lst)(?![a-z])", "", bare.lower())


def _sample(cells: np.ndarray) -> np.ndarray:
    if cells.dtype != TEXT:
        cells = cells[~np.isnan(cells)]
        return cells[:: len(cells) // 20 + 1]
    cells = cells[cells != ""]
    spread = cells[:: len(cells) // 20 + 1]
    return spread[np.array([not is_missing(cell) for cell in spread.tolist()], bool)]


def _months(cells: np.ndarray) -> np.ndarray:
    values = loose_numbers(cells)
    if cells.dtype != TEXT or np.isfinite(values).any():
        return values
    codes, texts = pd.factorize(cells.astype(object))
    return np.array([month_number(text) for text in texts], float)[codes]


def _as_text(cells: np.ndarray) -> np.ndarray:
    if cells.dtype == TEXT:
        return cells
    return np.array([f"{value:.15g}" for value in cells.tolist()], TEXT)


def _is_dated(cells: np.ndarray) -> bool:
    if cells.dtype.kind == "M":
        return True
    texts = _as_text(_sample(cells)).tolist()
    return 2 * sum(looks_dated(text) and np.isnan(time_of_day(text)) for text in texts) > len(texts)


def _serial_unit(cells: np.ndarray) -> str | None:
    """Whether numbers count a spreadsheet's days or Unix time, going by their size."""
    values = loose_numbers(_sample(cells))
    if not np.isfinite(values).any():
        return None
    middle = np.nanmedian(values)
    return next((unit for unit, (low, high) in _SERIALS.items() if low < middle < high), None)


def _find_stamps(
    sheet: Sheet, keys: dict[str, str], forced: bool
) -> tuple[str | None, Stamp | None]:
    for pattern, stamp in _STAMP_NAMES:
        for header, key in keys.items():
            cells = sheet[header]
            if re.fullmatch(pattern, key) and (_is_dated(cells) or _serial_unit(cells)):
                return header, stamp
    has_year = any(key in _PARTS["year"]["names"] for key in keys.values())
    for header, key in keys.items():
        cells = sheet[header]
        if cells.dtype.kind != "M" and np.isfinite(loose_numbers(_sample(cells))).any():
            # A serial number can look like 20240501, so numbers need a name that says "time".
            if not (forced or re.search("time|date|datum|epoch|(yy|aa|jj)mm", key)) or has_year:
                continue
            if _serial_unit(cells):
                return header, None
        if _is_dated(cells):
            return header, None
    return None, None


def _find_parts(sheet: Sheet, keys: dict[str, str]) -> dict[str, str]:
    parts: dict[str, str] = {}
    for part, entry in _PARTS.items():
        names, largest = entry["names"], entry["largest"]
        needs = {"minute": "hour", "second": "minute"}.get(part)
        if needs and needs not in parts:
            continue
        matches = [header for name in names for header in keys if keys[header] == name]
        for header in matches:
            cells = _sample(sheet[header])
            if header in parts.values() or cells.dtype.kind == "M" or not len(cells):
                continue
            values = _months(cells) if part == "month" else loose_numbers(cells)
            fitting = (values >= 0) & (values <= largest)
            # "H" may be sensible heat and "M" anything, so short names need whole numbers.
            if keys[header] == "h" or (len(keys[header]) <= 2 and part != "hour"):
                fitting &= (values % 1 == 0) & (values <= (24 if part == "hour" else largest))
            if part in ("clock", "hour") and cells.dtype == TEXT:
                fitting |= np.isfinite([time_of_day(cell) for cell in cells.tolist()])
            if fitting.mean() >= 0.75:
                parts[part] = header
                break
    return parts


def _from_stamps(
    sheet: Sheet, column: str, parts: dict[str, str], options: Options
) -> tuple[Times, list[str]]:
    cells = sheet[column]
    parts = {part: header for part, header in parts.items() if header != column}
    if cells.dtype.kind == "M":
        times = Times((cells - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    elif not _is_dated(cells) and (unit := _serial_unit(cells)):
        values = loose_numbers(cells) / (1000 if unit == "milliseconds" else 1)
        values[(values <= 0) | (values > (1e5 if unit == "days" else 7e9))] = np.nan
        if unit == "days":
            seconds = (values - _SPREADSHEET_EPOCH) * 86400
            times = Times(seconds, None, f"{column} counts spreadsheet days")
        else:
            times = Times(values, np.zeros(len(values)), f"{column} counts Unix {unit}")
    else:
        texts = _as_text(cells)
        place = f"{sheet.name}, column {column}"
        orders = options.date_order, _stated_order(sheet, column)
        if any(not re.match(r"\d{4}", text) for text in _sample(texts).tolist()):
            options.used.add("date_order")
        if ("clock" in parts or "hour" in parts) and not _has_clock(texts):
            clock, used = _clock_seconds(sheet, parts)
            return parse_times(texts, *orders, place, clock), [column, *used]
        times = parse_times(texts, *orders, place)
    if ("clock" in parts or "hour" in parts) and not np.any(times.seconds % 86400 > 0):
        clock, used = _clock_seconds(sheet, parts)
        return times._replace(seconds=times.seconds + clock), [column, *used]
    return times, [column]


def _stated_order(sheet: Sheet, column: str) -> str | None:
    """The order of a pattern such as `dd/mm/yy` in or near the header, or else the format's."""
    text = f"{column} {sheet.unit_of(column)} {sheet.preamble}".lower()
    found = re.search(r"(?<![a-z])(?:((?:dd?|tt)\W?mm?)|mm?\W?dd?)\W?(?:yy|jj|aa)", text)
    return sheet.date_order if found is None else "dmy" if found[1] else "mdy"


def _has_clock(texts: np.ndarray) -> bool:
    return any(
        ":" in text or (text.isdecimal() and len(text) > 8) for text in _sample(texts).tolist()
    )


def _clock_seconds(sheet: Sheet, parts: dict[str, str]) -> tuple[np.ndarray, list[str]]:
    """Seconds since midnight, from a clock reading, HHMM, decimal hours, or hours and minutes."""
    if "minute" in parts:
        scales = {"hour": 3600, "minute": 60, "second": 1}
        used = {parts[part]: scale for part, scale in scales.items() if part in parts}
        seconds = np.sum(
            [loose_numbers(sheet[name]) * scale for name, scale in used.items()], axis=0
        )
        return np.where((seconds >= 0) & (seconds <= 86400), seconds, np.nan), list(used)
    column = parts.get("clock") or parts["hour"]
    cells = sheet[column]
    values = loose_numbers(cells)
    if np.isnan(values).mean() > 0.5 and cells.dtype == TEXT:
        codes, texts = pd.factorize(cells.astype(object))
        return np.array([time_of_day(text) for text in texts])[codes], [column]
    largest = np.nanquantile(values, 0.95, method="higher")
    fractions = set(np.round(values[np.isfinite(values)] % 1, 2))
    if largest > 2400 or _key(column) == "hhmmss":
        hours, minutes = values // 10000, values // 100 % 100 + values % 100 / 60
    elif largest > 24 or (_key(column) == "hhmm" and fractions == {0}):
        hours, minutes = values // 100, values % 100
    elif largest <= 1 and "clock" in parts and fractions - {0, 0.5}:
        hours, minutes = values * 24, 0 * values
    elif 0.3 in fractions and max(fractions) < 0.6 and 0.7 not in fractions:  # 13.30 for 13:30
        hours, minutes = values // 1, np.round(values % 1 * 100)
    else:
        # Decimal hours are printed short: 0.17 is ten minutes.
        hours, minutes = np.round(values * 60) / 60, 0 * values
    seconds = hours * 3600 + minutes * 60
    return np.where((minutes < 60) & (seconds >= 0) & (seconds <= 86400), seconds, np.nan), [column]


def _from_parts(sheet: Sheet, parts: dict[str, str]) -> tuple[Times, list[str]]:
    year = loose_numbers(sheet[parts["year"]])
    year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
    if "month" in parts and "day" in parts:
        used = [parts["year"], parts["month"], parts["day"]]
        month, day = _months(sheet[used[1]]), loose_numbers(sheet[used[2]])
        days = np.zeros(len(year))
    else:
        used = [parts["year"], parts.get("doy") or parts["day"]]
        month = day = np.ones(len(year))
        days = loose_numbers(sheet[used[1]]) - 1
        days[(days < 0) | (days >= 367)] = np.nan
    seconds = date_seconds(year, month, day)
    if "clock" in parts or "hour" in parts:
        clock, more = _clock_seconds(sheet, parts)
        return Times(seconds + np.floor(days) * 86400 + clock), used + more
    return Times(seconds + np.round(days * 1440) * 60), used


def _elapsed(sheet: Sheet, keys: dict[str, str]) -> Clock:
    for header, key in keys.items():
        if key in _ELAPSED or (key == "time" and sheet.unit_of(header) == "h"):
            hours = loose_numbers(sheet[header])
            hours[np.abs(hours) > 1e6] = np.nan
            elapsed = pd.to_timedelta(np.round(hours * 3.6e6), unit="ms")
            return Clock(elapsed.as_unit("us"), [header])
    raise NoTable(
        f"{sheet.name} has no dates with a year from 1800 to 2300, and no elapsed hours, among "
        f"{listing(keys, 8)}. Name the time with --column time=NAME."
    )


def _stamp_in(headers: Sequence[str]) -> Stamp | None:
    """The side of the interval that names such as `period_end` or `Hour ending` speak of."""
    words = {
        word.lower() for word in re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", " ".join(headers))
    }
    found = [stamp for stamp, names in VOCABULARY["stamps"].items() if words & {*names}]
    return found[0] if len(found) == 1 else None


def _with_half_days(sheet: Sheet, times: Times, used: list[str]) -> tuple[Times, list[str]]:
    """Apply a column that holds nothing but AM and PM."""
    for header, cells in zip(sheet.headers, sheet.cells, strict=True):
        if cells.dtype != TEXT or not re.fullmatch(r"(?i)[ap]\.?m\.?", cells[0]):
            continue
        halves = np.strings.replace(np.strings.lower(cells), ".", "")
        clock = times.seconds % 86400
        if np.isin(halves, ["am", "pm"]).mean() > 0.9 and not (clock >= 13 * 3600).any():
            shift = np.select([halves == "am", halves == "pm"], [0, 43200], np.nan)
            seconds = times.seconds - clock + clock % 43200 + shift
            return times._replace(seconds=seconds), [*used, header]
    return times, used


def _with_clock_offsets(sheet: Sheet, times: Times, used: list[str]) -> Times:
    """Take the zone from a separate column of times such as `11:00+02:00`."""
    cells = sheet[used[-1]]
    if times.offsets is not None or len(used) < 2 or cells.dtype != TEXT:
        return times
    codes, texts = pd.factorize(cells.astype(object))
    offsets = np.array([clock_zone(text) for text in texts])[codes]
    return times if np.isnan(offsets).all() else times._replace(offsets=offsets)
