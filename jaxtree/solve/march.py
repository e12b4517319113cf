"""The time loop, forward and in reverse.

The forward pass keeps the state at the outputs, or at every node if a gradient is to follow. The
reverse pass takes the intervals from last to first, finds their steps again, and pulls the
cotangent back through each. So a gradient needs no bound on the number of steps, and little memory.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Float, Scalar

from jaxtree.models.base import State
from jaxtree.solve.forcing import Pieces
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.solve.rows import empty_rows, row, with_row
from jaxtree.solve.signals import take
from jaxtree.solve.staging import Context, staged, staged_linear
from jaxtree.solve.status import Status
from jaxtree.solve.stepping import Body, Limits, Progress, Stepper

_REMEMBERED = 32  # steps of one interval that the reverse pass holds at a time


class Inputs(NamedTuple):
    """What a run can be differentiated by."""

    constants: list[Array]
    pieces: Pieces
    initial: State


class Plan(NamedTuple):
    """What it cannot."""

    lengths: Float[Array, " intervals"]
    limits: Limits


class Log(NamedTuple):
    """For each interval, the step size wanted at its start and the steps taken; and the ending."""

    wanted: Float[Array, " intervals"]
    steps: Float[Array, " intervals"]
    attempts: Scalar
    status: Scalar
    completed: Scalar
    elapsed: Scalar


def march(
    solver: Rosenbrock, body: Body, inputs: Inputs, plan: Plan, place: np.ndarray
) -> tuple[State, Log]:
    """The state at the nodes numbered in `place`. After a failure it stays as it last was."""
    width = inputs.initial.column.size + inputs.initial.surface.size
    every_node = np.arange(len(plan.lengths) + 1)

    def forward(kept: np.ndarray, context: Context, given: tuple[Inputs, Plan]) -> Any:
        return _forward(Stepper(solver, body, context), *given, kept)

    @functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
    def run(whole: bool, inputs: Inputs, plan: Plan) -> tuple[State, Log]:
        kept, scalar = every_node if whole else place, jax.ShapeDtypeStruct((), plan.lengths.dtype)
        states = jax.eval_shape(lambda: empty_rows(inputs.initial, len(kept)))
        log = Log(plan.lengths, plan.lengths, *[scalar] * 4)  # type: ignore[arg-type]
        return staged(functools.partial(forward, kept), (inputs, plan), (states, log), width)

    @functools.partial(run.defjvp, symbolic_zeros=True)
    def run_jvp(whole: bool, primals: tuple[Inputs, Plan], tangents: tuple[Inputs, Plan]) -> Any:
        states, log = run(True, *primals)
        moving = jax.tree.map(lambda tangent: not isinstance(tangent, SymbolicZero), tangents[0])

        def push(context: Context, fixed: Any, tangent: Inputs) -> State:
            inputs, plan, _, _ = fixed
            varied, held = eqx.partition(inputs, moving)
            return jax.jvp(
                lambda varied: forward(every_node, context, (eqx.combine(varied, held), plan))[0],
                (varied,),
                (tangent,),
            )[1]

        def pull(context: Context, fixed: Any, cotangent: State) -> Inputs:
            return _reverse(Stepper(solver, body, context), moving, cotangent, *fixed)

        fixed = (*primals, states, lax.stop_gradient(log))
        change = staged_linear(push, pull, fixed, eqx.filter(tangents[0], moving), states, width)
        if not whole:
            states, change = jax.tree.map(lambda x: take(x, place), (states, change))
        return (states, log), (change, jax.tree.map(jnp.zeros_like, log))

    states, log = run(False, inputs, lax.stop_gradient(plan))
    return states, lax.stop_gradient(log)


def _forward(stepper: Stepper, inputs: Inputs, plan: Plan, kept: np.ndarray) -> tuple[State, Log]:
    # A node that is not kept writes to the row of the next that is, and is overwritten there.
    intervals = len(plan.lengths)
    rows = jnp.asarray(np.searchsorted(kept, np.arange(1, intervals + 1)))

    def cross(i: Array, carry: tuple[Progress, State, Log]) -> tuple[Progress, State, Log]:
        before, states, log = carry
        pieces, length = row((inputs.pieces, plan.lengths), i)

        def active(progress: Progress) -> Array:
            return (progress.status == Status.OK.value) & (progress.elapsed < length)

        def attempt(progress: Progress) -> Progress:
            return stepper.attempt(
                inputs.constants, pieces, length, plan.limits, progress, active(progress)
            )[0]

        zero = jnp.zeros_like(length)
        start = before._replace(elapsed=zero, accepted=zero)
        after = lax.while_loop(lambda now: stepper.context.any(active(now)), attempt, start)
        done = after.status == Status.OK.value
        wanted, steps = with_row(log[:2], i, (before.wanted, after.accepted * done))
        elapsed = log.elapsed + jnp.where(done, 0, after.elapsed)
        log = Log(wanted, steps, after.attempts, after.status, log.completed + done, elapsed)
        return after, with_row(states, row(rows, i), after.state), log

    progress = Progress.at_start(inputs.initial, plan.lengths[0])
    states = with_row(empty_rows(inputs.initial, len(kept)), 0, inputs.initial)
    log = Log(*[jnp.zeros_like(plan.lengths)] * 2, *[progress.elapsed] * 4)
    return lax.fori_loop(0, intervals, cross, (progress, states, log))[1:]


class _Step(NamedTuple):
    """One step as the reverse pass needs it. A member of a batch that stood still has size 0."""

    elapsed: Scalar
    size: Scalar
    state: State


def _reverse(
    stepper: Stepper,
    moving: Inputs,
    cotangents: State,
    inputs: Inputs,
    plan: Plan,
    states: State,
    log: Log,
) -> Inputs:
    """The cotangents of the inputs that `moving` marks."""

    def uncross(carry: tuple[Any, ...], i: Array) -> tuple[tuple[Any, ...], Pieces]:
        by_state, by_constants, memory = carry
        pieces, length, state, wanted, steps = row(
            (inputs.pieces, plan.lengths, states, log.wanted, log.steps), i
        )
        varied, held = eqx.partition((inputs.constants, pieces), moving[:2])

        def retrace(memory: _Step, stop: Array) -> tuple[_Step, Array]:
            attempt = functools.partial(
                stepper.attempt, inputs.constants, pieces, length, plan.limits
            )
            start = Progress.at_start(state, wanted)
            return _retrace(attempt, stepper.context, start, length, steps, memory, stop)

        def pull_back(step: _Step, by_state: State, by_varied: Any) -> tuple[State, Any]:
            def advance(varied: Any, state: State) -> State:
                constants, pieces = eqx.combine(varied, held)
                return stepper.step(constants, pieces, step.elapsed, step.size, state)[0]

            more, by_state = jax.vjp(advance, varied, step.state)[1](by_state)
            return by_state, _add(by_varied, more)

        def unwind(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            stop, memory, totals = carry
            memory, stop = retrace(memory, stop)
            first = jnp.maximum(stop - _REMEMBERED, 0)

            def one(k: Array, totals: tuple[State, Any]) -> tuple[State, Any]:
                return pull_back(row(memory, lax.rem(stop - 1 - k, _like(_REMEMBERED, k))), *totals)

            return first, memory, lax.fori_loop(_like(0, stop), stop - first, one, totals)

        by_pieces = jax.tree.map(jnp.zeros_like, varied[1])
        totals = (_add(by_state, row(cotangents, i + 1)), (by_constants, by_pieces))
        everything = jnp.int32(jnp.iinfo(jnp.int32).max)
        _, memory, (by_state, (by_constants, by_pieces)) = lax.while_loop(
            lambda carry: carry[0] > 0, unwind, (everything, memory, totals)
        )
        return (by_state, by_constants, memory), by_pieces

    zero = jnp.zeros_like(log.status)
    nothing = jax.tree.map(
        jnp.zeros_like, (inputs.initial, eqx.filter(inputs.constants, moving.constants))
    )
    memory = empty_rows(_Step(zero, zero, inputs.initial), _REMEMBERED)
    (by_state, by_constants, _), by_pieces = lax.scan(
        uncross, (*nothing, memory), jnp.arange(len(plan.lengths)), reverse=True
    )
    by_initial = eqx.filter(_add(by_state, row(cotangents, 0)), moving.initial)
    return Inputs(by_constants, by_pieces, by_initial)


def _retrace(
    attempt: Callable[[Progress, Array], tuple[Progress, Scalar]],
    context: Context,
    start: Progress,
    length: Scalar,
    steps: Scalar,
    memory: _Step,
    stop: Array,
) -> tuple[_Step, Array]:
    """Find an interval's steps again, up to number `stop`, keeping the latest in a ring.

    The last step needs no retaking, since it ends at the node. Most intervals have only that one.
    Returns the ring and the number of steps that went through it.
    """

    def active(progress: Progress) -> Array:
        running = (progress.status == Status.OK.value) & (progress.elapsed < length)
        return running & (progress.accepted < steps - 1)

    def remember(memory: _Step, count: Array, progress: Progress, size: Scalar) -> _Step:
        slot = lax.rem(count, _like(_REMEMBERED, count))
        return with_row(memory, slot, _Step(progress.elapsed, size, progress.state))

    def retake(carry: tuple[Progress, _Step, Array]) -> tuple[Progress, _Step, Array]:
        before, memory, count = carry
        after, size = attempt(before, active(before))
        return after, remember(memory, count, before, size), count + context.any(size > 0)

    def unfinished(carry: tuple[Progress, _Step, Array]) -> Array:
        return context.any(active(carry[0])) & (carry[2] < stop)

    end, memory, count = lax.while_loop(unfinished, retake, (start, memory, _like(0, stop)))
    last = _Step(end.elapsed, jnp.where(steps > 0, length - end.elapsed, 0), end.state)
    slot = lax.rem(count, _like(_REMEMBERED, count))
    kept = jax.tree.map(lambda new, old: jnp.where(count < stop, new, old), last, row(memory, slot))
    return with_row(memory, slot, kept), jnp.minimum(count + 1, stop)


def _like(value: int, other: Array) -> Array:
    return jnp.asarray(value, other.dtype)


def _add(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)
