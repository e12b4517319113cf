"""The one interface between a plant and its soil, so that any plant can stand in any soil."""

from typing import NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import Real, parameter
from jaxtree.errors import InputError
from jaxtree.models.parts import grid
from jaxtree.models.parts.grid import Cells, Faces
from jaxtree.physics.constants import GRAVITY
from jaxtree.physics.numerics import exp
from jaxtree.physics.root_zone import RootZone, in_contact
from jaxtree.physics.weather import Weather

Stores = Float[Array, " stores"]

#: The flows across the boundary of a plant and its soil together.
INFLOWS = ("rain", "irrigation", "soil_supply", "surface_supply")
OUTFLOWS = ("transpiration", "interception", "soil_evaporation", "runoff", "drainage")


class AtRoots(NamedTuple):
    """What the roots meet in each layer.

    Attributes:
        potential: in MPa.
        contact: the share of their conductance that drying soil leaves them.
        conductivity: the soil's own in m s⁻¹, if it knows that.
    """

    potential: Cells
    contact: Cells | float = 1.0
    conductivity: Cells | None = None


class SoilBalance(NamedTuple):
    """The rate of each of a soil's stores, and its flows by name, in mm h⁻¹."""

    rates: Stores
    flows: dict[str, Scalar]


@runtime_checkable
class Ground(Protocol):
    """A soil as a plant sees it. Water is in mm, and layers count from the bottom.

    A soil that is simulated has a store for each layer. One that is measured has none.
    """

    def faces(self) -> Faces:
        """The heights of the layers' faces in m, which are negative."""

    def initial_stores(self) -> Stores:
        """The water at the start of a run."""

    def store_scale(self) -> Stores:
        """For each store, the change that counts as large."""

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        """The potential of each layer."""

    def balance(
        self, water: Stores, weather: Weather, supply: Scalar, uptake: Cells, sunlit: ArrayLike
    ) -> SoilBalance:
        """The rates, given the rain that reaches the ground and what roots take from each layer.

        `sunlit` is the share of the sunlight that reaches the ground.
        """


class Unlimited:
    """The part of `Ground` for a soil without stores, which gives whatever the roots take."""

    def initial_stores(self) -> Stores:
        return jnp.zeros(0)

    def store_scale(self) -> Stores:
        return jnp.zeros(0)

    def balance(
        self, water: Stores, weather: Weather, supply: Scalar, uptake: Cells, sunlit: ArrayLike
    ) -> SoilBalance:
        return SoilBalance(jnp.zeros(0), {"soil_supply": uptake.sum(), "runoff": supply})


class Prescribed(Unlimited):
    """One layer whose potential a `RootZone` law takes from the weather."""

    def __init__(self, law: RootZone):
        self.law = law

    def faces(self) -> Faces:
        return jnp.array([-1.0, 0.0])

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        potential = jnp.reshape(self.law(weather), 1)
        return AtRoots(potential, in_contact(self.law, potential, weather))


class Probed:
    """A simulated soil with a probe in it. The roots feel a weighted mean of the two.

    The weight is the soil's `probed`, and counts only if the weather has the probe's readings. At a
    weight of 1 the simulated soil rests, unless the weather has rain and no readings.
    """

    def __init__(self, law: RootZone, soil: Ground):
        self.law, self.soil = law, soil

    def faces(self) -> Faces:
        return self.soil.faces()

    def initial_stores(self) -> Stores:
        return self.soil.initial_stores()

    def store_scale(self) -> Stores:
        return self.soil.store_scale()

    def _weight(self, weather: Weather) -> Scalar:
        probed = jnp.asarray(getattr(self.soil, "probed", 0.0))
        read = weather.known("soil_water") | weather.known("soil_potential")
        return jnp.where(read | (jnp.logical_not(weather.known("rain")) & (probed >= 1)), probed, 0)

    def at_roots(self, water: Stores, weather: Weather) -> AtRoots:
        own = self.soil.at_roots(water, weather)
        weight = self._weight(weather)
        potential = own.potential + weight * (self.law(weather) - own.potential)
        contact = own.contact + weight * (1 - own.contact)
        return AtRoots(potential, contact * in_contact(self.law, potential, weather))

    def balance(
        self, water: Stores, weather: Weather, supply: Scalar, uptake: Cells, sunlit: ArrayLike
    ) -> SoilBalance:
        rates, flows = self.soil.balance(water, weather, supply, uptake, sunlit)
        resting = self._weight(weather) >= 1
        instead = {"soil_supply": uptake.sum(), "drainage": supply}
        flows = {n: jnp.where(resting, instead.get(n, 0.0), x) for n, x in flows.items()}
        return SoilBalance(jnp.where(resting, 0.0, rates), flows)


