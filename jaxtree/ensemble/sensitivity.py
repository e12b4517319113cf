"""Which parameters matter: local elasticities by autodiff, and global Sobol indices."""

from collections.abc import Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Array, Float

from jaxtree.declare import get_parameter, parameters
from jaxtree.ensemble.designs import (
    from_unit_cube,
    require_few,
    require_names,
    require_ranges,
    unit_cube,
)
from jaxtree.ensemble.member import Experiment, Summary, name_unused
from jaxtree.ensemble.sweep import name_undefined, sweep
from jaxtree.errors import InputError, SolveError, warn, whole
from jaxtree.forcing.forcing import Forcing
from jaxtree.models.base import Model

_RESAMPLES = 400
_SERIES = {"units": "1", "long_name": "elasticity over time, on the output's mean size"}


def elasticities(
    model: Model,
    forcing: Forcing | None,
    names: Iterable[str] | None = None,
    *,
    summary: Summary | None = None,
    days: float | None = None,
    every: float | None = None,
    tolerance: float | None = None,
) -> xr.Dataset:
    """The percent change in each result for a one-percent change in each parameter.

    Args:
        model, forcing, summary, days, every, tolerance: as for `sweep`.
        names: the parameters. By default, every single-valued one that is not zero.

    Returns:
        `elasticity` and `value` of each summary, and `series`: the change in each output over time,
        as a share of that output's mean size, since many outputs pass through zero.

    Raises:
        SolveError: if the run fails.

    Example:
        >>> local = jt.elasticities(*jt.preset("sun"), ["capacitance", "max_conductance"])
    """
    if names is None and isinstance(model, Model):
        names = [
            name for name, p in parameters(model).items() if p.value.ndim == 0 and p.value != 0
        ]
    ranged = isinstance(names, Mapping) and any(given is not None for given in names.values())
    names = [names] if isinstance(names, str) else [] if names is None else list(names)
    require_names(model, names)
    if ranged:
        warn("Elasticities are local, so the ranges were not used. sobol_indices takes them.")
    if arrays := [name for name in names if get_parameter(model, name).ndim]:
        raise InputError(f"{arrays[0]} has several values. Differentiate it with jax.jacfwd.")
    experiment = Experiment.of(names, forcing, summary, days, every, tolerance, whole_run=True)
    centre = jnp.stack([get_parameter(model, name) for name in names])
    slopes, (result, values) = _slopes(experiment, centre, model, forcing)
    if result is not None:
        result.raise_for_status()

    kept = [name for name in values if not name.startswith("balance_error")]
    value = np.array([values[name] for name in kept])
    name_undefined(kept, value[None])
    change = np.array([slopes[0][name] for name in kept])
    elasticity = change / np.where(value == 0, np.nan, value)[:, None]
    dataset = xr.Dataset(
        {
            "elasticity": (("summary", "parameter"), elasticity, {"units": "1"}),
            "value": ("summary", value, {"long_name": "the summary, in the unit in its name"}),
        },
        {"summary": kept, "parameter": names},
    )
    if result is None:
        return dataset
    outputs = [name for name in result.series if name != "balance_error"]
    series = [slopes[1][name].T / (np.abs(result[name]).mean() or np.nan) for name in outputs]
    dataset["series"] = (("output", "parameter", "hours"), np.array(series), _SERIES)
    return dataset.assign_coords(
        output=outputs, hours=("hours", np.asarray(result.hours), {"units": "h"})
    )


@eqx.filter_jit
def _slopes(experiment: Experiment, centre: Array, model: Model, forcing: Forcing | None) -> Any:
    def run(factors: Array) -> Any:
        result, values = experiment.run(centre * factors, model, forcing)
        series = None if result is None else result.series
        return (values, series), (eqx.filter(result, eqx.is_array), values)

    return jax.jacfwd(run, has_aux=True)(jnp.ones_like(centre))


def sobol_indices(
    model: Model,
    forcing: Forcing | None,
    ranges: Mapping[str, Any],
    *,
    samples: int = 512,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """The share of each summary's variance that each parameter causes, alone and in all.

    It takes `samples` × (parameters + 2) runs, with the estimators of Saltelli et al. (2010) and
    95% bootstrap intervals. A sample with a failed run is left out and counted in `failed_samples`.

    Args:
        model, forcing: as for `sweep`.
        samples: best a power of two.
        seed: for the samples and the bootstrap.
        ranges: from names to `(low, high)`, `(low, high, "log")` or `None` for the declared bounds.
        **options: those of `sweep`.

    Returns:
        `first` and `total`, each with `_lower` and `_upper`, over `summary` and `parameter`.

    Raises:
        InputError: if a name or a range is impossible.

    Example:
        >>> ranges = {"max_conductance": (0.1, 0.3), "capacitance": None}
        >>> indices = jt.sobol_indices(*jt.preset("sun"), ranges, samples=64)
    """
    require_ranges(model, ranges)
    name_unused("on Sobol indices", sampling=options.pop("sampling", None))
    count, samples = len(ranges.keys()), whole("The number of samples", samples, least=2)
    require_few(samples * (count + 2), f"{samples:,} samples of {count} parameters")
    cube = unit_cube("sobol", samples, 2 * count, seed)
    a, b = cube[:, :count], cube[:, count:]
    mixed = [np.where(np.arange(count) == i, b, a) for i in range(count)]
    rows = from_unit_cube(model, ranges, np.concatenate([a, b, *mixed]))
    runs = sweep(model, forcing, pd.DataFrame(rows, columns=list(ranges.keys())), **options)

    names = [
        str(n) for n in runs.data_vars if n != "status" and not str(n).startswith("balance_error")
    ]
    complete = (runs["status"].to_numpy() == "ok").reshape(count + 2, samples).all(axis=0)
    if complete.sum() < max(samples / 2, 2):
        raise SolveError(
            f"Only {complete.sum()} of {samples} samples ran through. Narrow the ranges."
        )
    values = np.array([runs[name] for name in names]).reshape(len(names), count + 2, samples)
    values = values[..., complete]
    if failed := int((~complete).sum()):
        warn(
            f"Left out {failed:,} of {samples:,} samples, in which a run failed. The indices "
            "describe only the rest of the ranges."
        )
    generator, kept = np.random.default_rng(seed), values.shape[-1]
    draws = (generator.integers(kept, size=kept) for _ in range(_RESAMPLES))
    lower, upper = np.percentile(
        [_indices(values[..., draw]) for draw in draws], [2.5, 97.5], axis=0
    )
    variables = {
        kind + suffix: (("summary", "parameter"), numbers[i], {"units": "1"})
        for i, kind in enumerate(("first", "total"))
        for suffix, numbers in (("", _indices(values)), ("_lower", lower), ("_upper", upper))
    }
    about = {"samples": samples, "failed_samples": failed}
    return xr.Dataset(variables, {"summary": names, "parameter": list(ranges.keys())}, about)


def _indices(
    values: Float[np.ndarray, "summaries 2+n samples"],
) -> Float[np.ndarray, "2 summaries n"]:
    mean = values[:, :2].mean(axis=(1, 2), keepdims=True)
    a, b, mixed = np.split(values - mean, [1, 2], axis=1)
    variance = values[:, :2].var(axis=(1, 2))[:, None]
    # A summary that varies only by rounding has no variance to share out.
    variance = np.where(variance > (1e-9 * mean[..., 0]) ** 2, variance, np.nan)
    return (
        np.array([(b * (mixed - a)).mean(axis=2), ((a - mixed) ** 2).mean(axis=2) / 2]) / variance
    )
