"""The daily use of stored water, and what it depends on (Sun et al. 2011)."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import as_float, require
from jaxtree.errors import InputError, whole
from jaxtree.forcing.forcing import Forcing
from jaxtree.methods.given import single
from jaxtree.models.base import Model
from jaxtree.physics.arrays import array_module
from jaxtree.physics.evaporation import CALM, penman, throttled
from jaxtree.physics.numerics import at_least
from jaxtree.physics.radiation import net_radiation
from jaxtree.physics.weather import Weather
from jaxtree.solve.result import Result
from jaxtree.solve.simulate import output_hours, simulate

LONGEST_STEP = 6.0  # hours between outputs; beyond it, release and refilling cancel in one step
_ROUNDING = 1e-3  # hours; times may be in float32

# FAO-56's reference grass: r_a = 208/u and r_s = 70 s m⁻¹.
_GRASS_DRAG, _GRASS_RESISTANCE, _GRASS_ALBEDO = 208.0, 70.0, 0.23


class StorageUse(NamedTuple):
    """Daily totals, in kg a tree or in mm by the model's basis.

    Attributes:
        used: the water drawn from storage, D_Jz.
        transpiration: the water transpired.
        share: `used` over `transpiration`; 0 on a day without any.
    """

    used: Float[Array, "... days"]
    transpiration: Float[Array, "... days"]
    share: Float[Array, "... days"]


class StorageResponse(NamedTuple):
    """`use` has a row for each `soil_potential` (MPa), and a column for each day's
    `potential_evaporation` (mm)."""

    soil_potential: Float[Array, " soils"]
    potential_evaporation: Float[Array, " days"]
    use: StorageUse


def daily_storage_use(result: Result, days: int | None = None) -> StorageUse:
    """The water that a tree drew from its stores on each whole day of a run.

    It is the excess of transpiration over uptake, summed while that is positive. Days count from
    the first output, and a run shorter than a day has none. It is differentiable.

    Args:
        result: a run of any model that has the flows `transpiration` and `uptake`.
        days: how many days to report. Needed under `jit`, where the run's length is not known.

    Returns:
        For each day the water `used` and the `transpiration`, in kg or mm, and their `share`.

    Raises:
        InputError: if the outputs are over 6 h apart, or the run is shorter than `days`.

    Example:
        >>> jt.daily_storage_use(result).used.shape
        (3,)
    """
    if not {"transpiration", "uptake"} <= single(result).totals.keys():
        raise InputError(
            "Storage use needs the flows transpiration and uptake, but this model has "
            f"{', '.join(result.totals) or 'none'}."
        )
    days = None if days is None else whole("days", days, least=0)
    if not isinstance(result.hours, jax.core.Tracer):
        hours = np.asarray(result.hours)
        days = _whole_days(hours) if days is None else days
        require(
            np.diff(hours).max() < LONGEST_STEP + _ROUNDING,
            f"Storage use needs an output at least every {LONGEST_STEP:g} h. Use every=1.",
        )
        require(days <= _whole_days(hours), f"The run is shorter than {days} days. Ask for fewer.")
    elif days is None:
        raise InputError("Under jit, say how many days: daily_storage_use(result, days=3).")
    return _daily_use(result.hours, result.totals["transpiration"], result.totals["uptake"], days)


def _whole_days(hours: np.ndarray) -> int:
    return int((hours[-1] - hours[0] + _ROUNDING) // 24)


def use_from_totals(hours: Any, transpired: Any, taken_up: Any, days: int) -> StorageUse:
    """From the running totals of the two flows, as NumPy's arrays or as JAX's."""
    xp = array_module(transpired)

    def daily(total: Any) -> Any:
        return xp.diff(xp.interp(hours[0] + 24.0 * xp.arange(days + 1), hours, total))

    drawn = xp.diff(transpired - taken_up)
    used, lost = daily(xp.pad(xp.cumsum(drawn * (drawn > 0)), (1, 0))), daily(transpired)
    return StorageUse(used, lost, xp.where(lost <= 0, 0.0, used / xp.where(lost <= 0, 1.0, lost)))


_daily_use = eqx.filter_jit(use_from_totals)


def potential_evaporation(forcing: Forcing, days: float | None = None) -> Float[Array, " days"]:
    """ET_p of each whole day, in mm: Penman–Monteith for FAO-56's reference grass, without dew."""
    hours = output_hours(forcing, days, 0.25)
    if hours[-1] > forcing.span()[1] + _ROUNDING:
        raise InputError(f"The weather ends at hour {forcing.span()[1]:g}. Ask for fewer days.")
    whole = _whole_days(hours)
    middles = hours[0] + (np.arange(96 * whole) + 0.5) / 4
    return 24 * _grass_evaporation(forcing.sample(middles)).reshape(whole, 96).mean(axis=1)


@eqx.filter_jit
@jax.vmap
def _grass_evaporation(drivers: dict[str, Array]) -> Scalar:
    weather = Weather(**drivers)
    air = at_least(weather.wind, CALM) / _GRASS_DRAG
    wet = penman(weather, net_radiation(weather, _GRASS_ALBEDO), air)
    return throttled(*wet, 1 / _GRASS_RESISTANCE, air)


def storage_response(
    model: Model,
    forcing: Forcing,
    soil_potentials: ArrayLike,
    *,
    days: float | None = None,
    **options: Any,
) -> StorageResponse:
    """Daily storage use against soil potential and potential evaporation (Fig. 6).

    The whole of `forcing` is run once at each soil potential, held constant. `options` go to
    `simulate`.
    """
    soils = jnp.atleast_1d(as_float(soil_potentials))
    if soils.ndim != 1 or not soils.size or not (soils <= 0).all():
        raise InputError("Give a row of soil potentials in MPa, each zero or less.")
    runs = [
        simulate(model, forcing.replace(soil_potential=soil, soil_water=None), days=days, **options)
        for soil in soils
    ]
    reported = [run.series.get("psi_soil", soil) for run, soil in zip(runs, soils, strict=True)]
    if not all(np.allclose(felt, soil) for felt, soil in zip(reported, soils, strict=True)):
        raise InputError(
            "This model does not take its soil potential from the weather. Use one whose soil is "
            "a SoilPotential."
        )
    use = jax.tree.map(lambda *rows: jnp.stack(rows), *map(daily_storage_use, runs))
    return StorageResponse(soils, potential_evaporation(forcing, days), use)
