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

CLOCK_OFFSET, GAIN = "clock_offset", "probe_gain"
_FARTHEST_START = 4.0
_WIDEST_PRIOR = 2.0  # beyond which a prior would favour the bounds over the middle


@dataclasses.dataclass(frozen=True)
class Coordinate:
    """One free parameter. If `logarithmic`, its range is spread evenly in the logarithm."""

    name: str
    unit: str
    logarithmic: bool
    shape: tuple[int, ...] = ()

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
    def of(cls, models: Sequence[Model], free: Free, clock_offset: bool = False) -> "Space":
        """Declared bounds are widened to hold the models' own values; given ones are not."""
        chosen = dict(free) if isinstance(free, Mapping) else dict.fromkeys(as_names(free))
        found = [_of_parameter(models, name, bounds) for name, bounds in chosen.items()]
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
        return _vector([others[n] if n in others else find(model, n).value for n in self.names])

    def slopes(self, z: Any) -> Any:
        """How fast each value, or its logarithm if its range is logarithmic, changes with z."""
        return abs(self._span) / (2 + 2 * array_module(z, self.low).cosh(z))

    def widths(self, z: Any, spreads: Mapping[str, Any], default: float) -> Any:
        """The prior's width around `z`, for `spreads` of the logarithm or in a parameter's unit."""
        given = _vector([spreads.get(part.name, 0.0) for _, part in self.elements])
        xp = array_module(z, self.low, given)
        return xp.where(given > 0, xp.minimum(given / self.slopes(z), _WIDEST_PRIOR), default)

    def by_name(self, values: Any) -> dict[str, Any]:
        """Vectors of values, on the last axis, cut into their parameters."""
        found, first = {}, 0
        for part in self.coordinates:
            own = values[..., first : (first := first + len(part.labels))]
            found[part.name] = own.reshape(values.shape[:-1] + part.shape)
        return found

    def apply(self, model: Model, z: Any) -> tuple[Model, Any]:
        """The model at `z`, and the clock offset."""
        values = self.by_name(self.at(z))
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


def _of_parameter(models: Sequence[Model], name: str, bounds: Bounds | None) -> Space:
    found = find(models[0], name)
    declared, (low, high) = found.declaration, bounds or found.declaration.bounds
    declared.check(f"A bound of {name}", np.array([low, high]))
    if not low < high:
        raise InputError(f"The bounds of {name} must rise, but are {low:g} and {high:g}.")
    coordinate = Coordinate(found.name, declared.unit, bool(low * high > 0), found.value.shape)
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
