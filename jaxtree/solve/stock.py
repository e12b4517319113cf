"""The same run through `diffrax.diffeqsolve`, for any diffrax solver."""

from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Scalar

from jaxtree.declare import as_float
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import Steps, take
from jaxtree.forcing.times import Hours
from jaxtree.models.base import Model, State, water
from jaxtree.solve.status import Status
from jaxtree.solve.stepping import SHORTEST_STEP, Limits, Log, with_flows


def diffeqsolve(
    solver: diffrax.AbstractSolver,
    model: Model,
    forcing: Forcing,
    nodes: Hours,
    place: np.ndarray,
    until: Scalar | None,
    initial: State,
    limits: Limits,
    tolerance: float,
    most_attempts: int,
) -> tuple[State, Log]:
    """The states at the nodes in `place`, and a log, as `integrate` gives them."""
    # diffrax takes one tolerance for all variables, so it gets them in units of their scale.
    column, surface = (
        limits.allowed_error.column / tolerance,
        limits.allowed_error.surface / tolerance,
    )
    total = jnp.broadcast_to(column, initial.column.shape).sum() + jnp.sum(surface)
    scale = water(column, surface, dict.fromkeys(initial.flows, total))

    def scaled_field(hour: Any, y: State, args: None) -> State:
        y = jax.tree.map(jnp.multiply, y, scale)
        rates = model.vector_field(hour, State(y.column, y.surface, y.flows), forcing)
        return jax.tree.map(jnp.divide, with_flows(rates, y.flows), scale)

    def too_dry(t: Any, y: State, args: None, **_: Any) -> Any:
        return jnp.any(y.column * column < limits.driest.column)

    switches = [signal.hours for signal in forcing.signals.values() if isinstance(signal, Steps)]
    switches += [each.knots(nodes[0], nodes[-1]) for each in forcing.formulas()]
    known = np.unique(np.concatenate([[], *switches]))
    declared = [each.switches for each in forcing.formulas() if each.switches is not None]
    jumps = jnp.concatenate([as_float(known[(known > nodes[0]) & (known <= nodes[-1])]), *declared])
    end = as_float(nodes[-1]) if until is None else jnp.clip(until, nodes[0], nodes[-1])
    controller = diffrax.ClipStepSizeController(
        diffrax.PIDController(rtol=0.0, atol=tolerance, dtmin=SHORTEST_STEP, force_dtmin=False),
        step_ts=as_float(nodes),
        jump_ts=jax.lax.stop_gradient(jnp.sort(jumps)) if jumps.size else None,
    )
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(scaled_field),
        solver,
        t0=nodes[0],
        t1=end,
        dt0=(nodes[1] - nodes[0]) / 10,
        y0=jax.tree.map(jnp.divide, initial, scale),
        saveat=diffrax.SaveAt(
            subs=[
                diffrax.SubSaveAt(ts=jnp.minimum(as_float(nodes), end)),
                diffrax.SubSaveAt(t1=True),
            ]
        ),
        stepsize_controller=controller,
        event=diffrax.Event(too_dry),
        max_steps=most_attempts,
        throw=False,
    )
    assert solution.ts is not None and solution.ys is not None
    (saved, ending), (scaled, final) = solution.ts, solution.ys
    reached = jnp.isfinite(saved)
    states = jax.tree.map(
        lambda y, last, scale: scale * jnp.where(reached.reshape(-1, *[1] * (y.ndim - 1)), y, last),
        scaled,
        final,
        jax.tree.map(lambda x: jnp.asarray(x)[None], scale),
    )
    outcome, results = solution.result, diffrax.RESULTS
    status = jnp.select(
        [
            outcome == results.successful,
            outcome == results.event_occurred,
            outcome == results.max_steps_reached,
        ],
        [Status.OK.value, Status.DRIED_OUT.value, Status.TOO_MANY_STEPS.value],
        Status.STALLED.value,
    )
    completed = reached.sum() - 1
    steps = jnp.zeros(len(nodes) - 1).at[0].set(solution.stats["num_accepted_steps"])
    elapsed = ending[0] - as_float(nodes)[completed]
    log = Log(steps, steps, solution.stats["num_steps"], status, completed, elapsed)
    states = jax.tree.map(lambda x: take(x, place), states)
    amounts = {name: jnp.diff(x, axis=0, prepend=0.0) for name, x in states.flows.items()}
    return water(states.column, states.surface, amounts), jax.lax.stop_gradient(log)
