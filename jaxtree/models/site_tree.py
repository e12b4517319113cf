"""The tree that `fit` and `predict` run by default."""

from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxtree.declare import Real
from jaxtree.models.base import State, WeatherAt
from jaxtree.models.one_store import OneStore
from jaxtree.models.parts.bucket import Bucket
from jaxtree.models.parts.crown import leaf_suction_parameter
from jaxtree.models.parts.grid import Cells
from jaxtree.models.parts.ground import (
    Ground,
    ground_of,
    root_depth_parameter,
    sunlit_share,
)
from jaxtree.models.parts.interception import Interception
from jaxtree.models.parts.probe import Probe
from jaxtree.models.parts.surroundings import Surroundings
from jaxtree.physics.constants import GRAVITY, SECONDS_PER_HOUR
from jaxtree.physics.evaporation import Evaporation, LeafEnergyBalance
from jaxtree.physics.growth import Growth
from jaxtree.physics.numerics import kept
from jaxtree.physics.root_zone import RootZone, SoilProbe
from jaxtree.physics.seasons import Seasons, in_season
from jaxtree.physics.stomata import Jarvis, Stomata
from jaxtree.physics.vulnerability import Sigmoid, Vulnerability
from jaxtree.physics.weather import Weather


class _Hydraulics(NamedTuple):
    """The plant at one instant, in MPa and kg h⁻¹."""

    soil: Scalar
    storage: Scalar
    xylem: Scalar
    leaves: ArrayLike
    uptake: Scalar
    from_layers: Cells
    transpiration: Scalar


class SiteTree(OneStore):
    """A tree with one store, in a soil that rain fills, through the seasons.

        T = a E(g(ψ_z)) v(ψ_z) = J_s + J_z      C dψ_z/dt = −J_z
        J_s = k_s (ψ_s − ψ_x − ρgh)             J_z = k_z (ψ_z − ψ_x)

    for a dry leaf area a. The stomata g and the embolism v follow the living tissue of the store,
    so there is no root to find. Every site's tree has the same parts, and so trees of any species
    and place stack into one batch. If the weather has a `transpiration`, that takes the place of T.

    The plant is the state's column, and meets the soil, its surface, only at the collar. So more
    cohorts are more levels, and a lasting loss is one more slot, with the same solver.

    Attributes:
        stomata, evaporation, vulnerability: the laws for g, E and v.
        soil, bucket: a probe, and the root zone that it is in. Or any whole soil and `None`.
        interception: lets rain wet the crown, whose wet share does not transpire.
        seasons: makes leaves come and go, and stomata rest. The leaves hold no water.
        growth: adds the `diameter` as a dendrometer reads it.
        probe: scales `sap_flow`.

    Example:
        >>> tree = jt.SiteTree(sapwood_area=0.02, leaf_area=45.0, bucket=jt.Bucket(120.0))
    """

    leaf_suction: Real = leaf_suction_parameter()
    root_depth: Real = root_depth_parameter()
    stomata: Stomata = eqx.field(default_factory=Jarvis)
    evaporation: Evaporation = eqx.field(default_factory=LeafEnergyBalance)
    vulnerability: Vulnerability = eqx.field(default_factory=Sigmoid)
    soil: RootZone | Ground = eqx.field(default_factory=SoilProbe)
    bucket: Ground | None = eqx.field(default_factory=Bucket)
    interception: Interception = eqx.field(default_factory=Interception)
    seasons: Seasons | None = None
    growth: Growth | None = None
    probe: Probe = eqx.field(default_factory=Probe)

    def boundary(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return self._around.boundary()

    def initial_water(self, forcing: WeatherAt, hour: float) -> State:
        """At rest with the soil, and dry."""
        surface = self._around.initial()
        at_rest = (
            self._around.collar(surface, forcing(hour)).potential - GRAVITY * self.xylem_height
        )
        return State((self._capacitance * at_rest).reshape(1, 1), surface)

    def rates(self, state: State, weather: Weather) -> State:
        now = self._hydraulics(state, weather)
        sunlit = sunlit_share(now.leaves * self._full_index)
        surface, flows = self._around.rates(state.surface, weather, now.from_layers, sunlit)
        flows |= {
            "uptake": now.uptake,
            "sap_flow": self.probe.gain * now.uptake,
            "transpiration": now.transpiration,
        }
        if self.growth is not None:
            flows["growth"] = self.growth(weather, now.storage)
        return State((now.uptake - now.transpiration).reshape(1, 1), surface, flows)

    def observe(self, state: State, weather: Weather) -> dict[str, Array]:
        now = self._hydraulics(state, weather)
        drop = now.transpiration / (now.leaves * self._hourly(self.leaf_conductance))
        outputs = {
            "psi_soil": now.soil,
            "psi_xylem": now.xylem,
            "psi_stem": now.xylem,
            "psi_storage": now.storage,
            "psi_leaf": now.xylem - drop - self.leaf_suction,
            "plant_water": state.column[0, 0],
            "diameter_change": self.shrinkage * now.storage,
            "leaf_share": jnp.asarray(now.leaves),
            "conductivity_loss": 100 * (1 - self.vulnerability(now.xylem)),
        }
        if "transpiration" not in weather:
            outputs["stomatal_conductance"] = self._conductance(weather, now.storage)
        if self.bucket is not None:
            outputs["soil_deficit"] = -self._around.soil_water(state.surface).sum()
        if self.growth is not None:
            outputs["diameter_change"] += self.growth.reversible(weather, now.soil)
        return outputs | self._around.observe(state.surface)

    def error_scale(self) -> State:
        return State(self._capacitance.reshape(1, 1), self._around.error_scale())

    def driest(self) -> State:
        return State((-self._capacitance * self.reserve).reshape(1, 1), self._around.driest())

    def _hydraulics(self, state: State, weather: Weather) -> _Hydraulics:
        soil, storage = (
            self._around.collar(state.surface, weather),
            state.column[0, 0] / self._capacitance,
        )
        leaves = in_season(self.seasons, weather, self._full_index)[0]
        if "transpiration" in weather:
            lost = weather.transpiration
        else:
            conductance = self._conductance(weather, storage)
            flux = self.evaporation(weather, conductance, leaves * self._full_index)
            dry_area = (
                leaves * self.leaf_area * self._around.wetting(state.surface, weather).dry_share
            )
            lost = kept(dry_area * flux * self.vulnerability(storage))
        roots = self._hourly(self.root_conductance) * soil.contact
        store, rest = (
            self._hourly(self.storage_conductance),
            soil.potential - GRAVITY * self.xylem_height,
        )
        xylem = (roots * rest + store * storage - lost) / (roots + store)
        uptake = roots * (rest - xylem)
        return _Hydraulics(
            soil.potential, storage, xylem, leaves, uptake, soil.by_layer(uptake, roots), lost
        )

    def _conductance(self, weather: Weather, storage: Scalar) -> Scalar:
        vigour = in_season(self.seasons, weather, self._full_index)[1]
        return vigour * self.stomata(weather, storage)

    def _hourly(self, conductance: Scalar) -> Scalar:
        return conductance * self.sapwood_area * SECONDS_PER_HOUR

    @property
    def _capacitance(self) -> Scalar:
        return self.capacitance * self.sapwood_area

    @property
    def _full_index(self) -> Scalar:
        return self.leaf_area / self.ground_area

    @property
    def _around(self) -> Surroundings:
        return Surroundings(
            ground_of(self.soil, self.bucket), self.interception, self.ground_area, self.root_depth
        )
