"""The ways in which one driver can vary with time, in hours since the start."""

import abc
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxtree.declare import as_float, is_traced
from jaxtree.errors import InputError
from jaxtree.forcing.jumps import find_jumps
from jaxtree.forcing.times import INSTANT, Clock, Hours
from jaxtree.physics.arrays import array_module


def take(values: Any, index: np.ndarray) -> Any:
    """`values[index]` for known indices, as a slice where that is possible."""
    stride = int(index[1] - index[0]) if index.size > 1 else 1
    if stride > 0 and np.array_equal(index, index[0] + stride * np.arange(index.size)):
        return values[index[0] : index[-1] + 1 : stride]
    return values[index]


def on_host(values: Any) -> Any:
    """A NumPy array, unless it is traced. JAX would compile each operation for each length."""
    return values if is_traced(values) else np.asarray(values)


class Signal(eqx.Module):
    """One driver as a function of time."""

    @abc.abstractmethod
    def __call__(self, hour: ArrayLike) -> Array:
        """The value at one time, which may be traced. At a jump, the value after it."""

    @abc.abstractmethod
    def sample(self, hours: Hours) -> Array:
        """The values at known times."""

    @abc.abstractmethod
    def knots(self, start: float, end: float) -> Hours:
        """Times at which the value or its slope jumps. Those outside the span are ignored."""


class Tabulated(Signal):
    """A signal given by a table, with time on the first axis of `values`."""

    clock: Clock = eqx.field(static=True)
    values: Float[Array, "times ..."]

    def __init__(self, hours: Any, values: Any):
        self.clock = hours if isinstance(hours, Clock) else Clock(hours)
        self.values = as_float(values)
        if self.values.shape[:1] != self.hours.shape:
            raise InputError(
                f"There are {self.hours.size} times but values of shape {self.values.shape}. "
                "Give one value for each time."
            )
        if not is_traced(self.values):
            missing = np.argwhere(~np.isfinite(np.asarray(self.values)))
            if missing.size:
                raise InputError(
                    f"A driver has no value at hour {self.hours[missing[0, 0]]:g}. Fill the gap, "
                    "or what is masked; jaxtree.read_season does that for field files."
                )

    @property
    def hours(self) -> Hours:
        return self.clock.hours

    def knots(self, start: float, end: float) -> Hours:
        return self.hours

    @abc.abstractmethod
    def look_up(self, hours: Hours) -> Any:
        """`sample`, in NumPy unless the values are traced."""

    def sample(self, hours: Hours) -> Array:
        return as_float(self.look_up(hours))

    def durations(self) -> Hours:
        """For about how long each value counts."""
        return np.gradient(self.hours) if self.hours.size > 1 else np.array([np.inf])


def _between(edges: Any, values: Any, what: str) -> tuple[Hours, Any]:
    edges, values = Clock(edges).hours, on_host(as_float(values))
    if values.shape[:1] != (edges.size - 1,):
        raise InputError(
            f"There are {edges.size} edges but values of shape {values.shape}. Give one {what} "
            "between each two edges."
        )
    return edges, values


