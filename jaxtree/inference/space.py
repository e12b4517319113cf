"""The unbounded coordinates in which parameters are fitted and drawn."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxtree.declare import Declaration, aliases, find, set_parameters
from jaxtree.errors import InputError
from jaxtree.forcing.signals import on_host
from jaxtree.models.base import Model
from jaxtree.physics.arrays import array_module

Bounds = tuple[float, float]
Free = Iterable[str] | Mapping[str, Bounds | None]
Ties = Mapping[str, Sequence[int]]

CLOCK_OFFSET, GAIN = "clock_offset", "probe_gain"
_FARTHEST_START = 4.0
_WIDEST_PRIOR = 2.0  # beyond which a prior would favour the bounds over the middle


@dataclasses.dataclass(frozen=True)
class Coordinate:
    """One free parameter. If `logarithmic`, its range is spread evenly in the logarithm.

    Attributes:
        ties: for a parameter with several values, the number of the free value that each follows,
            or −1 for none. The first to follow one equals it, and the others keep their ratio to
            the first, or on a linear scale their difference.
    """

    name: str
    unit: str
    logarithmic: bool
    shape: tuple[int, ...] = ()
    ties: tuple[int, ...] = ()

    def free_part(self, values: Any) -> Any:
        """Those of a parameter's values that are free."""
        values = on_host(values)
        xp, firsts = (
            array_module(values),
            [self.ties.index(i) for i in range(max(self.ties, default=-1) + 1)],
        )
        if not self.ties:
            return xp.broadcast_to(values, self.shape)
        return xp.broadcast_to(values, (len(self.ties),))[np.array(firsts, int)]

    def whole(self, free: Any, model: Model) -> Any:
        """All of a parameter's values in `model`, given the `free` ones on the last axis."""
        if not self.ties:
            return free
        found, ties = find(model, self.name), np.array(self.ties)
        old = on_host(found.value)
        new, first = free[..., ties], self.free_part(old)[ties]
        moved = old / first * new if self.logarithmic else old - first + new
        xp = array_module(moved)
        return xp.where(
            ties < 0, old, xp.clip(moved, *(found.declaration.limits or (-np.inf, np.inf)))
        )

    @property
    def labels(self) -> list[str]:
        size = int(np.prod(self.shape))
        return [f"{self.name}[{i}]" for i in range(size)] if self.shape else [self.name]


