"""A map's cells get the weather that the file reader gives each of them alone."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxtree as jt
from jaxtree.data.record import Site
from jaxtree.maps import years
from jaxtree.maps.sample import Region
from jaxtree.physics.air import saturation_pressure

REGION = jt.example_region(3, 4, years=2).isel(lat=[0, 1])
AXES = "time", "lat", "lon"


def hours_of(sources, cell, **options):
    """One cell's hours, as a map makes them, from its first local midnight."""
    region = Region.of(sources, options)
    reader, grid = region.sampled()[1], region.grid
    east = grid.east / 15
    elevation = region.gridded.get("elevation", 0 * east).values.ravel()
    days = range(min(len(reader.dates), 365))
    read = reader.read(grid.datasets, east.round().astype(int), days, len(days) + 1)
    cells = years.Cells(
        read.table, grid.north.values.ravel(), (east - east.round()).values.ravel(), elevation
    )
    numbers = np.resize(reader.dates.day_of_year, len(days) + 1).astype(float)
    found = years.by_the_hour(cells, numbers)[0]
    first = reader.dates[0].tz_localize("UTC") - pd.Timedelta(hours=round(east.values.flat[cell]))
    columns = {
        n: np.broadcast_to(x[cell], (len(days) + 1, 24))[:-1].ravel() for n, x in found.items()
    }
    place = {"latitude": grid.north.values.flat[cell], "longitude": grid.east.values.flat[cell]}
    return pd.DataFrame(
        columns, pd.date_range(first, periods=24 * len(days), freq="h", unit="us")
    ), place


def written(folder, datasets):
    for name, dataset in datasets.items():
        dataset.to_netcdf(folder / f"{name}.nc")
    return [folder / f"{name}.nc" for name in datasets]


def climate_model(calendar):
    """One file for each variable and year, stamped at noon, with specific humidity."""
    count = {"360_day": 360, "noleap": 365}[calendar]
    times = xr.date_range("2280-01-01 12:00", periods=2 * count, calendar=calendar)
    data = REGION.drop_vars("elevation").isel(time=slice(2 * count)).assign_coords(time=times)
    vapour = data.hurs / 100 * saturation_pressure((data.tasmin + data.tasmax) / 2 - 273.15)
    data["huss"] = (0.622 * vapour / 101).assign_attrs(units="1")
    data["pr"] = data.pr.where(data.pr > 0, -1e-9)
    data["uas"], data["vas"] = ((x * data.hurs / 30).assign_attrs(units="m s-1") for x in (1, -1))
    data = data.drop_vars("hurs").assign_coords(lon=data.lon % 360).sortby("lon")
    winds = {f"wind{year}": x for year, x in data[["uas", "vas"]].groupby("time.year")}
    rest = data.drop_vars(["uas", "vas"])
    return winds | {f"{n}{year}": x for n in rest for year, x in rest[[n]].groupby("time.year")}


def eobs():
    names = {"tasmin": "tn", "tasmax": "tx", "hurs": "hu", "rsds": "qq", "pr": "rr"}
    data = REGION.copy(deep=True).rename(names | {"lat": "latitude", "lon": "longitude"})
    for name, end in {"tn": "minimum", "tx": "maximum"}.items():
        about = {"long_name": f"{end} temperature", "standard_name": "air_temperature"}
        data[name] = (data[name] - 273.15).assign_attrs(units="Celsius", **about)
    data["rr"] = (86400 * data.rr).assign_attrs(
        units="mm", standard_name="thickness_of_rainfall_amount"
    )
    data["qq"].attrs["standard_name"] = "surface_downwelling_shortwave_flux_in_air"
    data["hu"].attrs["standard_name"] = "relative_humidity"
    return {"all": data}


def daymet():
    """On a projection, with sunlight as a mean over the daylight."""
    north, east = xr.broadcast(REGION.lat, REGION.lon - 100)
    data = REGION.rename(lat="y", lon="x").assign_coords(
        y=[0.0, 1e3], x=np.arange(4) * 1e3, time=REGION.time + np.timedelta64(12, "h")
    )
    seconds = 43200 + 9000 * np.sin(2 * np.pi * (data.time.dt.dayofyear - 80) / 365) + 0 * data.pr
    variables = {
        "tmin": (data.tasmin - 273.15, "degrees C"),
        "tmax": (data.tasmax - 273.15, "degrees C"),
        "prcp": (86400 * data.pr, "mm/day"),
        "vp": (1000 * saturation_pressure(data.tasmin - 274), "Pa"),
        "srad": (data.rsds * 86400 / seconds, "W/m2"),
        "dayl": (seconds, "s"),
    }
    found = xr.Dataset({name: x.assign_attrs(units=unit) for name, (x, unit) in variables.items()})
    found = found.assign_coords(lat=(("y", "x"), north.values), lon=(("y", "x"), east.values))
    found["crs"] = (), 0, {"grid_mapping_name": "lambert_conformal_conic"}
    return {"daymet": found}


