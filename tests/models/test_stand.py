"""Cohorts around one soil. The weather is synthetic, and the quick runs share two programs."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxtree as jt

DAYS = 60
SPRUCE, BEECH = ("Picea abies", 28), ("Fagus sylvatica", 14)


def weather(rain=(), temperature=18.0, irrigation=0.0):
    """Clear days, with `rain` as pairs of a day and the mm that fall after its midnight."""
    hours = np.arange(24 * DAYS + 1.0)
    sun = np.maximum(np.sin((hours % 24 - 6) * np.pi / 12), 0)
    amounts = np.zeros(DAYS * 6)
    for day, amount in rain:
        amounts[6 * day] = amount
    return jt.Forcing(
        hours,
        shortwave=750 * sun,
        vpd=0.3 + 1.5 * sun,
        air_temperature=np.broadcast_to(temperature, hours.shape),
        day_length=14.0,
        rain=jt.Steps.from_amounts(hours[::4], amounts),
        irrigation=irrigation,
    )


def tree(kind, index):
    name, height = kind
    sizes = {"height": height, "leaf_area_index": index, "soil_depth": 0.8}
    return jt.species_model(name, leaves="evergreen", **sizes)


def stand(*cohorts):
    first = tree(SPRUCE, 1.0)
    trees = {name: tree(*cohort) for name, cohort in zip("abc", cohorts, strict=True)}
    return jt.Stand.of(trees, bucket=first.bucket, interception=first.interception)


MIXED = stand((SPRUCE, 1.0), (SPRUCE, 1.0), (BEECH, 1.5))
SHOWERS = weather([(3, 12.0), (50, 25.0)])


def run(model=MIXED, forcing=SHOWERS):
    return jt.simulate(model, forcing, every=6.0)


def test_a_cohort_cut_in_two_gives_the_same_stand():
    other = run(stand((SPRUCE, 2.0), (BEECH, 0.3), (BEECH, 1.2)))
    for name in ("transpiration", "evapotranspiration", "soil_storage", "psi_leaf"):
        np.testing.assert_allclose(run()[name], other[name], rtol=1e-8, atol=1e-10)
    leaves = run()["cohort_psi_leaf"][:, [0, 2, 2]]
    np.testing.assert_allclose(leaves, other["cohort_psi_leaf"], rtol=1e-8)


def test_a_lone_tree_is_a_stand_of_one_cohort():
    alone = tree(SPRUCE, 3.5)
    lone, whole = run(alone), run(stand((SPRUCE, 0.5), (SPRUCE, 1.0), (SPRUCE, 2.0)))
    for name in ("transpiration", "interception", "drainage"):
        in_mm = lone.totals[name] / alone.ground_area
        np.testing.assert_allclose(in_mm, whole.totals[name], rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(lone["sap_flow"], whole["cohort_sap_flow"][:, 1], atol=1e-8)


def test_water_is_conserved_and_the_cohorts_add_up():
    cold = np.where(np.arange(24 * DAYS + 1) < 240, -4.0, 12.0)
    result = run(forcing=weather([(3, 90.0), (30, 40.0)], cold, irrigation=0.02))
    totals = {name: x[-1] for name, x in result.totals.items()}
    assert float(totals["rain"] + totals["irrigation"]) == pytest.approx(130 + 0.02 * 24 * DAYS)
    gained = totals["rain"] + totals["irrigation"] + totals["soil_supply"]
    stores = ("soil_storage", "snow_water", "foliage_water", "trunk_water", "plant_water")
    held = sum(result[name] for name in stores)
    lost = totals["evapotranspiration"] + totals["drainage"]
    assert float(held[-1] - held[0]) == pytest.approx(float(gained - lost), abs=1e-8)
    assert np.abs(result["balance_error"]).max() < 1e-8
    np.testing.assert_allclose(totals["cohort_transpiration"].sum(), totals["transpiration"])


def test_snow_lies_until_it_melts_by_degree_days():
    thaw = np.where(np.arange(24 * DAYS + 1) < 480, -5.0, 4.0)
    result = run(forcing=weather([(3, 80.0)], thaw))
    snow = result["snow_water"][::4]
    np.testing.assert_allclose(snow[4:20], 80.0)
    np.testing.assert_allclose(np.diff(snow[21:27]), -2.5 * 4, rtol=1e-6)
    assert not result.totals["interception"][-1]
    assert snow[-1] < 1e-6


def test_a_shower_revives_the_trees_before_the_deep_soil_refills():
    result = run()
    (before, after), soil = result["psi_leaf"][np.array([200, 208])], result["psi_soil_profile"]
    assert before < -1.0
    assert after > 0.7 * before
    assert soil[208, -1] > -0.3
    assert soil[208, 0] < min(0.9 * soil[200, 0], -0.5)


def test_thinning_one_cohort_gives_its_light_and_water_to_the_others():
    thinned = run(jt.set_parameters(MIXED, ground_area=MIXED.ground_area * np.array([9, 9, 1])))
    assert run()["cohort_light"][2, 2] < 0.5 * run()["cohort_light"][2, 0]
    assert thinned["cohort_light"][2, 2] > 2 * run()["cohort_light"][2, 2]
    assert thinned["cohort_psi_leaf"][160, 2] > run()["cohort_psi_leaf"][160, 2] + 0.2
    assert thinned.totals["interception"][-1] < 0.8 * run().totals["interception"][-1]


def test_deep_roots_stay_moister():
    roots = run(jt.set_parameters(MIXED, root_depth=np.array([0.08, 2.0, 0.5])))
    assert roots["cohort_psi_soil"][80, 0] < roots["cohort_psi_soil"][80, 1] - 0.1


def test_a_stand_is_saved_and_written_with_its_cohorts(tmp_path):
    jt.save_model(MIXED, tmp_path / "stand.json")
    again = run(jt.load_model(tmp_path / "stand.json"))
    np.testing.assert_array_equal(again["cohort_psi_leaf"], run()["cohort_psi_leaf"])
    jt.to_xarray(again).to_netcdf(tmp_path / "run.nc")
    parts = jt.load_dataset(tmp_path / "run.nc")["cohort_transpiration_total"]
    assert parts.dims == ("hours", "cohort")
    assert parts["cohort_name"].values.tolist() == ["a", "b", "c"]
    assert jt.plot(again).axes


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: jt.set_parameters(MIXED, root_depth=[0.3, 0.4]), "each of the 3 cohorts"),
        (lambda: jt.Stand.of({"a": jt.Tree()}), "takes SiteTrees"),
        (lambda: jt.Stand.of({"a": jt.SiteTree(), "b": tree(BEECH, 1)}), "the same laws"),
        (lambda: jt.SoilLayers.of([0.2, 0.5], sand=40, clay=20), "shares from 0 to 1"),
        (lambda: jt.SoilLayers.of([0.2, 0.5], sand=[0.1] * 3, clay=0.2), "one for each"),
    ],
)
def test_what_cannot_be_is_refused(make, message):
    with pytest.raises(jt.InputError, match=message):
        make()


@pytest.mark.slow
@pytest.mark.filterwarnings("error::jaxtree.JaxtreeWarning")
def test_a_run_agrees_with_stock_diffrax_on_the_same_vector_field():
    forcing, hours = MIXED.prepared(SHOWERS), np.arange(0, 24 * 6 + 1.0)
    stock = diffrax.diffeqsolve(
        diffrax.ODETerm(MIXED.vector_field),
        diffrax.Tsit5(),
        0.0,
        hours[-1],
        0.01,
        MIXED.initial_state(forcing),
        args=forcing,
        saveat=diffrax.SaveAt(ts=hours[::6]),
        stepsize_controller=diffrax.PIDController(rtol=1e-8, atol=1e-8, jump_ts=hours),
        max_steps=100_000,
    ).ys
    for tableau in ("ros3", "ros34pw2"):
        options = {"solver": jt.Rosenbrock(tableau), "tolerance": 1e-6}
        ours = jt.simulate(MIXED, SHOWERS, hours=hours[::6], **options)
        np.testing.assert_allclose(ours.final_state.surface, stock.surface[-1], atol=1e-4)
        for name in ("cohort_transpiration", "cohort_sap_flow", "interception"):
            np.testing.assert_allclose(ours.totals[name], stock.flows[name], rtol=1e-4, atol=1e-5)
    assert jt.simulate(MIXED, forcing, days=1).ok  # and names no driver as unused


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mode", "tableau", "within"), [(jax.grad, "ros3", 1e-4), (jax.jacfwd, "ros34pw2", 2e-3)]
)
def test_gradients_across_cohorts_match_finite_differences(mode, tableau, within):
    @jax.jit
    def beech(factors):
        """What the beech transpires, as its neighbours, its roots and the soil change."""
        values = {
            "ground_area": MIXED.ground_area.at[0].multiply(factors[0]),
            "crown_top": MIXED.crown_top.at[2].multiply(1.3 * factors[1]),
            "root_depth": MIXED.root_depth.at[1].multiply(factors[2]),
            "available_water": MIXED.bucket.available_water * factors[3],
            "waking": 10 * factors[4] * jnp.arange(3),
        }
        options = {"every": 24.0, "tolerance": 1e-4, "solver": jt.Rosenbrock(tableau)}
        result = jt.simulate(jt.set_parameters(MIXED, values), SHOWERS, **options)
        return result.totals["cohort_transpiration"][-1, 2]

    differences = [(beech(1 + h) - beech(1 - h)) / 2e-4 for h in 1e-4 * np.eye(5)]
    assert np.abs(differences).min() > 0.01
    np.testing.assert_allclose(mode(beech)(jnp.ones(5)), differences, rtol=10 * within)


@pytest.mark.slow
def test_a_sweep_in_float32_agrees_with_single_runs():
    with jax.enable_x64(False):
        narrow = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), MIXED)
        swept = jt.sweep(narrow, weather([(3, 12.0), (50, 25.0)]), {"available_water": [60, 150]})
    for i, water in enumerate((60, 150)):
        totals = run(jt.set_parameters(MIXED, available_water=water)).totals["transpiration"]
        found = float(swept["transpiration_mm"][i])
        assert found == pytest.approx(float(totals[-1] - totals[-5]), rel=0.01)
