"""From a day's means, sums and extremes to its 24 hours.

Values are NumPy or JAX arrays over consecutive days, and results have one row a day. The sun's
course is known when JAX traces, so all of them are differentiable.
"""

import dataclasses
import functools
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxtree.physics import air, sun
from jaxtree.physics.arrays import array_module

# benchmarks/daily.py checks these against the hourly sites of SAPFLUXNET.
PEAKEDNESS = 1.25  # low sun passes through more air
_WARMEST = 0.4  # share of the afternoon that has passed
_COOLING = 0.72  # below 1, the evening cools faster than the late night
_RAINY = 0.3  # kPa of VPD that makes rain e-fold less likely


@dataclasses.dataclass(frozen=True)
class Days:
    """Consecutive days at a latitude, by their number in the year and their first solar hour."""

    numbers: Float[np.ndarray, " days"]
    latitude: float
    first_hour: Any = 0.0

    @functools.cached_property
    def _hours(self) -> Float[np.ndarray, "days 24"]:
        """The middle of each hour, in solar time."""
        first = np.broadcast_to((self.first_hour + 12) % 24 - 12, self.numbers.shape)
        return first[:, None] + np.arange(24) + 0.5

    @functools.cached_property
    def top_of_atmosphere(self) -> Float[np.ndarray, "days 24"]:
        quarters = (self._hours + part for part in (np.arange(4) - 1.5) / 4)
        day = self.numbers[:, None]
        return np.mean([sun.top_of_atmosphere(x, day, self.latitude) for x in quarters], axis=0)

    def sunlight(self, mean: Any) -> Any:
        """Light that follows the sun's height, with each day's mean."""
        weights = self.top_of_atmosphere**PEAKEDNESS + 1e-12
        return mean[:, None] * (weights / weights.mean(axis=1, keepdims=True))

    def temperature(self, lowest: Any, highest: Any) -> Any:
        """From the lowest at sunrise to the highest in the afternoon, and on to the next lowest."""
        half = np.clip(sun.half_day(self.numbers, self.latitude), 2, 10)
        count, noons = len(half), 24 * np.arange(-1, len(half) + 1) + 12
        half = np.pad(half, 1, "edge")
        turns = np.column_stack([noons - half, noons + _WARMEST * half]).ravel()
        place = np.interp(
            self._hours + 24 * np.arange(count)[:, None], turns, np.arange(len(turns))
        )
        last, x = np.minimum(place.astype(int), len(turns) - 2), place % 1
        share = np.where(
            last % 2, (1 - np.cos(np.pi * x**_COOLING)) / 2, np.sin(np.pi * x / 2) ** 1.5
        )
        xp = array_module(lowest, highest)
        extremes = xp.pad(xp.stack([lowest, highest], axis=1), ((1, 1), (0, 0)), "edge").ravel()
        return extremes[last] * (1 - share) + extremes[last + 1] * share

    def trend(self, mean: Any) -> Any:
        """Something without a daily course, joined from one day's middle to the next."""
        place = np.clip((np.arange(24 * len(mean)) - 11.5) / 24, 0, len(mean) - 1).reshape(-1, 24)
        before = place.astype(int)
        after, share = np.minimum(before + 1, len(mean) - 1), place % 1
        return mean[before] * (1 - share) + mean[after] * share


def deficit(temperature: Any, vapour_pressure: Any) -> Any:
    difference = air.saturation_pressure(temperature) - vapour_pressure
    return array_module(difference).where(difference < 0, 0.0, difference)


def raininess(vpd: Any) -> Any:
    """The weight of each hour in its day's rain, which falls when the air is moist."""
    return array_module(vpd).exp(-vpd / _RAINY) + 1e-12
