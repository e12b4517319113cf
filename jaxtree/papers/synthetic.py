"""Synthetic weather, and the presets that come from no paper of the five."""

import dataclasses

import numpy as np
import scipy

from jaxtree.errors import InputError, whole
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import Series, Steps
from jaxtree.models.parts.soil import Soil
from jaxtree.models.soil import SoilModel
from jaxtree.models.tree import Tree
from jaxtree.physics import air, radiation, sun
from jaxtree.physics.constants import GRAVITY
from jaxtree.physics.soil_laws import VanGenuchten

_FIRST_DAY, _LATITUDE, _ELEVATION = 135, 47.0, 500.0
_DROUGHT = (45, 90)  # days
_MOST_DAYS = 1_000_000


def synthetic_weather(days: int = 120, *, seed: int = 0) -> Forcing:
    """Hourly made-up weather for 47° N from mid-May: storms, cloud, and no rain on days 45 to 90.

    With one seed, a longer record begins with the shorter one.

    Args:
        days: its length.
        seed: for its storms and clouds.

    Returns:
        Light, temperature, VPD, wind, rain and the day's length.

    Raises:
        InputError: if `days` or `seed` is not a whole number, or is out of range.

    Example:
        >>> weather = jt.synthetic_weather(30, seed=1)
    """
    days, seed = whole("days", days, least=1), whole("The seed", seed, least=0)
    if days > _MOST_DAYS:
        raise InputError(f"{days:,} days is past the limit of {_MOST_DAYS:,}. Ask for fewer.")
    draws = np.random.default_rng(seed).random((days + 1, 5))
    day = np.arange(days + 1)
    wet = (draws[:, 0] < 0.3) & ~((day % 365 >= _DROUGHT[0]) & (day % 365 < _DROUGHT[1]))
    clearness = np.where(wet, 0.25 + 0.35 * draws[:, 1], 0.6 + 0.4 * draws[:, 1] ** 0.5)
    spell = scipy.signal.lfilter([4.0], [1.0, -0.7], draws[:, 2] - 0.5)

    hours = np.arange(24 * days + 1.0)
    today, hour = (hours // 24).astype(int), hours % 24

    def smooth(daily: np.ndarray) -> np.ndarray:
        return np.interp(hours, 24 * day + 12, daily)

    clear = np.asarray(radiation.clear_sky(hour, _FIRST_DAY + today, _LATITUDE, _ELEVATION))
    mean = 9 + 10 * np.cos(2 * np.pi * (_FIRST_DAY + hours / 24 - 200) / 365) + smooth(spell)
    swing = 7 * smooth(clearness)
    temperature = mean + swing * np.cos(2 * np.pi * (hour - 15) / 24)

    onset, length = np.floor(18 * draws[today, 3]), 1 + np.floor(6 * draws[today, 1])
    raining = wet[today] & (hour >= onset) & (hour < onset + length)
    rain = np.where(raining, -9 * np.log1p(-draws[today, 4]) / length, 0.0)
    deficit = np.asarray(
        air.saturation_pressure(temperature) - air.saturation_pressure(mean - swing - 1)
    )
    return Forcing(
        hours,
        shortwave=clear * smooth(clearness),
        air_temperature=temperature,
        vpd=np.where(raining, 0.2, 1.0) * deficit,
        wind=1 + 2 * smooth(draws[:, 3]) + 0.5 * np.cos(2 * np.pi * (hour - 14) / 24),
        rain=Steps(hours, rain),
        day_length=Series(24.0 * day, 2 * sun.half_day(_FIRST_DAY + day, _LATITUDE)),
        optional=["day_length"],
    )


def season() -> Forcing:
    """A year of synthetic weather, of which a run takes 120 days unless told otherwise."""
    return Forcing(days=120, extra=synthetic_weather(366).signals, optional=["day_length"])


def tree(cells: int = 32) -> Tree:
    """A 20 m conifer on 1.2 m of loam, with `cells` levels in all."""
    above = 5 * cells // 16
    stem = dataclasses.replace(Tree().stem, trunk_cells=above, crown_cells=above)
    return Tree(stem, soil=Soil(layers=cells - 2 * above))


def infiltration(cells: int = 100) -> SoilModel:
    """The test of Celia et al. (1990): a metre of sand at −10 m of head, held so at its foot."""
    sand = VanGenuchten(0.102, 0.368, alpha=3.35, n=2.0, conductivity=9.22e-5, air_entry=1e-4)
    soil = Soil(
        depth=1.0,
        layers=cells,
        stretch=1.0,
        initial_potential=-10 * GRAVITY,
        water_table=11.0,
        law=sand,
        evaporation=None,
        bottom="table",
    )
    return SoilModel(soil)


def wetted_surface() -> Forcing:
    return Forcing(surface_potential=-0.75 * GRAVITY, days=1)
