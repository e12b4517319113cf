"""The `jaxtree` command.

Each subcommand is a module with `add_arguments(parser)` and `run(arguments)`; its docstring is its
help. The modules import JAX and pandas only inside `run`, which keeps `--help` instant.
"""

import argparse
import atexit
import gc
import importlib
import io
import os
import re
import shlex
import sys
from collections.abc import Sequence

import jaxtree
from jaxtree.cli import flags, notices, stopping
from jaxtree.errors import JaxtreeError

COMMANDS = (
    "demo",
    "fit",
    "predict",
    "map",
    "learn",
    "simulate",
    "sweep",
    "sensitivity",
    "invert",
    "convert",
    "list",
    "reproduce",
)
_MODULES = {"list": "listing"}  # a submodule called list would hide the built-in here
_XLA_MEMORY = re.compile("RESOURCE_EXHAUSTED|Out of memory")
_CLOSED_PIPE = 141  # what a shell reports of a program that SIGPIPE ended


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
        command.register("action", None, flags.Single)
        module.add_arguments(command)
        command.set_defaults(run=module.run, parser=command, advice="")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code.

    Without `argv` this is the program itself, and a signal ends the process at once. A command may
    set `arguments.advice` to a sentence on how to go on from there.
    """
    streams = [each for each in (sys.stdout, sys.stderr) if isinstance(each, io.TextIOWrapper)]
    for stream in streams:
        stream.reconfigure(errors="replace")  # a terminal may not know ° or ψ
    try:
        code = _run(argv)
    except BrokenPipeError:  # the reader has seen enough, as with `| head`
        code = _CLOSED_PIPE
    finally:  # also after --help, which exits
        delivered = [_flush(stream) for stream in streams]
    return code or (0 if all(delivered) else _CLOSED_PIPE)


def _flush(stream: io.TextIOWrapper) -> bool:
    """Whether anyone still reads. If not, drop the rest, which Python would report as it ends."""
    try:
        stream.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        return False
    return True


def _run(argv: Sequence[str] | None) -> int:
    with notices.plain_warnings():
        words = sys.argv[1:] if argv is None else argv
        arguments = flags.Arguments(build_parser().parse_args(words))
        arguments.command_line = shlex.join(["jaxtree", *words])

        def advice() -> str:
            return arguments.advice and f". {arguments.advice}"

        if argv is None:
            stopping.stop_on_signals(advice)
            gc.set_threshold(2_000_000)  # importing, tracing and drawing make little garbage
            atexit.register(gc.freeze)  # or Python would search it all once more as it ends
        try:
            arguments.run(arguments)
            flags.name_unused(arguments)
        except BrokenPipeError:
            raise
        except (JaxtreeError, OSError) as error:
            return _fail(str(error))
        except KeyboardInterrupt:
            return _fail(f"interrupted{advice()}", 130)
        except (MemoryError, RuntimeError) as error:
            if not isinstance(error, MemoryError) and not _XLA_MEMORY.search(str(error)):
                raise
            return _fail("Ran out of memory. Use fewer cells, days, outputs, members or trees.")
    return 0


def _fail(message: str, code: int = 1) -> int:
    print(f"jaxtree: {message}", file=sys.stderr)
    return code
