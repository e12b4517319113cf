"""The time loop, with its derivatives.

It keeps the state at the outputs, or at every node if a gradient is to follow.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Scalar

from jaxtree._xla import Body, Context, row, staged, staged_linear, staged_pair, with_row
from jaxtree.models.base import State, water
from jaxtree.solve.reverse import pull_back
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.solve.status import Status
from jaxtree.solve.stepping import (
    Inputs,
    Log,
    Plan,
    Progress,
    Stepper,
    chosen,
    empty_rows,
    unfinished,
    with_flows,
)

_ONE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def integrate(
    solver: Rosenbrock, body: Body, inputs: Inputs, plan: Plan, place: Array | None, lean: bool
) -> tuple[State, Log]:
    """The state at the nodes numbered in `place`, or at all. After a failure it stays as it was.

    If `lean`, derivatives are in forward mode only, and come from the same loop as the states.
    """
    width, nodes = inputs.initial.column.size + inputs.initial.surface.size, len(plan.lengths) + 1
    if place is not None and len(place) == nodes:
        place = None

    def forward(count: int, context: Context, given: tuple[Inputs, Plan, Array | None]) -> Any:
        return _forward(Stepper(solver, body, context), *given, count)

    def laid_out(inputs: Inputs, plan: Plan, place: Array | None) -> tuple[int, Any, Any]:
        """How many states are kept, the row that each node writes to, and the result's shapes."""
        count, rows = nodes, None
        if place is not None:
            # A node that is not kept writes to the row of the next that is, and is overwritten.
            count, rows = len(place), jnp.cumsum(plan.carried == 0, dtype=place.dtype)
        scalar = jax.ShapeDtypeStruct((), plan.lengths.dtype)
        states = jax.eval_shape(lambda: empty_rows(inputs.initial, count))
        return count, rows, (states, Log(plan.lengths, plan.lengths, *[scalar] * 4))  # type: ignore[arg-type]

    @jax.custom_jvp
    def run(inputs: Inputs, plan: Plan, place: Array | None) -> tuple[State, Log]:
        count, rows, like = laid_out(inputs, plan, place)
        return staged(functools.partial(forward, count), (inputs, plan, rows), like, width)

    def together(moving: Inputs, given: Any, tangent: Inputs) -> Any:
        count, rows, like = laid_out(*given)

        def both(context: Context, fixed: Any, tangent: Inputs) -> Any:
            varied, held = eqx.partition(fixed[0], moving)
            states, change, log = jax.jvp(
                lambda varied: forward(count, context, (eqx.combine(varied, held), *fixed[1:])),
                (varied,),
                (tangent,),
                has_aux=True,
            )
            return (states, log), change

        found, change = staged_pair(both, (*given[:2], rows), tangent, (like, like[0]), width)
        return found, (change, jax.tree.map(jnp.zeros_like, found[1]))

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def run_jvp(given: Any, tangents: Any) -> Any:
        moving = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents[0])
        if lean:
            return together(moving, given, eqx.filter(tangents[0], moving))
        *primals, place = given
        states, log = run(*primals, None)

        def push(context: Context, fixed: Any, tangent: Inputs) -> State:
            inputs, plan, _, _ = fixed
            varied, held = eqx.partition(inputs, moving)
            return jax.jvp(
                lambda varied: forward(nodes, context, (eqx.combine(varied, held), plan, None))[0],
                (varied,),
                (tangent,),
            )[1]

        def pull(context: Context, fixed: Any, cotangent: State) -> Inputs:
            return pull_back(Stepper(solver, body, context), moving, cotangent, *fixed)

        fixed = (*primals, with_flows(states, ()), lax.stop_gradient(log))
        change = staged_linear(push, pull, fixed, eqx.filter(tangents[0], moving), states, width)
        if place is not None:
            states, change = jax.tree.map(lambda x: in_order(x, place), (states, change))
        return (states, log), (change, jax.tree.map(jnp.zeros_like, log))

    states, log = run(inputs, lax.stop_gradient(plan), place)
    return states, lax.stop_gradient(log)


