"""One tree, a sweep and a batch of gradients on JAX's default device. Run it unchanged on a GPU.

python benchmarks/device.py [--members 8192]
"""

import argparse
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
from timing import best_time

import jaxtree as jt


def measure(members: int) -> None:
    hours, flux = np.loadtxt(
        Path(__file__).with_name("speed-forcing.csv"), delimiter=",", skiprows=1
    ).T
    model, forcing = jt.preset("lorimer-uniform").model, jt.Forcing(hours, leaf_transpiration=flux)

    def uptake(conductivity: jax.Array) -> jax.Array:
        tree = jt.set_parameters(model, K_max=conductivity)
        return jt.simulate(tree, forcing, every=0.5).totals["uptake"][-1]

    values = np.geomspace(5e-7, 1e-6, members)
    some = jnp.asarray(values[: max(members // 32, 1)])
    runs = {
        "one tree": (1, partial(jax.jit(uptake), values[0])),
        "sweep": (members, partial(jt.sweep, model, forcing, {"K_max": values})),
        "gradients": (len(some), partial(jax.jit(jax.vmap(jax.grad(uptake))), some)),
    }
    for name, (count, run) in runs.items():
        print(
            f"  {name:10} {count:6} members {best_time(run, 0.0) / count * 1e3:9.3f} ms each",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--members", type=int, default=256 if jax.default_backend() == "cpu" else 8192
    )
    count = parser.parse_args().members
    for x64 in (False, True):
        jax.config.update("jax_enable_x64", x64)
        print(f"{jax.device_count()} × {jax.devices()[0].device_kind}, float{64 if x64 else 32}")
        measure(count)
