"""What a prediction owes to each thing that it was given, found by running it with that changed."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxtree.data.wording import not_used
from jaxtree.declare import find, get_parameter, parameters, set_parameters, target
from jaxtree.forest.build import GROUNDWATER, site_model
from jaxtree.forest.inputs import SiteInputs
from jaxtree.models.base import Model
from jaxtree.sites.ensemble import Ensemble, Runs

#: The parameters that may set the soil's first state, each at its wettest and its driest.
_STARTS = {"bucket.first_deficit": (0.0, 1.0), "soil.initial_potential": (-0.005, -1.5)}
_NUDGE = 0.9
_NOTICED = 0.1  # MPa


def nudged_inputs(inputs: SiteInputs, names: Iterable[str]) -> dict[str, Model]:
    """The site's model with each of these sizes or traits a little changed, if it has that."""
    found = {}
    for name in names:
        changed: dict[str, Any] = {
            field: own | {name: _NUDGE * np.asarray(own[name])}
            for field, own in {"sizes": inputs.sizes, "traits": inputs.traits}.items()
            if name in own
        }
        if name.startswith("soil_"):
            soil = inputs.soil
            law = set_parameters(soil["law"], porosity=_NUDGE * soil["law"].porosity)
            texture = {"law": law, "wilting_point": _NUDGE * np.asarray(soil["wilting_point"])}
            depth = {"depth": _NUDGE * np.asarray(soil["depth"])}
            changed["soil"] = soil | (depth if name == "soil_depth" else texture)
        found[name] = site_model(dataclasses.replace(inputs, **changed))
    return found


def nudged_parameters(model: Model, names: Iterable[str]) -> dict[str, Model]:
    """The model with each of these moved a little towards the far end of its bounds."""
    found = {}
    for name in names:
        each = find(model, name)
        value, bounds = np.asarray(each.value), each.declaration.bounds
        far = max(bounds, key=lambda end: abs(end - value.mean()))
        found[name] = set_parameters(model, {name: value + 0.02 * (far - value)})
    return found


def trials(
    ensemble: Ensemble, model: Model, variants: dict[str, Model], known: Iterable[str]
) -> list[str]:
    """Notes on `variants` that change nothing, on groundwater, and on the soil's first state."""
    guessed = parameters(model).keys() - {target(model, name) for name in known}
    start = next((name for name in _STARTS if name in guessed), None)
    starts = [set_parameters(model, {start: x}) for x in _STARTS[start]] if start else []
    fed = GROUNDWATER in parameters(model) and get_parameter(model, GROUNDWATER) > 0
    unfed = [set_parameters(model, {GROUNDWATER: 0.0})] if fed else []
    if not (variants or starts or unfed):
        return []
    runs = ensemble.of_variants([model, *variants.values(), *unfed, *starts])
    same = [name for i, name in enumerate(variants, 1) if _alike(runs, i)]
    notes = not_used(same, "here it changes nothing")
    notes += _without_groundwater(ensemble, runs, 1 + len(variants)) if unfed else []
    return notes + (_first_state(ensemble, runs) if starts else [])


def _alike(runs: Runs, member: int) -> bool:
    results = (runs.flow, *runs.daily.values())
    return all(np.allclose(x[member], x[0], rtol=1e-6, atol=1e-9, equal_nan=True) for x in results)


def _without_groundwater(ensemble: Ensemble, runs: Runs, member: int) -> list[str]:
    if (risk := runs.daily.get("failure_risk")) is None:
        return []
    saved = (risk[member] >= 0.5) & ~(risk[0] >= 0.5).any(axis=0)
    if not (days := saved.nonzero()[0]).size:
        return []
    return [
        "Warning: survival depends on groundwater. Without it, the most likely tree dies on "
        f"{ensemble.dates[days[0]]:%Y-%m-%d}."
    ]


def _first_state(ensemble: Ensemble, runs: Runs) -> list[str]:
    apart = np.abs(np.nan_to_num(np.diff(runs.daily["psi_predawn_MPa"][-2:], axis=0)[0]))
    apart = apart.max(axis=tuple(range(1, apart.ndim)))  # of a stand's cohorts
    if not (days := np.flatnonzero(apart > _NOTICED)).size:
        return []
    to_the_end = days[-1] == len(apart) - 1
    until = "to the end" if to_the_end else f"until {ensemble.dates[days[-1]]:%Y-%m-%d}"
    return [
        f"{'Warning: the' if to_the_end else 'The'} soil's first state is a guess. Between a full "
        f"soil and one at the wilting point, predawn potentials differ by over {_NOTICED} MPa "
        f"{until}, and by {apart.max():.1f} MPa at most. Start in a wet season to be rid of that."
    ]
