"""A stand's sensors as observations of its one model."""

import dataclasses
from collections.abc import Collection, Sequence

import numpy as np

from jaxtree.data.record import WHOLE_STAND
from jaxtree.inference.observed import Observed
from jaxtree.models.stand import COHORT
from jaxtree.sites.channels import Channel
from jaxtree.sites.cohorts import members
from jaxtree.sites.site_data import SiteData

OF_FLOWS = ("sap_flow", "stand_transpiration", "evapotranspiration")


def subjects(data: SiteData) -> list[str]:
    """What the sensors measure: the whole stand, and then cohorts and species."""
    return [*dict.fromkeys([WHOLE_STAND, *(x.tree or WHOLE_STAND for x in data.season.sensors)])]


def stand_observations(
    data: SiteData, lined_up: Sequence[Channel], unfitted: Collection[str] = (), gains: bool = True
) -> dict[tuple[Channel, str], Observed]:
    """By channel and subject. Sap flow sets the level in mm, if the stems are known.

    Where another sensor tells that level, the probes get a gain, unless no `gains` are allowed.
    """
    found = {}
    for channel in lined_up:
        whole = channel.observed(not channel.is_of(unfitted))
        for row, whose in enumerate(subjects(data)):
            if np.isfinite(channel.values[row]).any():
                found[channel, whose] = _of_subject(whole.of_member(row), whose, data)
    in_mm = [x.values for (y, _), x in found.items() if y.kind in OF_FLOWS[1:]]
    counted = all(cohort.stems for cohort in data.season.cohorts.values())
    gain = gains and (not counted or any(np.isfinite(x).any() for x in in_mm))
    return {
        key: dataclasses.replace(x, gain=gain) if key[0].kind == "sap_flow" else x
        for key, x in found.items()
    }


def _of_subject(seen: Observed, whose: str, data: SiteData) -> Observed:
    """Cohorts' parts of the transpiration add up. Anything else is that of their mean tree."""
    if whose == WHOLE_STAND:
        return seen
    cohorts = data.season.cohorts
    weights = members(whose, cohorts).astype(float)
    if seen.output != "transpiration":
        weights *= [cohort.stems or 1.0 for cohort in cohorts.values()]
        weights /= weights.sum()
    return dataclasses.replace(seen, output=COHORT + seen.output, weights=weights)
