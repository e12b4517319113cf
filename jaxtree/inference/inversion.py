"""Recovering the crown's transpiration from sap flow lower down."""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
import scipy.optimize
import scipy.sparse as sparse
from jaxtyping import Array, Float

from jaxtree.errors import InputError, warn
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.signals import Series
from jaxtree.forcing.times import Clock, Hours
from jaxtree.inference.observed import Observed
from jaxtree.models.base import Model
from jaxtree.models.parts.probe import gain_of
from jaxtree.solve.result import Result
from jaxtree.solve.simulate import simulate

Values = Float[np.ndarray, " values"]

_MEMORY = 36.0  # hours after which a pulse of transpiration is taken to have passed
_MOST_TANGENTS = 150
_ITERATIONS = 4


@dataclasses.dataclass(frozen=True)
class Inversion:
    """Transpiration that explains a record of sap flow.

    Attributes:
        transpiration, simulated: at the observed times or over the observed steps, on the scale of
            the readings. Transpiration is NaN where the data say too little, in gaps.
        result: the model's run under that transpiration, with its potentials and water balance.
        smoothing: the weight that roughness was given.
    """

    transpiration: Values
    simulated: Values
    result: Result
    smoothing: float


def invert(
    model: Model, forcing: Forcing, observed: Observed, *, smoothing: float | None = None
) -> Inversion:
    """Find the transpiration, never negative, for which `model` gives the `observed` flow.

    The model's stores and conductances delay and smooth what the crown does, and this undoes that.
    Nothing is shifted in time, and the result is a run of the model, so water is conserved. It
    minimises the squared misfit plus `smoothing` times the squared curvature of transpiration.

    Args:
        model: with hydraulics from a fit. Its stomata are not used.
        forcing: supplies the soil; `Forcing()` if that is constant.
        observed: one flow, such as `"sap_flow"`, at even steps.
        smoothing: by default, the value with the greatest marginal likelihood.

    Returns:
        The transpiration at each time, in the flow's unit, with the run that it gives.

    Raises:
        InputError: if the sensor is no flow at even steps.
        SolveError: if the model cannot carry that flow.

    Example:
        >>> probe = jt.Observed("sap_flow", result.hours, result.mean("sap_flow"))
        >>> found = jt.invert(result.model, jt.Forcing(), probe)
    """
    hours, seen = observed.hours, np.isfinite(observed.values)
    if observed.values.ndim != 1 or seen.sum() < 8:
        raise InputError("An inversion needs one series with at least 8 values. Give a longer one.")
    if smoothing is not None and not 0 < smoothing < np.inf:
        raise InputError(f"smoothing must be a positive number, not {smoothing:g}.")
    if "transpiration" in forcing.signals:
        warn("An inversion finds the transpiration, so that of the forcing is not used.")
    if observed.offset or observed.noise:
        warn("An inversion does not use the offset or the noise of what was observed.")
    middles = (hours[1:] + hours[:-1]) / 2 if observed.are_means else hours
    course = np.maximum(np.interp(hours, middles[seen], observed.values[seen]), 0.0)
    width = int(min(len(hours), _MOST_TANGENTS, np.ceil(_MEMORY / np.median(np.diff(hours))) + 2))
    air = _with_air(forcing).undated().all_optional()
    task = model, air, Clock(hours), observed.output, observed.size, observed.height, width
    roughness, level = _roughness(len(hours)), course.mean()

    weight = smoothing
    for _ in range(_ITERATIONS):
        predicted, combs, result = _linearised(course, *task)
        result.raise_for_status()
        jacobian = _banded(np.asarray(combs), len(hours), observed.are_means)[seen]
        target = (observed.values - np.asarray(predicted))[seen] + jacobian @ (course - level)
        weight = weight or _most_likely(jacobian, roughness, target)
        course = level + _at_least(
            jacobian.T @ jacobian + weight * roughness, jacobian.T @ target, -level
        )

    predicted, _, result = _linearised(course, *task)
    result.raise_for_status()
    near_data = np.convolve(seen, np.ones(3), "same") > 0
    transpiration = (course[1:] + course[:-1]) / 2 if observed.are_means else course
    result = dataclasses.replace(result, start=forcing.start)
    assert weight is not None
    gain = np.asarray(gain_of(model) if observed.output == "sap_flow" else 1)
    transpiration = np.where(near_data, gain * transpiration, np.nan)
    return Inversion(transpiration, np.asarray(predicted), result, weight)


