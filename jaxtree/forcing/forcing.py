"""Everything that drives a model, as a function of time."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Scalar

from jaxtree.declare import as_numbers, every, is_traced, require
from jaxtree.errors import InputError, unknown
from jaxtree.forcing.blocks import Lines
from jaxtree.forcing.limits import in_own_unit, require_within_limits, within_limits
from jaxtree.forcing.signals import (
    Constant,
    Formula,
    RowMeans,
    Series,
    Signal,
    Steps,
    Tabulated,
    on_host,
)
from jaxtree.forcing.times import INSTANT, Hours, as_dates, as_hours, as_start, margin
from jaxtree.physics.arrays import array_module
from jaxtree.physics.weather import Weather
from jaxtree.variables import DRIVERS


class Piece(NamedTuple):
    """A straight line over one interval between knots."""

    value: Any
    slope: Any

    @classmethod
    def through(cls, values: Any, lengths: Any) -> "Piece":
        """The lines between `values` at nodes that are `lengths` apart."""
        return cls(
            values[:-1], (values[1:] - values[:-1]) / lengths.reshape(-1, *[1] * (values.ndim - 1))
        )

    @classmethod
    def near(cls, values: Any, middles: Any, lengths: Any) -> "Piece":
        """For lines that may bend at their `middles`: the same means, within the same range."""
        xp, first, last = array_module(values, middles), values[:-1], values[1:]
        mean, half = (first + last) / 4 + middles / 2, (last - first) / 2
        lowest = xp.minimum(xp.minimum(first, last), middles)
        highest = xp.maximum(xp.maximum(first, last), middles)
        excess = xp.abs(half) - xp.minimum(mean - lowest, highest - mean)
        # A straight line is left as it is, whatever rounding says, so that its gradient is too.
        half = xp.where(excess > 1e-3 * xp.abs(half), half - xp.sign(half) * excess, half)
        return cls(mean - half, 2 * half / lengths.reshape(-1, *[1] * (values.ndim - 1)))

    def at(self, elapsed: Scalar) -> Array:
        return self.value if self.slope is None else self.value + self.slope * elapsed


class Pieces(NamedTuple):
    """The tabulated drivers, and the hour that formulas are given, over one interval.

    Attributes:
        pace: 1, with the derivative of the interval's relative length if that can move.
        between: just after the last declared switch and just before the next, if there are any.
    """

    drivers: dict[str, Piece]
    hour: Piece
    pace: Array | None = None
    between: tuple[Array, Array] | None = None


class Forcing(eqx.Module):
    """Drivers by name. `forcing(hour)` is the `Weather` at that time.

    Each driver is a number, a function of the hour, a `Series`, `Steps` or a `Formula`. With
    `hours`, it may also be an array of values at those times, joined by straight lines. A pandas
    or xarray series with dates brings its own times.

    Args:
        hours: the times of the drivers that are given as arrays, as hours or as dates.
        days: the length of a run unless `simulate` is told otherwise. Tables set it themselves.
        start: the date and time of hour 0. By default the first of the dates, if there are any.
        extra: drivers that only your own model or law knows.
        optional: the drivers that a model may leave unused without a warning.
        **drivers: each in the unit of its row in `jaxtree.variables.DRIVERS`.

    Raises:
        InputError: if a driver has a gap, or a value outside its physical limits.

    Example:
        >>> sealed = jt.Steps([0, 30, 42], [0, 1, 0])
        >>> weather = jt.Forcing([0, 24, 48], vpd=[0.2, 1.4, 0.3], par=600.0, sealed=sealed)
    """

    signals: dict[str, Signal]
    days: float | None = eqx.field(static=True)
    start: str | None = eqx.field(static=True)
    optional: frozenset[str] = eqx.field(static=True)
    past: Any = None  # the `Past` that seasonal laws remember, if it is not that of the tables

    def __init__(
        self,
        hours: Any = None,
        *,
        days: float | None = None,
        start: Any = None,
        extra: Mapping[str, Any] | None = None,
        optional: Iterable[str] = (),
        **drivers: Any,
    ):
        for name in drivers:
            if name not in DRIVERS:
                raise unknown("driver", name, DRIVERS)
            if name in (extra or {}):
                raise InputError(f"{name} is given twice, once in extra=. Keep one.")
        given = {**drivers, **(extra or {})}
        times = {name: _own_times(value, hours) for name, value in given.items()}
        if start is None and (dated := [*filter(None, map(as_dates, [hours, *times.values()]))]):
            first = min(dates.min() for dates, _ in dated)
            start = f"{first.astype('datetime64[s]')}{'+00:00' * dated[0][1]}"
        self.start = None if start is None else as_start(start)
        self.signals = {
            name: _as_signal(name, value, times[name], self.start) for name, value in given.items()
        }
        self.days, self.optional, self.past = days, frozenset(optional), None

    def __call__(self, hour: ArrayLike) -> Weather:
        return Weather(**{name: signal(hour) for name, signal in self.signals.items()})

    def replace(self, **drivers: Any) -> "Forcing":
        """A copy with some drivers added or changed, or removed by giving `None`."""
        if strange := drivers.keys() - self.signals.keys() - DRIVERS.keys():
            raise unknown("driver", min(strange), [*DRIVERS, *self.signals])
        kept = {name: x for name, x in {**self.signals, **drivers}.items() if x is not None}
        optional = self.optional - drivers.keys()
        return Forcing(days=self.days, start=self.start, extra=kept, optional=optional)

    def undated(self) -> "Forcing":
        """The drivers alone, so that another date or default length does not recompile."""
        return self._with(days=None, start=None)

    def remembering(self, past: Any) -> "Forcing":
        """The same, as a part of a longer record."""
        return self._with(past=past)

    def all_optional(self) -> "Forcing":
        """The same, for repeated runs whose unused drivers have been named already."""
        return self._with(optional=frozenset(self.signals))

    def _with(self, **fields: Any) -> "Forcing":
        """A copy, without the checks of `__init__`."""
        changed = copy.copy(self)
        for name, value in fields.items():
            object.__setattr__(changed, name, value)
        return changed

    def hours_of(self, times: Any) -> Hours:
        """Dates as hours since `start`, which is how `Observed` and the signals take them."""
        return as_hours(times, self.start)

    def span(self) -> tuple[float, float]:
        """The first and last hour that every `Series` covers."""
        series = [signal.hours for signal in self.signals.values() if isinstance(signal, Series)]
        return (
            max((hours[0] for hours in series), default=-np.inf),
            min((hours[-1] for hours in series), default=np.inf),
        )

    def knots(self, start: float, end: float) -> Hours:
        """Every time strictly inside a span at which some driver or its slope jumps."""
        knots = np.concatenate([[], *(s.knots(start, end) for s in self.signals.values())])
        return np.unique(knots[(knots > start + INSTANT) & (knots < end - INSTANT)])

    def sample(self, hours: Hours) -> dict[str, Array]:
        """Each driver's values at known times."""
        return {name: signal.sample(hours) for name, signal in self.signals.items()}

    def tables(self) -> dict[str, Tabulated]:
        return {name: x for name, x in self.signals.items() if isinstance(x, Tabulated)}

    def untabulated(self) -> "Forcing":
        """The drivers that are not tables, whose structure is the same for any length of run."""
        rest = {name: x for name, x in self.signals.items() if not isinstance(x, Tabulated)}
        return self._with(signals=rest, days=None, start=None, optional=frozenset(), past=None)

    def pieces(self, nodes: Hours) -> Pieces:
        """The tables between neighbouring `nodes`, which must include every knot and may repeat."""
        lengths, dtype = np.diff(nodes), jnp.result_type(float)
        run = np.where(lengths > 0, lengths, 1.0)
        drivers = {}
        for name, table in self.tables().items():
            if isinstance(table, Steps):
                drivers[name] = Piece(table.look_up(nodes[:-1] + lengths / 2), None)
            elif isinstance(table, Lines):
                drivers[name] = Piece(*table.line_at(nodes[:-1]))
            elif isinstance(table, RowMeans):
                values = table.look_up(nodes), table.look_up(nodes[:-1] + lengths / 2)
                drivers[name] = Piece.near(*values, run.astype(dtype))
            else:
                drivers[name] = Piece.through(table.look_up(nodes), run.astype(dtype))
        # A formula is kept just inside its interval, so that it shows the right side of a kink.
        inset = np.minimum(margin(nodes[1:], dtype), lengths / 4)
        return Pieces(
            drivers, Piece((nodes[:-1] + inset).astype(dtype), (1 - 2 * inset / run).astype(dtype))
        )

    def within(self, pieces: Pieces, elapsed: Scalar) -> Weather:
        """The weather `elapsed` hours into the one interval that `pieces` describes."""
        hour = pieces.hour.at(elapsed)
        if pieces.between is not None:
            hour += lax.stop_gradient(jnp.clip(hour, *pieces.between) - hour)
        drivers = {name: piece.at(elapsed) for name, piece in pieces.drivers.items()}
        others = {name: x(hour) for name, x in self.signals.items() if name not in drivers}
        return Weather(**drivers, **others)

    def formulas(self) -> list[Formula]:
        return [signal for signal in self.signals.values() if isinstance(signal, Formula)]

    def tables_are_possible(self) -> list[Any]:
        """For each table, whether it is finite and within its limits."""
        found = [(name, on_host(x.values), x.durations()) for name, x in self.tables().items()]
        return [
            array_module(values).isfinite(values).all() & within_limits(name, values, durations)
            for name, values, durations in found
        ]

    def is_possible(self, hours: Array, durations: Array) -> Bool[Array, ""]:
        """Whether every driver is within its limits, with formulas judged at `hours`."""
        return every(
            within_limits(name, *_readings(signal, hours, durations))
            for name, signal in self.signals.items()
        )

    def require_possible(self, hours: Hours) -> None:
        """Raise where `is_possible` is false, unless the values are traced."""
        for name, signal in self.signals.items():
            if not is_traced(found := _readings(signal, hours)):
                require_within_limits(name, *found)


