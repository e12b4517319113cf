"""The Jacobian's bands in one pass, by following where each change comes from.

The change in any intermediate array is kept as a few coefficient arrays, one for each neighbour
that it depends on. A pointwise law is then differentiated once, where `banded.jacobian` pushes
3 × slots vectors through it.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxtree._xla.tuned.jaxprs import bind, evaluate

_Neighbour = tuple[int, int]  # a slot, and a level counted from the place on an array's last axis
_Sources = np.ndarray  # for each element, 1 + the flat index in the column that it follows, or 0


class _Term(NamedTuple):
    coefficient: Array
    sources: _Sources


class _Change(dict[_Neighbour, _Term]):
    """A linear function of the column."""


_UNKNOWN = object()  # a change that has been through an operation with no rule here


def _pointwise(*sources: _Sources, **_: Any) -> list[_Sources]:
    return [functools.reduce(np.maximum, sources)]


def _slice(x: _Sources, *, start_indices: Any, limit_indices: Any, strides: Any) -> list[_Sources]:
    return [x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]]


def _pad(x: _Sources, fill: _Sources, *, padding_config: Any) -> list[_Sources] | None:
    if any(min(low, high) < 0 or between for low, high, between in padding_config):
        return None
    return [np.pad(x, [ends[:2] for ends in padding_config], constant_values=fill)]


def _broadcast(x: _Sources, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> list[_Sources]:
    new = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return [np.broadcast_to(np.expand_dims(x, new), shape)]


# What each linear operation does to the sources.
_RULES: dict[str, Callable[..., Sequence[_Sources] | None]] = {
    **dict.fromkeys(("add", "add_any", "sub", "neg", "mul", "div", "select_n"), _pointwise),
    **dict.fromkeys(("convert_element_type", "copy", "jaxtree_kept"), _pointwise),
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension: [np.concatenate(xs, dimension)],
    "pad": _pad,
    "reshape": lambda x, *, new_sizes, dimensions, **_: (
        None if dimensions else [x.reshape(new_sizes)]
    ),
    "slice": _slice,
    "squeeze": lambda x, *, dimensions: [x.squeeze(dimensions)],
    "stack": lambda *xs, axis: [np.stack(xs, axis)],
    "unstack": lambda x, *, axis: [*map(np.asarray, np.moveaxis(x, axis, 0))],
}


def bands(linear: Callable[[Array], Array], slots: int, levels: int) -> tuple[Array, ...] | None:
    """The bands of a linear map, or `None` if it is more than slices, joins and pointwise terms.

    Where no level depends on another, the outer two are zeros in NumPy.
    """
    traced = jax.make_jaxpr(linear)(jnp.zeros((slots, levels)))
    index, seed = 1 + np.arange(slots * levels).reshape(slots, levels), _Change()
    for slot, row in enumerate(np.eye(slots, dtype=int)[:, :, None]):
        seed[slot, 0] = _Term(jnp.broadcast_to(jnp.asarray(row, float), index.shape), row * index)
    (change,) = evaluate(traced, [seed], functools.partial(_follow, levels))
    if not isinstance(change, _Change) or any(abs(offset) > 1 for _, offset in change):
        return None

    def band(offset: int) -> Array:
        terms = (change.get((slot, offset)) for slot in range(slots))
        return jnp.stack([t.coefficient if t else jnp.zeros(index.shape) for t in terms], axis=1)

    if not any(offset for _, offset in change):
        nothing: Any = np.zeros((slots, slots, levels), jnp.result_type(float))
        return nothing, band(0), nothing
    return band(-1), band(0), band(1)


def _follow(levels: int, equation: Any, operands: list[Any]) -> Sequence[Any]:
    name, results = equation.primitive.name, None
    if not any(x is _UNKNOWN or isinstance(x, _Change) for x in operands):
        return bind(equation, operands)
    if name == "jit":
        return evaluate(equation.params["jaxpr"], operands, functools.partial(_follow, levels))
    if name in _RULES and not any(x is _UNKNOWN for x in operands):
        results = _apply(equation, operands, levels)
    return results or [_UNKNOWN] * len(equation.outvars)


def _apply(equation: Any, operands: list[Any], levels: int) -> list[_Change] | None:
    """A linear operation, applied once for each neighbour that its results depend on."""
    rule = functools.partial(_RULES[equation.primitive.name], **equation.params)
    types = [atom.aval for atom in equation.invars]
    nothing = [np.zeros(aval.shape, int) for aval in types]
    changes = {i: x for i, x in enumerate(operands) if isinstance(x, _Change)}

    landing: dict[tuple[int, _Neighbour], dict[int, _Term]] = {}
    for i, change in changes.items():
        for term in change.values():
            moved = rule(*nothing[:i], term.sources, *nothing[i + 1 :])
            if moved is None:
                return None
            for result, sources in enumerate(moved):
                neighbours = _neighbours(sources, levels)
                if len(neighbours) > 1:
                    return None
                for neighbour in neighbours:
                    terms = landing.setdefault((result, neighbour), {})
                    if i in terms:
                        return None
                    terms[i] = _Term(term.coefficient, sources)

    results = [_Change() for _ in equation.outvars]
    for (result, neighbour), terms in landing.items():
        given = {i: jnp.zeros(types[i].shape, types[i].dtype) for i in changes.keys() - terms}
        given |= {i: term.coefficient for i, term in terms.items()}
        coefficient = bind(equation, [given.get(i, x) for i, x in enumerate(operands)])[result]
        (sources,) = _pointwise(*(term.sources for term in terms.values()))
        results[result][neighbour] = _Term(coefficient, sources)
    return results


def _neighbours(sources: _Sources, levels: int) -> set[_Neighbour]:
    sources = np.atleast_1d(sources)
    found = np.nonzero(sources)
    slot, level = np.divmod(sources[found] - 1, levels)
    return set(zip(slot.tolist(), (level - found[-1]).tolist(), strict=True))
