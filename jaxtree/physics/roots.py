"""Roots of pointwise equations, differentiated implicitly."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxtree._xla import Body, hoist

_MOST_ITERATIONS = 60


def increasing_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """The root of an elementwise `function` that is negative at `low` and positive at `high`.

    Newton's method from `high`, bisecting whenever a step would leave the bracket or has not
    halved. Derivatives of any order come from the implicit function theorem, not the iteration.
    """
    # What does not depend on the unknown, such as a law's response to light, is computed once.
    return _root(*hoist(function, high), *lax.stop_gradient((low, high)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(body: Body, constants: list[Array], low: Array, high: Array) -> Array:
    resolution = jnp.finfo(high.dtype).eps ** 0.75 * (jnp.abs(low) + jnp.abs(high))

    def iterate(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        count, x, low, high, last_move = carry
        value, slope = _with_slope(body, constants, x)
        low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
        newton = x - value / slope
        trusted = (newton >= low) & (newton <= high) & (2 * jnp.abs(newton - x) <= last_move)
        following = jnp.where(trusted, newton, (low + high) / 2)
        following = jnp.where(last_move > resolution, following, x)
        return count + 1, following, low, high, jnp.abs(following - x)

    def unfinished(carry: tuple[Array, ...]) -> Array:
        return (carry[0] < _MOST_ITERATIONS) & jnp.any(carry[-1] > resolution)

    first: tuple[Array, ...] = (jnp.array(0), high, low, high, jnp.full_like(high, jnp.inf))
    return lax.while_loop(unfinished, iterate, first)[1]


@_root.defjvp
def _moved(body: Body, given: Any, changes: Any) -> tuple[Array, Array]:
    """`lax.custom_root` would do this, but in JAX 0.11 it fails under `grad` of `vmap`."""
    root = _root(body, *given)
    change = jax.jvp(lambda constants: body(constants, root), given[:1], changes[:1])[1]
    return root, -change / _with_slope(body, given[0], root)[1]


def _with_slope(body: Body, constants: list[Array], x: Array) -> tuple[Array, Array]:
    return jax.jvp(functools.partial(body, constants), (x,), (jnp.ones_like(x),))
