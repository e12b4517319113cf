"""The whole tree: rain, soil, roots, stem and leaves."""

from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxtree.declare import added_field
from jaxtree.errors import InputError
from jaxtree.models.base import Model, State, WeatherAt
from jaxtree.models.parts import grid
from jaxtree.models.parts.allometry import Size
from jaxtree.models.parts.crown import LeafyCrown
from jaxtree.models.parts.grid import Cells, Faces
from jaxtree.models.parts.ground import INFLOWS, OUTFLOWS, AtRoots, Ground, Stores, ground_of
from jaxtree.models.parts.interception import Interception, wetting
from jaxtree.models.parts.probe import Probe
from jaxtree.models.parts.roots import RootFlows, Roots
from jaxtree.models.parts.soil import Soil
from jaxtree.models.parts.xylem import Stem, Wood
from jaxtree.models.stem import StemModel
from jaxtree.physics.constants import GRAVITY
from jaxtree.physics.numerics import at_least
from jaxtree.physics.root_zone import RootZone
from jaxtree.physics.soil_laws import VanGenuchten
from jaxtree.physics.stomata import HeatLeak, Jarvis
from jaxtree.physics.vulnerability import Weibull
from jaxtree.physics.weather import Weather


# The leak and the vulnerability are those of a tree of unknown species, from the table of traits.
def _crown(**sizes: Any) -> LeafyCrown:
    return LeafyCrown(stomata=Jarvis(cuticle=4.16e-3, heat=HeatLeak()), **sizes)


def _stem(*sizes: Any, **more: Any) -> Stem:
    more["wood"] = Wood(vulnerability=Weibull(scale=-3.73, shape=3.0))
    return Stem(*sizes, **more)


class _Below(NamedTuple):
    water: Stores
    soil: AtRoots
    roots: RootFlows


