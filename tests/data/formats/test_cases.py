"""Made-up files in the layouts of real services and instruments, each with its right reading."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxtree import InputError
from jaxtree.cli import main
from jaxtree.data.prepare.season import read_season
from jaxtree.data.read import read

CASES = Path(__file__).parent / "cases"
T, RH, SW, WIND = "air_temperature_C", "relative_humidity_pct", "shortwave_W_m2", "wind_m_s"
RAIN, PRESSURE = "rain_mm", "pressure_kPa"
CELL = {"latitude": 47.52, "longitude": 8.47}
ERA5 = {WIND: 0.748 * 2.516, "dew_point_C": 11.0, SW: 318.9}
STATION = {T: 18.0, RH: 65.0, SW: 317.2, RAIN: 6.0}
DAYS = {SW: [312.5, 145.8, 291.7], RAIN: 8.4}
EXTREMES = {
    **{"air_temperature_min_C": [14, 16, 13], "air_temperature_max_C": [28, 23, 27], T: 20.17},
    **{"relative_humidity_min_pct": [35, 62, 40], "relative_humidity_max_pct": [85, 98, 90]},
    RH: 68.3,
}
LEAVES = {
    "psi_leaf_MPa:oak1": [-0.35, -1.80, -0.40, -1.95, -0.50, -2.10],
    "psi_leaf_MPa:oak2": [-0.45, -2.00, -0.55, -2.20, -0.60, -2.30],
}
# The first time, what it marks, and each column's values, or its mean (of water, its sum).
READINGS = {
    "meter*": (
        "2023-07-13 22:00Z",
        "end",
        {"soil_potential_MPa": -0.01082, "soil_water_m3_m3": 0.3073},
    ),
    "era5_point*": ("2023-07-14 01:00Z", "end", ERA5 | {RAIN: 6.0}),
    "era5_grid*": ("2023-07-14 01:00Z", "end", ERA5 | {T: 22.0, RAIN: 30.0}),
    "era5_land*": ("2023-07-14 00:00Z", "end", {SW: 57.3, RAIN: 7.5}),
    "cf_time*": ("2023-07-14 00:00Z", "start", {T: 18.0}),
    "open_meteo*": ("2023-07-13 22:00Z", "end", {RAIN: 6.0, SW: 318.9, PRESSURE: 96.5}),
    "mesowest*": ("2023-07-14 06:15Z", "end", {RAIN: 4.064, PRESSURE: 84.5}),
    "daymet*": ("2023-07-14", "start", {SW: [255.7, 151.9, 276.4], T: 21.17, RAIN: 12.4}),
    "sureau*": ("2023-07-14", "start", DAYS | EXTREMES),
    "medfate*": ("2023-07-14", "start", DAYS | EXTREMES),
    "FLX*DD*": ("2013-07-14", "start", {"gap_filled": [0, 0, 1], RAIN: 4}),
    "FLX*WW*": ("2013-07-02", "start", {"gap_filled": [0, 0, 1], RAIN: [0, 21, 7]}),
    "NEON*": ("2025-07-14 00:00Z", "start", {"throughfall_mm:001": 2.967, RAIN: None}),
    "ict*": ("2023-07-14", "start", {"sap_flow_kg_h": 0.966}),
    "*_wide*": ("2023-07-14 05:00", "start", LEAVES),
    "*_long*": ("2023-07-14 05:00", "start", LEAVES),
    "tree_id*": ("2023-07-14 05:00", "start", LEAVES),
    "toa5_milli*": ("2023-07-14 01:00", "end", {SW: None, "diameter_mm": None}),
    "toa5_tips*": ("2023-07-14 01:00", "end", {RAIN: None}),
    "toa5_hourly*": ("2023-07-14 01:00", "end", {T: 18.0, RH: 65.0, RAIN: 6.0}),
    "toa5_liter*": ("2023-07-14 01:00", "end", {"sap_flow_kg_h": 1.596}),
    "nasa*hourly*": (
        "2023-07-14 00:00Z",
        "start",
        STATION | {SW: 318.9, WIND: 2.5, PRESSURE: 95.4},
    ),
    "nasa*daily*": ("2023-07-14 00:00+01:00", "start", DAYS | {PRESSURE: 95.4}),
    "data_92*": ("2023-07-14 00:00Z", "start", {T: None}),
    "data_94*": ("2023-07-14 00:00Z", "start", {T: 18.0, "soil_water_m3_m3": None}),
    "stundenwerte*": ("2023-07-14 00:00Z", "end", {T: 18.11, RH: 64.6}),
    "side_table.*": ("2023-07-14", "start", STATION),
    "side_table_lower*": ("2023-07-14", "start", STATION),
    "station.xls": ("2023-07-14", "start", STATION),
    "station.parquet": ("2023-07-14", "start", STATION),
    "no_break*": ("2023-07-14", "start", {T: 18.0, RH: 65.0}),
    "stated_date*": ("2012-06-05", "start", {T: 18.0, RH: 65.0}),
}


def path_of(pattern):
    (path,) = CASES.glob(pattern)
    if path.suffix == ".parquet":
        pytest.importorskip("pyarrow")
    return path


def case(pattern, **options):
    return read(path_of(pattern), **(CELL if "grid" in pattern else {}), **options)


def test_every_file_has_its_reading():
    assert {path for pattern in READINGS for path in CASES.glob(pattern)} == set(CASES.iterdir())


@pytest.mark.parametrize("pattern", READINGS)
def test_a_file_reads_as_its_makers_meant(pattern):
    first, stamp, columns = READINGS[pattern]
    record = case(pattern)
    assert (record.table.index[0], record.stamp) == (pd.Timestamp(first), stamp)
    for name, expected in columns.items():
        values = record.table.get(name)
        if expected is None:
            assert values is None
        elif isinstance(expected, list):
            assert list(values) == pytest.approx(expected, rel=1e-3)
        else:
            found = values.sum() if "_mm" in name else values.mean()
            assert found == pytest.approx(expected, rel=1e-3), name


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("pattern", READINGS)
def test_converting_a_clean_table_changes_nothing(pattern, suffix, tmp_path):
    cell = [f"--{name}={value}" for name, value in CELL.items()] if "grid" in pattern else []
    once, twice, direct = (
        tmp_path / f"once{suffix}",
        tmp_path / "twice.csv",
        tmp_path / "direct.csv",
    )
    for source, target in ((path_of(pattern), once), (once, twice), (path_of(pattern), direct)):
        assert main(["convert", str(source), *cell, "--out", str(target)]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(twice), pd.read_csv(direct))


@pytest.mark.parametrize(
    ("pattern", "place"),
    [
        ("meter*", (47.5, 8.5, 450)),
        ("open_meteo*", (47.5, 8.5, 450)),
        ("daymet*", (40.5, -80.5, 300)),
        ("mesowest*", (40.5, -111.5, 1524)),
        ("nasa*hourly*", (47.5, 8.5, 520)),
        ("stundenwerte*", (48.5, 9.5, 415)),
    ],
)
def test_a_file_gives_its_site(pattern, place):
    site = case(pattern).site
    assert (site.latitude, site.longitude, site.elevation) == pytest.approx(place)


@pytest.mark.parametrize(
    ("pattern", "start"),
    [("era5_point*", "2023-07-15 05:00Z"), ("open_meteo*", "2023-07-15 13:00Z")],
)
def test_rain_falls_in_the_hour_before_its_stamp(pattern, start):
    weather = read_season(path_of(pattern), observations=False).weather
    assert weather[RAIN].idxmax() == pd.Timestamp(start)


def test_a_grid_asks_for_the_place_and_names_the_cell():
    assert "47.5° N, 8.5° E" in " ".join(case("era5_grid*").notes)
    with pytest.raises(InputError, match="Give --latitude and --longitude"):
        read(path_of("era5_grid*"))
    with pytest.raises(InputError, match="the site is outside it"):
        read(path_of("era5_grid*"), latitude=8.5, longitude=47.5)


def test_netcdf_states_its_zone_by_stating_none():
    assert case("cf_time*", timezone="UTC+1").table.index[0] == pd.Timestamp("2023-07-14 00:00Z")


def test_a_dendrometers_count_is_a_radius():
    diameter = case("data_92*").table["diameter_mm"]
    assert (diameter.iloc[0], np.ptp(diameter)) == pytest.approx((4.225, 0.128), abs=1e-3)


def test_tips_are_counted_once_their_size_is_given():
    assert "tips" in case("toa5_tips*").questions["rain"]
    assert case("toa5_tips*", unit={"rain": "0.2 mm"}).table[RAIN].sum() == pytest.approx(6.0)


def test_two_depths_of_a_probe_are_one_tree():
    assert len(case("ict*").sensors) == 1


def test_a_common_spelling_of_a_texture_is_understood():
    assert case("open_meteo*", soil_texture="silty loam").site.soil_texture == "silt loam"
