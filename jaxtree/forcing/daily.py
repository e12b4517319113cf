"""`daily_forcing`: hourly drivers from a table of days."""

from typing import Any

import numpy as np

from jaxtree.declare import as_float, require
from jaxtree.errors import InputError
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import Series, Steps, on_host
from jaxtree.forcing.times import as_start
from jaxtree.physics import air, diurnal, sun
from jaxtree.physics.arrays import array_module

_ROUNDING = 0.01  # mm by which packed or regridded rain falls below zero


def daily_forcing(
    start: Any,
    latitude: float,
    *,
    min_temperature: Any,
    max_temperature: Any,
    shortwave: Any,
    vapour_pressure: Any = None,
    rain: Any = None,
    wind: Any = None,
) -> Forcing:
    """Spread daily weather over the hours, conserving rain and radiation.

    The values may be traced, so a run has gradients by each day's weather. Hours are in mean solar
    time. Files of daily weather need none of this: `read_season` spreads them in the same way.

    Args:
        start: the first day's date.
        latitude: in degrees north.
        min_temperature, max_temperature: of each day, in °C.
        shortwave: the mean over 24 hours in W m⁻², which is 11.57 for each MJ m⁻² a day.
        vapour_pressure: in kPa. By default the air is saturated at the day's lowest temperature.
        rain: in mm a day.
        wind: in m s⁻¹.

    Returns:
        Hourly drivers, with the day's length.

    Raises:
        InputError: if the rows differ in length, or a value is impossible.

    Example:
        >>> weather = jt.daily_forcing(
        ...     "2024-07-01", 46.3, min_temperature=[12, 14], max_temperature=[27, 31],
        ...     shortwave=[290, 310], rain=[4, 0],
        ... )
    """
    given = (min_temperature, max_temperature, shortwave, vapour_pressure, rain, wind)
    rows: Any = [None if x is None else on_host(as_float(x)) for x in given]
    lowest, highest, light, vapour, fallen, breeze = rows
    shapes = {x.shape for x in rows if x is not None}
    if len(shapes) > 1 or len(shape := shapes.pop()) != 1 or not shape[0]:
        raise InputError("Give each variable as one row, with one value for each day.")
    if not -90 <= latitude <= 90:
        raise InputError(f"latitude is in degrees, from −90 to 90, not {latitude:g}.")
    require(~(lowest > highest), "A min_temperature is above its max_temperature. Swap them.")
    start = as_start(start)[:10]
    dates = np.datetime64(start) + np.arange(shape[0])
    numbers = sun.day_of_year(dates) + 0.5
    days = diurnal.Days(numbers, latitude, sun.equation_of_time(numbers))

    temperature = days.temperature(lowest, highest)
    vapour = air.saturation_pressure(lowest) if vapour is None else vapour
    hourly = {
        "air_temperature": temperature,
        "shortwave": days.sunlight(light),
        "vpd": diurnal.deficit(temperature, days.trend(vapour)),
        **({} if breeze is None else {"wind": days.trend(breeze)}),
    }
    edges = np.arange(24 * shape[0] + 1.0)
    drivers: dict[str, Any] = {n: Series.from_means(edges, x.ravel()) for n, x in hourly.items()}
    if fallen is not None:
        rounding = (fallen < 0) & (fallen > -_ROUNDING)
        fallen = array_module(fallen).where(rounding, 0.0, fallen)
        weights = diurnal.raininess(hourly["vpd"])
        amounts = fallen[:, None] * weights / weights.sum(axis=1, keepdims=True)
        drivers["rain"] = Steps.from_amounts(edges, amounts.ravel())
    midnights = sun.day_of_year(np.append(dates, dates[-1] + np.timedelta64(1, "D")))
    drivers["day_length"] = Series(edges[::24], 2 * sun.half_day(midnights, latitude))
    return Forcing(start=start, optional=["day_length"], **drivers)
