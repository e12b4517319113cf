"""Record what the checked-out jaxtree promises: `python tests/released/record.py FOLDER`.

Run it once on a released commit, into a folder named after that commit. The tests beside it then
hold every later version to that interface and those files. All the data are synthetic.

To record with another checkout's code: `PYTHONPATH=CHECKOUT python -P record.py FOLDER`.
"""

import argparse
import contextlib
import dataclasses
import importlib
import inspect
import json
import pkgutil
import shutil
import sys
import tempfile
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import pandas as pd

import jaxtree as jt
from jaxtree.cli import build_parser, main

# Modules that the README, the docs or the examples import from, beside jaxtree.methods.*.
MODULES = (
    "jaxtree.cli.runtime",
    "jaxtree.data.output",
    "jaxtree.declare",
    "jaxtree.papers.kumagai",
)
# The same, where the rest of the module is private.
NAMES = (
    "jaxtree.data.formats.declaration:Format",
    "jaxtree.data.formats.declaration:formats",
    "jaxtree.data.parse.sheet:Column",
    "jaxtree.io.files:atomic",
    "jaxtree.io.files:write_text",
    "jaxtree.variables:DRIVERS",
)
HOURS = np.arange(0.0, 25.0, 3.0)
SWEEP = {"D_t": np.geomspace(0.003, 0.3, 4), "m_s": [2e-14, 7e-13]}
SWEEP_OPTIONS = {"days": 2, "chunk": 2}
STORED_COMMAND = "sweep sun --vary C=0.3:1.2:300 --days 1 --store {store} --out {out}"

PLACE = {"latitude": 47, "longitude": 0, "leaf_area_index": 4}
TREE = {"species": "Quercus petraea", "diameter": 35, "height": 22}
FITS = {
    "bucket": "hourly.csv",
    "hybrid": "hourly.csv --tree oak --hybrid",
    "stem": "hourly.csv --tree oak --model stem",
    "daily": "daily.csv potentials.csv --tree-id oak",
}
# What `predict --from` reads of a fit's folder.
FIT_FILES = ("models/*.json", "parameters.csv", "correlations.csv", ".*.json")
PREDICTED = {
    "series": ["simulated_kg_h"],
    "daily": ["sap_flow_kg", "transpiration_mm", "psi_predawn_MPa", "psi_midday_MPa"],
}


class Slope(eqx.Module):
    """A user's own stomatal law."""

    opening: jax.Array = jt.parameter(0.1, unit="mol m-2 s-1", bounds=(0.01, 1.0), doc="in sun")
    half_light: float = 200.0

    def __call__(self, weather, potential):
        return self.opening * weather.par / (weather.par + self.half_light)


class Bucket(jt.Model):
    """A user's own model."""

    lag: jax.Array = jt.parameter(2.0, unit="h", bounds=(0.1, 10.0), doc="time constant")
    law: Slope = eqx.field(default_factory=Slope)

    def initial_water(self, forcing, hour):
        return jt.State(jax.numpy.zeros((1, 1)))

    def rates(self, state, weather):
        uptake, loss = -state.column[0, 0] / self.lag, 30 * self.law(weather, 0.0)
        flows = {"uptake": uptake, "transpiration": loss}
        return jt.State((uptake - loss).reshape(1, 1), flows=flows)


def site_table(days=5):
    """Weather with a shower and drying soil, and the sap flow of one oak."""
    middles = np.arange(24 * days) + 0.5
    sun, late = (np.maximum(np.sin(np.pi * (middles - dawn) / 12), 0) for dawn in (6, 7))
    cloud = np.repeat(np.resize([1.0, 0.5, 0.9, 0.3, 0.8], days), 24)
    return pd.DataFrame(
        {
            "time": pd.date_range("2024-06-01", periods=len(middles), freq="h", tz="UTC"),
            "par_umol_m2_s": 1500 * sun * cloud,
            "vpd_kPa": 0.3 + 1.2 * sun * cloud,
            "air_temperature_C": 12 + 10 * sun * cloud,
            "rain_mm": 2.0 * (np.abs(middles - 14) < 1),
            "soil_water_m3_m3": 0.3 - middles / 2000,
            "sap_flow_kg_h:oak": 0.1 + 3 * late * cloud**1.5 + 0.03 * np.sin(7.0 * middles),
        }
    )


