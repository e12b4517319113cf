"""A file's units belong together, and not every column named like a sensor is one."""

import numpy as np
import pandas as pd
import pytest

from jaxtree import InputError
from jaxtree.data.prepare.season import read_season
from jaxtree.data.read import read

DAYS = pd.date_range("2024-06-01", periods=30)


def table(columns, index=DAYS):
    return pd.DataFrame(columns, index)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("heat", ["tmax", "Tmax (°F)"])
def test_rain_beside_fahrenheit_is_right_or_asked_for(seed, heat):
    random = np.random.default_rng(seed)
    fallen = random.exponential(6, 30) * (random.random(30) < 0.4)
    warm = {heat: random.integers(65, 95, 30)}
    inches = read(table(warm | {"precip": (fallen / 25.4).round(2)}))
    assert inches.table["rain_mm"].sum() == pytest.approx(fallen.sum(), abs=1)
    assert "--unit rain=UNIT" in read(table(warm | {"precip": fallen.round(1)})).questions["rain"]


def test_wind_and_light_beside_fahrenheit_are_not_taken_for_metric():
    record = read(table({"tmax": 80, "wind": 10, "rs": 400}))
    assert record.table["wind_m_s"].iloc[0] == pytest.approx(4.4704)
    assert "langleys" in record.questions["shortwave"]
    light = read(table({"rs": 400}), unit={"shortwave": "langleys"}).table["shortwave_W_m2"]
    assert light.iloc[0] == pytest.approx(400 * 41840 / 86400)


def test_a_cold_spell_beside_inches_is_not_taken_for_celsius():
    assert "air_temperature" in read(table({"temp": 28, "rain (in)": 0.25})).questions


def test_rain_beside_tenths_of_a_degree_is_asked_for_and_a_run_says_that_it_has_none(days):
    assert "rain" in read(table({"tmax": [150, 290, 260] * 10, "prcp": 25})).questions
    notes = read_season(days(2).assign(temp=75.0, rain=1.5)).notes
    assert any(note.startswith("Warning: the run has no rain") for note in notes)


@pytest.mark.parametrize("count", ["{} n", "{}_N", "n {}", "{}_nobs", "{} replicates", "{}_count"])
@pytest.mark.parametrize("name", ["leaf water potential", "psi_stem", "SWC"])
def test_a_count_is_no_sensor(name, count):
    value = 0.3 if name == "SWC" else -0.3
    (sensor,) = read(table({name: value, count.format(name): 3})).sensors
    assert set(sensor.values) == {value}


def test_a_probe_on_the_north_side_is_a_sensor():
    assert len(read(table({"sapflow_N (g/h)": 300, "sapflow_S (g/h)": 400})).sensors) == 2


@pytest.mark.parametrize("header", ["dT left el. [K]", "dT electrode 1 (K)", "dT correction (mV)"])
def test_an_electrode_is_no_granier_probe(header):
    assert not read(table({header: 0.8, "rain": 0})).sensors


@pytest.mark.parametrize(
    ("name", "column", "value"),
    [
        ("VWC_{}", "soil_water_m3_m3", 0.3),
        ("soil potential {} (MPa)", "soil_potential_MPa", -0.2),
        ("Tair_{}", "air_temperature_C", 18),
    ],
)
def test_an_empty_port_is_left_out(name, column, value):
    record = read(table({name.format(1): 0.0, name.format(2): value}))
    assert set(record.table[column]) == {value}
    assert any("empty port" in note for note in record.notes)


def test_a_soil_probe_that_is_unplugged_does_not_dry_the_soil():
    probe = read(table({"VWC": [0.3] * 20 + [0.0] * 10})).sensors[0].values
    assert list(probe.dropna()) == [0.3] * 20


def test_the_organ_of_each_row_decides_whose_potential_it_is(write):
    rows = [f"2024-06-01,{x}" for x in ("leaf,midday,-2", "Stem,midday,-1.4", "stem,predawn,-0.4")]
    sensors = read(write("date,organ,when,Water potential (MPa)", *rows)).sensors
    found = {item.kind: list(item.values.dropna()) for item in sensors}
    assert found == {"psi_midday": [-2], "psi_stem": [-0.4, -1.4]}


@pytest.mark.parametrize("header", ["rh_tmax", "RH at Tmax (%)", "RHmaxT"])
def test_humidity_at_the_days_heat_is_its_lowest(header):
    assert list(read(table({header: 40})).table) == ["relative_humidity_min_pct"]


@pytest.mark.parametrize(
    ("header", "share"), [("wind speed 10 m", 0.748), ("WS_2m", 1), ("WS_30m", 1), ("WS", 1)]
)
def test_a_stations_wind_is_brought_to_2_m(header, share):
    record = read(table({header: 3.2}))  # FAO-56, example 14
    assert record.table["wind_m_s"].iloc[0] == pytest.approx(3.2 * share, rel=1e-3)
    assert any("brought to 2 m" in note for note in record.notes) == (share < 1)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"tmax": [150, 290, 260] * 10, "tmin": 90, "rs": 20}, {}, "--unit air_temperature_max"),
        ({"tmax": 24, "tmin": 9}, {"start": "2400-01-01"}, "outside the years 1800 to 2300"),
        ({"date": ["2400-01-01"] * 30, "tmax": 24}, {"column": {"time": "date"}}, "1800 to 2300"),
    ],
)
def test_a_refusal_names_the_true_cause(columns, options, cause):
    with pytest.raises(InputError, match=cause):
        read_season(table(columns), **options)