class Space(eqx.Module):
    """Parameters as one vector z. Each lies a share sigmoid(z) of the way from `low` to `high`.

    Its methods give NumPy for NumPy, and work on traced values too.
    """

    coordinates: tuple[Coordinate, ...] = eqx.field(static=True)
    low: Float[Any, " free"]
    high: Float[Any, " free"]

    @classmethod
    def of(
        cls,
        models: Sequence[Model],
        free: Free,
        clock_offset: bool = False,
        ties: Ties | None = None,
    ) -> "Space":
        """Declared bounds are widened to hold the models' own values; given ones are not."""
        chosen = dict(free) if isinstance(free, Mapping) else dict.fromkeys(as_names(free))
        tied = {find(models[0], name).name: tuple(x) for name, x in (ties or {}).items()}
        found = [_of_parameter(models, name, bounds, tied) for name, bounds in chosen.items()]
        parts = {part.coordinates[0].name: part for part in found}
        symbols = aliases(models[0])
        if twice := [name for name in parts if name in symbols and symbols[name].target in parts]:
            raise InputError(f"{twice[0]} sets {symbols[twice[0]].target}. Free only one of them.")
        if clock_offset:
            parts[CLOCK_OFFSET] = cls.single(Coordinate(CLOCK_OFFSET, "h", False), -3.0, 3.0)
        if not parts:
            raise InputError("Nothing is free to fit. Name at least one parameter.")
        return cls.joined(*parts.values())

    @classmethod
    def single(cls, coordinate: Coordinate, low: Any, high: Any) -> "Space":
        ones = np.ones(len(coordinate.labels))
        return cls((coordinate,), low * ones, high * ones)

    @classmethod
    def factor(cls, name: str, centre: float = 1.0) -> "Space":
        """A positive number that is no parameter of the model, with `centre` at z = 0."""
        return cls.single(Coordinate(name, "1", True), centre / 1000, centre * 1000)

    @classmethod
    def joined(cls, *spaces: "Space") -> "Space":
        low, high = [x.low for x in spaces], [x.high for x in spaces]
        return cls(sum((x.coordinates for x in spaces), ()), _vector(low), _vector(high))

    def without(self, names: Collection[str]) -> "Space":
        kept = ~self.among(names)
        coordinates = tuple(part for part in self.coordinates if part.name not in names)
        return Space(coordinates, self.low[kept], self.high[kept])

    @property
    def names(self) -> list[str]:
        return [part.name for part in self.coordinates]

    @property
    def elements(self) -> list[tuple[str, Coordinate]]:
        """The label and the parameter of each element of z."""
        return [(label, part) for part in self.coordinates for label in part.labels]

    def among(self, names: Collection[str]) -> np.ndarray:
        """Whether each element of z belongs to one of these parameters."""
        return np.array([part.name in names for _, part in self.elements], bool)

    def at_share(self, shares: Any) -> Any:
        """The values that lie `shares` of the way through their ranges."""
        grown = self.low * array_module(shares, self.low).exp(self._span * self._log * shares)
        return grown + self._span * ~self._log * shares

    def share_of(self, values: Any) -> Any:
        return self._distance(values) / self._span

    def at(self, z: Any) -> Any:
        return self.at_share((1 + array_module(z).tanh(z / 2)) / 2)

    def z_of(self, values: Any, farthest: float = _FARTHEST_START) -> Any:
        """The coordinates of `values`, moved in from any bound to within ±`farthest`."""
        xp, edge = array_module(values, self.low), 1 / (1 + np.exp(farthest))
        share = xp.clip(self.share_of(xp.clip(values, self.low, self.high)), edge, 1 - edge)
        return xp.log(share / (1 - share))

    def present(self, model: Model, **others: Any) -> Any:
        """The model's own values as a vector, with `others` for those that are not its."""
        return self.vector(
            {n: others[n] if n in others else find(model, n).value for n in self.names}
        )

    def vector(self, values: Mapping[str, Any], default: float = 0.0) -> Any:
        """One element for each of z, from a value or an array for each parameter."""
        return _vector(
            [part.free_part(values.get(part.name, default)) for part in self.coordinates]
        )

    def slopes(self, z: Any) -> Any:
        """How fast each value, or its logarithm if its range is logarithmic, changes with z."""
        return abs(self._span) / (2 + 2 * array_module(z, self.low).cosh(z))

    def widths(self, z: Any, spreads: Mapping[str, Any], default: float) -> Any:
        """The prior's width around `z`, for `spreads` of the logarithm or in a parameter's unit."""
        given = self.vector(spreads)
        xp = array_module(z, self.low, given)
        return xp.where(given > 0, xp.minimum(given / self.slopes(z), _WIDEST_PRIOR), default)

    def by_name(self, values: Any, model: Model) -> dict[str, Any]:
        """Vectors of values, on the last axis, as the parameters of `model`."""
        found, first = {}, 0
        for part in self.coordinates:
            own = values[..., first : (first := first + len(part.labels))]
            found[part.name] = part.whole(own.reshape(values.shape[:-1] + part.shape), model)
        return found

    def apply(self, model: Model, z: Any) -> tuple[Model, Any]:
        """The model at `z`, and the clock offset."""
        values = self.by_name(self.at(z), model)
        offset = values.pop(CLOCK_OFFSET, 0.0)
        return set_parameters(model, values), offset

    @property
    def _log(self) -> np.ndarray:
        return np.array([part.logarithmic for _, part in self.elements], bool)

    @property
    def _span(self) -> Any:
        return self._distance(self.high)

    def _distance(self, values: Any) -> Any:
        xp, log = array_module(values, self.low), self._log
        ratio = xp.where(log, values, 1) / xp.where(log, self.low, 1)
        return xp.where(log, xp.log(ratio), values - self.low)


def as_names(names: Iterable[str]) -> list[str]:
    """One name or several, as a list."""
    return [names] if isinstance(names, str) else list(names)


def _vector(parts: Sequence[Any]) -> Any:
    parts = [np.zeros(0), *(on_host(part).ravel() for part in parts)]
    return array_module(*parts).concatenate(parts)


def _of_parameter(models: Sequence[Model], name: str, bounds: Bounds | None, tied: Ties) -> Space:
    found = find(models[0], name)
    declared, (low, high) = found.declaration, bounds or found.declaration.bounds
    declared.check(f"A bound of {name}", np.array([low, high]))
    if not low < high:
        raise InputError(f"The bounds of {name} must rise, but are {low:g} and {high:g}.")
    shape, ties = found.value.shape, tuple(tied.get(found.name, ()))
    if ties:
        if shape not in ((), (len(ties),)) or {*ties} - {-1} != {*range(max(*ties, 0) + 1)}:
            raise InputError(f"The ties of {name} need a number for each of its values, from 0 up.")
        shape = (max(ties) + 1,)
    coordinate = Coordinate(found.name, declared.unit, bool(low * high > 0), shape, ties)
    space = Space.single(coordinate, low, high)
    return space if bounds else _widened(space, declared, models)


def _widened(space: Space, declared: Declaration, models: Sequence[Model]) -> Space:
    shares = [space.share_of(space.present(model)) for model in models]
    xp = array_module(*shares)
    least, most = xp.stack(shares).min(), xp.stack(shares).max()
    low = xp.where(least >= 0, space.low, space.at_share(least - 0.2))
    high = xp.where(most <= 1, space.high, space.at_share(most + 0.2))
    return Space(
        space.coordinates, *xp.clip(xp.stack([low, high]), *(declared.limits or (-np.inf, np.inf)))
    )
