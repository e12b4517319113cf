"""Drivers that a model works out from the weather's history, before the time loop."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxtree.declare import parts
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import Series
from jaxtree.forcing.times import INSTANT
from jaxtree.physics.history import FEWEST_DAYS, History
from jaxtree.physics.weather import Weather

_PREPARED = "history"  # among the optional drivers, it marks a forcing as prepared


class Law(Protocol):
    def ahead(self, history: History) -> dict[str, Array]: ...


def laws_ahead(model: Any, forcing: Any) -> list[Law]:
    """The model's parts that remember, unless the forcing has their results already."""
    if not isinstance(forcing, Forcing) or _PREPARED in forcing.optional:
        return []
    return [part for part in parts(model) if hasattr(part, "ahead")]


class Past(NamedTuple):
    """All that the tables cover, hour by hour, so that a resumed run meets the same seasons.

    Without tables it reaches from hour 0 to well past the run. Beyond its own `days`, the record
    is repeated. `lately` may be its later part, which will do for a law with a `short_memory`.
    """

    first: Any
    days: Any
    hours: Any
    tables: dict[str, Any]
    lately: "Past | None" = None

    @classmethod
    def of(
        cls, forcing: Forcing, run: tuple[float, float], room: Callable[[int], int] = int
    ) -> "Past":
        first, last = forcing.span()
        first = first if np.isfinite(first) else 24 * math.floor(min(run[0], 0.0) / 24)
        last = last if np.isfinite(last) else run[1] + 24 * FEWEST_DAYS
        days = max(math.ceil((last - first) / 24 - 1e-9), 1)
        hours = first + np.arange(24 * days) + 0.5
        # The last day is completed from the one before it.
        hours = np.clip(np.where(hours > last, hours - 24, hours), first, last)
        hours = np.resize(hours, room(24 * max(days, FEWEST_DAYS)))
        tables = {name: table.look_up(hours) for name, table in forcing.tables().items()}
        return cls(np.array(float(first)), np.array(days), hours, tables)

    def around(self, hour: float, days: int) -> "Past":
        """So many days, half of them before `hour` if it has those, with that as hour 0."""
        skipped = max(int(hour - self.first) // 24 - days // 2, 0)
        rows = np.minimum(24 * skipped + np.arange(24 * days), len(self.hours) - 1)
        return Past(
            np.array(self.first + 24 * skipped - hour),
            np.array(min(self.days - skipped, days)),
            self.hours[rows] - hour,
            {name: values[rows] for name, values in self.tables.items()},
        )

    def history(self, untabulated: Forcing, read: set[str]) -> History:
        """The drivers that are asked of it are added to `read`."""
        weather = Weather(**self.tables, **untabulated.sample(self.hours))
        return History(weather.noting(read), len(self.hours) // 24)

    def derived(
        self, laws: Sequence[Law], untabulated: Forcing, read: set[str], hours: Any
    ) -> dict[str, Array]:
        """What the laws make of it, at those `hours`."""
        found: dict[str, Array] = {}
        for law in laws:
            past = self.lately if self.lately and getattr(law, "short_memory", False) else self
            each = law.ahead(past.history(untabulated, read))
            found |= {name: past._at(values, hours) for name, values in each.items()}
        return found

    def _at(self, values: Array, hours: Array) -> Array:
        """A law's daily or hourly `values` at any times, joined by straight lines."""
        width = len(self.hours) // len(values)
        last = jnp.asarray(24 * self.days // width - 1)
        position = jnp.asarray((hours - self.first) / width - 0.5)
        position = jnp.clip(position, 0, last.astype(position.dtype))
        before = position.astype(last.dtype)
        weight = (position - before.astype(position.dtype)).reshape(-1, *[1] * (values.ndim - 1))
        return values[before] * (1 - weight) + values[jnp.minimum(before + 1, last)] * weight


def with_history(
    forcing: Forcing, laws: Sequence[Law], run: tuple[float, float], read: set[str]
) -> Forcing:
    """`forcing` with whatever `laws` make of its history, read where a run's steps land."""
    past = Past.of(forcing, run)
    hours = past.first + np.arange(24 * past.days + 1.0)
    knots = [table.knots(hours[0], hours[-1]) for table in forcing.tables().values()]
    hours = np.unique(np.concatenate([hours, *knots]).clip(hours[0], hours[-1]))
    hours = hours[np.diff(hours, prepend=-np.inf) > INSTANT]
    found = past.derived(laws, forcing.untabulated(), read, hours)
    signals = {name: Series(hours, values) for name, values in found.items()}
    optional = {*forcing.optional, *signals, *read, _PREPARED}
    return Forcing(extra=forcing.signals | signals, optional=optional)
