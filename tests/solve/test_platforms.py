import functools
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toys import SUNSHINE, Tank

import jaxtree as jt
from jaxtree._xla import IS_PLAIN, staged
from jaxtree.ensemble.member import Experiment, run_members
from jaxtree.physics.numerics import exp, kept
from jaxtree.solve.linalg import banded

tuned_only = pytest.mark.skipif(IS_PLAIN, reason="the plain path has no kernels of its own")
cpu_only = pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU has one kernel")
MODEL, FORCING = jt.preset("lorimer", cells=12)
BEECH = jt.species_model("Fagus sylvatica")


def uptake(conductivity):
    model = jt.set_parameters(MODEL, K_max=conductivity)
    return jt.simulate(model, FORCING, days=1).totals["uptake"][-1]


def sweep(conductivity):
    experiment = Experiment.of(["K_max"], FORCING, None, 1, 0.5, 5e-3)
    return run_members(jnp.full((64, 1), conductivity), experiment, MODEL, FORCING)


def beeches(scale):
    """With seasons, the leaf's energy balance and a bucket, under daily weather."""

    def total(warmth):
        days = {"min_temperature": jnp.full(3, warmth), "max_temperature": np.full(3, 25.0)}
        days |= {"shortwave": np.full(3, 250.0), "rain": np.ones(3)}
        weather = jt.daily_forcing("2024-07-01", latitude=47, **days)
        return jt.simulate(BEECH, weather).totals["transpiration"][-1]

    return jax.vmap(jax.value_and_grad(total))(scale * jnp.ones(2))


@pytest.mark.parametrize("function", [uptake, jax.grad(uptake), sweep, beeches])
def test_it_lowers_for_cuda_with_no_host_callback(function):
    text = jax.jit(function).trace(5e-7).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
    assert "xla_cpu" not in text


@pytest.mark.parametrize("name", ["lorimer", "tree"])
@tuned_only
@cpu_only
@pytest.mark.slow
def test_both_loops_of_a_gradient_are_single_kernels(name, monkeypatch):
    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "1")
    model, forcing = jt.preset(name)
    gradient = jax.grad(lambda model: jt.simulate(model, forcing, days=1)["psi_top"].min())
    assert jax.jit(gradient).lower(model).as_text().count("xla_cpu_small_call") == 2


@tuned_only
def test_a_gpu_gets_no_sequential_scan_over_cells():
    traced = jax.jit(uptake).trace(5e-7)
    cuda, cpu = (traced.lower(lowering_platforms=(p,)).as_text() for p in ("cuda", "cpu"))
    assert cuda.count("stablehlo.while") == 1
    assert cpu.count("stablehlo.while") > 2


@pytest.mark.slow
def test_cyclic_reduction_gives_the_same_run_as_thomas():
    runs = [
        jt.simulate(MODEL, FORCING, days=1, solver=jt.Rosenbrock(elimination=e))
        for e in (None, "cyclic")
    ]
    np.testing.assert_allclose(runs[0]["psi_profile"], runs[1]["psi_profile"], atol=1e-10)


def stems(scale):
    """They take unlike numbers of steps, and the first needs too many."""

    def one(conductivity):
        model = jt.set_parameters(MODEL, K_max=conductivity)
        result = jt.simulate(model, FORCING, days=1, every=2.0, tolerance=1e-5, max_steps=132)
        counts = result.status, result.failure_hour, result.steps, result.rejected_steps
        return result.totals["uptake"][-1], (result["psi_profile"], counts)

    found = jax.vmap(jax.value_and_grad(one, has_aux=True))(scale * jnp.array([1.0, 30.0, 1e3]))
    return found, jax.jacfwd(uptake)(scale)


def many_beeches(scale):
    """So many that their stores are taken apart."""
    weather = jt.synthetic_weather(3)

    def one(conductance):
        result = jt.simulate(jt.set_parameters(BEECH, max_conductance=conductance), weather)
        return result["psi_leaf"], result.totals["transpiration"], result.steps

    return jax.vmap(one)(scale * jnp.geomspace(1e5, 1e6, 8))


@tuned_only
@cpu_only
def test_a_batch_of_small_trees_is_a_single_kernel(monkeypatch):
    """It is twenty times slower if a new JAX hides its loops from `unrolled`, but still right."""
    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "1")
    assert "xla_cpu_small_call" in jax.jit(many_beeches).lower(5e-7).as_text()


