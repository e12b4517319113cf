"""What a field file holds once it has been read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar

import pandas as pd

SensorKind = Literal[
    "sap_flow",
    "diameter",
    "psi_leaf",
    "psi_predawn",
    "psi_midday",
    "psi_stem",
    "soil_water",
    "soil_potential",
    "throughfall",
    "stand_transpiration",
    "evapotranspiration",
]
Basis = Literal["tree", "sapwood", "leaf", "granier", "heat_ratio"]
Stamp = Literal["start", "middle", "end"]

UNNAMED_TREE, WHOLE_STAND = "tree", "stand"
#: The column in which a clean table says that its times are not the starts of their intervals.
STAMP_COLUMN = "time_marks"
#: The column in which it lists the weather that was read at those times, and is no mean.
INSTANT_COLUMN = "instant_columns"
#: The column that is 1 where the publisher had filled in radiation or VPD, or a day was added.
FILLED_COLUMN = "gap_filled"
SOIL_TEXTURES = (
    *("sand", "loamy sand", "sandy loam", "loam", "silt loam", "silt", "sandy clay loam"),
    *("clay loam", "silty clay loam", "sandy clay", "silty clay", "clay"),
)


def cross_section(diameter: Any) -> Any:
    return math.pi / 4 * diameter**2


def mean_diameter(basal_area: float, stems: float) -> float:
    """That of the tree of mean basal area."""
    return math.sqrt(basal_area / stems * 4 / math.pi)


class Horizon(NamedTuple):
    """A layer of soil. Sand and clay are shares of its fine earth, and stones of its volume."""

    thickness: float  # m
    sand: float
    clay: float
    stones: float = 0.0


@dataclass(frozen=True)
class Site:
    """Where the trees stand. Each field is None when unknown."""

    name: str | None = None
    latitude: float | None = None  # degrees north
    longitude: float | None = None  # degrees east
    elevation: float | None = None  # m
    soil_texture: str | None = None  # USDA class, lower case
    soil_depth: float | None = None  # m
    leaf_area_index: float | None = None
    stand_height: float | None = None  # m
    stem_density: float | None = None  # per ha
    basal_area: float | None = None  # m²/ha
    credit: str | None = None  # who measured it
    soil_layers: tuple[Horizon, ...] | None = None  # from the top
    irrigated: bool | None = None


@dataclass(frozen=True)
class TreeSize:
    """What a forester measures on a tree. Each field is None when unknown."""

    height: float | None = None  # m
    diameter: float | None = None  # m
    sapwood_area: float | None = None  # m²
    leaf_area: float | None = None  # m²
    bark_thickness: float | None = None  # m
    sensor_height: float | None = None  # m
    species: str | None = None
    leaf_habit: str | None = None  # "evergreen", "cold deciduous" or "drought deciduous"
    sapwood_depth: float | None = None  # m
    #: What else its metadata say, such as its treatment or plot, by the name of the column.
    labels: Mapping[str, str] | None = field(default=None, compare=False, repr=False)

    @property
    def wood_radius(self) -> float | None:
        return self.diameter and max(self.diameter / 2 - (self.bark_thickness or 0), 0)

    def with_sapwood(self) -> "TreeSize":
        """Where the sapwood's area is not given, its depth gives a ring."""
        if self.sapwood_area or not (self.sapwood_depth and (radius := self.wood_radius)):
            return self
        heart = max(radius - self.sapwood_depth, 0)
        return replace(self, sapwood_area=math.pi * (radius**2 - heart**2))


@dataclass(frozen=True)
class Conversion:
    """How a probe's raw signal becomes sap flux. Each field is None unless it was given."""

    zero_flow: str | None = None
    zero_flow_nights: float | None = None
    calibration: str | None = None
    damping: float | None = None  # the share of K that wound tissue has taken
    probe_length: float | None = None  # m
    radial_profile: str | None = None
    wound: float | None = None  # m
    probe_spacing: float | None = None  # m
    wood_density: float | None = None  # kg/m³
    wood_moisture: float | None = None  # kg/kg


@dataclass(frozen=True)
class Cohort:
    """A stand's trees of one species and size. Each field but `size` is None when unknown."""

    size: TreeSize  # of the mean tree
    stems: float | None = None  # m⁻²
    leaf_area_index: float | None = None
    basal_area: float | None = None  # m² m⁻², or without `stems` on any scale that all share


