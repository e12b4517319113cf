"""How far local solar time is ahead of a record's clock, and days that keep to it."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtree.data.columns.checks import RADIATION
from jaxtree.data.intervals import DAY, HOUR, own_step, seconds_of
from jaxtree.data.options import parse_zone
from jaxtree.data.prepare.derive import TEMPERATURE, VPD, Sources
from jaxtree.data.record import Record

# The solar hour around which each is highest.
_LIGHT, _WARMTH = dict.fromkeys(RADIATION, 12.0), {TEMPERATURE: 14.5, VPD: 14.5}


def hours_east(
    records: Sequence[Record], sources: Sources, longitude: float | None
) -> tuple[float, list[str]]:
    """Hours by which mean solar time is ahead of the records' times, with a note on any guess."""
    if records[0].table.index.tz is None:
        return 0.0, []
    zone = _standard_offset(records, sources)
    if longitude is not None:
        east, notes = longitude / 15, []
    elif (lit := _by_daily_course(sources, _LIGHT)) is not None:
        east = lit
        notes = [f"No longitude: the sunlight puts noon near {(12 - east) % 24:02.0f}:00 UTC."]
    else:
        east = zone or _by_daily_course(sources, _WARMTH) or 0.0
        notes = [
            f"Warning: no longitude, so solar time is taken for UTC{east:+g}. Give --longitude."
        ]
    # Near the date line the sun cannot tell the date, but the zone can.
    return east + 24 * round((zone - east) / 24), notes


def _standard_offset(records: Sequence[Record], sources: Sources) -> float:
    """That of the zone without its summer time, or else the one at whose midnights days begin."""
    for record in records:
        zone, year = parse_zone(record.zone or "UTC"), record.table.index[0].year
        seasons = (datetime.datetime(year, month, 1, tzinfo=zone) for month in (1, 7))
        if offset := min(moment.utcoffset() / HOUR for moment in seasons):
            return offset
    if not are_days(sources):
        return 0.0
    starts = seconds_of(next(iter(sources.values()))[0].index) / 3600
    return float(((10.5 - starts) % 24).min() - 10.5)


def _by_daily_course(sources: Sources, peaks: Mapping[str, float]) -> float | None:
    """To the whole hour, since slopes and afternoon cloud allow no better."""
    for peak, series in ((peaks[name], part) for name in peaks for part in sources.get(name, ())):
        step = own_step(series.index)
        if step and step <= 6 * HOUR and len(series) * step >= DAY:
            course = series.groupby(seconds_of(series.index + step / 2) // 1800 % 48 / 2).mean()
            wave = ((course - course.mean()) * np.exp(2j * np.pi * course.index / 24)).mean()
            whole = np.diff(course.index, append=course.index[0] + 24).max() <= 6
            if whole and abs(wave) > 0.01 * course.abs().mean():
                return float((round(peak - np.angle(wave) * 12 / np.pi) + 11) % 24 - 11)
    return None


def are_days(sources: Sources) -> bool:
    """Whether the weather has nothing but one value a day."""
    return {own_step(part.index) for parts in sources.values() for part in parts} == {DAY}


def on_solar_days(series: pd.Series, east: float) -> pd.Series:
    """Daily values, each from the whole hour at which its date begins by the sun.

    A date then means the same hours, whether its zone is UTC, an offset or a region.
    """
    if own_step(series.index) != DAY or series.index.tz is None:
        return series
    dates = (series.index + round(east + 12) * HOUR).floor("D")
    moved = series.set_axis(dates - round(east) * HOUR)
    return moved[~moved.index.duplicated()]
