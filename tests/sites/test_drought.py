"""A drought to its end, and what the tables say of it. All weather is synthetic."""

import runpy
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from climates import BEECH, daily, predict

import jaxtree as jt
from jaxtree.inference.posterior import Posterior
from jaxtree.report.answers import answer
from jaxtree.report.folder import write_forecast
from jaxtree.sites.climate import adapted_forest
from jaxtree.sites.fit_plan import FitPlan
from jaxtree.sites.intervals import (
    ends,
    interval,
    model_error,
    probe_band,
    quantiles,
    with_intervals,
)
from jaxtree.sites.site_data import SiteData

SHALLOW = {"soil_depth": 0.6, "leaf_area_index": 5}


@pytest.fixture(scope="module")
def rainless():
    return predict(daily(rain=0.0), SHALLOW)


@pytest.fixture(scope="module")
def warmed():
    return predict(daily(), SHALLOW, scenario={"warming": 3})


def assert_dies(forecast):
    days, last = forecast.daily.set_index("date"), forecast.yearly.iloc[-1]
    assert last["failure_chance"] > 0.9 and last["conductivity_loss_pct"] > 95
    assert (days["conductivity_loss_pct"].cummax() - days["conductivity_loss_pct"]).max() < 5
    assert days["psi_predawn_lower_MPa"].min() > -20
    assert days["transpiration_mm"].iloc[-30:].max() < 0.01
    assert days["failure_chance"].is_monotonic_increasing
    assert days["failure_chance"][last["failure_date"]] == pytest.approx(0.5, abs=0.1)
    assert not any("fail before the end" in note for note in forecast.notes)


def test_a_tree_without_rain_dies_for_good_and_the_run_goes_on(rainless):
    assert_dies(rainless)
    assert "% chance of dying" in answer(rainless.yearly, rainless.change, rainless.draws)
    assert any("No groundwater" in note for note in rainless.notes)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["stem", "tree"])
def test_a_tree_with_a_stem_dies_too(model):
    assert_dies(predict(daily("2019-04-01", 560, rain=0.0), SHALLOW, model=model, draws=16))


def test_groundwater_that_decides_survival_is_named():
    fed = predict(daily(rain=0.0), SHALLOW, values={"groundwater": 3.0})
    assert fed.yearly["failure_chance"].max() < 0.1
    assert any("survival depends on groundwater" in note for note in fed.notes)


def test_embolism_outlasts_the_rain_and_new_wood_makes_it_good():
    weather = daily(rain=1200.0)
    weather.loc[130:240, "rain_mm"] = 0.0
    loss = predict(weather, SHALLOW).daily["conductivity_loss_pct"]
    worst = loss.max()
    assert 15 < worst < 80
    assert loss[400] > 0.75 * worst and loss.iloc[-1] < 0.8 * loss[400]


def test_paired_draws_show_a_change_that_the_traits_spread_hides(warmed):
    baseline = predict(daily(), SHALLOW).yearly
    for name in ("psi_midday_MPa", "transpiration_mm", "failure_chance"):
        np.testing.assert_allclose(warmed.change[name], warmed.yearly[name] - baseline[name])
    (low, high), wide = ends(warmed.change, "psi_midday_MPa"), ends(baseline, "psi_midday_MPa")
    assert (warmed.change["psi_midday_MPa"] < 0).all()
    assert (high - low < 0.5 * (wide[1] - wide[0])).all()


def test_the_folder_has_the_change_and_the_report_opens_with_the_answer(warmed, tmp_path):
    write_forecast(warmed, tmp_path)
    change = pd.read_csv(tmp_path / "change.csv")
    assert {*change} >= {*pd.read_csv(tmp_path / "yearly.csv")}
    assert "stomata.cuticle" in {*pd.read_csv(tmp_path / "unknowns.csv")["name"]}
    opening = (tmp_path / "report.html").read_text("utf-8").partition("</header>")[0]
    assert "chance of dying" in opening and "The scenario changes" in opening


def test_more_co2_saves_water():
    change = predict(daily(rain=1500.0), SHALLOW, scenario={"co2": 700}).change
    assert (ends(change, "transpiration_mm")[1] < 0).all()


def test_the_only_unknown_has_all_the_doubt(rainless):
    known = rainless.unknowns.set_index("name")["value"].drop("tree_size")
    others = known.drop("stomata.cuticle").to_dict()
    shares = predict(daily(rain=0.0), SHALLOW, values=others).unknowns.set_index("name")
    assert shares["stress_share"]["stomata.cuticle"] > 0.9
    assert shares["stress_share"]["tree_size"] < 0.1


def test_traits_are_drawn_together():
    spreads = {"vulnerability.p50": 0.3, "stomata.closure.potential": 0.2, "capacitance": 0.5}
    prior = Posterior.around(jt.species_model("Fagus sylvatica"), spreads)
    drawn = prior.related([{"p50": 0.9, "closure": 0.75}]).draws(500)
    found = np.corrcoef([np.log(np.abs(x)) for x in drawn.values()])[0]
    np.testing.assert_allclose(found, [1, 0.9 * 0.75, 0], atol=0.03)


