"""Fit a model to the sap flow, transpiration, potentials or diameters of a site's trees.

    jaxtree fit GBR_GUI_ST2 --start 2003-07-23 --end 2003-09-21 --holdout 0.4 --out fit
    jaxtree fit weather.dat sapflow.csv --height 18 --diameter 31 --model stem --out fit
    jaxtree fit weather.dat probes.csv --inventory trees.csv --group treatment --out fit
    jaxtree fit control/ irrigated/ --group site --out fit

It writes report.html, fit.png, series.csv, scores.csv, parameters.csv, daily.csv, yearly.csv,
water_use.csv and one model file a tree, which `jaxtree simulate` and `jaxtree sweep` take. With
--inventory all sensors are fitted together as one stand, and it adds stand.csv. With --group it
adds contrasts.csv; several sites are then fitted one by one, each into a folder of its own.
"""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxtree.cli import flags, inputs, runtime
from jaxtree.cli.reading import add_reading_options, reading_options
from jaxtree.errors import InputError

if TYPE_CHECKING:
    from jaxtree.data.record import Season
    from jaxtree.sites.season_fit import SeasonFit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_window_arguments(parser)
    flags.add_out(parser, "DIR", "the folder to write")
    parser.add_argument("--model", default="rc", help="rc (the default), stem or tree")
    parser.add_argument(
        "--stomata", default="jarvis", metavar="LAW", help="jarvis (the default), medlyn or optimal"
    )
    parser.add_argument(
        "--evaporation",
        default="leaf-energy-balance",
        metavar="LAW",
        help="leaf-energy-balance (the default), penman-monteith or bulk-transfer",
    )
    add_tree_arguments(parser)
    parser.add_argument("--hybrid", action="store_true", help="add a neural network to the stomata")
    parser.add_argument(
        "--tree", action="append", metavar="ID", help="fit only this tree; may be repeated"
    )
    parser.add_argument(
        "--holdout",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="keep the last share out of the fit, to test it",
    )
    parser.add_argument(
        "--group",
        action="append",
        default=[],
        metavar="COLUMN|NAME=TREE,TREE",
        help="compare the trees by species, site or a column such as treatment; or name each group",
    )
    parser.add_argument(
        "--error",
        action="append",
        default=[],
        metavar="NAME=PERCENT",
        help="the standard deviation of the probes' baseline, calibration, sapwood or filling",
    )
    how = parser.add_argument_group("how to fit", "`jaxtree list MODEL_FILE` gives the names.")
    inputs.add_set_argument(how, "a starting value, or the value of a fixed parameter")  # type: ignore[arg-type]
    for flag, form, text in (
        ("--free", "NAME[=LOW:HIGH]", "also fit this parameter, or give it these bounds"),
        ("--fix", "NAME[=VALUE]", "do not fit this parameter"),
        ("--share", "NAME", "fit one value of this parameter for all trees"),
        ("--compare", "SENSOR", "only compare with this kind of sensor, such as psi_leaf"),
    ):
        how.add_argument(flag, action="append", default=[], metavar=form, help=text)
    how.add_argument(
        "--soil",
        choices=("measured", "simulated"),
        help="default: rc uses both, and tree the measurements if there are any",
    )
    how.add_argument(
        "--starts", type=int, default=1, metavar="N", help="search from N starting points"
    )
    how.add_argument("--seed", type=int, default=0, help="for those points")
    how.add_argument(
        "--profile", action="store_true", help="slower, safer intervals; best with --starts 5"
    )
    how.add_argument("--loss", choices=("huber", "squared"), default="huber", help="default: huber")
    how.add_argument(
        "--spin-up", default="12h", metavar="LENGTH", help="left out at the start (default: 12h)"
    )
    how.add_argument(
        "--clock-offset",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="fit an offset between the loggers' clocks (default: on)",
    )
    how.add_argument(
        "--pool",
        action=argparse.BooleanOptionalAction,
        default=True,
        help="let the trees of a species and of a plot borrow from each other (default: on)",
    )
    add_reading_options(parser)


