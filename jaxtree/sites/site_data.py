"""`SiteData`: a season, with the user's choices of how to read it as a model's inputs."""

import dataclasses
import functools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxtree.data.prepare.drivers import HOUR, day_lengths, latitude
from jaxtree.data.record import Season, Sensor, Site, TreeSize
from jaxtree.errors import InputError, unknown, warn
from jaxtree.forcing.forcing import Forcing
from jaxtree.forest import defaults
from jaxtree.forest.inputs import PLACEHOLDERS, Design, forcing_of
from jaxtree.forest.recipes import Recipe, named_recipe
from jaxtree.inference.space import as_names
from jaxtree.models.parts.allometry import Size, require_positive
from jaxtree.physics.sun import half_day
from jaxtree.sites.climate import climate_of, daily_climate, is_autumn, unknown_habit
from jaxtree.sites.cohorts import as_cohorts
from jaxtree.sites.empirical_priors import Lessons, loaded, whole_tree_traits
from jaxtree.traits.species import Species, species
from jaxtree.variables import DRIVERS

_SOIL_DRIVERS = ("soil_potential", "soil_water")


def chosen_trees(trees: Collection[str], wanted: Sequence[str] | None) -> list[str]:
    ids = list(dict.fromkeys(map(str, as_names(wanted or trees))))
    for tree in ids:
        if tree not in trees:
            raise unknown("tree", tree, trees)
    return ids


def main_flow(sensors: Sequence[Sensor], tree: str) -> Sensor | None:
    """A tree's lowest sap-flow sensor that has values at the season's own steps."""
    own = [s for s in sensors if s.kind == "sap_flow" and s.tree == tree and s.step is None]
    return min(own, key=lambda s: (s.values.isna().all(), s.position or 0.0), default=None)


