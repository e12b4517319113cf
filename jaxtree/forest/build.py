"""From a tree's traits and sizes to its model and the prior of its parameters.

Nothing starts from the measured flows, so a wrong sapwood area or calibration ends up in the
probe's gain. Plain values are worked on in NumPy, since JAX would compile each operation.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxtree.declare import Parameter, as_float, is_traced, parameters, set_parameters
from jaxtree.forcing.signals import on_host
from jaxtree.forest import defaults
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.recipes import Ingredients, named_recipe
from jaxtree.forest.run import require_one
from jaxtree.forest.stand import joined
from jaxtree.models.base import Model
from jaxtree.models.parts.allometry import Size
from jaxtree.models.parts.embolism import Embolism
from jaxtree.models.parts.interception import Interception, WetEvaporation
from jaxtree.models.parts.snow import Snow
from jaxtree.models.parts.soil import Soil
from jaxtree.models.parts.soil_layers import SoilLayers
from jaxtree.physics.arrays import array_module
from jaxtree.physics.constants import SECONDS_PER_HOUR
from jaxtree.physics.growth import Growth
from jaxtree.physics.registry import named_law
from jaxtree.physics.retention import PowerRetention
from jaxtree.physics.root_zone import Rhizosphere, SoilProbe
from jaxtree.physics.seasons import Acclimation, Deciduous, DrySeason, Seasons

GROUNDWATER = "bucket.groundwater"
#: What the means of a prior are learnt from, and what the level of the flow is.
FEATURES = (
    *("constant", "conifer", "deciduous", "leaves_per_sapwood", "sapwood_area", "height"),
    *("turgor_loss", "vpd", "temperature"),
)
LEVELS = ("constant", "conifer", "leaves_per_sapwood", "dissipation")


class _Trait(NamedTuple):
    value: Any
    spread: Any


class Prior(NamedTuple):
    """The most likely tree, and the spread of its parameters in the sense of `parameter`."""

    model: Model
    spreads: dict[str, Any]


def site_model(inputs: SiteInputs) -> Model:
    """The tree that `predict_season` runs. Works under `jit`, `grad` and `vmap`.

    It is built from the traits and sizes, and moved by what was learnt from other sites' trees.
    Sizes that were stated stay as stated.

    Args:
        inputs: from `site_inputs`, or one site of `stack_sites` under `jax.vmap`.

    Returns:
        A model for `run_site`, `simulate`, `sweep` or `fit`; by default a `SiteTree`, and for an
        inventory a `Stand`.

    Raises:
        InputError: if `inputs` is a whole batch, or gives an impossible parameter.

    Example:
        >>> tree = jt.site_model(jt.site_inputs(season))
    """
    return empirical_prior(inputs).model


def empirical_prior(inputs: SiteInputs) -> Prior:
    """The prior of a tree without sensors. Its flow's level is in its leaf area or its gain."""
    inputs, xp = _on_host(inputs)
    if inputs.cohorts:
        return Prior(*joined(inputs, *zip(*map(empirical_prior, inputs.lone_trees()), strict=True)))
    level = xp.exp(inputs.lessons["level"] @ level_features(inputs))
    leafiness = xp.where(inputs.sizes["leaf_area"] > 0, 1.0, level)
    (model, spreads), values = trait_prior(inputs, leafiness), {"probe.gain": level / leafiness}
    if GROUNDWATER in spreads:  # which only a fit or the user may give it
        values[GROUNDWATER] = np.zeros(())
    return Prior(set_parameters(model, values), spreads)


def features(inputs: SiteInputs) -> Float[Any, " features"]:
    """The `FEATURES` of a tree. Each is about 0 if typical, and held within ±2 if it is not."""
    inputs, xp = _on_host(inputs)
    size, traits, climate = size_of(inputs), inputs.traits, inputs.climate
    found = [
        *(1.0, 2 * inputs.lessons["conifer"], 1 - 2 * traits["evergreen"]),
        xp.log(size.leaf_area / size.sapwood_area / defaults.TYPICAL_LEAFINESS) / 0.7,
        *(xp.log(size.sapwood_area / 0.025) / 1.2, xp.log(size.height / 17) / 0.6),
        (traits["turgor_loss"] + 2.2) / 0.5,
        *(xp.log(climate["lit_vpd"] + 0.01) / 0.5, (climate["lit_temperature"] - 19) / 6),
    ]
    return xp.clip(xp.stack([*map(xp.asarray, found)]), -2, 2)


def level_features(inputs: SiteInputs) -> Float[Any, " levels"]:
    """Its `LEVELS`. Thermal dissipation reads less than other probes do (Flo et al. 2019)."""
    own = features(inputs)[np.array([FEATURES.index(name) for name in LEVELS[:-1]])]
    return array_module(own).append(own, on_host(inputs.lessons["dissipation"]))


