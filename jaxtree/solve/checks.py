"""The checks that decide whether a run is ok, beside the solver's own. They work when traced."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Scalar

from jaxtree.declare import as_float, every, is_possible, parameters, parts
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.jumps import jumps_inside
from jaxtree.models.base import Model, State
from jaxtree.physics.weather import Weather
from jaxtree.solve.jacobian import is_local
from jaxtree.solve.stepping import with_flows
from jaxtree.solve.timeline import Intervals

Flag = Bool[Array, ""]

_PROBED = 13  # outputs at which the Jacobian's structure is checked


def is_built_in(model: Model) -> bool:
    """Whether all of a model is jaxtree's own code, which is tested to be local and to conserve."""
    held = (getattr(p, field.name) for p in parts(model) for field in dataclasses.fields(p))
    return all(type(x).__module__.startswith("jaxtree.") for x in (model, *filter(callable, held)))


def is_valid(model: Model, forcing: Forcing, start: State, until: Any, schedule: Any) -> Flag:
    """Whether the run's inputs would have been accepted as plain numbers."""
    declared = {id(each.value) for each in parameters(model).values()}
    given = eqx.filter((model, forcing, start.column, start.surface), eqx.is_inexact_array)
    conditions = [jnp.isfinite(x) for x in jax.tree.leaves(given) if id(x) not in declared]
    conditions += [is_possible(model), forcing.is_possible(schedule.nodes, schedule.durations)]
    conditions += schedule.possible + ([] if until is None else [until >= schedule.nodes[0]])
    # XLA would copy all these cheap operations into each output, but fuses nothing across a sort.
    return jnp.sort(jnp.stack([every(conditions), jnp.array(True)]))[0]


def misses_a_switch(forcing: Forcing, intervals: Intervals) -> Flag:
    starts, ends = intervals.starts, intervals.starts + intervals.lengths
    if intervals.pieces.between is not None:
        starts, ends = (jnp.clip(x, *intervals.pieces.between) for x in (starts, ends))
    found = (jumps_inside(f, starts, ends, f.switches is not None) for f in forcing.formulas())
    return ~every(~missed for missed in found)


def stays_local(model: Model, states: State, drivers: dict[str, Array], count: Array) -> Flag:
    """Whether the Jacobian is banded at a few outputs, spread over the run and over the day."""
    golden = np.arange(1, _PROBED + 1) * 0.618034 % 1
    rows = (as_float(golden) * as_float(count)).astype(int)

    def at(state: State, drivers: dict[str, Array]) -> Flag:
        return is_local(
            lambda y: model.rates(State(y.column, y.surface), Weather(**drivers)), state
        )

    given = jax.tree.map(lambda x: x[rows], (with_flows(states, ()), drivers))
    return jax.vmap(at)(*given).all()


def balance_closes(
    error: Array, carried: Scalar, stores: Array, allowed: Scalar, steps: Scalar, share: float
) -> Flag:
    """Whether the `error` is rounding, or a `share` of the water `carried` and `allowed`."""
    eps = jnp.finfo(error.dtype).eps
    rounding = 4 * eps * (steps + 10) * jnp.abs(stores).max()
    return ~jnp.any(jnp.abs(error) > (share + 10 * eps**0.5) * (carried + allowed) + rounding)
