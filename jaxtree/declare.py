"""Parameters: declared once on a module's field, then listed, read and set by name."""

import contextlib
import contextvars
import dataclasses
import functools
import itertools
import reprlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Scalar

from jaxtree import display
from jaxtree.errors import InputError, unknown

Module = TypeVar("Module", bound=eqx.Module)
_CONDITIONS: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar(
    "conditions", default=None
)

# A parameter is stored as an array but given as any number. Mypy cannot see that conversion.
if TYPE_CHECKING:
    Real = Any
else:
    Real = Float[Array, "..."]


@dataclasses.dataclass(frozen=True)
class Declaration:
    """What `parameter` records about a field."""

    unit: str
    bounds: tuple[float, float]
    doc: str
    limits: tuple[float, float] | None = None
    fitted_to: tuple[str, ...] = ()
    spread: float | None = None
    published: tuple[float, float] | None = None
    trait: str | None = None
    slow: bool = False

    @property
    def logarithmic(self) -> bool:
        """Whether its values are best compared by their ratio."""
        return self.bounds[0] * self.bounds[1] > 0

    def possible(self, value: Any) -> tuple[Any, str]:
        """Whether each element can be, and the rule in words. It may lie outside `bounds`."""
        low, high = self.bounds
        if self.limits is not None:
            possible = (value >= self.limits[0]) & (value <= self.limits[1])
            rule = f"between {self.limits[0]:g} and {self.limits[1]:g}"
        elif low >= 0:
            possible, rule = (value > 0, "positive") if low else (value >= 0, "zero or more")
        elif high <= 0:
            possible, rule = (value < 0, "negative") if high else (value <= 0, "zero or less")
        else:
            possible, rule = True, "finite"
        return possible & (abs(value) < np.inf), rule

    def check(self, name: str, value: ArrayLike) -> None:
        """Raise if `value` is impossible, unless it is traced."""
        if is_traced(value):
            return
        number = np.asarray(as_numbers(value, name), dtype=float)
        possible, rule = self.possible(number)
        if not possible.all():
            unit = "" if self.unit == "1" else f" {self.unit}"
            raise InputError(
                f"{name} = {number[~possible].flat[0]:g} is impossible: it must be {rule}. "
                f"Plausible values run from {self.bounds[0]:g} to {self.bounds[1]:g}{unit}."
            )


class Part(eqx.Module):
    """A model, or a part or law of one. Printing it shows its values and their units."""

    def __repr__(self) -> str:
        return _shown(self, "")

    def _repr_html_(self) -> str:
        def shown(value: Any) -> Any:
            return _shown(value, "") if is_traced(value) or np.ndim(value) else float(value)

        kinds = ", ".join(dict.fromkeys(type(part).__name__ for part in (self, *parts(self))))
        rows = (
            [name, shown(each.value), each.declaration.unit, each.declaration.doc]
            for name, each in parameters(self).items()
        )
        return display.table(kinds, ["parameter", "value", "unit", "meaning"], rows)


def _shown(part: Any, indent: str) -> str:
    if isinstance(part, eqx.Module):
        inner, lines = indent + "  ", []
        for field in dataclasses.fields(part):
            unit = getattr(field.metadata.get("jaxtree"), "unit", "1")
            note = "" if unit == "1" else f"  # {unit}"
            lines.append(
                f"\n{inner}{field.name}={_shown(getattr(part, field.name, None), inner)},{note}"
            )
        return f"{type(part).__name__}({''.join(lines)}{f'{chr(10)}{indent}' * bool(lines)})"
    if eqx.is_array(part) and not is_traced(part) and jnp.issubdtype(part.dtype, jnp.floating):
        digits: Any = {"float_kind": "{:.6g}".format}
        text = np.array2string(np.asarray(part), separator=", ", threshold=8, formatter=digits)
        return " ".join(text.split())
    return eqx.tree_pformat(part)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """One parameter of a model: its dotted name, its value and its declaration."""

    name: str
    value: Array
    declaration: Declaration


@dataclasses.dataclass(frozen=True)
class Alias:
    """A paper's symbol, proportional to the parameter `target` raised to `power`."""

    target: str
    read: Callable[[Any], Scalar]
    declaration: Declaration
    power: int = 1


