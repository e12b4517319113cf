"""Block-tridiagonal systems with small blocks.

Matrices are stacks of blocks, `(rows, columns, levels)`. There is no pivoting: I − hγJ of a network
of conductances is diagonally dominant by columns.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Blocks = Float[Array, "slots slots *levels"]
Column = Float[Array, "slots *levels"]
Solve = Callable[[Column], Column]
Method = Literal["thomas", "cyclic"]


class Bands(NamedTuple):
    """Row i is `lower[i] x[i−1] + diagonal[i] x[i] + upper[i] x[i+1]`. Corner blocks are zero."""

    lower: Blocks
    diagonal: Blocks
    upper: Blocks

    def __matmul__(self, x: Column) -> Column:
        below, above = apply(self.lower, _shift(x, 1)), apply(self.upper, _shift(x, -1))
        return below + apply(self.diagonal, x) + above


def jacobian(linear: Solve, slots: int, levels: int) -> Bands:
    """The bands of a linear map that joins only neighbouring levels.

    Levels three apart share no row, so one product with every third level set to 1 reads a third
    of the columns: 3 × `slots` products in all, however many levels there are.
    """
    colours = min(3, levels)
    level = np.arange(levels)
    comb = level % 3 == np.arange(colours)[:, None]
    seeds = comb[:, None, None, :] * np.eye(slots)[None, :, :, None]
    products = jax.vmap(jax.vmap(linear, out_axes=1))(jnp.asarray(seeds, dtype=float))

    def band(offset: int) -> Blocks:
        neighbour = level + offset
        exists = (neighbour >= 0) & (neighbour < levels)
        masks = [exists & (neighbour % 3 == colour) for colour in range(colours)]
        terms = (
            products[colour] * mask[None, None].astype(products.dtype)
            for colour, mask in enumerate(masks)
        )
        return sum(terms, jnp.zeros_like(products[0]))

    return Bands(band(-1), band(0), band(1))


def factorise(matrix: Bands, method: Method) -> Solve:
    """Factorise once, and return the function that solves for any right-hand side.

    `"thomas"` is the O(n) sequential elimination that suits a CPU. `"cyclic"` is parallel cyclic
    reduction: O(n log n) work in log n passes, which suits a GPU.
    """
    if matrix.diagonal.shape[-1] == 1:
        inverse = invert(matrix.diagonal)
        return lambda b: apply(inverse, b)
    solve = {"thomas": _thomas, "cyclic": _cyclic}[method](lax.stop_gradient(matrix))
    # Derivatives come from A dx = db − dA x, which reuses the factors as they are.
    return lambda b: lax.custom_linear_solve(
        matrix.__matmul__,
        b,
        solve=lambda _, b: solve(b),
        transpose_solve=lambda _, b: jax.vjp(solve, b)[1](b)[0],
    )


def _thomas(matrix: Bands) -> Solve:
    def along(x: Array) -> Array:
        return jnp.moveaxis(x, -1, 0)

    def across(x: Array) -> Array:
        return jnp.moveaxis(x, 0, -1)

    def eliminate(reduced_upper: Blocks, row: Bands) -> tuple[Blocks, Blocks]:
        pivot = invert(row.diagonal - multiply(row.lower, reduced_upper))
        return multiply(pivot, row.upper), pivot

    def substitute(previous: Column, row: tuple[Blocks, Column]) -> tuple[Column, Column]:
        current = row[1] - apply(row[0], previous)
        return current, current

    nothing = jnp.zeros_like(matrix.diagonal[..., 0])
    pivots = across(lax.scan(eliminate, nothing, jax.tree.map(along, matrix))[1])
    lower, upper = along(multiply(pivots, matrix.lower)), along(multiply(pivots, matrix.upper))

    def solve(b: Column) -> Column:
        _, forward = lax.scan(substitute, nothing[0], (lower, along(apply(pivots, b))))
        return across(lax.scan(substitute, nothing[0], (upper, forward), reverse=True)[1])

    return solve


def _cyclic(matrix: Bands) -> Solve:
    lower, diagonal, upper = matrix
    passes = []
    for reach in (2**k for k in range((diagonal.shape[-1] - 1).bit_length())):
        inverse = invert(diagonal)
        down = multiply(lower, _shift(inverse, reach))
        up = multiply(upper, _shift(inverse, -reach))
        diagonal -= multiply(down, _shift(upper, reach)) + multiply(up, _shift(lower, -reach))
        lower, upper = -multiply(down, _shift(lower, reach)), -multiply(up, _shift(upper, -reach))
        passes.append((reach, down, up))
    inverse = invert(diagonal)

    def solve(b: Column) -> Column:
        for reach, down, up in passes:
            b = b - apply(down, _shift(b, reach)) - apply(up, _shift(b, -reach))
        return apply(inverse, b)

    return solve


def _shift(x: Array, by: int) -> Array:
    """Level i takes the value of level i − `by`, or zero past the ends."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(by, -by, 0)])


# The blocks are so small that sums written out beat any call to a matrix library.
def apply(a: Blocks, x: Column) -> Column:
    """The product of each block and its vector."""
    return sum((a[:, k] * x[k : k + 1] for k in range(1, len(x))), a[:, 0] * x[:1])


def multiply(a: Blocks, b: Blocks) -> Blocks:
    """The product of each pair of blocks."""
    terms = (a[:, k : k + 1] * b[None, k] for k in range(1, len(b)))
    return sum(terms, a[:, :1] * b[None, 0])


def identity(like: Blocks) -> Blocks:
    return jnp.eye(len(like), dtype=like.dtype).reshape(like.shape[:2] + (1,) * (like.ndim - 2))


def invert(a: Blocks) -> Blocks:
    """The inverse of each block, by Gauss–Jordan elimination."""
    size = len(a)
    if size == 1:
        return 1 / a
    rows = [[a[i, j] for j in range(size)] for i in range(size)]
    for k in range(size):
        pivot = 1 / rows[k][k]
        rows[k] = [pivot if j == k else entry * pivot for j, entry in enumerate(rows[k])]
        for i in set(range(size)) - {k}:
            factor = rows[i][k]
            rows[i] = [
                (0 if j == k else entry) - factor * rows[k][j] for j, entry in enumerate(rows[i])
            ]
    return jnp.stack([jnp.stack(row) for row in rows])
