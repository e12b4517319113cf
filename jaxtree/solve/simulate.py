"""`simulate`: one entry point for every model."""

import dataclasses
import functools
import math
from typing import Any

import diffrax
import equinox as eqx
import jax
import numpy as np
from jaxtyping import ArrayLike

from jaxtree.declare import as_float, check_parameters, is_traced
from jaxtree.errors import InputError, warn
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import on_host
from jaxtree.forcing.times import Clock, Hours
from jaxtree.models.base import Model, State
from jaxtree.solve.result import Result
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.solve.run import TOLERANCE, Settings, run
from jaxtree.solve.schedule import Room, levels
from jaxtree.solve.status import Status
from jaxtree.solve.timeline import output_hours, positive, require_covered, require_few_enough

_EVERY = 0.25


def simulate(
    model: Model,
    forcing: Forcing,
    *,
    days: float | None = None,
    every: float = _EVERY,
    hours: Any = None,
    until: ArrayLike | None = None,
    initial_state: State | None = None,
    resume: Result | State | None = None,
    solver: diffrax.AbstractSolver | None = None,
    tolerance: float = TOLERANCE,
    max_step: float = 1.0,
    max_steps: int | None = None,
    throw: bool = True,
) -> Result:
    """Run a model. Works under `jit`, `grad`, `jacfwd`, `hessian` and `vmap`.

    The solver steps to every output time, knot and switch, and refines between them as its error
    estimate demands. The precision is JAX's: float32 unless `jax_enable_x64` is set.

    Args:
        model: any `Model`.
        forcing: what drives it. A driver that the model does not read is named in a warning.
        days: the length of the run. By default, that of the forcing.
        every: hours between outputs.
        hours: the output times themselves, as hours or dates, in place of `days` and `every`. The
            run starts at the first. They must not be traced.
        until: an hour at which to stop early; later outputs are NaN. It may be traced, so runs of
            many lengths share one compilation.
        initial_state: the water to start with, at the run's first hour. By default,
            `model.initial_state`.
        resume: an earlier result or its final state, to go on from at the hour where it ended.
        solver: by default `Rosenbrock()`. Any other adaptive diffrax solver runs through
            `diffrax.diffeqsolve`.
        tolerance: the error allowed in one step, as a share of the model's `error_scale`; for a
            stem that is about MPa.
        max_step: the longest step, in hours.
        max_steps: the most steps to try. By default it grows with the length of the run.
        throw: raise if the run fails. Under `jit` or `vmap` nothing can be raised, so read
            `Result.status`.

    Returns:
        Series, profiles and totals at the output times, and how the run ended.

    Raises:
        InputError: if a parameter, a driver or a setting is impossible.
        SolveError: if the run fails.

    Example:
        >>> model, forcing = jt.preset("sun")
        >>> result = jt.simulate(model, forcing, every=0.5)
    """
    if not isinstance(model, Model) or not isinstance(forcing, Forcing):
        raise InputError("simulate takes a Model and a Forcing: simulate(*preset('lorimer')).")
    initial = _initial(initial_state, resume)
    outputs = _outputs(forcing, days, every, hours, initial if resume is not None else None)
    settings = Settings(
        _solver(solver, forcing),
        positive("tolerance", tolerance),
        positive("max_step", max_step),
        None if max_steps is None else math.ceil(positive("max_steps", max_steps)),
        blank=math.inf if jax.config.jax_debug_nans else None,  # type: ignore[attr-defined]
    )
    require_few_enough(np.ptp(outputs.hours), settings.max_step)
    until = _until(until, forcing, outputs.hours)
    # What is traced is compiled with its caller, for whose shapes padding would gain nothing.
    room = Room() if is_traced(model, forcing, initial, until) else Room(levels(model))
    schedule, settings = settings.scheduled(model, forcing, outputs, room)
    with jax.debug_nans(False):  # a failed run is NaN on purpose
        result, read = _on_any_mesh(model, schedule, initial, until, settings)
        result = _unpadded(result, len(schedule.hours) - len(outputs.hours))
    final = result.final_state
    if until is None:  # so that it is known under jit, and exact in float32
        final = dataclasses.replace(final, hour=outputs.hours[-1])
    result = dataclasses.replace(result, model=model, start=forcing.start, final_state=final)
    caution_of_drivers(model, forcing, read)
    _caution(result, initial, outputs.hours[0])
    if not is_traced(result.status) and throw:
        jax.block_until_ready(result.status)
        if (result.status == Status.INVALID.value).any():
            check_parameters(model)
            forcing.require_possible(outputs.hours)
        result.raise_for_status()
    return result


def _initial(initial: State | None, resume: Result | State | None) -> State | None:
    if initial is not None and resume is not None:
        raise InputError("Give resume= to go on in the weather, or initial_state=, but not both.")
    state = resume.final_state if isinstance(resume, Result) else resume or initial
    if state is not None and not isinstance(state, State):
        raise InputError("initial_state takes a State, such as result.final_state.")
    return state


