"""Map a species' water use, drought stress and chance of failure over gridded weather.

    jaxtree map era5/*.nc --species "Fagus sylvatica" --draws 1 --out beech.nc
    jaxtree map eobs.zarr --species forest.nc:species --scenario warming=3 --out hotter.zarr

The weather is daily or hourly, in NetCDF or Zarr. --species, --leaf-area-index, --soil-texture,
--soil-depth, --elevation and the tree's sizes each take one value, or a grid as FILE:VARIABLE. It
writes the map, and a report beside it. If it is stopped, the same command goes on from the blocks
that it has finished. It needs `pip install 'jaxtree[map]'`.
"""

import argparse
from pathlib import Path

from jaxtree.cli import fit, flags, predict, runtime
from jaxtree.cli.reading import add_reading_options, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("paths", nargs="+", type=Path, metavar="GRID", help="files or folders")
    flags.add_out(parser, "FILE", ".nc or .zarr")
    parser.add_argument("--start", metavar="DATE", help="the first day")
    parser.add_argument("--end", metavar="DATE", help="the day after the last")
    predict.add_scenario_argument(parser)
    parser.add_argument(
        "--derivatives", action="store_true", help="of stress, by warming, rain and leaf area"
    )
    parser.add_argument(
        "--draws",
        type=int,
        default=64,
        help="for the intervals (default: 64); 1 runs the most likely tree alone, far faster",
    )
    parser.add_argument("--seed", type=int, default=0, help="for the draws")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="a dask cluster's (default: none)")
    parser.add_argument("--block", type=int, metavar="CELLS", help="the most cells in one task")
    fit.add_tree_arguments(parser)
    add_reading_options(parser, joining=False)


def run(arguments: argparse.Namespace) -> None:
    runtime.start(by_year=True)
    from jaxtree.io.files import refuse_overwrite
    from jaxtree.maps.region import predict_map
    from jaxtree.report.maps import answer
    from jaxtree.report.page import write_report

    page = arguments.out.with_suffix(".html")
    refuse_overwrite(page, [path for path in arguments.paths if path.is_file()])
    arguments.advice = "Repeat the command to go on."
    names = ("out", "start", "end", "derivatives", "draws", "seed", "scheduler", "block")
    with predict_map(
        arguments.paths,
        **flags.values(arguments, *names),
        scenario=predict.scenario_of(arguments),
        progress=True,
        say=runtime.say,
        **fit.tree_options(arguments),
        **reading_options(arguments),
    ) as found:
        arguments.advice = ""
        print("\n" + answer(found))
        write_report(found, page, command=arguments.command_line)
    print(f"\nWrote {arguments.out}. Open {page}.")
