"""`sweep`: many runs of one model, reduced to summaries."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import numpy as np
import xarray as xr
from tqdm import tqdm

from jaxtree.declare import as_float, find
from jaxtree.ensemble.designs import Design, Sampling
from jaxtree.ensemble.devices import cores, from_first_process, lanes_for, map_members
from jaxtree.ensemble.member import Experiment, Summary, name_unused, run_members
from jaxtree.ensemble.summaries import attributes
from jaxtree.errors import InputError, warn, whole
from jaxtree.forcing.forcing import Forcing
from jaxtree.models.base import Model
from jaxtree.solve.status import Status

_CPU_LANES = 8  # enough to hide the latency of the banded solve, few enough to stay in cache
_STATUS = {"long_name": "ok, or why the member failed"}


class Store(Protocol):
    """Where the finished chunks of one sweep are kept. `jaxtree.io.store` has it on disk."""

    def load(self, chunk: int) -> np.ndarray | None: ...
    def save(self, chunk: int, rows: np.ndarray) -> None: ...
    def refusal(self, what: str) -> InputError: ...


def sweep(
    model: Model,
    forcing: Forcing | None,
    vary: Any,
    *,
    samples: int | None = None,
    sampling: Sampling | None = None,
    seed: int | None = None,
    summary: Summary | None = None,
    days: float | None = None,
    every: float | None = None,
    tolerance: float | None = None,
    store: Callable[[dict[str, Any]], Store] | None = None,
    chunk: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a model for many parameter values, on every core or device there is.

    Members are reduced to their summaries on the device, so memory holds only those. A member that
    fails gets its cause as `status` and NaN summaries, and disturbs no other.

    Args:
        model: holds the values that are not varied.
        forcing: what drives it. With `None` nothing is simulated and `summary` gets the model, as
            for a closed form.
        vary: a dict from names to values, whose grid is run; or a `DataFrame` with one row a
            member; or, with `samples`, a dict from names to `(low, high)`, `(low, high, "log")`
            or `None` for the declared bounds.
        samples, sampling, seed: how many members to draw, by `"sobol"` (the default) or `"lhs"`.
        summary: a JAX function from a `Result` to a dict of numbers. By default, lags, totals and
            extremes of the last day.
        days, every, tolerance: as for `simulate`, but with outputs every 0.5 h by default.
        store: a folder for finished chunks. The same call resumes from it.
        chunk: members between two writes to the store.
        progress: show a progress bar with the time left.

    Returns:
        `status` and the summaries, over one dimension a parameter for a grid and otherwise over
        `member`.

    Raises:
        InputError: if a name or a value is impossible, or the store holds another sweep.

    Example:
        >>> swept = jt.sweep(*jt.preset("sun"), {"max_conductance": [0.1, 0.2, 0.3]})
    """
    if samples is None:
        name_unused("without samples=", sampling=sampling, seed=seed)
    design = Design.of(model, vary, sampling or "sobol", samples, seed or 0)
    experiment = Experiment.of(design.values, forcing, summary, days, every, tolerance)
    forcing = None if forcing is None else forcing.undated()
    names = experiment.summary_names(model, forcing)
    if chunk is None:
        chunk = 65536 if forcing is None else 256 if jax.default_backend() == "cpu" else 8192
    chunk = whole("chunk", chunk, least=1)
    each_core = -(-chunk // cores())
    lanes = lanes_for(min(chunk, design.size), each_core if forcing is None else _CPU_LANES)

    def run(first: int, stop: int) -> np.ndarray:
        rows = design.rows(first, stop)
        return map_members(run_members, rows, experiment, model, forcing, lanes=lanes)

    kept = None
    if store is not None and jax.process_index() == 0:
        kept = store(_settings(model, forcing, design, experiment, names, chunk))
    table = np.empty((design.size, 1 + len(names)))
    unverified = True
    with tqdm(
        total=design.size, unit=" members", disable=not progress or jax.process_index() > 0
    ) as bar:
        for number, first in enumerate(range(0, design.size, chunk)):
            part = table[first : first + chunk]
            stored = kept.load(number) if kept else None
            found = stored is not None and stored.shape == part.shape
            if store is not None and from_first_process(np.array(found)):
                part[:] = from_first_process(stored if found else np.zeros_like(part))
                if unverified:
                    _verify(kept, part, run(first, first + min(lanes, len(part))))
                    unverified = False
            else:
                part[:] = run(first, first + chunk)
                if kept:
                    kept.save(number, part)
            bar.update(len(part))
    name_undefined(names, table[table[:, 0] == Status.OK.value, 1:])
    return _dataset(model, design, names, table)


def name_undefined(names: list[str], values: np.ndarray) -> None:
    """Warn of each summary, a column of `values`, that is not finite in a run that completed."""
    for name, count in zip(names, (~np.isfinite(values)).sum(axis=0), strict=True):
        if count:
            why = (
                "A lag needs a daily rhythm, and a whole day of outputs at most 4 h apart."
                if name.endswith("_lag_h")
                else "Check the summary function."
            )
            warn(f"{name} has no value in {count:,} of {len(values):,} completed runs. {why}")


def _settings(
    model: Model,
    forcing: Forcing | None,
    design: Design,
    experiment: Experiment,
    names: list[str],
    chunk: int,
) -> dict[str, Any]:
    hours = None if experiment.clock is None else experiment.clock.hours
    return {
        "varied": list(design.values),
        "shape": design.shape,
        "values": design.values,
        "model": model,
        "forcing": forcing,
        "times": hours,
        "summaries": names,
        "tolerance": experiment.tolerance,
        "precision": str(as_float(0).dtype),
        "chunk": chunk,
    }


def _verify(store: Store | None, stored: np.ndarray, afresh: np.ndarray) -> None:
    """No digest sees inside a function, so a few stored members are run again and compared."""
    close = np.finfo(as_float(0).dtype).eps ** 0.4
    if store and not np.allclose(stored[: len(afresh)], afresh, close, close, equal_nan=True):
        raise store.refusal("its members give other results now")


def _dataset(model: Model, design: Design, names: list[str], table: np.ndarray) -> xr.Dataset:
    dimensions = list(design.values) if design.is_grid else ["member"]
    coordinates = {}
    for name, values in design.values.items():
        declared = find(model, name).declaration
        about = {"units": declared.unit, "long_name": declared.doc}
        if name in design.logarithmic:
            about["spacing"] = "log"
        coordinates[name] = (name if design.is_grid else "member", values, about)
    labels = np.empty(max(Status) + 1, dtype=object)
    labels[[status.value for status in Status]] = [status.label for status in Status]
    variables: dict[str, Any] = {
        "status": (dimensions, labels[table[:, 0].astype(int)].reshape(design.shape), _STATUS)
    }
    for name, column in zip(names, table.T[1:], strict=True):
        variables[name] = (dimensions, column.reshape(design.shape), attributes(name))
    return xr.Dataset(variables, coordinates, {"varied": " ".join(design.values)})