def in_order(values: Array, place: Array) -> Array:
    """`values[place]`, for rising places that exist."""
    return values.at[place].get(
        indices_are_sorted=True, unique_indices=True, mode="promise_in_bounds"
    )


class _Course(NamedTuple):
    """A run so far."""

    progress: Progress
    states: State
    log: Log


def _forward(
    stepper: Stepper, inputs: Inputs, plan: Plan, rows: Array | None, count: int
) -> tuple[State, Log]:
    whole, context = inputs.initial, stepper.context
    read = context.reads(whole)
    initial = with_flows(whole, [name for name in whole.flows if read.flows[name]])
    progress = Progress.at_start(initial, plan.lengths[0])
    log = Log(*[jnp.zeros_like(plan.lengths)] * 2, *[progress.elapsed] * 4)
    course = _Course(progress, with_row(empty_rows(initial, count), 0, initial), log)
    loop = _in_step if context.platform == "cpu" else _at_own_pace
    _, states, log = loop(stepper, inputs, plan, rows, course)
    flows = empty_rows(whole.flows, count) | states.flows
    return water(states.column, states.surface, flows), log


def _in_step(
    stepper: Stepper, inputs: Inputs, plan: Plan, rows: Array | None, course: _Course
) -> _Course:
    """The members of a batch cross each interval together, so their rows lie side by side."""

    def cross(i: Array, course: _Course) -> _Course:
        before, states, log = course
        pieces, length, carried = row((inputs.pieces, plan.lengths, plan.carried), i)
        after = lax.while_loop(
            lambda now: stepper.context.any(unfinished(now, length)),
            lambda now: stepper.advance(inputs.constants, pieces, length, plan.limits, now),
            before.entering(carried),
        )
        states = with_row(states, i + 1 if rows is None else row(rows, i), after.state)
        return _Course(after, states, _noted(log, with_row, i, before.wanted, after))

    return lax.fori_loop(0, len(plan.lengths), cross, course)


def _at_own_pace(
    stepper: Stepper, inputs: Inputs, plan: Plan, rows: Array | None, course: _Course
) -> _Course:
    """Each turn is one step, in whichever interval a member has reached.

    On a GPU none then waits for another, and no kernel is launched only to fetch a row.
    """
    intervals = len(plan.lengths)

    def put(tree: Any, i: Array, new: Any) -> Any:
        return jax.tree.map(lambda x, y: x.at[i].set(y, **_ONE) if x.size else x, tree, new)

    def turn(carry: tuple[Array, Array, Scalar, _Course]) -> Any:
        crossed, enters, wanted, (before, states, log) = carry
        i = jnp.minimum(crossed, intervals - 1)
        pieces, length, carried, place = jax.tree.map(
            lambda x: x.at[i].get(**_ONE) if x.size else x[0],
            (inputs.pieces, plan.lengths, plan.carried, rows),
        )
        wanted, now = chosen(enters, (before.wanted, before.entering(carried)), (wanted, before))
        after = stepper.advance(inputs.constants, pieces, length, plan.limits, now)
        ends = ~unfinished(after, length) & (crossed < intervals)
        noted = _noted(log, put, i, wanted, after)
        log = Log(*noted[:2], *chosen(ends, noted[2:], log[2:]))
        states = put(states, i + 1 if rows is None else place, after.state)
        return crossed + ends, ends & (i + 1 < intervals), wanted, _Course(after, states, log)

    first = jnp.int32(0), jnp.array(True), course.progress.wanted, course
    return lax.while_loop(lambda x: stepper.context.any(x[0] < intervals), turn, first)[-1]


def _noted(log: Log, put: Callable[..., Any], i: Array, wanted: Scalar, after: Progress) -> Log:
    """With the interval `i`, at whose start a step of `wanted` was due."""
    done = after.status == Status.OK.value
    wanted, steps = put(log[:2], i, (wanted, after.accepted * done))
    elapsed = log.elapsed + jnp.where(done, 0, after.elapsed)
    return Log(wanted, steps, after.attempts, after.status, log.completed + done, elapsed)
