"""Compiled functions that a later process need not trace again.

JAX's own cache is keyed by the lowered program, so it spares only the compiler. A `program` is
keyed by the structure and shapes of its arguments, and keeps what they trace to. The pure core
knows no files: `jaxtree.enable_cache` supplies the `Shelf`.
"""

import functools
import hashlib
import io
import pickle
import threading
import types
from collections.abc import Callable
from typing import Any, NamedTuple, ParamSpec, Protocol, TypeVar

import equinox as eqx
import jax

from jaxtree import _xla
from jaxtree.declare import is_traced

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")

_VERSIONED = ("builtins", "collections", "copyreg", "equinox", "jax", "jaxtree", "numpy")
_MOST_LOADED = 64


class Shelf(Protocol):
    """Bytes by name, which last as long as the code that made them is unchanged."""

    def get(self, name: str) -> bytes | None: ...
    def put(self, name: str, content: bytes) -> None: ...


shelf: Shelf | None = None


class _Slot:
    """Where an array was."""

    def __init__(self, about: Any = None):
        self.about = about


class _Loaded(NamedTuple):
    call: Callable[..., Any]
    output: Any


def compiler_options() -> dict[str, Any]:
    """The options for XLA that jaxtree compiles its own programs with, for an outermost `jax.jit`.

    On a CPU they shorten compiling, and use its widest vectors. On an NVIDIA GPU they keep the time
    loop on the device. JAX refuses options on a `jit` inside another, so a simulation within yours
    gets them only from you.

    Returns:
        The options by name. There are none with `JAXTREE_PLAIN=1`, and none that `XLA_FLAGS` sets.

    Example:
        >>> model, weather = jt.preset("sun")
        >>> def total(model):
        ...     return jt.simulate(model, weather)["sap_flow"].sum()
        >>> slopes = jax.jit(jax.grad(total), compiler_options=jt.compiler_options())(model)
    """
    return dict(_xla.compiler_options())


def program(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """`equinox.filter_jit`, by way of the shelf wherever that is sure to give the same.

    It is not for arguments that hold a user's own code, which may have changed unseen.
    """
    inner: Any = eqx.filter_jit(function)
    lock = threading.Lock()  # a second thread waits for the first one's tracing

    @functools.cache
    def outermost() -> Any:
        options: dict[str, Any] = {"compiler_options": compiler_options()}
        return eqx.filter_jit(function, **options)

    @functools.lru_cache(_MOST_LOADED)
    def place(name: str) -> list[_Loaded]:
        return []

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        if not _is_ordinary(arguments):
            return inner(*arguments)
        if (kept := shelf) is None or (name := _name(function, arguments)) is None:
            return outermost()(*arguments)
        with lock:
            if not (loaded := place(name)):
                if (content := kept.get(name)) is None:
                    kept.put(name, content := _traced(function, arguments))
                exported, output = pickle.loads(content)
                whole = jax.export.deserialize(exported).call
                loaded.append(_Loaded(jax.jit(whole, compiler_options=compiler_options()), output))
        return _filled(loaded[0].output, loaded[0].call(*_arrays(arguments)))

    return call  # type: ignore[return-value]


def _arrays(tree: Any) -> list[Any]:
    return [leaf for leaf in jax.tree.leaves(tree) if eqx.is_array(leaf)]


def _emptied(tree: Any, about: Callable[[Any], Any] = lambda array: None) -> Any:
    return jax.tree.map(lambda x: _Slot(about(x)) if eqx.is_array(x) else x, tree)


def _filled(tree: Any, arrays: Any) -> Any:
    rest = iter(arrays)
    return jax.tree.map(lambda x: next(rest) if isinstance(x, _Slot) else x, tree)


def _is_ordinary(arguments: Any) -> bool:
    """Plain arrays on the one device that there is, outside any other program."""
    alone = jax.device_count() == 1 and jax.sharding.get_abstract_mesh().empty
    if not alone or is_traced(arguments) or jax.config.values["jax_disable_jit"]:
        return False
    return not is_traced(jax.device_put(0))  # under `jit` it is, even if all arguments are known


class _Describer(pickle.Pickler):
    """Writes equal structures alike in every process, and refuses code that has no version."""

    def persistent_id(self, part: Any) -> Any:
        if isinstance(part, set | frozenset):
            return sorted(part)
        code = part if isinstance(part, type | types.FunctionType) else type(part)
        if code.__module__.partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError(code)
        return None


def _name(function: Callable[..., Any], arguments: Any) -> str | None:
    describer = _Describer(text := io.BytesIO())
    describer.fast = True  # or it would note which of the equal parts are the same object
    settings = jax.config.values["jax_enable_x64"], jax.default_backend()
    try:
        describer.dump((settings, _emptied(arguments, lambda x: (x.shape, x.dtype.str))))
    except (pickle.PicklingError, AttributeError, TypeError, ValueError):
        return None
    return f"{function.__name__.strip('_')}-{hashlib.sha256(text.getvalue()).hexdigest()[:40]}"


def _traced(function: Callable[..., Any], arguments: Any) -> bytes:
    outputs = []

    def flat(*arrays: Any) -> list[Any]:
        found = function(*_filled(_emptied(arguments), arrays))
        outputs.append(_emptied(found))
        return _arrays(found)

    exported = jax.export.export(jax.jit(flat))(*_arrays(arguments))
    return pickle.dumps((exported.serialize(), outputs[0]))
