"""Each function of `jaxtree._xla` in public JAX alone: the same results, more slowly."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxtree._xla.context import Context

exp, log = jnp.exp, jnp.log


def compiler_options() -> dict[str, Any]:
    """Those that suit a whole program with a time loop in it."""
    return {}


def kept(values: Array) -> Array:
    """`values`, which the time loop should store once and not recompute for each reader."""
    return values


def row(tree: Any, index: Any) -> Any:
    """One row of every array. Empty ones are spared the index, which `vmap` mishandles."""
    return jax.tree.map(lambda x: x[index] if x.size else x[0], tree)


def with_row(tree: Any, index: Any, new: Any) -> Any:
    """Every array with one row replaced."""
    return jax.tree.map(lambda x, value: x.at[index].set(value) if x.size else x, tree, new)


def over_rows(function: Callable[..., Any], rows: Any, width: int) -> Any:
    """`jax.vmap(function)(rows)`, for a model with `width` unknowns."""
    return jax.vmap(function)(rows)


def batched_last(name: str, function: Callable[..., Array]) -> Callable[..., Array]:
    """`function`, which would also take a batch on the last axis of its arguments."""
    return function


def bands(linear: Callable[[Array], Array], slots: int, levels: int) -> tuple[Array, ...] | None:
    """The three bands of a linear map if they can be read off its operations, or else `None`."""
    return None


@dataclasses.dataclass(frozen=True, eq=False)
class Body:
    """A function to be called as `body(constants, *arguments)`."""

    converted: Callable[..., Any]

    def __call__(self, constants: Sequence[Array], *arguments: Any) -> Any:
        return self.converted(*arguments, *constants)

    def widened(self, constants: Sequence[Array | None]) -> list[Array | None]:
        """The constants, in the shapes in which their cotangents are best summed."""
        return list(constants)


def hoist(function: Callable[..., Any], *example: Any) -> tuple[Body, list[Array]]:
    """`(body, constants)`, where `body` closes over nothing that can be differentiated."""
    converted, constants = jax.closure_convert(function, *example)
    return Body(converted), list(constants)


def staged(function: Callable[[Context, Any], Any], argument: Any, like: Any, width: int) -> Any:
    """`function(context, argument)`: a loop over `width` unknowns, with a result like `like`."""
    return function(Context(jax.default_backend()), argument)


def staged_pair(
    function: Callable[[Context, Any, Any], Any], fixed: Any, tangent: Any, like: Any, width: int
) -> tuple[Any, Any]:
    """`function(context, fixed, tangent)`: a pair like `like`, whose first ignores `tangent`."""
    return function(Context(jax.default_backend()), fixed, tangent)


def staged_linear(
    function: Callable[[Context, Any, Any], Any],
    transposed: Callable[[Context, Any, Any], Any],
    fixed: Any,
    tangent: Any,
    like: Any,
    width: int,
) -> Any:
    """`function(context, fixed, tangent)`, a linear map J, with its transpose given.

    JAX cannot transpose a loop of unknown length. Its one public way to be given a transpose, and
    to keep forward mode too, is `custom_linear_solve`. So J is posed as part of the inverse of a
    symmetric matrix, since only those need no transposing:

        | 0    −Jᵀ  I  0 | |x|   |0|
        | −J   0    0  I | |y| = |0|        gives x = tangent and v = J tangent.
        | I    0    0  0 | |u|   |tangent|
        | 0    I    0  0 | |v|   |0|

    The solves leave out the term that is zero for them. The product itself is evaluated only for
    second derivatives.
    """
    context = Context(jax.default_backend())

    def plus(base: Any, linear: Callable[..., Any], change: Any, sign: float = 1.0) -> Any:
        return jax.tree.map(lambda a, b: a + sign * b, base, linear(context, fixed, change))

    def product(z: Any) -> Any:
        x, y, u, v = z
        return plus(u, transposed, y, -1.0), plus(v, function, x, -1.0), x, y

    def solve(_: Any, b: Any) -> Any:
        return b[2], b[3], b[0], plus(b[1], function, b[2])

    def solve_transposed(_: Any, b: Any) -> Any:
        return b[2], b[3], plus(b[0], transposed, b[3]), b[1]

    # JAX transposes a solve only if all of its right-hand side depends on the tangent.
    zero = jnp.where(False, sum(x.sum() for x in jax.tree.leaves(tangent)), 0.0)
    no_tangent, no_result = jax.tree.map(lambda x: jnp.broadcast_to(zero, x.shape), (tangent, like))
    b = no_tangent, no_result, tangent, no_result
    return lax.custom_linear_solve(product, b, solve, solve_transposed, symmetric=True)[3]
