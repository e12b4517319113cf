"""`Posterior`: what is known of a model's parameters, as a Gaussian in unbounded coordinates."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping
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
    `errors` are the model's own, as a fit's residuals showed them, by column of the daily table.
    """

    model: Model
    space: Space
    mean: Float[np.ndarray, " free"]
    covariance: Float[np.ndarray, "free free"]
    errors: Mapping[str, float] = dataclasses.field(default_factory=dict)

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

    def related(self, factors: Iterable[Mapping[str, float]]) -> Self:
        """Independent parameters, correlated through hidden factors. Each species has its own.

        A factor gives its correlation with some parameters, by their trait or the name's end.
        """
        parts = [x for x in self.space.coordinates if x.name not in (GAIN, SIZE)]
        traits = {x.name: find(self.model, x.name).declaration.trait for x in parts}
        keys = [f".{traits.get(x.name) or x.name}" for _, x in self.space.elements]
        whose = np.array(
            [
                x.ties.index(i) if x.ties else -1
                for x in self.space.coordinates
                for i in range(len(x.labels))
            ]
        )
        loadings = np.array(
            [[sum(x[n] for n in x if key.endswith(f".{n}")) for key in keys] for x in factors]
        ).T
        correlation = loadings @ loadings.T * (whose[:, None] == whose)
        np.fill_diagonal(correlation, 1.0)
        deviations = np.sqrt(np.diag(self.covariance))
        return dataclasses.replace(self, covariance=correlation * np.outer(deviations, deviations))

    def without(self, names: Collection[str]) -> Self:
        """The marginal distribution of the other coordinates."""
        kept = ~self.space.among(names)
        space, covariance = self.space.without(names), self.covariance[np.ix_(kept, kept)]
        return dataclasses.replace(self, space=space, mean=self.mean[kept], covariance=covariance)

    def beside(self, prior: "Posterior") -> Self:
        """With the coordinates of `prior` that it lacks, which follow its own as they do there."""
        places = {x: i for i, x in enumerate(self.space.elements)}
        new = ~prior.space.among(self.space.names)
        old = np.array([x in places for x in prior.space.elements], bool)
        cross = prior.covariance[np.ix_(old, new)]
        slopes = np.linalg.solve(prior.covariance[np.ix_(old, old)], cross).T
        rows = np.eye(len(self.mean))
        own = rows[[places[x] for x in prior.space.elements if x in places]]
        rows = np.vstack([rows, slopes @ own])
        rest = prior.covariance[np.ix_(new, new)] - slopes @ cross
        rest = scipy.linalg.block_diag(np.zeros_like(self.covariance), rest)
        return dataclasses.replace(
            self,
            space=Space.joined(self.space, prior.space.without(self.space.names)),
            mean=np.append(self.mean, prior.mean[new]),
            covariance=rows @ self.covariance @ rows.T + rest,
        )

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
            "errors": dict(self.errors),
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
        errors = {name: float(x) for name, x in stored.get("errors", {}).items()}
        return cls(model, Space(parts, low, high), mean, covariance, errors)


def _unit_draws(count: int, size: int, seed: int) -> Float[np.ndarray, "count size"]:
    """Zeros, then normal draws with exactly no mean and, as far as they go, unit covariance."""
    drawn = np.random.default_rng(seed).normal(size=(count - 1, size))
    left, _, right = np.linalg.svd(drawn - drawn.mean(axis=0), full_matrices=False)
    even = left[:, : count - 2] @ right[: count - 2]
    return np.vstack([np.zeros(size), even / even.std(axis=0)])
