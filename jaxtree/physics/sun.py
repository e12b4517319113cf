"""The sun's course, after FAO-56 (Allen et al. 1998). Days count from 1 January, as NumPy values.

Latitudes are in degrees and hours in solar time. Hours may be JAX arrays.
"""

from typing import Any

import numpy as np

from jaxtree.physics.arrays import array_module

SOLAR_CONSTANT = 1367.0  # W m-2


def day_of_year(times: np.ndarray) -> np.ndarray:
    """Of `datetime64` values, with the fraction of the day: 1 at noon on 1 January."""
    return (times - times.astype("datetime64[Y]")) / np.timedelta64(1, "D") + 0.5


def declination(day: Any) -> Any:
    """In radians (eq. 24)."""
    return 0.409 * np.sin(2 * np.pi * day / 365 - 1.39)


def equation_of_time(day: Any) -> Any:
    """Hours by which solar time is ahead of mean solar time (eqs. 32, 33)."""
    angle = 2 * np.pi * (day - 81) / 364
    return 0.1645 * np.sin(2 * angle) - 0.1255 * np.cos(angle) - 0.025 * np.sin(angle)


def half_day(day: Any, latitude: Any) -> Any:
    """Hours from sunrise to noon (eq. 25)."""
    cosine = -np.tan(np.radians(latitude)) * np.tan(declination(day))
    return np.arccos(np.clip(cosine, -1.0, 1.0)) * 12 / np.pi


def top_of_atmosphere(hour: Any, day: Any, latitude: float) -> Any:
    """Sunlight on a level surface above the air, in W m⁻² (eqs. 23, 28)."""
    xp, tilt, north = array_module(hour), declination(day), np.radians(latitude)
    swing = np.cos(north) * np.cos(tilt) * xp.cos(np.pi * (hour - 12) / 12)
    cos_zenith = np.sin(north) * np.sin(tilt) + swing
    nearness = 1 + 0.033 * np.cos(2 * np.pi * day / 365)
    return SOLAR_CONSTANT * nearness * xp.where(cos_zenith < 0, 0.0, cos_zenith)


def clear_sky_share(elevation: float | None) -> float:
    """The share of that sunlight which reaches the ground under a clear sky (eq. 37)."""
    return 0.75 + 2e-5 * (elevation or 0.0)
