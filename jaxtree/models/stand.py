"""Cohorts of trees that share one soil and one sky."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxtree.declare import Alias, Real, parameter, parameters, require, share
from jaxtree.errors import InputError
from jaxtree.models.site_tree import Hydraulics, SiteTree
from jaxtree.physics.arrays import array_module
from jaxtree.physics.correction import Correction
from jaxtree.physics.light import light_by_crown
from jaxtree.physics.weather import Weather
from jaxtree.variables import OUTPUTS, Output

COHORT = "cohort_"  # before the name of an output that has a value for each
#: The fields that all cohorts have in common.
SHARED = ("soil", "bucket", "interception", "light_extinction", "probe")

_OF_A_COHORT = (
    *("psi_soil", "psi_xylem", "psi_stem", "psi_storage", "psi_leaf", "leaf_share"),
    *("diameter_change", "conductivity_loss", "stomatal_conductance", "transpiration"),
    "failure_risk",
)


class Stand(SiteTree):
    """Cohorts of the `SiteTree`, which drink from one soil and shade each other. Water is in mm.

    A tree's parameters have one value for all cohorts, or one for each. The `ground_area` is that
    of the whole stand over the number of a cohort's trees, so thinning makes it larger. The soil,
    the snow and the wet canopy are shared. Cohorts touch only those, so the cost of a step is
    linear in their number.

    An output such as `psi_leaf` is a mean by leaf area, and `cohort_psi_leaf` has each cohort's.
    `cohort_transpiration` is each one's part of the stand's, and `cohort_sap_flow` is in kg h⁻¹ a
    tree. `Stand.of` makes one from trees.

    Attributes:
        names, species: of each cohort.

    Example:
        >>> tall = jt.species_model("Picea abies", height=28, leaf_area_index=3.0)
        >>> short = jt.species_model("Fagus sylvatica", height=12, leaf_area_index=1.5)
        >>> stand = jt.Stand.of({"spruce": tall, "beech": short})
        >>> stand.leaf_area_indices().round(2).tolist()
        [3.0, 1.5]
    """

    names: tuple[str, ...] = eqx.field(static=True, default=("trees",), converter=tuple)
    species: tuple[str, ...] = eqx.field(static=True, default=(), converter=tuple)
    crown_top: Real = parameter(20.0, unit="m", bounds=(0.3, 110.0), doc="height of the trees")
    crown_share: Real = share(0.5, "share of that height which bears leaves", (0.1, 1.0))

    cited: ClassVar = "Couvreur et al. 2012"
    aliases: ClassVar[Mapping[str, Alias]] = {}
    outputs: ClassVar[Mapping[str, Output]] = {
        **OUTPUTS,
        **{COHORT + n: dataclasses.replace(OUTPUTS[n], axis="cohort") for n in _OF_A_COHORT},
        COHORT + "sap_flow": Output("kg h-1", "upward flow in one tree", "cohort"),
        COHORT + "light": Output("1", "light on the mean leaf, over that above all", "cohort"),
    }

    @classmethod
    def of(cls, trees: Mapping[str, SiteTree], species: Sequence[str] = (), **parts: Any) -> Self:
        """From a tree of each cohort, by name. Each brings its own leaf area index.

        The soil and the canopy are the first tree's, unless `parts` give others.
        """
        own = [*trees.values()] if isinstance(trees, Mapping) else []
        if not own or any(type(tree) is not SiteTree for tree in own):
            raise InputError("Stand.of takes SiteTrees by name, as species_model makes them.")
        fields = {f.name: [getattr(x, f.name) for x in own] for f in dataclasses.fields(SiteTree)}
        found = {n: x[0] if n in SHARED else _stacked(n, x) for n, x in fields.items()}
        found |= {"crown_top": 2 * found["xylem_height"]}
        return cls(names=tuple(map(str, trees)), species=tuple(species), **found | parts)

    def check(self) -> None:
        count = len(self.names)
        require(len({*self.names}) == count > 0, "Give each cohort a name of its own.")
        require(len(self.species) in (0, count), "Give a species for each cohort, or for none.")
        require(self.growth is None, "A Stand has no law of growth. Give growth=None.")
        require(self.crown_share > 0, "A crown_share of 0 leaves no room for leaves.")
        for name, each in parameters(self).items():
            require(
                not by_cohort(name) or each.value.shape in ((), (count,)),
                f"{name} has the shape {each.value.shape}. Give one value, or one for each of the "
                f"{count} cohorts.",
            )

    @property
    def basis(self) -> str:
        return "ground"

    def leaf_area_indices(self) -> Array:
        """Each cohort's part of the stand's, in full leaf."""
        return jnp.broadcast_to(self.leaf_area / self.ground_area, self._cohorts)

    def _own_flows(self, now: Hydraulics, weather: Weather) -> dict[str, Array]:
        return {
            "sap_flow": self._summed(now.uptake),
            COHORT + "sap_flow": now.uptake,
            COHORT + "transpiration": now.transpiration * (1 / self.ground_area),
        }

    def _own_outputs(self, now: Hydraulics, weather: Weather) -> dict[str, Array]:
        own, weights = super()._own_outputs(now, weather), self.leaf_area_indices()
        own = {name: jnp.broadcast_to(x, self._cohorts) for name, x in own.items()}
        means = {name: jnp.sum(x * (weights / weights.sum())) for name, x in own.items()}
        own["light"] = self._light(now.leaves, now.leaf_area_index)
        return means | {COHORT + name: x for name, x in own.items()}

    @property
    def _cohorts(self) -> tuple[int, ...]:
        return (len(self.names),)

    @property
    def _area(self) -> Scalar:
        return jnp.ones(())

    def _summed(self, each: Array) -> Array:
        stems = jnp.broadcast_to(1 / self.ground_area, self._cohorts)
        return jnp.sum(each * stems.reshape((1,) * (jnp.ndim(each) - 1) + self._cohorts), axis=-1)

    def _light(self, leaves: ArrayLike, index: Scalar) -> Array:
        tops = jnp.broadcast_to(self.crown_top, self._cohorts)
        crowns = self.leaf_area_indices() * leaves, tops, self.crown_share * tops
        return light_by_crown(*crowns, self.light_extinction)


def by_cohort(parameter: str) -> bool:
    """Whether each cohort has its own value of the parameter with this full name."""
    return parameter.split(".")[0] not in SHARED


def _stacked(name: str, parts: list[Any]) -> Any:
    if len({jax.tree.structure(part) for part in parts}) > 1:
        raise InputError(f"The trees differ in their kind of {name}. Give all the same laws.")
    xp = array_module(*jax.tree.leaves(parts))

    def stacked(*own: Any) -> Any:
        return own[0] if is_shared(own[0]) else jnp.asarray(xp.stack([*map(xp.asarray, own)]))

    def is_shared(part: Any) -> bool:
        return isinstance(part, Correction)

    return jax.tree.map(stacked, *parts, is_leaf=is_shared)
