"""Tables of days, and pressure-chamber sheets, in no particular format."""

import numpy as np
import pandas as pd
import pytest

from jaxtree.data.read import read

DAYS = pd.date_range("2024-06-01", periods=3)


def first_row(columns, index=DAYS, **options):
    return read(pd.DataFrame(columns, index), **options).table.iloc[0]


@pytest.mark.parametrize(
    ("low", "high"),
    [
        *(("tmin_C", "tmax_C"), ("TMIN", "TMAX"), ("Tair_min", "Tair_max"), ("tasmin", "tasmax")),
        *(("MinTemperature", "MaxTemperature"), ("Minimum temperature (°C)", "Max. temp (°C)")),
        *(("T2M_MIN", "T2M_MAX"), ("AirTC_Min", "AirTC_Max"), ("mint", "maxt")),
    ],
)
def test_a_days_mean_is_halfway_between_its_extremes(low, high):
    expected = {"air_temperature_C": 17, "air_temperature_max_C": 24, "air_temperature_min_C": 10}
    assert first_row({low: 10, high: 24}).to_dict() == expected


def test_minima_take_the_unit_that_the_maxima_prove():
    assert first_row({"tmin": 41, "tmax": 68})["air_temperature_min_C"] == pytest.approx(5)


def test_tenths_of_a_degree_are_not_taken_for_kelvin():
    assert "air_temperature_max" in read(pd.DataFrame({"TMAX": [150, 290, 260]}, DAYS)).questions


@pytest.mark.parametrize(
    ("header", "value", "column", "expected"),
    [
        ("shortwave_MJ_m2_day", 21.6, "shortwave_W_m2", 250),
        ("Rs", 21.6, "shortwave_W_m2", 250),
        ("Rs", 250, "shortwave_W_m2", 250),
        ("Global radiation (J/cm2)", 2160, "shortwave_W_m2", 250),
        ("Solar radiation (kWh/m2)", 6, "shortwave_W_m2", 250),
        ("PAR", 43.2, "par_umol_m2_s", 500),
        ("Sunshine duration (min)", 90, "sunshine_h", 1.5),
        ("sunshine hours", 9, "sunshine_h", 9),
        ("RHmin", 40, "relative_humidity_min_pct", 40),
        ("Tmean", 15, "air_temperature_C", 15),
        ("Tdew", 9, "dew_point_C", 9),
    ],
)
def test_daily_names_and_sums(header, value, column, expected):
    assert first_row({header: value, "rain": 0})[column] == pytest.approx(expected)


@pytest.mark.parametrize(
    "pair", [("u10", "v10"), ("U (m/s)", "V (m/s)"), ("uas", "vas"), ("wind_u", "wind_v")]
)
def test_wind_speed_follows_from_its_components(pair):
    speed = first_row(dict(zip(pair, (3.0, -4.0), strict=True)))["wind_m_s"]
    at_10_m = pair[0] in ("u10", "uas")  # FAO-56, example 14
    assert speed == pytest.approx(5 * (0.748 if at_10_m else 1), rel=1e-3)


@pytest.mark.parametrize(("hours", "stamp"), [(24, "end"), (12, "middle"), (12, None), (9, None)])
def test_a_day_is_stamped_at_its_start(hours, stamp):
    record = read(pd.DataFrame({"rain_mm": 1}, DAYS + pd.Timedelta(hours=hours)), stamp=stamp)
    assert list(record.table.index) == list(DAYS) and record.stamp == "start"


def test_a_rolling_total_is_counted_once():
    shower = pd.Series(0.0, pd.date_range("2024-06-01", periods=24, freq="15min"))
    shower.iloc[8:10] = 1.5
    table = read(shower.rolling(4, min_periods=1).sum().rename("Rain last hour (mm)")).table
    assert table["rain_mm"].sum() == pytest.approx(3)


def test_rain_accumulated_over_each_interval_is_no_running_total():
    amounts = [0, 2, 0, 0, 1, 3, 0, 1, 0]
    hours = pd.date_range("2024-06-01", periods=9, freq="h")
    assert list(read(pd.Series(amounts, hours, name="precip_accum")).table["rain_mm"]) == amounts


def test_a_stands_observations_by_the_day(write):
    header = "date,transpiration_mm,psi_predawn_MPa,psi_midday_MPa"
    record = read(write(header, "2024-06-01,1.5,,", "2024-06-02,2,-0.4,-1.6", "2024-06-03,1,,"))
    found = {item.kind: item.values.dropna().to_dict() for item in record.sensors}
    assert found == {
        "psi_predawn": {pd.Timestamp("2024-06-02 05:00"): -0.4},
        "psi_midday": {pd.Timestamp("2024-06-02 13:00"): -1.6},
        "stand_transpiration": dict(zip(DAYS, (1.5, 2, 1), strict=True)),
    }


@pytest.mark.parametrize(
    "lines",
    [
        ["date,Ψpd (bar),Ψmd (bar)", "2024-06-01,4,16"],
        ["date,LWP predawn,LWP mid-day", "2024-06-01,0.3,1.5", "2024-06-01,0.5,1.7"],
        ["date,time,psi", "2024-06-01,Pre-dawn,-0.4", ",Midday,-1.6"],
        ["date,when,stem water potential (MPa)", "2024-06-01,PD,-0.4", "2024-06-01,MD,-1.6"],
    ],
)
def test_predawn_and_midday_are_never_averaged(write, lines):
    values = pd.concat([item.values for item in read(write(*lines)).sensors]).sort_index()
    assert dict(zip(values.index.hour, values, strict=True)) == pytest.approx({5: -0.4, 13: -1.6})


def test_predawn_is_before_the_sites_sunrise(write):
    # On the equator the sun rises at 06:00, which at 90° W is 12:00 UTC.
    record = read(write("date,PD", "2024-06-01,-0.4"), timezone="UTC", latitude=0, longitude=-90)
    assert record.table.index[0] == pd.Timestamp("2024-06-01 11:30Z")


def test_species_is_given_for_all_trees_or_for_one():
    table = pd.DataFrame({f"sap_flow_kg_h:{tree}": np.ones(3) for tree in "ab"}, DAYS)
    trees = read(table, species="Picea abies", trees={"b": {"species": "Larix decidua"}}).trees
    assert [size.species for size in trees.values()] == ["Picea abies", "Larix decidua"]
