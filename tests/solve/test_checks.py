"""A run is right or says that it is not, also when traced and within the rest of JAX."""

import warnings

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from toys import HOURS, SUNSHINE, Tank, tank_uptake

import jaxtree as jt
from jaxtree.declare import is_possible

PRESETS = ["tree", "hatheway", "lorimer", "sun", "kumagai", "robins-fir", "soil"]
STEADY = jt.Forcing(par=1000.0, days=1)


def uptake(lag, par=1000.0):
    """The kg taken up in three hours of steady light: 2 (3 − lag (1 − exp(−3/lag)))."""
    model = jt.set_parameters(Tank(), lag=lag)
    result = jt.simulate(model, jt.Forcing(par=par), hours=np.arange(4.0), tolerance=1e-6)
    return result.totals["uptake"][-1], result.ok


EXACT = 2 * (3 - 2 * -np.expm1(-1.5))
SLOPE = 2 * (np.expm1(-1.5) + 1.5 * np.exp(-1.5))


@pytest.mark.parametrize("inside", [False, True], ids=["as a value", "in a closure"])
def test_a_failed_member_that_is_masked_out_leaves_the_gradient_alone(inside):
    def member(lag, root):
        return uptake(lag, (lambda _: root**0.5 * lag / lag) if inside else root**0.5)

    def loss(lag):
        totals, ok = jax.vmap(member, (None, 0))(lag, jnp.array([1e6, -1.0, 1e12, jnp.inf]))
        return jnp.where(ok, totals, 0.0).sum()

    assert jax.jit(jax.value_and_grad(loss))(2.0) == pytest.approx((EXACT, SLOPE), rel=1e-5)


@pytest.mark.parametrize("solver", [None, diffrax.Tsit5()], ids=["default", "stock"])
def test_a_run_stops_exactly_at_until(solver):
    def total(until):
        result = jt.simulate(Tank(), STEADY, every=1.0, until=until, solver=solver)
        return result.final_state.flows["transpiration"], result

    (value, result), slope = jax.value_and_grad(total, has_aux=True)(12.5)
    assert (value, slope, result.final_state.hour) == pytest.approx((25.0, 2.0, 12.5))
    assert np.isfinite(result["uptake"][:13]).all() and np.isnan(result["uptake"][13:]).all()


def test_resuming_goes_on_in_the_weather_and_anything_else_says_so():
    def day(model=None, **start):
        return jt.simulate(model or Tank(), SUNSHINE, days=1, every=1.0, tolerance=1e-6, **start)

    first = day()
    with warnings.catch_warnings(action="error"):
        second = day(resume=first)
        day(initial_state=first.final_state.reused())
    np.testing.assert_array_equal(second.hours, HOURS[24:49])
    np.testing.assert_allclose(second.mean("uptake"), tank_uptake(1.5, 2.0)[24:48], atol=1e-5)
    with pytest.warns(jt.JaxtreeWarning, match="of hour 24, but this run starts .* hour 0"):
        day(initial_state=first.final_state)
    with pytest.raises(jt.InputError, match="of hour 24"):
        jt.simulate(Tank(), SUNSHINE, hours=[0, 5], resume=first)


@pytest.mark.slow
def test_a_state_is_not_carried_to_other_stores_unsaid():
    model = jt.StemModel(jt.Stem(trunk_cells=2, crown_cells=3))
    weather, half = jt.Forcing(par=900.0, vpd=1.0), jt.set_parameters(model, leaf_area=40.0)
    noon = jt.simulate(model, weather, days=0.5).final_state
    with pytest.warns(jt.JaxtreeWarning, match="another leaf area"):
        jt.simulate(half, weather, days=0.5, resume=noon)


