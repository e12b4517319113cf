"""The root zone as one store, which rain fills and the tree empties."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jaxtyping import ArrayLike, Scalar

from jaxtree.declare import Part, Real, parameter, share
from jaxtree.models.parts.grid import Cells, Faces
from jaxtree.models.parts.ground import AtRoots, SoilBalance, Stores, sunlit_share
from jaxtree.physics.evaporation import equilibrium
from jaxtree.physics.numerics import at_least, kept, safe_power
from jaxtree.physics.weather import Weather

WET, WILTED = -0.05, -1.5  # MPa, at field capacity and at the wilting point

_DRIEST = -15.0  # MPa, at which the curve levels off
_DRAINING = 24.0  # hours in which water above field capacity leaves e-fold


class Exchange(NamedTuple):
    """What a bucket gains and loses beside rain and roots, in mm h⁻¹."""

    soil_supply: Scalar
    soil_evaporation: Scalar
    drainage: Scalar


class Bucket(Part):
    """A soil whose potential follows from the water that it lacks, by Campbell's power law.

        ψ = ψ_wet (1 − (1 − r) x)^(−b)        r = (ψ_wet/ψ_wilted)^(1/b)

    where x is the deficit below field capacity, as a share of the `available_water`. Roots reach
    wet and dry soil at once, so b is lower than that of a sample. Floor and understorey lose a
    share of the equilibrium rate, times 1 − x². Water that rises from below, or that deep roots
    reach, grows with the deficit. Its store is the water above field capacity.

    Example:
        >>> model = jt.SiteTree(bucket=jt.Bucket(available_water=120.0))
    """

    cited: ClassVar = "Campbell 1974"

    available_water: Real = parameter(
        200.0,
        unit="mm",
        bounds=(20.0, 2000.0),
        doc="between field capacity and the wilting point",
        fitted_to="bucket",
        trait="available_water",
    )
    curvature: Real = parameter(
        3.0, unit="1", bounds=(1.0, 12.0), doc="how late and suddenly the potential falls, b"
    )
    first_deficit: Real = share(
        0.2,
        "share of the available water that is gone at the start",
        (0.01, 1.0),
        fitted_to="bucket",
        spread=0.8,
    )
    floor_evaporation: Real = share(
        0.3,
        "share of equilibrium evaporation lost by floor and understorey",
        (0.02, 1.0),
        fitted_to="bucket",
        spread=0.5,
    )
    groundwater: Real = parameter(
        0.15,
        unit="mm d-1",
        bounds=(0.005, 20.0),
        doc="supply from below at the wilting point",
        fitted_to="bucket",
        spread=1.2,
    )
    probed: Real = share(0.0, "weight of a soil probe in the potential that the roots feel")

    def initial_water(self) -> Scalar:
        return -self.first_deficit * self.available_water

    def potential(self, water: Scalar) -> Scalar:
        left = (WET / WILTED) ** (1 / self.curvature)
        wetness = 1 + water * ((1 - left) / self.available_water)
        return 1 / (safe_power(wetness, self.curvature) * (1 / WET - 1 / _DRIEST) + 1 / _DRIEST)

    def __call__(self, water: Scalar, weather: Weather, leaf_area_index: ArrayLike) -> Exchange:
        return self._exchange(water, weather, sunlit_share(leaf_area_index))

    def faces(self) -> Faces:
        return jnp.array([-1.0, 0.0])

    def initial_stores(self) -> Stores:
        return self.initial_water().reshape(1)

    def store_scale(self) -> Stores:
        return 0.1 * self.available_water.reshape(1)

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        return AtRoots(kept(self.potential(water[0])).reshape(1))

    def balance(
        self, water: Stores, weather: Weather, supply: Scalar, uptake: Cells, sunlit: ArrayLike
    ) -> SoilBalance:
        found = self._exchange(water[0], weather, sunlit)
        rate = supply + found.soil_supply - found.soil_evaporation - found.drainage - uptake[0]
        return SoilBalance(rate.reshape(1), found._asdict())

    def _exchange(self, water: Scalar, weather: Weather, sunlit: ArrayLike) -> Exchange:
        deficit = at_least(-water, 0.0) * (1 / self.available_water)
        lit = self.floor_evaporation * (1 + sunlit)
        return Exchange(
            soil_supply=self.groundwater / 24 * deficit,
            soil_evaporation=lit * equilibrium(weather) * at_least(1 - deficit**2, 0.0),
            drainage=at_least(water, 0.0) / _DRAINING,
        )
