"""A season's sensors, lined up across its trees as one batch of observations."""

import dataclasses
import itertools
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.data.prepare.faults import faults
from jaxtree.data.quantities import SOIL_KINDS, SUMMED_KINDS
from jaxtree.data.record import Sensor
from jaxtree.data.wording import duration
from jaxtree.forest.defaults import CHAMBER_NOISE, FEW_POTENTIALS, PROBE_DEPTH
from jaxtree.inference.observed import Observed
from jaxtree.sites.site_data import SiteData
from jaxtree.variables import DRIVERS

UNITS = {
    "sap_flow": "kg h-1",
    "diameter": "mm",
    "psi_leaf": "MPa",
    "psi_predawn": "MPa",
    "psi_midday": "MPa",
    "psi_stem": "MPa",
    "soil_water": "m3 m-3",
    "soil_potential": "MPa",
    "throughfall": "mm",
    "evapotranspiration": "mm",
    "stand_transpiration": "mm",
}
_PROFILES = {
    "sap_flow": "flow_profile",
    "diameter": "diameter_profile",
    "psi_leaf": "psi_leaf_profile",
    "psi_stem": "psi_profile",
    "soil_water": "soil_water_profile",
    "soil_potential": "psi_soil_profile",
}
OUTPUTS = {
    "psi_predawn": "psi_leaf",
    "psi_midday": "psi_leaf",
    "stand_transpiration": "transpiration",
}
DRIVING = "it drives the model"


@dataclasses.dataclass(frozen=True, eq=False)
class Channel:
    """One kind of sensor at one place, on every tree.

    Attributes:
        name: the kind, with the height or depth if a tree has several of it.
        times: the start of each step, or the time of each reading.
        values: what was measured, in `UNITS`.
        scale: the model's unit over the sensor's, for each tree.
        blank: the sensor, without values.
        held_out: the times in the test period.
        filled: the times whose weather was gap-filled.
        faults: what is wrong with each reading, or an empty string.
    """

    kind: str
    name: str
    times: pd.DatetimeIndex
    values: Float[np.ndarray, "trees times"]
    scale: Float[np.ndarray, "trees 1"]
    held_out: Bool[np.ndarray, " times"]
    filled: Bool[np.ndarray, " times"]
    faults: np.ndarray
    blank: Observed

    @property
    def is_main(self) -> bool:
        return self.name == "sap_flow"

    def is_of(self, kinds: Collection[str]) -> bool:
        """Whether it is one of these kinds. Predawn and midday potentials are `psi_leaf` too."""
        return self.kind in kinds or self.blank.output in kinds

    def observed(self, fitted: bool) -> Observed:
        """What a fit may see: nothing held out, faulty or under filled weather."""
        hidden = self.held_out | self.filled | (self.faults != "") | (not fitted)
        values = np.where(hidden, np.nan, self.values * self.scale)
        return dataclasses.replace(self.blank, values=values)


def probe_faults(data: SiteData, flow: np.ndarray) -> np.ndarray:
    """The fault of each step. The training period is judged without a look beyond it."""
    steps, season = data.training_steps, data.season
    seen = np.abs(flow[:steps][np.isfinite(flow[:steps])])
    # A record that is mostly winter has few high flows, and they are no spikes.
    peak = np.percentile(seen, 99) if seen.size else np.inf
    column = season.weather.get(DRIVERS["air_temperature"].column)
    temperature = None if column is None else column.to_numpy()
    parts = [
        (flow[part], None if temperature is None else temperature[part])
        for part in np.s_[:steps, steps:]
    ]
    return np.concatenate([faults(*part, season.step, peak) for part in parts])


def channels(data: SiteData, trees: Sequence[str]) -> list[Channel]:
    """Every sensor that this kind of model can predict, with sap flow first.

    A tree's first sensor of a kind is read at the model's own sensor height. Its others are read
    at their heights, if they have one and the model knows heights.
    """
    season = data.season
    found: dict[tuple[str, float | None, int, pd.Timedelta | None], dict[str, Sensor]] = {}
    found["sap_flow", None, 0, None] = {}
    for tree in trees:
        own = [s for s in season.sensors if s.tree in (tree, None) and not why_unused(data, s)]
        for sensor in sorted(own, key=lambda sensor: sensor.position or 0.0):
            first = tree not in found.get((sensor.kind, None, 0, sensor.step), {})
            place = None if first and sensor.kind not in SOIL_KINDS else sensor.position
            keys = ((sensor.kind, place, number, sensor.step) for number in itertools.count())
            vacant = next(key for key in keys if tree not in found.get(key, {}))
            found.setdefault(vacant, {})[tree] = sensor
    ordered = sorted(found.items(), key=lambda item: item[0][0] != "sap_flow")
    return [_channel(data, trees, *key, own) for key, own in ordered if own]


