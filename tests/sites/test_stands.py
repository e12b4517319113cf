"""`predict` and `fit` with an inventory. All data are synthetic."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from climates import daily, predict, warned

import jaxtree as jt
from jaxtree.cli import main
from jaxtree.physics.pedotransfer import TEXTURES
from jaxtree.sites.cohorts import as_cohorts
from jaxtree.sites.intervals import ends

WEATHER = daily("2019-03-01", 200, rain=350.0)
SPRUCE, BEECH = "Picea abies", "Fagus sylvatica"
PLOT = pd.DataFrame(
    {
        "species": [SPRUCE, BEECH, BEECH],
        "cohort": ["spruce", "tall", "short"],
        "height_m": [26, 28, 12],
        "diameter_cm": [35, 40, 12],
        "stems_per_ha": [200, 100, 500],
        "leaf_area_index": [2.0, 2.0, 0.8],
    }
)


def season(*more, inventory=PLOT, weather=WEATHER, **options):
    options = {"latitude": 47, "soil_depth": 1.0} | options
    return jt.read_season([weather, *more], inventory=inventory, **options)


@pytest.fixture(scope="module")
def forecast():
    return jt.predict_season(season())


def test_the_balance_closes_each_day_and_the_parts_add_up(forecast):
    days = forecast.stand
    np.testing.assert_allclose(days["rain_mm"], WEATHER["rain_mm"], atol=1e-9)
    lost = days[["transpiration_mm", "interception_mm", "soil_evaporation_mm"]].sum(axis=1)
    np.testing.assert_allclose(lost, days["evapotranspiration_mm"], atol=1e-9)
    net = days["rain_mm"] + days["groundwater_mm"] - lost - days["drainage_mm"]
    np.testing.assert_allclose(net, days["storage_change_mm"], atol=1e-8)
    held = days["soil_water_mm"] + days["snow_mm"]
    assert held.iloc[-1] - held[0] == pytest.approx(net[1:].sum(), abs=3)  # the rest is in trees
    parts = forecast.daily.pivot(index="date", columns="tree", values="transpiration_mm")
    np.testing.assert_allclose(parts.sum(axis=1), days["transpiration_mm"], atol=1e-9)
    np.testing.assert_allclose(parts["tall"] + parts["short"], days[f"transpiration_mm:{BEECH}"])
    for name in ("transpiration_mm", "soil_water_mm", f"transpiration_mm:{SPRUCE}"):
        lower, upper = ends(forecast.stand_yearly, name)
        assert lower[0] < forecast.stand_yearly[name][0] < upper[0]
    assert forecast.stand_yearly["drainage_mm"][0] == pytest.approx(days["drainage_mm"].sum())


def test_a_cohort_cut_in_two_gives_the_same_stand_and_the_same_intervals():
    def cut(*parts):
        rows = PLOT.iloc[[row for row, _ in parts]].assign(cohort=PLOT["cohort"].to_numpy())
        shares = np.array([share for _, share in parts])[:, None]
        rows[["stems_per_ha", "leaf_area_index"]] = rows.iloc[:, -2:].to_numpy(float) * shares
        return jt.predict_season(season(inventory=rows)).stand

    even, uneven = cut((0, 1), (1, 0.5), (1, 0.5)), cut((0, 1), (1, 0.9), (1, 0.1))
    pd.testing.assert_frame_equal(even, uneven, rtol=1e-6, atol=1e-8)


def test_thinning_a_species_eases_the_drought_of_the_other(forecast):
    thinned = jt.predict_season(season(), scenario={f"leaf_area:{SPRUCE}": -70})
    before, after = (x.yearly.set_index("tree") for x in (forecast, thinned))
    assert after["transpiration_mm"]["spruce"] < 0.6 * before["transpiration_mm"]["spruce"]
    assert after["sap_flow_kg"]["spruce"] > before["sap_flow_kg"]["spruce"]
    assert after["psi_predawn_MPa"]["tall"] > before["psi_predawn_MPa"]["tall"] + 0.1
    cleared = jt.predict_season(season(), scenario={"leaf_area": -100}).stand_yearly
    assert cleared["transpiration_mm"][0] < 1e-4
    with pytest.raises(jt.InputError, match="Unknown species or cohort 'Abies alba'"):
        jt.predict_season(season(), scenario={"leaf_area:Abies alba": -50})


def test_a_lone_tree_is_thinned_as_its_stand_is():
    half = predict(WEATHER, {"leaf_area_index": 5}, scenario={"leaf_area": -50})
    sparse = predict(WEATHER, {"leaf_area_index": 2.5})
    pd.testing.assert_frame_equal(half.yearly, sparse.yearly, rtol=1e-6)
    with pytest.raises(jt.InputError, match="Only a stand"):
        predict(WEATHER, scenario={f"leaf_area:{BEECH}": -50})


def soil(**options):
    return jt.site_model(jt.site_inputs(jt.read_season(WEATHER[:3], latitude=47, **options))).bucket


def test_every_texture_depth_and_layer_acts_as_given():
    held = {x: float(soil(soil_texture=x, soil_depth=1).available_water) for x in TEXTURES}
    assert len({round(x, 1) for x in held.values()}) == 12
    assert held["loam"] == pytest.approx(280 - 140, abs=10)  # Saxton and Rawls, table 3
    for depth in (0.05, 0.3, 12.0):
        assert float(soil(soil_depth=depth).available_water) == pytest.approx(depth * held["loam"])
    layers = pd.DataFrame({"thickness_m": [0.1, 0.4, 2], "texture": ["silt", "sand", "clay"]})
    stony = soil(soil_layers=layers.assign(stones_pct=[0, 50, 90]))
    whole = 0.1 * held["silt"] + 0.2 * held["sand"] + 0.2 * held["clay"] + 2.0 * 10  # of stones
    assert float(stony.available_water) == pytest.approx(whole)
    assert float(stony.thickness.sum()) == pytest.approx(2.5)
    assert float(stony.capacities()[-1] / stony.thickness[-1]) == pytest.approx(held["silt"])


@pytest.mark.slow
def test_irrigation_waters_the_soil_and_its_lack_is_named():
    dry, watered = predict(WEATHER), predict(WEATHER.assign(irrigation_mm=3.0))
    assert watered.yearly["psi_predawn_MPa"][0] > dry.yearly["psi_predawn_MPa"][0] + 0.1
    orchard = dataclasses.replace(
        dry.season, site=dataclasses.replace(dry.season.site, irrigated=True)
    )
    assert warned(jt.predict_season(orchard), "irrigated")
    assert not warned(watered, "irrigat")


def indices(inventory, **options):
    model = jt.site_model(
        jt.site_inputs(season(inventory=inventory, weather=WEATHER[:3], **options))
    )
    return np.asarray(model.leaf_area_indices())


def test_leaves_are_as_given_or_shared_by_basal_area_or_follow_the_stems():
    bare = PLOT.drop(columns="leaf_area_index")
    np.testing.assert_allclose(indices(PLOT), PLOT["leaf_area_index"])
    basal = PLOT["stems_per_ha"] * PLOT["diameter_cm"] ** 2
    np.testing.assert_allclose(indices(bare, leaf_area_index=4), 4 * basal / basal.sum())
    np.testing.assert_allclose(
        indices(bare.assign(stems_per_ha=bare["stems_per_ha"] * 2)), 2 * indices(bare)
    )
    with pytest.warns(jt.JaxtreeWarning) as caught:
        np.testing.assert_allclose(indices(PLOT[["species", "cohort"]]), 3.5 / 3)
    assert "how dense" in str(caught[0].message)


def test_probes_become_their_cohorts_mean_tree_which_does_not_jump_at_a_gap():
    times = pd.date_range("2019-03-02", periods=96, freq="h")
    course = 2 + np.sin(np.arange(96) * np.pi / 12)
    rows = [
        pd.DataFrame(
            {"time": times, "tree": name, "species": kind, "sap_flow_kg_h": level * course}
        )
        for name, kind, level in (("s1", SPRUCE, 1), ("s2", SPRUCE, 12), ("fir", "Abies alba", 1))
    ]
    rows[1] = rows[1][:72]
    sizes = {"s1": {"diameter": 35}, "s2": {"diameter": 70}}
    with pytest.warns(jt.JaxtreeWarning, match="sap_flow_kg_h_fir, which is of no cohort"):
        (mean,) = as_cohorts(season(pd.concat(rows), trees=sizes), 10_000, 3.5).sensors
    assert mean.tree == "spruce"
    np.testing.assert_allclose(mean.values / course, mean.values.mean() / course.mean(), rtol=0.15)
    assert mean.values.mean() / course.mean() == pytest.approx((1 + 12 / 4) / 2, rel=0.15)


def test_a_stand_is_of_one_kind_of_tree_and_names_what_it_has_no_use_for():
    with pytest.raises(jt.InputError, match="Leave out --model stem"):
        jt.predict_season(season(), model="stem")
    found = jt.predict_season(season(species=SPRUCE, leaf_area_index=9), trees=["tall"])
    assert all(warned(found, word) for word in ("species", "leaf_area_index", "trees"))


@pytest.mark.slow
@pytest.mark.parametrize("years", [1, 3])
def test_a_fit_recovers_the_stand_from_all_its_sensors_and_its_folder_predicts(years, tmp_path):
    """Three years are fitted in blocks, and one is fitted hour by hour, with a soil probe."""
    # With the weather's own seed, the noise would follow the temperature.
    weather, random = daily("2019-01-01", 365 * years, rain=600.0), np.random.default_rng(1)
    known = {"available_water": 190.0, "leaf_suction": np.array([0.5, 0.1, 0.1])}
    truth = jt.predict_season(season(weather=weather), values=known)
    days, cohorts = truth.stand, truth.daily

    def noisy(values, size):
        return values + random.normal(0, size, len(values))

    tower = days[["date"]].assign(evapotranspiration_mm=noisy(days["evapotranspiration_mm"], 0.2))
    if years == 1:
        model = truth.models["stand"]
        moisture = jt.simulate(model, truth.forcing, every=12.0)["soil_water_profile"][1::2, 1]
        tower["soil_water_m3_m3@0.3m"] = noisy(0.05 + 0.8 * np.asarray(moisture), 0.003)
    flows = days[["date"]].assign(
        species=BEECH, transpiration_mm=noisy(days[f"transpiration_mm:{BEECH}"], 0.05)
    )
    leaves = cohorts[cohorts["date"].dt.day.eq(15) & cohorts["date"].dt.month.between(5, 9)]
    leaves = leaves[["date", "tree"]].assign(psi_predawn_MPa=noisy(leaves["psi_predawn_MPa"], 0.05))
    tables = {"weather": weather, "tower": tower, "flows": flows, "plot": PLOT}
    tables["leaves"] = leaves.rename(columns={"tree": "cohort"})
    for name, table in tables.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    files = [str(tmp_path / f"{name}.csv") for name in ("weather", "tower", "flows", "leaves")]
    place, out = ["--latitude=47"], tmp_path / "fit"
    options = [*place, "--soil-depth=1", f"--inventory={tmp_path / 'plot.csv'}", "--holdout=0.2"]
    assert not main(["fit", *files, *options, f"--out={out}"])

    found = pd.read_csv(out / "parameters.csv").set_index(["tree", "name"])
    water = found.loc["stand", "bucket.available_water"]
    assert water["estimate"] == pytest.approx(190, rel=0.15)
    assert (
        found["estimate"][SPRUCE, "leaf_suction"] > found["estimate"][BEECH, "leaf_suction"] + 0.15
    )
    scores = pd.read_csv(out / "sensor_scores.csv").query("split == 'train' and unit != 'MPa'")
    assert len(scores) == 2 + (years == 1)
    assert scores["r2"].min() > 0.9
    fitted = pd.read_csv(out / "stand.csv")
    for name in ("evapotranspiration_mm", f"transpiration_mm:{BEECH}"):
        assert fitted[name].sum() == pytest.approx(days[name].sum(), rel=0.05)
    # No sensor tells the spruce's part from the floor's, and its interval says so.
    name = f"transpiration_mm:{SPRUCE}"
    lower, upper = (x.sum() for x in ends(pd.read_csv(out / "stand_yearly.csv"), name))
    assert lower < days[name].sum() < upper
    assert "Each species' part" in (out / "report.html").read_text("utf-8").replace("&#39;", "'")

    again = [f"--from={out}", "--draws=32", f"--out={tmp_path / 'again'}"]  # as many as a fit has
    assert not main(["predict", files[0], *place, *again])
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "again" / "stand.csv"), fitted, rtol=1e-5, atol=1e-6
    )


@pytest.mark.slow
def test_a_sapfluxnet_site_is_fitted_as_one_stand(field, tmp_path):
    site = field / "sapfluxnet" / "SWE_NOR_ST4_BEF"
    fitted = jt.fit_season(jt.read_season(site, inventory=site), holdout=0.3)
    scores = fitted.scores.query("split == 'train'").set_index("tree")["kge"]
    assert scores.index.tolist() == ["Picea abies", "Pinus sylvestris"]
    assert scores.min() > 0.8
    assert fitted.sensor_scores["sensor"].nunique() == 2  # of soil moisture
    assert 0.3 < fitted.stand["transpiration_mm"].mean() < 3
    jt.write_report(fitted, tmp_path / "report.html")
    assert np.isfinite(jt.log_posterior(fitted.fits["stand"].model, fitted.inputs["stand"]))


@pytest.mark.slow
def test_a_stand_with_optimal_stomata_conserves_water_and_saves_some_under_more_co2():
    inputs = jt.site_inputs(season(weather=WEATHER[100:120].assign(co2_ppm=400)), stomata="optimal")
    richer = dataclasses.replace(
        inputs, weather=inputs.weather | {"co2": 2 * inputs.weather["co2"]}
    )
    now, then = (jt.run_site(jt.site_model(x), x) for x in (inputs, richer))
    used = now.totals["transpiration"][-1]
    assert 0.3 * used < then.totals["transpiration"][-1] < 0.95 * used
    assert np.abs(now["balance_error"]).max() < 1e-9 * used
