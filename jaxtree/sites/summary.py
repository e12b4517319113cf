"""From the trees' ensembles to the tables of steps, days and years."""

import dataclasses
import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.forest.days import BALANCE
from jaxtree.inference.posterior import Posterior
from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.io.fit_folder import StoredFit
from jaxtree.models.stand import Stand
from jaxtree.sites.ensemble import Ensemble, Members, Runs
from jaxtree.sites.intervals import POTENTIALS, end_names, quantiles, with_intervals
from jaxtree.sites.site_data import main_flow

_COLUMNS = (
    *("sap_flow_kg", "transpiration_mm", *POTENTIALS, "conductivity_loss_pct"),
    *("safety_margin_MPa", "growth_mm", "water_deficit_mm", "shut_days"),
)
_OF_THE_LIVING = (*POTENTIALS, "safety_margin_MPa", "water_deficit_mm")
_FEWEST_LIVING = 3  # draws
OF_SPECIES = "transpiration_mm:"  # before its name, the column of a species' part
CHANCE, DATE = "failure_chance", "failure_date"


@dataclasses.dataclass(frozen=True, eq=False)
class EnsembleSummary:
    """What is known of each tree, and the weather. The runs are made once, when first needed.

    Attributes:
        per_ground: the stand's leaf area index is known, and so its flows in mm.
    """

    ensemble: Ensemble
    posteriors: Mapping[str, Posterior]
    per_ground: bool
    seed: int = 0

    @functools.cached_property
    def _runs(self) -> dict[str, Runs]:
        return {tree: self.ensemble.of_draws(x, self.seed) for tree, x in self.posteriors.items()}

    @property
    def _stand(self) -> Stand | None:
        model = next(iter(self.posteriors.values())).model
        return model if isinstance(model, Stand) else None

    @functools.cached_property
    def trees(self) -> dict[str, Runs]:
        """Those of each tree or cohort."""
        if self._stand is None:
            return self._runs
        (runs,) = self._runs.values()
        return {name: runs.of_cohort(i) for i, name in enumerate(self._stand.names)}

    def posterior(self, tree: str) -> Posterior:
        """A tree's own, or that of a cohort's stand."""
        return next(iter(self.posteriors.values())) if self._stand else self.posteriors[tree]

    @functools.cached_property
    def daily(self) -> pd.DataFrame:
        return pd.concat(map(self._days, self.trees), ignore_index=True)

    @functools.cached_property
    def yearly(self) -> pd.DataFrame:
        return pd.concat(map(self._years, self.trees), ignore_index=True)

    @functools.cached_property
    def stand(self) -> pd.DataFrame:
        return self._balance(False)

    @functools.cached_property
    def stand_yearly(self) -> pd.DataFrame:
        return self._balance(True)

    def change(self, baseline: "EnsembleSummary") -> pd.DataFrame:
        """`yearly` less that of the same draws in another run. Dates differ by so many days."""

        def table(tree: str) -> pd.DataFrame:
            new, old = (x._members(tree, True) for x in (self, baseline))
            found = with_intervals({name: new[name] - old[name] for name in new})
            if (died := self.trees[tree].death) is not None:
                found |= self._paired_failures(died, baseline.trees[tree].death)
            return self._table(found, True, tree)

        return pd.concat(map(table, self.trees), ignore_index=True)

    def stand_change(self, baseline: "EnsembleSummary") -> pd.DataFrame:
        """The same for `stand_yearly`."""
        if self._stand is None:
            return pd.DataFrame()
        new, old = (x._flows(True) for x in (self, baseline))
        return self._table(with_intervals({name: new[name] - old[name] for name in new}), True)

    @property
    def stored(self) -> StoredFit:
        return StoredFit(
            self.posteriors, self.per_ground, self.ensemble.data.soil_probe == "soil_water"
        )

    def table(self, part: str) -> pd.DataFrame:
        """`daily`, `yearly`, `stand` or `stand_yearly`, by name."""
        return getattr(self, part)

    def series(self, training_steps: int = 0) -> pd.DataFrame:
        """Sap flow at every step, with a band for a probe that no fit has seen."""
        season, parts = self.ensemble.data.season, []
        times = season.weather.index
        for tree, runs in self.trees.items():
            probe, (flow, lower, upper) = main_flow(season.sensors, tree), runs.flow.astype(float)
            observed = np.full(len(times), np.nan) if probe is None else probe.values.to_numpy()
            columns = {
                "time": times,
                "tree": tree,
                "observed_kg_h": observed,
                "simulated_kg_h": flow,
                "split": np.where(np.arange(len(times)) < training_steps, "train", "test"),
                "lower_kg_h": lower,
                "upper_kg_h": upper,
                "weather_filled": season.filled.to_numpy(),
                "fault": "",
                "filled_kg_h": np.where(np.isnan(observed), flow, observed),
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    def _days(self, tree: str) -> pd.DataFrame:
        runs, members = self.trees[tree], self._members(tree, False)
        shut = members.pop("shut_days", None)
        found = with_intervals(members, self.posterior(tree).errors)
        if shut is not None:
            chance = np.nan_to_num(shut[1:], nan=1).mean(axis=0)
            found |= {"stomata_shut": shut[0], "stomata_shut_chance": chance}
        if (died := runs.death) is not None:
            found[CHANCE] = np.mean(died[1:, None] <= np.arange(len(self.ensemble.dates)), axis=0)
        return self._table(found, False, tree)

    def _years(self, tree: str) -> pd.DataFrame:
        found = with_intervals(self._members(tree, True), self.posterior(tree).errors, True)
        if (died := self.trees[tree].death) is not None:
            days = self._by_year(died)
            found[CHANCE] = np.isfinite(days).mean(axis=0)
            dates = quantiles(days, (0.5, 0.025, 0.975)).round()
            for name, day in zip((DATE, *end_names(DATE)), dates, strict=True):
                found[name] = self.ensemble.dates.min() + pd.to_timedelta(day, "D")
        return self._table(found, True, tree)

    def _by_year(self, died: np.ndarray) -> np.ndarray:
        """For each draw and year, the day of its death if that has come, and else NaN."""
        return np.where(died[1:, None] < self.ensemble.new_years[1:], died[1:, None], np.nan)

    def _paired_failures(self, *died: Any) -> Iterator[tuple[str, np.ndarray]]:
        """The chance's interval is that of sampling. The date is of the draws that die in both."""
        new, old = map(self._by_year, died)
        more = np.isfinite(new).astype(float) - np.isfinite(old)
        half = NINETY_FIVE * more.std(axis=0) / np.sqrt(len(more))
        chances = np.clip(more.mean(axis=0) + np.multiply.outer([0, -1, 1], half), -1, 1)
        yield from zip((CHANCE, *end_names(CHANCE)), chances, strict=True)
        later = quantiles(new - old, (0.5, 0.025, 0.975))
        yield from zip((DATE, *end_names(DATE)), later, strict=True)

    def _members(self, tree: str, by_year: bool) -> Members:
        """Potentials are those of the living, while there are any. Other values go on."""
        runs, skipped = self.trees[tree], ["transpiration_mm"] * (not self.per_ground)
        every = runs.yearly if by_year else runs.daily
        found = {name: every[name] for name in _COLUMNS if name in every and name not in skipped}
        if (died := runs.death) is None:
            return found
        starts = self.ensemble.new_years[:-1] if by_year else np.arange(len(self.ensemble.dates))
        gone = died[:, None] < starts
        gone &= (~gone[1:]).sum(axis=0) >= _FEWEST_LIVING
        for name in found.keys() & _OF_THE_LIVING:
            found[name] = living = np.where(gone, np.nan, found[name])
            living[0] = np.where(gone[0], quantiles(living[1:], (0.5,))[0], living[0])
        return found

    def _balance(self, by_year: bool) -> pd.DataFrame:
        if self._stand is None:
            return pd.DataFrame()
        errors = self.posterior("").errors
        return self._table(with_intervals(self._flows(by_year), errors, by_year), by_year)

    def _flows(self, by_year: bool) -> Members:
        """A stand's balance, and each species' part of its transpiration."""
        (runs,) = self._runs.values()
        assert runs.balance is not None and self._stand is not None
        found = {name: x for name in BALANCE if (x := runs.balance[by_year].get(name)) is not None}
        parts = (runs.yearly if by_year else runs.daily)["transpiration_mm"]
        species = np.array(self._stand.species or self._stand.names)
        for kind in dict.fromkeys(species.tolist()):
            found[OF_SPECIES + kind] = parts[..., species == kind].sum(axis=-1)
        return found

    def _table(
        self, columns: dict[str, Any], by_year: bool, tree: str | None = None
    ) -> pd.DataFrame:
        """With its labels, and the percentage of each row's weather that was filled in."""
        ensemble, data = self.ensemble, self.ensemble.data
        whose = {} if tree is None else {"tree": tree}
        labels, edges = {"date": ensemble.dates, **whose}, ensemble.first_rows
        if by_year:
            labels = {"year": ensemble.years, **whose, "days": np.diff(ensemble.new_years)}
            edges = edges[ensemble.new_years]
        for name, steps in {"weather": data.season.filled, "rain": data.season.rain_filled}.items():
            flags = np.zeros(len(data.season.filled)) if steps is None else steps.to_numpy()
            counts = np.append(0, np.cumsum(np.repeat(flags, data.rows_per_step)))
            columns[f"{name}_filled_pct"] = 100 * np.diff(counts[edges]) / np.diff(edges).clip(1)
        return pd.DataFrame(labels | columns)