def _outputs(
    forcing: Forcing, days: float | None, every: float, hours: Any, resumed: State | None
) -> Clock:
    known = resumed is not None and not is_traced(resumed.hour) and np.ndim(resumed.hour) == 0
    first = float(resumed.hour) if resumed is not None and known else None
    if hours is not None:
        if days is not None or every != _EVERY:
            warn("hours= sets the output times, so days= and every= are not used.")
        outputs = Clock(forcing.hours_of(hours))
    elif resumed is not None and not known:
        raise InputError("The hour of a traced state is unknown. Give hours= with resume=.")
    else:
        outputs = Clock(output_hours(forcing, days, every, first))
    if first is not None and not _same_hour(first, outputs.hours[0]):
        raise InputError(f"The state to resume is of hour {first:g}. Start hours= there.")
    require_covered(forcing, outputs.hours)
    return outputs


def _same_hour(a: Any, b: float) -> bool:
    return np.allclose(a, b, rtol=2e-7, atol=1e-6)


def _solver(solver: Any, forcing: Forcing) -> diffrax.AbstractSolver:
    if solver is None:
        return Rosenbrock()
    if not isinstance(solver, diffrax.AbstractAdaptiveSolver):
        raise InputError("solver takes an adaptive diffrax solver, such as diffrax.Kvaerno5().")
    if not isinstance(solver, Rosenbrock) and is_traced([f.switches for f in forcing.formulas()]):
        raise InputError("Only the default solver takes a Formula whose switches are traced.")
    return solver


def _until(until: Any, forcing: Forcing, hours: Hours) -> Any:
    if until is None or is_traced(until):
        return None if until is None else as_float(until)
    hour = forcing.hours_of(until)
    if hour.ndim or not hour >= hours[0]:
        raise InputError(f"until must be one hour, from the run's start at {hours[0]:g} on.")
    return as_float(hour)


def _on_any_mesh(*arguments: Any) -> tuple[Result, frozenset[str]]:
    """`run`, with XLA left to shard it where JAX's types would have to say how."""
    types = [jax.typeof(x) for x in jax.tree.leaves(arguments) if is_traced(x)]
    if any("{V:" in str(each) or getattr(each, "vma", None) for each in types):
        raise InputError("Under shard_map, simulate needs check_vma=False. Pass that to it.")
    if not jax.sharding.get_abstract_mesh().explicit_axes:
        return run(*arguments)
    arrays, rest = eqx.partition(arguments, eqx.is_array)
    read: set[str] = set()

    @functools.partial(jax.sharding.auto_axes, out_sharding=jax.sharding.PartitionSpec())
    def automatic(arrays: Any) -> Result:
        result, names = run(*eqx.combine(arrays, rest))
        read.update(names)
        return result

    return jax.jit(automatic)(arrays), frozenset(read)


def _unpadded(result: Result, spare: int) -> Result:
    if not spare:
        return result
    jax.block_until_ready(result.status)  # which, unlike reading it, lets Ctrl-C through
    rows = {
        name: getattr(result, name) for name in ("hours", "series", "profiles", "totals", "means")
    }
    return dataclasses.replace(
        result, **jax.tree.map(lambda x: as_float(on_host(x)[:-spare]), rows)
    )


def caution_of_drivers(model: Model, forcing: Forcing, read: frozenset[str]) -> None:
    """Warn of the drivers that a run did not read, and of those that it lacked."""
    if unused := sorted(forcing.signals.keys() - read - forcing.optional):
        cause = ", since transpiration takes the place of the stomata" * ("transpiration" in read)
        warn(
            f"This {type(model).__name__} does not use {', '.join(unused)}{cause}. Give it a part "
            "that does, or leave that out of the forcing."
        )
    if "no day_length" in read and forcing.past is None:
        warn("The forcing has no day_length, so seasons that follow it stand still. Add it.")


def _caution(result: Result, initial: State | None, first: float) -> None:
    """Warn of whatever else was given and then not used as its giver may think."""
    model = result.model
    if not result.totals.keys() & sum(model.boundary(), ()):
        warn("None of the model's inflows and outflows is among its flows, so no balance is kept.")
    if initial is None:
        return
    if not is_traced(initial.hour) and np.any(initial.hour) and not _same_hour(initial.hour, first):
        warn(
            f"initial_state is of hour {np.max(initial.hour):g}, but this run starts the weather "
            f"at hour {first:g}. To go on from it, pass it as resume=. To start again on purpose, "
            "as after a spin-up, pass initial_state=state.reused()."
        )
    before, now = initial.capacity, result.final_state.capacity
    if not is_traced(before, now) and np.any(before) and not np.allclose(before, now, rtol=0.01):
        warn(
            "The initial state comes from a model with other stores, such as another leaf area. "
            "The same water means other potentials here. Pass state.reused() if that is meant."
        )
