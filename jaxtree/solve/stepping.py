"""Adaptive steps across one interval between knots.

What remains of an interval is always cut into a whole number of equal steps. So a small change in
a parameter almost never moves a step, and the gradient of a run is that of the numbers it returns.
"""

import dataclasses
import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Scalar

from jaxtree._xla import Body, Context
from jaxtree.forcing.forcing import Pieces
from jaxtree.models.base import State, water
from jaxtree.physics.numerics import safe_power
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.solve.status import Status

SHORTEST_STEP = 1e-10  # hours
_HUGE = 1e9
_ROUNDING = 1e-9  # how far, in allowed errors, a surface store may undershoot before it is rejected


class Limits(NamedTuple):
    """What a step must respect."""

    allowed_error: State
    driest: State
    most_attempts: Scalar
    delicate: Array | None = None


class Inputs(NamedTuple):
    """What a run can be differentiated by."""

    constants: list[Array]
    pieces: Pieces
    initial: State


class Plan(NamedTuple):
    """What it cannot.

    Flows are summed from one output to the next, so that float32 never subtracts large totals.
    `carried` is 0 for an interval that starts such a sum, and 1 for one that goes on with it.
    """

    lengths: Float[Array, " intervals"]
    carried: Float[Array, " intervals"]
    limits: Limits


class Log(NamedTuple):
    """For each interval, the step size wanted at its start and the steps taken; and the ending."""

    wanted: Float[Array, " intervals"]
    steps: Float[Array, " intervals"]
    attempts: Scalar
    status: Scalar
    completed: Scalar
    elapsed: Scalar


class Progress(NamedTuple):
    """Where the integration stands. Counts are floats, so that all of it has tangents."""

    state: State
    elapsed: Scalar
    wanted: Scalar
    accepted: Scalar
    attempts: Scalar
    status: Scalar

    @classmethod
    def at_start(cls, state: State, wanted: Scalar) -> "Progress":
        zero = jnp.zeros_like(wanted)
        return cls(state, zero, wanted, zero, zero, zero + Status.OK.value)

    def entering(self, carried: Scalar) -> "Progress":
        """At the start of an interval, with so much of the flows."""
        zero = jnp.zeros_like(self.elapsed)
        return self._replace(state=carry_flows(self.state, carried), elapsed=zero, accepted=zero)


@dataclasses.dataclass(frozen=True)
class Stepper:
    """A solver and a model's rates, `body(constants, pieces, elapsed, state)`."""

    solver: Rosenbrock
    body: Body
    context: Context

    def step(
        self,
        constants: Sequence[Array],
        pieces: Pieces,
        elapsed: Scalar,
        size: Scalar,
        state: State,
    ) -> tuple[State, State]:
        """The state after one step, with the flows that `state` has, and its estimated error."""

        def rates(given: Any, elapsed: Scalar, state: State) -> State:
            return with_flows(self.body(*given, elapsed, with_flows(state, ())), state.flows)

        given = constants, pieces
        field, held = (functools.partial(rates, x) for x in (given, lax.stop_gradient(given)))
        return self.solver.advance(field, elapsed, size, state, self.context.platform, held)

    def advance(
        self,
        constants: Sequence[Array],
        pieces: Pieces,
        length: Scalar,
        limits: Limits,
        now: Progress,
    ) -> Progress:
        """After one more attempt at an interval, if any of it is left."""
        attempt = propose(now, length, unfinished(now, length))
        outcome = self.step(constants, pieces, now.elapsed, attempt.size, now.state)
        return settle(now, attempt, *outcome, limits)[0]


def chosen(condition: Array, if_so: Any, if_not: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), if_so, if_not)


def with_flows(state: State, names: Iterable[str]) -> State:
    return water(state.column, state.surface, {name: state.flows[name] for name in names})


def empty_rows(tree: Any, count: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((count, *x.shape), x.dtype), tree)


def carry_flows(state: State, factor: Scalar) -> State:
    return water(state.column, state.surface, {k: factor * x for k, x in state.flows.items()})


class Attempt(NamedTuple):
    """A step to try, and where it would end. A member of a batch that is not `active` waits."""

    active: Bool[Array, ""]
    size: Scalar
    end: Scalar


def unfinished(progress: Progress, length: Scalar) -> Bool[Array, ""]:
    return (progress.status == Status.OK.value) & (progress.elapsed < length)


def propose(progress: Progress, length: Scalar, active: Bool[Array, ""]) -> Attempt:
    remaining = length - progress.elapsed
    # A step may stretch a little, to spare the next interval a second one.
    count = jnp.maximum(jnp.ceil(remaining / progress.wanted - 0.15), 1)
    size = jnp.where(active, remaining / count, 0)
    end = jnp.where(count == 1, length, progress.elapsed + size)
    return Attempt(active, *lax.stop_gradient((size, end)))


def settle(
    progress: Progress, attempt: Attempt, trial: State, error: State, limits: Limits
) -> tuple[Progress, Scalar]:
    """Accept or reject an attempt. Returns the progress and the step taken, 0 if none was."""
    active, size, end = attempt
    excess, too_dry = _judge(*lax.stop_gradient((trial, error)), limits)
    passed = excess <= 1
    growth = jnp.clip(0.9 * safe_power(excess, -1 / 3), 0.1, 6)
    growth = jnp.where(passed, growth, jnp.where(too_dry, 0.3, jnp.minimum(growth, 0.8)))
    wanted = jnp.where(growth == 6, jnp.maximum(6 * size, progress.wanted), growth * size)

    taken = active & passed
    stalled = ~passed & (size < SHORTEST_STEP + 8 * jnp.finfo(size.dtype).eps * end)
    attempts = progress.attempts + active
    status = jnp.where(attempts >= limits.most_attempts, Status.TOO_MANY_STEPS.value, 0)
    cause = jnp.where(too_dry, Status.DRIED_OUT.value, Status.STALLED.value)
    status = jnp.where(stalled, cause, status).astype(size.dtype)

    floor = limits.driest.surface
    trial = water(trial.column, jnp.where(trial.surface < floor, floor, trial.surface), trial.flows)
    return Progress(
        state=chosen(taken, trial, progress.state),
        elapsed=jnp.where(taken, end, progress.elapsed),
        wanted=jnp.where(active, wanted, progress.wanted),
        accepted=progress.accepted + taken,
        attempts=attempts,
        status=jnp.where(active, status, progress.status),
    ), jnp.where(taken, size, 0)


def _judge(trial: State, error: State, limits: Limits) -> tuple[Scalar, Bool[Array, ""]]:
    """The largest error over its allowance, huge if not finite; and whether a store is too low."""

    def worst(error: Array, allowed: Array, too_low: Array) -> Scalar:
        ratio = jnp.abs(error) * (1 / allowed)
        return jnp.max(jnp.where(too_low, 2 * _HUGE, jnp.where(ratio < _HUGE, ratio, _HUGE)))

    allowed, driest = limits.allowed_error, limits.driest
    column = error.column
    if limits.delicate is not None:
        column = jnp.where(trial.column > limits.delicate, 30 * column, column)
    excess = worst(column, allowed.column, trial.column < driest.column)
    if trial.surface.size:
        too_low = trial.surface < driest.surface - _ROUNDING * allowed.surface
        excess = jnp.maximum(excess, worst(error.surface, allowed.surface, too_low))
    return excess, excess > _HUGE
