"""Sap flow from thermal dissipation probes, and what follows from it (Sun et al. 2011).

Sap flux is in kg/m²/h of sapwood and areas are in m², so their product is a tree's kg/h.
The functions take NumPy arrays or pandas objects, and keep a pandas index.
"""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxtree.errors import InputError

GRANIER_COEFFICIENT = 0.714 * 600  # 0.714 g/cm²/min in kg/m²/h
GRANIER_EXPONENT = 1.231
BASELINE_NIGHTS = 7

_FIRST_NIGHT = pd.Timedelta(hours=18)


def granier_flux(signal: Any, zero_flow: Any) -> Any:
    """Sap flux in kg/m²/h by Granier's calibration (eq. 12).

        J = 0.714 ((ΔT_max − ΔT)/ΔT)^1.231 g/cm²/min

    Args:
        signal: The difference ΔT between the heated and the unheated needle, in any unit.
        zero_flow: The signal ΔT_max without flow, in the same unit.

    A signal above `zero_flow` gives no flux. One that is not positive, from a probe whose heater
    is off, gives NaN.
    """
    heated = signal * np.where(np.asarray(signal) > 0, 1.0, np.nan)
    return GRANIER_COEFFICIENT * np.maximum(zero_flow / heated - 1, 0) ** GRANIER_EXPONENT


def zero_flow_signal(
    signal: pd.Series, night: ArrayLike | None = None, nights: int = BASELINE_NIGHTS
) -> pd.Series:
    """The signal without flow, ΔT_max: the highest of the latest `nights` nights.

    Sap may flow all night while a stem refills, so one night's peak can be too low. The baseline
    looks only backwards, and so later readings never change earlier flows. It is NaN for the
    first 18 hours, and again after a long gap, when no whole night has been seen yet.

    Args:
        signal: The probe's signal, on a sorted `DatetimeIndex`.
        night: True for the readings taken in the dark. Without it all readings count, which
            matters only where sunlight warms the stem unevenly.
        nights: How many nights to look back over.
    """
    if nights < 1:
        raise InputError(f"The baseline needs at least one night, not {nights}.")
    if not isinstance(signal.index, pd.DatetimeIndex) or not signal.index.is_monotonic_increasing:
        raise InputError("The signal needs a DatetimeIndex in order. Use set_index and sort_index.")
    memory = pd.Timedelta(days=nights)
    # A lone spike would otherwise set the baseline for all the nights that follow.
    steady = signal.rolling(3, min_periods=1).median()
    baseline = (steady if night is None else steady.where(np.asarray(night))).rolling(memory).max()
    times = signal.index.to_series()
    read = times.where(signal.notna()).ffill()
    begun = times.where(signal.notna() & ~(read.diff() <= memory)).ffill()
    return baseline.where(times - begun >= _FIRST_NIGHT)


def tree_flow(flux: ArrayLike, sapwood_area: ArrayLike) -> Any:
    """A tree's flow in kg/h, from the flux of each probe (last axis) and the area it stands for."""
    if np.ndim(sapwood_area) == 0:
        return np.multiply(flux, sapwood_area)
    return _weighted_sum(flux, np.asarray(sapwood_area, float))


def stand_flux(flux: ArrayLike, sapwood_area: ArrayLike) -> Any:
    """The mean flux of the sample trees (last axis), weighted by their sapwood areas (eq. 13).

    A tree without a reading is left out of that row's mean.
    """
    areas = _weights("sapwood areas", sapwood_area)
    values = np.asarray(flux, float)
    covered = np.isfinite(values) @ areas
    mean = np.nan_to_num(values) @ areas / np.where(covered > 0, covered, np.nan)
    return pd.Series(mean, flux.index) if isinstance(flux, pd.DataFrame) else mean


def stand_transpiration(flux: Any, sapwood_per_ground: float) -> Any:
    """The stand's water use in mm/h, from its mean flux and m² of sapwood per m² (eq. 14)."""
    return flux * sapwood_per_ground


def canopy_conductance(
    transpiration: Any, vpd: Any, temperature: Any, least_vpd: float = 0.6
) -> Any:
    """The conductance of a well-coupled canopy in mm/s (eq. 15).

        g = (115.8 + 0.4236 T) (E/3.6)/D

    Args:
        transpiration: E in mm/h. Sap flow lags it, by an hour in the paper; shift it first.
        vpd: D in kPa.
        temperature: T in °C.
        least_vpd: The result is NaN up to this deficit, where sap flow says little of the stomata.
    """
    dry = vpd * np.where(np.asarray(vpd) > least_vpd, 1.0, np.nan)
    return (115.8 + 0.4236 * temperature) * (transpiration / 3.6) / dry


def root_weighted_potential(potential: ArrayLike, roots: ArrayLike) -> Any:
    """The soil potential that the roots feel (eq. 21).

    Args:
        potential: The potential of each layer (last axis).
        roots: The amount of fine roots in each layer, in any unit.
    """
    amounts = _weights("root amounts", roots)
    return _weighted_sum(potential, amounts / amounts.sum())


def _weights(what: str, values: ArrayLike) -> np.ndarray:
    weights = np.asarray(values, float)
    if weights.ndim != 1 or not (weights >= 0).all() or not weights.sum() > 0:
        raise InputError(f"The {what} must be a list of numbers, none negative and not all zero.")
    return weights


def _weighted_sum(values: ArrayLike, weights: np.ndarray) -> Any:
    if np.shape(values)[-1:] != weights.shape:
        raise InputError(f"Got {len(weights)} weights for values of shape {np.shape(values)}.")
    total = np.asarray(values, float) @ weights
    return pd.Series(total, values.index) if isinstance(values, pd.DataFrame) else total
