"""Properties of moist air, as in FAO-56, for NumPy, pandas and JAX values.

Temperatures are in °C and pressures in kPa.
"""

import math
from typing import Any

from jaxtree.physics.arrays import array_module
from jaxtree.physics.constants import AIR_HEAT_CAPACITY, STEFAN_BOLTZMANN, WATER_TO_AIR_MASS


def saturation_pressure(temperature: Any) -> Any:
    """Tetens's formula, in kPa."""
    return 0.6108 * array_module(temperature).exp(17.27 * temperature / (temperature + 237.3))


def vapour_pressure(specific_humidity: Any, pressure: Any) -> Any:
    """From kg of vapour in each kg of moist air: q P/(ε + (1 − ε) q)."""
    moist = WATER_TO_AIR_MASS + (1 - WATER_TO_AIR_MASS) * specific_humidity
    return specific_humidity * pressure / moist


def wind_at_2_m(wind: Any, height: float) -> Any:
    """From the wind at `height` m over short grass (eq. 47)."""
    return wind * 4.87 / math.log(67.8 * height - 5.42)


def saturation_slope(temperature: Any) -> Any:
    """Δ, in kPa K⁻¹."""
    return 4098.0 * saturation_pressure(temperature) / (temperature + 237.3) ** 2


def latent_heat(temperature: Any) -> Any:
    """λ, in J kg⁻¹."""
    return 2.501e6 - 2361.0 * temperature


def density(temperature: Any, pressure: Any) -> Any:
    """ρ, in kg m⁻³."""
    return pressure / (1.01 * 0.287 * (temperature + 273.0))


def psychrometric_constant(temperature: Any, pressure: Any) -> Any:
    """γ, in kPa K⁻¹."""
    return AIR_HEAT_CAPACITY * pressure / (WATER_TO_AIR_MASS * latent_heat(temperature))


def pressure_at(elevation: Any) -> Any:
    """Standard pressure in kPa at an elevation in m."""
    return 101.3 * ((293.0 - 0.0065 * elevation) / 293.0) ** 5.26


def longwave_loss(kelvin: Any, vapour_pressure: Any, clearness: Any) -> Any:
    """Net outgoing longwave in W m⁻², with sunlight as a share of the clear sky's (eq. 39)."""
    cloud_factor = 1.35 * array_module(clearness).clip(clearness, 0.3, 1.0) - 0.35
    emissivity = 0.34 - 0.14 * array_module(vapour_pressure).sqrt(vapour_pressure)
    return cloud_factor * emissivity * (STEFAN_BOLTZMANN * kelvin**4)