def test_a_tree_with_no_trait_in_doubt_has_none_to_relate():
    prior = Posterior.around(jt.species_model("Fagus sylvatica"), {})
    assert prior.related([{"p50": 0.9}]).covariance.shape == (0, 0)


def test_the_risk_of_failure_has_the_gradient_of_finite_differences():
    inputs = jt.site_inputs(jt.read_season(daily("2019-06-01", 80, rain=0.0), **BEECH | SHALLOW))
    tree = jt.site_model(inputs)

    @jax.jit
    def risk(leak):
        run = jt.run_site(jt.set_parameters(tree, cuticle=leak), inputs, tolerance=1e-5)
        return jax.numpy.log(run["failure_risk"][-1])

    slope = float(risk(0.00202) - risk(0.00198)) / 4e-5
    assert slope > 0 and float(jax.grad(risk)(0.002)) == pytest.approx(slope, rel=0.02)


def test_a_dry_climate_has_fewer_leaves_and_a_dry_season_deeper_roots():
    demand, days = np.full(730, 3.4), np.arange(730) % 365
    even, sparse, seasonal = (
        adapted_forest(demand, rain)
        for rain in (np.full(730, 2.0), np.full(730, 0.5), np.where(days < 73, 10.0, 0.0))
    )
    assert sparse["leaf_area_index"] == pytest.approx(even["leaf_area_index"] / 4)
    assert even["root_zone_water"] < 2 and 0.5 * 292 * 2 < seasonal["root_zone_water"] < 292 * 2


def test_dead_draws_do_not_raise_the_band_of_a_reading():
    members = np.random.default_rng(0).lognormal(0, 0.3, (64, 1)) * np.ones(24)
    some_dead = members * (np.arange(64) < 56)[:, None]
    assert probe_band(some_dead)[1] == pytest.approx(probe_band(members)[1], rel=0.1)


def test_a_further_draw_falls_inside_an_interval_nineteen_times_in_twenty():
    members = np.random.default_rng(0).lognormal(size=(65, 20_000))
    low, high = quantiles(members[1:64], (0.025, 0.975))
    assert np.mean((low < members[64]) & (members[64] < high)) == pytest.approx(0.95, abs=0.01)
    ends_of_none = np.ravel(interval(np.zeros((9, 1)), error=1.0))
    np.testing.assert_allclose(ends_of_none, [-1.96, 1.96], rtol=1e-3)


def test_the_error_that_a_fit_shows_gives_intervals_that_hold_its_readings():
    random, name = np.random.default_rng(0), "psi_predawn_MPa"
    simulated = random.uniform(-3, -1.5, 4000)
    observed = simulated + random.normal(0, 0.2, 4000)
    errors = {name: model_error(name, observed, simulated)}
    table = pd.DataFrame(with_intervals({name: np.tile(simulated, (9, 1))}, errors))
    assert pd.Series(observed).between(*ends(table, name)).mean() == pytest.approx(0.95, abs=0.015)


@pytest.mark.slow
def test_a_dry_down_ends_as_in_sureau():
    days = runpy.run_path(Path(__file__).parents[2] / "benchmarks/dry_down.py")["compared"]()
    ours, theirs = days[["shut", "failed"]].to_numpy(), days.filter(like="sureau").to_numpy()
    np.testing.assert_allclose(ours, theirs, rtol=0.3)
    clear = np.abs(theirs - theirs[0]) > 0
    clear[2, 0] = False  # A weaker xylem delays SurEau's closure by three days, and not this one.
    assert (np.sign(ours - ours[0]) == np.sign(theirs - theirs[0]))[clear].all()


def test_a_potential_that_a_tree_lived_through_lowers_its_p50_unless_held_out_or_given():
    weather = daily("2019-06-01", 40)
    readings = pd.DataFrame({"date": weather["date"][[5, 15, 35]], "psi_predawn_MPa": [-1, -5, -7]})
    season = jt.read_season([weather, readings], start="2019-06-01", end="2019-07-11", **BEECH)

    def p50(unfitted=(), **more):
        data, options = SiteData(season, holdout=0.3, **more), {"spin_up": 0, "clock_offset": False}
        (prior,) = FitPlan(data, None, None, (), (), unfitted, options).priors.values()
        return float(prior.model.vulnerability.p50)

    assert p50() == pytest.approx(1.15 * -5) and p50(["psi_leaf"]) > -4.5
    assert p50(traits={"p50": -3.0}) == pytest.approx(-3)


def test_roots_give_a_drier_soil_no_more_than_their_conductance_over_the_rectification():
    tree, hours = jt.SiteTree(rectification=50.0, bucket=None), np.arange(7.0)
    night = {"air_temperature": 15.0, "vpd": 0.0, "shortwave": 0.0, "wind": 1.0}
    drying = jt.Forcing(**night, soil_potential=jt.Series(hours, np.where(hours < 2, 0.0, -1.5)))
    most = 3600 * tree.root_conductance * tree.sapwood_area / tree.rectification

    def back(model):
        return -jt.simulate(model, drying, hours=hours).mean("sap_flow").min()

    assert 0 < back(tree) < most < back(jt.set_parameters(tree, rectification=0.0))