def add_tree_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--leaves",
        choices=("deciduous", "evergreen", "unknown", "fixed"),
        help="default: as the metadata or the species say; fixed turns the seasons off",
    )
    parser.add_argument(
        "--trait",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="your own value of a trait, such as p50=-4.2; see `jaxtree list species`",
    )
    parser.add_argument(
        "--traits", type=Path, metavar="FILE", help="a table of your own traits, by species"
    )
    parser.add_argument(
        "--lessons",
        metavar="FILE|none",
        help="what `jaxtree learn` wrote, or none, in place of the package's own",
    )


def tree_options(arguments: argparse.Namespace) -> dict[str, Any]:
    own = [arguments.traits, inputs.assignments("--trait", "NAME=VALUE", arguments.trait)]
    lessons = False if arguments.lessons == "none" else arguments.lessons
    return {"leaves": arguments.leaves, "traits": [*filter(None, own)] or None, "lessons": lessons}


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "paths",
        nargs="+",
        type=Path,
        metavar="PATH",
        help="files or folders of weather and sensors",
    )
    parser.add_argument(
        "--start", metavar="DATE", help="the first moment (default: where the data begin)"
    )
    parser.add_argument("--end", metavar="DATE", help="the moment after the last step")
    parser.add_argument(
        "--step", default="1h", metavar="LENGTH", help="the averaging step (default: 1h)"
    )


def read_window(paths: list[Path], arguments: argparse.Namespace) -> "Season":
    """The season that the flags choose. Its notes are printed."""
    from jaxtree.data.prepare.season import read_season

    season = read_season(paths, **_window(arguments))
    print(*season.notes, sep="\n")
    return season


def _window(arguments: argparse.Namespace) -> dict[str, Any]:
    return flags.values(arguments, "start", "end", "step") | reading_options(arguments)


def run(arguments: argparse.Namespace) -> None:
    began = time.perf_counter()
    runtime.start()
    from jaxtree.data.prepare.season import read_season
    from jaxtree.data.prepare.sites import read_sites
    from jaxtree.report.folder import check_folder
    from jaxtree.sites.season_fit import fit_season

    groups, options = _groups(arguments.group), _options(arguments)
    reading = _window(arguments)
    if groups is None:
        sites = {"": read_season(arguments.paths, **reading)}
    else:
        sites = read_sites(arguments.paths, groups == "site", **reading)
    for season in sites.values():
        print(*season.notes, sep="\n")
        check_folder(arguments.out, season.paths)
    if len(sites) > 1:
        return _compare_sites(sites, groups, options, arguments)
    fitted = fit_season(season, trees=arguments.tree, groups=groups, **options)
    finish(fitted, arguments, began)


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    fixed = inputs.assignments("--fix", "NAME[=VALUE]", arguments.fix, bare=True)
    values = inputs.set_values(arguments) | {
        name: inputs.number("--fix", f"{name}={text}", text) for name, text in fixed.items() if text
    }
    passed = ["model", "stomata", "evaporation", "holdout", "hybrid", "soil", "starts", "seed"]
    passed += ("profile", "loss", "clock_offset", "pool")
    return {
        **flags.values(arguments, *passed),
        **tree_options(arguments),
        "values": values,
        "free": _bounds(arguments.free),
        "fixed": fixed,
        "shared": arguments.share,
        "unfitted": arguments.compare,
        "errors": inputs.numbers("--error", "NAME=PERCENT", arguments.error, "%"),
        "spin_up": inputs.hours("--spin-up", arguments.spin_up),
        "say": runtime.say,
        "progress": True,
    }


def _groups(texts: list[str]) -> Any:
    if len(texts) == 1 and "=" not in texts[0]:
        return texts[0].strip().lower()
    named = inputs.assignments("--group", "NAME=TREE,TREE", texts)
    return {name: [*map(str.strip, trees.split(","))] for name, trees in named.items()} or None


