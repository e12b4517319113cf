"""The weather hour by hour, for laws that remember it."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxtree.physics.weather import Weather

Hourly = Float[Array, " hours"]
Daily = Float[Array, " days"]

FEWEST_DAYS = 14
SHORT_MEMORY = 24  # days, after which a law with a `short_memory` has forgotten all
_BLOCK = 24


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
    start, kept = values[:first].mean(), math.exp(-1 / span)
    return start + _fading_sums((1 - kept) * (values - start), kept)


def _fading_sums(values: Array, kept: float) -> Array:
    """Within blocks by a product of matrices, and then between them, so there is no loop."""
    blocks, lags = (
        jnp.pad(values, (0, -len(values) % _BLOCK)).reshape(-1, _BLOCK),
        np.arange(_BLOCK),
    )
    weights = np.triu(kept ** np.abs(lags - lags[:, None])).astype(values.dtype)
    sums = jnp.matmul(blocks, weights, precision="highest")
    if len(sums) > 1:
        earlier = jnp.pad(_fading_sums(sums[:-1, -1], kept**_BLOCK), (1, 0))
        sums += earlier[:, None] * (kept * weights[0])
    return sums.ravel()[: len(values)]
