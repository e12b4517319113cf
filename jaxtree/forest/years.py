"""A long run, a year at a time: each goes on from the last, and is reduced before the next."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxtree.forest import days
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.run import run_site
from jaxtree.models.base import Model, State
from jaxtree.solve.result import Result


class Legacy(NamedTuple):
    """What one year leaves to the next.

    Attributes:
        shrunk: how far the diameter is below its largest so far.
    """

    state: State
    shrunk: Array

    @classmethod
    def at_start(cls, model: Model, inputs: SiteInputs) -> "Legacy":
        state = model.initial_state(inputs.forcing())
        cohorts = jnp.shape(getattr(model, "sapwood_area", 0.0))
        return cls(State(state.column, state.surface), jnp.zeros(cohorts))


def run_year(
    model: Model, inputs: SiteInputs, calendar: days.Calendar, legacy: Legacy | None
) -> tuple[Result, days.Table, Legacy | None]:
    """The run, its days and its legacy. Without one, the run is the first and the last."""
    if legacy is None:
        result = run_site(model, inputs)
        return result, days.daily(result, calendar), None
    result = run_site(model, inputs, initial_state=legacy.state)
    final, shrunk = result.final_state, legacy.shrunk
    if (sizes := days.diameters(result, shrunk)) is not None:
        shrunk = (sizes[1] - sizes[0])[inputs.steps.astype(int)]
    daily = days.daily(result, calendar, legacy.shrunk)
    return result, daily, Legacy(State(final.column, final.surface), shrunk)
