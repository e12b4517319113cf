import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

unrolled = pytest.importorskip("jaxtree._xla.tuned.unrolled")


def solved(x, shared):
    def rates(y):
        return jnp.stack([y[1] * shared[0], jnp.exp(-y[0]) * y[2], jnp.where(y[0] > 0, y[1], 0.0)])

    return [jax.jacfwd(rates)(x), jnp.pad(rates(x)[::-1], (1, 2)).max()]


def pulled_back(x, shared):
    """Its cotangents add what differs between the members to what does not."""
    return [jax.grad(lambda s: s[0] * x.sum() + s[0] * s[1])(shared)]


def looped(x, shared):
    even = lax.fori_loop(0, 12, lambda _, y: jnp.tanh(y * shared[1]) + x, jnp.zeros(3))
    uneven = lax.while_loop(lambda y: jnp.abs(y).sum() < 50, lambda y: 2 * y, x)
    return [even, uneven, lax.cond(shared[0] > 0, jnp.cumsum, jnp.sort, x)]


def parted(x, shared):
    long = jnp.arange(20.0) * x[0]
    return [lax.cond(x[1] > 0, jnp.sin, jnp.cos, x), long[jnp.argmax(x)], long.sum() * shared]


@pytest.mark.parametrize("function", [solved, pulled_back, looped, parted])
def test_it_gives_what_vmap_gives(function):
    arrays = [jnp.asarray(np.random.default_rng(0).normal(size=(9, 3))), jnp.array([0.7, -1.3])]
    found = jax.jit(unrolled.unrolled_vmap(lambda x: function(*x), [0, None], "members"))(arrays)
    for own, expected in zip(found, jax.vmap(function, (0, None))(*arrays), strict=True):
        np.testing.assert_allclose(own, expected, rtol=1e-12)


def test_rows_keep_their_rules_of_differentiation():
    @jax.custom_jvp
    def rounded(x):
        return jnp.round(x)

    rounded.defjvp(lambda x, moved: (rounded(*x), 3 * moved[0]))

    def total(x):
        return unrolled.over_rows(lambda row: rounded(row) + lax.stop_gradient(row), x, 1).sum()

    assert (jax.grad(total)(jnp.arange(9.0)) == 3).all()


def test_an_argument_may_be_none():
    mapped = unrolled.unrolled_vmap(lambda x: [2 * x[1] + (x[0] is None)], [0, 0], "members")
    np.testing.assert_array_equal(mapped([None, jnp.arange(9.0)])[0], 2 * np.arange(9) + 1)
