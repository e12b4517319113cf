"""Turn any field file into a clean table, and say how it was read.

Reads logger exports, network downloads, text, Excel and NetCDF, alone, zipped or in a folder:

    jaxtree convert station.dat --timezone UTC+1 --out station.csv
    jaxtree convert probes.csv --zero-flow predawn --sapwood-area 210 --out flow.csv

With any option for raw signals, it writes each probe's sap flow beside its signal.
"""

import argparse
from pathlib import Path

from jaxtree.cli import flags
from jaxtree.cli.reading import add_reading_options, reading_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", metavar="PATH", type=Path, help="a file, a zip or a folder")
    flags.add_out(parser)
    add_reading_options(parser, joining=False)


def run(arguments: argparse.Namespace) -> None:
    from jaxtree.data.options import SIZES, STAND
    from jaxtree.data.read import read
    from jaxtree.data.unused import idle_sizes
    from jaxtree.io.files import refuse_overwrite, table_format
    from jaxtree.io.records import write_record

    kind = table_format(arguments.out)
    refuse_overwrite(arguments.out, [arguments.path])
    options = reading_options(arguments)
    record = read(arguments.path, **options)
    idle = idle_sizes(options, "convert fills no gaps", ["max_gap"])
    if kind == "csv":
        # The areas may have scaled a flux, and without trees `read` has named the sizes itself.
        sizes = [name for name in SIZES if record.trees and not name.endswith("_area")]
        if options.keys() & {"sapwood_depth", "probe_length", "radial_profile"}:
            sizes = [x for x in sizes if x not in ("sapwood_depth", "diameter", "bark_thickness")]
        idle += idle_sizes(options, "only NetCDF keeps the site and the sizes", [*sizes, *STAND])
    print(*record.notes, *idle, sep="\n")
    write_record(record, arguments.out)
    print(f"Wrote {arguments.out}.")
