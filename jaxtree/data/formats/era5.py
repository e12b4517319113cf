"""ERA5 and ERA5-Land, as the Copernicus store delivers them."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtree.data.intervals import DAY, HOUR
from jaxtree.data.parse.dates import looks_dated, parse_times
from jaxtree.data.parse.numbers import TEXT, loose_numbers
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.parse.sources import File

_NAMES = {"t2m", "d2m", "u10", "v10", "ssrd", "tp", "sp", "swvl1"}
_TOTALS = {"ssrd": ("J/m2", ("", "J m**-2")), "tp": ("m", ("", "m"))}
_SPACING = "GRIB_iDirectionIncrementInDegrees"


def matches(sheet: Sheet) -> bool:
    names = _NAMES & {re.sub("_[15]$", "", header.lower()) for header in sheet.headers}
    # Other people call a temperature t2m too, but give it another long name.
    described = any("2 metre" in str(item.get("long_name")) for item in sheet.attributes.values())
    least = 1 if sheet.has("valid_time") or sheet.attributes else 2
    return (
        described
        or len(names & {"d2m", "ssrd", "tp", "swvl1"}) >= least
        or bool(names and sheet.has("valid_time"))
    )


def complete(sheet: Sheet, companions: Sequence[File]) -> None:
    _join_versions(sheet)
    times = _times(sheet)
    # A file in other units than the store's has been worked on, and says what it holds.
    totals = {
        name: sheet.numbers(name)
        for name in sheet.declared
        if name.lower() in _TOTALS and sheet.unit_of(name) in _TOTALS[name.lower()][1]
    }
    step = times.diff().median() if len(times) > 1 else HOUR
    fine = any(item.get(_SPACING) == 0.1 for item in sheet.attributes.values())
    midnights = (times == times.dt.normalize()).all()
    # Only totals belong to the day before their stamp. Daily statistics bear their own date.
    if step >= DAY and midnights and not (fine and totals):
        sheet.stamp = "start"
    for name, values in totals.items():
        column, unit = sheet.declared[name], _TOTALS[name.lower()][0]
        if times.isna().mean() > 0.4 or (step >= DAY and not (step == DAY and midnights and fine)):
            doubt = "may hold an hour's amount, a day's, or the day's so far"
            sheet.declared[name] = column._replace(unit=f"{unit}/h", doubt=doubt)
        elif step >= 3 * HOUR and _is_ensemble(sheet.attributes.get(name, {})):
            whole = step == 3 * HOUR
            sheet.declared[name] = column._replace(unit=unit if whole else f"{1 / 3:.6f} {unit}/h")
            doubt = "" if whole else "Warning: "
            sheet.notes.append(f"{doubt}{name} holds each step's last 3 h, as in ERA5's ensemble.")
        elif step == DAY or _since_midnight(totals, times, fine):
            sheet.put(name, increments(values, times, step), column._replace(unit=unit))
            sheet.notes.append(f"{name} adds up from 00 UTC, as in ERA5-Land; took its increments.")
        else:
            sheet.declared[name] = column._replace(unit=f"{unit}/h")
            if step > HOUR:
                sheet.notes.append(
                    f"Warning: {name} holds only the last hour of each step. If it is from the "
                    f"ensemble, which holds all three, give --unit {name}={unit}."
                )
        sheet.put(name, np.maximum(sheet.numbers(name), 0))  # packing leaves noise around zero


def _is_ensemble(attributes: dict) -> bool:
    """Where a file does not count the members, only the ensemble has a grid of half a degree."""
    members = attributes.get("GRIB_totalNumber", attributes.get(_SPACING) == 0.5)
    stated = attributes.get("GRIB_dataType") == "em" or attributes.get("GRIB_stream") == "enda"
    return bool(members or stated or attributes.get("ensemble"))


def _times(sheet: Sheet) -> pd.Series:
    """Enough of the times to tell their step and where the days end."""
    cells = sheet[sheet.find("(valid.)?time|date") or sheet.headers[0]]
    if cells.dtype.kind == "M":
        return pd.Series(cells)
    seconds = (loose_numbers(cells) * 86400).round()  # a spreadsheet's days
    if cells.dtype == TEXT and looks_dated(cells[0]):
        seconds = parse_times(cells, None, "dmy", sheet.name).seconds
    return pd.Series(pd.to_datetime(np.where(np.abs(seconds) < 9e9, seconds, np.nan), unit="s"))


def _join_versions(sheet: Sheet) -> None:
    """Older downloads have the final data in version 1, and the latest months in version 5."""
    for header, column in list(sheet.declared.items()):
        if header.endswith("_1") and (recent := f"{header[:-2]}_5") in sheet.headers:
            final = sheet.numbers(header)
            sheet.put(header[:-2], np.where(np.isnan(final), sheet.numbers(recent), final), column)
            sheet.units[-1] = sheet.unit_of(header)
            del sheet.declared[header]


def _since_midnight(totals: dict[str, np.ndarray], times: pd.Series, fine: bool) -> bool:
    """Whether the totals never fall from 01:00 to 00:00, and show that this is no chance."""
    same_day = (times - HOUR).dt.normalize().diff() == pd.Timedelta(0)
    shown = fine
    for values in map(pd.Series, totals.values()):
        noise, change = 1e-3 * values.max(), values.diff()
        if (change[same_day] < -noise).any():
            return False
        held = same_day & (change.abs() <= noise) & (values > 10 * noise)
        shown |= held.sum() > 2 or ((change < -noise).any() and (change[same_day] > noise).any())
    return bool(shown)


def increments(values: np.ndarray, times: pd.Series, step: pd.Timedelta) -> np.ndarray:
    first_of_day = (times - step) == (times - step).dt.normalize()
    gains = pd.Series(values).diff().where(times.diff() == step)
    return np.where(first_of_day, values, gains.clip(lower=0))