@pytest.mark.parametrize("function", [stems, many_beeches])
@tuned_only
@pytest.mark.slow
def test_the_program_for_a_gpu_gives_the_same_on_a_cpu(function, monkeypatch):
    from jaxtree._xla.tuned import staging

    expected, lower = jax.jit(function)(5e-7), staging._lower
    monkeypatch.setattr(staging, "_lower", lambda _, *x, **more: lower("accelerator", *x, **more))
    jax.clear_caches()
    lowered = jax.jit(function).lower(5e-7)
    jax.clear_caches()
    assert "xla_cpu_small_call" not in lowered.as_text()
    found = lowered.compile()(5e-7)
    jax.tree.map(functools.partial(np.testing.assert_allclose, rtol=1e-7), found, expected)
    if function is stems:
        assert (found[0][0][1][1][0] == 0).tolist() == [False, True, True]


def test_a_gpu_solves_a_batch_of_right_hand_sides_in_one_call():
    def solved(diagonal, several):
        matrix = banded.Bands(0 * diagonal, diagonal, 0 * diagonal)
        return jax.vmap(banded.factorise(matrix, "library"))(several)

    traced = jax.jit(jax.vmap(solved)).trace(jnp.ones((5, 1, 1, 9)), jnp.ones((5, 3, 1, 9)))
    text = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert re.search(r"gtsv2.*-> tensor<5x3x9x1xf", text)  # with more columns, it is called 5 times


@pytest.mark.slow
def test_a_wide_batch_gives_each_member_its_own_run_and_gradient():
    # More members than a CPU steps at a time, in groups that do not come out even.
    values, scale = jnp.geomspace(3e-7, 3e-6, 347), 5e-7
    batch = jax.vmap(uptake)(values)
    slope = jax.grad(lambda x: jax.vmap(uptake)(x * values).sum())(1.0)
    for i in (0, 200, 346):
        np.testing.assert_allclose(batch[i], uptake(values[i]), rtol=1e-10)
    ahead, behind = (jax.vmap(uptake)(x * values).sum() for x in (1 + scale, 1 - scale))
    np.testing.assert_allclose(slope, (ahead - behind) / (2 * scale), rtol=1e-4)


@pytest.mark.parametrize("most", [1150, 5000], ids=["in one kernel", "too long for one"])
@pytest.mark.slow
def test_a_long_column_runs(most):
    fine, coarse = (
        jt.simulate(*jt.preset("lorimer", cells=cells), days=0.5)["uptake"] for cells in (most, 200)
    )
    np.testing.assert_allclose(fine, coarse, atol=2e-3 * coarse.max())


@tuned_only
@cpu_only
def test_a_kernel_keeps_the_meaning_of_every_kind_of_padding_and_of_rounding(monkeypatch):
    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "1")
    paddings = [[(1, 0, 0), (0, 2, 0)], [(0, 0, 0), (2, -1, 0)], [(0, 1, 1), (0, 0, 0)]]

    def shaped(x):
        rounded = [jax.lax.reduce_precision(x, 11, bits) for bits in (4, 52)]
        return [*(jax.lax.pad(x, 7.0, padding) for padding in paddings), *rounded]

    x = jnp.sqrt(jnp.arange(6.0).reshape(2, 3))
    kernel = jax.jit(lambda x: staged(lambda _, x: shaped(x), x, shaped(x), x.size)).lower(x)
    assert "xla_cpu_small_call" in kernel.as_text()
    for got, expected in zip(kernel.compile()(x), shaped(x), strict=True):
        np.testing.assert_array_equal(got, expected)


@pytest.mark.parametrize("rows", [5, 6, 11, 1000])
@tuned_only
@cpu_only
def test_a_kernel_takes_arrays_that_xla_would_share_among_threads(rows, monkeypatch):
    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "1")

    def joined(_, x):
        return jnp.pad(jnp.concatenate([kept(exp(x)), jnp.exp(x)]), 1)

    x = np.linspace(-2, 2, rows * 100).reshape(rows, 100)
    expected = np.pad(np.tile(np.exp(x), (2, 1)), 1)
    kernel = jax.jit(lambda x: staged(joined, x, expected, x.size)).lower(x)
    assert "xla_cpu_small_call" in kernel.as_text()
    np.testing.assert_allclose(kernel.compile()(x), expected, rtol=1e-14)


@tuned_only
@cpu_only
def test_the_single_kernel_changes_no_result_even_when_all_inputs_are_constants(monkeypatch):
    def compiled():
        jax.clear_caches()
        return jax.jit(lambda: jt.simulate(Tank(), SUNSHINE)["uptake"]).lower()

    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "1")
    fused = compiled()
    monkeypatch.setenv("JAXTREE_SINGLE_KERNEL", "0")
    plain = compiled()
    assert "xla_cpu_small_call" in fused.as_text()
    assert "xla_cpu_small_call" not in plain.as_text()
    np.testing.assert_allclose(fused.compile()(), plain.compile()(), atol=1e-12)