def drying_table(days=20):
    """`site_table` with a second oak, and flows that fall as the soil dries."""
    table = site_table(days)
    water = 0.3 - 0.17 * np.tanh(np.arange(len(table)) / 300)
    flow = table["sap_flow_kg_h:oak"] * np.minimum(1.0, (water - 0.1) / 0.1)
    noise = np.random.RandomState(0).normal(0, 0.08, (2, len(table)))
    flows = {"sap_flow_kg_h:oak": 2 * flow + noise[0], "sap_flow_kg_h:small": flow + noise[1]}
    return table.assign(soil_water_m3_m3=water, **flows)


def daily_tables(days=80):
    """A summer's daily weather with two showers, and an oak's potentials once a week."""
    day = np.arange(days)
    dates = pd.date_range("2024-06-01", periods=days).strftime("%Y-%m-%d")
    cloud = np.resize([1.0, 0.5, 0.9, 0.3, 0.8], days)
    weather = {
        "date": dates,
        "tmin_C": 12.0,
        "tmax_C": 18 + 10 * cloud,
        "relative_humidity_pct": 80 - 25 * cloud,
        "shortwave_MJ_m2_day": 26 * cloud,
        "rain_mm": 12.0 * np.isin(day, [3, 18]),
    }
    predawn = -0.2 - 1.5 * (day / days) ** 2 + 0.04 * np.sin(day)
    potentials = {"date": dates, "psi_predawn_MPa": predawn, "psi_midday_MPa": predawn / 2 - 1.8}
    return pd.DataFrame(weather), pd.DataFrame(potentials)[4::7]


def forcing_for(name):
    """A preset's own forcing, or else the first day of `site_table`."""
    if name in jt.presets():
        return jt.preset(name).forcing
    day = site_table(2)
    names = {"par": 1, "vpd": 2, "air_temperature": 3, "rain": 4, "soil_water": 5}
    if name == "own-class":
        names = {"par": 1}
    drivers = {k: day.iloc[:, i].to_numpy() for k, i in names.items()}
    if name.startswith(("fit-", "species-")):
        drivers["day_length"] = np.linspace(15.5, 15.55, 48)
    return jt.Forcing(np.arange(48.0), **drivers)


def load(path):
    """Only where it is needed is `Bucket` named, since it would hide jaxtree's own."""
    return jt.load_model(path, types=[Bucket, Slope] * (path.stem == "own-class"))


def rerun(model, name):
    """Every series of one day, with None where the run had failed."""
    result = jt.simulate(model, forcing_for(name), hours=HOURS, throw=False)
    return {
        output: [float(f"{x:.10g}") if np.isfinite(x) else None for x in values.tolist()]
        for output, values in result.series.items()
        if output != "balance_error"
    }


def flags(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def predicted(fit, weather, seeds=8):
    """For each tree of a fit's folder, the columns of `PREDICTED` with their intervals' ends.

    They are means over several seeds, since one alone can make an interval half as wide again.
    """
    season, found = jt.read_season(weather, **PLACE), {}
    for forecast in (jt.predict_season(season, fit, seed=seed) for seed in range(seeds)):
        for table, names in PREDICTED.items():
            for tree, rows in getattr(forecast, table).groupby("tree"):
                for column in (each for name in names for each in (name, *interval_of(name))):
                    found.setdefault(f"{tree} {column}", []).append(rows[column].to_numpy())
    return {label: [float(f"{x:.5g}") for x in np.mean(runs, 0)] for label, runs in found.items()}


def interval_of(column):
    """The columns of the lower and the upper end."""
    if column == "simulated_kg_h":
        return ["lower_kg_h", "upper_kg_h"]
    return [f"_{end}_".join(column.rsplit("_", 1)) for end in ("lower", "upper")]


def signature(function):
    """Each argument as its name and kind, and whether a call must give it."""
    try:
        arguments = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{each.name} {each.kind.name} {'required' if each.default is each.empty else 'optional'}"
        for each in arguments
    ]


