"""The model, weather and values that `simulate`, `sweep` and `sensitivity` are given."""

import argparse
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxtree.cli import flags
from jaxtree.cli.reading import SIZING, add_reading_options, reading_options
from jaxtree.errors import InputError, warn

if TYPE_CHECKING:
    from jaxtree.forcing.forcing import Forcing
    from jaxtree.models.base import Model

_HOURS = {"s": 1 / 3600, "min": 1 / 60, "h": 1.0, "d": 24.0}


def add_model_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="PRESET|MODEL_FILE", help="see `jaxtree list`")
    parser.add_argument("--cells", type=int, metavar="N", help="the number of cells of a preset")
    add_set_argument(parser, "change a parameter; see `jaxtree list PRESET`")


def add_set_argument(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=text)


def add_run_arguments(parser: argparse.ArgumentParser, every: str) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--weather",
        action="append",
        type=Path,
        metavar="PATH",
        help="a file or folder that drives the run; may be repeated",
    )
    parser.add_argument("--start", metavar="DATE", help="where in dated weather to begin")
    parser.add_argument("--end", metavar="DATE", help="where in dated weather to stop")
    parser.add_argument(
        "--days",
        type=float,
        metavar="N",
        help="how long to simulate; default: the preset's days, or all the weather",
    )
    parser.add_argument(
        "--every",
        default=every,
        metavar="LENGTH",
        help=f"time between simulated outputs; default: {every}",
    )
    parser.add_argument(
        "--tolerance", type=float, help="the solver's error in a step; default: 0.005"
    )
    flags.add_out(parser)
    flags.add_plot(parser)
    add_reading_options(parser, sizing=False)


def hours(flag: str, text: str) -> float:
    """`15min`, `1h` or `2d`, in hours."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|min|h|d)\s*", text.lower())
    if not found:
        raise InputError(f"Cannot read {flag} {text}. Give a length such as 15min, 1h or 2d.")
    return float(found[1]) * _HOURS[found[2]]


def number(flag: str, whole: str, text: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(
            f"Cannot read {flag} {whole}: {text!r} is not a number. Write it like 2.5e-3."
        )
    return value


def assignments(flag: str, form: str, texts: Iterable[str], bare: bool = False) -> dict[str, str]:
    """`flags.pairs` by name, each of which may come only once."""
    pairs: dict[str, str] = {}
    for name, value in flags.pairs(flag, form, texts, bare):
        if name in pairs:
            raise InputError(f"{flag} names {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def numbers(flag: str, form: str, texts: Iterable[str], unit: str = "") -> dict[str, float]:
    """`assignments` of numbers, which a `unit` may follow."""
    pairs = assignments(flag, form, texts).items()
    return {name: number(flag, f"{name}={text}", text.removesuffix(unit)) for name, text in pairs}


def set_values(arguments: argparse.Namespace) -> dict[str, float]:
    return numbers("--set", "NAME=VALUE", arguments.set)


def load_model(arguments: argparse.Namespace) -> "tuple[Model, Forcing | None, dict[str, Any]]":
    """The model with `--set` applied, a preset's forcing, and what a model file says of itself."""
    from jaxtree.declare import set_parameters
    from jaxtree.ensemble.designs import same_parameter
    from jaxtree.io.model_file import read_about, read_model
    from jaxtree.papers.presets import PRESETS, preset

    source, values = arguments.model, set_values(arguments)
    forcing, about = None, {}
    if source in PRESETS or not (Path(source).suffix or Path(source).is_file()):
        model, forcing = preset(source, cells=arguments.cells)
    elif arguments.cells is not None:
        raise InputError("--cells is for presets. Edit the model file's own numbers of cells.")
    else:
        model, about = read_model(source), read_about(source)
    if twice := same_parameter(model, values):
        raise InputError(f"--set {' and '.join(twice)} set the same parameter twice. Keep one.")
    return set_parameters(model, values), forcing, about


def check_outputs(arguments: argparse.Namespace, sources: Iterable[Path | None]) -> None:
    """Raise before any work if `--out` or `--plot` has no known format or is an input."""
    from jaxtree.io.files import refuse_overwrite, table_format

    table_format(arguments.out)
    if arguments.plot and arguments.plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(
            f"Cannot tell what to draw in {arguments.plot}. End it in .png, .pdf or .svg."
        )
    given = [path for path in (arguments.model, vars(arguments)["config"], *sources) if path]
    for target in filter(None, (arguments.out, arguments.plot)):
        if target.is_dir() or any(place.is_file() for place in target.parents):
            raise InputError(f"{target} is a folder or lies under a file. Choose another name.")
        refuse_overwrite(target, given)


def check_run(arguments: argparse.Namespace) -> None:
    """Raise for what no run can take, whether it is simulated or in closed form."""
    check_outputs(arguments, [*(arguments.weather or []), getattr(arguments, "table", None)])
    if sizes := [name for name in SIZING if getattr(arguments, name) is not None]:
        raise InputError(
            f"--{sizes[0].replace('_', '-')} describes measured trees for a fit. To change a "
            f"model, use --set NAME=VALUE; `jaxtree list {arguments.model}` gives the names and "
            "units."
        )


def load_run(arguments: argparse.Namespace) -> "tuple[Model, Forcing, dict[str, Any]]":
    """The model, its forcing, and the keywords of the run."""
    from jaxtree.io.model_file import cautions
    from jaxtree.papers.synthetic import season

    check_run(arguments)
    options = {"days": arguments.days, "every": hours("--every", arguments.every)}
    if arguments.tolerance is not None:
        options["tolerance"] = arguments.tolerance

    model, forcing, about = load_model(arguments)
    if arguments.weather:
        forcing = _weather(arguments)
        if forcing.start is None and arguments.max_gap:
            warn("--max-gap was not used: only dated weather has its gaps filled.")
        first, last = forcing.span()
        if arguments.days is not None and 0 < 24 * arguments.days < last - first:
            print(f"The run takes the first {arguments.days:g} of {(last - first) / 24:g} days.")
        for caution in cautions(model, about, forcing):
            print(caution)
    elif arguments.start or arguments.end:
        raise InputError("--start and --end choose a part of dated weather. Give --weather too.")
    elif forcing is None:
        print("No --weather was given, so this runs in synthetic summer weather.")
        forcing, options["days"] = season(), 10 if arguments.days is None else arguments.days
    return model, forcing, options


def _weather(arguments: argparse.Namespace) -> "Forcing":
    from jaxtree.data.prepare.drivers import read_forcing

    options = reading_options(arguments)
    forcing, notes = read_forcing(arguments.weather, arguments.start, arguments.end, **options)
    print(*notes, sep="\n")
    return forcing
