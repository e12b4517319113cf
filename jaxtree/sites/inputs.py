"""`site_inputs`: from a season's tables to one tree's arrays."""

from typing import Any

import jax
import numpy as np

from jaxtree.data.options import STAND
from jaxtree.data.record import SOIL_TEXTURES, Season, Site, TreeSize
from jaxtree.declare import as_float
from jaxtree.errors import unknown, warn
from jaxtree.forest import defaults
from jaxtree.forest.build import site_model
from jaxtree.forest.inputs import PLACEHOLDERS, Design, SiteInputs
from jaxtree.models.base import Model
from jaxtree.physics.growth import last_growing_day
from jaxtree.physics.soil_laws import VanGenuchten
from jaxtree.sites.channels import channels
from jaxtree.sites.empirical_priors import Lessons, lessons_for, shipped, whole_tree_traits
from jaxtree.sites.site_data import SiteData, chosen_trees, habit_of, main_flow, stated_sizes
from jaxtree.traits.species import Species, species

_OWN_SIZES = ("height", "diameter", "sapwood_area", "leaf_area")
_CHOICES = ("model", "holdout", "stomata", "evaporation", "leaves", "soil", "traits")
_MILD = {"vpd": 0.7, "wet_soil_water": 0.25, "last_day_length": 14.5, "days": 0.0}


def site_inputs(season: Season, tree: str | None = None, **choices: Any) -> SiteInputs:
    """One tree of a season as a pytree of arrays, for `site_model`, `run_site` and `log_posterior`.

    Args:
        season: from `read_season`.
        tree: its id. By default, the first.
        **choices: any of `model`, `holdout`, `stomata`, `evaporation`, `leaves`, `soil` and
            `traits`, as for `fit_season`.

    Returns:
        Its weather, traits, sizes and readings. Readings that are faulty, held out, under filled
        weather or within the first 12 hours do not count.

    Raises:
        InputError: if the tree is unknown, or the weather lacks light or VPD.

    Example:
        >>> inputs = jt.site_inputs(season, "south")
        >>> bool(inputs.traits["p50"] < inputs.traits["turgor_loss"])
        True
    """
    for name in choices.keys() - _CHOICES:
        raise unknown("argument of site_inputs", name, _CHOICES)
    data = SiteData(season, **choices)
    (first,) = chosen_trees(
        season.trees, [next(iter(season.trees), "tree") if tree is None else tree]
    )
    _warn_of(data.species(season.trees[first]))
    return inputs_of(data, first)


def inputs_of(data: SiteData, tree: str, lessons: Lessons | None = None) -> SiteInputs:
    season, size = data.season, data.season.trees[tree]
    probe, (weather, known) = main_flow(season.sensors, tree), data.weather()
    about = _described(data.species(size), size, season.site, data.evergreen(size), lessons)
    about["sizes"]["sensor_height"] = (probe and probe.position) or size.sensor_height or 0.0
    about["sizes"]["soil_depth"] = data.soil_depth or 0.0
    about["soil"]["probed"] = data.probe_weight
    moisture = data.training("soil_water") if data.has("soil_water") else _MILD["wet_soil_water"]
    climate = {
        "vpd": data.training("vpd").mean(),
        "wet_soil_water": np.clip(np.percentile(moisture, 90), 0.005, 1.0),
        "last_day_length": last_growing_day(data.latitude),
        "days": data.training_days,
    }
    readings = {
        each.name: each.observed(True).readings(first=defaults.SPIN_UP)
        for each in channels(data, [tree])
    }
    inputs = SiteInputs(
        weather=weather,
        known=known,
        steps=len(season.weather),
        climate=climate,
        readings=readings,
        step=data.row * data.rows_per_step,
        rows_per_step=data.rows_per_step,
        design=data.design,
        **about,
    )
    return jax.tree.map(as_float, inputs)


def _warn_of(kind: Species) -> None:
    for warning in kind.warnings:
        warn(warning.removeprefix("Warning: "))


def _described(
    kind: Species,
    tree: TreeSize,
    site: Site,
    evergreen: tuple[float, float],
    lessons: Lessons | None,
) -> dict[str, Any]:
    """The fields of `SiteInputs` that need no weather."""
    traits = {name: x[:2] for name, x in whole_tree_traits(kind).items()}
    traits |= {"evergreen": evergreen, "sheds": (tree.leaf_habit == "drought deciduous", 0.0)}
    sizes = {"sensor_height": tree.sensor_height or 0.0, "soil_depth": site.soil_depth or 0.0}
    law = VanGenuchten.of(site.soil_texture or "loam")
    holding = defaults.WATER_HOLDING[site.soil_texture]
    return {
        "traits": {name: value for name, (value, _) in traits.items()},
        "trait_spreads": {name: spread for name, (_, spread) in traits.items()},
        "sizes": stated_sizes(tree, site) | sizes,
        "soil": {"water_holding": holding, "law": law, "probed": 0.0},
        "lessons": lessons_for(kind, lessons or shipped()),
    }


def species_model(
    name: str | None = None,
    model: str = "rc",
    *,
    traits: Any = None,
    leaves: str | None = None,
    **sizes: Any,
) -> Model:
    """The most likely tree of a species and size, as `predict_season` would run it.

    Its soil is filled by rain, so give it weather with rain, or it will dry out. Its seasons need
    a `day_length`, which `read_season`, `season_forcing` and `daily_forcing` provide.

    Args:
        name, traits: as for `species`.
        model, leaves: as for `fit_season`.
        **sizes: any of `height` and `diameter` in m, `sapwood_area` and `leaf_area` in m², and
            the stand's `leaf_area_index`, `soil_texture` and `soil_depth` in m.

    Returns:
        A model for `simulate`, `sweep` or `fit`.

    Raises:
        InputError: if a size, a trait or the kind of model is unknown.

    Example:
        >>> beech = jt.species_model("Fagus sylvatica", height=28, diameter=0.4)
    """
    for size in sizes.keys() - {*_OWN_SIZES, *STAND}:
        raise unknown("size", size, (*_OWN_SIZES, *STAND))
    if sizes.get("soil_texture", "loam") not in SOIL_TEXTURES:
        raise unknown("soil texture", sizes["soil_texture"], SOIL_TEXTURES)
    if leaves is not None and leaves not in defaults.HABITS:
        raise unknown("kind of leaves", leaves, defaults.HABITS)
    kind, site = species(name, traits), Site(**{x: sizes.pop(x) for x in STAND if x in sizes})
    _warn_of(kind)
    habit = defaults.HABITS[leaves or habit_of(kind.leaves or "evergreen")]
    inputs = SiteInputs(
        weather={},
        known=dict.fromkeys(PLACEHOLDERS, np.ones(())),
        steps=np.zeros(()),
        climate=_MILD,
        readings={},
        step=1.0,
        rows_per_step=1,
        design=Design(model, seasons=leaves != "fixed", soil_column=True),
        **_described(kind, TreeSize(**sizes), site, habit, None),
    )
    return site_model(inputs)
