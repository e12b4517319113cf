"""Whole maps. All but two share one compiled program: six cells at a time, with a scenario."""

import subprocess
import sys
import time

import distributed
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from compliance_checker.runner import CheckSuite, ComplianceChecker

import jaxtree as jt
from jaxtree.cli import main
from jaxtree.maps import region as mapping
from jaxtree.maps.block import Status

pytestmark = pytest.mark.slow

SCENARIO = {"warming": 4.0, "rain": -60.0}
OPTIONS = {"draws": 1, "block": 6, "scenario": SCENARIO, "leaf_area_index": 3.0}
WORDS = [
    "--draws",
    "1",
    "--block",
    "6",
    "--scenario",
    "warming=4,rain=-60",
    "--leaf-area-index",
    "3",
]
STRESS = ("transpiration_mm", "psi_predawn_MPa", "psi_midday_MPa", "conductivity_loss_pct")


@pytest.fixture(scope="module")
def region():
    data = jt.example_region(4, 6, years=2)
    data.time.encoding["units"] = "days since 2001-01-01"  # in UTC, as it is in a file
    cells = data.elevation.drop_attrs()
    data["species"] = cells.copy(data=np.resize(["Fagus sylvatica", "Picea abies"], cells.shape))
    data["soil_depth"] = cells.copy(data=np.resize([0.25, 0.6, 1.2], cells.shape))
    return data


@pytest.fixture(scope="module")
def whole(region):
    return jt.predict_map(region, **OPTIONS)


@pytest.fixture(scope="module")
def weather(region, tmp_path_factory):
    region.to_netcdf(path := tmp_path_factory.mktemp("map") / "weather.nc")
    return path


def alone(region, **options):
    known = {name: region[name].item() for name in ("species", "soil_depth")}
    season = jt.read_season(region.drop_vars(known), leaf_area_index=3, **known)
    return jt.predict_season(season, draws=8, **options)


def test_a_cell_is_predict_at_that_place_with_its_intervals_changes_and_deaths(region):
    corner = region.isel(lat=[0], lon=[0, 5])
    found = jt.predict_map(corner, scenario=SCENARIO, draws=8, leaf_area_index=3)
    assert found["failure_chance"].max() > 0.5 and found["failure_chance"].min() < 0.5
    for number in (0, 1):
        cell = found.isel(lat=0, lon=number)
        forecast = alone(corner.isel(lat=0, lon=number), scenario=SCENARIO)
        for prefix, table in {"": forecast.yearly, "change_": forecast.change}.items():
            for name, column in table.drop(columns=["year", "tree"]).items():
                own = cell[name if name == "days" or "filled" in name else prefix + name].values
                if column.dtype.kind == "M":
                    own, column = ((x - pd.Timestamp(0)).days for x in map(pd.Index, (own, column)))
                size = 0 if name.startswith("failure") else forecast.yearly[name].abs().max()
                np.testing.assert_allclose(own, column, atol=5e-3 * size + 1e-3, err_msg=name)


def test_a_cell_among_others_of_any_species_is_the_most_likely_tree(region, whole):
    for place in ({"lat": 1, "lon": 2}, {"lat": 2, "lon": 5}):
        yearly = alone(region.isel(place), scenario=SCENARIO).yearly
        for name in (*STRESS, "sap_flow_kg"):
            np.testing.assert_allclose(whole[name].isel(place), yearly[name], 1e-3, err_msg=name)


def test_a_bad_cell_gets_a_status_and_spoils_no_other(region, whole):
    spoilt = region.copy(deep=True)
    spoilt.tasmax[400:420, 0, 0], spoilt.pr[:, 0, 1], spoilt.soil_depth[0, 2] = np.nan, 5.0, np.nan
    found = jt.predict_map(spoilt, **OPTIONS)
    bad = Status.LONG_GAP, Status.IMPOSSIBLE_WEATHER, Status.MISSING_OR_IMPOSSIBLE_SITE
    assert found["status"][0, :3].values.tolist() == [*bad]
    assert (found["status"] == Status.NO_WEATHER).equals(region.elevation.isnull())
    assert "long gap: 1 cell" in found.attrs["comment"]
    for name in STRESS:
        assert found[name].isnull().all("year").equals(found["status"] > 0)
        xr.testing.assert_allclose(found[name], whole[name].where(found["status"] == 0), 1e-4)