def parameter(
    default: Any = dataclasses.MISSING,
    *,
    unit: str,
    bounds: tuple[float, float],
    doc: str,
    limits: tuple[float, float] | None = None,
    fitted_to: str = "",
    spread: float | None = None,
    published: tuple[float, float] | None = None,
    trait: str | None = None,
    slow: bool = False,
    formerly: Any = dataclasses.MISSING,
) -> Any:
    """Declare a field of an `equinox.Module` as a parameter.

    Args:
        default: the value when none is given.
        unit: in the spelling of the CF conventions, such as `"kg m-2 s-1"`; `"1"` for a number.
        bounds: the plausible range. Fits stay inside it and priors span it.
        doc: a few words for listings.
        limits: the possible range. Without it, a value needs only the sign of `bounds`.
        fitted_to: the sensors and drivers, with spaces between them, any one of which lets a
            site's fit free this parameter by default, such as `"sap_flow"`.
        spread: the standard deviation of a site fit's prior: of the logarithm, or in `unit` if
            `bounds` touch zero. Without it the prior is nearly flat over `bounds`.
        published: the range of published values. A site's fit names an estimate outside it.
        trait: the trait of a tree's species that gives a site's prior its centre and spread.
        slow: it acts over months, so a short record cannot tell it from a probe's drift. A site's
            fit then narrows its prior.
        formerly: for a parameter that is new, the value at which the module behaves as it did
            without it, if that is not the default. Older model files get it.

    Returns:
        A dataclass field.

    Example:
        >>> class Leak(eqx.Module):
        ...     rate: jax.Array = jt.parameter(0.1, unit="h-1", bounds=(0.01, 1), doc="loss")
    """
    metadata = {
        "jaxtree": Declaration(
            unit, bounds, doc, limits, tuple(fitted_to.split()), spread, published, trait, slow
        )
    }
    return added_field(default=default, converter=as_float, formerly=formerly, metadata=metadata)


def added_field(*, formerly: Any, metadata: Mapping[str, Any] | None = None, **options: Any) -> Any:
    """An `equinox.field` that was added after its class was released.

    `formerly` is the value at which the class behaves as it did before. Stored models that lack
    the field get that value, and a sweep's store knows its model as long as the field has it.
    """
    added = {} if formerly is dataclasses.MISSING else {"formerly": formerly}
    return eqx.field(metadata={**(metadata or {}), **added}, **options)


def former_value(declared: dataclasses.Field) -> Any:
    """What a stored module that lacks this field gets, or `dataclasses.MISSING`."""
    if "formerly" in declared.metadata:
        return declared.metadata["formerly"]
    factory = declared.default_factory
    return declared.default if factory is dataclasses.MISSING else factory()


def share(default: float, doc: str, bounds: tuple[float, float] = (0.0, 1.0), **more: Any) -> Any:
    """Declare a parameter that is a share of a whole."""
    return parameter(default, unit="1", bounds=bounds, doc=doc, limits=(0.0, 1.0), **more)


def is_traced(*trees: Any) -> bool:
    """Whether any value in `trees` is unknown, because JAX is transforming the code around it."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def as_numbers(value: Any, name: str = "A value") -> Any:
    """Plain numbers from NumPy, pandas or xarray, with NaN for whatever is masked or missing."""
    if isinstance(value, jax.Array | float) or is_traced(value):
        return value
    try:
        if np.asarray(value).dtype.kind in "mMc" or value is None:
            raise TypeError
        if hasattr(value, "to_numpy") and hasattr(value, "isna"):
            return value.to_numpy(dtype=float, na_value=np.nan)
        return np.ma.filled(np.ma.asarray(value).astype(float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {reprlib.repr(value)}.") from None


def as_float(value: Any) -> Array:
    """An array of JAX's current float type, so that a new value never recompiles."""
    return jnp.asarray(as_numbers(value), dtype=float)


def parameters(model: eqx.Module) -> dict[str, Parameter]:
    """Every declared parameter of `model` and its parts, by dotted name.

    Args:
        model: any model, or a part of one.

    Returns:
        Each one's `name`, `value` and `declaration`.

    Example:
        >>> jt.parameters(jt.Jarvis())["half_light"].declaration.unit
        'umol m-2 s-1'
    """
    return {found.name: found for found in _walk(model, "")}


def declarations(kind: type) -> dict[str, Declaration]:
    """Those of a class's own fields, by name."""
    return {
        f.name: f.metadata["jaxtree"] for f in dataclasses.fields(kind) if "jaxtree" in f.metadata
    }


@functools.cache
def _fields(kind: type) -> list[tuple[str, Declaration | None]] | None:
    """Each field's name and declaration, if this is a kind of module."""
    if not issubclass(kind, eqx.Module):
        return None
    return [(field.name, field.metadata.get("jaxtree")) for field in dataclasses.fields(kind)]


def _walk(module: Any, prefix: str) -> Iterator[Parameter]:
    kind_of: Any = type
    for name, declared in _fields(kind_of(module)) or ():
        value = object.__getattribute__(module, name)  # equinox's own is ten times as slow
        if declared:
            yield Parameter(prefix + name, value, declared)
        elif _fields(kind_of(value)):
            yield from _walk(value, f"{prefix}{name}.")


def informed_by(model: eqx.Module, evidence: Collection[str]) -> list[str]:
    """The parameters that a fit to these sensors and drivers frees."""
    found = parameters(model).values()
    return [each.name for each in found if not {*each.declaration.fitted_to}.isdisjoint(evidence)]


def aliases(model: eqx.Module) -> Mapping[str, Alias]:
    return getattr(model, "aliases", {})