class Series(Tabulated):
    """Values at instants, joined by straight lines: `Series(hours, values)`.

    Args:
        hours: rising times, in hours since the start.
        values: one for each, in the driver's unit. They may be traced.

    Raises:
        InputError: if the times do not rise, or differ in number from the values.

    Example:
        >>> float(jt.Series([0, 2], [1.0, 3.0])(1.0))
        2.0
    """

    __init__ = Tabulated.__init__

    @classmethod
    def from_means(cls, edges: Any, means: Any, clock: Clock | None = None) -> "Series":
        """From means between neighbouring `edges`, each placed at the middle of its step.

        It can share the `clock` of another series with the same edges.
        """
        edges, means = _between(edges, means, "mean")
        hours = clock or np.concatenate([edges[:1], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        return cls(hours, array_module(means).concatenate([means[:1], means, means[-1:]]))

    def __call__(self, hour: ArrayLike) -> Array:
        interpolate = jnp.vectorize(jnp.interp, signature="(),(n),(n)->()")
        return interpolate(hour, as_float(self.hours), jnp.moveaxis(self.values, 0, -1))

    def look_up(self, hours: Hours) -> Any:
        values = on_host(self.values)
        position = np.interp(hours, self.hours, np.arange(self.hours.size))
        before = np.floor(position).astype(int)
        if np.array_equal(before, position):
            return take(values, before)
        before = np.minimum(before, self.hours.size - 2)
        weight = (position - before).astype(values.dtype).reshape(-1, *[1] * (values.ndim - 1))
        return take(values, before) * (1 - weight) + take(values, before + 1) * weight


class RowMeans(Series):
    """As `Series.from_means` makes it, but steps land on the edges of the rows alone.

    The solver crosses each row on one straight line, with the mean and the trend of its two.
    """

    def knots(self, start: float, end: float) -> Hours:
        return self.hours[0] + 2 * (self.hours[1] - self.hours[0]) * np.arange(self.hours.size - 1)


class Steps(Tabulated):
    """Values that hold from each time until the next: `Steps(hours, values)`.

    The last value holds for as long as the one before it. A run that reaches further, or starts
    earlier, gets the nearest value and a warning. `hold=True` says that this is meant.

    Args:
        hours: rising times, in hours since the start.
        values: one for each, in the driver's unit. They may be traced.
        hold: the first and last values hold for ever.

    Raises:
        InputError: if the times do not rise, or differ in number from the values.

    Example:
        >>> rain = jt.Steps.from_amounts([0, 30, 32, 48], [0, 8.0, 0])  # 8 mm in two hours
        >>> float(rain(31.0))
        4.0
    """

    covers: tuple[float, float] = eqx.field(static=True)
    before: int = eqx.field(static=True)  # the place of the value before the first time

    def __init__(self, hours: Any, values: Any, *, hold: bool = False):
        super().__init__(hours, values)
        first, last = self.hours[0], self.hours[-1] + self.durations()[-1]
        # A switch that ends where it began has no more to say, unlike a record at even steps.
        returns = not is_traced(self.values) and np.array_equal(*np.asarray(self.values)[[0, -1]])
        held = hold or (returns and not _is_record(self.hours))
        self.covers, self.before = (-np.inf, np.inf) if held else (float(first), float(last)), 0

    @classmethod
    def from_amounts(cls, edges: Any, amounts: Any) -> "Steps":
        """The hourly rate that delivers `amounts`, such as mm of rain, between `edges`.

        Nothing arrives outside the edges. If they are those of a record, a run that reaches
        beyond them gets a warning.
        """
        edges, amounts = _between(edges, amounts, "amount")
        if amounts.ndim != 1:
            raise InputError(f"Give one row of amounts, not an array of shape {amounts.shape}.")
        rates = amounts / np.diff(edges).astype(amounts.dtype)
        steps = cls(edges, array_module(rates).pad(rates, (0, 1)), hold=True)
        object.__setattr__(steps, "before", -1)
        if _is_record(edges):
            object.__setattr__(steps, "covers", (float(edges[0]), float(edges[-1])))
        return steps

    def __call__(self, hour: ArrayLike) -> Array:
        after = jnp.searchsorted(as_float(self.hours), hour, side="right")
        return self.values[jnp.where(after > 0, after - 1, self.before)]

    def look_up(self, hours: Hours) -> Any:
        after = np.searchsorted(self.hours, hours + INSTANT, side="right")
        index = np.where(after > 0, after - 1, self.before % self.hours.size)
        return take(on_host(self.values), index)

    def durations(self) -> Hours:
        lengths = np.diff(self.hours)
        return np.append(lengths, lengths[-1] if lengths.size else np.inf)


def _is_record(hours: Hours) -> bool:
    """Whether these are many times, or at least five at even steps."""
    return hours.size > 24 or (hours.size > 4 and np.ptp(np.diff(hours)) < 1e-6)


class Formula(Signal):
    """A JAX function of the hour.

    Steps must land wherever it jumps. Jumps that are at least two minutes apart are found by
    sampling, as long as the function holds no traced value. Declare any others.

    Attributes:
        function: from hours since the start to the driver's value.
        daily_knots: the hours of each day at which it has a kink or a jump.
        switches: the hours since the start at which it jumps. They may be traced, and a run has
            gradients by them.

    Example:
        >>> rain = jt.Formula(lambda hour: jnp.where(hour > 5.5, 2.0, 0.0), switches=[5.5])
    """

    function: Callable[[Array], ArrayLike]
    daily_knots: Sequence[float] = eqx.field(static=True, default=(), converter=tuple)
    switches: Float[Array, " switches"] | None = eqx.field(
        default=None, converter=lambda x: None if x is None else as_float(x).ravel()
    )

    def __call__(self, hour: ArrayLike) -> Array:
        return as_float(self.function(as_float(hour)))

    def sample(self, hours: Hours) -> Array:
        return jax.vmap(self)(as_float(hours))

    def knots(self, start: float, end: float) -> Hours:
        days = np.arange(start // 24, end // 24 + 1)
        declared = (24 * days[:, None] + np.asarray(self.daily_knots, dtype=float)).ravel()
        if self.switches is not None:
            return declared
        nodes = np.union1d(np.arange(np.ceil(start), end), [start, end, *declared])
        return np.append(declared, find_jumps(self, nodes[(nodes >= start) & (nodes <= end)]))


class Constant(Signal):
    """A value that does not change."""

    value: Array = eqx.field(converter=as_float)

    def __call__(self, hour: ArrayLike) -> Array:
        return self.value

    def sample(self, hours: Hours) -> Array:
        return jnp.broadcast_to(self.value, (hours.size, *self.value.shape))

    def knots(self, start: float, end: float) -> Hours:
        return np.empty(0)
