"""The sun's course, after FAO-56 (Allen et al. 1998). Days count from 1 January.

Latitudes are in degrees and hours in solar time. All may be NumPy or JAX values.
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
    return 0.409 * array_module(day).sin(2 * np.pi * day / 365 - 1.39)


def equation_of_time(day: Any) -> Any:
    """Hours by which solar time is ahead of mean solar time (eqs. 32, 33)."""
    xp, angle = array_module(day), 2 * np.pi * (day - 81) / 364
    return 0.1645 * xp.sin(2 * angle) - 0.1255 * xp.cos(angle) - 0.025 * xp.sin(angle)


def half_day(day: Any, latitude: Any) -> Any:
    """Hours from sunrise to noon (eq. 25)."""
    xp = array_module(day, latitude)
    cosine = -xp.tan(xp.radians(latitude)) * xp.tan(declination(day))
    return xp.arccos(xp.clip(cosine, -1.0, 1.0)) * 12 / np.pi


def top_of_atmosphere(hour: Any, day: Any, latitude: Any, later: Any = 0.0) -> Any:
    """Sunlight on a level surface above the air, in W m⁻² (eqs. 23, 28), `later` than `hour`.

    With a day's hours given as `later`, there are only two angles a day to work out.
    """
    xp, turn = array_module(hour, day, latitude), np.pi * later / 12
    tilt, north, angle = declination(day), xp.radians(latitude), np.pi * (hour - 12) / 12
    cosine = xp.cos(angle) * np.cos(turn) - xp.sin(angle) * np.sin(turn)
    cos_zenith = xp.sin(north) * xp.sin(tilt) + xp.cos(north) * xp.cos(tilt) * cosine
    nearness = 1 + 0.033 * xp.cos(2 * np.pi * day / 365)
    return SOLAR_CONSTANT * nearness * xp.where(cos_zenith < 0, 0.0, cos_zenith)


def clear_sky_share(elevation: Any) -> Any:
    """The share of that sunlight which reaches the ground under a clear sky (eq. 37)."""
    return 0.75 + 2e-5 * (0.0 if elevation is None else elevation)
