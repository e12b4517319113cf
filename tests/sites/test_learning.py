import dataclasses
import json

import jax
import numpy as np
import pytest
from climates import BEECH, daily

import jaxtree as jt
from jaxtree.cli import main
from jaxtree.inference.learning import Training
from jaxtree.physics.history import SHORT_MEMORY, History
from jaxtree.sites.empirical_priors import loaded, shipped


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return jt.example_files(tmp_path_factory.mktemp("learning"))


@pytest.fixture(scope="module")
def season(files):
    return jt.read_season(files.logger, **files.site)


def flow(season, tree="north", change=lambda model: model, **choices):
    inputs = jt.site_inputs(season, tree, **choices)
    return np.asarray(jt.run_site(change(jt.site_model(inputs)), inputs).mean("sap_flow"))


def shade_loving(model):
    return jt.set_parameters(model, half_light=0.15 * model.stomata.half_light, vpd_sensitivity=1.2)


@pytest.fixture(scope="module")
def odd(season):
    """Synthetic trees that open in dim light, read by probes with three times the gain."""
    noise = np.random.default_rng(0).normal(1, 0.03, len(season.weather))
    sensors = [
        dataclasses.replace(x, values=x.values.where(x.values.isna(), true * noise))
        for x in season.sensors
        for true in [3 * flow(season, x.tree, shade_loving, lessons=False)]
    ]
    return dataclasses.replace(season, sensors=tuple(sensors))


@pytest.mark.slow
def test_what_is_learnt_in_one_year_predicts_another_and_survives_an_interruption(
    odd, files, tmp_path, monkeypatch
):
    whole = jt.learn({"plot": odd}, steps=30)
    other = jt.read_season(files.daily, start="2021-05-01", end="2021-08-01", **files.site)
    true = 3 * flow(other, "tree", shade_loving, lessons=False)
    before, after = (flow(other, "tree", lessons=x) for x in (False, whole))
    shapes = [np.std(x / x.mean() - true / true.mean()) for x in (before, after)]
    assert shapes[1] < 0.7 * shapes[0]
    assert whole["means"]["stomata.half_light"]["constant"] < 0
    assert after.mean() == pytest.approx(true.mean(), rel=0.25) and before.mean() < true.mean() / 2

    step, done = Training.step, []

    def counted(training, learner, number):
        done.append(number)
        if len(done) == 15:
            raise KeyboardInterrupt
        return step(training, learner, number)

    monkeypatch.setattr(Training, "step", counted)
    options = {"steps": 30, "checkpoint": tmp_path / "state"}
    with pytest.raises(KeyboardInterrupt):
        jt.learn({"plot": odd}, **options)
    assert jt.learn({"plot": odd}, **options) == whole and done[15:] == [*range(10, 30)]
    with pytest.raises(jt.InputError, match="not the checkpoint of these sites"):
        jt.learn({"plot": odd}, **options, seed=1)

    site = [word for name, x in files.site.items() for word in (f"--{name}", str(x))]
    out = tmp_path / "lessons.json"
    assert main(["learn", str(files.logger), *site, "--steps", "2", "--out", str(out)]) == 0
    assert loaded(out)["correction"] and not [*tmp_path.glob("*.checkpoint")]


def test_lessons_move_the_prior_and_can_be_turned_off(season):
    own = {"format": "jaxtree-lessons", "version": 1, "spreads": {"stomata.half_light": 0.3}}
    own["means"] = {"stomata.half_light": {"constant": 0.5, "conifer": 0.25}}
    plain, taught = (jt.site_model(jt.site_inputs(season, lessons=x)) for x in (False, own))
    assert plain.seasons.correction is None
    assert taught.stomata.half_light == pytest.approx(np.exp(0.75) * plain.stomata.half_light)
    assert isinstance(jt.site_model(jt.site_inputs(season)).seasons.correction, jt.Correction)


@pytest.mark.parametrize(
    "text", ["", "[]", '{"format": "other"}', json.dumps(shipped() | {"level": {"constant": "x"}})]
)
def test_a_file_that_holds_no_lessons_is_refused(text, season, tmp_path):
    (path := tmp_path / "lessons.json").write_text(text)
    with pytest.raises(jt.InputError, match=r"lessons\.json.*jaxtree learn"):
        jt.site_inputs(season, lessons=path)


