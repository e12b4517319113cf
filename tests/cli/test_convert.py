import csv

import pandas as pd
import pytest
import xarray as xr

from jaxtree.cli import main
from jaxtree.data.read import read

LOGGER = """\
"TOA5","plot","CR1000","1","os","program","2","Hourly"
"TIMESTAMP","RECORD","Note","Rain_mm_Tot","AirTC_Avg","VWC_10cm","VWC_30cm","SapFlow_oak","G W/m2"
"TS","RN","","mm","Deg C","%","%","g/h",""
"","","Smp","Tot","Avg","Avg","Avg","Avg","Avg"
"2024-06-01 11:00:00",202406011100,"=1+1",0.2,15.5,20,30,1500,-3
"2024-06-01 12:00:00",202406011200,"007",0,"NAN",22,30,1800,4
"""


@pytest.fixture
def logger(tmp_path):
    path = tmp_path / "logger.dat"
    path.write_text(LOGGER)
    return path


def convert(*arguments):
    return main(["convert", *map(str, arguments)])


def test_the_clean_table_has_utc_then_the_weather_then_the_other_columns(logger, tmp_path, capsys):
    assert convert(logger, "--timezone", "UTC+1", "--out", tmp_path / "clean.csv") == 0
    with (tmp_path / "clean.csv").open() as file:
        first = next(csv.DictReader(file))
    assert list(first.items())[:6] == [
        ("time", "2024-06-01T10:00:00Z"),
        ("air_temperature_C", "15.5"),
        ("rain_mm", "0.2"),
        ("soil_water_m3_m3", "0.25"),
        ("RECORD", "202406011100"),
        ("Note", "'=1+1"),
    ]
    assert (first["SapFlow_oak"], first["sap_flow_kg_h:oak"]) == ("1500", "1.5")
    assert "Campbell TOA5, 2 rows" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
@pytest.mark.parametrize("zone", [[], ["--timezone=-5"]])
def test_what_was_written_reads_back_the_same(logger, tmp_path, suffix, zone):
    out = tmp_path / f"clean{suffix}"
    assert convert(logger, *zone, "--out", out) == 0
    before, after = read(logger, timezone="-5" if zone else None), read(out)
    pd.testing.assert_frame_equal(after.table, before.table)
    assert after.stamp == "end"
    places = [(sensor.kind, sensor.tree, sensor.position) for sensor in after.sensors]
    assert places == [
        ("soil_water", None, 0.1),
        ("soil_water", None, 0.3),
        ("sap_flow", "oak", None),
    ]


@pytest.mark.parametrize("suffix", [".csv", ".nc"])
def test_a_table_without_dates_reads_back_the_same(tmp_path, suffix):
    (tmp_path / "in.csv").write_text("hours,transpiration_kg_h\n0,0\n0.25,1.5\n")
    assert convert(tmp_path / "in.csv", "--out", tmp_path / f"out{suffix}") == 0
    drivers = read(tmp_path / f"out{suffix}").table["transpiration_kg_h"]
    assert drivers.to_dict() == {pd.Timedelta(0): 0, pd.Timedelta(minutes=15): 1.5}


def test_netcdf_carries_units_and_the_sizes_given(logger, tmp_path):
    assert convert(logger, "--diameter", "31", "--out", tmp_path / "clean.nc") == 0
    with xr.open_dataset(tmp_path / "clean.nc") as dataset:
        assert dataset["air_temperature_C"].attrs["units"] == "degC"
    assert read(tmp_path / "clean.nc").trees["oak"].diameter == pytest.approx(0.31)


def test_column_and_unit_flags_settle_what_the_file_leaves_open(tmp_path):
    (tmp_path / "in.csv").write_text("time,a,b\n2024-06-01 10:00,12,500\n")
    flags = ["--column", "vpd=a", "--unit", "a=hPa", "--column", "shortwave=b"]
    assert convert(tmp_path / "in.csv", *flags, "--out", tmp_path / "out.csv") == 0
    expected = "time,vpd_kPa,shortwave_W_m2\n2024-06-01T10:00:00,1.2,500\n"
    assert (tmp_path / "out.csv").read_text() == expected


def test_an_input_is_never_overwritten(tmp_path, capsys):
    path = tmp_path / "in.csv"
    path.write_text(LOGGER)
    assert convert(path, "--out", path) == 1
    assert path.read_text() == LOGGER
    assert "would overwrite an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--column", "vpd"], "QUANTITY=NAME"), (["--stamp", "late"], "start, middle, end")],
)
def test_a_bad_flag_gives_a_message_and_no_file(logger, tmp_path, capsys, flags, message):
    assert convert(logger, *flags, "--out", tmp_path / "out.csv") == 1
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()