def ground_of(soil: RootZone | Ground, bucket: Ground | None = None) -> Ground:
    """A model's `soil` and `bucket` as one `Ground`."""
    if not isinstance(soil, Ground):
        return Prescribed(soil) if bucket is None else Probed(soil, bucket)
    if bucket is not None:
        raise InputError(
            f"A {type(soil).__name__} is a whole soil, with no room for a bucket. Give bucket=None."
        )
    return soil


def sunlit_share(leaf_area_index: ArrayLike, extinction: ArrayLike = 0.5) -> Array:
    """The share of the sunlight that passes the leaves, by Beer's law."""
    return exp(-jnp.multiply(extinction, leaf_area_index))


def root_depth_parameter() -> Real:
    return parameter(
        0.35,
        unit="m",
        bounds=(0.05, 5.0),
        doc="depth over which root density falls e-fold, in a soil of several layers",
        fitted_to="psi_leaf",
        trait="root_scale",
        formerly=0.35,
    )


def root_shares(faces: Faces, depth: Array) -> Array:
    """The share of the roots in each layer, if their density falls e-fold over `depth`.

    With a depth for each cohort, those are on a second axis.
    """
    faces = _by_layer(faces, depth)
    amounts = jnp.diff(jnp.exp(faces / depth), axis=0) + 1e-5 * jnp.diff(faces, axis=0)
    return amounts / amounts.sum(axis=0)


def _by_layer(values: ArrayLike, cohorts: Array) -> Array:
    return jnp.reshape(values, (-1,) + (1,) * jnp.ndim(cohorts))


class Collar(NamedTuple):
    """A soil as the foot of a stem feels it, through roots that store no water.

    Layers act in parallel, so they amount to one `potential` behind one conductance (Couvreur et
    al. 2012). Cohorts, if there are any, are on the last axis of each array.

    Attributes:
        contact: that conductance, over the one in wet soil.
        weights: each layer's share of it.
        excess: each layer's total potential, less `potential`.
    """

    potential: Array
    contact: Array
    weights: Array
    excess: Array

    @classmethod
    def of(cls, ground: Ground, water: Stores, weather: Weather, root_depth: Array) -> "Collar":
        potential, contact, _ = ground.at_roots(water, weather)
        if len(potential) == 1:
            return cls(potential[0], jnp.reshape(contact, ()), jnp.ones(1), jnp.zeros(1))
        faces = ground.faces()
        total = _by_layer(potential + GRAVITY * grid.centres(faces), root_depth)
        conducting = root_shares(faces, root_depth) * _by_layer(contact, root_depth)
        contact = conducting.sum(axis=0)
        weights = conducting * (1 / contact)[None]
        mean = jnp.sum(weights * total, axis=0)
        return cls(mean, contact, weights, total - mean[None])

    def by_layer(self, uptake: Array, conductance: Array) -> Array:
        """What each layer gives of the `uptake`. A dry one may get water from the others."""
        if len(self.weights) == 1:
            return uptake[None]
        return self.weights * (uptake[None] + conductance[None] * self.excess)
