"""One tree's draws, by day or by year, as columns with their intervals and its chance of death."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.sites.intervals import POTENTIALS, drawn, end_names, quantiles, with_intervals

COLUMNS = (
    *("sap_flow_kg", "transpiration_mm", *POTENTIALS, "conductivity_loss_pct"),
    *("safety_margin_MPa", "growth_mm", "water_deficit_mm", "shut_days"),
)
CHANCE, DATE = "failure_chance", "failure_date"
DATES = (DATE, *end_names(DATE))
_OF_THE_LIVING = (*POTENTIALS, "safety_margin_MPa", "water_deficit_mm")
_FEWEST_LIVING = 3  # draws
_SHARES = (0.5, 0.025, 0.975)

Columns = dict[str, np.ndarray]


class Outcomes(NamedTuple):
    """The most likely tree's, and then those of any draws. Days count from the first.

    Attributes:
        died: the day on which each did, or infinity. `None` for a tree that cannot.
        edges: the first day of each period, and the day after the last.
    """

    members: Mapping[str, Float[Any, "members periods"]]
    died: Float[np.ndarray, " members"] | None
    edges: Int[np.ndarray, " periods+1"]

    def daily(self, errors: Mapping[str, float]) -> Columns:
        members = self._living()
        shut = members.pop("shut_days", None)
        found = with_intervals(members, errors)
        if shut is not None:
            chance = np.nan_to_num(shut[1:], nan=1).mean(axis=0)
            found |= {"stomata_shut": shut[0], "stomata_shut_chance": chance}
        return found | ({} if self.died is None else {CHANCE: np.isfinite(self._deaths()).mean(0)})

    def yearly(self, errors: Mapping[str, float]) -> Columns:
        found = with_intervals(self._living(), errors, True)
        if self.died is not None:
            found[CHANCE] = np.isfinite(days := self._deaths()).mean(axis=0)
            found |= zip(DATES, quantiles(days, _SHARES).round(), strict=True)
        return found

    def change(self, baseline: "Outcomes") -> Columns:
        """Less the same draws in another run.

        The chance's interval is that of sampling. The date is of the draws that die in both.
        """
        new, old = self._living(), baseline._living()
        found = with_intervals({name: new[name] - old[name] for name in new})
        if self.died is not None:
            now, before = self._deaths(), baseline._deaths()
            more = np.isfinite(now).astype(float) - np.isfinite(before)
            half = NINETY_FIVE * more.std(axis=0) / np.sqrt(len(more))
            chances = np.clip(more.mean(axis=0) + np.multiply.outer([0, -1, 1], half), -1, 1)
            found |= zip((CHANCE, *end_names(CHANCE)), chances, strict=True)
            found |= zip(DATES, quantiles(now - before, _SHARES), strict=True)
        return found

    def _deaths(self) -> Float[np.ndarray, "draws periods"]:
        """The day of each draw's death if that has come by the period's end, and else NaN."""
        assert self.died is not None
        died = drawn(self.died)[:, None]
        return np.where(died < self.edges[1:], died, np.nan)

    def _living(self) -> Columns:
        """Potentials are those of the living, while there are any. Other values go on."""
        found = {name: self.members[name] for name in COLUMNS if name in self.members}
        if self.died is None:
            return found
        gone = self.died[:, None] < self.edges[:-1]
        gone &= (~gone[1:]).sum(axis=0) >= _FEWEST_LIVING
        for name in found.keys() & _OF_THE_LIVING:
            found[name] = living = np.where(gone, np.nan, found[name])
            living[0] = np.where(gone[0], quantiles(drawn(living), (0.5,))[0], living[0])
        return found
