"""Time batches of runs and gradients on JAX's default device. Run it unchanged on a GPU.

    python benchmarks/device.py [WORKLOAD...] [--members 1 8192] [--float64]

A few unlike members are repeated to fill a batch. On a GPU, their results are compared with the
CPU's: the largest difference in any array, as a share of its largest value.
"""

import argparse
import time
import warnings
from typing import Any

import jax
import numpy as np
from timing import best_time, hardware
from workloads import FEW, WORKLOADS, Workload, jitted

import jaxtree as jt


def prepared(workload: Workload, members: int, device: Any) -> Any:
    """The compiled function, with its arguments on the device."""

    def filled(x: Any) -> jax.Array:
        x = np.asarray(x, jax.dtypes.canonicalize_dtype(x.dtype))
        return jax.device_put(x[np.arange(members) % FEW] if x.shape[:1] == (FEW,) else x, device)

    whole, arrays = jitted(workload)
    arrays = jax.tree.map(filled, arrays)
    program = whole.lower(arrays).compile(jt.compiler_options())
    return lambda: program(arrays)


def difference(found: Any, expected: Any) -> float:
    pairs = zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True)
    shares = [0.0]
    for x, y in ((np.asarray(x)[:FEW], np.asarray(y)[: len(x)]) for x, y in pairs):
        apart = np.abs(np.subtract(x, y, out=np.zeros(x.shape), where=x != y))
        shares.append(apart.max(initial=0) / np.abs(y).max(initial=1e-6, where=np.isfinite(y)))
    return float(np.max(shares))


def measure(name: str, sizes: list[int]) -> None:
    with jax.default_device(cpu := jax.devices("cpu")[0]):
        workload = WORKLOADS[name]()
        expected = None if jax.devices()[0] == cpu else prepared(workload, FEW, cpu)()
    for members in sizes:
        began = time.perf_counter()
        run = prepared(workload, members, jax.devices()[0])
        wait, seconds = time.perf_counter() - began, best_time(run, 0.0)
        apart = "" if expected is None else f", within {difference(run(), expected):.0e} of the CPU"
        print(
            f"{name:10} {members:7} members: {seconds:7.3f} s, {seconds / members * 1e3:9.4f} ms "
            f"each, after {wait:.0f} s of compiling{apart}",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help=", ".join(WORKLOADS))
    usual = [1, 64] if jax.default_backend() == "cpu" else [1, 8192]
    parser.add_argument("--members", type=int, nargs="+", default=usual)
    parser.add_argument("--float64", action="store_true")
    given = parser.parse_args()
    jax.config.update("jax_enable_x64", given.float64)
    warnings.simplefilter("ignore", jt.JaxtreeWarning)
    print(f"{jax.devices()[0].device_kind}, float{64 if given.float64 else 32}; {hardware()}")
    for name in given.workloads or WORKLOADS:
        measure(name, given.members)


if __name__ == "__main__":
    main()