def test_derivatives_are_those_of_small_scenarios(region):
    part = region.isel(lat=[1, 2], lon=[2, 4, 5])
    found = jt.predict_map(part, **OPTIONS | {"scenario": {"warming": 1}}, derivatives=True)
    for cause, step in {"warming": 0.2, "rain": 1.0, "leaf_area": 1.0}.items():
        steps = ({"warming": 1} | {cause: (cause == "warming") + x} for x in (step, -step))
        above, below = (jt.predict_map(part, **OPTIONS | {"scenario": x}) for x in steps)
        for name in STRESS:
            expected = (above[name] - below[name]) / (2 * step)
            error = abs(found[f"d_{name}_d_{cause}"] - expected)
            assert error.median() < 0.03 * abs(expected).median(), (name, cause)


def test_a_killed_command_goes_on_without_redoing_its_blocks(weather, whole, tmp_path, monkeypatch):
    out = tmp_path / "map.nc"
    words, store = ["map", str(weather), *WORDS, "--out", str(out)], tmp_path / "map.nc.store"
    with subprocess.Popen([sys.executable, "-m", "jaxtree", *words]) as process:
        while not any(store.glob("chunk*")):
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    kept, ran, run = len([*store.glob("chunk*")]), [], mapping.run_block
    assert main([*words, "--seed", "1"]) == 1 and not out.exists()
    monkeypatch.setattr(mapping, "run_block", lambda *x: ran.append(1) or run(*x))
    assert main(words) == 0
    assert 0 < len(ran) == 4 - kept and not store.exists()
    with jt.load_dataset(out) as found:
        xr.testing.assert_allclose(found[[*STRESS]], whole[[*STRESS]], 1e-5)
        assert found["failure_date"].notnull().equals(found["failure_chance"] == 1)
    assert "What the scenario changes" in out.with_suffix(".html").read_text("utf-8")
    CheckSuite.load_all_available_checkers()
    report = str(tmp_path / "cf.txt")
    passed, _ = ComplianceChecker.run_checker(
        str(out), ["cf:1.11"], 0, "lenient", output_filename=report
    )
    assert passed, (tmp_path / "cf.txt").read_text()


def test_a_cluster_that_loses_a_worker_gives_the_same_map_in_zarr(
    region, whole, tmp_path, monkeypatch
):
    region.drop_vars("species").to_zarr(tmp_path / "weather.zarr", consolidated=False)
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=2, **local) as cluster, cluster.get_client() as client:
        save, victims = mapping.Store.save, [*client.nthreads()][:1]

        def saved(*arguments):
            save(*arguments)
            if victims:
                client.restart_workers([victims.pop()])

        monkeypatch.setattr(mapping.Store, "save", saved)
        more = {"species": region.species, "scheduler": cluster.scheduler_address}
        found = jt.predict_map(
            tmp_path / "weather.zarr", out=tmp_path / "map.zarr", **more, **OPTIONS
        )
    xr.testing.assert_allclose(found[[*STRESS, "status"]], whole[[*STRESS, "status"]], 1e-5)
    assert not victims


def test_no_input_and_no_strange_folder_is_overwritten(weather, tmp_path):
    (tmp_path / "mine.zarr").mkdir()
    refusals = {weather: "an input", tmp_path / "mine.zarr": "no map", tmp_path / "a.csv": ".zarr"}
    for out, cause in refusals.items():
        with pytest.raises(jt.InputError, match=cause):
            jt.predict_map(weather, out=out, **OPTIONS)
