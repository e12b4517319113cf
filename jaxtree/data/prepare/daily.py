"""Weather by the day, or by several hours, spread over the hours."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data import daylight
from jaxtree.data.columns.checks import RADIATION
from jaxtree.data.columns.combine import end_to_end
from jaxtree.data.intervals import DAY, HOUR, own_step, seconds_of, widths
from jaxtree.data.prepare.derive import HARGREAVES, HUMIDITY, SHORTWAVE, TEMPERATURE, VPD, Sources
from jaxtree.data.prepare.gaps import interpolated
from jaxtree.data.quantities import BY_COLUMN
from jaxtree.data.record import Site
from jaxtree.data.wording import listing
from jaxtree.errors import InputError
from jaxtree.physics import air, diurnal, sun
from jaxtree.physics.arrays import array_module

LOWEST, HIGHEST, SUNSHINE = "air_temperature_min_C", "air_temperature_max_C", "sunshine_h"
_DRIEST, _MOISTEST = "relative_humidity_min_pct", "relative_humidity_max_pct"
_VAPOUR, _DEW = "vapour_pressure_kPa", "dew_point_C"
_AIR = (TEMPERATURE, LOWEST, HIGHEST, VPD, HUMIDITY, _DRIEST, _MOISTEST, _VAPOUR, _DEW)

#: A value for each day, in NumPy or JAX, by the column of a clean table.
Columns = Mapping[str, Any]


def is_daily(series: pd.Series) -> bool:
    return own_step(series.index) == DAY


def spread(sources: Sources, site: Site) -> tuple[dict[str, list[pd.Series]], list[str]]:
    """The sources with hours in place of days of light, temperature and humidity.

    Where a variable was measured by the hour too, the hours that are made only fill its gaps.
    """
    daily = {n: [*filter(is_daily, sources.get(n, ()))] for n in (*RADIATION, SUNSHINE, *_AIR)}
    if not (columns := {name: end_to_end(parts) for name, parts in daily.items() if parts}):
        return {name: list(parts) for name, parts in sources.items()}, []
    first = next(iter(columns.values())).index[0]
    numbered = {
        n: x.groupby(np.round((x.index - first) / DAY).astype(int)).mean()
        for n, x in columns.items()
    }
    table = pd.DataFrame(numbered)
    table = table.reindex(range(table.index.min(), table.index.max() + 1))
    table.index = first + table.index.to_numpy().astype("timedelta64[D]")
    east = site.longitude or 0.0
    numbers = (table.index + round(12 + east / 15) * HOUR).day_of_year.to_numpy()
    days = diurnal.Days(numbers, site.latitude or 0.0, daylight.solar_hours(table.index, east))

    humid = any(name in sources for name in (VPD, HUMIDITY, _VAPOUR, _DEW))
    hourly, notes = hours_of({n: x.to_numpy() for n, x in table.items()}, days, humid, _bridged)
    for name in (name for name in RADIATION if name in hourly):
        if (beyond := (hourly[name] > BY_COLUMN[name].limits[1]).any(axis=1)).mean() > 0.02:
            raise InputError(
                f"On {table.index[beyond][0] + DAY / 2:%Y-%m-%d}, {name} is more than the sun can "
                f"give at {days.latitude:g}° north. Check the sign of --latitude, and the dates."
            )

    used = {*hourly, *(_AIR if VPD in hourly else ())} - {*(() if TEMPERATURE in hourly else _AIR)}
    found = {
        name: [series for series in parts if name not in used or not is_daily(series)]
        for name, parts in sources.items()
    }
    hours = pd.date_range(table.index[0], periods=24 * len(table), freq=HOUR, unit="us")
    for name, values in hourly.items():
        found.setdefault(name, []).append(pd.Series(values.ravel(), hours).dropna())
    if hourly:
        notes.insert(0, f"Spread the daily {listing(hourly)} over the hours, by the sun's course.")
    return {name: parts for name, parts in found.items() if parts}, notes


def hours_of(
    table: Columns, days: diurnal.Days, humid: bool = False, bridged: Any = lambda x: x
) -> tuple[dict[str, Any], list[str]]:
    """Light, temperature and VPD with a row for each day, and notes on what was estimated.

    Args:
        humid: humidity is known from elsewhere, and is not to be estimated.
        bridged: closes the gaps in a series of days, so that they cost no neighbour.
    """
    table, notes = dict(table), []
    if table.keys().isdisjoint(RADIATION) and (light := _light(table, days)):
        table[SHORTWAVE] = light[0]
        notes.append(f"Warning: no radiation was measured. It is estimated from {light[1]}.")
    hourly = {name: days.sunlight(table[name].clip(min=0)) for name in RADIATION if name in table}
    if (extremes := _extremes(table, days)) is None:
        steady = f"Warning: without a temperature, {VPD} is the same all through each day."
        return hourly, notes + [steady] * (VPD in table)
    known = 0 * (extremes[0] + extremes[1])[:, None]  # or NaN
    hourly[TEMPERATURE] = days.temperature(*map(bridged, extremes)) + known
    if (vapour := _vapour(table, *extremes, hourly[TEMPERATURE])) is None and not humid:
        vapour = air.saturation_pressure(extremes[0])
        notes.append(
            "Warning: no humidity was measured. Each day's lowest temperature is taken for its "
            "dew point, which is too moist for a dry climate."
        )
    if vapour is not None:
        course = days.trend(bridged(vapour)) + 0 * vapour[:, None]
        hourly[VPD] = diurnal.deficit(hourly[TEMPERATURE], course)
    return hourly, notes


def by_the_hour(name: str, series: pd.Series, site: Site) -> pd.Series:
    """Light, temperature or humidity that comes every few hours, as hours that keep its means."""
    step = own_step(series.index) or HOUR
    if name not in (*RADIATION, *_AIR) or not HOUR < step <= 12 * HOUR or step % HOUR:
        return series
    if widths(series.index, "start").min() < step.total_seconds():
        return series
    count, means = step // HOUR, series.to_numpy()[:, None]
    within = np.tile(np.arange(count), len(series)).astype("timedelta64[h]")
    hours = series.index.repeat(count) + within
    middles = seconds_of(hours + HOUR / 2), seconds_of(series.index + step / 2)
    course = np.interp(*middles, series.to_numpy()).reshape(-1, count)
    if name not in RADIATION[:2]:
        values = course + means - course.mean(axis=1, keepdims=True)
    else:
        if site.latitude is not None:
            top = daylight.top_of_atmosphere(hours, HOUR, site.latitude, site.longitude or 0.0)
            course = top.reshape(-1, count) ** diurnal.PEAKEDNESS
        weights = course.clip(min=0) + 1e-3  # twilight has no sun to follow
        values = means * weights / weights.mean(axis=1, keepdims=True)
    return pd.Series(values.ravel().clip(*BY_COLUMN[name].limits), hours)


def _bridged(values: np.ndarray) -> np.ndarray:
    return interpolated(pd.Series(values)).to_numpy()


def latitude_by_seasons(light: pd.Series) -> float | None:
    """The latitude whose year of sunlight is most like that of each month's brightest days."""
    if light.count() <= 240 or light.max() <= 0:
        return None
    bright = light.groupby(light.index.month).quantile(0.9).dropna()
    middles, latitudes = 30.4 * bright.index.to_numpy() - 15, np.arange(-66.0, 67.0)
    tops = [diurnal.Days(middles, north).top_of_atmosphere.mean(axis=1) for north in latitudes]
    shapes = np.array(tops) / np.mean(tops, axis=1, keepdims=True)
    return float(latitudes[np.abs(shapes - bright.to_numpy() / bright.mean()).sum(axis=1).argmin()])


