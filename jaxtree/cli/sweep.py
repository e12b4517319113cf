"""Run a model for many parameter values, and summarise the last day of each run.

    jaxtree sweep hatheway --vary D_t=0.003:0.3:40:log --vary m_s=2e-15:7e-13:5:log --out lags.csv
    jaxtree sweep tree --vary soil.depth=0.5:2 --vary leaf_area=40:120 --samples 500 --out tree.nc

A long sweep keeps its finished chunks beside --out. If it is interrupted, the same command resumes.
"""

import argparse
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxtree.cli import flags, inputs, runtime
from jaxtree.errors import InputError, SolveError, unknown, warn


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--vary",
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH:COUNT[:log]",
        help="one axis of the grid; with --samples, leave out COUNT",
    )
    parser.add_argument(
        "--samples", type=int, metavar="N", help="draw N members in place of a grid"
    )
    parser.add_argument(
        "--sampling", choices=("sobol", "lhs"), default="sobol", help="how to draw the --samples"
    )
    parser.add_argument("--seed", type=int, default=0, help="for drawing the --samples")
    parser.add_argument(
        "--table",
        type=Path,
        metavar="FILE",
        help="a CSV with one column a parameter and one row a member",
    )
    add_ensemble_arguments(parser)
    inputs.add_run_arguments(parser, every="30min")


def add_ensemble_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--summary", metavar="NAME", help="the one to rank by, or to draw with --plot"
    )
    parser.add_argument(
        "--closed-form", action="store_true", help="for the diffusion model: its periodic solution"
    )
    parser.add_argument(
        "--store",
        type=Path,
        metavar="DIR",
        help="keep the chunks of a sweep or of --sobol here, even afterwards",
    )
    parser.add_argument(
        "--distributed",
        action="store_true",
        help="share a sweep or --sobol among processes, through jax.distributed",
    )
    parser.add_argument(
        "--join-timeout",
        default="5min",
        metavar="LENGTH",
        help="how long --distributed waits for the other processes; default: 5min",
    )


def ranges(texts: list[str], counted: bool) -> dict[str, Any]:
    """The values of each `--vary` if `counted`, and otherwise its range."""
    from jaxtree.ensemble.designs import MOST_MEMBERS, Axis

    form = "NAME=LOW:HIGH:COUNT[:log]" if counted else "NAME[=LOW:HIGH[:log]]"
    found: dict[str, Any] = {}
    for name, text in inputs.assignments("--vary", form, texts, bare=not counted).items():
        parts, whole = text.split(":"), f"{name}={text}"
        spacing = [parts.pop().lower()] if parts[-1].lower() == "log" else []
        if text and len(parts) != 2 + counted:
            raise InputError(f"Cannot read --vary {whole}. Write it as --vary {form}.")
        numbers = [inputs.number("--vary", whole, part) for part in parts if text]
        if not counted:
            found[name] = (*numbers, *spacing) or None
        elif numbers[2].is_integer() and 1 <= numbers[2] <= MOST_MEMBERS:
            found[name] = Axis(numbers[0], numbers[1], int(numbers[2]), bool(spacing))
        else:
            raise InputError(
                f"The COUNT in --vary {whole} must be a whole number from 1 to {MOST_MEMBERS:,}."
            )
    return found


def start(arguments: argparse.Namespace) -> None:
    """Set JAX up, and join the other processes if there are any."""
    if not arguments.distributed:
        return runtime.start()
    runtime.start(True, 3600 * inputs.hours("--join-timeout", arguments.join_timeout))


def load_ensemble(
    arguments: argparse.Namespace, replaced: Iterable[str] = ()
) -> tuple[Any, Any, dict[str, Any]]:
    """The model, its forcing and the keywords, for members that set the `replaced` parameters."""
    from jaxtree.ensemble.designs import same_parameter
    from jaxtree.ensemble.summaries import periodic_day, summary_names
    from jaxtree.models.diffusion import DiffusionModel

    if arguments.closed_form:
        inputs.check_run(arguments)
        model, forcing, options = inputs.load_model(arguments)[0], None, {"summary": periodic_day}
        if not isinstance(model, DiffusionModel) or arguments.weather:
            raise InputError(
                "--closed-form is for the hatheway presets under their own daily sine."
            )
    else:
        model, forcing, options = inputs.load_run(arguments)
    for fixed, varied in itertools.product(inputs.set_values(arguments), replaced):
        if same_parameter(model, [fixed, varied]):
            warn(f"--set {fixed} was not used: each member has its own {varied}.")
    shown = arguments.summary if arguments.plot else vars(arguments)["summary"]
    if shown and shown not in (names := summary_names(model, forcing)):
        raise unknown("summary", shown, names)
    return model, forcing, options


@contextmanager
def resumable(arguments: argparse.Namespace) -> Iterator[Path]:
    """Yield the store. Unless it was named, it goes once the block has written --out."""
    from jaxtree.io.store import remove_store

    store = arguments.store or arguments.out.with_name(arguments.out.name + ".store")
    if store.resolve() == arguments.out.resolve():
        raise InputError("--store is a folder and --out a file. Give them different names.")
    arguments.advice = f"Finished chunks are in {store}. Repeat the command to go on."
    yield store
    arguments.advice = ""
    if arguments.store is None and runtime.is_first_process():
        remove_store(store)


def run(arguments: argparse.Namespace) -> None:
    counted = arguments.samples is None
    if bool(arguments.vary) == bool(arguments.table) or (arguments.table and not counted):
        raise InputError(
            "Say what to vary, with either --vary NAME=LOW:HIGH:COUNT or --table FILE."
        )
    start(arguments)
    from jaxtree.data.parameter_table import read_parameter_table
    from jaxtree.io.files import table_format, write_csv
    from jaxtree.io.netcdf import write_netcdf
    from jaxtree.io.sweeps import sweep, sweep_table

    if arguments.table:
        _require_few_rows(arguments.table)
        vary: Any = read_parameter_table(arguments.table)
    else:
        vary = ranges(arguments.vary, counted)
    model, forcing, options = load_ensemble(arguments, list(vary))
    if not counted:
        options |= flags.values(arguments, "samples", "sampling", "seed")
    with resumable(arguments) as store:
        members = sweep(model, forcing, vary, store=store, progress=True, **options)
        if not runtime.is_first_process():
            return
        if table_format(arguments.out) == "csv":
            write_csv(sweep_table(members), arguments.out)
        else:
            write_netcdf(members, arguments.out, arguments.command_line)
    counts = members["status"].to_series().value_counts()
    print(
        f"Ran {counts.sum():,} members: "
        f"{', '.join(f'{n:,} {status}' for status, n in counts.items())}."
    )
    print(f"Wrote {arguments.out}.")
    if "ok" not in counts:
        raise SolveError("No member ran through. `jaxtree simulate` with one's values says why.")
    if arguments.plot:
        from jaxtree.report.ensembles import plot_sweep

        runtime.save_plot(plot_sweep(members, arguments.summary), arguments.plot)


def _require_few_rows(table: Path) -> None:
    """Count the lines of a table that could be too long, without holding it."""
    from jaxtree.ensemble.designs import MOST_MEMBERS, require_few

    if table.is_file() and table.stat().st_size > MOST_MEMBERS:
        with table.open("rb") as file:
            lines = sum(block.count(b"\n") for block in iter(lambda: file.read(2**20), b""))
        require_few(lines - 1, f"The rows of {table}")
