"""A column of soil, by Richards's equation in finite volumes."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxtree.declare import Part, Real, as_float, parameter
from jaxtree.errors import InputError, unknown
from jaxtree.models.parts import grid
from jaxtree.models.parts.grid import Cells, Faces
from jaxtree.models.parts.ground import AtRoots, SoilBalance, Stores, Unlimited
from jaxtree.physics.constants import GRAVITY, SECONDS_PER_HOUR, WATER_DENSITY
from jaxtree.physics.evaporation import penman
from jaxtree.physics.numerics import at_least, at_most, kept
from jaxtree.physics.radiation import net_radiation
from jaxtree.physics.root_zone import RootZone, SoilPotential, in_contact
from jaxtree.physics.soil_laws import SoilLaw, VanGenuchten
from jaxtree.physics.weather import Weather

PER_HEAD = WATER_DENSITY * SECONDS_PER_HOUR / GRAVITY  # m s⁻¹ in kg m⁻¹ h⁻¹ MPa⁻¹
_BOTTOMS = ("free", "table", "closed")


class SoilEvaporation(Part):
    """Penman's rate in mm h⁻¹ under a canopy, times 1/(1 + (ψ/drying)²) for the top layer's ψ.

    Example:
        >>> soil = jt.Soil(evaporation=jt.SoilEvaporation(drying=-0.05))
    """

    air_conductance: Real = parameter(
        0.003, unit="m s-1", bounds=(2e-4, 0.03), doc="from the soil's surface to the air"
    )
    drying: Real = parameter(
        -0.03, unit="MPa", bounds=(-1.0, -0.005), doc="potential that halves the evaporation"
    )

    def __call__(self, weather: Weather, potential: Scalar, sunlit: ArrayLike) -> Scalar:
        wet = penman(weather, sunlit * net_radiation(weather, 0.15), self.air_conductance)[0]
        return wet / (1 + (at_most(potential, 0.0) / self.drying) ** 2)


class Layers(Part):
    """Layers from the bottom up. The lowest is `stretch` times as thick as the highest."""

    depth: Real = parameter(
        1.2, unit="m", bounds=(0.3, 5.0), doc="depth of the column", fitted_to="simulated_soil"
    )
    layers: int = eqx.field(static=True, default=12)
    stretch: float = eqx.field(static=True, default=8.0)

    def __check_init__(self) -> None:
        grid.require_cells("layers", self.layers, 2)

    def faces(self) -> Faces:
        """Heights, which are negative."""
        thickness = self.stretch ** jnp.linspace(1.0, 0.0, self.layers)
        return self.depth * (jnp.append(0.0, jnp.cumsum(thickness)) / thickness.sum() - 1)

    def heights(self) -> Cells:
        return grid.centres(self.faces())


class Percolation(NamedTuple):
    """The soil at one instant. Rates and flows are in mm h⁻¹."""

    content: Cells
    potential: Cells
    conductivity: Cells
    rates: Cells
    flows: dict[str, Scalar]


class Soil(Layers):
    """∂θ/∂t = ∂/∂z [K (∂h/∂z + 1)], with the arithmetic mean of K between layers.

    Water enters as fast as it arrives, up to the rate that a ponded surface would give; the rest
    runs off. If the weather has a `surface_potential`, the surface is held at that instead.

    Attributes:
        layers: how many.
        stretch: the lowest layer's thickness over the top one's.
        law: retention and conductivity.
        bottom: `"free"` drains under gravity, `"table"` is in contact with a water table, and
            `"closed"` passes nothing.
        evaporation: from the top layer, or `None`.

    Example:
        >>> soil = jt.Soil(depth=1.5, layers=10, law=jt.VanGenuchten.of("sandy loam"))
    """

    initial_potential: Real = parameter(
        -0.02,
        unit="MPa",
        bounds=(-1.5, -0.003),
        doc="at the start, or more near a water table",
        fitted_to="simulated_soil",
    )
    water_table: Real = parameter(
        2.0, unit="m", bounds=(0.3, 15.0), doc="depth of the water table, if the bottom is one"
    )
    law: SoilLaw = eqx.field(default_factory=VanGenuchten)
    evaporation: Callable[..., Scalar] | None = eqx.field(default_factory=SoilEvaporation)
    bottom: Literal["free", "table", "closed"] = eqx.field(static=True, default="free")

    def __check_init__(self) -> None:
        if self.bottom not in _BOTTOMS:
            raise unknown("bottom", self.bottom, _BOTTOMS)
        if self.law.porosity.shape not in ((), (self.layers,)):
            raise InputError(f"The soil has {self.layers} layers. Give its law one value for each.")

    def capacity(self) -> Cells:
        """The mm of water that would fill each layer's whole volume."""
        return WATER_DENSITY * jnp.diff(self.faces())

    def water(self, potential: Cells) -> Cells:
        return self.capacity() * self.law.content(potential)

    def initial_profile(self) -> Cells:
        """Uniform, except where a water table holds it wetter than that."""
        if self.bottom == "table":
            return at_least(-GRAVITY * (self.heights() + self.water_table), self.initial_potential)
        return jnp.full(self.layers, self.initial_potential)

    def error_scale(self) -> Cells:
        """A content of 0.1."""
        return 0.1 * self.capacity()

    def nearly_saturated(self) -> Cells:
        return 0.98 * self.law.porosity * self.capacity()

    def __call__(
        self, water: Cells, weather: Weather, supply: Scalar, sunlit: ArrayLike = 1.0
    ) -> Percolation:
        content = water * (1 / self.capacity())
        potential = kept(self.law.potential(content))
        conductivity = kept(self.law.conducting(content))
        heights = self.heights()

        def darcy(lower: Array, upper: Array, both: Array, distance: Array) -> Array:
            return (PER_HEAD / 2 / distance) * both * (lower - upper - GRAVITY * distance)

        def outside(potential: Scalar, layer: int) -> Scalar:
            """The conductivity that a layer would have at the potential of its boundary."""
            return self.law.conducting(self.law.content(jnp.full(self.layers, potential)))[layer]

        surface = weather.surface_potential if "surface_potential" in weather else jnp.zeros(())
        most = -darcy(potential[-1], surface, conductivity[-1] + outside(surface, -1), -heights[-1])
        infiltration = most if "surface_potential" in weather else at_most(supply, most)
        evaporation = jnp.zeros(())
        if self.evaporation is not None:
            evaporation = self.evaporation(weather, potential[-1], sunlit)

        drainage = PER_HEAD * GRAVITY * conductivity[0] * (self.bottom == "free")
        if self.bottom == "table":
            below = GRAVITY * (self.depth - self.water_table)
            both = outside(below, 0) + conductivity[0]
            drainage = -darcy(below, potential[0], both, heights[0] + self.depth)

        both = conductivity[:-1] + conductivity[1:]
        inner = darcy(potential[:-1], potential[1:], both, jnp.diff(heights))
        upward = grid.with_ends(-drainage, inner, evaporation - infiltration)
        flows = {
            "infiltration": infiltration,
            "soil_evaporation": evaporation,
            "drainage": drainage,
        }
        if "surface_potential" not in weather:
            flows["runoff"] = supply - infiltration
        return Percolation(content, potential, conductivity, grid.net_inflow(upward), flows)

    def initial_stores(self) -> Stores:
        return self.water(self.initial_profile())

    def store_scale(self) -> Stores:
        return self.error_scale()

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        now = self(water, weather, jnp.zeros(()))
        return AtRoots(now.potential, conductivity=now.conductivity)

    def balance(
        self, water: Stores, weather: Weather, supply: Scalar, uptake: Cells, sunlit: ArrayLike
    ) -> SoilBalance:
        now = self(water, weather, supply, sunlit)
        held = {"surface_supply": now.flows["infiltration"], "runoff": supply}
        flows = now.flows | held if "surface_potential" in weather else now.flows
        return SoilBalance(now.rates - uptake, flows)

    def observe(self, now: Percolation) -> dict[str, Array]:
        return {
            "soil_water": jnp.sum(now.content * jnp.diff(self.faces())) / self.depth,
            "soil_water_profile": now.content,
            "psi_soil_profile": now.potential,
        }


