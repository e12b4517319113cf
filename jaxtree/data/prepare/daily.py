"""Weather by the day, or by several hours, spread over the hours."""

import numpy as np
import pandas as pd

from jaxtree.data import daylight
from jaxtree.data.columns.checks import RADIATION
from jaxtree.data.columns.combine import end_to_end
from jaxtree.data.intervals import DAY, HOUR, own_step, seconds_of, widths
from jaxtree.data.prepare.derive import HARGREAVES, HUMIDITY, SHORTWAVE, TEMPERATURE, VPD, Sources
from jaxtree.data.quantities import BY_COLUMN
from jaxtree.data.record import Site
from jaxtree.data.wording import listing
from jaxtree.errors import InputError
from jaxtree.physics import air, diurnal, sun

LOWEST, HIGHEST, SUNSHINE = "air_temperature_min_C", "air_temperature_max_C", "sunshine_h"
_DRIEST, _MOISTEST = "relative_humidity_min_pct", "relative_humidity_max_pct"
_VAPOUR, _DEW = "vapour_pressure_kPa", "dew_point_C"
_AIR = (TEMPERATURE, LOWEST, HIGHEST, VPD, HUMIDITY, _DRIEST, _MOISTEST, _VAPOUR, _DEW)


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
    east, notes = site.longitude or 0.0, []
    numbers = (table.index + round(12 + east / 15) * HOUR).day_of_year.to_numpy()
    days = diurnal.Days(numbers, site.latitude or 0.0, daylight.solar_hours(table.index, east))

    hourly: dict[str, np.ndarray] = {}
    if not table.columns.intersection(RADIATION).size and (light := _light(table, days)):
        table[SHORTWAVE] = light[0]
        notes.append(f"Warning: no radiation was measured. It is estimated from {light[1]}.")
    for name in table.columns.intersection(RADIATION):
        hourly[name] = days.sunlight(table[name].clip(lower=0).to_numpy())
        if (beyond := (hourly[name] > BY_COLUMN[name].limits[1]).any(axis=1)).mean() > 0.02:
            raise InputError(
                f"On {table.index[beyond][0] + DAY / 2:%Y-%m-%d}, {name} is more than the sun can "
                f"give at {days.latitude:g}° north. Check the sign of --latitude, and the dates."
            )
    if (extremes := _extremes(table, days)) is not None:
        known = np.where(extremes.isna().any(axis=1), np.nan, 0.0)[:, None]
        hourly[TEMPERATURE] = days.temperature(*_bridged(extremes).T) + known
        vapour = _vapour(table, extremes, hourly[TEMPERATURE])
        if vapour is None and not any(name in sources for name in (VPD, HUMIDITY, _VAPOUR, _DEW)):
            vapour = air.saturation_pressure(extremes[LOWEST])
            notes.append(
                "Warning: no humidity was measured. Each day's lowest temperature is taken for its "
                "dew point, which is too moist for a dry climate."
            )
        if vapour is not None:
            known = np.where(vapour.isna(), np.nan, 0.0)[:, None]
            hourly[VPD] = diurnal.deficit(hourly[TEMPERATURE], days.trend(_bridged(vapour))) + known
    elif VPD in table:
        notes.append(f"Warning: without a temperature, {VPD} is the same all through each day.")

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


def _bridged(values: pd.Series | pd.DataFrame) -> np.ndarray:
    """Without gaps, so that a missing day does not cost its neighbours too."""
    return values.interpolate(limit_direction="both").to_numpy()


def latitude_by_seasons(light: pd.Series) -> float | None:
    """The latitude whose year of sunlight is most like that of each month's brightest days."""
    if light.count() <= 240 or light.max() <= 0:
        return None
    bright = light.groupby(light.index.month).quantile(0.9).dropna()
    middles, latitudes = 30.4 * bright.index.to_numpy() - 15, np.arange(-66.0, 67.0)
    tops = [diurnal.Days(middles, north).top_of_atmosphere.mean(axis=1) for north in latitudes]
    shapes = np.array(tops) / np.mean(tops, axis=1, keepdims=True)
    return float(latitudes[np.abs(shapes - bright.to_numpy() / bright.mean()).sum(axis=1).argmin()])


def _light(table: pd.DataFrame, days: diurnal.Days) -> tuple[pd.Series, str] | None:
    """Shortwave by Ångström's formula or by Hargreaves's (FAO-56, eqs. 35 and 50)."""
    top = days.top_of_atmosphere.mean(axis=1)
    if SUNSHINE in table:
        length = np.maximum(2 * sun.half_day(days.numbers, days.latitude), 1e-3)
        sunny = (table[SUNSHINE] / length).clip(upper=1)
        return top * (0.25 + 0.5 * sunny), "the hours of sunshine"
    if LOWEST in table and HIGHEST in table:
        share = HARGREAVES * np.sqrt((table[HIGHEST] - table[LOWEST]).clip(lower=0))
        return top * share.clip(upper=sun.clear_sky_share(None)), "the daily range of temperature"
    return None


def _extremes(table: pd.DataFrame, days: diurnal.Days) -> pd.DataFrame | None:
    """Each day's lowest and highest temperature. Around a mean, sunlight tells their range."""
    found = table.reindex(columns=[LOWEST, HIGHEST])
    if TEMPERATURE in table:
        top = np.maximum(days.top_of_atmosphere.mean(axis=1), 1.0)
        clearness = table.get(SHORTWAVE, pd.Series(np.nan, table.index)) / top
        half = ((clearness / HARGREAVES) ** 2).clip(2, 18).fillna(9.0) / 2
        found = found.fillna(
            {LOWEST: table[TEMPERATURE] - half, HIGHEST: table[TEMPERATURE] + half}
        )
    return found if found.count().all() else None


def _vapour(table: pd.DataFrame, extremes: pd.DataFrame, hours: np.ndarray) -> pd.Series | None:
    """Each day's vapour pressure, from the best that is known of it (FAO-56, eqs. 14 to 17)."""
    given = table.reindex(columns=_AIR)
    cold, warm = (air.saturation_pressure(extremes[name]) for name in (LOWEST, HIGHEST))
    saturated = air.saturation_pressure(hours)
    vapour = (
        given[_VAPOUR]
        .fillna(air.saturation_pressure(given[_DEW]))
        .fillna((cold * given[_MOISTEST] + warm * given[_DRIEST]) / 200)
        .fillna(saturated.mean(axis=1) - given[VPD])
        .fillna(given[HUMIDITY] / 100 / np.mean(1 / saturated, axis=1))
        .fillna(warm * given[_DRIEST] / 100)
    )
    return vapour.clip(lower=0) if vapour.count() else None


def rain_by_humidity(rain: pd.Series, days: pd.DatetimeIndex, vpd: pd.Series) -> pd.Series:
    """`rain` that was spread evenly from each of `days` to the next, moved to the moist hours."""
    day = days.searchsorted(rain.index, side="right")
    weights = diurnal.raininess(vpd.fillna(0.0)).where(rain.notna())
    return rain.groupby(day).transform("sum") * weights / weights.groupby(day).transform("sum")
