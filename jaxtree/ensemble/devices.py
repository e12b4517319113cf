"""Running one function over many members, on whatever hardware there is."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec


def cores() -> int:
    """The CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def lanes_for(members: int, on_cpu: int = 1) -> int:
    """The members that one device takes in a call: `on_cpu` at most there, else its whole share."""
    share = -(-members // jax.device_count())
    return min(on_cpu, share) if jax.default_backend() == "cpu" else share


def cpu_by_default() -> Any:
    """A context for many small operations, each of which would wait for a GPU."""
    try:
        return jax.default_device(jax.local_devices(backend="cpu")[0])
    except RuntimeError:  # JAX_PLATFORMS leaves it out
        return contextlib.nullcontext()


def in_precision(tree: Any) -> Any:
    """With its real numbers as NumPy arrays of JAX's current float type."""
    dtype = jnp.result_type(float)
    return jax.tree.map(lambda x: np.asarray(x, dtype) if eqx.is_inexact_array(x) else x, tree)


def map_members(function: Callable[..., Any], members: Any, *shared: Any, lanes: int) -> Any:
    """`function(batch, *shared)` over the leading axis of `members`, `lanes` at a time a device.

    Every call has the same shapes, so there is one compilation however many members there are.
    Several devices, in this process or in others, share each call through `jax.sharding`. A lone
    CPU device would run a time loop on one core, so there a thread a core takes the calls in turn.
    Returns NumPy arrays, the same in every process.
    """
    arrays, rest = eqx.partition(members, eqx.is_array)
    count, width = len(jax.tree.leaves(arrays)[0]), lanes * jax.device_count()
    x64 = jnp.result_type(float) == np.float64

    def run(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + width), count - 1)
        batch = jax.tree.map(lambda x: np.asarray(x)[rows], arrays)
        with jax.enable_x64(x64):  # the setting may be local to the calling thread
            if jax.device_count() > 1:
                return _across_devices(function, batch, rest, shared)
            return jax.tree.map(np.asarray, function(eqx.combine(batch, rest), *shared))

    results = _in_threads(run, range(0, count, width), 1 if jax.device_count() > 1 else cores())
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)


def _in_threads(work: Callable[[int], Any], items: range, threads: int) -> list[Any]:
    """`work` of each item. The caller only waits, so Ctrl-C reaches it while XLA is busy.

    XLA cannot be stopped, so the calls under way then end in the background.
    """
    pool = ThreadPoolExecutor(threads)
    try:
        calls = [pool.submit(work, item) for item in items]
        for call in calls:
            while not call.done():
                wait([call], 0.1)  # a wait without end is deaf to signals on some systems
            call.result()
        return [call.result() for call in calls]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _across_devices(function: Callable[..., Any], batch: Any, rest: Any, shared: Any) -> Any:
    mesh = Mesh(np.array(jax.devices()), "members")

    def place(tree: Any, spec: PartitionSpec) -> Any:
        def one(x: np.ndarray) -> jax.Array:
            return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), x.__getitem__)

        return jax.tree.map(lambda x: one(np.asarray(x)) if eqx.is_array(x) else x, tree)

    split, whole = PartitionSpec("members"), PartitionSpec()
    results = _sharded(function, mesh, place(batch, split), rest, place(shared, whole))
    if jax.process_count() > 1:
        results = multihost_utils.process_allgather(results, tiled=True)
    return jax.tree.map(np.asarray, results)


@eqx.filter_jit
def _sharded(function: Callable[..., Any], mesh: Mesh, batch: Any, rest: Any, shared: Any) -> Any:
    shared_arrays, shared_rest = eqx.partition(shared, eqx.is_array)
    split = PartitionSpec("members")

    @jax.shard_map(mesh=mesh, in_specs=(split, PartitionSpec()), out_specs=split, check_vma=False)
    def on_device(batch: Any, shared_arrays: Any) -> Any:
        return function(eqx.combine(batch, rest), *eqx.combine(shared_arrays, shared_rest))

    return on_device(batch, shared_arrays)


def from_first_process(tree: Any) -> Any:
    """The first process's arrays, in every process."""
    if jax.process_count() == 1:
        return tree
    return jax.tree.map(np.asarray, multihost_utils.broadcast_one_to_all(tree))