def era5(land):
    """Hours in UTC, far to the east. ERA5-Land's totals run from midnight."""
    times = pd.date_range("2003-06-01", periods=24 * 20, freq="h")
    axes = {"valid_time": times, "latitude": [48.0, 47.9], "longitude": [100.0, 120.0, 140.0]}
    random, shape = np.random.default_rng(1), (len(times), 2, 3)
    solar = times.hour.to_numpy()[:, None, None] + np.array(axes["longitude"]) / 15
    light = np.cos(np.pi * (solar - 12.5) / 12).clip(0) * random.uniform(300, 800, shape) * 3600
    rain = random.exponential(1e-3, shape) * (random.random(shape) < 0.1)
    if land:
        day = (times - pd.Timedelta("1h")).normalize()
        light, rain = (
            pd.DataFrame(x.reshape(len(x), -1)).groupby(day).cumsum().to_numpy().reshape(shape)
            for x in (light, rain)
        )
    variables = {
        "t2m": (290 + 6 * np.cos(np.pi * (solar - 15) / 12) + random.normal(size=shape), "K"),
        "d2m": (280 + random.normal(size=shape), "K"),
        "u10": (random.normal(2, 1, shape), "m s**-1"),
        "v10": (random.normal(0, 2, shape), "m s**-1"),
        "sp": (random.normal(95000, 100, shape), "Pa"),
        "ssrd": (light, "J m**-2"),
        "tp": (rain, "m"),
    }
    found = xr.Dataset(
        {n: ([*axes], x, {"units": unit}) for n, (x, unit) in variables.items()}, axes
    )
    return {"instant": found.drop_vars(["ssrd", "tp"]), "accum": found[["ssrd", "tp"]]}


SOURCES = {
    "360 days": lambda: climate_model("360_day"),
    "no leap years": lambda: climate_model("noleap"),
    "E-OBS": eobs,
    "without light or humidity": lambda: {"all": eobs()["all"].drop_vars(["qq", "hu"])},
    "Daymet": daymet,
    "ERA5": lambda: era5(False),
    "ERA5-Land": lambda: era5(True),
}


@pytest.mark.parametrize("source", SOURCES)
def test_a_cell_has_the_hours_that_the_reader_gives_that_place(source, tmp_path):
    paths = written(tmp_path, SOURCES[source]())
    found, place = hours_of(tmp_path, 5)
    expected = jt.read_season(paths, **place).weather.iloc[48:]
    both = expected.index[expected.index.isin(found.index[48:-48])]
    assert len(both) > 300 and {*expected} - {"relative_humidity_pct"} <= {*found}
    for name in found.columns.intersection(expected.columns):
        # The reader takes the deficit before it moves instants by half an hour, and a map after.
        tolerance = 0.01 if "ERA5" in source and name in ("vpd_kPa", "net_radiation_W_m2") else 2e-3
        # It may also judge the clouds of the hour around midnight by the day before.
        error = (found[name] - expected[name])[both].abs().quantile(0.95 if "net" in name else 1)
        assert error <= tolerance * expected[name].abs().max(), name


def test_files_may_name_order_and_number_their_cells_differently(tmp_path):
    rain = REGION[["pr"]].isel(lat=[1, 0]).assign_coords(lon=REGION.lon % 360).sortby("lon")
    rain = rain.rename(lat="latitude", lon="longitude").transpose("longitude", "time", "latitude")
    written(tmp_path, {"a": REGION.drop_vars("pr"), "b": rain})
    for cell in (0, 7):
        found = hours_of(tmp_path, cell)[0]["rain_mm"].sum()
        assert found == pytest.approx(86400 * REGION.pr.values[:365].sum(axis=0).flat[cell], 1e-4)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (REGION[["pr"]].isel(lon=[0, 1, 2]), "b.nc has 2 × 3 cells, and .*a.nc 2 × 4"),
        (REGION[["pr"]].assign_coords(lat=REGION.lat + 1), "lat runs from 39 to 46 in .*b.nc"),
        (REGION[["pr", "hurs"]], "Both .*a.nc and .*b.nc have hurs for the same times"),
        (REGION[["elevation"]], "has no rain"),
        (REGION[["pr"]].isel(time=slice(None, None, 2)), "all daily or all hourly"),
    ],
)
def test_what_does_not_go_together_is_refused_with_the_cause(other, cause, tmp_path):
    written(tmp_path, {"a": REGION.drop_vars("pr"), "b": other})
    with pytest.raises(jt.InputError, match=cause):
        jt.predict_map(tmp_path, species="Picea abies")


