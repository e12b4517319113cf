"""A run reduced to its days and years, within the compiled program."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtree.declare import get_parameter, parts
from jaxtree.forest import defaults
from jaxtree.models.parts.probe import gain_of
from jaxtree.physics.stomata import Closure
from jaxtree.solve.result import Result

Table = dict[str, Array]

_SUMMED = ("sap_flow_kg", "transpiration_mm", "growth_mm", "shut_days")
_LARGEST = ("conductivity_loss_pct", "water_deficit_mm")  # of the others, a year keeps the lowest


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


def daily(result: Result, calendar: Calendar) -> Table:
    """Each day's flows, on the scale of the model's probe, and its potentials and stress."""
    model, series = result.model, result.series

    def by_day(values: Array, how: str) -> Array:
        return _reduced(values, calendar.midnights, math.ceil(24 / calendar.row), how)

    to_mm = calendar.row * gain_of(model) / get_parameter(model, "ground_area")
    found: dict[str, Any] = {
        "sap_flow_kg": calendar.row * by_day(result.mean("sap_flow"), "sum"),
        "transpiration_mm": to_mm * by_day(result.mean("transpiration"), "sum"),
        "psi_predawn_MPa": _at(series["psi_leaf"], calendar.predawns),
        "psi_midday_MPa": _at(series["psi_leaf"], calendar.middays),
    }
    laws: list[Any] = list(parts(model))
    if "conductivity_loss" in series:
        found["conductivity_loss_pct"] = by_day(series["conductivity_loss"], "max")
    if curve := next((law for law in laws if hasattr(law, "p50")), None):
        xylem = series["psi_xylem" if "psi_xylem" in series else "psi_top"]
        found["safety_margin_MPa"] = by_day(xylem, "min") - curve.p50
    if "diameter" in series:
        # The zero-growth concept of Zweifel et al. (2016), by which dendrometers are read.
        largest = lax.cummax(series["diameter"])
        found["growth_mm"] = jnp.diff(largest[calendar.midnights])
        found["water_deficit_mm"] = by_day(largest - series["diameter"], "min")
    if closure := next((law for law in laws if isinstance(law, Closure)), None):
        felt = _at(series.get("psi_xylem", series["psi_leaf"]), calendar.middays)
        found["shut_days"] = jnp.where(jnp.isnan(felt), jnp.nan, closure(felt) < defaults.SHUT)
    return found


def yearly(days: Table, calendar: Calendar) -> Table:
    """Sums of flows and of days, and the worst of the rest."""
    rules = dict.fromkeys(_SUMMED, "sum") | dict.fromkeys(_LARGEST, "max")
    return {n: _reduced(x, calendar.new_years, 366, rules.get(n, "min")) for n, x in days.items()}


def _reduced(values: Array, edges: Array, width: int, how: str) -> Array:
    """The sum, minimum or maximum of the values between `edges`, at most `width` apart."""
    places = edges[:-1, None] + jnp.arange(width)
    nothing = {"sum": 0.0, "min": jnp.inf, "max": -jnp.inf}[how]
    windows = jnp.where(places < edges[1:, None], values.at[places].get(mode="clip"), nothing)
    # XLA's minimum and maximum may skip NaN, which marks a failed run.
    return jnp.where(jnp.isnan(windows).any(axis=1), jnp.nan, getattr(windows, how)(axis=1))


def _at(values: Array, places: Array) -> Array:
    before = jnp.clip(places.astype(int), 0, len(values) - 2)
    return values[before] + (places - before) * (values[before + 1] - values[before])
