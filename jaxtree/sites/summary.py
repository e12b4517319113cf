"""From the trees' ensembles to the tables of steps, days and years, with 95% intervals."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.forest.defaults import PROBE_NOISE, PROBE_SPREAD
from jaxtree.inference.posterior import Posterior
from jaxtree.inference.uncertainty import NINETY_FIVE
from jaxtree.io.fit_folder import StoredFit
from jaxtree.models.stand import Stand
from jaxtree.sites.ensemble import Ensemble, Members, Runs
from jaxtree.sites.site_data import main_flow

_Map = Callable[[np.ndarray], np.ndarray]
_PLAIN: tuple[_Map, _Map] = (np.positive, np.positive)
_ROOT: tuple[_Map, _Map] = (
    lambda x: np.sign(x) * np.abs(x) ** 0.5,
    lambda x: np.maximum(x, 0) ** 2,
)
_LOG: tuple[_Map, _Map] = (lambda x: -np.log(np.maximum(-x, 1e-3)), lambda x: -np.exp(-x))
_LOGIT: tuple[_Map, _Map] = (
    lambda x: np.log((x + 0.1) / (100.1 - x)),
    lambda x: np.clip(100.2 / (1 + np.exp(-x)) - 0.1, 0, 100),
)
#: Each column, and the way to and from the scale on which the members scatter evenly, if any.
_SCALES = {
    "sap_flow_kg": _ROOT,
    "transpiration_mm": _ROOT,
    "psi_predawn_MPa": _LOG,
    "psi_midday_MPa": _LOG,
    "conductivity_loss_pct": _LOGIT,
    "safety_margin_MPa": _PLAIN,
    "growth_mm": _ROOT,
    "water_deficit_mm": _ROOT,
    "shut_days": None,
}
_BALANCE = (
    *("transpiration_mm", "evapotranspiration_mm", "soil_water_mm", "rain_mm", "irrigation_mm"),
    *("groundwater_mm", "interception_mm", "soil_evaporation_mm", "drainage_mm", "snow_mm"),
    "storage_change_mm",
)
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

    @functools.cached_property
    def stand(self) -> pd.DataFrame:
        return self._balance({"date": self.ensemble.dates}, False, self.ensemble.first_rows)

    @functools.cached_property
    def stand_yearly(self) -> pd.DataFrame:
        years, edges = self.ensemble.years, self.ensemble.new_years
        labels = {"year": years, "days": np.diff(edges)}
        return self._balance(labels, True, self.ensemble.first_rows[edges])

    def _balance(self, labels: dict[str, Any], by_year: bool, edges: np.ndarray) -> pd.DataFrame:
        if self._stand is None:
            return pd.DataFrame()
        (runs,) = self._runs.values()
        assert runs.balance is not None
        found = {name: x for name in _BALANCE if (x := runs.balance[by_year].get(name)) is not None}
        parts = (runs.yearly if by_year else runs.daily)["transpiration_mm"]
        species = np.array(self._stand.species or self._stand.names)
        for kind in dict.fromkeys(species.tolist()):
            found[OF_SPECIES + kind] = parts[..., species == kind].sum(axis=-1)
        scales = {n: _PLAIN if n == "storage_change_mm" else _ROOT for n in found}
        return pd.DataFrame(labels | _with_intervals(found, scales) | self._made_up(edges))

    @functools.cached_property
    def daily(self) -> pd.DataFrame:
        def table(tree: str, days: Members) -> dict[str, object]:
            found = {"date": self.ensemble.dates, "tree": tree}
            found |= self._columns({name: x for name, x in days.items() if name != "shut_days"})
            if (shut := days.get("shut_days")) is not None:
                chance = np.nan_to_num(shut[1:], nan=1).mean(axis=0)
                found |= {"stomata_shut": shut[0], "stomata_shut_chance": chance}
            return found | self._made_up(self.ensemble.first_rows)

        tables = (pd.DataFrame(table(tree, runs.daily)) for tree, runs in self.trees.items())
        return pd.concat(tables, ignore_index=True)

    @functools.cached_property
    def yearly(self) -> pd.DataFrame:
        years, edges = self.ensemble.years, self.ensemble.new_years
        made_up = self._made_up(self.ensemble.first_rows[edges])
        tables = (
            {"year": years, "tree": tree, "days": np.diff(edges)}
            | self._columns(runs.yearly)
            | made_up
            for tree, runs in self.trees.items()
        )
        return pd.concat(map(pd.DataFrame, tables), ignore_index=True)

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
            probe, flow = main_flow(season.sensors, tree), runs.flow[0].astype(float)
            lower, upper = (end.astype(float) for end in _band(runs.flow))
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

    def _columns(self, members: Members) -> dict[str, np.ndarray]:
        names = [
            n for n in _SCALES if n in members and (self.per_ground or n != "transpiration_mm")
        ]
        return _with_intervals({name: members[name] for name in names}, _SCALES)

    def _made_up(self, edges: np.ndarray) -> dict[str, np.ndarray]:
        """The percentage of the weather's rows between `edges` that was filled in."""
        data, found = self.ensemble.data, {}
        marks = {"weather": data.season.filled, "rain": data.season.rain_filled}
        for name, steps in marks.items():
            flags = np.zeros(len(data.season.filled)) if steps is None else steps.to_numpy()
            counts = np.append(0, np.cumsum(np.repeat(flags, data.rows_per_step)))
            found[f"{name}_filled_pct"] = 100 * np.diff(counts[edges]) / np.diff(edges).clip(1)
        return found