def described(thing):
    if not callable(thing):
        return {}
    if not inspect.isclass(thing):
        return {"arguments": signature(thing)}
    own = [base for base in thing.__mro__ if base.__module__.startswith("jaxtree")]
    names = {name for base in own for name in vars(base)}
    if dataclasses.is_dataclass(thing):
        names |= {field.name for field in dataclasses.fields(thing)}
    wanted = sorted(n for n in names if n in ("__call__", "__getitem__") or n[0] != "_")
    members = {}
    for name in wanted:
        method = inspect.getattr_static(thing, name, None)
        is_method = callable(getattr(method, "__func__", method)) and not inspect.isclass(method)
        members[name] = signature(getattr(thing, name)) if is_method else None
    return {"arguments": signature(thing), "members": members}


def interface():
    methods = importlib.import_module("jaxtree.methods")
    modules = [
        *MODULES,
        *(m.name for m in pkgutil.iter_modules(methods.__path__, "jaxtree.methods.")),
    ]
    names = {f"jaxtree:{name}": described(getattr(jt, name)) for name in jt.__all__}
    for path in modules:
        for name, thing in vars(importlib.import_module(path)).items():
            if name[0] != "_" and getattr(thing, "__module__", None) == path:
                names[f"{path}:{name}"] = described(thing)
    names |= {label: described(pkgutil.resolve_name(label)) for label in NAMES}
    presets = {}
    for name in jt.presets():
        model = jt.preset(name).model
        presets[name] = [*jt.parameters(model), *model.aliases]
    return {"names": names, "commands": commands(), "presets": presets}


def commands():
    """Each command's flags and positional arguments, with their choices."""
    (group,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {
            flag: {"required": action.required, "choices": [*(action.choices or [])]}
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for name, parser in group.choices.items()
    }


def record_fits(folder, scratch):
    """Fit in `scratch` by relative paths, so that no file names a place on this machine."""
    tables = zip(("hourly", "daily", "potentials"), (drying_table(), *daily_tables()), strict=True)
    with contextlib.chdir(scratch):
        for name, table in tables:
            table.to_csv(f"{name}.csv", index=False)
        for name, line in FITS.items():
            assert not main(["fit", *line.split(), *flags(PLACE | TREE), "--out", name])
            (folder / name / "models").mkdir(parents=True)
            for path in (path for pattern in FIT_FILES for path in Path(name).glob(pattern)):
                shutil.copyfile(path, folder / path)
    weather = site_table(8).iloc[:, :5]
    weather.to_csv(folder / "weather.csv", index=False, float_format="%.5g", lineterminator="\n")
    for name in FITS:
        write(folder / f"{name}.json", predicted(folder / name, folder / "weather.csv"))


def record_models(folder, fits):
    for name in jt.presets():
        jt.save_model(jt.preset(name).model, folder / f"{name}.json")
    jt.save_model(Bucket(3.0, Slope(0.2, 150.0)), folder / "own-class.json")
    for name in FITS:
        shutil.copyfile(fits / name / "models/oak.json", folder / f"fit-{name}.json")
    species = {"rc": "Fagus sylvatica", "stem": "Picea abies", "tree": "Quercus ilex"}
    for kind, name in species.items():
        model = jt.species_model(name, kind, height=20, diameter=0.35)
        jt.save_model(model, folder / f"species-{kind}.json")
    return {path.stem: rerun(load(path), path.stem) for path in sorted(folder.glob("*.json"))}


def write(path, value):
    rows = (f" {json.dumps(k)}: {json.dumps(v, ensure_ascii=False)}" for k, v in value.items())
    path.write_text("{\n" + ",\n".join(rows) + "\n}\n", encoding="utf-8")


def record(folder, scratch):
    (folder / "models").mkdir(parents=True)
    for part, value in interface().items():
        write(folder / f"{part}.json", value)
    record_fits(folder / "fits", scratch)
    write(folder / "runs.json", record_models(folder / "models", folder / "fits"))

    run = jt.simulate(jt.preset("kumagai", cells=6).model, forcing_for("kumagai"), hours=HOURS)
    jt.to_xarray(run).to_netcdf(folder / "result.nc")
    members = jt.sweep(*jt.preset("hatheway"), SWEEP, store=folder / "store", **SWEEP_OPTIONS)
    members.to_netcdf(folder / "sweep.nc")
    line = STORED_COMMAND.format(store=folder / "command-store", out=scratch / "sweep.csv")
    assert not main(line.split())
    for unfinished in ("store/chunk-000002", "store/chunk-000003", "command-store/chunk-000000"):
        (folder / f"{unfinished}.npz").unlink()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(sys.argv[1]).resolve(), Path(temporary))
