"""The time loop, with its derivatives.

It keeps the state at the outputs, or at every node if a gradient is to follow.
"""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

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
    carry_flows,
    empty_rows,
    propose,
    settle,
    unfinished,
    with_flows,
)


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


def _forward(
    stepper: Stepper, inputs: Inputs, plan: Plan, rows: Array | None, count: int
) -> tuple[State, Log]:
    intervals, whole = len(plan.lengths), inputs.initial
    read = stepper.context.reads(whole)
    initial = with_flows(whole, [name for name in whole.flows if read.flows[name]])

    def cross(i: Array, carry: tuple[Progress, State, Log]) -> tuple[Progress, State, Log]:
        before, states, log = carry
        pieces, length, carried = row((inputs.pieces, plan.lengths, plan.carried), i)

        def running(now: Progress) -> Array:
            return stepper.context.any(unfinished(now, length))

        def advance(now: Progress) -> Progress:
            attempt = propose(now, length, unfinished(now, length))
            outcome = stepper.step(inputs.constants, pieces, now.elapsed, attempt.size, now.state)
            return settle(now, attempt, *outcome, plan.limits)[0]

        zero = jnp.zeros_like(length)
        start = before._replace(
            state=carry_flows(before.state, carried), elapsed=zero, accepted=zero
        )
        after = lax.while_loop(running, advance, start)
        done = after.status == Status.OK.value
        wanted, steps = with_row(log[:2], i, (before.wanted, after.accepted * done))
        elapsed = log.elapsed + jnp.where(done, 0, after.elapsed)
        log = Log(wanted, steps, after.attempts, after.status, log.completed + done, elapsed)
        return after, with_row(states, i + 1 if rows is None else row(rows, i), after.state), log

    progress = Progress.at_start(initial, plan.lengths[0])
    states = with_row(empty_rows(initial, count), 0, initial)
    log = Log(*[jnp.zeros_like(plan.lengths)] * 2, *[progress.elapsed] * 4)
    _, states, log = lax.fori_loop(0, intervals, cross, (progress, states, log))
    flows = empty_rows(whole.flows, count) | states.flows
    return water(states.column, states.surface, flows), log
