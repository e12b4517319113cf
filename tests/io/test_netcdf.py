"""Every kind of NetCDF file passes the IOOS checker of the CF conventions."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released.record import HOURS, forcing_for, site_table
from toys import SUNSHINE, Tank

import jaxtree as jt
from jaxtree.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The ioos_sos checker")
runner = pytest.importorskip("compliance_checker.runner")

# All that section 3.1 of CF-1.11 allows. The checker also asks for `leap_seconds`, which only came
# with CF-1.12 (cf-convention/cf-conventions, pull request 541).
UNITS_METADATA = [f"temperature: {kind}" for kind in ("on_scale", "difference", "unknown")]
LATER_RULE = "check_time_units_metadata"


def findings(path):
    suite = runner.CheckSuite()
    suite.load_all_available_checkers()
    with suite.load_dataset(str(path)) as file:
        groups, errors = suite.run_all(file, ["cf:1.11"], skip_checks=[LATER_RULE])["cf:1.11"]
        metadata = {getattr(each, "units_metadata", None) for each in file.variables.values()}
    assert metadata <= {None, *UNITS_METADATA}
    assert not errors
    failed = (group for group in groups if group.value[0] < group.value[1])
    return [f"{group.name}: {group.msgs}" for group in failed]


def product(model):
    return {"product_kg": model.lag * model.gain, "sum": model.lag + model.gain}


def stem_run(start):
    run = jt.simulate(jt.preset("kumagai", cells=6).model, forcing_for("kumagai"), hours=HOURS)
    return jt.to_xarray(dataclasses.replace(run, start=start))


RANGES = {"lag": (1, 2), "gain": (1, 3)}
DATASETS = {
    "dated run": lambda: stem_run("2024-06-01T00:00:00+00:00"),
    "grid": lambda: jt.sweep(Tank(), None, RANGES, summary=product),
    "samples": lambda: jt.sweep(Tank(), None, RANGES, samples=4, summary=product),
    "sobol": lambda: jt.sobol_indices(Tank(), None, RANGES, samples=4, summary=product),
    "elasticities": lambda: jt.elasticities(Tank(), SUNSHINE, days=1),
}


@pytest.mark.parametrize("kind", DATASETS)
def test_a_dataset_writes_itself_as_cf_and_reads_back_the_same(kind, tmp_path):
    dataset = DATASETS[kind]()
    dataset.to_netcdf(tmp_path / "out.nc")
    assert findings(tmp_path / "out.nc") == []
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "out.nc", decode_timedelta=False), dataset)


def test_the_checker_finds_what_a_bare_dataset_lacks(tmp_path):
    xr.Dataset({"flow": ("height", [1.0, 2.0])}, {"height": [0.0, 1.0]}).to_netcdf(
        tmp_path / "x.nc"
    )
    assert any("_FillValue" in message for message in findings(tmp_path / "x.nc"))


@pytest.mark.parametrize(
    "line",
    [
        "convert site.csv",
        "convert undated.csv",
        pytest.param("invert rc.json site.csv", marks=pytest.mark.slow),
        pytest.param(
            "simulate tree --cells 16 --days 1 --weather site.csv", marks=pytest.mark.slow
        ),
        pytest.param("simulate robins-pine", marks=pytest.mark.slow),
    ],
)
def test_a_command_writes_cf(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    more = {"Battery (V)": 12.5, "remark": "wet", "relative_humidity_pct": 70.0}
    more |= {"pressure_kPa": 99.0, "wind_m_s": 2.0, "dew_point_C": 5.0, "psi_leaf_MPa:oak": -1.0}
    site_table(2).assign(**more).to_csv("site.csv", index=False)
    pd.DataFrame({"hours": [0, 1], "transpiration_kg_h": 1.0}).to_csv("undated.csv", index=False)
    jt.save_model(jt.StorageModel(), "rc.json")
    assert main([*line.split(), "--out", "out.nc"]) == 0
    assert findings("out.nc") == []


def test_times_that_are_labelled_utc_are_utc():
    assert stem_run("2024-06-01T02:00:00+02:00")["time"][0] == np.datetime64("2024-06-01T00:00")
