"""A NetCDF variable is what its attributes say."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxtree.data.prepare.season import read_season
from jaxtree.data.read import read

DAYS = pd.date_range("2024-06-01", periods=4)
AIR = {"standard_name": "air_temperature"}


def dataset(name, values, times=DAYS, **attributes):
    values = np.broadcast_to(np.asarray(values, float), len(times))
    return xr.Dataset({name: ("time", values, attributes)}, {"time": times})


@pytest.mark.parametrize("name", ["var1", "tas", "t2m"])
@pytest.mark.parametrize("end", ["min", "max"])
@pytest.mark.parametrize(
    "statement",
    [
        AIR | {"cell_methods": "area: mean time: {}imum (interval: 1 hour)"},
        AIR | {"cell_methods": "time: mean", "long_name": "{}imum temperature"},
        {"long_name": "Daily {}imum Near-Surface Air Temperature"},
        {"long_name": "2 metre temperature", "cell_methods": "time: {}imum"},
    ],
)
def test_an_extreme_is_known_whatever_its_name(name, end, statement):
    attributes = {key: text.format(end) for key, text in statement.items()}
    table = read(dataset(name, 283.15, units="K", **attributes)).table
    assert table.iloc[0].to_dict() == pytest.approx({f"air_temperature_{end}_C": 10})


@pytest.mark.parametrize(
    ("name", "value", "attributes"),
    [
        ("temp", 10, {"units": "degC", "standard_name": "soil_temperature"}),
        ("pressure", 1013, {"units": "hPa", "standard_name": "air_pressure_at_sea_level"}),
        (
            "wind",
            9,
            {"units": "m/s", "standard_name": "wind_speed", "cell_methods": "time: maximum"},
        ),
        ("rad", 300, {"units": "W m-2", "long_name": "downwelling longwave radiation"}),
    ],
)
def test_a_name_does_not_outvote_the_attributes(name, value, attributes):
    assert list(read(dataset(name, value, **attributes)).table) == [name + " (as given)"]


@pytest.mark.parametrize(("value", "unit"), [(0.004, "1"), (0.004, "kg kg-1"), (4, "g/kg")])
@pytest.mark.parametrize("given", ["column", "file", "elevation"])
def test_specific_humidity_is_a_humidity_wherever_the_pressure_comes_from(value, unit, given):
    """At 81.8 kPa (1800 m) 4 g/kg are 0.525 kPa, and saturation at 20 °C is 2.338 kPa."""
    hours = pd.date_range("2024-06-01", periods=4, freq="h")
    humid = dataset("q", value, hours, units=unit, standard_name="specific_humidity")
    air = humid.merge(dataset("tas", 20, hours, units="degC"))
    pressure = dataset("ps", 81800, hours, units="Pa", standard_name="surface_air_pressure")
    sources = {"column": [air.merge(pressure)], "file": [air, pressure], "elevation": [air]}
    season = read_season(sources[given], elevation=1800 if given == "elevation" else None)
    np.testing.assert_allclose(season.weather["vpd_kPa"], 2.338 - 0.525, atol=0.002)


@pytest.mark.parametrize("files", [1, 2])
def test_instants_on_a_straight_line_give_the_means_of_that_line(files, tmp_path):
    hours = pd.date_range("2024-06-01", periods=12, freq="h")
    warmth = dataset(
        "t2m", 283.15 + np.arange(12), hours, units="K", long_name="2 metre temperature"
    )
    rain = dataset("tp", np.arange(12) == 5, hours, units="m") / 1000
    rain["tp"].attrs["units"] = "m"
    for index, part in enumerate([warmth, rain] if files == 2 else [warmth.merge(rain)]):
        part.to_netcdf(tmp_path / f"{index}.nc")
    for source in (tmp_path, read(tmp_path).table):
        row = read_season(source).weather.loc["2024-06-01 04:00Z"]
        assert (row["air_temperature_C"], row["rain_mm"]) == pytest.approx((14.5, 1))


def test_cfs_point_is_an_instant():
    hours = pd.date_range("2024-06-01", periods=12, freq="h")
    warmth = dataset("x", np.arange(12), hours, units="degC", cell_methods="time: point", **AIR)
    weather = read_season(warmth, start="2024-06-01T04:00", end="2024-06-01T06:00").weather
    assert list(weather["air_temperature_C"]) == pytest.approx([4.5, 5.5])


@pytest.mark.parametrize(
    "source",
    [
        dataset("sfcWind", 3.2, units="m s-1", standard_name="wind_speed"),
        dataset("fg", 3.2, units="m/s", long_name="wind speed at 10 m"),
        dataset("x", 3.2, units="m/s", standard_name="wind_speed").assign_coords(height=10.0),
    ],
)
def test_wind_at_a_stated_height_is_brought_to_2_m(source):
    assert read(source).table["wind_m_s"].iloc[0] == pytest.approx(2.4, abs=0.01)  # FAO-56, ex. 14


@pytest.mark.parametrize("sign", ["members", "GRIB_totalNumber", "GRIB_dataType"])
def test_era5s_ensemble_holds_three_hours_of_rain(sign):
    times = pd.date_range("2024-06-01 03:00", periods=8, freq="3h")
    stated = {"GRIB_totalNumber": 10, "GRIB_dataType": "em"}
    rain = dataset("tp", 0.001, times, units="m", **{x: stated[x] for x in stated if x == sign})
    record = read(rain.expand_dims(number=range(10)) if sign == "members" else rain)
    assert record.table["rain_mm"].sum() == pytest.approx(8)
