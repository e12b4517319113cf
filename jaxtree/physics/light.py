"""How crowns that stand together share the sunlight, by Beer's law."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxtree.physics.numerics import exp, expm1

Crowns = Float[Array, " crowns"]

_POINTS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # Gauss's, as shares of a crown's length


def mean_light(leaf_area_index: ArrayLike, extinction: ArrayLike) -> Array:
    """On the leaves of a whole canopy, over that above it: (1 − e^(−kL))/(kL)."""
    depth = jnp.multiply(extinction, leaf_area_index) + 1e-6
    return -expm1(-depth) / depth


def light_by_crown(indices: Crowns, tops: Crowns, lengths: Crowns, extinction: Array) -> Crowns:
    """The mean on each crown's leaves, which are spread evenly over its length.

    Each is shaded by all the leaves above it, at two heights. Together the crowns absorb exactly
    what `mean_light` says.
    """
    heights = tops - _POINTS[:, None] * lengths
    above = jnp.clip((tops[:, None, None] - heights[None]) / lengths[:, None, None], 0, 1)
    light = exp(-extinction * jnp.sum(above * indices[:, None, None], axis=0)).sum(axis=0)
    total = indices.sum()
    return light * (mean_light(total, extinction) * total / jnp.sum(light * indices))
