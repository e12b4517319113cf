"""Learn the package's lessons from SAPFLUXNET's sites and from stands with leaf potentials.

    python tools/learn_lessons.py SITES STANDS jaxtree/sites/lessons.json [--folds DIR]

STANDS has a folder with `weather.csv` and `observed.csv` for each of those below. `--folds` also
writes lessons that leave out a quarter of the locations at a time, each under the name of every
location that it left out, for `benchmarks/skill.py`. Run `species_table.py` first.
"""

import argparse
import dataclasses
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from site_fits import location

import jaxtree as jt
from jaxtree.cli import runtime

_VALAIS = "Valais, Switzerland; compiled in the LouisGraup/DeepDrought repository (CC0)"
_OZARKS = "Pallardy et al. (doi:10.3334/CDIAC/ORNLSFA.004); AmeriFlux US-MOz (Wood and Gu)"
_KNOWN = ("species", "leaf_area_index", "height", "diameter", "latitude", "longitude", "elevation")
#: By folder: its location, its credit, and what is known of it.
STANDS = {
    "pfynwald": ("CHE_PFY", _VALAIS, ("Pinus sylvestris", 1.8, 17, 25, 46.30, 7.61, 615)),
    "vetroz": ("CHE_VET", _VALAIS, ("Quercus pubescens", 4.1, 12, 16, 46.22, 7.27, 700)),
    "moflux": ("USA_MOZ", _OZARKS, (None, 3.31, 24, None, 38.74, -92.20, 219)),
}


def locations(sites: Path, stands: Path) -> dict[str, list[jt.Season]]:
    found: dict[str, list[jt.Season]] = {}
    for path in sorted(sites.iterdir()):
        found.setdefault(location(path.stem), []).append(jt.read_season(path))
    for folder, (place, credit, known) in STANDS.items():
        files = [stands / folder / f"{name}.csv" for name in ("weather", "observed")]
        days = pd.read_csv(files[0])["date"]
        window = {"start": days.iloc[0], "end": days.iloc[-1]}
        season = jt.read_season(files, **window, **dict(zip(_KNOWN, known, strict=True)))
        site = dataclasses.replace(season.site, credit=credit)
        found.setdefault(place, []).append(dataclasses.replace(season, site=site))
    return found


def folds(names: list[str]) -> list[list[str]]:
    """The first is the quarter that no fold and no choice of design has seen."""
    others = [place for place, *_ in STANDS.values() if place != "CHE_PFY"]
    order = np.random.default_rng(26).permutation(sorted({*names} - {*others})).tolist()
    return [order[:9], *([*order[9:], *others][fold::3] for fold in range(3))]


def save(lessons: dict, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(lessons, indent=1, ensure_ascii=False) + "\n", "utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("sites", "stands", "out", "--folds"):
        parser.add_argument(name, type=Path)
    given = parser.parse_args()
    runtime.start()
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    every = locations(given.sites, given.stands)
    save(jt.learn(every, progress=True), given.out)
    apart, *others = folds([*every])
    for without in (apart, *others) if given.folds else ():
        kept = {name: x for name, x in every.items() if name not in (*without, *apart)}
        lessons = jt.learn(kept, progress=True)
        for name in without:
            save(lessons, given.folds / f"{name}.json")


if __name__ == "__main__":
    main()