class Tree(Model):
    """A `StemModel` standing on `Roots` in a `Soil`, over the ground area of its crown.

    The column runs from the bottom of the soil to the top of the tree. Below ground its slots are
    soil and root; above, wood and leaf. All water, the soil's too, is in kg a tree.

    Attributes:
        stem, crown, roots, interception: its other parts.
        soil: a `Soil`, a `MeasuredSoil` or a `Bucket`. With a measured one, rain that reaches the
            ground counts as runoff and what the roots take counts as `soil_supply`.
        probe: scales `sap_flow`.

    Example:
        >>> tree = jt.Tree.from_measurements(height=24.0, diameter=0.35, soil_texture="silt")
    """

    stem: Stem = eqx.field(default_factory=_stem)
    crown: LeafyCrown = eqx.field(default_factory=_crown)
    roots: Roots = eqx.field(default_factory=Roots)
    soil: Ground | RootZone = eqx.field(default_factory=Soil)
    interception: Interception = eqx.field(default_factory=Interception)
    probe: Probe | None = added_field(default=None, formerly=None)

    inflows: ClassVar = INFLOWS
    outflows: ClassVar = OUTFLOWS

    def __check_init__(self) -> None:
        if not isinstance(self.crown, LeafyCrown):
            raise InputError(
                "A Tree needs a LeafyCrown. For prescribed transpiration use StemModel."
            )

    @classmethod
    def from_measurements(
        cls,
        *,
        height: float | None = None,
        diameter: float | None = None,
        sapwood_area: float | None = None,
        leaf_area: float | None = None,
        leaf_area_index: float | None = None,
        soil_texture: str = "loam",
        **parts: Any,
    ) -> Self:
        """A conifer from what a forester measures, in m and m². What is left out is estimated.

        `parts` replace whole components, such as `soil=` or `roots=`.
        """
        size = Size.of(
            height=height,
            diameter=diameter,
            sapwood_area=sapwood_area,
            leaf_area=leaf_area,
            leaf_area_index=leaf_area_index,
        )
        sized: dict[str, Any] = {
            "stem": _stem(size.height, size.sapwood_area, shrinkage=0.5 * size.diameter),
            "crown": _crown(leaf_area=size.leaf_area, ground_area=size.ground_area),
            "soil": Soil(law=VanGenuchten.of(soil_texture)),
        }
        return cls(**(sized | parts))

    def initial_water(self, forcing: WeatherAt, hour: float) -> State:
        """The plant at rest with the soil's mean total potential, weighted by roots."""
        water, lift = self._ground.initial_stores(), GRAVITY * self._heights
        potential = self._ground.at_roots(water, forcing(hour)).potential
        total = jnp.sum(self.roots.shares(self._faces) * (potential + lift))
        shoot = self._shoot.initial_water(lambda _: Weather(soil_potential=total), hour)
        return self._joined(self._in_kg(water), self._root_capacitances() * (total - lift), shoot)

    def rates(self, state: State, weather: Weather) -> State:
        below, area = self._below(state, weather), self.crown.ground_area
        shoot = self._shoot.rates(*self._above(state, weather, below))
        from_soil = below.roots.from_soil
        rain = wetting(self.interception, state.surface, weather, area)
        supply, inflows = rain.to_soil(weather, area)
        rates, flows = self._ground.balance(
            below.water, weather, supply, from_soil * (1 / area), self.crown.sunlit(weather)
        )
        flows = shoot.flows | {name: area * flow for name, flow in (inflows | flows).items()}
        flows |= {"uptake": from_soil.sum(), "redistribution": at_least(-from_soil, 0.0).sum()}
        upward = grid.with_ends(0.0, below.roots.inner, shoot.flows["uptake"])
        joined = self._joined(self._in_kg(rates), grid.net_inflow(upward) + from_soil, shoot)
        return State(joined.column, joined.surface, flows)

    def observe(self, state: State, weather: Weather) -> dict[str, Array]:
        below = self._below(state, weather)
        outputs = self._shoot.observe(*self._above(state, weather, below)) | {
            "psi_soil": self._root_zone(below),
            "psi_soil_profile": below.soil.potential,
            "psi_root_profile": below.roots.potential,
            "root_uptake_profile": below.roots.from_soil,
        }
        outputs["plant_water"] += state.column[1, : self._layers].sum()
        if isinstance(self.soil, Soil):
            outputs |= self.soil.observe(self.soil(below.water, weather, jnp.zeros(())))
        return outputs

    def axes(self) -> dict[str, Array]:
        below, above = self._heights, self._shoot.axes()
        return above | {"soil_height": below, "level": jnp.concatenate([below, above["height"]])}

    def stored(self, state: State) -> Scalar:
        return state.column[:2].sum() + state.surface.sum()

    def error_scale(self) -> State:
        soil = self._in_kg(self._ground.store_scale(), unused=1.0)
        return self._joined(soil, self._root_capacitances(), self._shoot.error_scale(), unused=1.0)

    def driest(self) -> State:
        unlimited = jnp.full(self._layers, -jnp.inf)
        soil = jnp.zeros(self._layers) if isinstance(self.soil, Soil) else unlimited
        return self._joined(soil, unlimited, self._shoot.driest(), unused=-jnp.inf)

    def delicate(self) -> Array | None:
        if not isinstance(self.soil, Soil):
            return None
        never = jnp.full_like(self.driest().column, jnp.inf)
        return never.at[0, : self._layers].set(self._in_kg(self.soil.nearly_saturated()))

    @property
    def _ground(self) -> Ground:
        return ground_of(self.soil)

    @property
    def _faces(self) -> Faces:
        return self._ground.faces()

    @property
    def _heights(self) -> Cells:
        return grid.centres(self._faces)

    @property
    def _layers(self) -> int:
        return len(self._faces) - 1

    @property
    def _shoot(self) -> StemModel:
        collar = self.roots.collar_resistance(self._faces)
        return StemModel(
            self.stem, self.crown, collar, interception=self.interception, probe=self.probe
        )

    def _in_kg(self, stores: Stores, unused: float = 0.0) -> Cells:
        """The column's slot for the soil, which a measured one leaves `unused`."""
        return self.crown.ground_area * (stores if stores.size else jnp.full(self._layers, unused))

    def _below(self, state: State, weather: Weather) -> _Below:
        area, stores = self.crown.ground_area, self._ground.store_scale().size
        water = state.column[0, :stores] * (1 / area)
        soil, held = self._ground.at_roots(water, weather), state.column[1, : self._layers]
        sizes = self._faces, self.stem.sapwood_area, area
        roots = self.roots(held, *sizes, soil.potential, soil.conductivity, soil.contact)
        return _Below(water, soil, roots)

    def _above(self, state: State, weather: Weather, below: _Below) -> tuple[State, Weather]:
        """The shoot's own state, and weather in which the top roots are its soil."""
        collar = below.roots.potential[-1] + GRAVITY * self._heights[-1]
        shoot = State(state.column[:, self._layers :], state.surface)
        return shoot, weather.replace(soil_potential=collar, root_zone=self._root_zone(below))

    def _root_zone(self, below: _Below) -> Scalar:
        return jnp.sum(self.roots.shares(self._faces) * below.soil.potential)

    def _root_capacitances(self) -> Cells:
        return self.roots.capacitances(self._faces, self.stem.sapwood_area)

    def _joined(self, soil: Cells, roots: Cells, shoot: State, unused: float = 0.0) -> State:
        below = [soil, roots, jnp.full_like(roots, unused)]
        rows = [jnp.concatenate(pair) for pair in zip(below, shoot.column, strict=False)]
        return State(jnp.stack(rows), shoot.surface)
