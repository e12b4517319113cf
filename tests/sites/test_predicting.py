"""A prediction is right whatever the clock and the step, or says why not. All data are synthetic.

Where either using an input or saying that it was not used would be right, both pass.
"""

import equinox as eqx
import numpy as np
import pandas as pd
import pytest
from climates import BEECH, daily, predict, warned

import jaxtree as jt

SUMMER = daily("2019-05-01", 120, rain=150.0)


@pytest.fixture(scope="module")
def usual():
    return predict(SUMMER)


@pytest.mark.parametrize(
    "place",
    [
        {"timezone": "UTC+10"},
        {"timezone": "UTC-8"},
        {"timezone": "Australia/Brisbane"},
        {"timezone": "UTC+10", "longitude": 150},
        {"timezone": "UTC", "longitude": -120},
    ],
    ids=str,
)
def test_days_are_the_same_in_every_zone_however_it_is_spelt(usual, place):
    found = predict(SUMMER, place).daily
    assert list(found["date"]) == list(usual.daily["date"])
    for name in ("psi_predawn_MPa", "psi_midday_MPa"):
        np.testing.assert_allclose(found[name], usual.daily[name], atol=0.06)


@pytest.mark.parametrize("step", ["30min", "90min", "2h", "3h", "6h", "1d"])
def test_every_step_gives_the_drought_of_one_hour(usual, step):
    fine, other = usual.yearly.iloc[-1], predict(SUMMER, {"step": step}).yearly.iloc[-1]
    assert fine["psi_predawn_MPa"] < -1
    assert other["sap_flow_kg"] == pytest.approx(fine["sap_flow_kg"], rel=0.02)
    assert other["psi_predawn_MPa"] == pytest.approx(fine["psi_predawn_MPa"], abs=0.05)


@pytest.mark.parametrize("year", ["1851", "2299"])
def test_the_same_weather_gives_the_same_days_in_any_century(usual, year):
    found = predict(SUMMER.assign(date=SUMMER["date"].str.replace("2019", year))).daily
    assert found["date"][0] == pd.Timestamp(f"{year}-05-01")
    np.testing.assert_allclose(
        found["sap_flow_kg"], usual.daily["sap_flow_kg"], rtol=0.01, atol=0.2
    )


@pytest.mark.parametrize("species", ["Fagus sylvatica", "broadleaf"])
def test_leaves_do_not_jump_with_latitude(species):
    """Under one cool weather, from the equator through the tropic to the polar circle."""

    def leaves(latitude):
        table = daily(days=365, latitude=np.round(latitude), mean=13.0, swing=4.0)
        inputs = jt.site_inputs(jt.read_season(table, species=species, latitude=latitude))
        return float(
            jt.site_model(inputs).prepared(inputs.forcing()).signals["leaf_share"].values.mean()
        )

    for latitude in (0.0, 23.4, 66.56):
        below, at, above = (leaves(latitude + step) for step in (-0.05, 0.0, 0.05))
        assert max(abs(at - below), abs(above - at)) < 0.01, latitude


def test_growth_ends_on_a_day_that_does_not_jump_with_latitude():
    lengths = [float(jt.Growth.at(x).last_day_length) for x in np.arange(-80, 80, 0.5)]
    assert np.abs(np.diff(lengths)).max() < 0.8


def test_an_evergreen_keeps_its_needles_through_a_dry_summer():
    inputs = jt.site_inputs(jt.read_season(SUMMER, **BEECH | {"species": "Picea abies"}))
    tree = jt.set_parameters(jt.site_model(inputs), shedding=2.0)
    derived = tree.prepared(inputs.forcing()).signals
    assert (derived["leaf_share"].values == 1).all()
    assert derived["vigour"].values[-1] < 0.5 * derived["vigour"].values[10]


def test_a_shallow_soil_dries_sooner():
    rocky, deeper = (predict(SUMMER, {"soil_depth": depth}) for depth in (0.2, 0.6))
    assert rocky.yearly["psi_predawn_MPa"].min() < deeper.yearly["psi_predawn_MPa"].min() - 0.01


def test_a_name_that_is_not_known_gets_a_warning_of_what_was_run():
    assert warned(predict(SUMMER, {"species": "Rooibos bush"}), "rooibos bush")
    assert (
        predict(SUMMER, {"species": "Norway spruce"}).models["tree"].seasons.leaves.evergreen == 1
    )