@dataclasses.dataclass(frozen=True, eq=False)
class SiteData:
    """A season, and the arguments of `site_inputs` that all its trees share.

    Attributes:
        baseline: the season before a scenario changed it, whose climate the trees are used to.
        idle: drivers that the trees are not to feel.
    """

    season: Season
    model: str = "rc"
    holdout: float = 0.0
    stomata: str = "jarvis"
    evaporation: str = "leaf-energy-balance"
    leaves: str | None = None
    soil: str | None = None
    traits: Any = None
    lessons: Any = None
    baseline: Season | None = None
    idle: tuple[str, ...] = ()
    _species: dict[str | None, Species] = dataclasses.field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.season, Season):
            raise InputError("Give a Season, which read_season(paths) returns.")
        if not 0 <= self.holdout < 1:
            raise InputError(
                f"The holdout is a share from 0 up to 1, such as 0.4, not {self.holdout:g}."
            )
        if self.soil not in (None, "measured", "simulated"):
            raise unknown("soil", self.soil, ("measured", "simulated"))
        if self.leaves is not None and self.leaves not in defaults.HABITS:
            raise unknown("kind of leaves", self.leaves, defaults.HABITS)
        named_recipe(self.model)
        if self.season.cohorts and self.model != "rc":
            raise InputError(
                f"A stand's cohorts are trees of one store. Leave out --model {self.model}."
            )
        for name in (name for name in ("vpd", "par") if not self.has(name)):
            raise InputError(
                f"The weather has no {DRIVERS[name].column}, nor anything to derive it from. "
                f"Add a file that has it, or name its column with --column {name}=NAME."
            )
        season = as_cohorts(self.season, self.training_steps, self.adapted["leaf_area_index"])
        object.__setattr__(self, "season", season)
        if self.soil == "simulated" and not self.has("rain"):
            raise InputError("A simulated soil needs a record of rain.")
        if self.soil == "measured" and not self.soil_probe:
            warn("A measured soil was asked for, but no soil moisture or potential was found.")

    def has(self, driver: str) -> bool:
        return DRIVERS[driver].column in self.season.weather and driver not in self.idle

    @functools.cached_property
    def taught(self) -> Lessons:
        return loaded(self.lessons)

    @property
    def recipe(self) -> Recipe:
        return named_recipe(self.model)

    @property
    def design(self) -> Design:
        column = self.recipe.has_column and self.probe_weight < 1
        return Design(self.model, self.stomata, self.evaporation, self.leaves != "fixed", column)

    @property
    def training_steps(self) -> int:
        return round(len(self.season.weather) * (1 - self.holdout))

    @property
    def training_days(self) -> float:
        return self.training_steps * (self.season.step / HOUR) / 24

    def training(self, driver: str) -> np.ndarray:
        weather = (self.baseline or self.season).weather
        return weather[DRIVERS[driver].column].to_numpy()[
            : round(len(weather) * (1 - self.holdout))
        ]

    @functools.cached_property
    def adapted(self) -> dict[str, float]:
        """What the baseline's weather in the training period says of its forest."""
        names = ("vpd", "air_temperature", "shortwave", "rain", "irrigation")
        season, watered = self.baseline or self.season, self.season.site.irrigated
        rows = season.weather if season.hourly is None else season.hourly
        rows = rows.iloc[: round(len(season.weather) * (1 - self.holdout)) * self.rows_per_step]
        weather = {name: rows[DRIVERS[name].column].to_numpy() for name in names if self.has(name)}
        rates = {name: weather[name] / self.row for name in names[3:] if name in weather}
        fed = {"rain", "air_temperature"} <= {*weather} and (not watered or "irrigation" in rates)
        days = daily_climate(weather | rates, self.row)
        return climate_of(days, fed)

    @functools.cached_property
    def latitude(self) -> float | None:
        return latitude(self.season)

    @property
    def soil_probe(self) -> str | None:
        """The measured driver that the roots feel, if any. A stand's soil is fitted to it."""
        usual = "simulated" if self.season.cohorts and self.has("rain") else None
        felt = (self.soil or usual) != "simulated"
        return next((x for x in _SOIL_DRIVERS if self.has(x) and felt), None)

    @property
    def probe_weight(self) -> float:
        """How far the roots feel a measured or constant soil, and not one that rain fills."""
        if not self.has("rain") or not self.soil_probe:
            return float(not self.has("rain"))
        beside = self.soil_probe == "soil_water" and not (self.soil or self.recipe.has_column)
        return defaults.PROBED if beside else 1.0

    @property
    def rows(self) -> pd.DataFrame:
        """The weather at its finest."""
        return self.season.weather if self.season.hourly is None else self.season.hourly

    @property
    def rows_per_step(self) -> int:
        return len(self.rows) // len(self.season.weather)

    @property
    def row(self) -> float:
        """Its length in hours."""
        return self.season.step / HOUR / self.rows_per_step

    @functools.cached_property
    def drivers(self) -> dict[str, np.ndarray]:
        """Each that the model is to feel, row by row. Amounts become rates."""
        idle = {"transpiration", "clear_sky", *self.idle, *_SOIL_DRIVERS * (not self.soil_probe)}
        found = {
            name: self.rows[about.column].to_numpy(float)
            for name, about in DRIVERS.items()
            if about.column in self.rows and name not in idle
        }
        found |= {n: x / self.row for n, x in found.items() if DRIVERS[n].course == "amount"}
        if "day_length" not in found and self.latitude is not None:
            middles = self.row * (np.arange(len(self.rows)) + 0.5)
            found["day_length"] = day_lengths(self.season, middles, self.latitude)
        return found

    def weather(self) -> tuple[dict[str, np.ndarray], dict[str, float]]:
        """The `weather` and `known` of `SiteInputs`."""
        blank = {
            name: np.broadcast_to(np.array(x), len(self.rows)) for name, x in PLACEHOLDERS.items()
        }
        return blank | self.drivers, {name: float(name in self.drivers) for name in blank}

    def forcing(self, blocks: bool = False) -> Forcing:
        return forcing_of(*self.weather(), self.row, self.season.start.isoformat(), blocks)

    def species(self, tree: TreeSize) -> Species:
        if tree.species not in self._species:
            self._species[tree.species] = species(tree.species, self.traits)
        return self._species[tree.species]

    def size(self, tree: TreeSize) -> Size:
        """As a fit takes it."""
        leaves = whole_tree_traits(self.species(tree))["leaves_per_sapwood"].value
        usual = {"leaves_per_sapwood": leaves, "usual_index": self.adapted["leaf_area_index"]}
        return Size.completed(**stated_sizes(tree, self.season.site), **usual)

    @property
    def has_winter(self) -> bool:
        """Whether the weather can tell when leaves would fall."""
        return "day_length" in self.drivers and self.has("air_temperature")

    def habit(self, tree: TreeSize) -> str:
        """A key of `defaults.HABITS`."""
        stated = self.leaves or habit_of(tree.leaf_habit or self.species(tree).leaves)
        return stated if self.has_winter else "evergreen"

    def evergreen(self, tree: TreeSize) -> tuple[float, float]:
        """The share of its leaves that stays in winter, and the spread of that."""
        if self.habit(tree) != "unknown" or self.leaves:
            return defaults.HABITS[self.habit(tree)]
        warmth, times = (
            self.training("air_temperature"),
            (self.baseline or self.season).weather.index,
        )
        lengths = 2 * half_day(times.day_of_year.to_numpy()[: len(warmth)], self.latitude or 0.0)
        return unknown_habit(is_autumn(warmth, lengths).mean())


def stated_sizes(tree: TreeSize, site: Site) -> dict[str, float]:
    """The arguments of `Size.completed`."""
    sizes = {name: getattr(tree, name) for name in ("diameter", "sapwood_area", "leaf_area")}
    sizes |= {"height": tree.height or site.stand_height, "leaf_area_index": site.leaf_area_index}
    require_positive(**{name: value or None for name, value in sizes.items()})
    return {name: value or 0.0 for name, value in sizes.items()}


def habit_of(stated: str | None) -> str:
    """From the metadata's or the species' own word for it."""
    if stated is None:
        return "unknown"
    return "deciduous" if stated in ("cold deciduous", "deciduous") else "evergreen"
