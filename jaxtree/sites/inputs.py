"""`site_inputs`: from a season's tables to one tree's arrays."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxtree.data.options import STAND
from jaxtree.data.record import SOIL_TEXTURES, WHOLE_STAND, Season, Site, TreeSize
from jaxtree.declare import as_float
from jaxtree.errors import unknown, warn
from jaxtree.forest import defaults
from jaxtree.forest.build import site_model
from jaxtree.forest.inputs import PLACEHOLDERS, Design, SiteInputs
from jaxtree.inference.observed import Observed
from jaxtree.models.base import Model
from jaxtree.physics.growth import last_growing_day
from jaxtree.sites.channels import channels
from jaxtree.sites.climate import MILD, UNKNOWN
from jaxtree.sites.cohorts import taxon
from jaxtree.sites.empirical_priors import Lessons, lessons_for, shipped, whole_tree_traits
from jaxtree.sites.site_data import SiteData, chosen_trees, habit_of, main_flow, stated_sizes
from jaxtree.sites.soil_profile import soil_inputs
from jaxtree.sites.stand_sensors import stand_observations, subjects
from jaxtree.traits.species import Species, species

_OWN_SIZES = ("height", "diameter", "sapwood_area", "leaf_area")
_CHOICES = ("model", "holdout", "stomata", "evaporation", "leaves", "soil", "traits", "lessons")
_MILD = MILD | {"wet_soil_water": 0.25, "last_day_length": 14.5, "days": 0.0, "by_day": 1.0}

#: Some fields of `SiteInputs`, and the observations by name.
_Described = tuple[dict[str, Any], dict[str, Observed]]


def site_inputs(season: Season, tree: str | None = None, **choices: Any) -> SiteInputs:
    """One tree of a season as a pytree of arrays, for `site_model`, `run_site` and `log_posterior`.

    Args:
        season: from `read_season`.
        tree: its id. By default the first, or with an inventory the whole stand.
        **choices: any of `model`, `holdout`, `stomata`, `evaporation`, `leaves`, `soil`,
            `traits` and `lessons`, as for `fit_season`.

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
    ids = [WHOLE_STAND] if season.cohorts else data.season.trees
    (first,) = chosen_trees(ids, [next(iter(ids), "tree") if tree is None else tree])
    for size in data.season.trees.values() if season.cohorts else [season.trees[first]]:
        _warn_of(data.species(size))
    return inputs_of(data, first)


def inputs_of(data: SiteData, tree: str) -> SiteInputs:
    """With an inventory, the `tree` is the whole stand."""
    season, (weather, known) = data.season, data.weather()
    about, seen = _of_stand(data) if season.cohorts else _of_tree(data, tree)
    about["soil"] = soil_inputs(season.site, "soil_depth" in season.given, data.probe_weight)
    moisture = data.training("soil_water") if data.has("soil_water") else _MILD["wet_soil_water"]
    climate = {
        "wet_soil_water": np.clip(np.percentile(moisture, 90), 0.005, 1.0),
        "last_day_length": last_growing_day(data.latitude),
        "days": data.training_days,
        "by_day": float(season.by_day),
        **data.adapted,
    }
    inputs = SiteInputs(
        weather=weather,
        known=known,
        steps=len(season.weather),
        climate=climate,
        readings={name: x.readings(first=defaults.SPIN_UP) for name, x in seen.items()},
        step=data.row * data.rows_per_step,
        rows_per_step=data.rows_per_step,
        design=data.design,
        **about,
    )
    return jax.tree.map(as_float, inputs)


def _of_tree(data: SiteData, tree: str) -> _Described:
    season, size = data.season, data.season.trees[tree]
    about = _described(data.species(size), size, season.site, data.evergreen(size), data.taught)
    if (probe := main_flow(season.sensors, tree)) and probe.position:
        about["sizes"]["sensor_height"] = probe.position
    return about, {each.name: each.observed(True) for each in channels(data, [tree])}


def _of_stand(data: SiteData) -> _Described:
    rows, names = [], []
    for name, cohort in data.season.cohorts.items():
        site = dataclasses.replace(data.season.site, leaf_area_index=cohort.leaf_area_index)
        kind = data.species(cohort.size)
        rows.append(_described(kind, cohort.size, site, data.evergreen(cohort.size), data.taught))
        rows[-1]["sizes"]["stems"] = cohort.stems or 0.0
        names.append((name, taxon(cohort.size.species)))
    about = jax.tree.map(lambda *x: np.array(x, float), *rows) | {"cohorts": tuple(names)}
    seen = stand_observations(data, channels(data, subjects(data)))
    return about, {f"{channel.name} of {whose}": x for (channel, whose), x in seen.items()}


def _warn_of(kind: Species) -> None:
    for warning in kind.warnings:
        warn(warning.removeprefix("Warning: "))


def _described(
    kind: Species,
    tree: TreeSize,
    site: Site,
    evergreen: tuple[float, float],
    lessons: Lessons,
) -> dict[str, Any]:
    """The fields of `SiteInputs` that need no weather."""
    traits = {name: x[:2] for name, x in whole_tree_traits(kind).items()}
    traits |= {"evergreen": evergreen, "sheds": (tree.leaf_habit == "drought deciduous", 0.0)}
    return {
        "traits": {name: value for name, (value, _) in traits.items()},
        "trait_spreads": {name: spread for name, (_, spread) in traits.items()},
        "sizes": stated_sizes(tree, site) | {"sensor_height": tree.sensor_height or 0.0},
        "lessons": lessons_for(kind, lessons, (tree.labels or {}).get("sens_meth")),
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
    design = Design(model, seasons=leaves != "fixed", soil_column=True)
    inputs = bare_inputs(kind, TreeSize(**sizes), site, habit, shipped(), design, UNKNOWN)
    return site_model(inputs)


def bare_inputs(
    kind: Species,
    tree: TreeSize,
    site: Site,
    evergreen: tuple[float, float],
    lessons: Lessons,
    design: Design,
    climate: Mapping[str, float],
) -> SiteInputs:
    """What `site_model` needs, with no weather."""
    return SiteInputs(
        weather={},
        known=dict.fromkeys(PLACEHOLDERS, np.ones(())),
        steps=np.zeros(()),
        climate={**_MILD, **climate},
        readings={},
        soil=soil_inputs(site, exact=True),
        step=1.0,
        rows_per_step=1,
        design=design,
        **_described(kind, tree, site, evergreen, lessons),
    )
