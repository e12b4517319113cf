"""Learn priors and a correction to the laws from many sites at once.

    jaxtree learn sites/* --out lessons.json
    jaxtree fit my-site --lessons lessons.json --out fit

Each PATH is one site, with sap flow or leaf potentials. Sites within about 10 km count as one
location. If it is stopped, the same command goes on from a checkpoint beside the output.
"""

import argparse
import json
from pathlib import Path
from typing import Any

from jaxtree.cli import flags, runtime
from jaxtree.cli.reading import add_reading_options, reading_options

_NEAR = 0.1  # degrees


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths", nargs="+", type=Path, metavar="PATH", help="a site's file or folder"
    )
    flags.add_out(parser, "FILE", "a .json file")
    parser.add_argument("--steps", type=int, default=100, help="of the optimiser (default: 100)")
    parser.add_argument("--no-correction", action="store_true", help="learn the priors alone")
    parser.add_argument("--seed", type=int, default=0, help="for the network and the draws")
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    runtime.start()
    from tqdm import tqdm

    from jaxtree.data.prepare.season import read_season
    from jaxtree.data.record import Season
    from jaxtree.io.files import refuse_overwrite, write_text
    from jaxtree.sites.learn import learn

    refuse_overwrite(arguments.out, arguments.paths)
    locations: dict[str, list[Season]] = {}
    for path in tqdm(arguments.paths, "Reading", leave=False):
        season = read_season(path, **reading_options(arguments))
        near = (name for name, own in locations.items() if _are_near(own[0].site, season.site))
        locations.setdefault(next(near, str(path)), []).append(season)
    checkpoint = arguments.out.with_name(arguments.out.name + ".checkpoint")
    arguments.advice = "Repeat the command to go on."
    options = {"steps": arguments.steps, "seed": arguments.seed, "checkpoint": checkpoint}
    lessons = learn(locations, correction=not arguments.no_correction, progress=True, **options)
    write_text(json.dumps(lessons, indent=1, ensure_ascii=False) + "\n", arguments.out)
    checkpoint.unlink(missing_ok=True)
    print(f"Wrote {arguments.out}. Give it to fit, predict or map as --lessons.")


def _are_near(one: Any, other: Any) -> bool:
    pairs = [(getattr(one, name), getattr(other, name)) for name in ("latitude", "longitude")]
    return all(None not in pair and abs(pair[0] - pair[1]) < _NEAR for pair in pairs)
