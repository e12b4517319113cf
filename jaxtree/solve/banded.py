"""Block-tridiagonal systems with small blocks.

Matrices are stacks of blocks, `(rows, columns, levels)`. There is no pivoting: I − hγJ of a network
of conductances is diagonally dominant by columns.
"""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

Blocks = Float[Array, "slots slots *levels"]
Column = Float[Array, "slots *levels"]
Entries = list[list[Array]]  # the same, with an array or a scalar for each entry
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
    # The scans carry each entry as its own scalar. Small arrays would be written entry by entry and
    # read whole, which stalls a CPU at every level.
    def eliminate(reduced: Entries, row: tuple[Entries, ...]) -> tuple[Entries, Entries]:
        lower, diagonal, upper = row
        pivot = _invert(jax.tree.map(jnp.subtract, diagonal, _product(lower, reduced)))
        return _product(pivot, upper), pivot

    def substitute(previous: Entries, row: tuple[Entries, Entries]) -> tuple[Entries, Entries]:
        current = jax.tree.map(jnp.subtract, row[1], _product(row[0], previous))
        return current, current

    def zeros(like: Entries) -> Entries:
        return jax.tree.map(lambda x: jnp.zeros_like(x[0]), like)

    lower, diagonal, upper = map(_entries, matrix)
    _, pivots = lax.scan(eliminate, zeros(diagonal), (lower, diagonal, upper))
    lower, upper = _product(pivots, lower), _product(pivots, upper)

    def solve(b: Column) -> Column:
        scaled = _product(pivots, [[entry] for entry in b])
        _, forward = lax.scan(substitute, zeros(scaled), (lower, scaled))
        _, x = lax.scan(substitute, zeros(scaled), (upper, forward), reverse=True)
        return jnp.stack([entry for (entry,) in x])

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
    """The inverse of each block."""
    return jnp.stack([jnp.stack(row) for row in _invert(_entries(a))])


def _entries(a: Blocks) -> Entries:
    return [[a[i, j] for j in range(len(a))] for i in range(len(a))]


def _product(a: Entries, b: Entries) -> Entries:
    def dot(row: list[Array], column: tuple[Array, ...]) -> Array:
        return functools.reduce(jnp.add, map(jnp.multiply, row, column))

    return [[dot(row, column) for column in zip(*b, strict=True)] for row in a]


def _invert(a: Entries) -> Entries:
    """By the adjugate for two slots, which takes one division; otherwise by Gauss–Jordan."""
    if len(a) == 2:
        scale = 1 / (a[0][0] * a[1][1] - a[0][1] * a[1][0])
        return [[a[1][1] * scale, -a[0][1] * scale], [-a[1][0] * scale, a[0][0] * scale]]
    rows = list(a)
    for k in range(len(a)):
        pivot = 1 / rows[k][k]
        rows[k] = [pivot if j == k else entry * pivot for j, entry in enumerate(rows[k])]
        for i in set(range(len(a))) - {k}:
            factor = rows[i][k]
            rows[i] = [
                (0 if j == k else entry) - factor * rows[k][j] for j, entry in enumerate(rows[i])
            ]
    return rows