def _readings(signal: Signal, hours: Any, durations: Any = None) -> tuple[Array, Any]:
    """A signal's values, and the hours that each counts for."""
    if isinstance(signal, Tabulated):
        return signal.values, signal.durations()
    if isinstance(signal, Constant):
        return signal.value, np.ones(1)
    return signal.sample(hours), np.gradient(hours) if durations is None else durations


def _own_times(value: Any, hours: Any) -> Any:
    """The dates that a pandas or xarray series is indexed by, or else `hours`."""
    indexes = getattr(value, "indexes", None)
    index = (
        getattr(value, "index", None) if indexes is None else indexes.get((*value.dims, None)[0])
    )
    is_dated = getattr(getattr(index, "dtype", None), "kind", "") == "M"
    return index if is_dated and (hours is None or as_dates(hours)) else hours


def _as_signal(name: str, value: Any, times: Any, start: str | None) -> Signal:
    if callable(value):
        signal = value if isinstance(value, Signal) else Formula(value)
    elif np.ndim(value := as_numbers(in_own_unit(name, value), name)) == 0:
        require(jnp.isfinite(value), f"{name} is missing or not finite. Give a number.")
        signal = Constant(value)
    elif times is None:
        raise InputError(f"{name} is an array, so it needs times: Forcing(hours, {name}=...).")
    else:
        try:
            signal = Series(as_hours(times, start), value)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    if isinstance(signal, Tabulated | Constant) and not is_traced(signal):
        require_within_limits(name, *_readings(signal, np.empty(0)))
    return signal
