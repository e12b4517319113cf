"""What lies around a plant in a `State.surface`: rain on its crown, snow, and soil water."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxtree.models.parts import ground
from jaxtree.models.parts.grid import Cells
from jaxtree.models.parts.ground import Collar, Ground, Stores
from jaxtree.models.parts.interception import (
    ERROR_SCALE,
    OUTFLOWS,
    Interception,
    Wetting,
    store_count,
    wetting,
)
from jaxtree.physics.weather import Weather


class Surroundings(NamedTuple):
    """A plant's soil and its wet crown, over an `area` in m². Water is in kg.

    The solver lets these stores depend on every level of the plant, so any soil will do.

    Attributes:
        root_depth: one for a plant, or one for each cohort.
        density: as for `Interception`, if that is to follow the leaves.
    """

    soil: Ground
    interception: Interception | None
    area: Scalar
    root_depth: Array
    density: Scalar | None = None

    def initial(self) -> Array:
        return self._joined(0.0, self.soil.initial_stores())

    def error_scale(self) -> Array:
        return self._joined(ERROR_SCALE, self.soil.store_scale())

    def driest(self) -> Array:
        return self._joined(0.0, jnp.full_like(self.soil.store_scale(), -jnp.inf))

    def boundary(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """A soil without stores lies outside the model."""
        if self.soil.store_scale().size:
            return ground.INFLOWS, ground.OUTFLOWS
        return ("uptake", "rain"), ("transpiration", *OUTFLOWS)

    def soil_water(self, surface: Array) -> Stores:
        """In mm."""
        return surface[self._canopy :] * (1 / self.area)

    def collar(self, surface: Array, weather: Weather) -> Collar:
        return Collar.of(self.soil, self.soil_water(surface), weather, self.root_depth)

    def wetting(self, surface: Array, weather: Weather) -> Wetting:
        return wetting(self.interception, surface, weather, self.area, self.density)

    def rates(
        self, surface: Array, weather: Weather, uptake: Cells, sunlit: ArrayLike
    ) -> tuple[Array, dict[str, Scalar]]:
        """The rates of the surface, and its flows, given what the roots take from each layer."""
        rain, water = self.wetting(surface, weather), self.soil_water(surface)
        if not water.size:
            return rain.rates, rain.flows
        supply, inflows = rain.to_soil(weather, self.area)
        rates, flows = self.soil.balance(water, weather, supply, uptake * (1 / self.area), sunlit)
        in_kg = {name: self.area * flow for name, flow in (inflows | flows).items()}
        return jnp.concatenate([rain.rates, self.area * rates]), in_kg | rain.flows

    def observe(self, surface: Array) -> dict[str, Array]:
        if self.interception is None:
            return {}
        return self.interception.observe(surface, self.area, self.density)

    @property
    def _canopy(self) -> int:
        return store_count(self.interception)

    def _joined(self, canopy: float, soil: Stores) -> Array:
        return self.area * jnp.concatenate([jnp.full(self._canopy, canopy), soil])
