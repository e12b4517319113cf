import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxtree.solve.linalg import banded


@pytest.mark.parametrize("method", ["thomas", "cyclic", "library"])
@pytest.mark.parametrize(
    ("slots", "levels"), [(1, 2), (1, 3), (1, 12), (1, 23), (2, 1), (2, 6), (2, 7), (3, 5)]
)
def test_the_banded_solve_and_its_transpose_match_dense_algebra(method, slots, levels):
    rng, size = np.random.default_rng(1), slots * levels
    level = np.arange(size) % levels
    dense = rng.normal(size=(size, size)) * (abs(level - level[:, None]) <= 1) + 9 * np.eye(size)
    b = rng.normal(size=(slots, levels))

    @jax.jit
    def both(b):
        bands = banded.jacobian(lambda x: (dense @ x.ravel()).reshape(x.shape), slots, levels)
        x, transposed = jax.vjp(banded.factorise(bands, method), b)
        return x, transposed(b)[0]

    x, y = both(jnp.asarray(b))
    np.testing.assert_allclose(x.ravel(), np.linalg.solve(dense, b.ravel()), atol=1e-13)
    np.testing.assert_allclose(y.ravel(), np.linalg.solve(dense.T, b.ravel()), atol=1e-13)


@pytest.mark.parametrize("axes", [(0, 0), (0, None), (None, 0)])
def test_a_batch_of_matrices_or_of_right_hand_sides_matches_dense_algebra(axes):
    rng, level = np.random.default_rng(2), np.arange(10) % 5
    dense = rng.normal(size=(3, 10, 10)) * (abs(level - level[:, None]) <= 1) + 9 * np.eye(10)
    dense, b = (
        x if axis == 0 else x[0]
        for x, axis in zip((dense, rng.normal(size=(3, 10))), axes, strict=True)
    )

    def solve(dense, b):
        bands = banded.jacobian(lambda x: (dense @ x.ravel()).reshape(x.shape), 2, 5)
        return banded.factorise(bands, "thomas")(b.reshape(2, 5)).ravel()

    expected = np.linalg.solve(dense, b[..., None])[..., 0]
    np.testing.assert_allclose(jax.jit(jax.vmap(solve, axes))(dense, b), expected, atol=1e-13)