def test_short_gaps_are_bridged_and_long_or_impossible_ones_are_marked():
    data = REGION.copy(deep=True)
    data.tasmax[100:107, 0, 0], data.tasmax[360:368, 0, 1], data.pr[50, 0, 0] = (
        np.nan,
        np.nan,
        np.nan,
    )
    data.tasmin[30:60, 0, 2], data.rsds[:, 0, 3] = 9999.0, np.nan
    region = Region.of(data, {})
    ahead = (0 * region.grid.east).astype(int)
    read = region.sampled()[1].read(region.grid.datasets, ahead, range(365), 367)
    line = np.linspace(*REGION.tasmax.values[[99, 107], 0, 0], 9) - 273.15
    np.testing.assert_allclose(read.table["air_temperature_max_C"][0, 99:108, 0], line, atol=1e-3)
    assert read.table["rain_mm"][0, 50] == 0
    assert read.filled["weather_filled_pct"][[0, 4]] == pytest.approx([700 / 365, 0])
    assert read.filled["rain_filled_pct"][[0, 4]] == pytest.approx([100 / 365, 0])
    assert np.flatnonzero(read.broken).tolist() == [1, 2, 3]
    assert np.flatnonzero(read.impossible).tolist() == [2]
    assert np.flatnonzero(~read.seen.all(axis=0)).tolist() == [3]


def test_each_cell_has_its_own_site_from_names_flags_and_numbers_with_units(tmp_path):
    flags = {"flag_values": [1, 2], "flag_meanings": "Picea_abies Quercus_ilex"}
    cells = REGION.elevation.drop_attrs()
    forest = xr.Dataset(
        {
            "kind": cells.copy(data=[[1, 2, 0, 1], [1, 1, 1, 1]]).assign_attrs(flags),
            "depth": cells.copy(data=[[50, 80, 50, -3], [50] * 4]).assign_attrs(units="cm"),
        }
    )
    (path,) = written(tmp_path, {"forest": forest})
    textures = cells.copy(data=np.resize(["sand", "clay"], (2, 4)))
    options = {"species": f"{path}:kind", "soil_depth": f"{path}:depth", "soil_texture": textures}
    region = Region.of(REGION, options | {"diameter": 40})
    first, second, blank, wrong = [*region.places({}, Site())][:4]
    assert (first.tree.species, first.site.soil_depth, first.tree.diameter) == (
        "Picea abies",
        0.5,
        0.4,
    )
    assert (second.tree.species, second.site.soil_texture) == ("Quercus ilex", "clay")
    assert second.site.elevation == pytest.approx(REGION.elevation[0, 1].item())
    assert blank == "There is no species." and "must be between" in wrong
    with pytest.raises(jt.InputError, match=r"FILE:VARIABLE.*kind, depth"):
        Region.of(REGION, {"species": path})


@pytest.mark.parametrize("shape", [(1, 1), (1, 40), (7, 13), (50, 3)])
@pytest.mark.parametrize("most", [1, 5, 64])
def test_tiles_cover_each_cell_once_and_none_is_too_large(shape, most):
    data = xr.Dataset(
        {"pr": (AXES, np.zeros((1, *shape)))},
        {"time": REGION.time[:1], "lat": np.arange(shape[0]), "lon": np.arange(shape[1])},
    )
    counts = np.zeros(shape)
    for tile in Region.of(data, {}).grid.tiles(most):
        counts[tile["lat"], tile["lon"]] += 1
        assert 0 < counts[tile["lat"], tile["lon"]].size <= most
    assert (counts == 1).all()


def test_the_mosel_grid_is_read_and_its_faults_are_named(field):
    region = Region.of(field / "grid", {})
    season, reader = region.sampled()
    assert len(reader.dates) == 1826 and region.grid.north.shape == (9, 6)
    assert [("pre.nc" in x, "ssrd.nc" in x) for x in region.grid.notes] == [(1, 0), (0, 1)]
    assert any("more than a clear sky" in note for note in season.notes)


def test_the_error_names_the_extra(monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    with pytest.raises(jt.InputError, match=r"jaxtree\[map\]"):
        jt.predict_map(REGION)
