"""A correction to the stomatal and seasonal laws that all trees share."""

from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxtree.declare import Part, as_float
from jaxtree.physics.history import History, recent
from jaxtree.physics.numerics import at_least

_MOST = 0.7  # of the factor's logarithm
_INPUTS, _HIDDEN = 10, 6


def squash(x: Array) -> Array:
    return x * lax.rsqrt(1 + x * x)


class Correction(Part):
    """A factor between ½ and 2 on the stomata's opening, from the weather and its history.

    A network of one hidden layer reads light, VPD, temperature, wind and rain, now and over the
    last hours and days. Its inputs level off beyond those of the world's forests, so in stranger
    weather the laws alone decide. It knows nothing of the tree's water or of CO₂.

    Example:
        >>> tree = jt.species_model("Fagus sylvatica")
        >>> isinstance(tree.seasons.correction, jt.Correction)
        True
    """

    hidden_weights: Float[Array, "hidden inputs"] = eqx.field(converter=as_float)
    hidden_bias: Float[Array, " hidden"] = eqx.field(converter=as_float)
    output_weights: Float[Array, " hidden"] = eqx.field(converter=as_float)
    short_memory: ClassVar = True

    @classmethod
    def untrained(cls, random: np.random.Generator) -> Self:
        """One that changes nothing."""
        drawn: Any = 0.5 * random.normal(size=(_HIDDEN, _INPUTS + 1))
        return cls(drawn[:, 1:], drawn[:, 0], np.zeros(_HIDDEN))  # type: ignore[arg-type]

    def ahead(self, history: History) -> dict[str, Array]:
        inputs = jnp.stack([squash(x) for x in _inputs(history)])
        hidden = squash(self.hidden_weights @ inputs + self.hidden_bias[:, None])
        output = self.output_weights @ (hidden - squash(self.hidden_bias)[:, None])
        return {"correction": jnp.exp(_MOST * squash(output / _MOST))}


def _inputs(history: History) -> list[Array]:
    """Each is about 0 on a usual summer's day, and about 1 on an unusual one."""
    weather = history.weather
    light, dryness, wind, rain = (
        jnp.sqrt(at_least(history.hourly(x), 0.0) + 0.01)
        for x in (weather.shortwave, weather.vpd, weather.wind, weather.rain)
    )
    warmth = history.hourly(weather.air_temperature)
    return [
        *((light - 18) / 10, (recent(light, 3, 1) - light) / 8, (recent(light, 24, 24) - 11) / 4),
        *((dryness - 1) / 0.5, (recent(dryness, 4, 1) - dryness) / 0.3),
        (recent(dryness, 48, 48) - 0.8) / 0.4,
        *((warmth - 18) / 10, (recent(warmth, 48, 48) - warmth) / 8),
        *((wind - 2**0.5) / 0.6, (recent(rain, 12, 1) - 0.1) / 0.3),
    ]
