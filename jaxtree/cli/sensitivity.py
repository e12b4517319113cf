"""Rank a model's parameters by their effect on the last day of a run.

    jaxtree sensitivity sun --out local.csv
    jaxtree sensitivity hatheway --sobol 512 --vary D_t=0.003:0.3:log --vary m_s --out sobol.csv

By default it gives elasticities: the percent change for a one-percent change in a parameter. NetCDF
output has them as time series too. With --sobol it gives each parameter's share of the variance.
"""

import argparse
from typing import Any

from jaxtree.cli import inputs, runtime
from jaxtree.cli.sweep import add_ensemble_arguments, load_ensemble, ranges, resumable, start
from jaxtree.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME[=LOW:HIGH[:log]]",
        help="a parameter to include, and its range for --sobol; elasticities default to all",
    )
    parser.add_argument("--sobol", type=int, metavar="N", help="Sobol indices from N samples")
    parser.add_argument("--seed", type=int, default=0, help="for the samples of --sobol")
    add_ensemble_arguments(parser)
    inputs.add_run_arguments(parser, every="30min")


def run(arguments: argparse.Namespace) -> None:
    chosen, local = arguments.summary, arguments.sobol is None
    if local:
        runtime.start()
    else:
        start(arguments)
    from jaxtree.io.sweeps import elasticities, sobol_indices
    from jaxtree.report.ensembles import plot_sensitivity

    if chosen and chosen.startswith("balance_error"):
        raise InputError(f"{chosen} is rounding error, and has no sensitivity. Choose another.")
    varied = ranges(arguments.vary, counted=False)
    if local and any(varied.values()):
        raise InputError("Elasticities are local and take no range. Drop it, or add --sobol N.")
    model, forcing, options = load_ensemble(arguments, [] if local else list(varied))
    measure = "elasticity" if local else "total"
    if local:
        found = elasticities(model, forcing, list(varied) or None, **options)
        table = _write(found, measure, arguments)
    else:
        options |= {"samples": arguments.sobol, "seed": arguments.seed, "progress": True}
        with resumable(arguments) as store:
            found = sobol_indices(model, forcing, varied, store=store, **options)
            if not runtime.is_first_process():
                return
            table = _write(found, measure, arguments)

    summaries = list(map(str, found["summary"].to_numpy()))
    summary = chosen or summaries[0]
    top = (
        table[table["summary"] == summary]
        .drop(columns=["summary", "rank", "value"], errors="ignore")
        .head(12)
    )
    print(
        f"\nWhat moves {summary} most (--summary also takes "
        f"{', '.join(s for s in summaries if s != summary)}):"
    )
    runtime.print_frame(top)
    if top[measure].isna().all():
        print(f"{summary} is zero, constant or undefined in this run.")
    if arguments.plot:
        runtime.save_plot(plot_sensitivity(found, summary), arguments.plot)


def _write(found: Any, measure: str, arguments: argparse.Namespace) -> Any:
    """Write --out, and return the table of parameters ranked by `measure`."""
    from jaxtree.io.files import table_format, write_csv
    from jaxtree.io.netcdf import write_netcdf

    table = found.drop_dims(["output", "hours"], errors="ignore").to_dataframe().reset_index()
    table["rank"] = (
        table[measure].abs().groupby(table["summary"]).rank(method="first", ascending=False)
    )
    table = table.sort_values(["summary", "rank"])
    if table_format(arguments.out) == "csv":
        write_csv(table, arguments.out)
    else:
        write_netcdf(found, arguments.out, arguments.command_line)
    print(f"Wrote {arguments.out}.")
    return table