def trait_prior(inputs: SiteInputs, leafiness: Any = 1.0) -> Prior:
    """The prior of a fit. A leaf area that was not stated is multiplied by `leafiness`.

    A stand has no probe whose gain could take up the level of its flow, so it starts where it would
    be without sensors.
    """
    if inputs.cohorts:
        stand, spreads = empirical_prior(inputs)
        return Prior(set_parameters(stand, {GROUNDWATER: defaults.GROUNDWATER}), spreads)
    inputs, xp = _on_host(inputs)
    size = size_of(inputs, leafiness)
    traits = _derived_traits(inputs, size, xp) | _rooting(inputs, xp)
    model = named_recipe(inputs.design.model).build(_ingredients(inputs, size, traits, xp))
    named = {name: each.declaration.trait for name, each in parameters(model).items()}
    model = set_parameters(model, {name: traits[t].value for name, t in named.items() if t})
    spreads = {name: _spread(each, traits, inputs, xp) for name, each in parameters(model).items()}
    return _taught(Prior(model, {name: x for name, x in spreads.items() if x is not None}), inputs)


def _taught(prior: Prior, inputs: SiteInputs) -> Prior:
    """With the lessons' means and spreads, as far as the record can show each parameter."""
    (model, spreads), lessons, own, shifts = prior, inputs.lessons, features(inputs), {}
    for name, found in parameters(model).items():
        key, declared = name.removeprefix("crown."), found.declaration
        if key in lessons["means"] and name in spreads and declared.spread and not declared.trait:
            share = (spreads[name] > defaults.HELD) * spreads[name] / declared.spread
            shifts[name] = share * (lessons["means"][key] @ own)
            learnt = share * lessons["spreads"][key]
            spreads[name] = array_module(learnt).maximum(learnt, defaults.HELD)
    return Prior(moved(model, shifts), spreads)


def moved(model: Model, shifts: Mapping[str, Any]) -> Model:
    """With parameters shifted in the sense of their `spread`, but not past their bounds."""
    every, values = parameters(model), {}
    for name, shift in shifts.items():
        value, declared = on_host(every[name].value), every[name].declaration
        xp, (low, high) = array_module(value, shift), declared.bounds
        new = value * xp.exp(shift) if declared.logarithmic else value + shift
        values[name] = xp.clip(new, xp.minimum(low, value), xp.maximum(high, value))
    return set_parameters(model, values)


def size_of(inputs: SiteInputs, leafiness: Any = 1.0) -> Size:
    names = ("height", "diameter", "sapwood_area", "leaf_area", "leaf_area_index")
    return Size.completed(
        **{name: on_host(inputs.sizes[name]) for name in names},
        leaves_per_sapwood=leafiness * on_host(inputs.traits["leaves_per_sapwood"]),
        usual_index=on_host(inputs.climate["leaf_area_index"]),
    )


def _on_host(inputs: SiteInputs) -> tuple[SiteInputs, Any]:
    require_one(inputs)
    traced = is_traced(inputs, as_float(0.0))  # under `jit` even a constant is
    return (inputs, jnp) if traced else (jax.tree.map(on_host, inputs), np)


def _derived_traits(inputs: SiteInputs, size: Size, xp: Any) -> dict[str, _Trait]:
    """Every trait that a parameter may name, with the spread of its logarithm."""
    found = {name: _Trait(x, inputs.trait_spreads[name]) for name, x in inputs.traits.items()}
    names = ("turgor_loss", "p50", "loss_shape", "storage_time")
    wilting, p50, shape, storage = (found[name] for name in names)
    closure, wood = defaults.CLOSURE * wilting.value, PowerRetention()
    conductance = defaults.SUPPLY / -closure * size.leaf_area / size.sapwood_area
    hours = storage.value * xp.sqrt(size.height / defaults.STORAGE_HEIGHT)
    capacitance = conductance * hours * SECONDS_PER_HOUR
    held = defaults.STEM_VOLUME * size.height * on_host(wood.available) * on_host(wood.exponent)
    return found | {
        "p63": _Trait(p50.value * math.log(2) ** (-1 / shape.value), p50.spread),
        "loss_slope": _Trait(-2 * math.log(2) * shape.value / p50.value, shape.spread),
        "closure": _Trait(closure, xp.hypot(wilting.spread, defaults.CLOSURE_SPREAD)),
        "wilting": _Trait(defaults.CLOSURE, None),
        "conductance": _Trait(conductance, wilting.spread),
        "capacitance": _Trait(capacitance, storage.spread),
        "retention_scale": _Trait(held / capacitance, storage.spread),
    }