@pytest.mark.parametrize("preset", PRESETS)
def test_traced_parameters_are_possible_exactly_where_plain_ones_are(preset):
    model = jt.preset(preset).model
    values = {name: found.value for name, found in jt.parameters(model).items()}
    traced = jax.jit(lambda values: is_possible(jt.set_parameters(model, values)))
    rng, verdicts = np.random.default_rng(0), []
    for name in rng.permutation(list(values))[:25]:
        changed = values | {name: values[name] * rng.choice([-1.0, 0.0, 1.2, 6.0, np.nan])}
        try:
            jt.set_parameters(model, {name: changed[name]})
            verdicts.append(True)
        except jt.InputError:
            verdicts.append(False)
        assert traced(changed) == verdicts[-1], name
    assert {*verdicts} == {True, False}


def test_an_impossible_parameter_fails_its_member_and_is_named_outside_a_transform():
    assert jax.vmap(uptake)(jnp.array([2.0, -50.0]))[1].tolist() == [True, False]
    with pytest.raises(jt.InputError, match="lag = -50"):
        jt.simulate(eqx.tree_at(lambda m: m.lag, Tank(), jnp.array(-50.0)), STEADY)


class Ring(Tank):
    """The tank's cell and the one three levels up share water, which conserves it."""

    def initial_water(self, forcing, hour):
        return jt.State(jnp.zeros((1, 4)))

    def rates(self, state, weather):
        own, passed = super().rates(state, weather), state.column[0, 0] - state.column[0, 3]
        return jt.State(jnp.stack([own.column[0, 0] - passed, 0, 0, passed])[None], flows=own.flows)


class Leaky(Tank):
    """It loses water for one hour, and does not say so."""

    def rates(self, state, weather):
        own = super().rates(state, weather)
        return jt.State(own.column - 0.01 * weather.rain, flows=own.flows)


@pytest.mark.slow
def test_distant_coupling_is_refused_by_the_banded_solver_and_solved_by_a_stock_one():
    def follow_the_top(weather, potential):
        return jt.Jarvis()(weather, jnp.full_like(potential, potential[-1]))

    stem = jt.StemModel(
        jt.Stem(trunk_cells=2, crown_cells=5), jt.LeafyCrown(stomata=follow_the_top)
    )
    for model, forcing in ((Ring(), STEADY), (stem, SUNSHINE.replace(vpd=1.0))):
        result = jt.simulate(model, forcing, days=1, throw=False)
        assert result.status == jt.Status.NOT_LOCAL and np.isnan(result["uptake"]).all()
    assert jt.simulate(Ring(), STEADY, solver=diffrax.Tsit5()).ok


@pytest.mark.parametrize("solver", [None, diffrax.Tsit5()], ids=["default", "stock"])
def test_a_run_whose_balance_is_open_is_not_ok(solver):
    shower = STEADY.replace(rain=jt.Steps.from_amounts([3, 4], [100.0]))
    with pytest.raises(jt.SolveError, match="balance does not close"):
        jt.simulate(Leaky(), shower, solver=solver)


@pytest.mark.slow
def test_a_whole_tree_conserves_water_under_a_surface_potential():
    forcing = jt.Forcing(par=900.0, vpd=1.0, rain=1.0, surface_potential=-0.005)
    result = jt.simulate(jt.preset("tree", cells=8).model, forcing, days=1)
    assert abs(result["balance_error"]).max() < 1e-8 < 100 < result.totals["infiltration"][-1]


def test_step_means_stay_exact_through_a_year_in_float32():
    with jax.enable_x64(False):
        result = jt.simulate(Tank(), jt.Forcing(par=1500.0), days=365, every=1 / 12)
        np.testing.assert_allclose(result.mean("transpiration"), 3, rtol=1e-6)


def under_shard_map(function, values, check_vma=False):
    mesh, split = jax.sharding.Mesh(np.array(jax.devices()[:1]), "trees"), jax.P("trees")
    mapped = jax.shard_map(
        function, mesh=mesh, in_specs=split, out_specs=split, check_vma=check_vma
    )
    return jax.jit(mapped)(values)


def under_a_default_mesh(function, values):
    with jax.set_mesh(jax.make_mesh((1,), ("trees",))):
        return function(jax.device_put(values, jax.P("trees")))


