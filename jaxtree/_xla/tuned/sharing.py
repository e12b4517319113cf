"""Storing what XLA would otherwise work out again and again within a time loop.

It copies every cheap operation into each loop that reads its result, and there repeats it for each
element that the result is broadcast to. Whole laws are then run for each layer, cohort and tangent.
"""

from typing import Any

import jax
from jax.extend.core import Var, jaxprs_in_params

from jaxtree._xla.tuned.elementary import kept

_WASTE = 400  # operations on single numbers that one stored array must save
_FEW, _EACH = 64, 96  # and for each element beyond so many: storing a long column gains nothing
_LOOP = 8  # elements that a loop costs beside its own, to compile and to start
_DEEPEST = 12  # operations before a result that count, since earlier ones may be stored too
_FREE = ("broadcast_in_dim", "reshape", "slice", "squeeze", "transpose", "stop_gradient", "copy")
_STORED = ("jaxtree_kept", "concatenate", "pad", "stack", "while", "scan", "cond")


def with_stores(jaxpr: Any) -> Any:
    """`jaxpr`, with `kept` on each result that is dear to repeat."""
    costs, equations = _costs(jaxpr), []
    # For each result, the elements of every loop that would compute it, by that loop's own result.
    loops: dict[Any, dict[Any, int]] = {
        x: {x: x.aval.size} for x in jaxpr.outvars if _is_computed(x)
    }
    for equation in reversed(jaxpr.eqns):
        operands = [x for x in equation.invars if _is_computed(x)]
        if equation.primitive.name in _STORED or len(equation.outvars) != 1:
            for operand in operands:
                loops.setdefault(operand, {})[operand] = operand.aval.size
            equations.append(equation)
            continue
        (result,), widest = equation.outvars, max([1, *(x.aval.size for x in operands)])
        readers, size = loops.get(result, {}), max(result.aval.size, 1)
        repeats = sum(x + _LOOP for x in readers.values()) - size - _LOOP
        reduces = equation.primitive.name.startswith("reduce_")
        each = max(widest // size, 1) if reduces else 1
        saved = repeats * each * costs[result] * (equation.primitive.name not in _FREE)
        if saved > _WASTE + _EACH * max(size - _FEW, 0):
            inner = Var(result.aval)
            mark = jax.make_jaxpr(kept)(
                jax.ShapeDtypeStruct(result.aval.shape, result.aval.dtype)
            ).eqns[0]
            equations.append(mark.replace(invars=[inner], outvars=[result]))
            equation, readers = equation.replace(outvars=[inner]), {result: size}
        for operand in operands:
            own = loops.setdefault(operand, {})
            own |= {root: max(count * each, own.get(root, 0)) for root, count in readers.items()}
        equations.append(equation)
    return jaxpr.replace(eqns=equations[::-1])


def _costs(jaxpr: Any) -> dict[Any, int]:
    """About how many operations give each result, from arrays that are stored anyway."""
    costs: dict[Any, int] = {}
    for equation in jaxpr.eqns:
        name = equation.primitive.name
        own = sum(len(x.eqns) for x in jaxprs_in_params(equation.params)) or name not in _FREE
        before = sum(costs.get(x, 0) for x in equation.invars if _is_computed(x))
        costs |= dict.fromkeys(
            equation.outvars, 0 if name in _STORED else min(own + before, _DEEPEST)
        )
    return costs


def _is_computed(atom: Any) -> bool:
    return isinstance(atom, Var)