def find(model: eqx.Module, name: str) -> Parameter:
    """The parameter called `name`: its dotted name, an ending that no other shares, or a symbol."""
    if not isinstance(model, eqx.Module) or not isinstance(name, str):
        raise InputError("Give a model, then names: set_parameters(preset('sun').model, C=0.5).")
    if alias := aliases(model).get(name):
        return Parameter(name, alias.read(model), alias.declaration)
    declared = parameters(model)
    if name in declared:
        return declared[name]
    matches = [full for full in declared if full.endswith(f".{name}")]
    # A name outlives the wrapping of its law, as in a hybrid.
    matches = matches or [n for n in declared if f".{n}".replace(".law.", ".").endswith(f".{name}")]
    if len(others := [n for n in matches if not _yields(model, n)]) == 1:
        matches = others
    if len(matches) > 1:
        raise InputError(f"{name!r} could mean {' or '.join(matches)}. Give the full name.")
    if not matches:
        raise unknown("parameter", name, [*aliases(model), *declared])
    return declared[matches[0]]


def _yields(model: eqx.Module, name: str) -> bool:
    """Whether a parameter is in a part that leaves its short name to any other that has it."""
    owners = itertools.accumulate(name.split(".")[:-1], getattr, initial=model)
    return any(getattr(owner, "yields_names", False) for owner in owners)


def target(model: eqx.Module, name: str) -> str:
    """The full name of the parameter that `name` sets, whether it is an ending or a symbol."""
    alias = aliases(model).get(name)
    return alias.target if alias else find(model, name).name


def get_parameter(model: eqx.Module, name: str) -> Array:
    """The value of one parameter.

    Args:
        model: any model, or a part of one.
        name: its dotted name, an ending that no other shares, or a paper's symbol.

    Returns:
        The value, in its declared unit.

    Raises:
        InputError: if the name is unknown or ambiguous.

    Example:
        >>> float(jt.get_parameter(jt.Tree(), "stem.height"))
        20.0
    """
    return find(model, name).value


def set_parameters(
    model: Module, values: Mapping[str, ArrayLike] | None = None, /, **more: Any
) -> Module:
    """A copy of `model` with new parameter values. Works under `jit`, `grad` and `vmap`.

    Symbols are applied last and in their declared order, so that each ends up with the value
    asked for, whatever else was set with it.

    Args:
        model: any model, or a part of one.
        values: by name, as for `get_parameter`, each in its declared unit.
        **more: the same, as keywords.

    Returns:
        The copy.

    Raises:
        InputError: if a name is unknown, or a plain number impossible.

    Example:
        >>> tall = jt.set_parameters(jt.Tree(), {"stem.height": 30.0}, leaf_area=120.0)
    """
    symbols = aliases(model)
    chosen: dict[str, Array] = {}
    for name, value in {**(values or {}), **more}.items():
        found = find(model, name)
        if found.name in chosen:
            raise InputError(f"{found.name} is set twice. Give it one value.")
        found.declaration.check(name, value)
        chosen[found.name] = as_float(value)
    model = _replace(model, {name: chosen[name] for name in chosen if name not in symbols})
    for name, alias in symbols.items():
        if name in chosen:
            ratio = (chosen[name] / alias.read(model)) ** alias.power
            model = _replace(model, {alias.target: _lookup(model, alias.target) * ratio})
    check_parameters(model)
    return model


def check_parameters(module: eqx.Module) -> None:
    """Raise for an impossible value, or for values that a part says cannot go together."""
    values = parameters(module).values()
    for found in values:
        found.declaration.check(found.name, found.value)
    if not is_traced([found.value for found in values]):
        for part in parts(module):
            getattr(part, "check", lambda: None)()


def is_possible(module: eqx.Module) -> Bool[Array, ""]:
    """Whether `check_parameters` would pass. This works on traced values."""
    conditions = [each.declaration.possible(each.value)[0] for each in parameters(module).values()]
    token = _CONDITIONS.set(conditions)
    try:
        for part in parts(module):
            # A `check` that branches on its values, and does not use `require`, cannot be traced.
            with contextlib.suppress(jax.errors.JAXTypeError):
                getattr(part, "check", lambda: None)()
    finally:
        _CONDITIONS.reset(token)
    return every(conditions)


def every(conditions: Iterable[ArrayLike]) -> Bool[Array, ""]:
    """Whether every element of every condition holds."""
    return functools.reduce(jnp.logical_and, map(jnp.all, conditions), jnp.array(True))


def parts(module: eqx.Module) -> Iterator[eqx.Module]:
    """`module`, and every module inside it."""
    yield module
    for field in dataclasses.fields(module):
        if isinstance(part := getattr(module, field.name), eqx.Module):
            yield from parts(part)


def require(condition: ArrayLike, message: str) -> None:
    """For a module's `check` method: an error for plain values, a failed run for traced ones."""
    if (conditions := _CONDITIONS.get()) is not None:
        conditions.append(condition)
    elif not is_traced(condition) and not np.all(condition):
        raise InputError(message)


def _lookup(module: Any, name: str) -> Any:
    for part in name.split("."):
        module = getattr(module, part)
    return module


def _replace(model: Module, values: Mapping[str, Array]) -> Module:
    if not values:
        return model
    return eqx.tree_at(lambda m: [_lookup(m, name) for name in values], model, [*values.values()])
