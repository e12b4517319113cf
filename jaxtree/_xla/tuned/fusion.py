"""Keeping XLA from fusing what is faster apart on a CPU, and letting it fuse on a GPU.

In a CPU's single kernel, a fused join puts a branch in its neighbours' loop, which then does not
vectorise, and copies their code into every branch, which makes compilation several times slower.
Fused exponentials make a chain too long for the processor to overlap with the next element's. On a
GPU each join would be a kernel of its own.
"""

import functools
import itertools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, Jaxpr
from jaxtyping import Array, Scalar

from jaxtree._xla.tuned.sharing import with_stores

JOINS = ("concatenate", "pad", "stack")
_FEWEST_ELEMENTS = dict.fromkeys((*JOINS, "jaxtree_kept"), 0) | {"exp": 32, "jaxtree_exp": 32}
_MAY_BE_THREADED = 512  # elements; XLA's cost model shares out an exponential from twice this


def isolate(jaxpr: Any) -> Any:
    """`jaxpr` with each join, exponential and `kept` array in a call of its own."""

    def isolated(equation: Any) -> Any:
        if _rounds_nothing(equation):
            return equation.replace(primitive=lax.copy_p, params={})
        if not _stands_alone(equation):
            return _within(equation, isolate)
        shapes = [jax.ShapeDtypeStruct(x.aval.shape, x.aval.dtype) for x in equation.invars]
        call = _unfused(equation.primitive, tuple(equation.params.items()), *shapes)
        return equation.replace(primitive=call.primitive, params=call.params)

    return jaxpr.replace(eqns=[isolated(equation) for equation in with_stores(jaxpr).eqns])


def without_joins(jaxpr: Any) -> Any:
    """`jaxpr` with each join of real numbers as a sum of padded parts."""

    def changed(equation: Any) -> Any:
        if equation.primitive.name != "concatenate" or equation.outvars[0].aval.dtype.kind != "f":
            return _within(equation, without_joins)
        added = jax.jit(functools.partial(_added, equation.params["dimension"]))
        call = jax.make_jaxpr(added)(*(x.aval for x in equation.invars)).eqns[0]
        return equation.replace(primitive=call.primitive, params=call.params)

    return jaxpr.replace(eqns=[*map(changed, jaxpr.eqns)])


def _added(axis: int, *parts: Array) -> Array:
    edges = [0, *itertools.accumulate(x.shape[axis] for x in parts)]

    def padded(x: Array, start: int, end: int) -> Array:
        return jnp.pad(
            x, [(start, edges[-1] - end) if i == axis else (0, 0) for i in range(x.ndim)]
        )

    return functools.reduce(jnp.add, map(padded, parts, edges, edges[1:]))


def _within(equation: Any, change: Callable[[Any], Any]) -> Any:
    """The equation, with each jaxpr among its parameters changed."""

    def changed(parameter: Any) -> Any:
        if isinstance(parameter, Jaxpr):
            return change(parameter)
        if isinstance(parameter, ClosedJaxpr):
            return parameter.replace(jaxpr=change(parameter.jaxpr))
        return tuple(map(changed, parameter)) if type(parameter) is tuple else parameter

    return equation.replace(params={name: changed(x) for name, x in equation.params.items()})


def _rounds_nothing(equation: Any) -> bool:
    """`jax.checkpoint` rounds what it stores to the precision that it has, in a loop of its own."""
    if equation.primitive.name != "reduce_precision":
        return False
    has = jnp.finfo(equation.outvars[0].aval.dtype)
    return equation.params == {"exponent_bits": has.nexp, "mantissa_bits": has.nmant}


def _stands_alone(equation: Any) -> bool:
    name = equation.primitive.name
    if name not in _FEWEST_ELEMENTS or (name in JOINS and len(equation.invars) == 1):
        return False
    return _FEWEST_ELEMENTS[name] <= equation.outvars[0].aval.size


@functools.lru_cache(maxsize=1024)
def _unfused(primitive: Any, parameters: Any, *shapes: jax.ShapeDtypeStruct) -> Any:
    """An equation that applies `primitive` inside a call that is never inlined."""
    apply = _pad if primitive.name == "pad" else primitive.bind

    @jax.jit
    def join(*arrays: Array) -> tuple[Array, ...]:
        result = apply(*arrays, **dict(parameters))
        # XLA gives a long call to threads, which a kernel lacks, unless it has several results.
        return (result,) if result.size < _MAY_BE_THREADED else (result, jnp.array(False))

    @jax.jit
    def call(*arrays: Array) -> Array:
        return set_xla_metadata(join(*arrays)[0], inlineable="false")

    return jax.make_jaxpr(call)(*shapes).eqns[0]


def _pad(x: Array, fill: Scalar, *, padding_config: Any) -> Array:
    """As a concatenation where it can be one. That is a copy, where padding is a loop to unroll."""
    if any(min(low, high) < 0 or between for low, high, between in padding_config):
        return lax.pad(x, fill, padding_config)
    for axis, (*ends, _) in enumerate(padding_config):
        low, high = (jnp.full((*x.shape[:axis], n, *x.shape[axis + 1 :]), fill) for n in ends)
        x = lax.concatenate([x for x in (low, x, high) if x.shape[axis]] or [x], axis)
    return x
