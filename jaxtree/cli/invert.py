"""Recover a crown's transpiration from the sap flow measured below it.

    jaxtree invert fit/models/pine.json GBR_GUI_ST2 --start 2003-08-01 --out crown.csv

The fitted model supplies the storage and conductances that delay the flow. Its stomata are not
used.
"""

import argparse
from typing import Any

from jaxtree.cli import flags, inputs, runtime
from jaxtree.cli.fit import add_window_arguments, read_window
from jaxtree.cli.reading import SIZING, add_reading_options
from jaxtree.errors import InputError, unknown, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_model_arguments(parser)
    add_window_arguments(parser)
    parser.add_argument(
        "--tree", metavar="ID", help="default: the tree that the model was fitted to"
    )
    parser.add_argument(
        "--smoothing", type=float, help="the weight on roughness (default: from the data)"
    )
    flags.add_out(parser)
    flags.add_plot(parser)
    add_reading_options(parser)


def run(arguments: argparse.Namespace) -> None:
    runtime.start()
    import pandas as pd

    from jaxtree.data.prepare.drivers import edges, season_forcing
    from jaxtree.inference.inversion import invert
    from jaxtree.inference.observed import Observed
    from jaxtree.io.files import table_format, write_csv
    from jaxtree.io.netcdf import with_conventions, write_netcdf
    from jaxtree.io.results import to_xarray
    from jaxtree.models.parts.probe import gain_of
    from jaxtree.report.ensembles import plot_inversion
    from jaxtree.sites.site_data import main_flow

    inputs.check_outputs(arguments, arguments.paths)
    model, _, about = inputs.load_model(arguments)
    if model.basis != "tree":
        raise InputError(
            f"{arguments.model} is a stand, and sap flow is a tree's. Use a fitted model."
        )
    season = read_window(arguments.paths, arguments)
    tree = arguments.tree or (
        next(iter(season.trees)) if len(season.trees) == 1 else about.get("tree")
    )
    if tree is None:
        raise InputError(
            "Say which tree's sap flow to use with --tree: "
            f"{', '.join(season.trees) or 'none found'}."
        )
    if (sensor := main_flow(season.sensors, tree)) is None:
        raise unknown("tree", tree, season.trees)
    _name_unused(arguments, model, about)
    if sum(other.kind == "sap_flow" and other.tree == tree for other in season.sensors) > 1:
        warn(f"{tree} has several sap-flow sensors. Only the lowest is used.")

    observed = Observed("sap_flow", edges(season), sensor.values.to_numpy())
    found = invert(model, season_forcing(season), observed, smoothing=arguments.smoothing)
    flows = {
        "observed": observed.values,
        "simulated": found.simulated,
        "transpiration": found.transpiration,
    }
    table = pd.DataFrame(
        {"time": season.weather.index, "tree": tree} | {f"{k}_kg_h": v for k, v in flows.items()}
    )
    if table_format(arguments.out) == "csv":
        write_csv(table, arguments.out)
    else:
        means = {
            f"step_{name}": ("step", values, {"units": "kg h-1"}) for name, values in flows.items()
        }
        dataset = to_xarray(found.result).assign(means)
        about = dataset["time"].attrs | {"long_name": "start of the step"}
        starts = ("step", dataset["time"].to_numpy()[:-1], about)
        dataset = with_conventions(dataset.assign_coords(step=starts), f"Transpiration of {tree}")
        write_netcdf(dataset, arguments.out, arguments.command_line)
    totals = found.result.totals
    print(
        f"{tree} transpired {gain_of(model) * totals['transpiration'][-1]:.4g} kg while "
        f"{totals['sap_flow'][-1]:.4g} kg "
        f"passed the sensor. The smoothing weight is {found.smoothing:.2g}.\nWrote {arguments.out}."
    )
    if arguments.plot:
        runtime.save_plot(plot_inversion(table), arguments.plot)


def _name_unused(arguments: argparse.Namespace, model: Any, about: dict[str, Any]) -> None:
    from jaxtree.declare import target

    for name in inputs.set_values(arguments):
        if "stomata" in target(model, name).split("."):
            warn(f"--set {name} was not used: transpiration comes from the sap flow here.")
    for name in (name for name in SIZING if getattr(arguments, name) is not None):
        warn(
            f"--{name.replace('_', '-')} was not used for the model, which --set changes. At most "
            "it turns a sap flux into the tree's flow."
        )
    if isinstance(offset := about.get("clock_offset_h"), float) and abs(offset) >= 0.1:
        print(f"Times are on the sensor's clock. The weather's was {offset:+.1f} h from it.")
