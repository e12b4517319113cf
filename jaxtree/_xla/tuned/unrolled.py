"""A `vmap` that takes small arrays apart, so that each operation is on one number of every member.

`vmap` leaves a model's few stores on the last axis, where they fill no vector register, and it
multiplies out the zeros of their Jacobian. Here each element is an array over the members alone.
Zeros and ones are known and fall away, and a GPU can fuse what is left into a few kernels.
"""

import functools
from collections import ChainMap
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal
from jaxtyping import Array

from jaxtree._xla.tuned.jaxprs import bind, evaluate, pruned

_LONGEST = 8  # axis of an array that is taken apart
_FEW_UNKNOWNS, _MANY_MEMBERS = 10, 8

_FOLDED: dict[str, Callable[..., Any]] = {
    **{"add": np.add, "add_any": np.add, "sub": np.subtract, "mul": np.multiply},
    **{"neg": np.negative, "eq": np.equal, "ne": np.not_equal, "lt": np.less, "gt": np.greater},
    "convert_element_type": np.asarray,
}
_POINTWISE = {*_FOLDED} | {
    *("abs", "and", "ceil", "div", "exp", "expm1", "floor", "ge", "integer_pow", "is_finite"),
    *("jaxtree_exp", "jaxtree_log", "le", "log", "log1p", "logistic", "max", "min", "not", "or"),
    *("pow", "rsqrt", "select_n", "sign", "sqrt", "square", "tanh"),
}
_STRICT = ("add_any", "select_n")  # which take no scalar beside an array
_REDUCED = {"sum": lax.add_p, "max": lax.max_p, "min": lax.min_p, "and": lax.and_p, "or": lax.or_p}
_UNCHANGED = ("copy", "jaxtree_kept", "reduce_precision", "stop_gradient")
_RULES = ("custom_jvp_call", "stop_gradient")
_CALLS = {"jit": "jaxpr", "remat2": "jaxpr", "closed_call": "call_jaxpr"}
_CALLS["custom_jvp_call"] = "call_jaxpr"


def _broadcast(x: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    added = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, added), shape)


def _sliced(x: np.ndarray, start_indices: Any, limit_indices: Any, strides: Any) -> np.ndarray:
    index: Any = *map(slice, start_indices, limit_indices, strides or [1] * x.ndim), ...
    return x[index]


def _padded(x: np.ndarray, fill: np.ndarray, padding_config: Any) -> np.ndarray:
    for axis, (low, high, between) in enumerate(padding_config):
        places = np.arange(-low, (x.shape[axis] - 1) * (between + 1) + 1 + high)
        source, rest = np.divmod(places, between + 1)
        source[(rest > 0) | (source < 0) | (source >= x.shape[axis])] = -1
        edge = np.broadcast_to(fill, (*x.shape[:axis], 1, *x.shape[axis + 1 :]))
        x = np.concatenate([x, edge], axis).take(source, axis)
    return x


#: What only moves elements. Each gives a list of results.
_MOVED: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": lambda x, **p: [_broadcast(x, **p)],
    "concatenate": lambda *x, dimension: [np.concatenate(x, dimension)],
    "pad": lambda *x, **p: [_padded(*x, **p)],
    "reshape": lambda x, new_sizes, dimensions, **_: [x.transpose(dimensions or range(x.ndim))],
    "rev": lambda x, dimensions: [np.flip(x, dimensions)],
    "slice": lambda x, **p: [_sliced(x, **p)],
    "split": lambda x, sizes, axis: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, dimensions: [x],
    "stack": lambda *x, axis: [np.stack(x, axis)],
    "transpose": lambda x, permutation: [x.transpose(permutation)],
    "unstack": lambda x, axis: np.split(x, x.shape[axis], axis),
}


class _Whole(NamedTuple):
    """An array that is too long to take apart. If it `differs`, the members are its last axis."""

    array: Any
    differs: bool


#: Or an array of objects: NumPy's numbers, JAX's scalars, and JAX's arrays over the members.
Value = _Whole | np.ndarray


