"""Synthetic sites of other species, lengths and drivers, through the public names alone."""

import dataclasses
import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxtree as jt


def table(days, **more):
    sampled = jt.synthetic_weather(days, seed=days).sample(np.arange(24 * days) + 0.5)
    columns = {
        "shortwave": "shortwave_W_m2",
        "vpd": "vpd_kPa",
        "air_temperature": "air_temperature_C",
    }
    found = pd.DataFrame({column: np.asarray(sampled[name]) for name, column in columns.items()})
    times = pd.date_range("2024-05-01", periods=len(found), freq="h")
    hours = np.arange(len(found))
    return found.assign(time=times, **{name: make(hours) for name, make in more.items()})


@pytest.fixture(scope="module")
def seasons():
    def flow(hours):
        return 0.1 + 3 * np.maximum(np.sin(np.pi * (hours - 7) / 12), 0) * (
            1 + np.sin(hours / 40) / 3
        )

    rainy = table(20, rain_mm=lambda h: 3.0 * (h % 170 == 30), sap_flow_kg_h=flow)
    probed = table(16, soil_water_m3_m3=lambda h: 0.3 - h / 4000).drop(columns="air_temperature_C")
    dry = table(
        9, soil_potential_MPa=lambda h: -0.1 - h / 300, leaf_area_index=lambda h: 2 + h / 200
    )
    return [
        jt.read_season(rainy, species="Fagus sylvatica", diameter=35, latitude=47, soil_depth=0.4),
        jt.read_season(probed, species="Picea abies", sapwood_area=400, leaf_area=90),
        jt.read_season(dry[:-5], species="Quercus ilex", diameter=20, latitude=40),
    ]


@pytest.fixture(scope="module")
def batch(seasons):
    return jt.stack_sites([jt.site_inputs(season) for season in seasons])


def run(inputs, **options):
    return jt.run_site(jt.site_model(inputs), inputs, **options)


@pytest.fixture(scope="module")
def results(batch):
    return jax.jit(jax.vmap(run))(batch)


@pytest.mark.parametrize("site", [0, *(pytest.param(i, marks=pytest.mark.slow) for i in (1, 2))])
def test_each_site_of_a_batch_flows_as_it_is_predicted_alone(seasons, results, site):
    alone = jt.predict_season(seasons[site]).series["simulated_kg_h"].to_numpy()
    flow = results.mean("sap_flow")[site]
    np.testing.assert_allclose(flow[: len(alone)], alone, atol=0.01 * alone.max())
    assert flow.sum() == pytest.approx(alone.sum(), rel=0.002)


def test_a_batch_conserves_water_and_is_zero_in_its_padding(seasons, batch, results):
    assert results.ok.all() and np.abs(results["balance_error"]).max() < 1e-9
    assert batch.mask.sum(axis=1).tolist() == [len(season.weather) for season in seasons]
    assert (results.mean("sap_flow")[~batch.mask] == 0).all()
    assert (results.mean("psi_leaf")[~batch.mask] == 0).all()
    np.testing.assert_allclose(results.totals["sap_flow"][:, -1], results.mean("sap_flow").sum(1))
    assert (results["psi_leaf"][:, 1:][batch.mask] < 0).all()


def test_logged_and_occasional_potentials_stack_as_two_sensors():
    logged = table(5, psi_leaf_MPa=lambda h: -1 - np.sin(h) / 2)
    seldom = pd.DataFrame({"time": logged["time"][[20, 37, 70]], "psi_leaf_MPa": -1.2})
    seasons = jt.read_season(logged), jt.read_season([table(4), seldom])
    batch = jt.stack_sites([*map(jt.site_inputs, seasons)])
    assert [x.used.sum(axis=1).tolist() for x in batch.readings.values()] == [[108, 0], [0, 3]]


def test_stated_sizes_stay_as_stated(seasons):
    tree = jt.site_model(jt.site_inputs(seasons[1]))
    assert (tree.sapwood_area, tree.leaf_area) == pytest.approx((0.04, 90))


