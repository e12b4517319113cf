"""From a day's means, sums and extremes to its 24 hours.

Values are NumPy or JAX arrays over consecutive days, and results have one row a day. They are
differentiable in the weather.
"""

import dataclasses
import functools
import itertools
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
_MIDDLES = np.arange(24) + 0.5


@dataclasses.dataclass(frozen=True)
class Days:
    """Consecutive days at a latitude, by their number in the year and their first solar hour."""

    numbers: Float[Any, " days"]
    latitude: Any
    first_hour: Any = 0.0

    @property
    def _first(self) -> Float[Any, "days 1"]:
        return ((self.first_hour + 12) % 24 - 12 + 0 * self.numbers)[:, None]

    @functools.cached_property
    def top_of_atmosphere(self) -> Float[Any, "days 24"]:
        place = self._first, self.numbers[:, None], self.latitude
        quarters = (_MIDDLES + part for part in (np.arange(4) - 1.5) / 4)
        return sum(sun.top_of_atmosphere(*place, hours) for hours in quarters) / 4

    def sunlight(self, mean: Any) -> Any:
        """Light that follows the sun's height, with each day's mean."""
        weights = self.top_of_atmosphere**PEAKEDNESS + 1e-12
        return mean[:, None] * (weights / weights.mean(axis=1, keepdims=True))

    def temperature(self, lowest: Any, highest: Any) -> Any:
        """From the lowest at sunrise to the highest in the afternoon, and on to the next lowest."""
        half, hours = sun.half_day(self.numbers, self.latitude).clip(2, 10), self._first + _MIDDLES
        xp, days = array_module(hours, half), zip((-12, 12, 36), _neighbours(half), strict=True)
        turns = [x for noon, own in days for x in (noon - own, noon + _WARMEST * own)]
        place = sum(((hours - a) / (b - a)).clip(0, 1) for a, b in itertools.pairwise(turns))
        passed = xp.floor(place)
        x, cooling = place - passed, passed % 2 > 0
        rise = xp.sin(np.pi / 2 * xp.where(cooling, x**_COOLING, x))
        share = rise * xp.where(cooling, rise, xp.sqrt(rise))
        extremes = [*itertools.chain(*zip(*map(_neighbours, (lowest, highest)), strict=True))]
        changes = (b - a for a, b in itertools.pairwise(extremes))
        return extremes[0] + sum(x * (passed - i + share).clip(0, 1) for i, x in enumerate(changes))

    def trend(self, mean: Any) -> Any:
        """Something without a daily course, joined from one day's middle to the next."""
        (before, now, after), later = _neighbours(mean), _MIDDLES / 24 - 0.5
        return now + (now - before) * later.clip(max=0) + (after - now) * later.clip(min=0)


def _neighbours(days: Any) -> list[Float[Any, "days 1"]]:
    """Each day's value on the day before, on itself and on the day after."""
    padded = array_module(days).pad(days, 1, "edge")
    return [padded[i : i + len(days), None] for i in range(3)]


def deficit(temperature: Any, vapour_pressure: Any) -> Any:
    difference = air.saturation_pressure(temperature) - vapour_pressure
    return array_module(difference).where(difference < 0, 0.0, difference)


def raininess(vpd: Any) -> Any:
    """The weight of each hour in its day's rain, which falls when the air is moist."""
    return array_module(vpd).exp(-vpd / _RAINY) + 1e-12
