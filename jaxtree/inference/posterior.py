"""`Posterior`: what is known of a model's parameters, as a Gaussian in unbounded coordinates."""

import dataclasses
from collections.abc import Collection, Mapping
from typing import Any, Self

import numpy as np
import scipy.linalg
from jaxtyping import Float

from jaxtree.declare import find, set_parameters, target
from jaxtree.inference.space import GAIN, Coordinate, Space, Ties
from jaxtree.models.base import Model

#: Beside `GAIN`, a factor on the size of a tree whose leaf area is a guess. Its mm stay the same.
SIZE = "tree_size"


@dataclasses.dataclass(frozen=True, eq=False)
class Posterior:
    """The most likely `model`, and the `mean` and `covariance` of its coordinates in `space`.

    Before any data it is the prior. `GAIN` and `SIZE` are factors on the flows, not parameters.
    """

    model: Model
    space: Space
    mean: Float[np.ndarray, " free"]
    covariance: Float[np.ndarray, "free free"]

    @classmethod
    def around(cls, model: Model, spreads: Mapping[str, Any], ties: Ties | None = None) -> Self:
        """Independent parameters around the model's own, with spreads as in `parameter`."""
        factors = (GAIN, SIZE)
        parts = [
            Space.factor(n) if n in factors else Space.of([model], [n], ties=ties) for n in spreads
        ]
        space = Space.joined(*parts)
        mean = space.z_of(space.present(model, **dict.fromkeys(factors, 1.0)))
        widths = space.widths(mean, dict(zip(space.names, spreads.values(), strict=True)), 0.0)
        return cls(model, space, mean, np.diag(widths**2))

    @property
    def correlation(self) -> Float[np.ndarray, "free free"]:
        deviations = np.sqrt(np.diag(self.covariance))
        return self.covariance / np.outer(deviations, deviations)

    def without(self, names: Collection[str]) -> Self:
        """The marginal distribution of the other coordinates."""
        kept = ~self.space.among(names)
        covariance = self.covariance[np.ix_(kept, kept)]
        return type(self)(self.model, self.space.without(names), self.mean[kept], covariance)

    def beside(self, other: "Posterior") -> Self:
        """With those of `other`'s coordinates that it lacks, as independent of its own."""
        other = other.without(self.space.names)
        space, mean = Space.joined(self.space, other.space), np.append(self.mean, other.mean)
        covariance = scipy.linalg.block_diag(self.covariance, other.covariance)
        return type(self)(self.model, space, mean, covariance)

    def knowing(self, values: Mapping[str, Any]) -> Self:
        """With these parameters set, and no longer in doubt."""
        known = {target(self.model, name) for name in values}
        mine = [n for n in self.space.names if n not in (GAIN, SIZE)]
        rest = self.without([n for n in mine if target(self.model, n) in known])
        return dataclasses.replace(rest, model=set_parameters(self.model, values))

    def scaled(self, name: str, factor: Any) -> Self:
        """With a positive parameter multiplied, and as much in doubt as it was."""
        found = find(self.model, name)
        ends = self.space.vector({found.name: factor}, 1.0) * np.array(
            [self.space.low, self.space.high]
        )
        model = set_parameters(self.model, {name: np.asarray(found.value) * factor})
        return dataclasses.replace(self, model=model, space=Space(self.space.coordinates, *ends))

    def draws(self, count: int, seed: int = 0) -> dict[str, Float[np.ndarray, "count ..."]]:
        """Values by name. The first are the model's own, and the factors are relative to those."""
        sizes, axes = np.linalg.eigh(self.correlation)
        root = axes * np.sqrt(sizes.clip(0)) @ axes.T * np.sqrt(np.diag(self.covariance))
        z = self.mean + _unit_draws(count, len(self.mean), seed) @ root
        drawn = self.space.by_name(self.space.at(z), self.model)
        for name, values in drawn.items():
            if name in (GAIN, SIZE):
                values /= values[0]
            else:
                values[0] = find(self.model, name).value
        return drawn

    def to_json(self) -> dict[str, Any]:
        """All but the model."""
        arrays = {"low": self.space.low, "high": self.space.high, "mean": self.mean}
        return {
            "coordinates": [dataclasses.asdict(part) for part in self.space.coordinates],
            **{name: x.tolist() for name, x in (arrays | {"covariance": self.covariance}).items()},
        }

    @classmethod
    def from_json(cls, model: Model, stored: Mapping[str, Any]) -> Self:
        parts = tuple(
            Coordinate(**x | {n: tuple(x[n]) for n in ("shape", "ties")})
            for x in stored["coordinates"]
        )
        size = sum(len(part.labels) for part in parts)
        low, high, mean = (
            np.array(stored[n], float).reshape(size) for n in ("low", "high", "mean")
        )
        covariance = np.array(stored["covariance"], float).reshape(size, size)
        return cls(model, Space(parts, low, high), mean, covariance)


def _unit_draws(count: int, size: int, seed: int) -> Float[np.ndarray, "count size"]:
    """Zeros, then normal draws with exactly no mean and, as far as they go, unit covariance."""
    drawn = np.random.default_rng(seed).normal(size=(count - 1, size))
    left, _, right = np.linalg.svd(drawn - drawn.mean(axis=0), full_matrices=False)
    even = left[:, : count - 2] @ right[: count - 2]
    return np.vstack([np.zeros(size), even / even.std(axis=0)])
