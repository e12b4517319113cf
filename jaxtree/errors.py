"""The errors that jaxtree raises on purpose. Each message names the cause and the remedy."""

import contextlib
import difflib
import inspect
import operator
import warnings
from collections.abc import Callable, Iterable, Iterator
from numbers import Real
from typing import Any

_INSIDE = ("jaxtree", "jax", "equinox")


class JaxtreeError(Exception):
    """Base class. The command line prints these without a traceback.

    Example:
        >>> issubclass(jt.SolveError, jt.JaxtreeError)
        True
    """


class InputError(JaxtreeError, ValueError):
    """A file, name or value that cannot be used as it was given.

    Example:
        >>> try:
        ...     jt.preset("spruce")
        ... except jt.InputError as error:
        ...     remedy = str(error)
    """


class SolveError(JaxtreeError, RuntimeError):
    """A simulation or a fit that could not be completed.

    Example:
        >>> try:
        ...     jt.simulate(*jt.preset("lorimer-printed"))
        ... except jt.SolveError as error:
        ...     print(str(error)[:17])
        Hydraulic failure
    """


class JaxtreeWarning(UserWarning):
    """Something was left out, held or assumed. The command line prints these as notes.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jt.JaxtreeWarning):
        ...     result = jt.simulate(*jt.preset("sun"))
    """


def warn(message: str) -> None:
    """Give a `JaxtreeWarning`, at the caller's line outside jaxtree and the libraries under it."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _INSIDE:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxtreeWarning, stacklevel=level)


class Notes(list[str]):
    """What a run says of itself. Each line is kept once, and given to `say` as it comes."""

    def __init__(self, say: Callable[[str], object]):
        self.say = say

    def add(self, *lines: str) -> None:
        for line in lines:
            if line not in self:
                self.append(line)
                self.say(line)

    @contextlib.contextmanager
    def taking_warnings(self) -> Iterator[None]:
        """Turn the `JaxtreeWarning`s of a block into notes."""
        with warnings.catch_warnings():
            warnings.simplefilter("always", JaxtreeWarning)
            show = warnings.showwarning

            def note(message: Any, category: type[Warning], *where: Any) -> None:
                if issubclass(category, JaxtreeWarning):
                    self.add(str(message))
                else:
                    show(message, category, *where)

            warnings.showwarning = note  # type: ignore[assignment]
            yield


def unknown(kind: str, name: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, suggesting the nearest ones."""
    known = list(known)
    close = difflib.get_close_matches(name, known, n=3)
    guess = f" Did you mean {' or '.join(close)}?" if close else ""
    listed = ", ".join(known[:40]) + (", ..." if len(known) > 40 else "")
    return InputError(f"Unknown {kind} {name!r}.{guess} Choose from: {listed}.")


def whole(what: str, value: Any, least: int) -> int:
    if not isinstance(value, Real) or not float(value) >= least or float(value) % 1 != 0:
        raise InputError(f"{what} must be a whole number from {least} up, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def require_seed(seed: Any) -> None:
    try:
        usable = operator.index(seed) >= 0
    except TypeError:
        usable = False
    if not usable:
        raise InputError(f"A seed must be a whole number, zero or more, not {seed!r}.")
