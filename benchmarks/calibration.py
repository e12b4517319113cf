"""Do the intervals cover, and does inversion recover? All on synthetic data.

python benchmarks/calibration.py
"""

import time

import numpy as np

import jaxtree as jt
from jaxtree.cli import runtime
from jaxtree.demo import synthetic
from jaxtree.inference.space import Space
from jaxtree.sites.scores import score

FITS, DAYS = 200, 30
EDGES = np.arange(24 * DAYS + 1.0)


def coverage(site_tree: jt.Model, forcing: jt.Forcing) -> None:
    """For one tree under fresh noise each time, and for trees drawn from the prior."""
    # The leaf's conductance sets only its potential, which sap flow cannot see.
    free = ["max_conductance", "half_light", "vpd_sensitivity", "night_opening", "root_conductance"]
    free += ["capacitance", "leaf_conductance"]
    start = jt.StorageModel(soil=jt.SoilPotential(site_tree.soil.potential))
    values = {name: x * jt.get_parameter(start, name) for name, x in synthetic.FACTORS.items()}
    truth = jt.set_parameters(start, values)
    space, draws = Space.of([start], free), np.random.default_rng(0).normal(size=(FITS, len(free)))

    def drawn(width: float) -> list[jt.Model]:
        return [
            space.apply(start, space.z_of(space.present(start)) + width * draw)[0] for draw in draws
        ]

    careful = {"profile": True, "starts": 5}
    for label, truths, options in (
        ("one tree", [truth] * FITS, {}),
        ("trees from a third of the prior's width", drawn(0.5), {}),
        ("trees from the prior", drawn(1.5), {}),
        ("one tree", [truth] * FITS, careful),
        ("trees from a third of the prior's width", drawn(0.5), careful),
        ("trees from the prior", drawn(1.5), careful),
    ):
        flows = np.array([jt.simulate(t, forcing, hours=EDGES).mean("sap_flow") for t in truths])
        noise = synthetic.red_noise(flows.shape, 0.7, seed=1)
        observed = jt.Observed("sap_flow", EDGES, flows + 0.05 * flows.max(1)[:, None] * noise)
        began = time.perf_counter()
        fits = jt.fit([start] * FITS, forcing, observed, free=free, **options)
        print(f"{FITS} fits of {label} {options or ''} in {time.perf_counter() - began:.0f} s")
        pooled = []
        for name in fits[0].estimates:
            pairs = zip((one.estimates[name] for one in fits), truths, strict=True)
            inside = [
                e.lower <= jt.get_parameter(t, name) <= e.upper for e, t in pairs if e.identified
            ]
            covered = f", and then covered in {np.mean(inside):.1%}" if inside else ""
            print(f"  {name:28} identified in {len(inside) / FITS:6.1%}{covered}")
            pooled += inside
        print(f"  All identified parameters: {np.mean(pooled):.1%}", flush=True)


def inversion(truth: jt.Model, forcing: jt.Forcing) -> None:
    """Under passing clouds, which the sap flow smooths away."""
    clouds = np.exp(0.35 * synthetic.red_noise(len(EDGES), 0.5, seed=2))
    light = forcing.sample(EDGES)["shortwave"] * np.minimum(clouds, 1.2)
    result = jt.simulate(truth, forcing.replace(shortwave=jt.Series(EDGES, light)), hours=EDGES)
    true, flow = (np.asarray(result.mean(name)) for name in ("transpiration", "sap_flow"))
    noise = 0.05 * synthetic.red_noise(len(flow), 0.0, seed=3)
    for label, size in {
        "each reading": flow,
        "the mean flow": flow.mean(),
        "the peak flow": flow.max(),
    }.items():
        measured = flow + size * noise
        found = jt.invert(truth, jt.Forcing(), jt.Observed("sap_flow", EDGES, measured))
        shifts = (np.interp(EDGES[:-1] + by, EDGES[:-1], measured) for by in np.arange(0, 4, 0.05))
        best = max(score(true, shifted)["r2"] for shifted in shifts)
        print(
            f"Noise of 5% of {label}: inversion R² {score(true, found.transpiration)['r2']:.3f}, "
            f"best shift {best:.3f}"
        )


if __name__ == "__main__":
    runtime.start()
    for experiment in (coverage, inversion):
        experiment(synthetic.tree(), jt.synthetic_weather(DAYS).all_optional())