def _with_air(forcing: Forcing) -> Forcing:
    """Dark, moist air for the soil and the wet crown, if the forcing has none."""
    lit = forcing.signals.keys() & {"par", "shortwave"}
    absent = {"vpd", *["shortwave"] * (not lit)} - forcing.signals.keys()
    return forcing.replace(**dict.fromkeys(absent, 0.0))


@eqx.filter_jit
def _linearised(
    course: Array,
    model: Model,
    forcing: Forcing,
    clock: Clock,
    output: str,
    size: int,
    height: float | None,
    width: int,
) -> tuple[Array, Array, Result]:
    """The prediction, and its response to combs with a tooth at every `width`-th time."""
    hours: Hours = clock.hours
    sensor = Observed(output, hours, np.zeros(size), height=height)

    def predict(course: Array) -> tuple[Array, Any]:
        result = simulate(model, forcing.replace(transpiration=Series(clock, course)), hours=hours)
        return sensor.predicted(result, hours), dataclasses.replace(result, model=None)  # type: ignore[arg-type]

    combs = (jnp.arange(len(hours)) % width == jnp.arange(width)[:, None]).astype(float)
    predicted, responses, result = jax.vmap(
        lambda comb: jax.jvp(predict, (course,), (comb,), has_aux=True), out_axes=(None, 0, None)
    )(combs)
    return predicted, responses, dataclasses.replace(result, model=model)


def _banded(responses: np.ndarray, knots: int, are_means: bool) -> sparse.csr_array:
    """The Jacobian, giving each response to the latest tooth that can have caused it."""
    width, size = responses.shape
    rows = np.broadcast_to(np.arange(size), responses.shape)
    latest = rows + are_means
    columns = latest - (latest - np.arange(width)[:, None]) % width
    kept = columns >= 0
    return sparse.csr_array((responses[kept], (rows[kept], columns[kept])), shape=(size, knots))


def _roughness(knots: int) -> sparse.csr_array:
    """Squared second differences, and a faint pull to the mean that keeps gaps bounded."""
    second = sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(knots - 2, knots))
    return (second.T @ second + 1e-5 * sparse.eye_array(knots)).tocsr()


def _factor(matrix: sparse.csr_array) -> np.ndarray:
    lower = sparse.tril(matrix).tocoo()
    bands = np.zeros(((lower.row - lower.col).max() + 1, matrix.shape[0]))
    bands[lower.row - lower.col, lower.col] = lower.data
    return scipy.linalg.cholesky_banded(bands, lower=True)


def _most_likely(jacobian: sparse.csr_array, roughness: sparse.csr_array, target: Values) -> float:
    """The weight that maximises the marginal likelihood, with the noise's size profiled out."""
    normal, pull = jacobian.T @ jacobian, jacobian.T @ target

    def deviance(log_weight: float) -> float:
        factor = _factor(normal + np.exp(log_weight) * roughness)
        misfit = target @ target - pull @ scipy.linalg.cho_solve_banded((factor, True), pull)
        return (
            len(target) * np.log(max(misfit, 1e-300))
            + 2 * np.log(factor[0]).sum()
            - len(pull) * log_weight
        )

    best = scipy.optimize.minimize_scalar(deviance, bounds=(-9.0, 9.0), options={"xatol": 0.05})
    return float(np.exp(best.x))


def _at_least(matrix: sparse.csr_array, pull: Values, floor: float) -> Values:
    """The minimum of x·Ax/2 − pull·x for x ≥ floor, by an active set held with stiff springs."""
    held = np.zeros(len(pull), bool)
    for _ in range(50):
        springs = 1e6 * matrix.diagonal() * held
        factor = _factor(matrix + sparse.diags_array(springs))
        x = scipy.linalg.cho_solve_banded((factor, True), pull + springs * floor)
        if np.array_equal(held, held := x < floor):
            break
    return np.maximum(x, floor)
