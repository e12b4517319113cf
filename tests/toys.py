"""A user's own model, small enough to compile at once and to solve by hand."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

import jaxtree as jt


class Tank(jt.Model):
    """One store refilled at −water/lag and drained by gain × PAR/1000. `idle` does nothing."""

    lag: Scalar = jt.parameter(1.5, unit="h", bounds=(0.1, 10.0), doc="time constant")
    gain: Scalar = jt.parameter(2.0, unit="kg h-1", bounds=(0.1, 40.0), doc="loss in full light")
    idle: Scalar = jt.parameter(1.0, unit="1", bounds=(0.1, 10.0), doc="no effect")

    def initial_water(self, forcing, hour):
        return jt.State(jnp.zeros((1, 1)))

    def rates(self, state, weather):
        uptake, loss = -state.column[0, 0] / self.lag, self.gain * weather.par / 1000
        flows = {"uptake": uptake, "transpiration": loss}
        return jt.State(jnp.reshape(uptake - loss, (1, 1)), flows=flows)

    def driest(self):
        return jt.State(jnp.array(-50.0), jnp.zeros(()))

    def error_scale(self):
        return jt.State(jnp.array(0.1), jnp.ones(()))


HOURS = np.arange(24 * 20 + 1.0)
LIGHT = 1000 * np.maximum(np.sin(np.pi * (HOURS - 6) / 12), 0)
LIGHT *= np.random.default_rng(0).uniform(0.4, 1.0, len(HOURS))
SUNSHINE = jt.Forcing(HOURS, par=LIGHT)


def tank_uptake(lag, gain, light=LIGHT):
    """The exact hourly mean uptake under light that is linear within each hour."""
    loss, decay = gain * light / 1000, np.exp(-1 / lag)
    uptake = np.zeros(len(loss))
    for i, slope in enumerate(np.diff(loss)):
        uptake[i + 1] = loss[i + 1] - lag * slope + (uptake[i] - loss[i] + lag * slope) * decay
    return (loss[1:] + loss[:-1]) / 2 - lag * np.diff(uptake)
