"""Block-tridiagonal systems with small blocks.

There is no pivoting: I − hγJ of a network of conductances is diagonally dominant by columns.
"""

import functools
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxtree.solve.linalg import twisted
from jaxtree.solve.linalg.blocks import Bands, Blocks, Column, Linear, apply, invert, multiply

Method = Literal["thomas", "cyclic", "library"]


def jacobian(linear: Linear, slots: int, levels: int) -> Bands:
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


def factorise(matrix: Bands, method: Method) -> Linear:
    """Factorise once, and return the function that solves for any right-hand side.

    `"thomas"` is the O(n) sequential elimination that suits a CPU. `"cyclic"` is parallel cyclic
    reduction: O(n log n) work in log n passes, which suits a GPU. `"library"` is that too, but for
    one slot, where it calls cuSPARSE or LAPACK. The passes then stay within one kernel.
    """
    if matrix.diagonal.shape[-1] == 1:
        inverse = invert(matrix.diagonal)
        return lambda b: apply(inverse, b)
    library = _library if len(matrix.diagonal) == 1 else _cyclic
    eliminate = {"thomas": twisted.factorise, "cyclic": _cyclic, "library": library}[method]
    solve, transposed = eliminate(lax.stop_gradient(matrix))
    # Derivatives come from A dx = db − dA x, which reuses the factors as they are.
    return lambda b: lax.custom_linear_solve(
        matrix.__matmul__,
        b,
        solve=lambda _, b: solve(b),
        transpose_solve=lambda _, b: transposed(b),
    )


def _library(matrix: Bands) -> tuple[Linear, Linear]:
    lower, diagonal, upper = (band[0, 0] for band in matrix)

    def solve(lower: Array, upper: Array, b: Column) -> Column:
        # A batch of right-hand sides must be one of matrices too, or JAX calls once for each.
        own = jnp.where(False, b[0], diagonal)
        return lax.linalg.tridiagonal_solve(lower, own, upper, b.T).T

    transposed = _shift(upper, 1), _shift(lower, -1)
    return functools.partial(solve, lower, upper), functools.partial(solve, *transposed)


def _cyclic(matrix: Bands) -> tuple[Linear, Linear]:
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

    return solve, lambda b: jax.vjp(solve, b)[1](b)[0]


def _shift(x: Array, by: int) -> Array:
    """Level i takes the value of level i − `by`, or zero past the ends."""
    return lax.pad(x, jnp.zeros((), x.dtype), [(0, 0, 0)] * (x.ndim - 1) + [(by, -by, 0)])