def test_what_cannot_stack_or_run_is_refused_with_its_cause(seasons, batch):
    with pytest.raises(jt.InputError, match="differ in their model: rc and stem"):
        jt.stack_sites([jt.site_inputs(seasons[0]), jt.site_inputs(seasons[0], model="stem")])
    with pytest.raises(jt.InputError, match=r"jax\.vmap"):
        jt.site_model(batch)
    with pytest.raises(jt.InputError, match="Unknown tree"):
        jt.site_inputs(seasons[0], "elm")


@pytest.mark.slow
def test_gradients_by_traits_sizes_and_weather_match_finite_differences(batch):
    def outcome(inputs):
        model = jt.site_model(inputs)
        result = jt.run_site(model, inputs, tolerance=1e-4)
        dryness = result["psi_leaf"].sum() / inputs.steps
        return (
            result.mean("sap_flow").sum() / 100
            + dryness
            + jt.log_posterior(model, inputs, tolerance=1e-4) / 100
        )

    jit = functools.partial(jax.jit, compiler_options=jt.compiler_options())
    slopes, outcomes = jit(jax.vmap(jax.grad(outcome)))(batch), jit(jax.vmap(outcome))
    assert all(np.isfinite(x).all() for x in jax.tree.leaves(slopes))
    places = {
        "traits": "p50 turgor_loss min_conductance root_depth storage_time leaves_per_sapwood"
    }
    places |= {
        "weather": "vpd par air_temperature rain soil_water soil_potential",
        "sizes": "diameter",
    }
    for field, name in ((field, name) for field, names in places.items() for name in names.split()):

        def part(inputs, field=field, name=name):
            return getattr(inputs, field)[name]

        down, up = (
            outcomes(eqx.tree_at(part, batch, part(batch) * (1 + h))) for h in (-1e-5, 1e-5)
        )
        exact = (part(slopes) * part(batch)).reshape(3, -1).sum(axis=1)
        np.testing.assert_allclose(exact, (up - down) / 2e-5, rtol=0.01, atol=1e-3, err_msg=name)
        assert np.abs(exact).max() > 1e-3 or name == "root_depth", name


@pytest.mark.slow
def test_a_batch_runs_in_float32(seasons, results):
    with jax.enable_x64(False):
        batch = jt.stack_sites([jt.site_inputs(season) for season in seasons])
        flow = jax.jit(jax.vmap(run))(batch).mean("sap_flow")
    assert flow.dtype == jnp.float32
    np.testing.assert_allclose(flow, results.mean("sap_flow"), atol=0.02)


@pytest.mark.slow
def test_a_fit_ends_at_the_maximum_of_the_log_posterior(seasons):
    fitted = jt.fit_season(seasons[0], precision=1e-3)
    (one,), (inputs,) = fitted.fits.values(), fitted.inputs.values()
    density = jax.jit(jt.log_posterior)
    best = density(one.model, inputs)
    for name, found in one.estimates.items():
        if name != "probe_gain":
            moved = (jt.set_parameters(one.model, {name: x}) for x in (found.lower, found.upper))
            assert all(density(model, inputs) < best - 0.5 for model in moved), name
    first = jt.site_inputs(seasons[0])
    assert density(one.model, first) > density(jt.site_model(first), first) + 1
    parched = dataclasses.replace(one.model, reserve=0.01)
    assert density(parched, inputs) == -np.inf


@pytest.mark.parametrize("model", ["rc", "stem", "tree"])
def test_any_part_of_the_inputs_may_be_traced_while_the_rest_is_closed_over(seasons, model):
    inputs = jt.site_inputs(seasons[0], model=model)
    tree = jt.site_model(inputs)
    assert jax.eval_shape(lambda tree: jt.log_posterior(tree, inputs), tree).shape == ()
    for field in ("traits", "weather")[: 1 + (model == "rc")]:

        def flow(part, field=field):
            return run(dataclasses.replace(inputs, **{field: part})).mean("sap_flow")

        assert jax.eval_shape(flow, getattr(inputs, field)).shape == (len(seasons[0].weather),)
