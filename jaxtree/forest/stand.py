"""From the priors of a stand's cohorts, each as a lone tree, to that of the stand."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxtree.declare import parameters, set_parameters
from jaxtree.forcing.signals import on_host
from jaxtree.forest import defaults
from jaxtree.forest.inputs import SiteInputs
from jaxtree.models.parts.probe import Probe
from jaxtree.models.stand import Stand, by_cohort
from jaxtree.physics.arrays import array_module


def joined(
    inputs: SiteInputs, trees: Sequence[Any], spreads: Sequence[Mapping[str, Any]]
) -> tuple[Stand, dict[str, Any]]:
    """What the cohorts share is their mean by leaf area, so their order and number do not count.

    A cohort's stems give its leaf area index, with a doubt, unless that is known.
    """
    (names, species), stems = zip(*inputs.cohorts, strict=True), on_host(inputs.sizes["stems"])
    stand = Stand.of(dict(zip(names, trees, strict=True)), species)
    own = [parameters(tree) for tree in trees]
    xp = array_module(stems, ground := on_host(stand.ground_area))
    guessed = (on_host(inputs.sizes["leaf_area_index"]) == 0) & (stems > 0)
    ground = xp.where(guessed, 1 / xp.where(guessed, stems, 1), ground)
    weights = on_host(stand.leaf_area) / ground

    def together(name: str, values: Sequence[Any]) -> Any:
        stacked = xp.stack([on_host(x) for x in values])
        return stacked if by_cohort(name) else xp.tensordot(weights / weights.sum(), stacked, 1)

    shared = {n: together(n, [x[n].value for x in own]) for n in own[0] if not by_cohort(n)}
    shared["bucket.probed"] = own[0]["bucket.probed"].value  # a switch, which must stay exact
    shared["probe.gain"] = np.asarray(Probe().gain)
    doubts = {name: together(name, [x[name] for x in spreads]) for name in spreads[0]}
    doubts["ground_area"] = xp.where(guessed, defaults.LEAF_AREA_SPREAD, defaults.HELD)
    return set_parameters(stand, shared, ground_area=ground), doubts


def ties(groups: Sequence[Any], spread: Any = 1.0) -> tuple[int, ...]:
    """For `fit`: cohorts of one group move together, and those whose spread holds them do not."""
    free = np.broadcast_to(np.asarray(spread) > defaults.HELD, len(groups))
    order = [*dict.fromkeys(group for group, moves in zip(groups, free, strict=True) if moves)]
    return tuple(order.index(x) if moves else -1 for x, moves in zip(groups, free, strict=True))
