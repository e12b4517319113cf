"""One JAX primitive that holds a whole time loop until it is lowered.

An adaptive loop has no fixed length, so JAX cannot transpose it, and `custom_vjp` would give up
forward mode. As a primitive it can have both. Tracing it late also lets it know its platform and
the batches that it runs in.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jaxtyping import Array

from jaxtree._xla.context import Context
from jaxtree._xla.tuned.fusion import without_joins
from jaxtree._xla.tuned.single_kernel import as_single_kernel
from jaxtree._xla.tuned.unrolled import pays, unrolled_vmap

_IN_CACHE = 1024  # unknowns that a CPU steps at a time; a wider batch is slower for each member


Flat = Callable[[Context, Sequence[Array]], Sequence[Array]]


@dataclasses.dataclass(frozen=True, eq=False)
class _Program:
    """A function of flat arrays. With `transposed`, it is linear in all but its first `fixed`.

    `width` is the number of unknowns that its loop carries. The outputs that are `settled` depend
    on the first `fixed` alone, so a batch of the others shares them.
    """

    run: Flat
    outputs: tuple[jax.core.ShapedArray, ...]
    width: int
    fixed: int = 0
    transposed: Flat | None = None
    settled: tuple[bool, ...] = ()


_staged = Primitive("jaxtree_staged")
_staged.multiple_results = True
_staged.def_abstract_eval(lambda *_, program: program.outputs)
_staged.def_impl(lambda *arrays, program: program.run(Context(jax.default_backend()), arrays))


def staged(function: Callable[[Context, Any], Any], argument: Any, like: Any, width: int) -> Any:
    """`function(context, argument)`, whose result has the structure and shapes of `like`."""
    leaves, structure = jax.tree.flatten(argument)

    def run(context: Context, arrays: Sequence[Array]) -> list[Array]:
        return jax.tree.leaves(function(context, jax.tree.unflatten(structure, arrays)))

    results = _staged.bind(*leaves, program=_Program(run, _shapes(jax.tree.leaves(like)), width))
    return jax.tree.unflatten(jax.tree.structure(like), results)


def staged_pair(
    function: Callable[[Context, Any, Any], Any], fixed: Any, tangent: Any, like: Any, width: int
) -> tuple[Any, Any]:
    """`function(context, fixed, tangent)`: a pair like `like`, whose first ignores `tangent`."""
    leaves, structure = jax.tree.flatten((fixed, tangent))

    def run(context: Context, arrays: Sequence[Array]) -> list[Array]:
        return jax.tree.leaves(function(context, *jax.tree.unflatten(structure, arrays)))

    settled = tuple(i == 0 for i, part in enumerate(like) for _ in jax.tree.leaves(part))
    shapes, count = _shapes(jax.tree.leaves(like)), len(jax.tree.leaves(fixed))
    results = _staged.bind(*leaves, program=_Program(run, shapes, width, count, None, settled))
    return jax.tree.unflatten(jax.tree.structure(like), results)


def staged_linear(
    function: Callable[[Context, Any, Any], Any],
    transposed: Callable[[Context, Any, Any], Any],
    fixed: Any,
    tangent: Any,
    like: Any,
    width: int,
) -> Any:
    """`function(context, fixed, tangent)`, linear in `tangent`, with the transpose given."""
    fixed_leaves, fixed_structure = jax.tree.flatten(fixed)
    count = len(fixed_leaves)

    def flat(function: Callable[[Context, Any, Any], Any], example: Any) -> Flat:
        structure = jax.tree.structure(example)
        return lambda context, arrays: jax.tree.leaves(
            function(
                context,
                jax.tree.unflatten(fixed_structure, arrays[:count]),
                jax.tree.unflatten(structure, arrays[count:]),
            )
        )

    outputs = _shapes(jax.tree.leaves(like))
    program = _Program(flat(function, tangent), outputs, width, count, flat(transposed, like))
    results = _staged.bind(*fixed_leaves, *jax.tree.leaves(tangent), program=program)
    return jax.tree.unflatten(jax.tree.structure(like), results)


def _shapes(arrays: Sequence[Any], batch: tuple[int, ...] = ()) -> tuple[jax.core.ShapedArray, ...]:
    return tuple(jax.core.ShapedArray((*batch, *array.shape), array.dtype) for array in arrays)


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, program: _Program) -> Any:
    moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, ad.Zero)]
    count = len(primals)

    def run(context: Context, arrays: Sequence[Array]) -> Sequence[Array]:
        def of_moving(*values: Array) -> Sequence[Array]:
            changed = dict(zip(moving, values, strict=True))
            return program.run(context, [changed.get(i, arrays[i]) for i in range(count)])

        return jax.jvp(of_moving, [arrays[i] for i in moving], list(arrays[count:]))[1]

    operands = [*primals, *(tangents[i] for i in moving)]
    return (
        _staged.bind(*primals, program=program),
        _staged.bind(*operands, program=_Program(run, program.outputs, program.width)),
    )


def _transpose(cotangents: Sequence[Any], *operands: Any, program: _Program) -> list[Any]:
    if program.transposed is None:
        raise NotImplementedError(
            "Reverse mode gives first derivatives of a simulation only. Take the outer derivative "
            "in forward mode, as jax.hessian does."
        )
    fixed, linear = operands[: program.fixed], operands[program.fixed :]
    shapes = _shapes([x.aval if ad.is_undefined_primal(x) else x for x in linear])
    given = [not isinstance(cotangent, ad.Zero) for cotangent in cotangents]

    def run(context: Context, arrays: Sequence[Array]) -> Sequence[Array]:
        assert program.transposed is not None
        return program.transposed(context, _spread([True] * program.fixed + given, arrays))

    flipped = _Program(run, shapes, program.width, program.fixed, _only(given, program.run))
    results = _staged.bind(*fixed, *itertools.compress(cotangents, given), program=flipped)
    wanted = [
        r if ad.is_undefined_primal(x) else None for r, x in zip(results, linear, strict=True)
    ]
    return [*[None] * program.fixed, *wanted]


def _only(used: Sequence[bool], run: Flat) -> Flat:
    places = [*itertools.compress(itertools.count(), used)]

    def fewer(context: Context, arrays: Sequence[Array]) -> list[Array]:
        read = {place for i, place in enumerate(places) if i not in context.unread}
        unread = frozenset(range(len(used))) - read
        return [*itertools.compress(run(dataclasses.replace(context, unread=unread), arrays), used)]

    return fewer


def _prune(used: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    """Leave out the results that nothing reads, so that the loop need not compute them."""
    equation = rest[-1]  # newer versions of JAX first say which references are live
    if not any(used):
        return [False] * len(equation.invars), None
    program = whole = equation.params["program"]

    def transposed(context: Context, arrays: Sequence[Array]) -> Sequence[Array]:
        return whole.transposed(context, _spread([True] * whole.fixed + used, arrays))

    if not all(used):
        program = dataclasses.replace(
            whole,
            run=_only(used, whole.run),
            outputs=tuple(itertools.compress(whole.outputs, used)),
            transposed=whole.transposed and transposed,
            settled=tuple(itertools.compress(whole.settled, used)),
        )
    results = [*itertools.compress(equation.outvars, used)]
    return [True] * len(equation.invars), equation.replace(
        outvars=results, params={"program": program}
    )


def _spread(present: Sequence[bool], arrays: Sequence[Array]) -> list[Any]:
    rest = iter(arrays)
    return [next(rest) if is_present else None for is_present in present]


def _batch(axis: Any, operands: Sequence[Array], dims: Sequence[Any], *, program: _Program) -> Any:
    if all(dim is None for dim in dims):
        return _staged.bind(*operands, program=program), [None] * len(program.outputs)
    if isinstance(axis.size, int) and axis.size == 1:  # spares tracing the loop again
        lone = [x if dim is None else x.squeeze(dim) for x, dim in zip(operands, dims, strict=True)]
        results, once = _staged.bind(*lone, program=program), _shared(program, dims)
        return [x if one else x[None] for x, one in zip(results, once, strict=True)], [
            None if one else 0 for one in once
        ]
    operands = [
        x if dim is None else jnp.moveaxis(x, dim, 0) for x, dim in zip(operands, dims, strict=True)
    ]
    in_axes, shared = [None if dim is None else 0 for dim in dims], _shared(program, dims)

    def mapped(run: Flat, in_axes: list[int | None]) -> Flat:
        def over_batch(context: Context, arrays: Sequence[Array]) -> Sequence[Array]:
            if not isinstance(axis.size * program.width, int):  # exported for a batch of any size
                return _in_turn(functools.partial(run, context), arrays, in_axes)
            name = object()
            inner = functools.partial(run, dataclasses.replace(context, axes=(*context.axes, name)))
            together: Any = jax.vmap(inner, in_axes=(in_axes,), axis_name=name)
            # Tangents alone would compile many times as long, and run no faster.
            if pays(program.width, axis.size) and not _of_one_run(program, dims):
                together = unrolled_vmap(inner, in_axes, name, final=True)
            most = max(_IN_CACHE // program.width, 1) if context.platform == "cpu" else axis.size
            return _in_groups(together, list(arrays), in_axes, axis.size, most)

        return over_batch

    def transposed(context: Context, arrays: Sequence[Array]) -> Sequence[Array]:
        assert program.transposed is not None
        axes = [*in_axes[: program.fixed], *[0] * len(program.outputs)]
        results = mapped(program.transposed, axes)(context, arrays)
        own = in_axes[program.fixed :]
        return [r.sum(0) if dim is None else r for r, dim in zip(results, own, strict=True)]

    def run(context: Context, arrays: Sequence[Array]) -> list[Array]:
        results = mapped(program.run, in_axes)(context, arrays)
        return [x[0] if once else x for x, once in zip(results, shared, strict=True)]

    shapes = zip(shared, program.outputs, _shapes(program.outputs, (axis.size,)), strict=True)
    batched = dataclasses.replace(
        program,
        run=run,
        outputs=tuple(one if once else many for once, one, many in shapes),
        width=program.width * axis.size,
        transposed=transposed if program.transposed else None,
    )
    return _staged.bind(*operands, program=batched), [None if once else 0 for once in shared]


def _shared(program: _Program, dims: Sequence[Any]) -> tuple[bool, ...]:
    """For each output, whether all the members of a batch have the same."""
    alike = program.settled and _of_one_run(program, dims)
    return program.settled if alike else (False,) * len(program.outputs)


def _of_one_run(program: _Program, dims: Sequence[Any]) -> bool:
    """Whether the members of a batch differ only in their tangents or cotangents."""
    return program.fixed > 0 and all(dim is None for dim in dims[: program.fixed])


def _in_groups(
    function: Callable[[list[Array]], Sequence[Array]],
    arrays: list[Array],
    in_axes: list[int | None],
    size: int,
    most: int,
) -> Sequence[Array]:
    """A batched `function`, on equal groups of at most `most` members in turn."""
    if size <= most:
        return function(arrays)
    groups = -(-size // most)
    each = -(-size // groups)

    def split(x: Array) -> Array:
        return jnp.concatenate([x, x[: groups * each - size]]).reshape(groups, each, *x.shape[1:])

    grouped = [
        x if axis is None or x is None else split(x)
        for x, axis in zip(arrays, in_axes, strict=True)
    ]
    results = _in_turn(function, grouped, in_axes)
    return [x.reshape(groups * each, *x.shape[2:])[:size] for x in results]


def _in_turn(
    function: Callable[[list[Array]], Sequence[Array]],
    arrays: Sequence[Array],
    in_axes: list[int | None],
) -> Sequence[Array]:
    own = {i: x for i, x in enumerate(arrays) if in_axes[i] is not None}
    return lax.map(lambda own: function([own.get(i, x) for i, x in enumerate(arrays)]), own)


def _lower(platform: str, rule_context: Any, *operands: Any, program: _Program) -> Any:
    def run(*arrays: Array) -> Sequence[Array]:
        return program.run(Context(platform), arrays)

    def fusible(*arrays: Array) -> Sequence[Array]:
        traced = jax.make_jaxpr(run)(*arrays)
        return jax.core.eval_jaxpr(without_joins(traced.jaxpr), traced.consts, *arrays)

    function = as_single_kernel(run) if platform == "cpu" else fusible
    function = function if isinstance(program.width, int) else run
    lower = mlir.lower_fun(function, multiple_results=True)
    if not any(aval.sharding.mesh.explicit_axes for aval in rule_context.avals_in):
        return lower(rule_context, *operands)
    # A transposed loop is bound outside the `auto_axes` of its run, but must be traced as inside.
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return lower(rule_context.replace(avals_in=_shapes(rule_context.avals_in)), *operands)


ad.primitive_jvps[_staged] = _jvp
ad.primitive_transposes[_staged] = _transpose
partial_eval.dce_rules[_staged] = _prune
batching.fancy_primitive_batchers[_staged] = _batch
mlir.register_lowering(_staged, lambda *x, **more: _lower("accelerator", *x, **more))
mlir.register_lowering(_staged, lambda *x, **more: _lower("cpu", *x, **more), platform="cpu")
