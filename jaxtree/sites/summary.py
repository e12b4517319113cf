"""From the trees' ensembles to the tables of steps, days and years."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.forest.days import BALANCE
from jaxtree.inference.posterior import Posterior
from jaxtree.io.fit_folder import StoredFit
from jaxtree.models.stand import Stand
from jaxtree.sites.ensemble import Ensemble, Members, Runs
from jaxtree.sites.intervals import with_intervals
from jaxtree.sites.outcomes import DATES, Outcomes
from jaxtree.sites.site_data import main_flow

OF_SPECIES = "transpiration_mm:"  # before its name, the column of a species' part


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
            new, old = (x._outcomes(tree, True) for x in (self, baseline))
            return self._table(new.change(old), True, tree)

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
        times, steps = season.weather.index, np.arange(len(season.weather))
        for tree, runs in self.trees.items():
            probe = main_flow(season.sensors, tree)
            flow, _, lower, upper = runs.flow.astype(float)
            observed = np.full(len(times), np.nan) if probe is None else probe.values.to_numpy()
            columns = {
                "time": times,
                "tree": tree,
                "observed_kg_h": observed,
                "simulated_kg_h": flow,
                "split": np.array(["train", "test"], object)[1 * (steps >= training_steps)],
                "lower_kg_h": lower,
                "upper_kg_h": upper,
                "weather_filled": season.filled.to_numpy(),
                "fault": "",
                "filled_kg_h": np.where(np.isnan(observed), flow, observed),
            }
            parts.append(pd.DataFrame(columns, copy=False))
        return pd.concat(parts, ignore_index=True)

    def _days(self, tree: str) -> pd.DataFrame:
        found = self._outcomes(tree, False).daily(self.posterior(tree).errors)
        return self._table(found, False, tree)

    def _years(self, tree: str) -> pd.DataFrame:
        found = self._outcomes(tree, True).yearly(self.posterior(tree).errors)
        for name in found.keys() & DATES:
            found[name] = self.ensemble.dates.min() + pd.to_timedelta(found[name], "D")
        return self._table(found, True, tree)

    def _outcomes(self, tree: str, by_year: bool) -> Outcomes:
        runs, skipped = self.trees[tree], ["transpiration_mm"] * (not self.per_ground)
        every = runs.yearly if by_year else runs.daily
        edges = self.ensemble.new_years if by_year else np.arange(len(self.ensemble.dates) + 1)
        return Outcomes({n: x for n, x in every.items() if n not in skipped}, runs.death, edges)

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
