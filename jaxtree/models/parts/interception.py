"""Precipitation on its way to the soil: on foliage and trunks (Robins 1969), and as snow."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import Part, Real, added_field, parameter, require, share
from jaxtree.models.parts.snow import Snow
from jaxtree.physics.evaporation import CALM, penman
from jaxtree.physics.numerics import at_least, at_most, expm1, safe_power
from jaxtree.physics.radiation import net_radiation
from jaxtree.physics.weather import Weather

_NET_RAIN = ("throughfall", "stemflow", "snowmelt")
OUTFLOWS = (*_NET_RAIN, "interception")
ERROR_SCALE = 1.0  # mm

_LEAST_RESISTANCE = 1.0  # s m-1


class WetEvaporation(Part):
    """Penman's evaporation from wet foliage in mm h⁻¹, with r_a = drag/u + offset.

    r_a is held above 1 s m⁻¹, since Robins's fit for fir turns negative in strong wind.

    Example:
        >>> canopy = jt.Interception(wet_evaporation=jt.WetEvaporation(drag=30.0))
    """

    drag: Real = parameter(
        20.0,
        unit="1",
        bounds=(3.0, 300.0),
        doc="air resistance times wind speed",
        fitted_to="throughfall evapotranspiration",
    )
    offset: Real = parameter(0.6, unit="s m-1", bounds=(-3.0, 10.0), doc="air resistance in a gale")
    albedo: Real = share(0.12, "share of shortwave reflected", bounds=(0.05, 0.3))
    moistening: Real = parameter(
        0.0,
        unit="h mm-1",
        bounds=(0.0, 10.0),
        doc="m, by which rain R cuts the deficit to 1/(1 + mR) of a record that does not show that",
        formerly=0.0,
    )

    def air_conductance(self, weather: Weather) -> Scalar:
        """1/r_a, in m s⁻¹."""
        resistance = self.drag / at_least(weather.wind, CALM) + self.offset
        return 1 / at_least(resistance, _LEAST_RESISTANCE)

    def __call__(self, weather: Weather) -> Scalar:
        energy = net_radiation(weather, self.albedo)
        deficit = weather.vpd / (1 + self.moistening * at_least(weather.rain, 0.0))
        return penman(weather.replace(vpd=deficit), energy, self.air_conductance(weather))[0]


class SteadyEvaporation(Part):
    """One rate of evaporation from wet foliage, for records that hold nothing but rain.

    Example:
        >>> canopy = jt.Interception(wet_evaporation=jt.SteadyEvaporation(0.2))
    """

    rate: Real = parameter(0.15, unit="mm h-1", bounds=(0.005, 1.5), doc="evaporation when wet")

    def __call__(self, weather: Weather) -> Scalar:
        return self.rate


class Wetting(NamedTuple):
    """The stores' rates and the flows, in kg h⁻¹; and the share of foliage that is dry."""

    rates: Float[Array, " stores"]
    flows: dict[str, Scalar]
    dry_share: ArrayLike

    def net_rain(self, weather: Weather, ground_area: ArrayLike) -> Scalar:
        """What reaches the ground as water, in mm h⁻¹."""
        if not (passed := [self.flows[name] for name in _NET_RAIN if name in self.flows]):
            return at_least(weather.rain, 0.0)
        return sum(passed[1:], passed[0]) / ground_area

    def to_soil(self, weather: Weather, ground_area: ArrayLike) -> tuple[Scalar, dict[str, Scalar]]:
        """That with any irrigation, and the inflows from above that it comes from, in mm h⁻¹."""
        supply, inflows = self.net_rain(weather, ground_area), {"rain": at_least(weather.rain, 0.0)}
        if "irrigation" not in weather:
            return supply, inflows
        watered = at_least(weather.irrigation, 0.0)
        return supply + watered, inflows | {"irrigation": watered}