def test_the_effect_of_the_first_soil_state_is_stated(usual):
    assert warned(usual, "first state")
    wet = predict(daily("2019-01-01", 120, rain=3000.0))
    assert any("first state" in note and "until 2019-0" in note for note in wet.notes)
    assert not warned(wet, "first state")


def test_days_and_years_say_how_much_of_their_weather_was_made_up():
    gappy = SUMMER.drop(index=range(30, 42))
    gappy.loc[60:62, "rain_mm"] = np.nan
    forecast = predict(gappy)
    days, (year,) = forecast.daily, forecast.yearly.to_dict("records")
    assert list(np.flatnonzero(days["weather_filled_pct"] == 100)) == list(range(30, 42))
    assert list(np.flatnonzero(days["rain_filled_pct"])) == [*range(30, 42), 60, 61, 62]
    assert (year["weather_filled_pct"], year["rain_filled_pct"]) == pytest.approx((10, 12.5))


def test_a_scenario_beyond_the_laws_is_refused_by_its_own_name():
    desert = daily("2019-07-01", 20, latitude=33).assign(
        tmin_C=32.0, tmax_C=48.0, vapour_pressure_kPa=0.8, rain_mm=0.0
    )
    season = jt.read_season(desert, **BEECH | {"latitude": 33})
    with pytest.raises(jt.InputError, match=r"scenario takes the vapour.*milder"):
        jt.predict_season(season, scenario={"warming": 4})


def test_a_scenario_that_would_pass_saturation_says_so():
    assert warned(predict(SUMMER, scenario={"humidity": 30}), "held to")


@pytest.mark.slow
def test_a_stem_transpires_no_more_than_its_soil_holds():
    """0.6 m of soil hold 90 mm above the wilting point, and 43 below it."""
    stand = {"soil_depth": 0.6, "leaf_area_index": 5, "species": "Picea abies"}
    forecast = predict(daily("2019-04-01", 456, rain=0.0), stand, model="stem")
    assert 50 < forecast.daily["transpiration_mm"].sum() < 133 + 456 * 0.15


def test_a_probes_gain_scales_every_flow_and_no_size():
    """60 m² of leaves at a leaf area index of 3 stand on 20 m² of ground."""
    sizes = {"leaf_area": 60, "leaf_area_index": 3, "sapwood_area": 400}
    truth = predict(daily("2019-06-01", 20), sizes)
    columns = ["air_temperature_C", "vpd_kPa", "shortwave_W_m2", "rain_mm"]
    table = truth.season.weather[columns].rename_axis("time").reset_index()
    flow = truth.series["simulated_kg_h"].to_numpy() + np.random.default_rng(0).normal(0, 0.05, 480)
    table["sap_flow_kg_h:a"], table["sap_flow_kg_h:b"] = flow / 3, flow
    fitted = jt.fit_season(jt.read_season(table, **BEECH | sizes))
    for result in (truth, fitted):
        days = result.daily.groupby("tree").sum(numeric_only=True)
        for end in ("", "_lower", "_upper"):
            kg = days[f"sap_flow{end}_kg"]
            np.testing.assert_allclose(days[f"transpiration{end}_mm"], kg / 20, rtol=0.02)
    np.testing.assert_allclose(days["sap_flow_kg"], [flow.sum() / 3, flow.sum()], rtol=0.01)
    for one in fitted.fits.values():
        assert (one.model.ground_area, one.model.sapwood_area) == pytest.approx((20, 0.04))

    probed = jt.read_season(table.iloc[:, :5].assign(soil_water_m3_m3=0.05), latitude=47)
    again = jt.predict_season(probed, fitted)
    assert warned(again, "measured soil")
    np.testing.assert_allclose(again.daily["sap_flow_kg"], fitted.daily["sap_flow_kg"], rtol=1e-4)


def test_a_latitude_in_the_wrong_hemisphere_is_not_blamed_on_a_unit():
    with pytest.raises(jt.InputError, match="Check the sign of --latitude"):
        predict(SUMMER, {"latitude": -60})


def test_a_scenario_changes_the_weather_and_not_the_tree(usual):
    hot = predict(SUMMER, scenario={"warming": 4, "humidity": -10})
    assert eqx.tree_equal(hot.models, usual.models)


def test_a_value_that_is_set_by_its_symbol_is_no_longer_drawn(usual):
    capacitance = float(jt.set_parameters(usual.models["tree"], C=4.0).capacitance)
    by_symbol, by_name = (
        predict(SUMMER, values=x) for x in ({"C": 4.0}, {"capacitance": capacitance})
    )
    pd.testing.assert_frame_equal(by_symbol.daily, by_name.daily, rtol=1e-5)
