"""Crowns: what draws water from a stem."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import Part, Real, added_field, parameter
from jaxtree.models.parts.ground import sunlit_share
from jaxtree.physics.constants import SECONDS_PER_HOUR
from jaxtree.physics.evaporation import BulkTransfer, Evaporation
from jaxtree.physics.seasons import Factor, Seasons, in_season
from jaxtree.physics.shapes import Bell, Shape, Uniform, cell_integrals
from jaxtree.physics.stomata import Jarvis, Stomata
from jaxtree.physics.weather import Weather

Layers = Float[Array, " layers"]


def leaf_area_parameter(default: float = 80.0) -> Scalar:
    return parameter(default, unit="m2", bounds=(1.0, 1000.0), doc="projected leaf area")


def leaf_suction_parameter() -> Real:
    return parameter(
        0.0,
        unit="MPa",
        bounds=(0.0, 1.5),
        doc="by which leaves stay below their xylem at rest; sets only ψ_leaf",
        fitted_to="psi_leaf",
        spread=0.15,
        formerly=0.0,
    )


def ground_area_parameter(default: float = 20.0) -> Scalar:
    return parameter(default, unit="m2", bounds=(1.0, 300.0), doc="ground that the tree occupies")


def prescribed_transpiration(weather: Weather, leaf_area: ArrayLike) -> Scalar:
    """The weather's `transpiration`, or else `leaf_transpiration` × `leaf_area`, in kg h⁻¹."""
    if "transpiration" in weather:
        return weather.transpiration
    return weather.leaf_transpiration * (SECONDS_PER_HOUR * leaf_area)


def _shares(profile: Shape, layers: int) -> Layers:
    # Every layer keeps a trace of foliage, so that its potential is defined.
    amounts = cell_integrals(profile, jnp.linspace(0.0, 1.0, layers + 1))
    amounts = amounts + 1e-9 * amounts.max()
    return amounts / amounts.sum()


class PrescribedCrown(Part):
    """Transpiration that follows the weather's `leaf_transpiration` or `transpiration`.

    Attributes:
        profile: the density of foliage within the crown. With `None`, all the water leaves through
            the top face, as from a length of bare trunk.
        exposure: a factor on the transpiration at each height, Lorimer's λ.

    Example:
        >>> model = jt.StemModel(crown=jt.PrescribedCrown(leaf_area=60.0))
    """

    leaf_area: Real = leaf_area_parameter()
    profile: Shape | None = eqx.field(default_factory=Bell)
    exposure: Shape = eqx.field(default_factory=Uniform)

    def __call__(self, weather: Weather, layers: int) -> tuple[Scalar, Layers]:
        """The transpiration in kg h⁻¹, and the share of it that each layer supplies."""
        profile = self.profile
        if profile is None:
            top_only = jnp.eye(1, layers, layers - 1)[0]
            return prescribed_transpiration(weather, self.leaf_area), top_only

        def exposed(x: Array) -> Array:
            return profile(x) * self.exposure(x)

        faces = jnp.linspace(0.0, 1.0, layers + 1)
        mean_exposure = cell_integrals(exposed, faces).sum() / cell_integrals(profile, faces).sum()
        total = prescribed_transpiration(weather, self.leaf_area * mean_exposure)
        return total, _shares(exposed, layers)


class Foliage(NamedTuple):
    """The leaves of each layer at one instant. Flows are in kg h⁻¹."""

    potential: Layers
    conductance: Layers | None
    supply: Layers
    transpiration: Layers


class LeafyCrown(Part):
    """Layers of leaves that store water and regulate its loss (Kumagai 2001).

        a C dψ_l/dt = a k (ψ − ψ_l) − a E(g(ψ_l))

    for a layer with leaf area a. Light fades as exp(−extinction × LAI above the layer). If the
    weather has a `transpiration`, that takes the place of the stomata, shared by leaf area.

    `seasons` scale the leaf area that draws and loses water. The store keeps its size, as that of
    the twigs and buds, so no water comes or goes with the leaves.

    Attributes:
        profile: the density of foliage within the crown.
        stomata, evaporation: the laws for g and E.
        seasons: makes leaves come and go, and stomata rest.

    Example:
        >>> crown = jt.LeafyCrown(leaf_area=120.0, stomata=jt.Medlyn())
    """

    cited: ClassVar = "Kumagai 2001"

    leaf_area: Real = leaf_area_parameter()
    ground_area: Real = ground_area_parameter()
    leaf_conductance: Real = parameter(
        1e-4,
        unit="kg m-2 s-1 MPa-1",
        bounds=(1e-5, 3e-3),
        doc="from stem to leaf, per leaf area, k",
        fitted_to="psi_leaf",
    )
    leaf_capacitance: Real = parameter(
        0.03, unit="kg m-2 MPa-1", bounds=(0.002, 0.3), doc="leaf storage per leaf area, C"
    )
    extinction: Real = parameter(
        0.5, unit="1", bounds=(0.0, 1.0), doc="extinction of light per unit LAI"
    )
    profile: Shape = eqx.field(default_factory=lambda: Bell(0.45, 0.4))
    stomata: Stomata = eqx.field(default_factory=Jarvis)
    evaporation: Evaporation = eqx.field(default_factory=BulkTransfer)
    seasons: Seasons | None = added_field(default=None, formerly=None)
    leaf_suction: Real = leaf_suction_parameter()

    def areas(self, layers: int) -> Layers:
        return self.leaf_area * _shares(self.profile, layers)

    def in_season(self, weather: Weather) -> tuple[Factor, Factor]:
        """The present factors on leaf area and on stomatal conductance."""
        return in_season(self.seasons, weather, self.leaf_area / self.ground_area)

    def sunlit(self, weather: Weather) -> Scalar:
        """The share of the sunlight that reaches the ground."""
        index = self.in_season(weather)[0] * self.leaf_area / self.ground_area
        return sunlit_share(index, self.extinction)

    def capacitances(self, layers: int) -> Layers:
        """In kg MPa⁻¹."""
        return self.leaf_capacitance * self.areas(layers)

    def __call__(
        self, weather: Weather, stem_potential: Layers, water: Layers, dry_share: ArrayLike
    ) -> Foliage:
        areas = self.areas(len(water))
        potential = water * (1 / self.capacitances(len(water)))
        leaves, vigour = self.in_season(weather)
        supply = (SECONDS_PER_HOUR * self.leaf_conductance * areas * leaves) * (
            stem_potential - potential
        )
        if "transpiration" in weather:
            return Foliage(potential, None, supply, weather.transpiration * areas / self.leaf_area)
        above = leaves * (self.leaf_area - jnp.cumsum(areas) + areas / 2) / self.ground_area
        shaded = weather.shaded(jnp.exp(-self.extinction * above))
        conductance = vigour * self.stomata(shaded, potential)
        flux = self.evaporation(weather, conductance, leaves * self.leaf_area / self.ground_area)
        return Foliage(potential, conductance, supply, (areas * leaves) * flux * dry_share)