def under_debug_nans(function, values):
    with jax.debug_nans(True):
        jax.jit(lambda: jt.simulate(Tank(), STEADY))()
        return function(values)


def exported_for_any_batch(function, values):
    shape = jax.ShapeDtypeStruct(jax.export.symbolic_shape("trees"), values.dtype)
    return jax.export.export(jax.jit(function))(shape).call(values)


@pytest.mark.parametrize(
    "tool", [under_shard_map, under_a_default_mesh, under_debug_nans, exported_for_any_batch]
)
def test_a_run_and_its_gradient_are_the_same_under_the_tools_of_jax(tool):
    both = jax.vmap(jax.value_and_grad(lambda lag: uptake(lag)[0]))
    np.testing.assert_allclose(
        tool(both, np.array([2.0, 2.0])), [[EXACT] * 2, [SLOPE] * 2], rtol=1e-5
    )


def test_a_checked_shard_map_is_told_what_to_use():
    with pytest.raises(jt.InputError, match="check_vma=False"):
        under_shard_map(jax.vmap(lambda lag: uptake(lag)[0]), np.array([2.0]), check_vma=True)


def in_diffeqsolve(lag, adjoint):
    model = jt.set_parameters(Tank(), lag=lag)
    term = diffrax.ODETerm(lambda hour, state, model: model.vector_field(hour, state, STEADY))
    start = model.initial_state(STEADY)
    end = diffrax.diffeqsolve(
        term, jt.Rosenbrock(), 0.0, 3.0, 0.05, start, model, adjoint=adjoint
    ).ys
    return end.flows["uptake"][-1], end.hour[-1]


@pytest.mark.slow
def test_diffraxs_adjoints_work_or_say_what_to_use():
    remedy = diffrax.BacksolveAdjoint(solver=diffrax.Tsit5())
    for mode, adjoint in [
        (jax.grad, diffrax.RecursiveCheckpointAdjoint()),
        (jax.jacfwd, diffrax.ForwardMode()),
        (jax.grad, remedy),
    ]:
        found = mode(in_diffeqsolve, has_aux=True)(2.0, adjoint)
        assert found == pytest.approx((SLOPE, 3.0), rel=1e-4)
    with pytest.raises(jt.InputError, match="BacksolveAdjoint"):
        jax.grad(in_diffeqsolve, has_aux=True)(2.0, diffrax.BacksolveAdjoint())


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (lambda: jt.preset("lorimer", cells=10**9), "cells from 2 to 1,000,000"),
        (lambda: jt.simulate(Tank(), STEADY, max_step=1e-9), "20,000,000 steps"),
        (lambda: jt.simulate(*jt.preset("lorimer", cells=10**5), days=300), "2,000,000,000"),
        (lambda: jt.simulate(Tank(), STEADY, every="1h"), "every must be a positive number"),
        (lambda: jt.simulate(Tank(), STEADY, until=-1.0), "until must be"),
        (lambda: jt.simulate(Tank(), STEADY, solver="Kvaerno5"), "adaptive diffrax solver"),
        (lambda: jt.simulate(Tank(), STEADY, initial_state=np.zeros(1)), "takes a State"),
        (lambda: jt.Rosenbrock("ros4"), "Unknown tableau"),
        (lambda: jt.set_parameters(jt.preset("sun"), C=1.0), "Give a model"),
        (lambda: jt.set_parameters(Tank(), lag="long"), "lag must be numbers"),
    ],
)
def test_a_plausible_mistake_is_refused_before_any_work(run, message):
    with pytest.raises(jt.InputError, match=message):
        run()


@pytest.mark.parametrize("preset", PRESETS)
def test_a_printed_model_shows_every_value(preset):
    model = jt.preset(preset).model
    for name, found in jt.parameters(model).items():
        assert found.value.ndim or f"{name.split('.')[-1]}={found.value:.6g}," in repr(model)
