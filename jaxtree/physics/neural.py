"""A small network that corrects a stomatal law."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxtree.declare import Part, Real, as_float, parameter
from jaxtree.physics.correction import squash
from jaxtree.physics.history import History, recent
from jaxtree.physics.numerics import at_least
from jaxtree.physics.stomata import Stomata
from jaxtree.physics.weather import Weather

_SKEWED = ("par", "vpd", "wind")  # these enter by their square roots


def _feature(name: str, value: Array) -> Array:
    return jnp.sqrt(at_least(value, 0.0) + 0.01) if name in _SKEWED else value


class Network(Part):
    """One hidden layer. Written as sums, it stays inside the solver's single kernel.

    Attributes:
        hidden_weights, hidden_bias: from the inputs to the hidden units.
        output_weights: from those to the one output.

    Example:
        >>> network = jt.Network(np.ones((2, 4)), np.zeros(4), np.zeros(4))
        >>> float(network([jnp.array(0.3), jnp.array(0.8)]))
        0.0
    """

    hidden_weights: Float[Array, "inputs hidden"] = eqx.field(converter=as_float)
    hidden_bias: Float[Array, " hidden"] = eqx.field(converter=as_float)
    output_weights: Float[Array, " hidden"] = eqx.field(converter=as_float)

    def __call__(self, inputs: Sequence[Array]) -> Array:
        terms = (x[..., None] * self.hidden_weights[i] for i, x in enumerate(inputs))
        return jnp.sum(squash(sum(terms, self.hidden_bias)) * self.output_weights, axis=-1)


class NeuralStomata(Part):
    """A stomatal law times a learned factor of the weather, between 1/e and e.

    The factor only scales a conductance, so water stays conserved and drought still shuts the
    stomata. Inputs are squashed, so weather unlike any in training gets no wilder a correction.

    Attributes:
        law: the one that is corrected.
        network: gives the factor's logarithm.
        centres, spreads: of its inputs in training.
        drivers: the names of those inputs.

    Example:
        >>> examples = {"vpd": np.linspace(0, 3, 50)}
        >>> stomata = jt.NeuralStomata.around(jt.Jarvis(), examples, jax.random.key(0))
    """

    law: Stomata
    network: Network
    centres: Float[Array, " inputs"] = eqx.field(converter=as_float)
    spreads: Float[Array, " inputs"] = eqx.field(converter=as_float)
    drivers: Sequence[str] = eqx.field(static=True, converter=tuple)

    @classmethod
    def around(
        cls, law: Stomata, examples: Mapping[str, np.ndarray], key: PRNGKeyArray, hidden: int = 8
    ) -> "NeuralStomata":
        """A network that starts by changing nothing, with its inputs scaled on `examples`."""
        features = np.array([_feature(name, as_float(x)) for name, x in examples.items()])
        weights = jax.random.normal(key, (len(examples) + 1, hidden)) / len(examples) ** 0.5
        network = Network(2 * weights[1:], weights[0], jnp.zeros(hidden))
        return cls(law, network, features.mean(axis=1), features.std(axis=1) + 1e-6, list(examples))

    def __call__(self, weather: Weather, potential: Array) -> Array:
        inputs = [
            squash(
                (_feature(name, getattr(weather, name)) - self.centres[i]) / (2 * self.spreads[i])
            )
            for i, name in enumerate(self.drivers)
        ]
        return self.law(weather, potential) * jnp.exp(squash(self.network(inputs)))


# Each input's driver, and the hours over which it is averaged.
_REMEMBERED = (
    *(("shortwave", span) for span in (0, 3, 8)),
    *(("vpd", span) for span in (0, 4)),
    ("air_temperature", 0),
    ("wind", 0),
    ("rain", 8),
)


def remembered(
    history: History, drivers: Sequence[str], spans: Sequence[float]
) -> Float[Array, "inputs hours"]:
    """Each driver as a running mean, on a scale that evens out its extremes."""
    rows = []
    for name, span in zip(drivers, spans, strict=True):
        values = history.hourly(getattr(history.weather, name))
        if name in ("shortwave", *_SKEWED):
            values = jnp.sqrt(at_least(values, 0.0) + 0.01)
        values = recent(values, span, first=1) if span else values
        rows.append(jnp.log1p(5 * at_least(values, 0.0)) if name == "rain" else values)
    return jnp.stack(rows)


class LearnedStomata(NeuralStomata):
    """A stomatal law times a learned factor of the present and recent weather.

    The factor lies between e⁻² and e². It depends on the weather alone, so it is worked out hour by
    hour before the time loop. The network's hidden layer is random and stays so. Its output layer
    is an ordinary parameter, which `fit` finds under a Gaussian prior.

    Attributes:
        law, network, centres, spreads, drivers: as for `NeuralStomata`.
        spans: the hours over which each driver is averaged.
        hidden_means: each hidden unit's mean in training, which is taken off.

    Example:
        >>> hybrid = jt.fit_season(season, trees=["north"], hybrid=True)
        >>> isinstance(hybrid.fits["north"].model.stomata, jt.LearnedStomata)
        True
    """

    spans: Sequence[float] = eqx.field(static=True, converter=tuple)
    hidden_means: Float[Array, " hidden"] = eqx.field(converter=as_float)
    weights: Real = parameter(unit="1", bounds=(-4.0, 4.0), doc="the output layer", spread=0.4)

    @classmethod
    def trained_on(
        cls, law: Stomata, history: History, hours: np.ndarray, key: PRNGKeyArray, hidden: int = 24
    ) -> "LearnedStomata":
        """A network that starts by changing nothing, scaled on these `hours` of the history."""
        known = [p for p in _REMEMBERED if history.weather.known(p[0]) or p[0] == "shortwave"]
        drivers, spans = zip(*known, strict=True)
        seen = np.asarray(remembered(history, drivers, spans))[:, hours]
        drawn = np.asarray(jax.random.normal(key, (len(drivers) + 1, hidden)))
        network = Network(3 * drawn[1:] / len(drivers) ** 0.5, drawn[0], jnp.zeros(hidden))
        scaled = (law, network, seen.mean(axis=1), seen.std(axis=1) + 1e-3, drivers, spans)
        blank = cls(*scaled, jnp.zeros(hidden), jnp.zeros(hidden))
        return cls(*scaled, blank.hidden(seen).mean(axis=0), jnp.zeros(hidden))

    def hidden(self, inputs: Any) -> Float[Array, "hours hidden"]:
        squashed = jnp.tanh((inputs.T - self.centres[None]) / (2 * self.spreads[None]))
        layer = squashed @ self.network.hidden_weights + self.network.hidden_bias[None]
        return jnp.tanh(layer) - self.hidden_means[None]

    def ahead(self, history: History) -> dict[str, Array]:
        output = self.hidden(remembered(history, self.drivers, self.spans)) @ self.weights
        return {"learned_opening": jnp.exp(2 * squash(output / 2))}

    def __call__(self, weather: Weather, potential: Array) -> Array:
        return self.law(weather, potential) * weather.learned_opening