def _end_names(name: str) -> tuple[str, str]:
    """`psi_midday_lower_MPa` and `psi_midday_upper_MPa`, for `psi_midday_MPa`."""
    quantity, colon, whose = name.partition(":")
    stem, _, unit = quantity.rpartition("_")
    return f"{stem}_lower_{unit}{colon}{whose}", f"{stem}_upper_{unit}{colon}{whose}"


def ends(table: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """The interval of a column of one of these tables."""
    lower, upper = _end_names(name)
    return table[lower], table[upper]


def _with_intervals(members: Members, scales: Mapping[str, Any]) -> dict[str, np.ndarray]:
    columns = {name: x[0].astype(float) for name, x in members.items()}
    for name, values in members.items():
        columns |= zip(_end_names(name), interval(values, scales[name]), strict=True)
    return columns


def interval(members: np.ndarray, scale: tuple[_Map, _Map] | None) -> tuple[np.ndarray, np.ndarray]:
    """The central 95% of the members after the first, widened to hold the first if need be.

    Their mean and deviation on a suitable scale give it more surely than their extremes would.
    It never reaches beyond those, where members that fall into two groups would take it.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may have failed
        if scale is None:
            ends = [*np.nanquantile(members[1:], [0.025, 0.975], axis=0).reshape(2, -1)]
        else:
            values = scale[0](members[1:].astype(float))
            mean, half = np.nanmean(values, axis=0), NINETY_FIVE * np.nanstd(values, axis=0)
            ends = [scale[1](mean - half), scale[1](mean + half)]
        lower, upper = np.clip(ends, np.nanmin(members, 0), np.nanmax(members, 0))
    return np.minimum(lower, members[0]), np.maximum(upper, members[0])


def _band(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Errors of level are factors, so the band reaches further up than down."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        noise = PROBE_NOISE * np.nanpercentile(members, 97, axis=1, keepdims=True)
        sizes = np.hypot(members, noise) + 1e-12
        spread = np.hypot(np.nanstd(np.log(sizes[1:]), axis=0), PROBE_SPREAD)
    down, up = (sizes[0] * np.expm1(side * NINETY_FIVE * spread) for side in (-1, 1))
    least = NINETY_FIVE * noise[0]
    return members[0] - np.hypot(down, least), members[0] + np.hypot(up, least)
