"""VPD, shortwave, PAR and net radiation from whichever of them, or their sources, were measured."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data import daylight
from jaxtree.data.record import Site
from jaxtree.physics import air, sun
from jaxtree.physics.constants import PAR_PER_SHORTWAVE

TEMPERATURE, HUMIDITY, VPD = "air_temperature_C", "relative_humidity_pct", "vpd_kPa"
SHORTWAVE, PAR, NET = "shortwave_W_m2", "par_umol_m2_s", "net_radiation_W_m2"

ALBEDO = 0.2  # Sun et al. 2011, eq. 18
NET_PER_SHORTWAVE = 0.7  # by day: what is not reflected, less a typical longwave loss
PER_WATT = {SHORTWAVE: 1.0, PAR: PAR_PER_SHORTWAVE, NET: NET_PER_SHORTWAVE}
HARGREAVES = 0.16  # FAO-56, eq. 50, inland
# Stand-ins for the longwave loss where the air was not measured.
_MILD_AIR, _MILD_VAPOUR, USUAL_CLEARNESS = 15.0, 1.2, 0.7

#: Each variable's start-stamped series, one from each table that has it.
Sources = Mapping[str, Sequence[pd.Series]]


def deficit(weather: pd.DataFrame | Mapping[str, Any]) -> Any:
    """VPD from temperature and whatever measure of humidity there is."""
    if TEMPERATURE not in weather:
        return None
    saturated = air.saturation_pressure(weather[TEMPERATURE])
    if HUMIDITY in weather:
        vapour = saturated * weather[HUMIDITY] / 100
    elif "vapour_pressure_kPa" in weather:
        vapour = weather["vapour_pressure_kPa"]
    elif "dew_point_C" in weather:
        vapour = air.saturation_pressure(weather["dew_point_C"])
    else:
        return None
    return (saturated - vapour).clip(0)


def share_light(weather: pd.DataFrame) -> dict[str, pd.Series]:
    """Shortwave and PAR at every step where any radiation was measured.

    Sensors that ran side by side give the ratio between them; otherwise it is a typical one.
    """
    lit = {name: weather[name].clip(lower=0) for name in PER_WATT if name in weather}
    result = {}
    for target in (SHORTWAVE, PAR) if lit else ():
        series = lit.get(target, pd.Series(np.nan, weather.index))
        for name, source in lit.items():
            both = (series > 50) & (source > 50)
            measured = series[both].sum() / source[both].sum() if both.sum() >= 24 else None
            series = series.fillna(source * (measured or PER_WATT[target] / PER_WATT[name]))
        result[target] = series
    return result


def estimated_shortwave(temperature: pd.Series, step: pd.Timedelta, site: Site) -> pd.Series | None:
    """Sunlight from the sun's position, dimmed on days with a small range of temperature."""
    top = _top_of_atmosphere(temperature.index, step, site)
    if top is None or step > pd.Timedelta(hours=6):
        return None
    days = temperature.groupby(_solar_days(temperature.index, site))
    swing = days.transform("max") - days.transform("min")
    # A day that is mostly missing, or cut by the window, has no range of its own.
    swing = swing.where(days.transform("count") * step >= pd.Timedelta(hours=18))
    swing = swing.interpolate(limit_direction="both").fillna(np.ptp(temperature.dropna()))
    share = np.minimum(HARGREAVES * np.sqrt(swing), sun.clear_sky_share(site.elevation))
    return (share * top).where(temperature.notna())


def estimated_net(weather: pd.DataFrame, step: pd.Timedelta, site: Site) -> pd.Series:
    """Absorbed sunlight less the longwave loss, whose clouds are judged a day at a time."""
    clearness = USUAL_CLEARNESS
    if (top := _top_of_atmosphere(weather.index, step, site)) is not None:
        days = _solar_days(weather.index, site)
        clear = (top * sun.clear_sky_share(site.elevation)).groupby(days).transform("sum")
        ratio = weather[SHORTWAVE].groupby(days).transform("sum") / clear.where(clear > 0)
        clearness = ratio.fillna(USUAL_CLEARNESS)
    return net_under(clearness, weather)