def _rooting(inputs: SiteInputs, xp: Any) -> dict[str, _Trait]:
    """How far the roots reach and what they find: by the species, and by years of the climate."""
    soil, climate, least = inputs.soil, inputs.climate, inputs.traits["root_depth"]
    spread = inputs.trait_spreads["root_depth"]
    per_metre = 1000 * (soil["thickness"] * (soil["field_capacity"] - soil["wilting_point"])).sum()
    needed = xp.maximum(climate["root_zone_water"] / per_metre / defaults.TYPICAL_ROOTS, 1)
    trust = (1 - soil["exact"]) * climate["years"] / (climate["years"] + 1)
    reach = least * defaults.ROOT_REACH ** (1 - trust) * needed**trust
    doubt = (1 - trust) * xp.hypot(spread, defaults.STORE_SPREAD) + trust * defaults.ADAPTED_SPREAD
    depth = _depth(inputs, reach, reach)
    return {
        "depth": _Trait(depth, None),
        "root_scale": _Trait(reach / defaults.ROOT_FOLDS, spread),
        "available_water": _Trait(
            depth * per_metre, xp.where(soil["exact"], defaults.PROFILE_SPREAD, doubt)
        ),
    }


def _ingredients(inputs: SiteInputs, size: Size, traits: dict[str, _Trait], xp: Any) -> Ingredients:
    design, climate, stated = inputs.design, inputs.climate, inputs.sizes["sensor_height"]
    seasons = Seasons(
        Deciduous(evergreen=inputs.traits["evergreen"]),
        DrySeason(usual_deficit=climate["vpd"]),
        Acclimation(usual_dryness=climate["vpd"]),
        inputs.traits["sheds"],
        inputs.lessons["correction"] if design.stomata == "jarvis" else None,
    )
    drivers, wet = [*inputs.known, "vpd", "par", "shortwave"], defaults.WET_SOIL
    on_trunk = xp.minimum(defaults.SENSOR_HEIGHT, 0.4 * size.height)
    grows = any(each.output.startswith("diameter") for each in inputs.readings.values())
    return Ingredients(
        size=size,
        sensor_height=xp.where(stated > 0, stated, on_trunk),
        conductance=traits["conductance"].value,
        capacitance=traits["capacitance"].value,
        conductivity=inputs.traits["conductivity"],
        foliage={
            "stomata": named_law("stomata", design.stomata, drivers),
            "evaporation": named_law("evaporation", design.evaporation, drivers),
            "seasons": seasons if design.seasons else None,
        },
        embolism=Embolism(
            spreading=defaults.SPREADING,
            renewal=defaults.RENEWAL,
            lethal_loss=xp.interp(inputs.lessons["conifer"], *np.array(defaults.LETHAL_LOSSES).T),
        ),
        interception=Interception(
            defaults.WET_CROWN,
            wet_evaporation=WetEvaporation(moistening=defaults.MOISTENING * climate["by_day"]),
            snow=Snow(),
        ),
        soil=SoilProbe(wet, 1.0, Rhizosphere(), climate["wet_soil_water"], wet),
        bucket=_root_zone(inputs.soil, traits["depth"].value),
        column=_column(inputs, traits["depth"].value, xp) if design.soil_column else None,
        growth=Growth(last_day_length=climate["last_day_length"]) if grows else None,
    )


def _root_zone(soil: dict[str, Any], depth: Any) -> SoilLayers:
    contents = soil["field_capacity"], soil["wilting_point"]
    more = {"probed": soil["probed"], "groundwater": defaults.GROUNDWATER}
    return SoilLayers.holding(depth * soil["thickness"], *contents, **more)


def _depth(inputs: SiteInputs, usual: Any, deepest: Any) -> Any:
    stated = inputs.soil["depth"]
    xp = array_module(stated, usual)
    limited = xp.where(stated > 0, xp.minimum(stated, deepest), usual)
    return xp.where(inputs.soil["exact"] > 0, stated, limited)


def _column(inputs: SiteInputs, rooted: Any, xp: Any) -> Soil:
    usual = xp.where(inputs.climate["years"] > 0, rooted, defaults.COLUMN_DEPTH)
    depth = _depth(inputs, usual, defaults.DEEPEST_COLUMN)
    return Soil(depth, layers=5, stretch=5.0, initial_potential=-0.01, law=inputs.soil["law"])


def _spread(each: Parameter, traits: dict[str, _Trait], inputs: SiteInputs, xp: Any) -> Any:
    declared, habit = each.declaration, inputs.trait_spreads["evergreen"]
    if declared.trait:
        if traits[declared.trait].spread is None:
            return None
        scale = 1.0 if declared.logarithmic else xp.abs(on_host(each.value)).mean()
        return traits[declared.trait].spread * scale
    if ".leaves." in each.name:  # an evergreen's leaf fall is held where it is
        own = habit if each.name.endswith(".evergreen") else declared.spread
        return xp.where(habit > defaults.HELD, own, defaults.HELD)
    if declared.slow:
        ends = np.array(defaults.SLOW_DAYS), np.array(defaults.SLOW_SHARES)
        return declared.spread * xp.interp(inputs.climate["days"], *ends)
    return declared.spread
