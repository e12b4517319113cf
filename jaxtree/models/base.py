"""The interface that every model shares, a user's own included."""

import abc
import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Scalar

from jaxtree.declare import Alias, Part, as_float, check_parameters
from jaxtree.forcing.history import laws_ahead, with_history
from jaxtree.physics.weather import Weather
from jaxtree.variables import OUTPUTS, Output

WeatherAt = Callable[[ArrayLike], Weather]


class State(eqx.Module):
    """The water in every store, in kg, or the rate at which it changes, in kg h⁻¹.

    The three parts give the Jacobian the structure that the solver relies on.

    Attributes:
        column: a few stores at each level, such as stem and leaf. Each depends only on its own
            level, the two next to it, and `surface`.
        surface: a few stores that may depend on any other, such as rain on the foliage, or a soil
            that every level draws from.
        flows: the water that has passed each named place, or a row of them. Nothing depends on
            these.
        hour: the time of a run's first or final state. 0 also stands for none in particular.
        capacity: the sum of each slot's `error_scale` in the run that ended in this state, or 0.
            It tells whether the same water would mean the same potentials in another model.

    Example:
        >>> state = jt.State(column=jnp.zeros((1, 20)))  # one store at each of 20 levels
    """

    column: Float[Array, "slots levels"]
    surface: Float[Array, " stores"]
    flows: dict[str, Scalar]
    hour: Scalar
    capacity: Float[Array, " slots"]

    def __init__(
        self,
        column: Any,
        surface: Any = ...,
        flows: Any = ...,
        hour: Any = ...,
        capacity: Any = ...,
    ):
        shape = getattr(column, "shape", ())
        self.column = column
        self.surface = jnp.zeros(0) if surface is ... else surface
        self.flows = {} if flows is ... else flows
        self.hour = jnp.zeros(shape[:-2]) if hour is ... else hour
        self.capacity = jnp.zeros(shape[:-1]) if capacity is ... else capacity

    def reused(self) -> "State":
        """The same water as the start of any run, at any hour, as after a spin-up."""
        return State(self.column, self.surface, self.flows)


def water(column: Any, surface: Any, flows: Any = None) -> State:
    """A `State` of water alone, which is all that the time loop carries."""
    return State(column, surface, flows or {}, None, None)


class Model(Part):
    """Stores of water joined by conductances and driven by weather.

    A subclass needs `initial_water` and `rates`. The other methods have defaults.

    Example:
        >>> isinstance(jt.Tree(), jt.Model)
        True
    """

    inflows: ClassVar[tuple[str, ...]] = ("uptake",)
    """Names in `State.flows` that bring water in, for the balance."""
    outflows: ClassVar[tuple[str, ...]] = ("transpiration",)
    """Names in `State.flows` that take it out. With no flow in either, no balance is kept."""
    outputs: ClassVar[Mapping[str, Output]] = OUTPUTS
    """Unit and meaning of each flow and of each value from `observe`."""
    aliases: ClassVar[Mapping[str, Alias]] = {}
    """Symbols that are accepted beside the parameters' names."""

    def __check_init__(self) -> None:
        check_parameters(self)

    @abc.abstractmethod
    def initial_water(self, forcing: WeatherAt, hour: float) -> State:
        """The stores at the start of a run, without `flows`."""

    @abc.abstractmethod
    def rates(self, state: State, weather: Weather) -> State:
        """The rate of change of every store, and every flow."""

    def observe(self, state: State, weather: Weather) -> dict[str, Array]:
        """Potentials, profiles and whatever else is reported beside the flows."""
        return {}

    def accumulated(self, observed: dict[str, Array], totals: dict[str, Array]) -> dict[str, Array]:
        """Outputs that need the flows' totals, at all times at once. By default, the diameter."""
        if "growth" not in totals:
            return {}
        names = {"diameter": "diameter_change", "diameter_profile": "diameter_change_profile"}
        grown = totals["growth"]
        return {
            new: observed[old] + grown.reshape(-1, *[1] * (observed[old].ndim - 1))
            for new, old in names.items()
            if old in observed
        }

    def axes(self) -> dict[str, Array]:
        """Heights in m of each profile's axis. The column's is `"level"`, or else `"height"`."""
        return {}

    def boundary(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The `inflows` and `outflows`, for a model whose parts decide where its boundary lies."""
        return self.inflows, self.outflows

    def stored(self, state: State) -> Scalar:
        """All the water that the model holds. It must be linear in `state`."""
        return state.column.sum() + state.surface.sum()

    def error_scale(self) -> State:
        """For each store, the change that counts as large. The tolerance is a share of it."""
        return State(jnp.ones(()), jnp.ones(()))

    def driest(self) -> State:
        """For each store, the least that it can hold. A run that goes below it has failed."""
        return State(jnp.array(-jnp.inf), jnp.array(-jnp.inf))

    def delicate(self) -> Float[Array, "slots levels"] | None:
        """For each store of the column, the water above which a thirtieth of the error is allowed.

        Where a law turns sharply, steps that leap to and fro across the turn keep their own error
        small, but multiply that of a gradient.
        """
        return None

    @property
    def basis(self) -> str:
        """`"tree"` if water is in kg a tree; `"ground"` if in kg m⁻² of ground, which is mm."""
        return "tree"

    def prepared(
        self, forcing: Any, run: tuple[float, float] | None = None, read: set[str] | None = None
    ) -> Any:
        """`forcing` with the drivers that this model's parts derive from its history.

        They are read at each hour and each knot of the forcing. `simulate` does this itself, at the
        times that its steps land on. In your own `diffeqsolve`, doing it once saves doing it in
        every call of `vector_field`.

        Args:
            run: the first and last hour, for a forcing that has no end. By default its `days`.
            read: is given the name of each driver that is read.
        """
        if not (laws := laws_ahead(self, forcing)):
            return forcing
        run = run or (0.0, 24 * (forcing.days or 366))
        return with_history(forcing, laws, run, set() if read is None else read)

    def initial_state(self, forcing: WeatherAt, hour: float = 0.0) -> State:
        """The state at the start of a run, with every flow's total at zero."""
        forcing = self.prepared(forcing)
        start = self.initial_water(forcing, hour)
        flows = eqx.filter_eval_shape(lambda: self.rates(start, forcing(hour))).flows
        zeros = {name: jnp.zeros(getattr(flow, "shape", ())) for name, flow in flows.items()}
        return State(start.column, start.surface, zeros, as_float(hour))

    def vector_field(self, hour: ArrayLike, state: State, forcing: WeatherAt) -> State:
        """The right-hand side as diffrax takes it: `ODETerm(model.vector_field)`."""
        rates = self.rates(state, self.prepared(forcing)(hour))
        return State(rates.column, rates.surface, rates.flows, hour=jnp.ones(()))


def describe(model: Model, name: str) -> Output:
    """An output's declaration, with its unit of water written out."""
    declared = model.outputs.get(name, Output("", name.replace("_", " "), "height"))
    unit = declared.unit.replace("water", "mm" if model.basis == "ground" else "kg")
    return dataclasses.replace(declared, unit=unit)
