"""The batches that `device.py` times and `h100.py` counts: a function, and a few members for it."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import equinox as eqx
import jax
import numpy as np

import jaxtree as jt

BEECH = "Fagus sylvatica"
FEW = 7  # the members of an example batch; no other leading axis has this length
Workload = tuple[Callable[..., Any], tuple[Any, ...]]


def jitted(workload: Workload) -> tuple[Any, Any]:
    """Its function as one of its arrays alone, and those arrays."""
    function, (arrays, rest) = workload[0], eqx.partition(workload[1], eqx.is_array)
    return jax.jit(lambda arrays: function(*eqx.combine(arrays, rest))), arrays


def uptake() -> Callable[[Any], Any]:
    path = Path(__file__).with_name("speed-forcing.csv")
    hours, flux = np.loadtxt(path, delimiter=",", skiprows=1).T
    stem = jt.preset("lorimer-uniform", cells=100).model
    forcing = jt.Forcing(hours, leaf_transpiration=flux)
    return lambda x: jt.simulate(jt.set_parameters(stem, K_max=x), forcing, every=0.5).totals[
        "uptake"
    ][-1]


def sweep() -> Workload:
    return jax.vmap(uptake()), (np.geomspace(5e-7, 1e-6, FEW),)


def gradients() -> Workload:
    return jax.vmap(jax.grad(uptake())), (np.geomspace(5e-7, 1e-6, FEW),)


def tree() -> Workload:
    """The whole tree's 272 unknowns, through 30 days."""
    model, weather = jt.preset("tree", cells=135).model, jt.synthetic_weather(30)

    def used(x: Any) -> Any:
        result = jt.simulate(jt.set_parameters(model, max_conductance=x), weather)
        return result.totals["transpiration"][-1]

    return jax.vmap(used), (np.geomspace(0.1, 0.3, FEW),)


def steps(result: jt.Result) -> None:
    print(f"One member of the next tries {result.steps + result.rejected_steps} steps")


def beech() -> Workload:
    """A year of `jt.daily_forcing`, which version 0.2 can run too."""
    days = {"min_temperature": 10.0, "max_temperature": 22.0, "shortwave": 150.0, "rain": 1.0}
    days = {name: np.full(365, x) for name, x in days.items()}
    tree, weather = jt.species_model(BEECH), jt.daily_forcing("2024-01-01", latitude=47, **days)

    def used(x: Any) -> Any:
        result = jt.simulate(jt.set_parameters(tree, root_conductance=x), weather)
        return result.totals["transpiration"][-1]

    steps(jt.simulate(tree, weather))
    usual = jt.get_parameter(tree, "root_conductance")
    return jax.vmap(used), (usual * np.geomspace(0.5, 2, FEW),)


def arguments_of(target: str, caller: Callable[[], Any]) -> tuple[Any, ...]:
    """Those that `caller` first gives to the function `target`."""
    stop = KeyboardInterrupt
    with mock.patch(target, side_effect=stop) as stub, contextlib.suppress(stop):
        caller()
    return stub.call_args.args


def map_year() -> Workload:
    from jaxtree.maps.years import one_year

    weather = jt.example_region(2 * FEW, 1, 2).isel(lat=slice(FEW))
    inputs = jt.site_inputs(
        jt.read_season(weather.isel(lat=0, lon=0, time=slice(365)), species=BEECH)
    )
    steps(jt.run_site(jt.site_model(inputs), inputs))
    return one_year, arguments_of(
        "jaxtree.maps.years.one_year", lambda: jt.predict_map(weather, species=BEECH, draws=1)
    )


def training() -> Workload:
    with tempfile.TemporaryDirectory() as folder:
        files = jt.example_files(folder)
        season = jt.read_season(files.logger, **files.site)
    function, members, *rest = arguments_of(
        "jaxtree.inference.learning.map_members", lambda: jt.learn({"plot": season})
    )
    return function, (jax.tree.map(lambda x: np.asarray(x)[[0] * FEW], members), *rest)


WORKLOADS = {x.__name__: x for x in (sweep, gradients, tree, beech, map_year, training)}
