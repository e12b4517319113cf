"""From coordinates to predicted observations and their Jacobian, for a batch of models."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxtree.declare import as_float
from jaxtree.ensemble.devices import lanes_for, map_members
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.times import INSTANT, Clock
from jaxtree.forest.sensors import Readings
from jaxtree.inference.observed import Observed
from jaxtree.inference.space import CLOCK_OFFSET, Space
from jaxtree.models.base import Model
from jaxtree.programs import program
from jaxtree.solve.checks import is_built_in
from jaxtree.solve.run import Settings, run
from jaxtree.solve.schedule import Room, Schedule, levels
from jaxtree.solve.simulate import caution_of_drivers
from jaxtree.solve.timeline import first_hour

_CLOCK_REACH = 4.0  # hours beyond the last reading that a clock offset may need
_MOST_AT_ONCE = 36  # derivatives in one run


class Sensitivity(NamedTuple):
    """One run: each sensor's padded predictions and their derivatives by z, and how it ended."""

    predicted: list[Float[Any, " values"]]
    jacobians: list[Float[Any, "values free"]]
    status: Int[Any, ""]


class _Stack(NamedTuple):
    """Models that have the same laws, grid and plain fields, and so run as one."""

    members: list[int]
    models: Model
    schedule: Schedule
    settings: Settings


class Predictor:
    """Models, their weather and their sensors.

    Times are padded, so that what is compiled serves other records of any similar length.
    """

    def __init__(
        self,
        space: Space,
        models: Sequence[Model],
        forcing: Forcing,
        observations: Sequence[Observed],
        settings: Settings,
    ):
        start = min(first_hour(forcing), *(sensor.hours[0] for sensor in observations))
        grid = np.unique(np.concatenate([[start], *(sensor.hours for sensor in observations)]))
        self.grid = grid[np.diff(grid, prepend=-np.inf) > INSTANT]
        self.space, self.models, self.forcing = space, models, forcing
        self.directions = _directions(len(space.low))
        self.room = Room(levels(models[0]) * (1 + len(space.low)))
        self.times = [sensor.times(self.grid, self.room) for sensor in observations]
        self.stacks: list[_Stack] = []
        self.read: dict[int, frozenset[str]] = {}
        for members in alike(models):
            model = models[members[0]]
            flows = all(map(_is_flow, observations)) and is_built_in(model)
            lean = dataclasses.replace(settings, lean=True, totals_only=flows)
            timed = lean.scheduled(model, forcing, Clock(self.grid), self.room)
            self.stacks.append(_Stack(members, stack([models[i] for i in members]), *timed))

    def stop(self, hour: float) -> float:
        """The output up to which a run must go to predict that hour."""
        hour += _CLOCK_REACH * (CLOCK_OFFSET in self.space.names)
        return float(np.append(self.grid, np.inf)[np.searchsorted(self.grid, hour)])

    def __call__(self, member: int, z: Array, until: float) -> list[Array]:
        """One model's predictions at `z`, for reverse-mode derivatives."""
        own = next(each for each in self.stacks if member in each.members)
        settings = dataclasses.replace(own.settings, lean=False)
        shared = self.space, own.schedule, self.times, np.asarray(until), settings
        return _predicted(z, self.models[member], *shared)[0]

    def sensitivities(
        self, members: np.ndarray, z: np.ndarray, until: float, most: int
    ) -> list[Sensitivity]:
        """For each of the `members` at its row of `z`. No call has more than `most` of them."""
        found: dict[int, Sensitivity] = {}
        for own in self.stacks:
            if (places := np.flatnonzero(np.isin(members, own.members))).size:
                parts = len(self.directions)
                rows = np.repeat(np.searchsorted(own.members, members[places]), parts)
                directions = np.tile(self.directions, (places.size, 1, 1))
                batch = z[places].repeat(parts, axis=0), directions, _select(own.models, rows)
                shared = self.space, own.schedule, self.times, np.asarray(until), own.settings
                with jax.debug_nans(False):
                    runs = map_members(
                        _sensitivities, batch, *shared, lanes=lanes_for(most * parts)
                    )
                self.read[own.members[0]] = runs.read
                for row, place in enumerate(places.tolist()):
                    found[place] = _joined(runs.runs, row * parts, parts, z.shape[1])
        return [found[place] for place in range(len(members))]

    def caution_of_drivers(self) -> None:
        """Warn of those that the runs so far did not read."""
        for member, read in self.read.items():
            caution_of_drivers(self.models[member], self.forcing, read)


def _directions(free: int) -> Float[np.ndarray, "parts width free"]:
    """The coordinates' axes, in equal parts that need little memory and can run side by side."""
    parts = -(-free // _MOST_AT_ONCE)
    return np.eye(parts * -(-free // parts), free).reshape(parts, -1, free)


def _joined(runs: Sensitivity, first: int, parts: int, free: int) -> Sensitivity:
    """One model's run, with the derivatives that lie in so many `parts` from its `first`."""
    jacobians = [np.hstack(x[first : first + parts])[:, :free] for x in runs.jacobians]
    return _select(runs, first)._replace(jacobians=jacobians)


def _is_flow(sensor: Observed) -> bool:
    """Whether it reads the means of a flow that every tree has."""
    means = sensor.are_means and sensor.height is None
    return means and sensor.output in ("sap_flow", "transpiration", "uptake")


class _Found(eqx.Module):
    runs: Sensitivity
    read: frozenset[str] = eqx.field(static=True)


def _predicted(
    z: Array,
    model: Model,
    space: Space,
    schedule: Schedule,
    times: list[Readings],
    until: ArrayLike,
    settings: Settings,
) -> tuple[list[Array], _Found]:
    moved, shift = space.apply(model, z)
    result, read = run(moved, schedule, None, as_float(until), settings)
    found = [each.read(dataclasses.replace(result, model=moved), shift) for each in times]
    return found, _Found(Sensitivity(found, [], result.status), read)


@program
def _sensitivities(batch: tuple[Array, Array, Model], *shared: Any) -> _Found:
    # Forward mode gives the gradient and the curvature from one compilation.
    def one(z: Array, directions: Array, model: Model) -> _Found:
        def moved(amounts: Array) -> tuple[list[Array], _Found]:
            return _predicted(z + amounts @ directions, model, *shared)

        jacobians, found = jax.jacfwd(moved, has_aux=True)(jnp.zeros(len(directions)))
        return _Found(found.runs._replace(jacobians=jacobians), found.read)

    return eqx.filter_vmap(one)(*batch)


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


def _select(stacked: Any, rows: np.ndarray | int) -> Any:
    return jax.tree.map(lambda x: x[rows] if eqx.is_array(x) else x, stacked)
