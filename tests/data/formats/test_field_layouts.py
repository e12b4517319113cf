"""Made-up files in the layouts of climate archives, weather services and field instruments."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from jaxtree import InputError
from jaxtree.cli import main
from jaxtree.data.prepare.season import read_season
from jaxtree.data.read import read

FILES = Path(__file__).parent / "field_layouts"
T, LOW, HIGH = "air_temperature_C", "air_temperature_min_C", "air_temperature_max_C"
RH, SW, WIND, RAIN = "relative_humidity_pct", "shortwave_W_m2", "wind_m_s", "rain_mm"
AT_2_M = 0.748  # of the wind at 10 m: FAO-56, example 14
# For each file, by the statistic of its columns, what that must be.
READINGS = {
    "ghcn_cdo_standard.csv": {"sum": {RAIN: 101.6}, "mean": {WIND: 2.44}},
    "agrimet_fahrenheit_inches.csv": {"sum": {RAIN: 101.6}},
    "eobs": {"first": {LOW: 10, HIGH: 24, T: 17}},
    "cf_cell_methods_maximum.nc": {"first": {HIGH: 24}, "max": {HIGH: 28}},
    "ems81_heat_balance.xlsx": {"count": {"diameter_mm": 192}},
    "psinet_pressure_chamber.csv": {"min": {"psi_leaf_MPa:oak1": -1.9, "psi_leaf_MPa:oak2": -2}},
    "psinet_no_period.csv": {"count": {"psi_leaf_MPa:oak1": 6, "psi_leaf_MPa:oak2": 6}},
    "era5_land_daily_mean.nc": {"idxmax": {T: pd.Timestamp("2019-07-03", tz="UTC")}},
    "era5_single_daily_mean.nc": {"idxmax": {T: pd.Timestamp("2019-07-03", tz="UTC")}},
    "cmip_3hr_noleap.nc": {"first": {"time_marks": "middle"}},
    "cmip_3hr_standard.nc": {"first": {"time_marks": "middle"}},
    "open_meteo_instants.csv": {"first": {T: 15, "time_marks": "end"}},
    "cmip_huss.nc": {"mean": {"vapour_pressure_kPa": 0.609}},
    "cmip_360_day.nc": {"sum": {RAIN: 720}, "count": {T: 365}},
    "daymet_nc": {"mean": {SW: 180}, "size": {SW: 6}},
    "meter_dead_port.csv": {"mean": {"soil_water_m3_m3": 0.30}},
    "psy1_cleaned_names.csv": {"first": {"psi_stem_MPa": -1.2}, "min": {"psi_stem_MPa": -2}},
    "psy1_own_names.csv": {"first": {"psi_stem_MPa": -1.2}, "min": {"psi_stem_MPa": -2}},
    "stem_water_potential_plain.csv": {"first": {"sap_flow_kg_h": 0.09}},
    "meteoswiss_nbcn.csv": {
        "first": {T: 15, LOW: 9, HIGH: 21, RH: 65, "pressure_kPa": 95.5, "sunshine_h": 8},
        "sum": {RAIN: 40},
        "mean": {SW: 229.5},
        "idxmin": {SW: pd.Timestamp("2020-05-01", tz="UTC")},
    },
    "spartacus_tn_tx.nc": {"first": {LOW: 10, HIGH: 24}},
    "apsim.met": {"mean": {SW: 250}},
    "silo_data_drill.csv": {"sum": {RAIN: 40}, "first": {"relative_humidity_min_pct": 40}},
    "meteo_france_hourly.csv": {
        "first": {T: 15, RH: 80, WIND: 2.5 * AT_2_M},
        "sum": {RAIN: 1.5},
        "idxmin": {SW: pd.Timestamp("2023-07-03", tz="UTC")},
    },
    "safran_sim2.csv": {"sum": {RAIN: 16}, "first": {RH: 62, LOW: 13, HIGH: 27, SW: 300}},
}


def place(name):
    if "daymet" in name:
        return {"latitude": 36, "longitude": -84}
    return {"latitude": 47, "longitude": 9} if name.endswith((".nc", "eobs")) else {}


def case(name, **options):
    return read(FILES / name, **place(name), **options)


def test_every_file_has_its_reading():
    assert {path.name for path in FILES.iterdir()} == set(READINGS)


@pytest.mark.parametrize("name", READINGS)
def test_a_file_reads_as_its_makers_meant(name):
    table = case(name).table
    for statistic, columns in READINGS[name].items():
        for column, right in columns.items():
            found = table[column].iloc[0] if statistic == "first" else table[column].agg(statistic)
            number = isinstance(right, int | float)
            assert found == (pytest.approx(right, rel=2e-3) if number else right), column


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("name", READINGS)
def test_converting_the_clean_table_changes_nothing(name, suffix, tmp_path):
    cell = [f"--{key}={value}" for key, value in place(name).items()]
    once, twice, direct = (tmp_path / x for x in (f"once{suffix}", "twice.csv", "direct.csv"))
    for source, target in ((FILES / name, once), (once, twice), (FILES / name, direct)):
        assert main(["convert", str(source), *cell, "--out", str(target)]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(twice), pd.read_csv(direct), check_like=True)


@pytest.mark.parametrize(
    "name", ["cf_cell_methods_maximum.nc", "eobs/tx_ens_mean_0.25deg_reg_v99.0e.nc"]
)
def test_a_maximum_alone_is_no_mean(name):
    assert list(case(name).table) == [HIGH]
    with pytest.raises(InputError, match="only air_temperature_max_C"):
        read_season(FILES / name, **place(name))


def test_a_heat_balance_sensor_is_one_tree_and_no_granier_signal():
    name = "ems81_heat_balance.xlsx"
    assert "--unit sap_flow=UNIT" in case(name).questions["sap_flow"]
    (flow,) = (x for x in case(name, unit={"sap_flow": "kg/h"}).sensors if x.kind == "sap_flow")
    assert (flow.basis, flow.values.mean()) == ("tree", pytest.approx(2.91, abs=0.005))


def test_the_number_of_leaves_is_no_potential():
    sensors = case("psinet_pressure_chamber.csv").sensors
    found = [(item.kind, item.tree, *item.values.dropna().unique()) for item in sensors]
    assert found == [
        *(("psi_predawn", "oak1", -0.5), ("psi_predawn", "oak2", -0.6)),
        *(("psi_midday", "oak1", -1.9), ("psi_midday", "oak2", -2.0)),
    ]


def test_a_psychrometers_dt_is_no_granier_signal():
    assert [item.kind for item in case("psy1_own_names.csv").sensors] == ["psi_stem"]


def test_a_potential_without_an_organ_is_asked_about():
    name = "stem_water_potential_plain.csv"
    assert "--column psi_stem=NAME" in case(name).questions["water_potential"]
    answered = case(name, column={"psi_stem": "Water Potential (MPa)"})
    assert (answered.table["psi_stem_MPa"].iloc[0], answered.questions) == (-1.2, {})


@pytest.mark.parametrize("suffix", [None, ".csv", ".nc"])
def test_an_instant_is_centred_on_its_stamp_and_a_mean_ends_there(suffix, tmp_path):
    source = FILES / "open_meteo_instants.csv"
    light = read(source).table[SW]["2023-06-10 07:00Z"]
    if suffix:
        assert main(["convert", str(source), "--out", str(tmp_path / f"clean{suffix}")]) == 0
        source = tmp_path / f"clean{suffix}"
    weather = read_season(source, step="30min").weather
    assert list(weather[T]["2023-06-10 06:30Z":"2023-06-10 07:00Z"]) == pytest.approx([16.4] * 2)
    assert list(weather[SW]["2023-06-10 06:00Z":"2023-06-10 06:30Z"]) == pytest.approx([light] * 2)


def test_specific_humidity_gives_the_deficit():
    season = read_season(FILES / "cmip_huss.nc", latitude=47, longitude=9)
    assert season.weather["vpd_kPa"].mean() == pytest.approx(2.16, abs=0.02)
    assert not any("no humidity" in note for note in season.notes)


def test_daymets_radiation_finds_the_day_length_beside_it_or_by_the_latitude(tmp_path):
    name = "daymet_nc/daymet_v4_daily_na_srad_2019.nc"
    assert list(case(name).table[SW]) == pytest.approx([180] * 6)
    alone = read(shutil.copy(FILES / name, tmp_path), **place(name))  # at the equinox
    assert list(alone.table[SW]) == pytest.approx([180] * 6, rel=0.02)


def test_a_file_of_several_stations_asks_for_one(write):
    header, *rows = (FILES / "meteo_france_hourly.csv").read_text("utf-8").splitlines()
    others = [row.replace("99001001", "99002001").replace("44.5", "45.5") for row in rows]
    path = write(header, *rows, *others)
    with pytest.raises(InputError, match=r"2 stations \(99001001, 99002001\). Give --site"):
        read(path)
    record = read(path, site="99002001")
    assert (len(record.table), record.site.latitude, record.site.elevation) == (48, 45.5, 600)


def test_a_line_of_totals_is_no_second_station(write):
    lines = (FILES / "ghcn_cdo_standard.csv").read_text("utf-8").splitlines()
    assert read(write(*lines, "Total,,,,4.0,,,")).table[RAIN].sum() == pytest.approx(101.6)


def test_slips_of_the_pen_do_not_cost_the_other_potentials(write):
    text = (FILES / "psinet_no_period.csv").read_text("utf-8")
    record = read(write(text.replace("leaf", "Leaf.", 1).replace("-1.9", "about -1.9", 1)))
    assert [item.values.count() for item in record.sensors] == [5, 6]
    assert any("about -1.9" in note for note in record.notes)


def test_snow_counts_as_rain(write):
    path = write("DATE;PRENEI_Q;PRELIQ_Q", "20230101;1.5;2.0", "20230102;3.0;0.0")
    assert list(read(path).table[RAIN]) == [3.5, 3.0]


@pytest.mark.parametrize(
    ("cells", "right"),
    [("0.25,34,20", (6.35, 1.11)), ("6.4,1.1,-6.7", (6.4, 1.1)), ("64,11,-67", None)],
    ids=["inches in winter", "metric", "tenths"],
)
def test_ghcns_three_systems_of_units(write, cells, right):
    record = read(
        write("STATION,DATE,PRCP,TMAX,TMIN", *(f"US1,2020-01-0{x},{cells}" for x in "12"))
    )
    if right is None:
        assert "tenths" in record.questions["rain"] and HIGH not in record.table
    else:
        assert tuple(record.table.iloc[0][[RAIN, HIGH]]) == pytest.approx(right, abs=0.005)