def unrolled_vmap(
    function: Callable[[list[Array]], Sequence[Array]],
    in_axes: Sequence[int | None],
    name: Hashable,
    final: bool = False,
) -> Callable[[list[Array]], list[Array]]:
    """As `jax.vmap(function, (in_axes,), axis_name=name)`, for batches on the first axis.

    If it is `final`, it will not be differentiated, and the rules for that are dropped.
    """

    def mapped(arrays: list[Array]) -> list[Array]:
        differ = [
            axis is not None for x, axis in zip(arrays, in_axes, strict=True) if x is not None
        ]
        arrays, structure = jax.tree.flatten(arrays)  # a cotangent of zero is None
        size = next(len(x) for x, own in zip(arrays, differ, strict=True) if own)
        shapes = [
            jax.ShapeDtypeStruct(x.shape[own:], x.dtype)
            for x, own in zip(arrays, differ, strict=True)
        ]
        example = jax.tree.unflatten(structure, shapes)
        traced = jax.make_jaxpr(function, axis_env=[(name, size)])(example)
        lanes = _Lanes(size, name, final)
        given = [
            _apart(jnp.moveaxis(x, 0, -1) if own else x, own)
            for x, own in zip(arrays, differ, strict=True)
        ]
        results = lanes.call(traced.replace(jaxpr=pruned(traced.jaxpr)), given)
        return [
            jnp.moveaxis(lanes.whole(x, like, True), -1, 0)
            for x, like in zip(results, traced.out_avals, strict=True)
        ]

    return mapped


def over_rows(function: Callable[..., Any], rows: Any, width: int) -> Any:
    leaves, structure = jax.tree.flatten(rows)
    if not pays(width, len(leaves[0])):
        return jax.vmap(function)(rows)
    shapes = []

    def flat(arrays: list[Array]) -> list[Array]:
        found, shape = jax.tree.flatten(function(jax.tree.unflatten(structure, arrays)))
        shapes.append(shape)
        return found

    results = unrolled_vmap(flat, [0] * len(leaves), object())(leaves)
    return jax.tree.unflatten(shapes[0], results)


def pays(width: int, members: int) -> bool:
    """Whether so many `members`, of `width` unknowns each, are better taken apart."""
    return width <= _FEW_UNKNOWNS and members >= _MANY_MEMBERS


def _is_small(shape: Sequence[int]) -> bool:
    return max(shape, default=0) <= _LONGEST


def _elements(atoms: Sequence[Any], shape: Sequence[int]) -> np.ndarray:
    return np.fromiter(atoms, object, len(atoms)).reshape(shape)


def _apart(array: Any, differs: bool = False) -> Value:
    shape = np.shape(array)[: np.ndim(array) - differs]
    if not _is_small(shape):
        return _Whole(array, differs)
    array = array if isinstance(array, jax.core.Tracer) or differs else np.asarray(array)
    return _elements([array[index] for index in np.ndindex(shape)], shape)


def _differs(value: Value) -> bool:
    return value.differs if isinstance(value, _Whole) else any(x.ndim for x in value.flat)


def _is(atom: Any, number: float) -> bool:
    return isinstance(atom, np.generic) and bool(atom == number)


def _simplified(name: str, atoms: Sequence[Any]) -> Any:
    """The operand that an operation comes to, if a known zero, one or choice decides that."""
    first, last = atoms[0], atoms[-1]
    if name == "select_n":
        chosen = atoms[1 + int(first)] if isinstance(first, np.generic) else None
        return last if len({*map(_identity, atoms[1:])}) == 1 else chosen
    if name in ("mul", "div") and (_is(first, 0) or _is(last, 1)):
        return first
    if name == "mul" and (_is(last, 0) or _is(first, 1)):
        return last
    if name in ("add", "add_any", "sub") and _is(last, 0):
        return first
    return last if name in ("add", "add_any") and _is(first, 0) else None


def _identity(atom: Any) -> Hashable:
    return (atom.dtype, atom.tobytes()) if isinstance(atom, np.generic) else id(atom)


def _closed(jaxpr: Any) -> Any:
    return jaxpr if isinstance(jaxpr, ClosedJaxpr) else ClosedJaxpr(jaxpr, [])


def _scanned(about: Any) -> tuple[int, int]:
    """Where a scan's carry starts and ends among its operands. JAX 0.11 says it in a new way."""
    if "ft_in" in about:
        constants, carried, _ = map(len, about["ft_in"].unpack())
    else:
        constants, carried = about["num_consts"], about["num_carry"]
    return constants, constants + carried


def _loop(equation: Any) -> tuple[Any, int, int] | None:
    """The body of a loop that has only a carry, and where its constants and that carry start."""
    about = equation.params
    if equation.primitive.name == "while":
        first = about["cond_nconsts"]
        return about["body_jaxpr"], first, first + about["body_nconsts"]
    if equation.primitive.name == "scan":
        start, end = _scanned(about)
        if end == len(equation.invars) == start + len(equation.outvars):
            return about["jaxpr"], 0, start
    return None


