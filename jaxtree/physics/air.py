"""Properties of moist air, as in FAO-56. Temperatures are in °C and pressures in kPa."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxtree.physics.constants import AIR_HEAT_CAPACITY, WATER_TO_AIR_MASS


def saturation_pressure(temperature: ArrayLike) -> Array:
    """Tetens's formula, in kPa."""
    return 0.6108 * jnp.exp(17.27 * temperature / (temperature + 237.3))


def saturation_slope(temperature: ArrayLike) -> Array:
    """Δ, in kPa K⁻¹."""
    return 4098.0 * saturation_pressure(temperature) / (temperature + 237.3) ** 2


def latent_heat(temperature: Array) -> Array:
    """λ, in J kg⁻¹."""
    return 2.501e6 - 2361.0 * temperature


def density(temperature: Array, pressure: Array) -> Array:
    """ρ, in kg m⁻³."""
    return pressure / (1.01 * 0.287 * (temperature + 273.0))


def psychrometric_constant(temperature: Array, pressure: Array) -> Array:
    """γ, in kPa K⁻¹."""
    return AIR_HEAT_CAPACITY * pressure / (WATER_TO_AIR_MASS * latent_heat(temperature))


def pressure_at(elevation: float) -> float:
    """Standard pressure in kPa at an elevation in m."""
    return 101.3 * ((293.0 - 0.0065 * elevation) / 293.0) ** 5.26
