"""What a map and a long prediction cost, under the synthetic weather of `jt.example_region`.

    python benchmarks/maps.py tree-year | predict YEARS | region FOLDER [--side 100] [--years 30]

`tree-year` and `predict` take one core, once compiled. `region` writes its weather to FOLDER, and
times the whole command on all cores, with an empty cache.
"""

import argparse
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from timing import best_time, hardware, pin

import jaxtree as jt
from jaxtree.cli import runtime

BEECH = "Fagus sylvatica"


def tree_year() -> None:
    """From the difference between a short record and a long one, on land."""
    for side, draws in ((8, 1), (1, 64)):
        whole = jt.example_region(2 * side, side, 12).isel(lat=slice(side))

        def run(years: int, whole: Any = whole, draws: int = draws) -> Callable[[], Any]:
            weather = whole.isel(time=slice(365 * years))
            return lambda: jt.predict_map(weather, species=BEECH, draws=draws)

        short, long = (best_time(run(years), 0.0) for years in (2, 12))
        print(f"{side**2} cells, {draws} draws: {(long - short) / 640 * 1e3:.1f} ms a tree-year")


def predict(years: int) -> None:
    weather = jt.example_region(3, 3, years).isel(lat=1, lon=1)
    season = jt.read_season(weather, species=BEECH)
    print(
        f"{best_time(lambda: jt.predict_season(season), 0.0):.1f} s, {peak(resource.RUSAGE_SELF)}"
    )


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


def peak(whose: int) -> str:
    return f"{resource.getrusage(whose).ru_maxrss / 1e6:.2f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["tree-year", "predict", "region"])
    parser.add_argument("value", nargs="?")
    parser.add_argument("--side", type=int, default=100)
    parser.add_argument("--years", type=int, default=30)
    given = parser.parse_args()
    if given.what == "region":
        return region(Path(given.value), given.side, given.years)
    pin(1)
    runtime.start()
    print(hardware())
    return tree_year() if given.what == "tree-year" else predict(int(given.value))


if __name__ == "__main__":
    main()
