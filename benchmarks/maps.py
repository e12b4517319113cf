"""What a map and a long prediction cost, under the synthetic weather of `jt.example_region`.

    python benchmarks/maps.py tree-year | accuracy
    python benchmarks/maps.py predict YEARS [--before CHECKOUT]
    python benchmarks/maps.py region FOLDER [--side 100] [--years 30]

`tree-year` and `predict` take one core. `accuracy` compares a map with a converged
run in float64. `region` writes its weather to FOLDER, and times the whole command on all cores,
with an empty cache.
"""

import argparse
import functools
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import jax
from timing import best_time, hardware, pin
from waits import timed

import jaxtree as jt
from jaxtree.cli import runtime

BEECH = "Fagus sylvatica"
PREDICT = """
import resource, time, jaxtree as jt
from jaxtree.cli import runtime
getattr(runtime, "reuse_memory", int)()  # as the command does; an older checkout has none
runtime.start()
season = jt.read_season("in.nc", species="{}")
began = time.perf_counter()
jt.predict_season(season, {})
print(f"{{time.perf_counter() - began:.1f}} s, {{resource.getrusage(0).ru_maxrss / 1e6:.2f}} GB")
"""


def tree_year() -> None:
    """From the difference between a short record and a long one, on land."""
    for side, draws in ((8, 1), (1, 64)):
        whole = jt.example_region(2 * side, side, 12).isel(lat=slice(side))

        def run(years: int, whole: Any = whole, draws: int = draws) -> Callable[[], Any]:
            weather = whole.isel(time=slice(365 * years))
            return lambda: jt.predict_map(weather, species=BEECH, draws=draws)

        # A difference doubles the noise, so the two take turns several times.
        turns = [[best_time(run(years), 0.0) for years in (2, 12)] for _ in range(4)]
        short, long = map(min, zip(*turns, strict=True))
        print(f"{side**2} cells, {draws} draws: {(long - short) / 640 * 1e3:.1f} ms a tree-year")


def accuracy() -> None:
    weather = jt.example_region(4, 3, 6).isel(lon=[2])
    dense = {"species": BEECH, "leaf_area_index": 5, "soil_depth": 0.6}  # so that it runs dry
    mapped = jt.predict_map(weather, **dense, draws=1).squeeze("lon")
    closely = functools.partial(jt.run_site, tolerance=1e-5, max_step=0.25)
    for row in range(4):
        season = jt.read_season(weather.isel(lat=row, lon=0), **dense)
        with (
            mock.patch("jaxtree.forest.years.run_site", closely),
            mock.patch("jaxtree.sites.ensemble._AT_ONCE", math.inf),
        ):
            exact = jt.predict_season(season, draws=8).yearly
        exact = exact[exact["sap_flow_kg"] > 1]  # once it is dead, potentials are the other draws'
        flow, dawn, noon = (
            abs(mapped[name][{"lat": row}].values[exact.index] - exact[name])
            for name in ("sap_flow_kg", "psi_predawn_MPa", "psi_midday_MPa")
        )
        print(
            f"Down to {exact['psi_midday_MPa'].min():.1f} MPa: flows within "
            f"{(flow / exact['sap_flow_kg']).max():.2%}, ψ {max(*dawn, *noon):.3f} MPa"
        )


def predict(years: int, before: Path | None) -> None:
    here = Path(__file__).resolve().parents[1]
    runs = [(here, ""), (here, "draws=32"), *([(before.resolve(), "")] if before else [])]
    for checkout, options in runs:
        with tempfile.TemporaryDirectory() as folder:
            jt.example_region(3, 3, years).isel(lat=[1], lon=[1]).to_netcdf(Path(folder, "in.nc"))
            for cache in ("an empty cache", "a full cache"):
                found = timed(checkout, Path(folder), "-c", PREDICT.format(BEECH, options))[1]
                print(f"{checkout} {options}, with {cache}: {found}", end="", flush=True)


def region(folder: Path, side: int, years: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    script = f"import jaxtree; jaxtree.example_region({side}, {side}, {years}).to_netcdf('in.nc')"
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)
    words = ["map", "in.nc", "--species", BEECH, "--draws", "1", "--out", "map.nc"]
    cache = os.environ | {"JAXTREE_CACHE": str(folder.resolve() / f"cache-{os.getpid()}")}
    began = time.perf_counter()
    process = subprocess.Popen([sys.executable, "-m", "jaxtree", *words], cwd=folder, env=cache)
    _, status, used = os.wait4(process.pid, 0)
    minutes = (time.perf_counter() - began) / 60
    print(f"Status {status}: {minutes:.1f} minutes, {used.ru_maxrss / 1e6:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tree-year", "accuracy", "predict", "region"])
    parser.add_argument("value", nargs="?")
    parser.add_argument("--side", type=int, default=100)
    parser.add_argument("--years", type=int, default=30)
    parser.add_argument("--before", type=Path)
    given = parser.parse_args()
    if given.what == "region":
        return region(Path(given.value), given.side, given.years)
    pin(1)
    runtime.reuse_memory()
    jax.config.update("jax_enable_x64", True)
    if given.what == "accuracy":
        return accuracy()
    print(hardware())
    return tree_year() if given.what == "tree-year" else predict(int(given.value), given.before)


if __name__ == "__main__":
    main()
