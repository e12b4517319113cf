"""From coordinates to predicted observations and their Jacobian, for a batch of models."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, Scalar

from jaxtree.ensemble.devices import lanes_for, map_members
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.times import INSTANT, Clock
from jaxtree.inference.observed import Observed, Times
from jaxtree.inference.space import Space
from jaxtree.models.base import Model
from jaxtree.programs import program
from jaxtree.solve.checks import is_built_in
from jaxtree.solve.run import Settings, run
from jaxtree.solve.schedule import Room, Schedule, levels
from jaxtree.solve.simulate import caution_of_drivers, simulate
from jaxtree.solve.timeline import first_hour


class Sensitivity(NamedTuple):
    """Predictions for all sensors end to end, their derivatives by z, and how each run ended."""

    predicted: Float[np.ndarray, "*batch values"]
    jacobian: Float[np.ndarray, "*batch values free"]
    status: Int[np.ndarray, "*batch"]


@dataclasses.dataclass(frozen=True)
class _Sensor:
    """An `Observed` without its values, so that new data do not recompile."""

    output: str
    clock: Clock
    size: int
    height: float | None

    @property
    def is_flow(self) -> bool:
        """Whether it reads the means of a flow that every tree has."""
        means = len(self.clock.hours) > self.size and self.height is None
        return means and self.output in ("sap_flow", "transpiration", "uptake")

    def blank(self) -> Observed:
        return Observed(self.output, self.clock.hours, np.zeros(self.size), height=self.height)


@dataclasses.dataclass(frozen=True)
class Predictor:
    """Everything about a fit that decides what is compiled."""

    space: Space
    sensors: tuple[_Sensor, ...]
    grid: Clock
    tolerance: float

    @classmethod
    def of(
        cls, space: Space, observations: Sequence[Observed], forcing: Forcing, tolerance: float
    ) -> "Predictor":
        start = min(first_hour(forcing), *(sensor.hours[0] for sensor in observations))
        grid = np.unique(np.concatenate([[start], *(sensor.hours for sensor in observations)]))
        grid = grid[np.diff(grid, prepend=-np.inf) > INSTANT]
        sensors = [_Sensor(o.output, Clock(o.hours), o.size, o.height) for o in observations]
        return cls(space, tuple(sensors), Clock(grid), tolerance)

    def stop(self, hour: float) -> float:
        """The first output from `hour` on, up to which a run must go to predict that hour."""
        return float(np.append(self.grid.hours, np.inf)[np.searchsorted(self.grid.hours, hour)])

    def at_model(
        self, model: Model, shift: Scalar | None, forcing: Forcing, until: Any
    ) -> tuple[Float[Array, " values"], Int[Array, ""]]:
        hours = self.grid.hours
        result = simulate(
            model, forcing, hours=hours, until=until, tolerance=self.tolerance, throw=False
        )
        parts = [sensor.blank().predicted(result, hours, shift) for sensor in self.sensors]
        return jnp.concatenate(parts), result.status

    def __call__(
        self, z: Array, model: Model, forcing: Forcing, until: Any
    ) -> tuple[Float[Array, " values"], Int[Array, ""]]:
        return self.at_model(*self.space.apply(model, z), forcing, until)

    def sensitivities(
        self, z: np.ndarray, models: Model, forcing: Forcing, until: float, most: int
    ) -> Sensitivity:
        """For each row of `z` and of the stacked `models`. No call has more than `most` rows.

        The times are padded, so that what is compiled serves other records of any similar length.
        """
        model = _select(models, 0)
        room = Room(levels(model) * (1 + z.shape[1]))
        flows = all(sensor.is_flow for sensor in self.sensors) and is_built_in(model)
        settings = Settings(tolerance=self.tolerance, lean=True, totals_only=flows)
        schedule, settings = settings.scheduled(model, forcing, self.grid, room)
        times = [sensor.blank().times(self.grid.hours, room) for sensor in self.sensors]
        shared = self.space, schedule, times, np.asarray(until, dtype=float), settings
        with jax.debug_nans(False):
            found = map_members(_sensitivities, (z, models), *shared, lanes=lanes_for(most))
        caution_of_drivers(model, forcing, found.read)
        predicted, jacobian = (
            np.concatenate(
                [x[:, : s.size] for x, s in zip(each, self.sensors, strict=True)], 1, dtype=float
            )
            for each in (found.predicted, found.jacobians)
        )
        return Sensitivity(predicted, jacobian, found.status)


class _Found(eqx.Module):
    """For each sensor its padded predictions and their Jacobian; and the drivers that were read."""

    predicted: list[Any]
    jacobians: list[Any]
    status: Any
    read: frozenset[str] = eqx.field(static=True)


@program
def _sensitivities(
    batch: tuple[Array, Model],
    space: Space,
    schedule: Schedule,
    times: list[Times],
    until: Scalar,
    settings: Settings,
) -> _Found:
    read: set[str] = set()

    # Forward mode gives the gradient and the curvature from one compilation.
    def one(z: Array, model: Model) -> tuple[Any, ...]:
        def predict(z: Array) -> tuple[list[Array], tuple[list[Array], Array]]:
            moved, shift = space.apply(model, z)
            result, names = run(moved, schedule, None, until, settings)
            read.update(names)
            result = dataclasses.replace(result, model=moved)
            found = [each.read(result, schedule.gaps, schedule.count, shift) for each in times]
            return found, (found, result.status)

        jacobians, (predicted, status) = jax.jacfwd(predict, has_aux=True)(z)
        return predicted, jacobians, status

    predicted, jacobians, status = eqx.filter_vmap(one)(*batch)
    return _Found(predicted, jacobians, status, frozenset(read))


@dataclasses.dataclass(frozen=True)
class Batch:
    """Models that are run together, in one stack for each set of laws, grid and plain fields.

    Attributes:
        kind, row: for each model, its stack and its place in that.
    """

    stacks: list[Model]
    kind: Int[np.ndarray, " models"]
    row: Int[np.ndarray, " models"]

    @classmethod
    def of(cls, models: Sequence[Model]) -> "Batch":
        groups = alike(models)
        kind, row = np.empty((2, len(models)), int)
        for number, members in enumerate(groups):
            kind[members], row[members] = number, range(len(members))
        return cls([stack([models[i] for i in members]) for members in groups], kind, row)

    def map(self, function: Callable[[np.ndarray, Model], Any], members: np.ndarray) -> Any:
        """`function(places, models)` for each stack's share of `members`, joined in their order."""
        kinds = self.kind[members]
        places = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
        parts = [
            function(own, _select(self.stacks[kind], self.row[members[own]]))
            for kind, own in places.items()
        ]
        order = np.argsort(np.concatenate([*places.values()]))
        return jax.tree.map(lambda *x: np.concatenate(x)[order], *parts)


def alike(trees: Sequence[Any]) -> list[list[int]]:
    """The places of the pytrees that differ only in their arrays' values, group by group."""
    groups: dict[Any, list[int]] = {}
    for i, tree in enumerate(trees):
        leaves, structure = jax.tree.flatten(tree)
        form = tuple(x.shape if eqx.is_array(x) else x for x in leaves)
        groups.setdefault((structure, form), []).append(i)
    return list(groups.values())


def stack(trees: Sequence[Any]) -> Any:
    """Pytrees that are `alike` as one, with a leading axis on every array."""
    return jax.tree.map(lambda *x: np.stack(x) if eqx.is_array(x[0]) else x[0], *trees)


def _select(models: Model, rows: np.ndarray | int) -> Model:
    return jax.tree.map(lambda x: x[rows] if eqx.is_array(x) else x, models)