def why_unused(data: SiteData, sensor: Sensor) -> str | None:
    """Why a sensor is not fitted, or `None` if it is."""
    if sensor.values.isna().all():
        return "it has no values in the window"
    stand = bool(data.season.cohorts)
    if sensor.kind in SOIL_KINDS and (data.soil_probe or not stand) and not data.design.soil_column:
        return DRIVING if data.soil_probe else "the soil is simulated"
    lacking = "diameter" if stand else "soil_potential", "evapotranspiration" * (data.model != "rc")
    if sensor.kind in lacking:
        return "the model does not predict it"
    if sensor.kind in ("throughfall", "evapotranspiration") and not data.has("rain"):
        return "it needs a record of rain"
    if sensor.kind == "evapotranspiration" and data.probe_weight == 1:
        return "it needs a simulated soil"
    parts = {
        x.label
        for x in data.season.sensors
        if x.kind == sensor.kind and x.column.endswith(f"_{x.label}")
    }
    if sensor.kind == "stand_transpiration" and not stand and len(parts & {*data.season.trees}) > 1:
        return "it is one species' part of the stand's, which needs --inventory"
    return None


def _channel(
    data: SiteData,
    trees: Sequence[str],
    kind: str,
    place: float | None,
    number: int,
    own_step: pd.Timedelta | None,
    sensors: dict[str, Sensor],
) -> Channel:
    season, instant = data.season, any(sensor.instant for sensor in sensors.values())
    series = {tree: x.values.dropna() if instant else x.values for tree, x in sensors.items()}
    table = pd.DataFrame({tree: own.groupby(level=0).mean() for tree, own in series.items()})
    table, length = table.sort_index().reindex(columns=trees), own_step or season.step
    hours, values = np.asarray((table.index - season.start) / HOUR), table.to_numpy(dtype=float).T
    is_probe, scale = kind == "sap_flow", np.ones((len(trees), 1))
    if kind in SUMMED_KINDS:
        areas = [1.0 if season.cohorts else data.size(season.trees[x]).ground_area for x in trees]
        scale = np.array(areas)[:, None] * (HOUR / length)
    output, height = OUTPUTS.get(kind, kind), None
    probed = bool(season.cohorts) and kind in SOIL_KINDS  # in three layers, of a guessed texture
    if probed:
        output, height = _PROFILES[kind], -(PROBE_DEPTH if place is None else place)
    elif place is not None and data.recipe.has_heights and kind in _PROFILES:
        output, height = _PROFILES[kind], -place if kind in SOIL_KINDS else place
    held_out, filled = _held_out_and_filled(data, table.index, length)
    few = UNITS[kind] == "MPa" and np.isfinite(values[:, ~held_out]).sum(1).max() < FEW_POTENTIALS
    steps = {x.step for x in season.sensors if x.kind == kind}
    screened = is_probe and not (instant or own_step)
    return Channel(
        kind,
        (kind if place is None else f"{kind} at {place:g} m")
        + f" no. {number + 1}" * bool(number)
        + (f" every {duration(own_step)}" if own_step and (is_probe or len(steps) > 1) else ""),
        table.index,
        values,
        scale,
        held_out,
        filled,
        faults=np.array([probe_faults(data, x) if screened else [""] * len(x) for x in values]),
        blank=Observed(
            output,
            hours if instant else np.append(hours, hours[-1] + length / HOUR),
            np.zeros(len(table)),
            noise=CHAMBER_NOISE if few else None,
            height=height,
            offset=(is_probe and not own_step)
            or kind == "diameter"
            or (probed and kind == "soil_water"),
            gain=is_probe or probed or (kind == "diameter" and bool(number or place is not None)),
        ),
    )


def _held_out_and_filled(
    data: SiteData, times: pd.DatetimeIndex, length: pd.Timedelta
) -> tuple[np.ndarray, np.ndarray]:
    """A sum over many steps is held out if its last is, and distrusted if many were filled."""
    season = data.season
    first = np.minimum((times - season.start) // season.step, len(season.weather) - 1)
    last = np.minimum(first + max(length // season.step, 1), len(season.weather))
    filled = np.append(0, np.cumsum(season.filled.to_numpy()))
    distrusted = filled[last] - filled[first] > (last - first) / 4
    return np.asarray(last) > data.training_steps, np.asarray(distrusted)
