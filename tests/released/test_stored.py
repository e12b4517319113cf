"""What a released jaxtree stored opens whole, and gives the numbers that it gave."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from released.record import (
    HOURS,
    STORED_COMMAND,
    SWEEP,
    SWEEP_OPTIONS,
    forcing_for,
    load,
    rerun,
)

import jaxtree as jt
from jaxtree.cli import main


def within(old, new):
    """Whether every value of the JSON `old` stands in the same place in `new`."""
    if isinstance(old, dict):
        return all(key in new and within(value, new[key]) for key, value in old.items())
    return old == new


def test_every_model_file_opens_whole(release, tmp_path):
    for path in sorted(release.glob("models/*.json")):
        jt.save_model(load(path), tmp_path / path.name)
        old, new = (json.loads(p.read_bytes())["model"] for p in (path, tmp_path / path.name))
        assert within(old, new), path.name


@pytest.mark.parametrize("quick", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_every_model_file_runs_to_the_same_numbers(release, quick):
    runs = json.loads((release / "runs.json").read_bytes())
    assert {*runs} == {path.stem for path in release.glob("models/*.json")}
    for name, expected in runs.items():
        if quick != name.startswith(("fitted", "fit-bucket", "own")):
            continue
        model = load(release / "models" / f"{name}.json")
        found = rerun(model, name)
        for output, values in expected.items():
            then, now = (np.array(x, dtype=float) for x in (values, found[output]))
            size = 1e-7 * np.nanmax(np.abs(then)) + 1e-12
            np.testing.assert_allclose(now, then, rtol=0, atol=size, err_msg=f"{name} {output}")


def assert_holds(new, old):
    """Every variable of `old` is in `new`, with the same axes, unit and values."""
    for name, then in old.variables.items():
        now = new[name]
        assert (now.dims, now.attrs.get("units")) == (then.dims, then.attrs.get("units")), name
        if then.dtype.kind == "f":
            np.testing.assert_allclose(now, then, rtol=1e-6, atol=1e-9, err_msg=name)
        else:
            np.testing.assert_array_equal(now, then, err_msg=name)


def test_a_result_is_made_again_from_the_parameters_that_it_holds(release):
    stored = xr.load_dataset(release / "result.nc")
    values = {v.attrs["parameter"]: v.to_numpy() for v in stored.values() if "parameter" in v.attrs}
    assert len(values) > 20
    model = jt.set_parameters(jt.preset("kumagai-case5", cells=6).model, values)
    assert_holds(jt.to_xarray(jt.simulate(model, forcing_for("kumagai"), hours=HOURS)), stored)


def stamps(store):
    return {p.name: (p.stat().st_mtime_ns, p.stat().st_ino) for p in store.glob("chunk-*")}


def test_a_half_finished_store_resumes_to_the_stored_sweep(release, tmp_path):
    store = shutil.copytree(release / "store", tmp_path / "store")
    before = stamps(store)
    stored = xr.load_dataset(release / "sweep.nc")
    grid = {name: stored[name].values for name in SWEEP}  # geomspace's last bit varies by processor
    members = jt.sweep(*jt.preset("hatheway"), grid, store=store, **SWEEP_OPTIONS)
    assert_holds(members, stored)
    assert (len(before), len(stamps(store))) == (2, 4)
    assert before.items() <= stamps(store).items()


def test_a_command_resumes_its_store(release, tmp_path):
    store = shutil.copytree(release / "command-store", tmp_path / "store")
    before, kept = stamps(store), np.load(store / "chunk-000001.npz")["rows"]
    assert not main(STORED_COMMAND.format(store=store, out=tmp_path / "all.csv").split())
    table = pd.read_csv(tmp_path / "all.csv")
    assert len(table) == 300 and (table["status"] == "ok").all()
    assert table["uptake_lag_h"][256:].to_numpy() == pytest.approx(kept[:, 1], rel=1e-8)
    assert before.items() < stamps(store).items()
