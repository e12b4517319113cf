import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtree as jt

TABLEAUS = ["ros3", "rodas3", "ros34pw2"]


def exact(t):
    return 2 + jnp.sin(t + jnp.arange(5.0))


def field(t, y, args):
    """Nonlinear diffusion, forced so that `exact` solves it."""

    def spread(y):
        return jnp.diff(jnp.pad(jnp.diff(y**2), 1)) / 10

    return spread(y) - spread(exact(t)) + jnp.cos(t + jnp.arange(5.0))


@pytest.mark.parametrize("tableau", TABLEAUS)
def test_the_error_falls_at_third_order_inside_diffeqsolve(tableau):
    @jax.jit
    def error(step):
        term, solver = diffrax.ODETerm(field), jt.Rosenbrock(tableau)
        solution = diffrax.diffeqsolve(term, solver, 0.0, 1.0, step, exact(0.0))
        return jnp.abs(solution.ys[0] - exact(1.0)).max()

    errors = np.array([error(1 / n) for n in (32, 64, 128)])
    np.testing.assert_allclose(np.log2(errors[:-1] / errors[1:]), 3, atol=0.1)


@pytest.mark.parametrize("tableau", TABLEAUS)
def test_one_step_wipes_out_an_infinitely_stiff_mode(tableau):
    term = diffrax.ODETerm(lambda t, y, args: -1e9 * y)
    y1, *_ = jt.Rosenbrock(tableau).step(term, 0.0, 1.0, jnp.ones(1), None, None, False)
    assert abs(y1[0]) < 1e-7


def test_a_model_runs_in_plain_diffeqsolve_and_conserves_water():
    model, forcing = jt.preset("hatheway", cells=10)
    start = model.initial_state(forcing)
    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(model.vector_field),
        jt.Rosenbrock(),
        0.0,
        24.0,
        0.1,
        start,
        args=forcing,
        stepsize_controller=diffrax.PIDController(rtol=1e-7, atol=1e-7),
    )
    end = jax.tree.map(lambda x: x[0], solution.ys)
    assert end.flows["transpiration"] == pytest.approx(56.4, rel=1e-5)
    gained = end.flows["soil_supply"] - end.flows["transpiration"]
    assert model.stored(end) - model.stored(start) == pytest.approx(float(gained), abs=1e-9)


def test_the_w_method_keeps_its_order_with_a_wrong_jacobian():
    def rates(t, state):
        return jt.State(field(t, state.column[0], None)[None], state.surface, {}, None, None)

    def wrong(t, state):
        return jt.State(-0.7 * state.column, state.surface, {}, None, None)

    @jax.jit
    def error(step):
        start = jt.State(exact(0.0)[None], jnp.zeros(0), {}, None, None)
        end, _ = jt.Rosenbrock("ros34pw2").advance(rates, jnp.zeros(()), step, start, "cpu", wrong)
        return jnp.abs(end.column[0] - exact(step)).max()

    assert float(jnp.log2(error(0.02) / error(0.01))) == pytest.approx(4, abs=0.2)
