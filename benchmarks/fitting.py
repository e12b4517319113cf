"""A site's fit against SciPy's `least_squares` with finite differences around `solve_ivp`.

    python benchmarks/fitting.py FOLDER/GBR_GUI_ST2 [--limit SECONDS]

Both fit a plain RC model to the same data from the same start, with the same bounds and priors, on
one core, and jaxtree's time includes compilation. SciPy gets the weights that jaxtree ended
with, so the two losses are one function. SciPy stops at `--limit`; the ratio is then a lower bound.
"""

import argparse
import math
import time
from typing import Any

import jax
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, least_squares
from timing import hardware, pin

import jaxtree as jt

FREE = ["max_conductance", "half_light", "vpd_sensitivity", "night_opening", "root_conductance"]
FREE += ["capacitance", "minimum", "foliage_capacity", "reference_potential", "exponent"]


def sap_flow(p: dict[str, float], weather: np.ndarray, steps: int) -> np.ndarray:
    """Hourly mean sap flow of the RC model with interception, in plain Python."""
    rows = weather.tolist()
    area, leaves = p["ground_area"], p["leaf_area"]
    roots, store = (
        3600 * p["sapwood_area"] * p[name] for name in ("root_conductance", "storage_conductance")
    )
    capacitance, full = (
        p["sapwood_area"] * p["capacitance"],
        area * p["interception.foliage_capacity"],
    )
    coldest, half = p["stomata.temperature.minimum"], p["stomata.half_light"]

    def at_rest(moisture: float) -> float:
        wetness = (moisture / p["soil.reference_water"]) ** p["soil.exponent"]
        return 1 / (wetness / p["soil.reference_potential"] - 0.1) - 0.0098 * p["xylem_height"]

    def field(t: float, y: np.ndarray) -> list[float]:
        i = max(int(t - 0.5), 0)
        part = max(t - 0.5 - i, 0.0)
        par, air, vpd, wind, radiation, moisture, _ = (
            a + (b - a) * part for a, b in zip(rows[i], rows[i + 1], strict=True)
        )
        par, vpd, wind, rest = max(par, 0.0), max(vpd, 0.0), max(wind, 0.1), at_rest(moisture)
        slope = 4098 * 0.6108 * math.exp(17.27 * air / (air + 237.3)) / (air + 237.3) ** 2
        latent, heat = 2.501e6 - 2361 * air, 1013 * 101.3 / (0.28987 * (air + 273))
        energy = max(slope * radiation + heat * vpd / max(20 / wind + 0.6, 1.0), 0.0)
        wet, fullness = (
            energy / (slope + 1013 * 101.3 / 0.622 / latent) * 3600 / latent,
            y[1] / full,
        )
        drip = 0.11 * full * math.exp(-3.9) * math.expm1(min(3.9 * fullness, 30))

        warmth = max((air - coldest) / (22 - coldest), 0.0) * ((48 - air) / 26) ** (
            26 / (22 - coldest)
        )
        light = (par + p["stomata.night_opening"] * half) / (par + half)
        demand = (
            p["stomata.max_conductance"] * warmth * light / (1 + p["stomata.vpd_sensitivity"] * vpd)
        )
        most = leaves * 216 * wind * 0.622 * vpd / 101.3 * (1 - min(fullness, 1.0))
        idle = (roots * rest + store * y[0] / capacitance) / (roots + store)

        def excess(xylem: float) -> float:
            opening = demand / (1 + max(xylem / -1.8, 0.0) ** 3)
            return xylem - idle + most * opening / (opening + 2.07 * wind) / (roots + store)

        xylem = brentq(excess, idle - 30, idle + 1e-9)
        wetting = 0.78 * area * rows[int(t)][6] - area * wet * min(fullness, 1.0) - drip
        return [store * (xylem - y[0] / capacitance), wetting, roots * (rest - xylem)]

    start = [capacitance * at_rest(rows[0][5]), 0.0, 0.0]
    allowed = 1e-4 * np.array([capacitance, area, 1e3 * capacitance])
    solution = solve_ivp(
        field,
        (0, steps),
        start,
        "LSODA",
        np.arange(steps + 1.0),
        rtol=1e-6,
        atol=allowed,
        max_step=1.0,
    )
    return np.diff(solution.y[2])


def residuals(fit: jt.Fit, weather: np.ndarray, deadline: float) -> Any:
    setup = fit.setup
    (term,), space, (centre, width) = setup.sensors, setup.problem.predictor.space, setup.prior
    known = {name: float(found.value) for name, found in jt.parameters(fit.model).items()}
    steps = np.flatnonzero(term.used)[-1] + 1

    def at(z: np.ndarray) -> np.ndarray:
        if time.perf_counter() > deadline:
            raise TimeoutError
        flow = sap_flow(
            known | {name: float(x) for name, x in space.by_name(space.at(z), fit.model).items()},
            weather,
            steps,
        )
        misfit = (flow - term.values[:steps])[term.used[:steps] > 0] / term.noise / term.memory**0.5
        return np.append(misfit, (z - centre) / width)

    return at


def fitted(season: jt.Season) -> dict[str, jt.Fit]:
    """Each tree on the first 60% of the season."""
    flows = {s.tree: s.values.mask(season.filled) for s in season.sensors if s.kind == "sap_flow"}
    flows = {tree: x.to_numpy()[: int(0.6 * len(x))] for tree, x in flows.items()}
    soil = jt.SoilMoisture(season.weather["soil_water_m3_m3"].quantile(0.9))
    areas = (season.trees[tree].sapwood_area for tree in flows)
    models = [
        jt.StorageModel(x, 2000 * x, 600 * x, soil=soil, interception=jt.Interception())
        for x in areas
    ]
    values = np.array([*flows.values()])
    observed = jt.Observed("sap_flow", np.arange(values.shape[1] + 1.0), values)
    forcing = jt.season_forcing(season).all_optional()
    return dict(
        zip(flows, jt.fit(models, forcing, observed, free=FREE, loss="squared"), strict=True)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site")
    parser.add_argument("--limit", type=float, default=math.inf)
    arguments = parser.parse_args()
    pin(1)
    jax.config.update("jax_enable_x64", True)
    print(hardware())
    season = jt.read_season(arguments.site, start="2003-07-23", end="2003-09-21")
    began = time.perf_counter()
    fits = fitted(season)
    ours = time.perf_counter() - began
    print(f"jaxtree: {len(fits)} trees in {ours:.1f} s", flush=True)

    columns = "par_umol_m2_s air_temperature_C vpd_kPa wind_m_s net_radiation_W_m2"
    columns += " soil_water_m3_m3 rain_mm"
    weather, began = season.weather[columns.split()].to_numpy(), time.perf_counter()
    try:
        for tree, fit in fits.items():
            function = residuals(fit, weather, began + arguments.limit)
            # Shifted, since the differencing step is relative and must exceed the solver's noise.
            found = least_squares(
                lambda x, f=function: f(x - 10),
                fit.setup.prior[0] + 10,
                diff_step=1e-3,
                ftol=1e-3,
            )
            at_ours = np.sum(function(fit.setup.posterior.mean) ** 2) / 2
            print(
                f"{tree}: SciPy's loss {found.cost:.2f}, and {at_ours:.2f} at jaxtree's optimum; "
                f"{time.perf_counter() - began:.0f} s so far",
                flush=True,
            )
    except TimeoutError:
        print(f"SciPy had not finished: jaxtree is more than {arguments.limit / ours:.0f}× faster")
    else:
        print(f"jaxtree is {(time.perf_counter() - began) / ours:.0f}× faster")


if __name__ == "__main__":
    main()
