"""A resistance–capacitance network with one store (Sun et al. 2011)."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxtree.declare import Real, added_field
from jaxtree.models.base import State, WeatherAt
from jaxtree.models.one_store import OneStore
from jaxtree.models.parts import ground
from jaxtree.models.parts.bucket import Bucket
from jaxtree.models.parts.crown import leaf_suction_parameter
from jaxtree.models.parts.ground import AtRoots, ground_of, sunlit_share
from jaxtree.models.parts.interception import (
    ERROR_SCALE,
    OUTFLOWS,
    Interception,
    Wetting,
    dry_stores,
    wetting,
)
from jaxtree.physics.constants import GRAVITY, SECONDS_PER_HOUR
from jaxtree.physics.evaporation import BulkTransfer, Evaporation
from jaxtree.physics.growth import Growth
from jaxtree.physics.numerics import kept
from jaxtree.physics.root_zone import RootZone, SoilPotential
from jaxtree.physics.roots import increasing_root
from jaxtree.physics.seasons import Seasons, in_season
from jaxtree.physics.stomata import Jarvis, Stomata
from jaxtree.physics.vulnerability import Vulnerability
from jaxtree.physics.weather import Weather

_DEEPEST_DROP = 30.0  # MPa below rest, at which the search for the xylem's potential begins


class _Balance(NamedTuple):
    storage: Scalar
    xylem: Scalar
    uptake: Scalar
    transpiration: Scalar
    wetting: Wetting
    soil: Scalar


class StorageModel(OneStore):
    """Soil and a store both feed the xylem, from which the leaves transpire.

        T(ψ_x) = J_s + J_z      J_s = k_s (ψ_s − ψ_x − ρgh)      J_z = k_z (ψ_z − ψ_x)
        C dψ_z/dt = −J_z

    The xylem holds no water, so ψ_x is the root of the first equation, differentiated implicitly.
    If the weather has a `transpiration`, that takes the place of the stomata.

    The paper's model needs only the first five attributes. The others run the trees that 0.2.0
    fitted; for a field tree, use `SiteTree`.

    Attributes:
        stomata, evaporation: the laws that give T.
        soil: gives ψ_s from the weather.
        interception: lets rain wet the crown, whose wet share does not transpire.
        stand: report water per square metre of ground, in mm.
        seasons: makes leaves come and go, and stomata rest. The leaves hold no water.
        bucket: simulates the root zone from rain. It is then a second store, and `soil` is a probe
            in it.
        vulnerability: embolism cuts off that share of the crown, and heals as the xylem refills.
        growth: adds the `diameter` as a dendrometer reads it.
        feels_store: the stomata follow the living tissue of the store, and not the xylem. There is
            then no root to find, so a run is several times cheaper.

    Example:
        >>> model = jt.StorageModel(sapwood_area=0.02, leaf_area=45.0)
    """

    stomata: Stomata = eqx.field(default_factory=Jarvis)
    evaporation: Evaporation = eqx.field(default_factory=BulkTransfer)
    soil: RootZone = eqx.field(default_factory=SoilPotential)
    interception: Interception | None = None
    stand: bool = eqx.field(static=True, default=False)
    seasons: Seasons | None = added_field(default=None, formerly=None)
    bucket: Bucket | None = added_field(default=None, formerly=None)
    vulnerability: Vulnerability | None = added_field(default=None, formerly=None)
    growth: Growth | None = added_field(default=None, formerly=None)
    feels_store: bool = added_field(static=True, default=False, formerly=False)
    leaf_suction: Real = leaf_suction_parameter()

    inflows: ClassVar = ("uptake", "rain")
    outflows: ClassVar = ("transpiration", *OUTFLOWS)

    @property
    def basis(self) -> str:
        return "ground" if self.stand else "tree"

    def boundary(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        if self.bucket is None:
            return super().boundary()
        return ground.INFLOWS, ground.OUTFLOWS

    def initial_water(self, forcing: WeatherAt, hour: float) -> State:
        """At rest with the soil, and dry."""
        soil = self._ground * ground_of(self.soil, self.bucket).initial_stores()
        at_rest = self._at_roots(soil, forcing(hour)).potential[0] - GRAVITY * self.xylem_height
        return State(self._column(self._capacitance * at_rest, soil), dry_stores(self.interception))

    def rates(self, state: State, weather: Weather) -> State:
        now, soil = self._balance(state, weather), state.column[1:, 0]
        flows = {"uptake": now.uptake, "sap_flow": now.uptake, "transpiration": now.transpiration}
        flows |= now.wetting.flows
        if self.bucket is not None:
            full = self.leaf_area / self.ground_area
            sunlit = sunlit_share(full * in_season(self.seasons, weather, full)[0])
            (supply, inflows), area = now.wetting.to_soil(weather, self._ground), self._ground
            taken = now.uptake.reshape(1) / area
            rates, more = self.bucket.balance(soil / area, weather, supply, taken, sunlit)
            soil, more = area * rates, inflows | more
            flows = {name: area * flow for name, flow in more.items()} | flows
        if self.growth is not None:
            flows["growth"] = self.growth(weather, now.storage)
        return State(self._column(now.uptake - now.transpiration, soil), now.wetting.rates, flows)

    def observe(self, state: State, weather: Weather) -> dict[str, Array]:
        now = self._balance(state, weather)
        outputs = {
            "psi_soil": now.soil,
            "psi_xylem": now.xylem,
            "psi_stem": now.xylem,
            "psi_storage": now.storage,
            "psi_leaf": now.xylem - now.transpiration / self._hourly(self.leaf_conductance),
            "plant_water": state.column[0, 0],
            "diameter_change": self.shrinkage * now.storage,
        }
        if "transpiration" not in weather:
            leaves, vigour = in_season(self.seasons, weather, self.leaf_area / self.ground_area)
            outputs["stomatal_conductance"] = vigour * self.stomata(
                weather, now.storage if self.feels_store else now.xylem
            )
            if not isinstance(leaves, float):
                per_leaf = now.transpiration / (leaves * self._hourly(self.leaf_conductance))
                outputs |= {"leaf_share": jnp.asarray(leaves), "psi_leaf": now.xylem - per_leaf}
        outputs["psi_leaf"] -= self.leaf_suction
        if self.bucket is not None:
            outputs["soil_deficit"] = -state.column[1, 0] / self._ground
        if self.vulnerability is not None:
            outputs["conductivity_loss"] = 100 * (1 - self.vulnerability(now.xylem))
        if self.growth is not None:
            outputs["diameter_change"] += self.growth.reversible(weather, now.soil)
        if self.interception is not None:
            outputs |= self.interception.observe(state.surface, self._ground)
        return outputs

    def error_scale(self) -> State:
        soil = self._ground * ground_of(self.soil, self.bucket).store_scale()
        return State(self._column(self._capacitance, soil), ERROR_SCALE * self._ground)

    def driest(self) -> State:
        soil = jnp.full(int(self.bucket is not None), -jnp.inf)
        return State(self._column(-self._capacitance * self.reserve, soil), jnp.zeros(()))

    def _balance(self, state: State, weather: Weather) -> _Balance:
        rain = wetting(self.interception, state.surface, weather, self._ground)
        (soil,), contact, _ = self._at_roots(state.column[1:, 0], weather)
        storage, rest = state.column[0, 0] / self._capacitance, soil - GRAVITY * self.xylem_height
        roots, store = self._hourly(self.root_conductance), self._hourly(self.storage_conductance)
        roots *= jnp.reshape(contact, ())
        without_demand = (roots * rest + store * storage) / (roots + store)

        if "transpiration" in weather:
            xylem = without_demand - weather.transpiration / (roots + store)
            return _Balance(
                storage, xylem, roots * (rest - xylem), weather.transpiration, rain, soil
            )
        full = self.leaf_area / self.ground_area
        leaves, vigour = in_season(self.seasons, weather, full)

        def transpiration(xylem: Scalar) -> Scalar:
            flux = self.evaporation(weather, vigour * self.stomata(weather, xylem), leaves * full)
            flux *= 1.0 if self.vulnerability is None else self.vulnerability(xylem)
            return leaves * self._counted(self.leaf_area) * flux * rain.dry_share

        if self.feels_store:
            lost = kept(transpiration(storage))
            xylem = without_demand - lost / (roots + store)
            return _Balance(storage, xylem, roots * (rest - xylem), lost, rain, soil)
        xylem = increasing_root(
            lambda xylem: xylem - without_demand + transpiration(xylem) / (roots + store),
            without_demand - _DEEPEST_DROP,
            without_demand,
        )
        lost = (roots + store) * (without_demand - xylem)
        return _Balance(storage, xylem, roots * (rest - xylem), lost, rain, soil)

    @property
    def _capacitance(self) -> Scalar:
        return self.capacitance * self._counted(self.sapwood_area)

    @property
    def _ground(self) -> Scalar:
        return self._counted(self.ground_area)

    def _counted(self, area: Scalar) -> Scalar:
        """An area of the tree; for a stand, that on one square metre of ground."""
        return area / self.ground_area if self.stand else area

    def _hourly(self, conductance: Scalar) -> Scalar:
        return conductance * self._counted(self.sapwood_area) * SECONDS_PER_HOUR

    def _at_roots(self, water: Array, weather: Weather) -> AtRoots:
        return ground_of(self.soil, self.bucket).at_roots(water / self._ground, weather)

    def _column(self, store: Scalar, soil: Array) -> Array:
        return jnp.concatenate([store.reshape(1), soil]).reshape(-1, 1)