@dataclass(frozen=True, eq=False)
class Sensor:
    """One series of observations.

    Attributes:
        kind: `sap_flow` (kg/h a tree), `diameter` (mm), `psi_leaf`, `psi_stem` and
            `soil_potential` (MPa), `soil_water` (m³/m³), `throughfall`, `stand_transpiration` and
            `evapotranspiration` (mm a step), or a leaf's `psi_predawn` and `psi_midday` (MPa).
            Where a file gives only the dates of these two, they are stamped before sunrise and at
            13:00 of that day.
        tree: The tree's id, or None for the site.
        position: Height above the ground or depth below it in m, positive, or None.
        values: The series, on a `DatetimeIndex`.
        column: Its name in the source.
        basis: What sap flow is measured by. In a `Record` it may still be per m² of `sapwood` or
            `leaf`, or a raw `granier` or `heat_ratio` signal; in a `Season` it is per `tree`.
        instant: True for readings at their own times, False for means or sums over steps.
        label: What tells a site's sensor from others of its kind, such as a collector's number.
        step: In a `Season`, the length of the steps of a flow that was read too seldom for the
            season's own, such as daily sums.
        conversion: The options for raw signals that it was read with, if any.
        baseline_error: For a flow from a raw signal, the relative doubt of its total that comes
            from the choice of a rule for zero flow.
    """

    kind: SensorKind
    tree: str | None
    position: float | None
    values: pd.Series
    column: str = ""
    basis: Basis = "tree"
    instant: bool = False
    label: str = ""
    step: pd.Timedelta | None = None
    conversion: Conversion | None = None
    baseline_error: float | None = None


@dataclass(frozen=True, eq=False)
class Record:
    """One source as it was read.

    Attributes:
        table: The clean table, indexed by `time`: UTC where the zone is known, else the printed
            clock, or the time elapsed for a table without dates.
        notes: What was read and assumed, with warnings and open questions.
        stamp: Which moment of its interval each time marks.
        instants: The weather's columns that were read at those times, whatever `stamp` says.
        questions: For each quantity left unread, the cause and the option that settles it.
        zone: The zone of the clock as printed, where that is known.
        paths: Every file and folder that was read, the options' file too, so that none is
            overwritten.
        source: The path that was given, or None for a table in memory.
        options: The keywords that it was read with.
        max_gap: The longest gap that its options allow to be filled, if they say.
        standing: The trees that its metadata or options describe, with or without a sensor.
        sensors: Its observations, each in its clean unit.
        site, trees: What it says of the place, and of each tree's size.
        name: For messages.
        origins: For each column of weather in a single table, how that table's own was read.

    Example:
        >>> "rain_mm" in jt.read(files.daily).table
        True
    """

    table: pd.DataFrame
    sensors: tuple[Sensor, ...] = ()
    site: Site = Site()
    trees: Mapping[str, TreeSize] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    name: str = "the table"
    stamp: Stamp = "start"
    questions: Mapping[str, str] = field(default_factory=dict)
    zone: str | None = None
    source: Path | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    max_gap: str | None = None
    standing: Mapping[str, TreeSize] = field(default_factory=dict)
    instants: frozenset[str] = frozenset()
    origins: Mapping[str, Any] = field(default_factory=dict, repr=False)


@dataclass(frozen=True, eq=False)
class Season:
    """Weather and observations on one grid of steps, ready to drive or fit a model.

    Attributes:
        start, end, step: The window and its steps.
        site, trees: What is known of the place, and of each tree's size.
        notes: What was read, filled and assumed.
        weather: One row for each step from `start` up to `end`, indexed by the step's start:
            means over the step, rain as sums, and no missing values.
        filled: True for steps whose radiation or VPD was gap-filled.
        sensors: The observations in the window, never filled.
        paths: Every file and folder that was read, the options' file too.
        sources, options: The paths and keywords with which `read_season` repeats the reading. None
            stands for a table in memory.
        derived: The columns of `weather` that were worked out from others, or estimated.
        loggers: For each tree, the name of the source that its sap flow came from.
        hourly: If the steps are over 1 h and the weather is finer, the same window on steps of
            1 h, or of the longest time below that which divides `step`.
        rain_filled: True for steps whose rain was missing, and was made up. None without rain.
        sky: The latitude and longitude that place the sun: the site's, or else what the sunlight
            and the clock suggest. A clock without a zone is solar time, and has longitude 0.
        cohorts: Those of the inventory, by name. With any, the trees are run as one stand.
        by_day: The hours were spread from a table of days.
        given: The names of the options that were given for all files, by keyword or in a file.

    Example:
        >>> list(season.trees)
        ['north', 'south']
    """

    start: pd.Timestamp
    end: pd.Timestamp
    step: pd.Timedelta
    weather: pd.DataFrame
    filled: pd.Series
    sensors: tuple[Sensor, ...]
    site: Site
    trees: Mapping[str, TreeSize]
    notes: tuple[str, ...]
    paths: tuple[Path, ...]
    sources: tuple[Path | None, ...] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    derived: frozenset[str] = frozenset()
    loggers: Mapping[str, str] = field(default_factory=dict)
    hourly: pd.DataFrame | None = None
    rain_filled: pd.Series | None = None
    sky: Site = Site()
    cohorts: Mapping[str, Cohort] = field(default_factory=dict)
    by_day: bool = False
    given: frozenset[str] = frozenset()


_Facts = TypeVar("_Facts", Site, TreeSize)


def overlay(base: _Facts, over: _Facts) -> _Facts:
    """`base`, with every field that `over` knows taken from `over`."""
    known = {item.name: getattr(over, item.name) for item in fields(over)}
    return replace(base, **{name: value for name, value in known.items() if value is not None})
