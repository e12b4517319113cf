"""From a model's run to what a sensor reads: its times, its clock, its gain and its zero."""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import as_float
from jaxtree.errors import InputError
from jaxtree.models.parts.grid import value_at
from jaxtree.models.stand import COHORT
from jaxtree.solve.result import Result
from jaxtree.solve.schedule import padded

Values = Float[Array, " values"]

_REWEIGHTINGS = 5  # of a gain and a zero, under Huber's loss


class Calibration(NamedTuple):
    """A reading is `gain` times the model's value, plus `zero`. The noise adds `gain_variance`."""

    gain: Scalar
    zero: Scalar
    gain_variance: Scalar


class Readings(eqx.Module):
    """One sensor's readings as arrays, which may be padded. The rest is as in `Observed`.

    Attributes:
        used: 1 for each value that counts, and 0 for those that are missing, held out or padding.
        noise: the standard deviation of the errors. Unless `noise_known` is 1, a first guess.
        memory: how many readings tell as much as one independent one.
        threshold: the standard deviations beyond which an error counts linearly.
    """

    hours: Any
    values: Any
    used: Any
    noise: Any
    noise_known: Any
    memory: Any
    output: str = eqx.field(static=True)
    height: float | None = eqx.field(static=True)
    offset: bool = eqx.field(static=True)
    gain: bool = eqx.field(static=True)
    threshold: float = eqx.field(static=True)
    weights: Any = None

    @property
    def are_means(self) -> bool:
        return self.hours.shape[-1] > self.values.shape[-1]

    @property
    def ends(self) -> Any:
        """When each value was complete."""
        return self.hours[self.are_means :]

    def padded(self, size: int) -> Self:
        values, used = (np.pad(x, (0, size - len(x))) for x in (self.values, self.used))
        hours = padded(np.asarray(self.hours), size + self.are_means)
        return dataclasses.replace(self, hours=hours, values=values, used=used)

    def read(self, result: Result, shift: ArrayLike = 0.0) -> Values:
        """The run's values at this sensor's times, on a clock `shift` hours behind the weather's.

        The run's last time may be repeated. Values after a failure are NaN.
        """
        grid, hours = as_float(result.hours), as_float(self.hours) + shift
        real = jnp.diff(grid) > 0
        gaps, inside = jnp.where(real, jnp.diff(grid), 1), jnp.clip(hours, grid[0], grid[-1])
        i = jnp.maximum(jnp.searchsorted(grid, inside) - 1, 0)
        x = (inside - grid[i]) / gaps[i]
        is_flow = self.are_means and self.height is None and self.output in result.totals
        series = self._weighted(result.totals[self.output]) if is_flow else self._series(result)
        # NaN is put back at the end, since zero times it would spoil a gradient.
        reached = jnp.isfinite(series[i + 1])
        series = jnp.where(jnp.isfinite(series), series, 0)
        if is_flow:
            means = jnp.where(real, self._weighted(result.mean(self.output)), jnp.nan)
            steps = jnp.diff(as_float(self.hours))
            totals = _cubic(gaps, series, means, i, x, hours - inside)
            return jnp.where(
                reached[1:], jnp.diff(totals) / jnp.where(steps > 0, steps, 1), jnp.nan
            )
        values = jnp.where(reached, series[i] + x * (series[i + 1] - series[i]), jnp.nan)
        return (values[1:] + values[:-1]) / 2 if self.are_means else values

    def calibration(self, predicted: Values) -> Calibration:
        """The gain and the zero, where they are unknown, that suit these predictions best."""
        if not (self.gain or self.offset):
            return Calibration(*as_float([1.0, 0.0, 0.0]))
        tiny = jnp.finfo(predicted.dtype).eps ** 2
        predicted = jnp.where(self.used > 0, predicted, 0)

        def regress(weights: Values, _: None) -> tuple[Values, Calibration]:
            centres = [
                self.offset * (weights * x).sum() / (weights.sum() + tiny)
                for x in (predicted, self.values)
            ]
            x, y = predicted - centres[0], self.values - centres[1]
            spread = (weights * x * x).sum() + tiny
            gain = ((weights * x * y).sum() + tiny) / spread if self.gain else jnp.ones(())
            variance = self.gain * self.noise**2 * self.memory / spread
            excess = jnp.abs(y - gain * x) / self.noise * (1 / self.threshold)
            found = Calibration(gain, centres[1] - gain * centres[0], variance)
            return self.used / jnp.maximum(excess, 1), found

        turns = _REWEIGHTINGS if self.threshold < np.inf else 1
        found = lax.scan(regress, as_float(self.used), length=turns)[1]
        return jax.tree.map(lambda x: x[-1], found)

    def _weighted(self, values: Array) -> Array:
        if self.weights is None:
            return values
        if values.shape[1:] != self.weights.shape:
            raise InputError(f"Give weights only for a stand's {COHORT}… outputs, one a cohort.")
        return (values * self.weights[None]).sum(axis=1)

    def _series(self, result: Result) -> Float[Array, " times"]:
        values = self._weighted(result[self.output])
        if (values.ndim > 1) != (self.height is not None):
            remedy = (
                "Give its height or weights"
                if self.height is None
                else "Use a profile, or no height"
            )
            kind = "a profile" if values.ndim > 1 else "not a profile"
            raise InputError(f"{self.output} is {kind}. {remedy}.")
        if self.height is None:
            return jnp.asarray(values)
        heights = result.axes[result.model.outputs[self.output].axis or "height"]
        return jax.vmap(lambda row: value_at(as_float(self.height), heights, row))(values)


def _cubic(gaps: Array, totals: Array, means: Array, i: Array, x: Array, beyond: Array) -> Array:
    """Hermite interpolation of a total, a share `x` into gap `i`, and `beyond` at the last slope.

    The slopes come from the `means` of the steps, so the flow at each instant is never computed.
    """
    lengths, known = jnp.pad(gaps, 1, "edge"), jnp.isfinite(means)
    means = jnp.where(known, means, 0)
    before, after = jnp.append(means[0], means), jnp.append(means, 0)
    change = jnp.where(jnp.append(known, False), after - before, 0)
    slopes = before + lengths[:-1] / (lengths[:-1] + lengths[1:]) * change
    # Fused with the gathers below, the sums that made these would be done again for each.
    totals, slopes = lax.optimization_barrier((totals, slopes))
    width, rise = gaps[i], totals[i + 1] - totals[i]
    bulge = (1 - x) * (slopes[i] * width - rise) + x * (rise - slopes[i + 1] * width)
    last = jnp.where(x < 0.5, slopes[i], slopes[i + 1])
    return totals[i] + x * rise + x * (1 - x) * bulge + beyond * last
