"""Whole trees with random parameters, in hostile synthetic weather.

    python benchmarks/robustness.py [--members 1000]

Every parameter is drawn from its whole declared range. Each member lives through a cloudburst, a
hot drought, a frost and still nights, and is differentiated by all its parameters.
"""

import argparse
from collections import Counter

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.ensemble.designs import from_unit_cube, unit_cube
from jaxtree.ensemble.devices import lanes_for, map_members


def hostile_weather() -> jt.Forcing:
    """Days 1–2 a 150 mm cloudburst, 3–14 drought at up to 42 °C, 15–16 frost, 17–18 still air."""
    hours = np.arange(24 * 18 + 1.0)
    day, sun = hours // 24, np.maximum(np.sin(np.pi * (hours - 6) / 12), 0)
    spells = [day < 2, day < 14, day < 16, day < 19]
    return jt.Forcing(
        hours,
        shortwave=sun * np.select(spells, [200, 1000, 300, 600]),
        air_temperature=np.select(
            spells, [15 + 3 * sun, 27 + 15 * sun, -18 + 10 * sun, 8 + 12 * sun]
        ),
        vpd=np.select(spells, [0.2 * sun, 1.5 + 5 * sun, 0.1 * sun, 1.2 * sun]),
        wind=np.select(spells, [15, 4, 1, 0.5 * sun]),
        rain=jt.Steps.from_amounts([0, 14, 15, 17, 24 * 18], [0, 100, 50, 0]),
    )


@eqx.filter_jit
def run(
    rows: jax.Array, names: tuple[str, ...], model: jt.Model, forcing: jt.Forcing
) -> tuple[jax.Array, ...]:
    def loss(values: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        result = jt.simulate(
            jt.set_parameters(model, dict(zip(names, values, strict=True))), forcing, every=1.0
        )
        throughput = result.totals["rain"][-1]
        report = (result.status, result.steps, jnp.abs(result["balance_error"]).max() / throughput)
        return result.totals["sap_flow"][-1] + result["psi_leaf"].mean() + result[
            "soil_water"
        ].mean(), report

    (value, report), gradient = jax.vmap(jax.value_and_grad(loss, has_aux=True))(rows)
    return *report, jnp.isfinite(value) & jnp.isfinite(gradient).all(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--members", type=int, default=1000)
    count = parser.parse_args().members
    runtime.start()
    model = jt.Tree()
    names = tuple(jt.parameters(model))
    rows = from_unit_cube(model, dict.fromkeys(names), unit_cube("lhs", count, len(names), seed=0))
    status, steps, imbalance, finite = map_members(
        run, rows, names, model, hostile_weather(), lanes=lanes_for(count)
    )
    ok = status == jt.Status.OK
    print(
        f"{count} members, {len(names)} parameters:",
        dict(Counter(jt.Status(s).label for s in status)),
    )
    print(f"Completed with finite values and gradients: {(ok & finite).mean():.1%}")
    print(f"Completed with something not finite: {(ok & ~finite).sum()}")
    print(f"Worst water balance: {imbalance[ok].max():.1e} of the rain")
    print(f"Steps: median {np.median(steps[ok]):.0f}, most {steps[ok].max()}")


if __name__ == "__main__":
    main()
