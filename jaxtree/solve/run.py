"""The compiled part of a simulation: from a model and its times to a `Result`."""

import dataclasses
import math
from typing import Any

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Scalar

from jaxtree._xla import hoist, over_rows
from jaxtree.declare import as_float, is_traced
from jaxtree.errors import InputError
from jaxtree.forcing.forcing import Forcing, Piece, Pieces
from jaxtree.forcing.history import laws_ahead
from jaxtree.forcing.times import INSTANT, Clock
from jaxtree.models.base import Model, State, water
from jaxtree.physics.weather import Weather
from jaxtree.programs import program
from jaxtree.solve import checks, stock
from jaxtree.solve.integrate import integrate
from jaxtree.solve.isolation import isolated
from jaxtree.solve.result import Result
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.solve.schedule import Room, Schedule
from jaxtree.solve.status import Status
from jaxtree.solve.stepping import Inputs, Limits, Log, Plan, with_flows
from jaxtree.solve.timeline import lay_out

TOLERANCE = 5e-3
MOST_VALUES = 2_000_000_000  # outputs times stores


@dataclasses.dataclass(frozen=True)
class Settings:
    """What decides the compiled program, beside the structure of the model and the forcing.

    Attributes:
        blank: the time and height of a failure that did not happen.
        lean: for a fit's search, which runs in forward mode and reads few flows. The run is not
            `isolated`, and a built-in model's balance is not summed.
        totals_only: nothing is read but the flows' totals, so the model's `observe` is not traced.
        first: the first hour, for a schedule that holds its whole forcing.
        outputs: the output times, for a solver other than ours.
    """

    solver: diffrax.AbstractSolver = dataclasses.field(default_factory=Rosenbrock)
    tolerance: float = TOLERANCE
    max_step: float = 1.0
    max_steps: int | None = None
    blank: float | None = None
    lean: bool = False
    totals_only: bool = False
    first: float | None = None
    outputs: Clock | None = None

    def scheduled(
        self, model: Model, forcing: Forcing, outputs: Clock, room: Room
    ) -> tuple[Schedule, "Settings"]:
        """The arguments of `run` for these times."""
        stock, settings = not isinstance(self.solver, Rosenbrock), self
        if whole := stock or not type(model).__module__.startswith("jaxtree."):
            first = float(outputs.hours[0])
            settings = dataclasses.replace(self, first=first, outputs=outputs if stock else None)
        room = Room() if stock else room
        return Schedule.of(model, forcing, outputs.hours, self.max_step, room, whole), settings


@program
def run(
    model: Model,
    schedule: Schedule,
    initial: State | None,
    until: Scalar | None,
    settings: Settings,
) -> tuple[Result, frozenset[str]]:
    """The result, padded and without its model, and the names of the drivers that were read."""
    read: set[str] = set()
    given = jax.tree.map(
        lambda x: as_float(x) if _is_real(x) else x, (model, schedule, initial, until)
    )

    def solve(given: Any) -> Result:
        return _Run(settings, read, *given).result()

    result = solve(given) if settings.lean else isolated(solve, given)
    return result, frozenset(read)


def _is_real(leaf: Any) -> bool:
    return eqx.is_array(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating)