def net_under(clearness: Any, weather: pd.DataFrame | Mapping[str, Any]) -> Any:
    """Net radiation, where the sunlight is that share of a clear sky's."""
    temperature, vapour = weather.get(TEMPERATURE, _MILD_AIR), _MILD_VAPOUR
    if TEMPERATURE in weather and VPD in weather:
        vapour = (air.saturation_pressure(temperature) - weather[VPD]).clip(0, 5)
    lost = air.longwave_loss(temperature + 273.15, vapour, clearness)
    return (1 - ALBEDO) * weather[SHORTWAVE] - lost


def _solar_days(times: pd.DatetimeIndex, site: Site) -> pd.DatetimeIndex:
    return (times + np.timedelta64(round(240e6 * (site.longitude or 0)), "us")).floor("D")


def _top_of_atmosphere(times: pd.DatetimeIndex, step: pd.Timedelta, site: Site) -> pd.Series | None:
    if site.latitude is None:
        return None
    top = daylight.top_of_atmosphere(times, step, site.latitude, site.longitude or 0.0)
    return pd.Series(top, times)


def estimated_deficit(weather: pd.DataFrame, step: pd.Timedelta, site: Site) -> pd.Series | None:
    """VPD in air that is saturated at each day's lowest temperature (FAO-56, eq. 48)."""
    if TEMPERATURE not in weather or step > pd.Timedelta(hours=6):
        return None
    temperature = weather[TEMPERATURE]
    dew_point = temperature.groupby(_solar_days(weather.index, site)).transform("min")
    return deficit(pd.DataFrame({TEMPERATURE: temperature, "dew_point_C": dew_point}))


def apparent_latitude(shortwave: pd.Series, step: pd.Timedelta) -> float | None:
    """The latitude whose days are as long as those of this record of sunlight, if it can tell."""
    light = shortwave.dropna()
    days = light.groupby(light.index.floor("D"))
    whole = days.size() * step == pd.Timedelta(days=1)
    if step > pd.Timedelta(hours=3) or whole.sum() < 3:
        return None
    sunlit = light > 0.01 * days.transform("max")
    lit = sunlit.groupby(light.index.floor("D")).sum()[whole] * step.total_seconds() / 3600
    latitudes, dates = np.arange(-70.0, 71.0), lit.index.day_of_year.to_numpy()
    excess = lit.to_numpy() - 2 * sun.half_day(dates, latitudes[:, None])
    # Twilight, hills and the step lengthen or shorten every day alike, but seldom by an hour.
    common = np.median(excess, axis=1, keepdims=True)
    off = np.abs(common[:, 0] - 0.3 * step.total_seconds() / 3600)
    misfit = np.abs(excess - common).mean(axis=1) + 0.05 * off + 0.3 * np.maximum(off - 0.75, 0)
    # Around an equinox the days are as long at any latitude.
    likely = latitudes[misfit < misfit.min() + 0.05]
    return float(latitudes[misfit.argmin()]) if np.ptp(likely) <= 30 else None


def lost_scale(light: pd.Series, step: pd.Timedelta, site: Site) -> float | None:
    """The factor that makes clear days as bright as they are, if the light is far too faint.

    No tree stands in less than 2% of the sunlight above the clouds for a fortnight, so such a
    record is in another unit. Its course is still of use.
    """
    if site.latitude is None:
        return None
    usual = PER_WATT[str(light.name)]
    means = daylight.daily_means(light.clip(lower=0) / usual, step)
    top = daylight.top_of_atmosphere(means.index, pd.Timedelta(days=1), site.latitude, 0.0)
    shares = (means / np.maximum(top, 1))[top > 100]
    if len(shares) < 14 or not 0 < shares.quantile(0.9) <= shares.max() < 0.02:
        return None
    return 0.72 / float(shares.quantile(0.9))