class MeasuredSoil(Layers, Unlimited):
    """Soil whose potential is prescribed, from the weather's `soil_potential` or `soil_water`.

    Attributes:
        layers: how many.
        stretch: the lowest layer's thickness over the top one's.
        root_zone: turns the driver into potential. Use `SoilMoisture`, or a `SoilLaw`, for
            moisture.
        depths: of the probes in m, from the top down, for a driver with one value each. Total
            potential is interpolated between them and held beyond them.

    Example:
        >>> tree = jt.Tree(soil=jt.MeasuredSoil(root_zone=jt.SoilMoisture()))
    """

    root_zone: RootZone = eqx.field(default_factory=SoilPotential)
    depths: Sequence[float] = eqx.field(static=True, default=(0.0,), converter=tuple)

    def __check_init__(self) -> None:
        if not self.depths or sorted(set(self.depths)) != list(self.depths) or self.depths[0] < 0:
            raise InputError(f"Probe depths must be positive and rise, unlike {self.depths}.")

    def potential(self, weather: Weather) -> Cells:
        measured, depths = jnp.atleast_1d(self.root_zone(weather)), as_float(self.depths)
        if len(measured) not in (1, len(depths)):
            raise InputError(
                f"The soil's driver has {len(measured)} values at a time but depths has "
                f"{len(depths)}. Give the depth of each probe."
            )
        total, heights = measured - GRAVITY * depths, self.heights()
        passed = jnp.clip((-heights - depths[:-1, None]) / jnp.diff(depths)[:, None], 0, 1)
        steps = (passed[i] * (total[i + 1] - total[i]) for i in range(len(passed)))
        return sum(steps, total[0] - GRAVITY * heights)

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        potential = self.potential(weather)
        return AtRoots(potential, in_contact(self.root_zone, potential, weather))