def _compare_sites(
    sites: "dict[str, Season]", groups: Any, options: dict[str, Any], arguments: argparse.Namespace
) -> None:
    """Fit each under its own weather and soil. Each one's report has the contrasts of all."""
    from jaxtree.io.folders import file_names
    from jaxtree.report.folder import check_folder, write_contrasts
    from jaxtree.sites.contrasts import compare_groups
    from jaxtree.sites.groups import grouped
    from jaxtree.sites.season_fit import fit_season
    from jaxtree.sites.site_data import chosen_trees

    grouped(sites, groups)
    chosen_trees([tree for x in sites.values() for tree in x.trees], arguments.tree)
    folders = {site: arguments.out / name for site, name in file_names(sites).items()}
    for site, season in sites.items():
        check_folder(folders[site], [path for x in sites.values() for path in x.paths])
        if arguments.tree and not season.trees.keys() & {*arguments.tree}:
            raise InputError(f"--tree names no tree of {site}. Name one, or leave the site out.")
    fits = {}
    for site, season in sites.items():
        began, trees = time.perf_counter(), [x for x in arguments.tree or () if x in season.trees]
        print(f"\n{site}:", flush=True)
        fits[site] = fit_season(season, trees=trees, **options)
        print_scores(fits[site], began)
    contrasts = compare_groups(fits, groups)
    write_contrasts(contrasts, arguments.out)
    for site, fitted in fits.items():
        write(dataclasses.replace(fitted, contrasts=contrasts), folders[site], arguments)
    print_contrasts(contrasts)


def finish(fitted: "SeasonFit", arguments: argparse.Namespace, began: float) -> None:
    print_scores(fitted, began)
    print_contrasts(fitted.contrasts)
    write(fitted, arguments.out, arguments)


def print_scores(fitted: "SeasonFit", began: float) -> None:
    print(
        f"\nFitted in {time.perf_counter() - began:.0f} s. r2 is the Nash–Sutcliffe efficiency, "
        "and kge Kling and Gupta's."
    )
    if (scores := (fitted.trees or fitted).scores)["n"].any():
        print("Sap flow in kg/h, beside a lagged regression:")
        runtime.print_frame(scores)
        for split, part in scores.groupby("split", sort=False):
            median = part["r2"].fillna(-float("inf"))[part["n"] > 1].median()
            print(
                f"Median R², {split}: {median:.3f} (regression {part['baseline_r2'].median():.3f})"
            )
    if len(fitted.sensor_scores):
        print()
        runtime.print_frame(fitted.sensor_scores)


def write(fitted: "SeasonFit", folder: Path, arguments: argparse.Namespace) -> None:
    from jaxtree.report.folder import write_folder

    print("\nWriting the tables, models and report.", flush=True)
    write_folder(fitted, folder, command=arguments.command_line)
    print_stand(fitted.stand_yearly)
    print(f"Wrote {folder}. Open {folder / 'report.html'}.")


def print_contrasts(contrasts: Any) -> None:
    from jaxtree.report.contrasts import cautions, contrasts_table

    if len(contrasts):
        shown = contrasts[contrasts["differs"] | contrasts["name"].str.startswith("water_use")]
        print("\nWater use, and the parameters that differ. contrasts.csv has all:")
        runtime.print_table(*contrasts_table(shown)[:2])
        print(*cautions(contrasts), sep="\n")


def print_stand(yearly: Any) -> None:
    from jaxtree.report.page_tables import stand

    if len(yearly):
        print("\nThe stand's water balance in mm, with 95% intervals:")
        runtime.print_table(*stand(yearly)["balance"][:2])


def _bounds(texts: list[str]) -> dict[str, tuple[float, float] | None]:
    found: dict[str, tuple[float, float] | None] = {}
    for name, text in inputs.assignments("--free", "NAME[=LOW:HIGH]", texts, bare=True).items():
        if text and text.count(":") != 1:
            raise InputError(f"Cannot read --free {name}={text}. Write it as --free NAME=LOW:HIGH.")
        ends = [inputs.number("--free", f"{name}={text}", end) for end in text.split(":") if text]
        found[name] = (ends[0], ends[1]) if ends else None
    return found
