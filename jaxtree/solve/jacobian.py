"""A model's Jacobian by autodiff, and the linear systems that an implicit step makes of it."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array, Bool, Scalar

from jaxtree import _xla
from jaxtree.models.base import State, water
from jaxtree.solve.linalg import banded, blocks

Field = Callable[[Scalar, State], State]
Solver = Callable[[Array, Array], tuple[Array, Array]]
Tree = TypeVar("Tree")


def is_local(rates: Callable[[State], State], y: State) -> Bool[Array, ""]:
    """Whether the Jacobian at `y` has the structure that `State` describes and a step assumes."""
    (slots, levels), eps = y.column.shape, jnp.finfo(y.column.dtype).eps
    _, linear = jax.linearize(lambda x: rates(water(x, y.surface, y.flows)).column, y.column)
    if _xla.bands(linear, slots, levels):
        return jnp.array(True)
    probe = jnp.asarray(np.random.default_rng(0).uniform(1, 2, (slots, levels)), y.column.dtype)
    bands = banded.jacobian(linear, slots, levels)
    size = jax.tree.map(jnp.abs, bands) @ probe
    return ~jnp.any(jnp.abs(linear(probe) - bands @ probe) > eps**0.6 * size)


class Linearisation:
    """The rates at one point, and their derivatives by time, column and surface."""

    def __init__(self, field: Field, t: Scalar, y: State, keep: Callable[[Any], Any]):
        self.rates, linear = jax.linearize(
            lambda t, column, surface: field(t, water(column, surface, y.flows)),
            t,
            y.column,
            y.surface,
        )
        zeros = jax.tree.map(jnp.zeros_like, (t, y.column, y.surface))

        def partial(which: int) -> Callable[[Array], State]:
            # Through a jvp, JAX knows that the other changes are zero and leaves out their terms.
            def along(change: Array) -> State:
                return linear(*zeros[:which], change, *zeros[which + 1 :])

            return lambda change: jax.jvp(along, (zeros[which],), (change,))[1]

        self.rates, self.drift = keep((self.rates, partial(0)(jnp.ones_like(t))))
        self.by_column, self.by_surface, self.border, self.keep = partial(1), None, None, keep
        if y.surface.size:
            self.by_surface = keep(jax.vmap(partial(2), out_axes=-1)(jnp.eye(y.surface.size)))
            self.border = keep(_slopes(lambda x: linear(zeros[0], x, zeros[2]).surface, zeros[1]))

    def factorise(self, weight: Scalar, method: banded.Method) -> Solver:
        """The solver of (I − weight J) x = b, for the column and the surface."""
        solve_column = self._factorise_column(weight, method)
        if (by_surface := self.by_surface) is None:
            return lambda column, surface: (solve_column(column), surface)
        corner = blocks.identity(by_surface.surface) - weight * by_surface.surface
        if self.border is not None:
            return _bordered(
                solve_column, weight * by_surface.column, weight * self.border, corner, self.keep
            )
        inverse = blocks.invert(corner)

        def solve(column: Array, surface: Array) -> tuple[Array, Array]:
            surface = blocks.apply(inverse, surface)
            return solve_column(column + weight * _contract(by_surface.column, surface)), surface

        return solve

    def _factorise_column(self, weight: Scalar, method: banded.Method) -> blocks.Linear:
        def linear(change: Array) -> Array:
            return self.by_column(change).column

        slots, levels = self.rates.column.shape
        found = _xla.bands(linear, slots, levels) or banded.jacobian(linear, slots, levels)
        if isinstance(found[0], np.ndarray):  # the levels are apart, as a stand's cohorts are
            inverse = blocks.invert(blocks.identity(found[1]) - weight * self.keep(found[1]))
            return lambda b: blocks.apply(inverse, b)
        slopes = self.keep(blocks.Bands(*found))
        diagonal = blocks.identity(slopes.diagonal) - weight * slopes.diagonal
        matrix = blocks.Bands(-weight * slopes.lower, diagonal, -weight * slopes.upper)
        return banded.factorise(matrix, method)

    def flow_change(self, column: Array, surface: Array) -> dict[str, Scalar]:
        """The change in each flow, to first order, for a change in the stores."""
        change = self.by_column(column).flows if self.rates.flows else {}
        if self.by_surface is None:
            return change
        slopes = self.by_surface.flows
        return {name: change[name] + _contract(slopes[name], surface) for name in change}


def _slopes(linear: Callable[[Array], Array], column: Array) -> Array | None:
    """The surface's rates by the column, as `(surface, slots, levels)`, or `None` if all are 0."""
    moves = []

    @jax.custom_jvp
    def watched(surface: Array, column: Array) -> Array:
        return surface

    def rule(primals: Any, tangents: Any) -> tuple[Array, Array]:
        moves.append(not isinstance(tangents[0], SymbolicZero))
        return primals[0], jnp.zeros_like(primals[0])

    watched.defjvp(rule, symbolic_zeros=True)
    jax.eval_shape(lambda x: jax.jvp(lambda x: watched(linear(x), x), (x,), (x,)), column)
    if not any(moves):
        return None
    return (jax.jacfwd if column.shape[1] == 1 else jax.jacrev)(linear)(column)


def _bordered(
    solve_column: blocks.Linear, right: Array, below: Array, corner: Array, keep: Callable[..., Any]
) -> Solver:
    """The solver of [[A, −right], [−below, corner]], by the Schur complement of the banded A.

    It takes one more banded solve for each store of the surface, so it stays linear in the levels.
    """
    responses = keep(jax.vmap(solve_column, in_axes=-1, out_axes=-1)(right))

    def gathered(column: Array) -> Array:
        return (below * column[None]).sum(axis=(1, 2))

    inverse = keep(blocks.invert(corner - jax.vmap(gathered, in_axes=-1, out_axes=-1)(responses)))

    def solve(column: Array, surface: Array) -> tuple[Array, Array]:
        column = solve_column(column)
        surface = blocks.apply(inverse, surface + gathered(column))
        return column + _contract(responses, surface), surface

    return solve


def _contract(slopes: Array, change: Array) -> Array:
    return combine(list(change), [slopes[..., k] for k in range(change.size)])


def combine(weights: Sequence[Any], trees: Sequence[Tree]) -> Tree:
    """Σ weight × tree, leaving out the terms whose weight is known to be zero."""
    pairs = [(w, tree) for w, tree in zip(weights, trees, strict=True) if not _is(w, 0.0)]

    def total(*leaves: Array) -> Array:
        terms = [x if _is(w, 1.0) else w * x for (w, _), x in zip(pairs, leaves, strict=True)]
        return sum(terms[1:], terms[0])

    return jax.tree.map(total, *(tree for _, tree in pairs))


def _is(weight: Any, value: float) -> bool:
    return isinstance(weight, float) and weight == value
