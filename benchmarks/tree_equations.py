"""The default whole tree's equations written again in Numba, for CVODE.

The unknowns are interleaved by level, which gives a half-bandwidth of 3, and the canopy's two
stores come last. Grids and parameter values are taken from the model.
"""

import math
from collections.abc import Callable

import numba
import numpy as np

import jaxtree as jt


def compiled_rates(tree: jt.Tree, forcing: jt.Forcing, hours: np.ndarray) -> Callable[..., None]:
    """`rates(hour, y, out)` for hourly `forcing`."""
    sampled = {name: np.asarray(values) for name, values in forcing.sample(hours).items()}
    table = np.column_stack(
        [sampled[name] for name in ("shortwave", "air_temperature", "vpd", "wind", "rain")]
    )
    stem, crown, soil, roots, law = tree.stem, tree.crown, tree.soil, tree.roots, tree.soil.law
    layers, trunk, cells, area = soil.layers, stem.trunk_cells, stem.cells, float(crown.ground_area)
    faces = soil.faces()
    grids = (
        soil.heights(),
        soil.capacity() * area,
        roots.shares(faces),
        stem.heights(),
        stem.capacity(),
    )
    depth, pores, shares, height, wood = map(np.asarray, grids)
    conductance, leaves = np.asarray(stem.conductances()), np.asarray(crown.areas(stem.crown_cells))
    index = leaves.sum() / area
    light = 0.45 * 4.55 * np.exp(-0.5 * (leaves.sum() - np.cumsum(leaves) + leaves / 2) / area)
    below, sapwood = np.cumsum(shares), 3600 * float(stem.sapwood_area)
    m, per_head, saturated = 1 - 1 / 1.56, 3.6e6 / 0.0098, float(law.conductivity)
    cut, entry = (1 + 0.072**1.56) ** -m, 1 - (0.072**1.56 / (1 + 0.072**1.56)) ** m
    (driest, dry_slope), (_, wet_slope) = ((float(a), float(b)) for a, b in law._ends())

    @numba.njit(fastmath={"contract", "reassoc", "arcp", "afn"}, error_model="numpy")
    def rates(hour: float, y: np.ndarray, out: np.ndarray) -> None:
        k = min(int(hour), len(table) - 2)
        sun, air, vpd, wind, _ = table[k] + (table[k + 1] - table[k]) * (hour - k)
        rain, wind = table[k, 4] * area, max(wind, 0.1)

        vapour = 0.6108 * math.exp(17.27 * air / (air + 237.3))
        slope, latent = 4098 * vapour / (air + 237.3) ** 2, 2.501e6 - 2361 * air
        gamma, heat = 1013 * 101.3 / (0.622 * latent), 1013 * 101.3 / (1.01 * 0.287 * (air + 273))
        longwave = (0.34 - 0.14 * math.sqrt(max(vapour - vpd, 1e-3))) * 5.67e-8 * (air + 273.2) ** 4
        penman = 3600 / latent / (slope + gamma) * area
        wet = penman * max(
            slope * (0.88 * sun - longwave) + heat * vpd / max(20 / wind + 0.6, 1.0), 0.0
        )
        ground = penman * max(
            slope * math.exp(-0.5 * index) * (0.85 * sun - longwave) + heat * vpd * 0.003, 0.0
        )

        net_rain = 0.2 * rain
        for j, capacity, caught, exposed in (
            (-2, area, 0.78, 1.0),
            (-1, 0.1 * area, 0.02, 0.02 / 0.98),
        ):
            drip = (
                0.11 * capacity * math.exp(-3.9) * (math.exp(min(3.9 * y[j] / capacity, 30.0)) - 1)
            )
            out[j] = caught * rain - wet * exposed * min(y[j] / capacity, 1.0) - drip
            net_rain += drip
        dry_share = 1 - min(y[-2] / area, 1.0)

        psi = k_soil = root = 0.0
        for i in range(layers):
            psi_below, k_below, root_below = psi, k_soil, root
            s = (y[2 * i] / pores[i] - 0.078) / 0.352
            inside = min(max(s, driest), 1.0)
            over, under = max(s - 1, 0.0), max(driest - s, 0.0)
            swell = (inside * cut) ** (-1 / m) - 1
            psi = 0.0098 * (
                -(swell ** (1 / 1.56)) / 3.6
                + over * (wet_slope + over * 1e4)
                - under * (dry_slope + under * 4e6)
            )
            k_soil = saturated * math.sqrt(inside) * ((1 - (swell / (1 + swell)) ** m) / entry) ** 2
            root = y[2 * i + 1] / (50 * sapwood / 3600 * shares[i])
            around = 2 * math.pi / 5 * per_head * 5000 * area * k_soil
            taken = shares[i] * (psi - root) / (1 / around + 1 / (0.1 * sapwood))
            out[2 * i], out[2 * i + 1] = -taken, taken
            if i == 0:
                out[0] -= area * 3.6e6 * k_soil
                continue
            gap = depth[i] - depth[i - 1]
            rising = area * per_head * (k_soil + k_below) / 2 * ((psi_below - psi) / gap - 0.0098)
            lifted = 3 * sapwood * below[i - 1] * ((root_below - root) / gap - 0.0098)
            out[2 * i - 2] -= rising
            out[2 * i] += rising
            out[2 * i - 1] -= lifted
            out[2 * i + 1] += lifted
        ponded = area * per_head * (k_soil + saturated) / 2 * (psi / depth[-1] + 0.0098)
        out[2 * layers - 2] += min(net_rain, ponded) - ground / (1 + (min(psi, 0.0) / 0.03) ** 2)

        warmth = max((air + 2) / 24, 0.0) * max((48 - air) / 26, 1e-12) ** (26 / 24)
        demand, boundary = 0.15 * warmth / (1 + 0.8 * vpd), 0.05 * wind
        unhindered = 1.2 * 3600 * boundary * 0.622 * vpd / 101.3 * dry_share
        total, intact = root + 0.0098 * depth[-1], 0.0
        for i in range(cells):
            j, total_below, intact_below = 2 * (layers + i), total, intact
            psi = 8000 * (1 - math.exp(-math.log(max(1 + y[j] / wood[i] / 0.5735, 1e-6)) / 400))
            intact, total = math.exp(-(max(psi / -6.8, 1e-12) ** 3.5)), psi + 0.0098 * height[i]
            if i == 0:
                rising = (total_below - total) / (
                    1 / (conductance[0] * intact) - depth[-1] / 3 / sapwood
                )
                out[j - 1] -= rising
            else:
                rising = conductance[i] * (intact + intact_below) / 2 * (total_below - total)
                out[j - 2] -= rising
            out[j], out[j + 1] = rising, 0.0
            if i >= trunk:
                leaf, par = y[j + 1] / (0.03 * leaves[i - trunk]), sun * light[i - trunk]
                opening = demand * (par + 6) / (par + 200) / (1 + max(leaf / -1.8, 0.0) ** 3) + 1e-4
                supply = 0.36 * leaves[i - trunk] * (psi - leaf)
                out[j] -= supply
                out[j + 1] = supply - leaves[i - trunk] * unhindered * opening / (
                    opening + 41.4 * boundary
                )

    return rates
