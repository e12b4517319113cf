"""The weather hour by hour, for laws that remember it."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtree.physics.weather import Weather

Hourly = Float[Array, " hours"]
Daily = Float[Array, " days"]

FEWEST_DAYS = 14


class History:
    """Whole days of weather.

    A part of a model with a method `ahead(history)` is given this before the time loop. It returns
    hourly or daily values by name, which the model's `rates` then find in their weather.
    There are at least `FEWEST_DAYS`; a shorter record is repeated.
    """

    def __init__(self, weather: Weather, days: int):
        self.weather, self.days = weather, days

    def hourly(self, values: Array) -> Hourly:
        return jnp.broadcast_to(values, (24 * self.days,))

    def daily(self, values: Array) -> Daily:
        """The mean of each day."""
        return self.hourly(values).reshape(self.days, 24).mean(axis=1)


def recent(values: Float[Array, " steps"], span: float, first: int = 7) -> Float[Array, " steps"]:
    """A running mean that forgets e-fold in `span` steps. It starts at that of the `first` few."""
    count, kept = len(values), math.exp(-1 / span)
    # Each turn doubles how far back the sums reach, so there is no loop over the steps.
    lags = 2 ** np.arange(math.ceil(math.log2(min(count, 32 * span) + 1)))

    def doubled(sums: Array, turn: tuple[Array, Array]) -> tuple[Array, None]:
        earlier = lax.dynamic_slice_in_dim(jnp.pad(sums, (count, 0)), turn[0], count)
        return sums + turn[1].astype(sums.dtype) * earlier, None

    start = values[:first].mean()
    return start + lax.scan(doubled, (1 - kept) * (values - start), (count - lags, kept**lags))[0]
