"""Running one function over many members, on whatever hardware there is."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import numpy as np


def cores() -> int:
    """The CPU cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def lanes_for(members: int) -> int:
    """How many fitted models to differentiate in one call: all of them, except on a CPU."""
    return int(os.environ.get("JT_LANES", 1)) if jax.default_backend() == "cpu" else members


def map_members(function: Callable[..., Any], members: Any, *shared: Any, lanes: int) -> Any:
    """`function(batch, *shared)` over the leading axis of `members`, `lanes` at a time.

    Every call has the same shapes, so there is one compilation however many members there are. A
    time loop runs on one core, so the batches are handed to a thread a core. Returns NumPy arrays.
    """
    arrays, rest = eqx.partition(members, eqx.is_array)
    count = len(jax.tree.leaves(arrays)[0])

    def run(first: int) -> Any:
        rows = np.minimum(np.arange(first, first + lanes), count - 1)
        batch = eqx.combine(jax.tree.map(lambda x: x[rows], arrays), rest)
        with jax.enable_x64(x64):  # the setting may be local to the calling thread
            return jax.tree.map(np.asarray, function(batch, *shared))

    x64 = jax.config.jax_enable_x64
    with ThreadPoolExecutor(cores()) as pool:
        results = list(pool.map(run, range(0, count, lanes)))
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *results)
