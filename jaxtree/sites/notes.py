"""What a fit or a prediction says of itself: what it assumed, left out and found amiss."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data.options import SIZES, SIZING
from jaxtree.data.quantities import SOIL_KINDS
from jaxtree.data.record import WHOLE_STAND, Season
from jaxtree.data.wording import counted, listing, not_used
from jaxtree.declare import get_parameter, parameters, parts
from jaxtree.forest import defaults
from jaxtree.forest.build import site_model
from jaxtree.forest.inputs import SiteInputs
from jaxtree.inference.fit import Fit
from jaxtree.inference.posterior import Posterior
from jaxtree.inference.space import GAIN
from jaxtree.io.fit_folder import StoredFit
from jaxtree.models.base import Model
from jaxtree.models.parts import allometry
from jaxtree.models.parts.embolism import Embolism
from jaxtree.models.parts.soil import Soil
from jaxtree.sites.channels import DRIVING, OUTPUTS, Channel, why_unused
from jaxtree.sites.empirical_priors import whole_tree_traits
from jaxtree.sites.ensemble import Runs
from jaxtree.sites.fit_plan import FitPlan, skipped_trees
from jaxtree.sites.probes import ProbedFit
from jaxtree.sites.site_data import SiteData
from jaxtree.traits.species import TRAITS, unused_traits
from jaxtree.variables import DRIVERS

FAR_GAIN = 3.0
_DECISIVE = ("p50", "turgor_loss", "min_conductance")
OF_TREES = tuple(name for name in SIZING if name != "trees")


def assumptions(
    data: SiteData, inputs: Mapping[str, SiteInputs], models: Mapping[str, Model]
) -> Iterator[str]:
    """What stands in for the weather, traits and sizes that these trees were not given."""
    yield from _soil(data, next(iter(models.values())))
    yield from _weather(data)
    if data.season.cohorts:
        yield from _stand(data, models[WHOLE_STAND])
        inputs = dict(zip(data.season.cohorts, inputs[WHOLE_STAND].lone_trees(), strict=True))
        models = {name: site_model(own) for name, own in inputs.items()}
    yield from _species(data, [*models])
    counts = Counter(text for tree in models for text in _sizes(inputs[tree], models[tree]))
    phrases = [x + f" ({n} of {len(models)} trees)" * (n < len(models)) for x, n in counts.items()]
    yield from [f"Assuming {'; '.join(phrases)}."] * bool(phrases)
    yield from _leaves(data, inputs)


def _stand(data: SiteData, stand: Any) -> Iterator[str]:
    indices = np.asarray(stand.leaf_area_indices())
    each = (f"{name} {index:.2g}" for name, index in zip(stand.names, indices, strict=True))
    yield f"The stand has a leaf area index of {indices.sum():.2g}: {listing(each, 12)}."
    measured = any(sensor.kind == "sap_flow" for sensor in data.season.sensors)
    idle = data.season.given & {*SIZES} - {"height", "diameter"}
    idle -= {"species", "sapwood_area", "leaf_area"} if measured else set()
    yield from idle_in_stand(dict.fromkeys(sorted(idle), True))


def idle_in_stand(options: Mapping[str, Any]) -> list[str]:
    return not_used((name for name in options if options[name]), "the stand is run as a whole")


def _soil(data: SiteData, model: Any) -> Iterator[str]:
    site, depth = data.season.site, 0.0
    texture = "the given layers" if site.soil_layers else site.soil_texture or "loam"
    if data.design.soil_column:
        depth, alike = float(model.soil.depth), " at their mean texture" * bool(site.soil_layers)
        yield f"The soil is simulated from rain, as {depth:g} m of {texture}{alike}."
    elif data.soil_probe == "soil_potential":
        yield "The roots feel the measured soil potential, and conduct less as it falls."
    elif data.soil_probe:
        beside = ", and for half of the roots a store that rain fills" * (data.probe_weight < 1)
        yield f"Soil potential follows the measured moisture by a power law{beside}."
    elif data.probe_weight == 1:
        yield f"No soil data: the soil stays at {defaults.WET_SOIL} MPa."
    if data.probe_weight < 1 and not depth:
        depth, water = float(model.bucket.depth), float(model.bucket.available_water)
        yield (
            f"Rain fills {depth:.2g} m of {texture}, which is run as three layers and holds "
            f"{water:.0f} mm for the roots."
        )
    exact = site.soil_layers or "soil_depth" in data.season.given
    if depth and not exact and (years := data.adapted["years"]):
        yield (
            f"The roots' depth comes from {counted(int(years), 'year')} of this climate, as that "
            "of a forest which has lived in it. --soil-depth gives the real one."
        )
    if depth and site.soil_depth and not exact and not np.isclose(depth, site.soil_depth):
        yield (
            f"The metadata's soil depth of {site.soil_depth:g} m may be that of a pit, or beyond "
            "the roots. --soil-depth is used as given."
        )


def _weather(data: SiteData) -> Iterator[str]:
    missing = {
        "wind": f"No wind: assuming {DRIVERS['wind'].default} m/s.",
        "air_temperature": "No air temperature: assuming 15 °C.",
        "rain": "No rain: the crown is never wet.",
    }
    yield from (text for name, text in missing.items() if not data.has(name))
    yield from irrigation(data)
    if data.latitude is None:
        yield "No latitude: the seasons do not follow the day's length."
    elif data.season.site.latitude is None:
        yield f"No latitude: the length of the days suggests {data.latitude:.0f}° north."


def irrigation(data: SiteData) -> Iterator[str]:
    if data.has("irrigation") and data.probe_weight == 1:
        yield "Warning: did not use the irrigation, which acts only on a soil that rain fills."
    if data.season.site.irrigated and not data.has("irrigation"):
        yield (
            "Warning: the metadata say that the site is irrigated, but the weather has no "
            "irrigation_mm. Add it, or a simulated soil will be too dry."
        )


def unused_place(season: Season) -> Iterator[str]:
    if "longitude" in season.given and season.start.tz is None:
        yield "Warning: did not use longitude: times without a zone are taken to be solar time."
    estimated = {DRIVERS[name].column for name in ("pressure", "net_radiation", "shortwave")}
    if "elevation" in season.given and not estimated & season.derived:
        yield "Warning: did not use elevation: the pressure and the radiation were measured."


def _species(data: SiteData, ids: list[str]) -> Iterator[str]:
    trees = [data.season.trees[tree] for tree in ids]
    for kind in map(data.species, trees):
        yield from kind.warnings
        hint = "; --species gives better" * (kind.name == "tree")
        yield f"Traits of {'an unnamed tree' if hint else kind.name}: {kind.sources()}{hint}."
        used = whole_tree_traits(kind)
        values = (f"{name} {used[name].value:.3g} {TRAITS[name].unit}" for name in _DECISIVE)
        doubtful = f" The table's p50 of {kind['p50']:.3g} may be an artefact."
        yield f"It runs with {listing(values)}." + doubtful * (used["p50"].value != kind["p50"])
    yield from unused_traits(data.traits, [tree.species for tree in trees])


def _sizes(inputs: SiteInputs, model: Model) -> list[str]:
    stated, index = inputs.sizes, float(inputs.climate["leaf_area_index"])
    leaves = get_parameter(model, "leaf_area").item() / get_parameter(model, "sapwood_area").item()
    assumed = {
        "diameter": f"a diameter of {allometry.DIAMETER} m" * (not stated["sapwood_area"]),
        "sapwood_area": f"sapwood of {allometry.SAPWOOD_SHARE:.0%} of the basal area",
        "height": "height from diameter",
        "leaf_area": f"leaf area of {leaves:.0f} times the sapwood area",
        "leaf_area_index": f"a leaf area index of {index:.2g}"
        + ", for so dry a climate" * (index < allometry.LEAF_AREA_INDEX),
    }
    if "stems" in stated:
        assumed["leaf_area_index"] = "leaf area index from the stems"
    return [text for name, text in assumed.items() if text and not stated[name]]


def _leaves(data: SiteData, inputs: Mapping[str, SiteInputs]) -> Iterator[str]:
    texts = {
        "deciduous": "Leaves come and go with the seasons on {}.",
        "unknown": "It is not known how many leaves fall in winter on {}.",
        "evergreen": "Leaves stay through the winter on {}; --leaves deciduous changes that.",
    }
    habits = [
        "evergreen" if own.traits["evergreen"].item() == 1 else data.habit(data.season.trees[tree])
        for tree, own in inputs.items()
    ]
    measured = data.has("leaf_area_index")
    if measured:
        yield "The leaves follow the measured leaf area index."
    elif data.design.seasons:
        yield from (texts[x].format(counted(n, "tree")) for x, n in Counter(habits).items())
    if data.leaves in ("deciduous", "unknown") and (measured or not data.has_winter):
        cause = "they were measured" if measured else "that needs a latitude and temperatures"
        yield f"Warning: did not use leaves={data.leaves}: {cause}."


def before_fit(plan: FitPlan) -> Iterator[str]:
    data, count = plan.data, len(plan.priors)
    yield from assumptions(data, plan.inputs, {tree: x.model for tree, x in plan.priors.items()})
    for tree, p50 in plan.hardened.items():
        yield f"The p50 of {tree} is lowered to {p50:.3g} MPa, beyond what it has survived."
    yield from skipped_trees(plan.skipped)
    yield from faults(plan.ids, plan.channels)
    yield from _unused_in_fit(plan)
    yield from unused_place(data.season)
    names = " and ".join(each.name.replace("_", " ") for each in plan.fitted_channels)
    split = data.season.start + data.training_steps * data.season.step
    held = f", holding out from {split:%Y-%m-%d %H:%M}" * (split < data.season.end)
    what = "stand" if data.season.cohorts else f"{data.model} model"
    whose = f" of {counted(count, 'tree')}" * (not data.season.cohorts)
    yield (
        f"Fitting the {what} to the {names}{whose}, with {plan.free_values} free "
        f"parameters{' each' * (count > 1)}{held}."
    )
    yield from ["The trees of a species borrow from each other, and all share a soil."] * plan.pools


def _unused_in_fit(plan: FitPlan) -> list[str]:
    """A note on each sensor, column and option that was given and plays no part."""
    data, season, causes = plan.data, plan.data.season, defaultdict(list)
    for sensor in (each for each in season.sensors if each.tree in (*plan.ids, None)):
        if (cause := why_unused(data, sensor)) not in (None, DRIVING):
            causes[cause].append(sensor.column)
    if data.has("transpiration"):
        causes["it would take the place of the stomata that are fitted"].append("transpiration")
    for kind in plan.unfitted - {k for s in season.sensors for k in (s.kind, OUTPUTS.get(s.kind))}:
        causes["there is no such sensor"].append(f"the comparison with {kind}")
    if plan.options.get("seed") and plan.options.get("starts", 1) == 1:
        causes["there is only one start"].append("the seed")
    idle = [
        "bark_thickness",
        *["soil_texture", "soil_depth", "soil_layers"] * (data.probe_weight == 1),
    ]
    idle += ["sensor_height"] * (not data.recipe.has_heights)
    causes["this model has no use for it"] = [name for name in idle if name in season.given]
    return [f"Not used, as {cause}: {listing(names)}." for cause, names in causes.items() if names]


def faults(ids: list[str], lined_up: list[Channel]) -> list[str]:
    notes = []
    for row, tree in enumerate(ids):
        counts = Counter(np.concatenate([channel.faults[row] for channel in lined_up]).tolist())
        kinds = [f"{counted(n, 'step')} as {fault}" for fault, n in counts.items() if fault]
        notes += [f"Left out of {tree}'s sap flow: {', '.join(kinds)}."] * bool(kinds)
    return notes


def outcomes(fits: Mapping[str, Fit]) -> list[str]:
    notes = [f"{tree} has no fit: {one.failure}." for tree, one in fits.items() if one.failure]
    for tree, one in fits.items():
        if not one.failure and np.isnan(missing := one.predictions[0].simulated).any():
            notes.append(
                f"The fitted {tree} fails after step {np.argmax(np.isnan(missing))}, in the "
                "held-out period. It has no values or scores from there on."
            )
        if not (one.failure or one.converged):
            notes.append(f"The search for {tree} did not converge: {one.ending}.")
    return notes


def suspicions(trees: Mapping[str, ProbedFit], times: pd.DatetimeIndex) -> Iterator[str]:
    """Warnings of gains that jump or are far from 1, and of estimates that nobody has published."""
    far, outside = [], defaultdict(list)
    for tree, (one, setup, jumps, _) in trees.items():
        if GAIN in one.estimates and any(
            x.output == "transpiration" and x.used.any() for x in setup.sensors
        ):
            yield (
                f"The stand's transpiration sets the scale of {tree}'s days and of its model. Its "
                f"probe reads {one.estimates[GAIN].value:.2g} times that, as its series does."
            )
        for step, ratio in jumps.items():
            yield (
                f"Warning: the gain of {tree}'s probe jumps by a factor of {ratio:.2g} near "
                f"{times[step]:%Y-%m-%d}, as if it was replaced."
            )
        if GAIN in one.estimates and not 1 / FAR_GAIN < one.estimates[GAIN].value < FAR_GAIN:
            far.append(f"{tree} ({one.estimates[GAIN].value:.2g})")
        for name, found in parameters(one.model).items():
            low, high = found.declaration.published or found.declaration.bounds
            if name in one.estimates and not low <= one.estimates[name].value <= high:
                kind = "published" if found.declaration.published else "plausible"
                outside[f"{name} is outside the {kind} range of {low:g} to {high:g}"].append(tree)
    if far:
        yield (
            f"Warning: the probe's gain is far from 1 on {listing(far, 6)}. The readings are that "
            "many times what a typical tree of this size gives, so check its sapwood or leaf area "
            "and the probe's calibration. Flows are reported on the scale of the readings."
        )
    yield from (f"Warning: {what} on {listing(ids, 6)}." for what, ids in outside.items())


def beside_fit(data: SiteData, fit: StoredFit, given: Mapping[str, Any]) -> Iterator[str]:
    """What a fitted tree has no use for, and where new weather lacks what gave it its soil."""
    model: Any = next(iter(fit.posteriors.values())).model
    options = {**given, **{name: name in data.season.given for name in OF_TREES}}
    index = np.sum(
        np.divide(get_parameter(model, "leaf_area"), get_parameter(model, "ground_area"))
    )
    if np.isclose(data.season.site.leaf_area_index or 0.0, index, rtol=0.01) and not fit.per_ground:
        del options["leaf_area_index"]  # it says that the one which the fit took is right
    yield from not_used(
        (name for name in options if options[name]), "the fitted trees have their own"
    )
    bucket = getattr(model, "bucket", None)
    weight = float(not isinstance(model.soil, Soil) if bucket is None else bucket.probed)
    felt = data.soil_probe == "soil_potential" or (data.soil_probe and fit.feels_moisture)
    if data.soil_probe and not (felt and weight):
        yield "Warning: did not use the measured soil, which the fitted tree does not feel."
    yield from irrigation(data)
    if weight < 1 and not data.has("rain"):
        yield "Warning: the weather has no rain, so the soil dries out."
    elif weight == 1 and not felt and bucket is not None and data.has("rain"):
        yield "Warning: the fit had no soil that rain fills, so that comes from the species' prior."
    elif weight == 1 and not felt:
        yield "Warning: the fitted tree has no soil that rain fills, so it meets no drought here."


def only_compared(data: SiteData) -> list[str]:
    season = data.season
    felt = () if season.cohorts and not data.soil_probe and data.baseline is None else SOIL_KINDS
    others = [x.column for x in season.sensors if x.kind not in ("sap_flow", *felt)]
    others += ["transpiration"] * data.has("transpiration")
    return [f"Not used, as nothing is fitted: {listing(others)}."] * bool(others)


def survival(data: SiteData, posteriors: Mapping[str, Posterior]) -> Iterator[str]:
    """What, beside rain and traits, decides whether these trees live."""
    models: list[Any] = [each.model for each in posteriors.values()]
    if not all(any(isinstance(x, Embolism) for x in parts(model)) for model in models):
        yield (
            "Warning: the trees of this fit keep no embolism and cannot die, so there is no chance "
            "of failure. Fit them again for one."
        )
    buckets = [x.bucket for x in models if getattr(x, "bucket", None) is not None]
    if (
        not data.has("rain")
        or not buckets
        or (data.soil_probe and min(x.probed for x in buckets) == 1)
    ):
        return
    if most := max(float(x.groundwater) for x in buckets):
        yield f"Groundwater supplies up to {most:.2g} mm a day, in soil at the wilting point."
    else:
        yield "No groundwater reaches the roots. --set groundwater gives some, in mm a day."


def failed_runs(trees: Mapping[str, Runs]) -> list[str]:
    return [
        f"Warning: {share:.0%} of the runs of {tree} fail before the end. From then on they count "
        "as dead, and are left out of its intervals."
        for tree, runs in trees.items()
        if (share := np.isnan(runs.yearly["sap_flow_kg"]).any(axis=1).mean())
    ]
