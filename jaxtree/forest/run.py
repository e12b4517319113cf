"""`run_site`: a model through a site's weather, alone or in a batch."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxtree.declare import is_traced
from jaxtree.errors import InputError
from jaxtree.forest.inputs import SiteInputs
from jaxtree.models.base import Model
from jaxtree.solve.result import Result
from jaxtree.solve.simulate import simulate


def run_site(model: Model, inputs: SiteInputs, **options: Any) -> Result:
    """Run a model through a site's weather. Works under `jit`, `grad`, `jacfwd` and `vmap`.

    Args:
        model: from `site_model` or a fit, or any other that the weather can drive.
        inputs: from `site_inputs`, or one site of `stack_sites` under `jax.vmap`.
        **options: for `simulate`, such as `tolerance`.

    Returns:
        A result with an output at the edge of each step, so `result.mean("sap_flow")` has one value
        a step, in kg h⁻¹. In the padding the totals stand still, and all else is 0.

    Raises:
        InputError: if `inputs` is a whole batch.
        SolveError: if the run fails. Under `jit` or `vmap`, read `result.ok`.

    Example:
        >>> inputs = jt.site_inputs(season)
        >>> flow = jt.run_site(jt.site_model(inputs), inputs).mean("sap_flow")
    """
    result = run_rows(model, inputs, inputs.rows_per_step, **options)

    def unpadded(values: Array, padding: Any = 0.0) -> Array:
        real = jnp.append(True, inputs.mask)[-len(values) :]
        return jnp.where(real.reshape(-1, *[1] * (values.ndim - 1)), values, padding)

    means = {name: result.mean(name) for name in (*result.series, *result.means)}
    outputs = jax.tree.map(
        unpadded, {"series": result.series, "profiles": result.profiles, "means": means}
    )
    last = jax.lax.stop_gradient(inputs.steps).astype(int)
    totals = {name: unpadded(x, x[last]) for name, x in result.totals.items()}
    return dataclasses.replace(result, **outputs, totals=totals)


def run_rows(model: Model, inputs: SiteInputs, every: int, **options: Any) -> Result:
    """The run with an output after `every` rows. In the padding its time stands still."""
    require_one(inputs)
    hours = inputs.step / inputs.rows_per_step * np.arange(0, inputs.rows + 1, every)
    steps = jax.lax.stop_gradient(inputs.steps)
    if not is_traced(inputs.steps) and float(inputs.steps) * inputs.rows_per_step == inputs.rows:
        return simulate(model, inputs.forcing(), hours=hours, **options)
    # A little later, so that rounding cannot cost the last output.
    end = inputs.step * (steps + 0.01 / inputs.rows_per_step)
    result = simulate(model, inputs.forcing(), hours=hours, until=end, **options)
    last = jnp.asarray(result.hours)[(steps * inputs.rows_per_step // every).astype(int)]
    return dataclasses.replace(result, hours=jnp.minimum(result.hours, last))


def require_one(inputs: SiteInputs) -> None:
    if not isinstance(inputs, SiteInputs) or inputs.steps.ndim:
        raise InputError("Give what site_inputs returns. Map over a batch of them with jax.vmap.")
