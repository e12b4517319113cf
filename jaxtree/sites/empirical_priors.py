"""What other sites teach of a tree: its traits as a run takes them, and where its fit may end.

`lessons.json` is what `jaxtree learn` made of SAPFLUXNET's sites and three stands of potentials.
"""

import functools
import json
from collections.abc import Mapping, Sequence
from importlib import resources
from typing import Any

import jax
import numpy as np

from jaxtree.declare import find
from jaxtree.errors import InputError
from jaxtree.forest import defaults
from jaxtree.forest.build import FEATURES, GROUNDWATER, LEVELS, empirical_prior
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.stand import ties
from jaxtree.inference.posterior import SIZE, Posterior
from jaxtree.inference.space import GAIN
from jaxtree.io.files import PathLike, as_path
from jaxtree.io.formats import LESSONS
from jaxtree.models.stand import by_cohort
from jaxtree.physics.correction import Correction
from jaxtree.traits.species import GIVEN, Species, Trait, species

Lessons = Mapping[str, Any]
#: As users give them: the package's for `None`, none for `False`, or those of `learn` or its file.
AnyLessons = Lessons | PathLike | bool | None

_CONIFER = {"conifer": 0.5, "broadleaf": -0.5}
_NONE: dict[str, Any] = {"means": {}, "spreads": {}, "factors": [], "correction": None, "level": {}}
_NONE |= {"level_spread": defaults.LEVEL_SPREAD}


@functools.cache
def shipped() -> Lessons:
    return json.loads(resources.files(__package__).joinpath("lessons.json").read_text("utf-8"))


def loaded(lessons: AnyLessons) -> Lessons:
    """Checked, and with every key."""
    if lessons is None or isinstance(lessons, bool):
        return _NONE if lessons is False else shipped()
    name = "The lessons" if isinstance(lessons, Mapping) else as_path(lessons)
    try:
        found = (
            lessons if isinstance(lessons, Mapping) else json.loads(as_path(lessons).read_bytes())
        )
        if "types" in found:
            found = _by_type(found)
        elif found["format"] != LESSONS.marker:
            raise ValueError
        else:
            found = LESSONS.upgrade(found, found["version"], name)
        found = _NONE | dict(found)
        arrays = jax.tree.leaves(lessons_for(species(None), found))
        if (
            not all(np.isfinite(x).all() for x in arrays)
            or found["means"].keys() - found["spreads"]
        ):
            raise ValueError
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check --lessons.") from None
    except InputError:
        raise
    except (ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{name}: not what `jaxtree learn` writes. Make them again.") from None
    return found


def _by_type(lessons: Lessons) -> Lessons:
    """From those of version 0.2, which had a shift and a spread for each plant type."""
    conifers, others = (lessons["types"][name] for name in _CONIFER)
    means = {
        name: {"constant": (x[0] + others[name][0]) / 2, "conifer": (x[0] - others[name][0]) / 2}
        for name, x in conifers.items()
    }
    units = {"conifer": 0.5, "leaves_per_sapwood": 0.7}
    level = {name: x * units.get(name, 1.0) for name, x in lessons["level"].items()}
    spreads = {name: x[1] for name, x in conifers.items()}
    return {
        "means": means,
        "spreads": spreads,
        "level": level,
        "level_spread": lessons["level_spread"],
    }


def lessons_for(kind: Species, lessons: Lessons, probe: str | None = None) -> dict[str, Any]:
    """As `SiteInputs` holds them. `probe` is SAPFLUXNET's code for the method, if it is known."""

    def slopes(named: Mapping[str, float], names: Sequence[str] = FEATURES) -> np.ndarray:
        return np.array([named.get(name, 0.0) for name in names], float)

    network = lessons["correction"]
    return {
        "means": {name: slopes(x) for name, x in lessons["means"].items()},
        **{name: lessons[name] for name in ("spreads", "factors", "level_spread")},
        "correction": network and Correction(**network),
        "conifer": _CONIFER.get(kind.type, 0.0),
        "dissipation": 0.0 if not probe else 1.0 if probe in ("HD", "CHD") else -1.0,
        "level": slopes(lessons["level"], LEVELS),
    }


def whole_tree_traits(kind: Species) -> dict[str, Trait]:
    """The table's traits, which are mostly those of cut branches, corrected. A user's own stand."""
    found = kind.traits
    names = ("p50", "loss_shape", "min_conductance", "leaves_per_sapwood")
    p50, shape, leak, leaves = (kind[name] for name in names)
    values = (
        min(p50, defaults.SAFETY * kind["turgor_loss"]),
        max(shape, defaults.FLATTEST),
        defaults.ATTACHED * leak,
        defaults.WHOLE_TREE * leaves,
    )
    corrected = {name: found[name]._replace(value=x) for name, x in zip(names, values, strict=True)}
    corrected = {**found, **corrected}
    for name in ("p50", "loss_shape", "min_conductance", "turgor_loss"):
        corrected[name] = corrected[name]._replace(spread=defaults.OWN_SPREAD * found[name].spread)
    return {name: x if x.source == GIVEN else corrected[name] for name, x in found.items()}


def unfitted(inputs: SiteInputs) -> Posterior:
    """What is known of a tree or a stand without sensors. A species' cohorts vary together."""
    model, spreads = empirical_prior(inputs)
    declared = {name: find(model, name).declaration for name in spreads}
    absent = [(x,) for x in ("soil_water", "soil_potential") if not inputs.known[x]]
    doubts = {
        name: x if declared[name].trait or name == "ground_area" else _own_part(x)
        for name, x in spreads.items()
        if np.max(x) > defaults.HELD
        and declared[name].fitted_to not in absent
        and name not in ("probe.clock_offset", GROUNDWATER)
    }
    species = [x for _, x in inputs.cohorts]
    tied = {name: ties(species, x) for name, x in doubts.items() if species and by_cohort(name)}
    # A stand's mm must add up, so no gain scales them.
    level = SIZE if not np.any(inputs.sizes["leaf_area"]) else GAIN * (not species)
    doubts |= {level: np.max(inputs.lessons["level_spread"])} if level else {}
    learnt = jax.tree.map(np.mean, inputs.lessons["factors"])  # which all cohorts have alike
    factors = [defaults.SYNDROMES[0], *learnt] if learnt else defaults.SYNDROMES
    return Posterior.around(model, doubts, tied).related(factors)


def _own_part(spread: Any) -> Any:
    return np.where(spread > defaults.HELD, defaults.OWN_SPREAD * spread, spread)
