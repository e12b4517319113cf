"""A run reduced to its days and years, within the compiled program."""

import math
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxtree.declare import get_parameter, parts
from jaxtree.forest import defaults
from jaxtree.models.parts.probe import gain_of
from jaxtree.models.stand import COHORT, Stand
from jaxtree.physics.arrays import array_module
from jaxtree.physics.stomata import Closure
from jaxtree.physics.sun import half_day
from jaxtree.solve.result import Result

Table = dict[str, Array]

_FLOWS = {
    f"{name}_mm": "soil_supply" if name == "groundwater" else name
    for name in (
        *("transpiration", "evapotranspiration", "rain", "irrigation", "groundwater"),
        *("interception", "soil_evaporation", "drainage"),
    )
}
_STORES = {"soil_water_mm": "soil_storage", "snow_mm": "snow_water"}
#: The columns of a stand's balance, in their order.
BALANCE = (*[*_FLOWS][:2], "soil_water_mm", *[*_FLOWS][2:], "snow_mm", "storage_change_mm")
_SUMMED = ("sap_flow_kg", "growth_mm", "shut_days", "storage_change_mm", *_FLOWS)
#: A year keeps the largest of these, and the lowest of the others.
_LARGEST = ("conductivity_loss_pct", "failure_risk", "water_deficit_mm")


class Calendar(NamedTuple):
    """The local solar days of a run, as places among its outputs. Padding repeats the last.

    Attributes:
        row: the hours between two outputs.
        new_years: the first day of each year, and the number of days.
    """

    row: float
    midnights: Int[Any, " days+1"]
    predawns: Float[Any, " days"]
    middays: Float[Any, " days"]
    new_years: Int[Any, " years+1"]

    @classmethod
    def of(cls, row: float, midnights: Any, numbers: Any, latitude: Any, new_years: Any) -> Self:
        """From the hour of each solar midnight, and each day's number in its year."""
        xp, starts = array_module(midnights, numbers, latitude), midnights[:-1]
        predawns = starts + xp.clip(11.5 - half_day(numbers, latitude), 2, 8)
        places = xp.floor(midnights / row + 0.5).clip(0).astype(int)
        return cls(row, places, predawns / row, (starts + defaults.MIDDAY) / row, new_years)

    def by_day(self, values: Array, how: str) -> Array:
        return _reduced(values, self.midnights, math.ceil(24 / self.row), how)

    def total(self, means: Array) -> Array:
        """Each day's amount of a flow."""
        return self.row * self.by_day(means, "sum")


def daily(result: Result, calendar: Calendar, shrunk: ArrayLike = 0.0) -> Table:
    """Each day's flows, on the scale of the model's probe, and its potentials and stress.

    For a stand, each has a column for each cohort. `shrunk` is as for `diameters`.
    """
    model, series, prefix = result.model, _of_trees(result), ""
    if isinstance(model, Stand):
        prefix, to_mm = COHORT, 1.0
    else:
        to_mm = gain_of(model) / get_parameter(model, "ground_area")
    by_day = calendar.by_day
    found: dict[str, Any] = {
        "sap_flow_kg": calendar.total(result.mean(prefix + "sap_flow")),
        "transpiration_mm": to_mm * calendar.total(result.mean(prefix + "transpiration")),
        "psi_predawn_MPa": _at(series["psi_leaf"], calendar.predawns),
        "psi_midday_MPa": _at(series["psi_leaf"], calendar.middays),
    }
    laws: list[Any] = list(parts(model))
    if "conductivity_loss" in series:
        found["conductivity_loss_pct"] = by_day(series["conductivity_loss"], "max")
    if "failure_risk" in series:
        found["failure_risk"] = by_day(series["failure_risk"], "max")
    if curve := next((law for law in laws if hasattr(law, "p50")), None):
        xylem = series["psi_xylem" if "psi_xylem" in series else "psi_top"]
        found["safety_margin_MPa"] = by_day(xylem, "min") - curve.p50
    if (sizes := diameters(result, shrunk)) is not None:
        # The zero-growth concept of Zweifel et al. (2016), by which dendrometers are read.
        found["growth_mm"] = jnp.diff(sizes[1][calendar.midnights])
        found["water_deficit_mm"] = by_day(sizes[1] - sizes[0], "min")
    if closure := next((law for law in laws if isinstance(law, Closure)), None):
        felt = _at(series.get("psi_xylem", series["psi_leaf"]), calendar.middays)
        shut = (closure(felt) < defaults.SHUT) | (found.get("failure_risk", 0.0) >= 0.5)
        found["shut_days"] = jnp.where(jnp.isnan(felt), jnp.nan, shut)
    return found


def diameters(result: Result, shrunk: ArrayLike) -> tuple[Array, Array] | None:
    """The diameter, if the run has one, and its largest so far. It starts `shrunk` below that."""
    if (now := _of_trees(result).get("diameter")) is None:
        return None
    return now, jnp.maximum(lax.cummax(now), now[0] + shrunk)


def death(risk: Float[Any, "... days"]) -> Float[Any, "..."]:
    """The number of the day on which a tree died, or infinity. A run that fails counts as dead."""
    xp = array_module(risk)
    return xp.where(risk < 0.5, np.inf, np.arange(risk.shape[-1])).min(axis=-1, initial=np.inf)


def _of_trees(result: Result) -> Table:
    if not isinstance(result.model, Stand):
        return result.series
    return {name.removeprefix(COHORT): x for name, x in result.profiles.items()}


def balance(result: Result, calendar: Calendar) -> Table:
    """Each day's water balance of a stand, in mm. Stores are at the day's end."""
    ends = calendar.midnights
    found = {
        column: calendar.total(result.mean(name))
        if name in result.totals
        else jnp.zeros(len(ends) - 1)
        for column, name in _FLOWS.items()
    }
    found["storage_change_mm"] = jnp.diff(result["storage_change"][ends])
    return found | {n: result[x][ends[1:]] for n, x in _STORES.items() if x in result.series}


def yearly(days: Table, calendar: Calendar) -> Table:
    """Sums of flows and of days, stores at the end, and the worst of the rest."""
    rules = dict.fromkeys(_SUMMED, "sum") | dict.fromkeys(_LARGEST, "max")
    edges = calendar.new_years
    return {
        name: x[edges[1:] - 1]
        if name in _STORES
        else _reduced(x, edges, 366, rules.get(name, "min"))
        for name, x in days.items()
    }


def _reduced(values: Array, edges: Array, width: int, how: str) -> Array:
    """The sum, minimum or maximum of the rows between `edges`, at most `width` apart."""
    places = edges[:-1, None] + jnp.arange(width)
    nothing = {"sum": 0.0, "min": jnp.inf, "max": -jnp.inf}[how]
    inside = _over_rows(places < edges[1:, None], values)
    windows = jnp.where(inside, values.at[places].get(mode="clip"), nothing)
    # XLA's minimum and maximum may skip NaN, which marks a failed run.
    return jnp.where(jnp.isnan(windows).any(axis=1), jnp.nan, getattr(windows, how)(axis=1))


def _at(values: Array, places: Array) -> Array:
    before = jnp.clip(places.astype(int), 0, len(values) - 2)
    return values[before] + _over_rows(places - before, values) * (
        values[before + 1] - values[before]
    )


def _over_rows(each: Array, rows: Array) -> Array:
    return each.reshape(each.shape + (1,) * (rows.ndim - 1))