def test_learning_needs_hourly_readings(files, season):
    with pytest.raises(jt.InputError, match="No tree has"):
        jt.learn({"plot": dataclasses.replace(season, sensors=())})
    with pytest.raises(jt.InputError, match="with no step"):
        jt.learn({"plot": jt.read_season(files.logger, step="1d", **files.site)})


def test_the_shipped_lessons_credit_every_location():
    credits = shipped()["locations"]
    assert len(credits) >= 37 and all(credits.values())


def test_the_correction_is_bounded_in_any_weather_and_comes_back_from_a_file(tmp_path):
    tree, random = jt.species_model("Fagus sylvatica"), np.random.default_rng(0)
    jt.save_model(tree, tmp_path / "tree.json")
    correction = jt.load_model(tmp_path / "tree.json").seasons.correction
    assert jax.tree.all(jax.tree.map(np.array_equal, correction, tree.seasons.correction))
    ranges = {"shortwave": 1600, "vpd": 15, "air_temperature": 60, "wind": 70, "rain": 300}
    wild = {name: most * random.uniform(-0.1, 1, 24 * 20) for name, most in ranges.items()}
    factor = correction.ahead(History(jt.Weather(**wild), 20))["correction"]
    assert 0.49 < factor.min() < factor.max() < 2.02


def test_the_correction_has_the_short_memory_that_a_map_relies_on():
    correction, days = jt.species_model("Fagus sylvatica").seasons.correction, 3 * SHORT_MEMORY
    random, ranges = np.random.default_rng(0), {"shortwave": 900, "vpd": 4, "air_temperature": 35}
    weather = {name: most * random.uniform(size=24 * days) for name, most in ranges.items()}
    lately = {name: x[24 * SHORT_MEMORY :] for name, x in weather.items()}
    whole = correction.ahead(History(jt.Weather(**weather), days))["correction"]
    part = correction.ahead(History(jt.Weather(**lately), days - SHORT_MEMORY))["correction"]
    apart = np.abs(part - whole[24 * SHORT_MEMORY :])
    assert apart[:24].max() > 1e-3 and apart[24 * SHORT_MEMORY :].max() < 1e-5


@pytest.mark.slow
def test_drought_heat_and_co2_keep_their_sign_far_outside_the_data():
    inputs = jt.site_inputs(jt.read_season(daily("2019-05-01", 120), **BEECH))
    inputs, now = dataclasses.replace(inputs, known=inputs.known | {"co2": 1.0}), inputs.weather
    tree = jt.site_model(inputs)
    silent = jax.tree.map(np.zeros_like, tree.seasons.correction)
    plain = dataclasses.replace(tree, seasons=dataclasses.replace(tree.seasons, correction=silent))

    @jax.jit
    def outcome(tree, weather):
        run = jt.run_site(tree, dataclasses.replace(inputs, weather=now | weather))
        return run.totals["transpiration"][-1], run["psi_leaf"].mean(), run["balance_error"][-1]

    def changes(weathers):
        """Of the flow and the mean potential, with the correction and then without."""
        found = np.array([[outcome(x, own) for own in weathers] for x in (tree, plain)])
        assert (abs(found[..., 2]) < 1e-9 * found[..., 0]).all()
        return np.diff(found[..., :2], axis=1).T

    def warmer(kelvin):
        warmth, dryness = now["air_temperature"] + kelvin, now["vpd"] * np.exp(0.06 * kelvin)
        return {"air_temperature": warmth, "vpd": dryness}

    assert (changes([{"rain": x * now["rain"]} for x in (0, 0.3, 1, 3)]) > 0).all()
    assert (changes([{"vpd": x * now["vpd"]} for x in (0.25, 1, 2, 4)])[1] < 0).all()
    flows, potentials = changes([{"co2": 0 * now["co2"] + x} for x in (200, 420, 900, 1900)])
    assert (flows < 0).all() and (potentials > 0).all()
    # Great heat shuts the stomata by their own law, which then spares the tree's water.
    potentials = changes([*map(warmer, (-5, 0, 5, 20))])[1]
    assert (potentials[:2] < 0).all() and (potentials[:, 0] * potentials[:, 1] > 0).all()
