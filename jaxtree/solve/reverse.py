"""The time loop in reverse.

It takes the intervals from last to first, finds their steps again, and pulls the cotangent back
through each. So a gradient needs no bound on the number of steps, and little memory.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtree._xla import row, with_row
from jaxtree.models.base import State, water
from jaxtree.physics.numerics import kept
from jaxtree.solve.stepping import (
    Inputs,
    Log,
    Plan,
    Progress,
    Stepper,
    carry_flows,
    chosen,
    empty_rows,
    propose,
    settle,
    unfinished,
    with_flows,
)

_REMEMBERED = 32  # steps of one interval that are held at a time; a power of two
_ALL = 2**31 - 1
_CHEAP = {"add", "gt", "lt", "mul", "neg", "select_n", "sub"}
_CHEAP |= {"broadcast_in_dim", "convert_element_type", "reshape", "slice", "squeeze"}


class _Search(NamedTuple):
    """How far the reverse pass has come in finding one interval's steps again.

    It has found `found` of them, and those numbered below `left` are still to be pulled back
    through. The ring holds the start of the latest few, and `sizes` their lengths. A member of a
    batch that stood still has a step of length 0.
    """

    interval: Int[Array, ""]
    found: Int[Array, ""]
    left: Int[Array, ""]
    progress: Progress
    ring: tuple[Float[Array, " steps"], State]
    sizes: Float[Array, " steps"]


def pull_back(
    stepper: Stepper,
    moving: Inputs,
    cotangents: State,
    inputs: Inputs,
    plan: Plan,
    states: State,
    log: Log,
) -> Inputs:
    """The cotangents of the inputs that `moving` marks. A cotangent given as `None` is zero.

    Each turn takes one step, either to find the next or to pull back through it, so that the step
    is compiled once for both. An interval's last step needs no finding, since it ends at the node,
    and most intervals have only that one.
    """
    any_member, zero = stepper.context.any, jnp.zeros_like(log.status)
    first = with_flows(inputs.initial, ())
    counted = {name: x for name, x in cotangents.flows.items() if x is not None}
    stores = eqx.combine(with_flows(cotangents, ()), _zeros(states))
    cotangents = water(stores.column, stores.surface, counted)

    narrow, held = eqx.partition(inputs.constants, moving.constants)
    # A parameter's cotangent is summed over the cells once, at the end, and not at every step.
    wide, summed = jax.vjp(stepper.body.widened, narrow)
    inputs = inputs._replace(constants=eqx.combine(wide, held))

    def turn(carry: tuple[_Search, Inputs]) -> tuple[_Search, Inputs]:
        (i, found, left, progress, ring, sizes), totals = carry
        pieces, length, node, wanted, steps = row(
            (inputs.pieces, plan.lengths, states, log.wanted, log.steps), i
        )
        progress = chosen(found < 0, Progress.at_start(node, wanted), progress)
        found = jnp.maximum(found, 0)
        active = unfinished(progress, length) & (progress.accepted < steps - 1) & (found < left)
        attempt, finding = propose(progress, length, active), any_member(active)

        k = jnp.minimum(found, left - 1)
        ring = with_row(ring, _slot(found), (progress.elapsed, progress.state))
        (elapsed, state), size = row((ring, sizes), _slot(k))
        size = jnp.where(k < found, size, jnp.where(steps > 0, length - elapsed, 0))
        size = kept(jnp.where(finding, attempt.size, size))
        elapsed, state, pieces = jax.tree.map(kept, (elapsed, state, pieces))
        varied, held = eqx.partition((inputs.constants, pieces), moving[:2])

        @functools.partial(jax.checkpoint, prevent_cse=False, policy=_worth_storing)
        def advance(varied: Any, state: State) -> tuple[State, State]:
            constants, pieces = eqx.combine(varied, held)
            return stepper.step(constants, pieces, elapsed, size, state)

        start = water(
            state.column, state.surface, _zeros(with_flows(inputs.initial, counted).flows)
        )
        trial, pull, error = jax.vjp(advance, varied, start, has_aux=True)
        progress, taken = settle(progress, attempt, with_flows(trial, ()), error, plan.limits)
        sizes = with_row(sizes, _slot(found), taken)
        found += any_member(taken > 0)

        def pulled(by_varied: Any, by_state: State) -> tuple[Any, State]:
            ending = chosen(left == _ALL, row(cotangents, i + 1), _zeros(by_state))
            more, by_state = pull(_add(by_state, ending))
            carried = jnp.where(k == 0, row(plan.carried, i), 1)
            return _add(by_varied, more), carry_flows(by_state, carried)

        so_far = (totals.constants, row(totals.pieces, i)), totals.initial
        then = jnp.where(finding, left, k)
        forgotten = ~finding & ((then == 0) | (then <= found - _REMEMBERED + 1))
        search = _Search(
            i - (then == 0),
            jnp.where(forgotten, -1, found),
            jnp.where(then == 0, _ALL, then),
            progress,
            ring,
            sizes,
        )
        (by_constants, by_pieces), by_state = lax.cond(finding, lambda *x: x, pulled, *so_far)
        return search, Inputs(by_constants, with_row(totals.pieces, i, by_pieces), by_state)

    last, ring = jnp.int32(len(plan.lengths) - 1), empty_rows(((zero, first), zero), _REMEMBERED)
    search = _Search(last, jnp.int32(-1), jnp.int32(_ALL), Progress.at_start(first, zero), *ring)
    at_start = row(cotangents, 0)
    totals = _zeros(eqx.filter(inputs, moving)._replace(initial=at_start))
    _, totals = lax.while_loop(lambda carry: carry[0].interval >= 0, turn, (search, totals))
    by_state = _add(totals.initial, at_start)
    by_initial = water(
        by_state.column, by_state.surface, _zeros(inputs.initial.flows) | by_state.flows
    )
    (by_constants,) = summed(totals.constants)
    return Inputs(by_constants, totals.pieces, eqx.filter(by_initial, moving.initial))


def _worth_storing(primitive: Any, *_: Any, **__: Any) -> bool:
    """Each array that is stored takes a loop of its own, which costs more than cheap arithmetic."""
    return primitive.name not in _CHEAP


def _slot(step: Array) -> Array:
    return step & (_REMEMBERED - 1)


def _zeros(like: Any) -> Any:
    return jax.tree.map(jnp.zeros_like, like)


def _add(a: Any, b: Any) -> Any:
    return jax.tree.map(jnp.add, a, b)
