"""From what is known of a site's soil to the few layers that its model has."""

from typing import Any

import numpy as np

from jaxtree.data.record import Horizon, Site
from jaxtree.declare import set_parameters
from jaxtree.forest import defaults
from jaxtree.physics.pedotransfer import TEXTURES, nearest_texture, water_contents
from jaxtree.physics.soil_laws import VanGenuchten


def soil_inputs(site: Site, exact: bool, probed: float = 0.0) -> dict[str, Any]:
    """The `soil` of `SiteInputs`. Unless it is `exact`, the site's depth comes from metadata.

    Any profile is cut anew, into layers that hold fixed shares of its available water. So all
    sites stack, and each layer holds what the horizons in it do.
    """
    horizons = site.soil_layers or (Horizon(1.0, *TEXTURES[site.soil_texture or "loam"]),)
    thickness, sand, clay, stones = np.array(horizons[::-1]).T
    faces, wet, dry = (
        np.append(0, np.cumsum(thickness * x)) for x in (1, *water_contents(sand, clay, stones))
    )
    available = wet - dry
    cuts = np.interp(np.cumsum([0, *defaults.LAYER_SHARES]), available / available[-1], faces)
    depth = faces[-1] if site.soil_layers else site.soil_depth or 0.0
    exact = bool(site.soil_layers or (exact and depth))
    return {
        "depth": depth if exact or not depth else max(depth, defaults.SHALLOWEST),
        "exact": float(exact),
        "thickness": np.diff(cuts) / faces[-1],
        "field_capacity": np.diff(np.interp(cuts, faces, wet)) / np.diff(cuts),
        "wilting_point": np.diff(np.interp(cuts, faces, dry)) / np.diff(cuts),
        "law": _mean_law(*np.average([sand, clay, stones], axis=1, weights=thickness)),
        "probed": probed,
    }


def _mean_law(sand: float, clay: float, stones: float) -> VanGenuchten:
    """For a whole tree's column, which has one texture."""
    law = VanGenuchten.of(nearest_texture(sand, clay))
    names = ("residual", "porosity", "conductivity")
    return set_parameters(law, {n: (1 - stones) * np.asarray(getattr(law, n)) for n in names})
