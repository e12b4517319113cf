"""Predict flows, potentials and drought stress from weather, with no sensors or from a fit.

    jaxtree predict weather.csv --species "Fagus sylvatica" --diameter 40 --latitude 48 --out beech
    jaxtree predict weather.csv --from fit --scenario warming=3,rain=-20 --out hotter

The weather may be daily. It writes report.html, drought.png, daily.csv, yearly.csv, series.csv,
unknowns.csv and one model file a tree. --scenario adds change.csv. With --inventory the trees are
one stand, and it adds stand.csv, stand_yearly.csv and stand.png.
"""

import argparse
from pathlib import Path

from jaxtree.cli import fit, flags, inputs, runtime
from jaxtree.cli.reading import add_reading_options
from jaxtree.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    fit.add_window_arguments(parser)
    flags.add_out(parser, "DIR", "the folder to write")
    parser.add_argument(
        "--from",
        dest="fitted",
        type=Path,
        metavar="DIR",
        help="the folder of a fit, whose trees are run; it may also be given as a PATH",
    )
    parser.add_argument(
        "--tree", action="append", metavar="ID", help="run only this tree; may be repeated"
    )
    add_scenario_argument(parser)
    parser.add_argument("--model", help="rc (the default), stem or tree")
    fit.add_tree_arguments(parser)
    inputs.add_set_argument(parser, "a parameter that is known")
    parser.add_argument("--seed", type=int, default=0, help="for the draws behind the intervals")
    parser.add_argument(
        "--draws", type=int, default=64, help="how many; 64 tell a chance of 5%% from none"
    )
    add_reading_options(parser)


def add_scenario_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--scenario",
        action="append",
        default=[],
        metavar="NAME=CHANGE",
        help="warming in K, humidity in percentage points, rain and leaf_area in percent, co2 in "
        "ppm: warming=3,rain=-20,co2=700, or 'leaf_area:Picea abies=-50' to thin one species",
    )


def scenario_of(arguments: argparse.Namespace) -> dict[str, float]:
    texts = [part for text in arguments.scenario for part in text.split(",")]
    return inputs.numbers("--scenario", "NAME=CHANGE", texts, "%")


def run(arguments: argparse.Namespace) -> None:
    runtime.start(by_year=True)
    from jaxtree.report.answers import answer
    from jaxtree.report.folder import check_forecast_folder, write_forecast
    from jaxtree.report.page_tables import years
    from jaxtree.sites.forecast import predict_season

    fits = [path for path in arguments.paths if (path / "parameters.csv").is_file()]
    paths = [path for path in arguments.paths if path not in fits]
    if len(fits := fits + [arguments.fitted] * bool(arguments.fitted)) > 1 or not paths:
        raise InputError("Give files of weather, and at most one folder of a fit.")
    scenario = scenario_of(arguments)
    season = fit.read_window(paths, arguments)
    check_forecast_folder(arguments.out, season.paths)
    forecast = predict_season(
        season,
        *fits,
        trees=arguments.tree,
        scenario=scenario,
        model=arguments.model,
        **fit.tree_options(arguments),
        values=inputs.set_values(arguments),
        seed=arguments.seed,
        draws=arguments.draws,
        say=runtime.say,
    )
    print("\nBy year, with 95% intervals:")
    runtime.print_table(*years(forecast.yearly)[:2])
    fit.print_stand(forecast.stand_yearly)
    if len(forecast.change):
        print("\nScenario less baseline, from paired draws:")
        runtime.print_table(*years(forecast.change, signed=True)[:2])
    if len(forecast.scores):
        print("\nAgainst the measured sap flow, which was not used. r2 is Nash and Sutcliffe's.")
        runtime.print_frame(forecast.scores)
    print("\n" + answer(forecast.yearly, forecast.change, forecast.draws))
    write_forecast(forecast, arguments.out, command=arguments.command_line)
    print(f"\nWrote {arguments.out}. Open {arguments.out / 'report.html'}.")
