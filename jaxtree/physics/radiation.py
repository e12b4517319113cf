"""Sunlight and the radiation balance, in W m⁻²."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxtree.physics.air import saturation_pressure
from jaxtree.physics.constants import STEFAN_BOLTZMANN
from jaxtree.physics.numerics import at_least
from jaxtree.physics.weather import Weather


def _declination(day_of_year: int | np.ndarray) -> np.ndarray:
    return 0.409 * np.sin(2 * np.pi * day_of_year / 365 - 1.39)


def clear_sky(
    solar_hour: ArrayLike, day_of_year: int | np.ndarray, latitude: float, elevation: float
) -> Array:
    """Shortwave radiation under a clear sky (FAO-56), for a latitude in degrees."""
    declination, latitude = _declination(day_of_year), math.radians(latitude)
    nearness = 1 + 0.033 * np.cos(2 * np.pi * day_of_year / 365)
    cos_zenith = math.sin(latitude) * np.sin(declination) + (
        math.cos(latitude) * np.cos(declination) * jnp.cos(jnp.pi * (solar_hour - 12) / 12)
    )
    return (0.75 + 2e-5 * elevation) * 1367.0 * nearness * at_least(cos_zenith, 0.0)


def sunrise_and_sunset(day_of_year: int, latitude: float) -> tuple[float, float]:
    """In solar hours."""
    cosine = -math.tan(math.radians(latitude)) * math.tan(_declination(day_of_year))
    half_day = math.acos(min(max(cosine, -1.0), 1.0)) * 12 / math.pi
    return 12 - half_day, 12 + half_day


def net_radiation(weather: Weather, albedo: ArrayLike) -> Array:
    """As measured, or else (1 − α) Q_s − L_n with Brunt's longwave loss (Sun et al. 2011).

        L_n = c (0.34 − 0.14 √e) σ T⁴,   c = 1.35 Q_s/Q_0 − 0.35

    Q_s/Q_0 is kept between 0.3 and 1, and the sky counts as clear at night or without `clear_sky`.
    """
    if "net_radiation" in weather:
        return weather.net_radiation
    cloud_factor: ArrayLike = 1.0
    if "clear_sky" in weather:
        clearness = (weather.shortwave + 1.0) / (weather.clear_sky + 1.0)
        cloud_factor = 1.35 * jnp.clip(clearness, 0.3, 1.0) - 0.35
    vapour = at_least(saturation_pressure(weather.air_temperature) - weather.vpd, 1e-3)
    emitted = STEFAN_BOLTZMANN * (weather.air_temperature + 273.2) ** 4
    longwave = cloud_factor * (0.34 - 0.14 * jnp.sqrt(vapour)) * emitted
    return (1 - albedo) * weather.shortwave - longwave
