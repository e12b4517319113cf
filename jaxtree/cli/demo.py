"""Fit a synthetic tree whose parameters are known. Needs no files.

It simulates a month of sap flow, adds autocorrelated noise, writes that as a field file, and fits
it just as `jaxtree fit` would.
"""

import argparse
import time
from pathlib import Path

from jaxtree.cli import fit, runtime


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("jaxtree-demo"),
        metavar="DIR",
        help="default: jaxtree-demo",
    )
    parser.add_argument(
        "--files", action="store_true", help="only write synthetic files to try the commands on"
    )


def run(arguments: argparse.Namespace) -> None:
    began = time.perf_counter()
    runtime.start()
    from jaxtree.data.prepare.season import read_season
    from jaxtree.declare import get_parameter
    from jaxtree.demo import synthetic
    from jaxtree.demo.examples import example_files
    from jaxtree.io.files import write_csv
    from jaxtree.report.folder import check_folder
    from jaxtree.sites.season_fit import fit_season

    if arguments.files:
        print("Wrote {} and {}.".format(*example_files(arguments.out)))
        return
    check_folder(arguments.out, [])
    print("Simulating 30 days of a synthetic tree, and adding noise to its sap flow.", flush=True)
    truth, record = synthetic.tree(), arguments.out / "synthetic.csv"
    write_csv(synthetic.record(truth, days=30), record)
    season = read_season(record, **synthetic.SIZES)
    fitted = fit_season(
        season,
        holdout=0.3,
        leaves="fixed",
        fixed="probe_gain",
        clock_offset=False,
        progress=True,
        say=runtime.say,
    )

    rows = []
    for name, found in next(iter(fitted.fits.values())).estimates.items():
        true = float(get_parameter(truth, name))
        verdict = "inside" if found.lower <= true <= found.upper else "outside"
        rows.append(
            [
                name,
                true,
                found.value,
                f"{found.lower:.3g} to {found.upper:.3g}",
                verdict,
                found.unit,
            ]
        )
    print()
    runtime.print_table(
        ["parameter", "true", "recovered", "95% interval", "truth is", "unit"], rows
    )
    fit.finish(fitted, arguments, began)
    runtime.show(arguments.out / "fit.png")
    print("\nTo fit real data, such as a SAPFLUXNET site or your own logger files:")
    print("    jaxtree fit PATH... --start 2003-07-23 --end 2003-09-21 --holdout 0.4 --out fit")
