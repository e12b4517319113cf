"""A run's times and weather as plain arrays, padded so that one program serves many lengths.

Times are laid out here, in NumPy and in float64. What is compiled depends only on the arrays'
sizes, and those come from a short ladder. The padding is intervals of no length after the last.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.history import Past, laws_ahead
from jaxtree.forcing.times import Hours
from jaxtree.models.base import Model
from jaxtree.solve.checks import is_built_in
from jaxtree.solve.timeline import Intervals, lay_out

OPENING = np.append(0.0, (np.arange(96) + 0.5) / 4)
"""The hours after a run's start at which a built-in model's `initial_water` reads the weather."""

_LOWEST_RUNG, _USUAL_RUNG = 24, 3072
_CHEAP, _DEAR = 200_000, 20_000_000  # values, all outputs together


@dataclasses.dataclass(frozen=True)
class Room:
    """The padded size of a row of times, with `width` values at each; `None` pads nothing.

    Sizes double from a day of hours. Short rows all get one size where that costs next to nothing.
    """

    width: int | None = None

    def __call__(self, count: int) -> int:
        if self.width is None:
            return count
        size = _LOWEST_RUNG
        while size < count or (size < _USUAL_RUNG and 2 * size * self.width <= _CHEAP):
            size *= 2
        return size if size * self.width <= _DEAR else count


@eqx.filter_jit
def levels(model: Model) -> int:
    """About how many values the model has for each time. It is traced once for each structure."""
    return max([1, *(axis.size for axis in model.axes().values())])


def padded(values: np.ndarray, size: int) -> np.ndarray:
    return np.pad(values, (0, size - len(values)), "edge")


class Schedule(eqx.Module):
    """Everything that a run needs of its forcing and its times.

    Attributes:
        hours: of the outputs. The first `count` are real, and the others repeat the last.
        gaps: between the outputs, and 1 in the padding.
        nodes, durations: the times that steps land on, and for how long each counts.
        drivers, opening: the tables at the outputs, and at `OPENING`.
        untabulated: the formulas and constants.
        possible: whether each table is within its limits.
        past: for a model with laws that remember the weather.
        whole: the forcing as given, for a user's own model or solver, which may ask it anything.
    """

    hours: Any
    gaps: Any
    count: Any
    nodes: Any
    durations: Any
    intervals: Intervals
    drivers: dict[str, Any]
    opening: dict[str, Any]
    untabulated: Forcing
    possible: list[Any]
    past: Past | None
    whole: Forcing | None

    @classmethod
    def of(
        cls, model: Model, forcing: Forcing, outputs: Hours, step: float, room: Room, whole: bool
    ) -> "Schedule":
        nodes, place = lay_out(forcing, outputs, step)
        if room.width and len(nodes) * room.width > _DEAR / 2:
            room = Room()
        gaps = room(len(outputs) - 1)
        spare, size = gaps + 1 - len(outputs), len(nodes) - 1
        if room(size + spare) > size + spare or spare:
            size = gaps << int(np.ceil(np.log2((size + spare) / gaps)))
        place = np.append(place, place[-1] + 1 + np.arange(spare))
        place[-1] = size
        durations = np.pad(np.gradient(nodes), (0, size + 1 - len(nodes)))
        hours, nodes = padded(outputs, gaps + 1), padded(nodes, size + 1)
        tables, past = forcing.tables(), None
        if laws_ahead(model, forcing):
            # A user's law may look ahead, and would then see the padding.
            sized = room if is_built_in(model) else int
            past = forcing.past or Past.of(forcing, (outputs[0], outputs[-1]), sized)
        schedule = cls(
            hours=hours,
            gaps=np.append(np.diff(outputs), np.ones(spare)),
            count=np.array(len(outputs)),
            nodes=nodes,
            durations=durations,
            intervals=Intervals(nodes[:-1], np.diff(nodes), forcing.pieces(nodes), place),
            drivers={name: table.look_up(hours) for name, table in tables.items()},
            opening={name: table.look_up(hours[0] + OPENING) for name, table in tables.items()},
            untabulated=forcing.untabulated(),
            possible=forcing.tables_are_possible(),
            past=past,
            whole=forcing.undated().all_optional() if whole else None,
        )
        return jax.tree.map(lambda x: np.asarray(x) if isinstance(x, np.generic) else x, schedule)