def _light(table: Columns, days: diurnal.Days) -> tuple[Any, str] | None:
    """Shortwave by Ångström's formula or by Hargreaves's (FAO-56, eqs. 35 and 50)."""
    top = days.top_of_atmosphere.mean(axis=1)
    if SUNSHINE in table:
        length = (2 * sun.half_day(days.numbers, days.latitude)).clip(min=1e-3)
        return top * (0.25 + 0.5 * (table[SUNSHINE] / length).clip(max=1)), "the hours of sunshine"
    if LOWEST in table and HIGHEST in table:
        share = HARGREAVES * (table[HIGHEST] - table[LOWEST]).clip(min=0) ** 0.5
        return top * share.clip(max=sun.clear_sky_share(None)), "the daily range of temperature"
    return None


def _extremes(table: Columns, days: diurnal.Days) -> tuple[Any, Any] | None:
    """Each day's lowest and highest temperature. Around a mean, sunlight tells their range."""
    if TEMPERATURE not in table:
        return (table[LOWEST], table[HIGHEST]) if {LOWEST, HIGHEST} <= table.keys() else None
    mean, top = table[TEMPERATURE], days.top_of_atmosphere.mean(axis=1).clip(min=1.0)
    span = ((table.get(SHORTWAVE, np.nan) / top / HARGREAVES) ** 2).clip(2, 18)
    half, lowest, highest = _best(span, 9.0) / 2, *(table.get(x, np.nan) for x in (LOWEST, HIGHEST))
    return _best(lowest, mean - half), _best(highest, mean + half)


def _vapour(table: Columns, lowest: Any, highest: Any, hours: Any) -> Any:
    """Each day's vapour pressure, from the best that is known of it (FAO-56, eqs. 14 to 17)."""
    cold, warm, saturated = map(air.saturation_pressure, (lowest, highest, hours))
    ways: dict[tuple[str, ...], Any] = {
        (_VAPOUR,): lambda x: x,
        (_DEW,): air.saturation_pressure,
        (_MOISTEST, _DRIEST): lambda moistest, driest: (cold * moistest + warm * driest) / 200,
        (VPD,): lambda x: saturated.mean(axis=1) - x,
        (HUMIDITY,): lambda x: x / 100 / (1 / saturated).mean(axis=1),
        (_DRIEST,): lambda x: warm * x / 100,
    }
    found = [way(*map(table.get, names)) for names, way in ways.items() if {*names} <= {*table}]
    return _best(*found).clip(min=0) if found else None


def _best(*estimates: Any) -> Any:
    """On each day, the first that is not missing."""
    xp = array_module(*estimates)
    return functools.reduce(lambda x, other: xp.where(xp.isnan(x), other, x), estimates)


def rain_by_humidity(rain: pd.Series, days: pd.DatetimeIndex, vpd: pd.Series) -> pd.Series:
    """`rain` that was spread evenly from each of `days` to the next, moved to the moist hours."""
    day = days.searchsorted(rain.index, side="right")
    weights = diurnal.raininess(vpd.fillna(0.0)).where(rain.notna())
    return rain.groupby(day).transform("sum") * weights / weights.groupby(day).transform("sum")
