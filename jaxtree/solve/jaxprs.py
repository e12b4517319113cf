"""Evaluating a traced function one operation at a time, under a rule of one's own."""

from collections.abc import Callable, Sequence
from typing import Any

from jax.extend.core import Literal
from jaxtyping import Array

Rule = Callable[[Any, list[Any]], Sequence[Any]]


def evaluate(closed: Any, arguments: Sequence[Any], rule: Rule) -> list[Any]:
    """The results of a closed jaxpr, with `rule(equation, operands)` giving those of each step."""
    jaxpr = closed.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*closed.consts, *arguments], strict=True))

    def read(atom: Any) -> Any:
        return atom.val if isinstance(atom, Literal) else values[atom]

    for equation in jaxpr.eqns:
        results = rule(equation, [*map(read, equation.invars)])
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]


def bind(equation: Any, operands: Sequence[Any], **changed: Any) -> list[Array]:
    """What the equation gives for these operands, with any of its parameters changed."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changed))
    return list(results) if primitive.multiple_results else [results]