class _Run:
    """One run, as it is traced."""

    def __init__(
        self,
        settings: Settings,
        read: set[str],
        model: Model,
        schedule: Schedule,
        initial: State | None,
        until: Scalar | None,
    ):
        self.model, self.forcing, self.until = model, schedule.untabulated, until
        self.settings, self.read, self.schedule = settings, read, schedule
        intervals, self.drivers = (
            schedule.intervals,
            schedule.drivers | self.forcing.sample(schedule.hours),
        )
        derived = self._derived()
        place = intervals.place if len(intervals.place) < len(schedule.nodes) else slice(None)
        self.drivers |= {name: x[place] for name, x in derived.items()}
        lengths = jnp.where(intervals.lengths > 0, intervals.lengths, 1)
        pieces = intervals.pieces.drivers | {
            n: Piece.through(x, lengths) for n, x in derived.items()
        }
        intervals = intervals._replace(pieces=intervals.pieces._replace(drivers=pieces))
        self.switches = [f.switches for f in self.forcing.formulas() if f.switches is not None]
        self.intervals = intervals.adjusted(self.switches, until)
        self.start = self._start(initial, {name: x[0] for name, x in derived.items()})
        self.scale = with_flows(model.error_scale(), ())
        self.most = settings.max_steps or math.ceil(
            (20_000 + 100 * len(schedule.nodes)) * max(1, TOLERANCE / settings.tolerance) ** 0.4
        )
        allowed = jax.tree.map(lambda scale: settings.tolerance * scale, self.scale)
        limits = Limits(
            allowed, with_flows(model.driest(), ()), as_float(self.most), model.delicate()
        )
        self.limits = lax.stop_gradient(limits)

    def _derived(self) -> dict[str, Array]:
        """At each node, the drivers that the model's parts work out from the weather's history."""
        if (past := self.schedule.past) is None:
            return {}
        laws = laws_ahead(self.model, self.forcing)
        return past.derived(laws, self.forcing, self.read, self.schedule.nodes)

    def _start(self, initial: State | None, derived: dict[str, Array]) -> State:
        schedule, first = self.schedule, self.settings.first

        def opening(hour: Any) -> Weather:
            row = jnp.ceil(4 * hour).astype(int) if is_traced(hour) else math.ceil(4 * hour)
            tables = {name: values[row] for name, values in schedule.opening.items()}
            others = {name: x(schedule.hours[0] + hour) for name, x in self.forcing.signals.items()}
            return Weather(**tables, **others, **derived).noting(self.read)

        if schedule.whole is None or first is None:
            own = self.model.initial_state(opening, 0.0)
        else:
            whole = self.model.prepared(schedule.whole, (first, first))
            own = self.model.initial_state(_Noting(whole, self.read), first)
        if own.column.ndim != 2 or own.surface.ndim != 1:
            raise InputError(
                "A State's column has the shape (slots, levels), and its surface one axis."
            )
        if (values := len(schedule.hours) * own.column.size) > MOST_VALUES:
            raise InputError(
                f"So many outputs of so many cells are {values:,} values, more than "
                f"{MOST_VALUES:,}. Use fewer cells or outputs, or run it in parts with resume=."
            )
        initial = own if initial is None else initial
        if (initial.column.shape, initial.surface.shape) != (own.column.shape, own.surface.shape):
            raise InputError("initial_state has other shapes than model.initial_state(forcing).")
        return water(initial.column, initial.surface, own.flows)

    def _solve(self) -> tuple[State, Log]:
        """The stores at each output, with the water that each flow carried since the one before."""
        model, forcing, solver = self.model, self.forcing, self.settings.solver
        if not isinstance(solver, Rosenbrock):
            outputs, whole = self.settings.outputs, self.schedule.whole
            assert outputs is not None and whole is not None
            return stock.diffeqsolve(
                solver,
                model,
                model.prepared(whole, (outputs.hours[0], outputs.hours[-1])),
                *lay_out(whole, outputs.hours, self.settings.max_step),
                self.until,
                self.start,
                self.limits,
                self.settings.tolerance,
                self.most,
            )

        def rates(pieces: Pieces, elapsed: Scalar, state: State) -> State:
            pace = pieces.pace
            weather = forcing.within(pieces, elapsed if pace is None else pace * elapsed)
            found = model.rates(State(state.column, state.surface), weather)
            if (found.column.shape, found.surface.shape) != (
                state.column.shape,
                state.surface.shape,
            ):
                raise InputError(
                    "The model's rates have other shapes than its state. Give each parameter one "
                    "value, or use jax.vmap."
                )
            found = with_flows(found, found.flows)
            return found if pace is None else jax.tree.map(lambda rate: pace * rate, found)

        _, lengths, pieces, place = self.intervals
        example = jax.tree.map(lambda x: x[0], pieces), as_float(0.0), with_flows(self.start, ())
        body, constants = hoist(rates, *example)
        inputs = Inputs(constants, pieces, self.start)
        plan = Plan(lengths, jnp.ones_like(lengths).at[place[:-1]].set(0), self.limits)
        if not self.switches:
            return integrate(solver, body, inputs, plan, place, self.settings.lean)
        # Each member of a batch may have its switches between other outputs.
        states, log = integrate(solver, body, inputs, plan, None, self.settings.lean)
        return jax.tree.map(lambda x: x[place], states), log

    def _observe(self, states: State, drivers: dict[str, Array]) -> dict[str, Array]:
        def observe(state: State, drivers: dict[str, Array]) -> dict[str, Array]:
            state = State(state.column, state.surface, state.flows)
            weather = Weather(**drivers).noting(self.read)
            return {**self.model.rates(state, weather).flows, **self.model.observe(state, weather)}

        body, constants = hoist(observe, *jax.tree.map(lambda x: x[0], (states, drivers)))
        width = self.start.column.size + self.start.surface.size
        return over_rows(lambda row: body(constants, *row), (states, drivers), width)

    def result(self) -> Result:
        model, hours = self.model, self.schedule.hours
        states, log = self._solve()
        gaps = self.schedule.gaps
        means = {n: x[1:] / gaps.reshape(-1, *[1] * (x.ndim - 1)) for n, x in states.flows.items()}
        totals = {name: jnp.cumsum(x, axis=0) for name, x in states.flows.items()}
        states = water(states.column, states.surface, totals)
        first, final = (jax.tree.map(lambda x, i=i: x[i], states) for i in (0, -1))
        drivers = self.drivers
        change = jax.vmap(lambda state: model.stored(jax.tree.map(jnp.subtract, state, first)))(
            states
        )
        gained, lost = (sum(totals[n] for n in names if n in totals) for names in model.boundary())
        balance = {"storage_change": change, "balance_error": change - (gained - lost)}
        observed = balance | ({} if self.settings.totals_only else self._observe(states, drivers))
        observed |= model.accumulated(observed, totals)

        status, sound = self._status(*lax.stop_gradient((states, drivers, balance)), log)
        ended = log.status == Status.OK.value
        reached = sound & (ended | (self.intervals.place <= log.completed))
        end = as_float(hours[-1])
        if self.until is not None:
            reached &= hours - INSTANT <= self.until
            end = jnp.minimum(end, lax.stop_gradient(self.until))

        def until_failure(values: Array) -> Array:
            known = reached[-len(values) :].reshape(-1, *[1] * (values.ndim - 1))
            return jnp.where(known, values, jnp.nan)

        observed, totals, means = jax.tree.map(until_failure, (observed, totals, means))
        final_water = jax.tree.map(lambda x: jnp.where(sound & ended, x, jnp.nan), final)
        capacity = jnp.broadcast_to(lax.stop_gradient(self.scale.column), final.column.shape)
        stopped = self.intervals.starts[log.completed.astype(int)] + log.elapsed
        ok, axes, blank = status == Status.OK.value, model.axes(), self.settings.blank or jnp.nan
        return Result(
            hours=as_float(hours),
            series={name: values for name, values in observed.items() if values.ndim == 1},
            profiles={name: values for name, values in observed.items() if values.ndim > 1},
            totals=totals,
            axes=axes,
            final_state=dataclasses.replace(final_water, hour=end, capacity=capacity.sum(axis=1)),
            status=status,
            failure_hour=jnp.where(
                ok, blank, jnp.where(ended, hours[0], lax.stop_gradient(stopped))
            ),
            failure_height=jnp.where(ok, blank, _driest_height(final, self.limits, axes)),
            steps=log.steps.sum().astype(int),
            rejected_steps=(log.attempts - log.steps.sum()).astype(int),
            model=None,  # type: ignore[arg-type]
            start=None,
            means=means,
        )

    def _status(
        self, states: State, drivers: dict[str, Array], balance: dict[str, Array], log: Log
    ) -> tuple[Array, Array]:
        """The `Status` code, and whether the outputs up to any failure can be believed."""
        model, forcing, start = eqx.combine(
            lax.stop_gradient(eqx.filter((self.model, self.forcing, self.start), eqx.is_array)),
            (self.model, self.forcing, self.start),
        )
        banded, built_in = isinstance(self.settings.solver, Rosenbrock), checks.is_built_in(model)
        faults = {
            Status.INVALID: ~checks.is_valid(model, forcing, start, self.until, self.schedule)
        }
        if banded:
            faults[Status.UNDECLARED_SWITCH] = checks.misses_a_switch(self.forcing, self.intervals)
        if banded and not built_in:
            faults[Status.NOT_LOCAL] = ~checks.stays_local(
                model, states, drivers, self.schedule.count
            )
        leaks = jnp.array(False)
        crossing = [states.flows[n] for n in sum(model.boundary(), ()) if n in states.flows]
        if crossing and not (built_in and self.settings.lean):
            sizes = jax.vmap(lambda state: model.stored(jax.tree.map(jnp.abs, state)))(states)
            allowed = jax.tree.map(
                lambda x, like: x + 0 * like, self.limits.allowed_error, with_flows(start, ())
            )
            leaks = (log.status == Status.OK.value) & ~checks.balance_closes(
                balance["balance_error"],
                carried=jnp.abs(jnp.diff(jnp.stack(crossing))).sum(),
                stores=sizes,
                allowed=model.stored(allowed),
                steps=log.steps.sum(),
                share=0.0 if banded else self.settings.tolerance,
            )
        status = jnp.where(leaks, Status.OPEN_BALANCE.value, log.status.astype(jnp.int32))
        # Our own models are tested to conserve, so their outputs need not wait for all the flows.
        sound = jnp.array(True) if built_in else ~leaks
        for code, fault in reversed(faults.items()):
            status, sound = jnp.where(fault, code.value, status), sound & ~fault
        return status, sound


class _Noting:
    """A forcing that notes which drivers are read from its weather."""

    def __init__(self, forcing: Forcing, read: set[str]):
        self._forcing, self._read = forcing, read

    def __call__(self, hour: Any) -> Weather:
        return self._forcing(hour).noting(self._read)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._forcing, name)


def _driest_height(state: State, limits: Limits, axes: dict[str, Array]) -> Scalar:
    heights = axes.get("level", axes.get("height"))
    if heights is None or heights.shape != state.column.shape[1:]:
        return as_float(jnp.nan)
    margin = (state.column - limits.driest.column) / limits.allowed_error.column
    return jax.lax.stop_gradient(heights)[jnp.argmin(margin.min(axis=0))]
