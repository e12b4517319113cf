"""A season with an inventory, recast so that its trees are the cohorts and its sensors theirs."""

import dataclasses
import functools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxtree.data.quantities import TREE_KINDS
from jaxtree.data.record import (
    UNNAMED_TREE,
    WHOLE_STAND,
    Cohort,
    Season,
    Sensor,
    TreeSize,
    cross_section,
    overlay,
)
from jaxtree.data.wording import counted, listing
from jaxtree.errors import InputError, warn
from jaxtree.models.parts.allometry import SAPWOOD_SHARE
from jaxtree.traits.species import species


def as_cohorts(season: Season, training_steps: int, usual_index: float) -> Season:
    """Each sensor's `tree` is then a cohort, a species of several cohorts, or the whole stand.

    Those on the trees of one of these become one sensor. The `usual_index` is the leaf area index
    of a stand that states none.
    """
    if all(season.trees.get(name) is cohort.size for name, cohort in season.cohorts.items()):
        return season  # which has no inventory, or has been recast already
    cohorts, alike, strays = _with_leaves(season, usual_index), defaultdict(list), []
    for sensor in season.sensors:
        if (whose := subject_of(sensor, season)) is None:
            strays.append(sensor.column)
        else:
            depth = sensor.position if whose == WHOLE_STAND else None
            alike[whose, sensor.kind, sensor.step, depth].append(sensor)
    if strays:
        warn(
            f"Did not use {listing(strays)}, which is of no cohort or species of the inventory. "
            "Say whose it is in a column called species or cohort."
        )
    for name, cohort in cohorts.items():
        cohorts[name] = _sized(cohort, [x for x in season.trees.values() if _is_of(x, cohort)])
    end = season.start + training_steps * season.step
    sensors = [_mean_sensor(key[0], own, season, cohorts, end) for key, own in alike.items()]
    trees = {name: cohort.size for name, cohort in cohorts.items()}
    return dataclasses.replace(season, cohorts=cohorts, trees=trees, sensors=tuple(sensors))


@functools.cache
def taxon(name: str | None) -> str:
    return species(name).name


def members(subject: str, cohorts: Mapping[str, Cohort]) -> np.ndarray:
    """Whether each cohort is, or is a part of, what a sensor measures."""
    if subject in cohorts:
        return np.array([name == subject for name in cohorts])
    return np.array([subject in (WHOLE_STAND, taxon(x.size.species)) for x in cohorts.values()])


def _with_leaves(season: Season, usual: float) -> dict[str, Cohort]:
    """Cohorts without a leaf area index share what is left of the stand's, by their basal area.

    If the stand's is unknown too, they are left to their stems and sizes.
    """
    cohorts, total = dict(season.cohorts), season.site.leaf_area_index
    bare = {name: x for name, x in cohorts.items() if not x.leaf_area_index}
    stated = sum(x.leaf_area_index or 0.0 for x in cohorts.values())
    if not bare and total and abs(total / stated - 1) > 0.01:
        warn(f"Did not use the stand's leaf_area_index: its cohorts have {stated:.3g} in all.")
    if not bare or (not total and all(x.stems for x in bare.values())):
        return cohorts
    if not total:
        warn(
            "The inventory does not say how dense the stand is. Its leaf area index is taken "
            f"to be {usual:.2g}; give --leaf-area-index."
        )
    if (left := (total or usual) - stated) <= 0:
        raise InputError(
            f"Other cohorts have all the stand's leaf area, which leaves none for {listing(bare)}. "
            "Give those their own leaf_area_index."
        )
    by = next((n for n in ("basal_area", "stems") if all(getattr(x, n) for x in bare.values())), "")
    if not by and len(bare) > 1:
        warn(f"{listing(bare)} get equal shares of the leaves, as their basal areas are unknown.")
    shares = np.array([getattr(x, by, 1.0) for x in bare.values()])
    for (name, cohort), share in zip(bare.items(), shares / shares.sum(), strict=True):
        cohorts[name] = dataclasses.replace(cohort, leaf_area_index=float(left * share))
    return cohorts


def _is_of(tree: TreeSize, cohort: Cohort) -> bool:
    return bool(tree.species) and taxon(tree.species) == taxon(cohort.size.species)


def _sized(cohort: Cohort, measured: Sequence[TreeSize]) -> Cohort:
    """With the leaf area of its mean tree, and what its measured trees add to the inventory."""

    def mean(name: str) -> float | None:
        values = [*filter(None, (getattr(tree, name) for tree in measured))]
        return float(np.mean(values)) if values else None

    known = cohort.stems and cohort.leaf_area_index and cohort.leaf_area_index / cohort.stems
    habit = next((tree.leaf_habit for tree in measured if tree.leaf_habit), None)
    usual = TreeSize(mean("height"), mean("diameter"), leaf_area=known or None, leaf_habit=habit)
    return dataclasses.replace(cohort, size=overlay(usual, cohort.size))


def subject_of(sensor: Sensor, season: Season) -> str | None:
    """By the sensor's own name, or else by the species of its tree."""
    cohorts, label = season.cohorts, sensor.tree or sensor.label or UNNAMED_TREE
    if sensor.kind not in (*TREE_KINDS, "stand_transpiration"):
        return WHOLE_STAND
    kinds = {name: taxon(x.size.species) for name, x in cohorts.items()}
    tree = season.trees.get(label, TreeSize())
    for said in filter(None, (label, tree.species)):
        named = [name for name in cohorts if name.casefold() == said.casefold()]
        if found := named or [name for name, kind in kinds.items() if kind == taxon(said)]:
            return found[0] if len(found) == 1 else kinds[found[0]]
    if sensor.kind == "stand_transpiration":
        return WHOLE_STAND if label in (UNNAMED_TREE, WHOLE_STAND) else None
    if tree.species or len({*kinds.values()}) > 1:
        return None
    return next(iter(kinds if len(kinds) == 1 else kinds.values()))


def _mean_sensor(
    whose: str,
    sensors: Sequence[Sensor],
    season: Season,
    cohorts: Mapping[str, Cohort],
    end: pd.Timestamp,
) -> Sensor:
    """Flows are those of the mean tree, in proportion to basal area.

    Each is first brought to the level of all before `end`, so that the mean does not jump at a gap.
    """
    table = pd.concat([x.values.groupby(level=0).mean() for x in sensors], axis=1, sort=True)
    first, column = sensors[0], listing((x.column for x in sensors), 3)
    if first.kind == "sap_flow":
        own = [x for x, part in zip(cohorts.values(), members(whose, cohorts), strict=True) if part]
        typical = np.average(
            [basal_area(x.size) for x in own], weights=[x.stems or 1.0 for x in own]
        )
        sizes = [basal_area(season.trees.get(x.tree or "", TreeSize())) for x in sensors]
        table *= np.nan_to_num(typical / np.array(sizes), nan=1.0)
        early = table[table.index < end]
        levels = early.sum() / early.notna().mul(early.mean(axis=1), axis=0).sum()
        table /= levels.where(levels > 0.05, 1.0).to_numpy()
        column = f"the sap flow of {counted(len(sensors), 'tree')}"
    position = first.position if whose == WHOLE_STAND else None
    values = table.mean(axis=1)
    return dataclasses.replace(first, tree=whose, position=position, values=values, column=column)


def basal_area(tree: TreeSize) -> float:
    """In m², or NaN."""
    by_sapwood = (tree.sapwood_area or np.nan) / SAPWOOD_SHARE
    return cross_section(tree.diameter) if tree.diameter else by_sapwood