class Interception(Part):
    """Two stores, foliage and trunks, each filled by its share of the rain.

        dC/dt = share × rain − E min(C/S, 1) − k S [exp(β (C/S − 1)) − exp(−β)]

    The last term is Rutter's drainage, less its value for a dry store so that an empty canopy does
    not drip. Trunks evaporate p/(1 − p) as fast as foliage, for a trunk share p.

    Attributes:
        wet_evaporation: the law for E.
        snow: adds a third store, on the ground, or is `None` if all precipitation is rain.

    Example:
        >>> model = jt.StorageModel(interception=jt.Interception(foliage_capacity=1.2))
    """

    cited: ClassVar = "Rutter et al. 1971"

    foliage_capacity: Real = parameter(
        1.0,
        unit="mm",
        bounds=(0.05, 8.0),
        doc="rain that wets all the foliage, S",
        fitted_to="rain",
        spread=0.8,
    )
    trunk_capacity: Real = parameter(
        0.1, unit="mm", bounds=(0.02, 2.0), doc="rain that wets the trunks"
    )
    free_throughfall: Real = share(
        0.2, "share of rain that touches nothing", (0.01, 0.75), fitted_to="throughfall"
    )
    trunk_share: Real = share(0.02, "share of rain that goes to the trunks, p", (0.0, 0.2))
    drainage_rate: Real = parameter(
        0.11, unit="h-1", bounds=(0.003, 2.0), doc="drip from a just-full store, over S; k"
    )
    drainage_shape: Real = parameter(
        3.9, unit="1", bounds=(1.0, 8.0), doc="steepness of the drip, β"
    )
    wet_evaporation: Callable[[Weather], Scalar] = eqx.field(default_factory=WetEvaporation)
    snow: Snow | None = added_field(default=None, formerly=None)

    def check(self) -> None:
        require(
            self.free_throughfall + self.trunk_share < 1,
            "free_throughfall and trunk_share must add up to less than 1.",
        )

    def __call__(
        self, stores: Array, weather: Weather, ground_area: ArrayLike, density: Scalar | None = None
    ) -> Wetting:
        """`density` is the area of leaves and wood, over that to which the parameters refer."""
        foliage, gaps, trunks = self.foliage_capacity, self.free_throughfall, self.trunk_share
        exposed = jnp.stack([1.0, trunks / (1 - trunks)])
        if density is not None:
            foliage, gaps = density * foliage, safe_power(gaps, density)
            cover = (1 - gaps) / (1 - self.free_throughfall)
            trunks, exposed = cover * trunks, cover * exposed
        capacity = ground_area * jnp.stack([foliage, self.trunk_capacity])
        caught = jnp.stack([1 - gaps - trunks, trunks])
        leak = self.drainage_rate * capacity * jnp.exp(-self.drainage_shape)

        rain = falling = ground_area * at_least(weather.rain, 0.0)
        if self.snow is not None:
            rain = falling * (1 - self.snow.frozen_share(weather.air_temperature))
        fullness = stores[:2] * (1 / capacity)
        wet = at_most(fullness, 1.0)
        evaporation = (ground_area * exposed) * self.wet_evaporation(weather) * wet
        drip = leak * expm1(self.drainage_shape * fullness)
        rates = caught * rain - evaporation - drip
        flows = {
            "rain": falling,
            "throughfall": gaps * rain + drip[0],
            "stemflow": drip[1],
            "interception": evaporation[0] + evaporation[1],
        }
        if self.snow is not None:
            melt = ground_area * self.snow.melt(stores[2] / ground_area, weather.air_temperature)
            rates, flows["snowmelt"] = jnp.append(rates, falling - rain - melt), melt
        return Wetting(rates, flows, 1 - wet[0])

    def observe(
        self, stores: Array, ground_area: ArrayLike, density: Scalar | None = None
    ) -> dict[str, Scalar]:
        names = ("foliage_water", "trunk_water", "snow_water")[: store_count(self)]
        found = {name: stores[i] / ground_area for i, name in enumerate(names)}
        capacity = self.foliage_capacity * (1.0 if density is None else density)
        return found | {"wet_share": at_most(found["foliage_water"] / capacity, 1.0)}


def wetting(
    interception: Interception | None,
    stores: Array,
    weather: Weather,
    ground_area: ArrayLike,
    density: Scalar | None = None,
) -> Wetting:
    """What rain does to a model that may have no `Interception`. Its `stores` come first."""
    if interception is None:
        return Wetting(stores[:0], {}, 1.0)
    more = () if density is None else (density,)
    return interception(stores[: store_count(interception)], weather, ground_area, *more)


def store_count(interception: Interception | None) -> int:
    return 0 if interception is None else 2 + (interception.snow is not None)


def dry_stores(interception: Interception | None) -> Array:
    return jnp.zeros(store_count(interception))
