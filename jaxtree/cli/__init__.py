"""The `jaxtree` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`; its docstring is its
help. The modules import JAX and pandas only inside `run`, which keeps `--help` instant.
"""

import argparse
import importlib
import io
import shlex
import sys
from collections.abc import Sequence

import jaxtree
from jaxtree.errors import JaxtreeError

COMMANDS = (
    "demo",
    "fit",
    "simulate",
    "sweep",
    "sensitivity",
    "invert",
    "convert",
    "list",
    "reproduce",
)
_MODULES = {"list": "listing"}  # a submodule called list would hide the built-in here


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="jaxtree",
        description="Simulate water transport and storage in trees, and fit it to measurements.",
        epilog="New here? Run `jaxtree demo`.",
    )
    parser.add_argument("--version", action="version", version=f"jaxtree {jaxtree.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = importlib.import_module(f"jaxtree.cli.{_MODULES.get(name, name)}")
        description = module.__doc__ or ""
        command = commands.add_parser(
            name,
            help=description.splitlines()[0],
            description=description,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal may not know ° or ψ
    argv = sys.argv[1:] if argv is None else argv
    arguments = build_parser().parse_args(argv)
    arguments.command_line = shlex.join(["jaxtree", *argv])
    try:
        arguments.run(arguments)
    except (JaxtreeError, OSError) as error:
        print(f"jaxtree: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("jaxtree: interrupted", file=sys.stderr)
        return 130
    return 0
