"""Where the sun stands at a table's times."""

import numpy as np
import pandas as pd

from jaxtree.data.intervals import seconds_of
from jaxtree.physics import sun


def solar_hours(times: pd.DatetimeIndex, longitude: float) -> np.ndarray:
    """Solar time in hours at `times` in UTC."""
    ahead = longitude / 15 + sun.equation_of_time(times.day_of_year.to_numpy())
    return (seconds_of(times) / 3600 + ahead) % 24


def daily_means(light: pd.Series, step: pd.Timedelta) -> pd.Series:
    """The mean of each day that has nearly all its readings."""
    days = light.groupby(light.index.floor("D"))
    return days.mean()[days.count() * step > pd.Timedelta(days=0.9)]


def top_of_atmosphere(
    starts: pd.DatetimeIndex, step: pd.Timedelta, latitude: float, longitude: float
) -> np.ndarray:
    """Mean sunlight on a level surface above the air over each step, in W/m²."""
    count = int(np.ceil(step / pd.Timedelta(minutes=15)))
    hours, days = solar_hours(starts, longitude), starts.day_of_year.to_numpy()
    offsets = (np.arange(count) + 0.5) / count * (step / pd.Timedelta(hours=1))
    lights = (sun.top_of_atmosphere(hours + offset, days, latitude) for offset in offsets)
    return sum(lights, np.zeros(len(starts))) / count
