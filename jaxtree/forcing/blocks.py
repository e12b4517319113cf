"""Weather in blocks of a few hours, through which a run over many years takes fewer steps."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxtree.declare import as_float
from jaxtree.forcing.signals import Series, Signal, Steps, on_host
from jaxtree.forcing.times import INSTANT, Hours
from jaxtree.variables import DRIVERS

BY_DAY, BY_NIGHT = 3.0, 6.0  # the longest block, in hours


class Lines(Series):
    """A straight line from each time to the next, which may jump there.

    `values` are at the start of each line, and the last is at the end of the last.
    """

    slopes: Array

    def __init__(self, hours: Any, values: Any, slopes: Any):
        super().__init__(hours, values)
        self.slopes = as_float(slopes)

    def __call__(self, hour: ArrayLike) -> Array:
        hours = as_float(self.hours)
        i = jnp.clip(jnp.searchsorted(hours, hour, side="right") - 1, 0, len(self.slopes) - 1)
        return self.values[i] + self.slopes[i] * (hour - hours[i])

    def look_up(self, hours: Hours) -> Any:
        return self.line_at(hours)[0]

    def line_at(self, hours: Hours) -> tuple[Any, Any]:
        """The values and the slopes just after known times."""
        i = (np.searchsorted(self.hours, hours + INSTANT) - 1).clip(0, len(self.slopes) - 1)
        values, slopes = on_host(self.values)[i], on_host(self.slopes)[i]
        return values + slopes * (hours - self.hours[i]).astype(values.dtype), slopes


def in_blocks(rows: Mapping[str, np.ndarray], row: float) -> dict[str, Signal]:
    """Drivers that come in rows of `row` hours, as lines that keep each block's mean and trend.

    No block holds both dark and sunlit rows, or reaches past a multiple of 24 hours.
    """
    light, count = rows["par"], len(rows["par"])
    lit, day = light > 0.005 * light.max(), (row * (np.arange(count) + 0.5)) // 24
    spells = np.flatnonzero(np.append(True, (np.diff(lit) != 0) | (np.diff(day) != 0)))
    lengths = np.diff(spells, append=count)
    parts = np.minimum(np.ceil(lengths * row / np.where(lit[spells], BY_DAY, BY_NIGHT)), lengths)
    places = np.append(0, np.cumsum(parts))
    cuts = np.round(np.interp(np.arange(places[-1] + 1), places, [*spells, count])).astype(int)
    sizes, edges = np.diff(cuts), row * cuts
    offsets = row * (np.arange(count) + 0.5) - np.repeat((edges[1:] + edges[:-1]) / 2, sizes)

    def signal(name: str, values: np.ndarray) -> Signal:
        means, moments, spreads = (
            np.add.reduceat(x, cuts[:-1]) / sizes for x in (values, values * offsets, offsets**2)
        )
        if DRIVERS[name].course not in ("line", "trend"):
            return Steps(edges[:-1], means, hold=True)
        half = row * sizes / 2
        # A line stays within what was measured, and so within the driver's limits.
        room = np.minimum(means - values.min(), values.max() - means).clip(0) / half
        slopes = np.clip(moments / np.maximum(spreads, 1e-9), -room, room)
        return Lines(edges, np.append(means - slopes * half, (means + slopes * half)[-1]), slopes)

    return {name: signal(name, np.asarray(values, float)) for name, values in rows.items()}
