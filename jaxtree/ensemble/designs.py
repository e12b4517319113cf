"""Which parameter values the members of a sweep take."""

import dataclasses
import math
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
import scipy
from jaxtyping import Float

from jaxtree.declare import find, target
from jaxtree.errors import InputError, require_seed, unknown, whole
from jaxtree.models.base import Model

Sampling = Literal["sobol", "lhs"]
Rows = Float[np.ndarray, "members parameters"]

MOST_MEMBERS = 100_000_000


@dataclasses.dataclass(frozen=True)
class Axis:
    """A range, with `count` values if it is an axis of a grid."""

    low: float
    high: float
    count: int = 0
    logarithmic: bool = False

    @classmethod
    def to_sample(cls, model: Model, name: str, given: Any) -> "Axis":
        """From `(low, high)`, `(low, high, "log")`, or `None` for the declared bounds."""
        if given is None:
            low, high = find(model, name).declaration.bounds
            return cls(low, high, logarithmic=low * high > 0)
        parts = list(given) if np.iterable(given) else []
        if len(parts) < 2 or parts[2:] not in ([], ["log"]):
            raise InputError(
                f"To sample {name}, give (low, high) or (low, high, 'log'), not {given}."
            )
        low, high = _numbers(name, parts[:2]).tolist()
        return cls(low, high, logarithmic=len(parts) == 3)

    def __len__(self) -> int:
        return self.count

    def at(self, name: str, share: np.ndarray) -> np.ndarray:
        """The values that lie `share` of the way from `low` to `high`."""
        low, high = self.low, self.high
        if not self.logarithmic:
            return low * (1 - share) + high * share
        if not low * high > 0:
            raise InputError(
                f"A log range cannot reach or cross zero, as {name} = {low:g}:{high:g} does."
            )
        return np.where(share == 1, high, low * (high / low) ** share)


@dataclasses.dataclass(frozen=True)
class Design:
    """A grid, of which only the axes are held, or a list of members.

    `logarithmic` names the parameters whose values are spread evenly in their logarithm.
    """

    values: dict[str, np.ndarray]
    is_grid: bool
    logarithmic: frozenset[str]

    @classmethod
    def of(
        cls, model: Model, vary: Any, sampling: Sampling, samples: int | None, seed: int
    ) -> "Design":
        require_ranges(model, vary)
        if samples is not None:
            axes = {name: Axis.to_sample(model, name, given) for name, given in vary.items()}
            rows = from_unit_cube(model, vary, unit_cube(sampling, samples, len(axes), seed))
            values = dict(zip(axes, rows.T, strict=True))
        else:
            counts = [_count(given) for _, given in vary.items()]
            is_table = isinstance(vary, pd.DataFrame)
            require_few(counts[0] if is_table else math.prod(counts), "These values")
            axes = {name: given for name, given in vary.items() if isinstance(given, Axis)}
            values = {name: _numbers(name, given) for name, given in vary.items()}
        logarithmic = frozenset(
            name
            for name, column in values.items()
            if (axes[name].logarithmic if name in axes else _looks_logarithmic(column))
        )
        design = cls(values, samples is None and not isinstance(vary, pd.DataFrame), logarithmic)
        for name, column in design.values.items():
            found = find(model, name)
            found.declaration.check(name, column)
        return design

    @property
    def shape(self) -> tuple[int, ...]:
        lengths = tuple(map(len, self.values.values()))
        return lengths if self.is_grid else lengths[:1]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def rows(self, first: int, stop: int) -> Rows:
        members = np.arange(first, min(stop, self.size))
        places = (
            np.unravel_index(members, self.shape) if self.is_grid else [members] * len(self.values)
        )
        return np.column_stack([v[at] for v, at in zip(self.values.values(), places, strict=True)])


def require_few(members: int, what: str) -> None:
    if members > MOST_MEMBERS:
        raise InputError(
            f"{what} make {members:,} members, and the limit is {MOST_MEMBERS:,}. Use fewer."
        )


def same_parameter(model: Model, names: Iterable[str]) -> tuple[str, str] | None:
    """Two of `names` that set one parameter, so that one of them would have no effect."""
    seen: dict[str, str] = {}
    for name in names:
        if (full := target(model, name)) in seen:
            return seen[full], name
        seen[full] = name
    return None


def require_names(model: Model, names: Collection[Any]) -> None:
    """Raise unless these are different parameters of `model`, and there is at least one."""
    if not isinstance(model, Model):
        raise InputError(
            f"The first argument is a Model, not a {type(model).__name__}. Unpack a preset: "
            "sweep(*preset('sun'), ...)."
        )
    if not len(names) or not all(isinstance(name, str) for name in names):
        raise InputError("Nothing is varied. Name at least one parameter.")
    if twice := same_parameter(model, names):
        raise InputError(f"{' and '.join(twice)} vary the same parameter twice. Keep one.")


def require_ranges(model: Model, vary: Any) -> None:
    if not isinstance(vary, Mapping | pd.DataFrame | pd.Series):
        raise InputError(
            f"Say what to vary as a dict by name or a DataFrame, not a {type(vary).__name__}."
        )
    require_names(model, vary.keys())


def unit_cube(sampling: str, samples: int, dimensions: int, seed: int) -> Rows:
    engines = {"sobol": scipy.stats.qmc.Sobol, "lhs": scipy.stats.qmc.LatinHypercube}
    if sampling not in engines:
        raise unknown("sampling", sampling, engines)
    samples = whole("The number of samples", samples, least=1)
    require_few(samples, "These samples")
    require_seed(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any count is allowed
        return engines[sampling](dimensions, rng=seed).random(samples)


def from_unit_cube(model: Model, ranges: Mapping[str, Any], cube: Rows) -> Rows:
    """Scale each column to `(low, high)` or `(low, high, "log")`, or to its declared bounds."""
    columns = zip(ranges.items(), cube.T, strict=True)
    return np.column_stack(
        [Axis.to_sample(model, name, given).at(name, share) for (name, given), share in columns]
    )


def _count(values: Any) -> int:
    try:
        return len(values)
    except TypeError:
        return 1


def _numbers(name: str, values: Any) -> np.ndarray:
    if isinstance(values, Axis):
        return values.at(name, np.linspace(0, 1, values.count))
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise InputError(f"The values of {name} are times. Give numbers, in its own unit.")
        numbers: np.ndarray = np.atleast_1d(
            np.ma.array(values, dtype=float, copy=True).filled(np.nan)
        )
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"The values of {name} must be numbers. For a range, give samples=."
        ) from None
    if numbers.ndim != 1 or not numbers.size:
        raise InputError(f"{name} needs a row of at least one value.")
    return numbers


def _looks_logarithmic(values: np.ndarray) -> bool:
    """Whether they are a geometric series, or span a decade with their middle where one's is."""
    low, high, middle = values.min(), values.max(), np.median(values)
    if len(values) < 3 or low * high <= 0:
        return False
    if 0.1 < high / low < 10:
        ratios = np.diff(np.log(np.abs(np.unique(values))))
        return len(ratios) > 1 and np.allclose(ratios, ratios[0])
    return bool(abs(abs(middle) - np.sqrt(low * high)) < abs(middle - (low + high) / 2))
