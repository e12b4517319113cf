"""Flags that several commands have, and keeping track so that none is dropped without a word.

A command reads a flag only where it uses it. One that was given and never read is named afterwards.
"""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jaxtree.errors import InputError, warn


def add_out(parser: Any, form: str = "FILE", text: str = "a .csv or .nc file") -> None:
    parser.add_argument("--out", type=Path, required=True, metavar=form, help=text)


def add_plot(parser: Any) -> None:
    parser.add_argument(
        "--plot", type=Path, metavar="FILE", help="also draw it, as .png, .pdf or .svg"
    )


def values(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """These flags, as the keywords of the same names."""
    return {name: getattr(arguments, name) for name in names}


def pairs(flag: str, form: str, texts: Iterable[str], bare: bool = False) -> list[tuple[str, str]]:
    """Each `NAME=TEXT`. With `bare`, a name may stand alone."""
    found = []
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not (value or bare):
            raise InputError(f"Cannot read {flag} {text}. Write it as {flag} {form}.")
        found.append((name, value))
    return found


class Single(argparse.Action):
    """A flag with one value, which says so if it is given another."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("given", set())
        if self.dest in given and (earlier := getattr(namespace, self.dest)) != value:
            warn(f"{flag} takes one value, so {earlier} was not used and {value} was.")
        given.add(self.dest)
        setattr(namespace, self.dest, value)


class Arguments(argparse.Namespace):
    """Parsed flags that remember which of them were read. `vars` looks without reading."""

    def __init__(self, parsed: argparse.Namespace):
        super().__init__(**{"given": set(), **vars(parsed), "read": set()})

    def __getattribute__(self, name: str) -> Any:
        if not name.startswith("_"):
            vars(self)["read"].add(name)
        return super().__getattribute__(name)


def name_unused(arguments: Arguments) -> None:
    """Warn of each flag that was given and that the command did not read."""
    for action in arguments.parser._actions:
        value = vars(arguments).get(action.dest, action.default)
        given = action.dest in arguments.given or value != action.default
        if given and action.option_strings and action.dest not in arguments.read:
            purpose = "" if action.help in (None, argparse.SUPPRESS) else f" ({action.help})"
            warn(f"{action.option_strings[0]} was not used in this run{purpose}.")
