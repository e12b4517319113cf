"""The errors that jaxtree raises on purpose. Each message names the cause and the remedy."""

import difflib
from collections.abc import Iterable


class JaxtreeError(Exception):
    """Base class. The command line prints these without a traceback."""


class InputError(JaxtreeError, ValueError):
    """A file, name or value that cannot be used as it was given."""


class SolveError(JaxtreeError, RuntimeError):
    """A simulation or a fit that could not be completed."""


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest ones."""
    known = list(known)
    close = difflib.get_close_matches(name, known, n=3)
    guess = f" Did you mean {' or '.join(close)}?" if close else ""
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{guess} Choose from: {listed}.")


def require_seed(seed: int) -> None:
    if seed < 0:
        raise InputError(f"A seed must be zero or more, not {seed}.")