def _which_differ(equation: Any, operands: Sequence[Any]) -> list[bool]:
    """Of an equation's results, given `True` for each operand that differs between the members."""
    name, flags = equation.primitive.name, [x is True for x in operands]

    def within(jaxpr: Any, flags: Sequence[bool]) -> np.ndarray:
        return np.array([x is True for x in evaluate(_closed(jaxpr), flags, _which_differ)], bool)

    if name in _CALLS:
        return within(equation.params[_CALLS[name]], flags).tolist()
    if name == "cond" and not flags[0]:
        return np.any([within(x, flags[1:]) for x in equation.params["branches"]], 0).tolist()
    if loop := _loop(equation):
        body, first, start = loop
        carry, before = flags[start:], None
        while carry != before:
            carry, before = (within(body, flags[first:start] + carry) | carry).tolist(), carry
        test = equation.params.get("cond_jaxpr")
        return [True] * len(carry) if test and within(test, flags[:first] + carry)[0] else carry
    return [name != "pmax" and any(flags)] * len(equation.outvars)


class _Lanes:
    """Evaluates a jaxpr for `size` members at once. Whatever has no rule here is left to `vmap`."""

    def __init__(self, size: int, name: Hashable, final: bool, done: ChainMap | None = None):
        self.size, self.name, self.final = size, name, final
        self.done = ChainMap() if done is None else done.new_child()

    def call(self, jaxpr: Any, values: Sequence[Value]) -> list[Value]:
        closed = _closed(jaxpr)
        closed = closed.replace(consts=[*map(_apart, closed.consts)])
        return _with_literals(closed.jaxpr.outvars, evaluate(closed, values, self._apply))

    def whole(self, value: Value, like: Any, differs: bool) -> Array:
        """As one array, with the members on its last axis if it `differs`."""
        lanes = (self.size,) * differs
        if isinstance(value, _Whole):
            array = jnp.expand_dims(value.array, [-1] * (differs and not value.differs))
            return jnp.broadcast_to(array, (*like.shape, *lanes))
        atoms = [jnp.broadcast_to(x, lanes) for x in value.flat]
        shape = (*like.shape, *lanes)
        return jnp.stack(atoms).reshape(shape) if atoms else jnp.zeros(shape, like.dtype)

    def _apply(self, equation: Any, operands: list[Any]) -> Sequence[Value]:
        name, about = equation.primitive.name, equation.params
        values = _with_literals(equation.invars, operands)
        if name in _RULES and not self.final:
            return self._as_arrays(equation, values)
        if name in _UNCHANGED:
            return values
        if name in _CALLS:
            return self.call(about[_CALLS[name]], values)
        if name == "cond" or _loop(equation):
            return self._control(equation, values)
        atoms = [*equation.invars, *equation.outvars]
        small = all(_is_small(x.aval.shape) for x in atoms)
        if small and (found := self._by_element(equation, values)) is not None:
            return [x.reshape(y.aval.shape) for x, y in zip(found, equation.outvars, strict=True)]
        return self._as_arrays(equation, values)

    def _by_element(self, equation: Any, values: list[Any]) -> Sequence[Any] | None:
        name, about = equation.primitive.name, equation.params
        if name in _MOVED:
            return _MOVED[name](*values, **about)
        if name == "scan":
            return self._in_a_row(values, about)
        like = equation.outvars[0].aval
        if name == "iota":
            return [_apart(np.indices(like.shape, like.dtype)[about["dimension"]])]
        if name in _POINTWISE:
            one = functools.partial(self._scalar, equation.primitive, about, like.dtype)
            rows = zip(*(np.broadcast_to(x, like.shape).flat for x in values), strict=True)
            return [_elements([one(*atoms) for atoms in rows], like.shape)]
        if (how := _REDUCED.get(name.removeprefix("reduce_"))) and values[0].size:
            axes, one = about["axes"], functools.partial(self._scalar, how, {}, like.dtype)
            rows = np.moveaxis(values[0], axes, range(-len(axes), 0)).reshape(like.size, -1)
            return [_elements([functools.reduce(one, row) for row in rows], like.shape)]
        return None

    def _scalar(self, primitive: Any, about: Any, dtype: Any, *atoms: Any) -> Any:
        name = primitive.name
        if name in _FOLDED and all(isinstance(x, np.generic) for x in atoms):
            return np.dtype(dtype).type(_FOLDED[name](*atoms))
        if (found := _simplified(name, atoms)) is not None:
            return found
        if name == "convert_element_type" and atoms[0].dtype == dtype:
            return atoms[0]
        key = (primitive, *about.items(), *map(_identity, atoms))
        if key not in self.done:
            shape = max(x.shape for x in atoms)
            alike = [jnp.broadcast_to(x, shape) for x in atoms] if name in _STRICT else atoms
            self.done[key] = atoms, primitive.bind(*alike, **about)  # which keeps the ids unique
        return self.done[key][1]

    def _in_a_row(self, values: list[Any], about: Any) -> list[Any]:
        """A short scan, written out."""
        (start, end), order, rows = _scanned(about), -1 if about["reverse"] else 1, []
        carry = values[start:end]
        for i in range(about["length"])[::order]:
            row = [x[i, ...] for x in values[end:]]
            found = self.call(about["jaxpr"], [*values[:start], *carry, *row])
            carry = found[: len(carry)]
            rows.append(found[len(carry) :])
        return [*carry, *(np.stack(x[::order]) for x in zip(*rows, strict=True))]

    def _as_arrays(self, equation: Any, values: list[Value]) -> list[Value]:
        differ, name = [*map(_differs, values)], equation.primitive.name
        (flag, *_) = _which_differ(equation, differ) or [False]
        by_rows = name in ("jaxtree_read_row", "jaxtree_write_row")
        differ = [False, *[flag] * (len(values) - 1)] if by_rows else differ
        arrays = [*map(self.whole, values, (x.aval for x in equation.invars), differ)]
        if by_rows:  # which need no change for one more axis at the end
            return [_apart(x, flag) for x in bind(equation, arrays)]
        axes, wide = [-1 if own else None for own in differ], name != "pmax" and any(differ)
        found = jax.vmap(
            functools.partial(bind, equation), (axes,), -1 if wide else None, self.name, self.size
        )(arrays)
        return [_apart(x, wide) for x in found]

    def _control(self, equation: Any, values: list[Value]) -> Sequence[Value]:
        """A loop or a branch, unless the members would part ways in it."""
        differ, about = [*map(_differs, values)], equation.params
        flags, likes = _which_differ(equation, differ), [x.aval for x in equation.outvars]

        def packed(results: Sequence[Value]) -> list[Any]:
            return [*map(self._packed, results, likes, flags)]

        def unpacked(arrays: Sequence[Any]) -> list[Value]:
            return [
                _elements(x, like.shape) if isinstance(x, list) else _Whole(x, flag)
                for x, like, flag in zip(arrays, likes, flags, strict=True)
            ]

        def inside(jaxpr: Any, given: Sequence[Value]) -> list[Value]:
            return _Lanes(self.size, self.name, self.final, self.done).call(jaxpr, given)

        if (loop := _loop(equation)) is None:
            if differ[0]:
                return self._as_arrays(equation, values)
            branches = [lambda x=x: packed(inside(x, values[1:])) for x in about["branches"]]
            return unpacked(lax.switch(values[0].item(), branches))  # type: ignore[union-attr]
        body, first, start = loop

        def turn(carry: list[Any]) -> list[Any]:
            return packed(inside(body, [*values[first:start], *unpacked(carry)]))

        def goes_on(carry: list[Any]) -> Any:
            return inside(about["cond_jaxpr"], [*values[:first], *unpacked(carry)])[0].item()  # type: ignore[union-attr]

        carry = packed(values[start:])
        if "length" in about:
            return unpacked(lax.fori_loop(0, about["length"], lambda _, x: turn(x), carry))
        if jax.eval_shape(goes_on, carry).shape:
            return self._as_arrays(equation, values)
        return unpacked(lax.while_loop(goes_on, turn, carry))

    def _packed(self, value: Value, like: Any, differs: bool) -> Any:
        """In a form that is the same at every turn of a loop."""
        if isinstance(value, _Whole):
            if value.differs and not differs:
                return value.array[..., 0]
            return self.whole(value, like, differs)
        if differs:
            return [jnp.broadcast_to(x, (self.size,)) for x in value.flat]
        return [x[0] if x.ndim else x for x in value.flat]


def _with_literals(atoms: Sequence[Any], values: Sequence[Any]) -> list[Value]:
    return [
        _apart(np.asarray(x, like.dtype)) if isinstance(atom, Literal) else x
        for atom, x, like in zip(atoms, values, (x.aval for x in atoms), strict=True)
    ]
