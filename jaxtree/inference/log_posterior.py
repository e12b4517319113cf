"""The one log posterior, which the search, the intervals, the hybrid and NumPyro share.

Errors take Huber's loss. A run of autocorrelated readings counts as fewer independent ones, which
sets the weight of each sensor against the others and against the prior.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Scalar

from jaxtree.declare import parameters
from jaxtree.forest.build import trait_prior
from jaxtree.forest.defaults import HELD
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.run import run_rows
from jaxtree.forest.sensors import Calibration, Readings, Values
from jaxtree.inference.space import Space
from jaxtree.models.base import Model
from jaxtree.programs import program

FLAT = 1.5  # the width in z of a prior that is nearly flat over its bounds
FEWEST = 8  # residuals from which to estimate noise
_CLIPPED_VARIANCE = 0.9205  # of a standard normal variable that is clipped at Huber's threshold
_FARTHEST = 12.0  # in z, where a value on its bound is taken to lie


def log_posterior(model: Model, inputs: SiteInputs, **options: Any) -> Scalar:
    """What a fit maximises, up to a constant. Works under `jit`, `grad` and `vmap`.

    Each sensor gets the gain, zero and noise that suit the run best, where they are unknown. Its
    weight also depends on how long its errors last, which a fit learns as it goes: the inputs in
    `SeasonFit.inputs` have that, and those of `site_inputs` a first guess.

    Args:
        model: from `site_model(inputs)` or a fit, with any parameters changed. The prior of those
            that the site's own model lacks is flat.
        inputs: from `site_inputs`, or one site of `stack_sites` under `jax.vmap`.
        **options: for `simulate`, such as `tolerance`.

    Returns:
        The log prior plus the log likelihood of the readings; −∞ if the run fails.

    Raises:
        InputError: if `inputs` is a whole batch.

    Example:
        >>> inputs = jt.site_inputs(season, "north")
        >>> start, end = jt.site_model(inputs), fitted.fits["north"].model
        >>> bool(jt.log_posterior(end, inputs) > jt.log_posterior(start, inputs))
        True
    """
    return site_log_likelihood(model, inputs, **options) + _log_prior(model, inputs)


def site_log_likelihood(model: Model, inputs: SiteInputs, **options: Any) -> Scalar:
    """Of all its sensors, or −∞ if the run fails."""
    result, total = run_rows(model, inputs, 1, **options | {"throw": False}), jnp.zeros(())
    shift = getattr(getattr(model, "probe", None), "clock_offset", 0.0)
    for readings in inputs.readings.values():
        predicted = jnp.nan_to_num(readings.read(result, shift))
        noise = noise_size(readings, calibrated(readings, predicted)[0])
        total += log_likelihood(dataclasses.replace(readings, noise=noise), predicted)
    return jnp.where(result.ok, total, -jnp.inf)


def _log_prior(model: Model, inputs: SiteInputs) -> Scalar:
    centre, spreads = trait_prior(inputs)
    own = {name.replace(".law.", ".") for name in parameters(model)}
    declared = [each for name, each in parameters(centre).items() if name in own]
    space = Space.of(
        [centre], [x.name for x in declared if x.name in spreads or x.declaration.fitted_to]
    )
    mean, z = space.z_of(space.present(centre)), space.z_of(space.present(model), _FARTHEST)
    held = space.vector(spreads, 1.0) <= HELD
    return -prior_cost(jnp.where(held, mean, z), mean, space.widths(mean, spreads, FLAT))


def prior_cost(z: Any, centre: Any, width: Any) -> Any:
    """The negative log density of a Gaussian prior, up to a constant."""
    return (((z - centre) / width) ** 2).sum() / 2


def log_likelihood(readings: Readings, predicted: Values) -> Scalar:
    """Of one sensor, given the model's values, with its best gain and zero."""
    signal, calibration = calibrated(readings, predicted)
    independent = readings.used.sum() / readings.memory
    return -_misfit(readings, signal, calibration) - independent * jnp.log(readings.noise)


def calibrated(readings: Readings, predicted: Values) -> tuple[Values, Calibration]:
    """What the sensor would read, and the gain and zero of that."""
    found = readings.calibration(predicted)
    return found.gain * predicted + found.zero, found


def _standardised(readings: Readings, signal: Values) -> Values:
    return jnp.where(readings.used > 0, signal - readings.values, 0) / readings.noise


def _misfit(readings: Readings, signal: Values, calibration: Calibration) -> Scalar:
    errors = _standardised(readings, signal)
    pull = jnp.clip(errors, -readings.threshold, readings.threshold)
    # A probe that reads less as the tree draws more is not explained by a negative gain.
    wrong = jnp.where(calibration.gain > 0, 0, jnp.inf)
    return jnp.sum(pull * (errors - pull / 2)) / readings.memory + wrong


def noise_size(readings: Readings, signal: Values) -> Scalar:
    """The errors' standard deviation; under Huber's loss, one that outliers cannot inflate."""
    squares, count = _standardised(readings, signal) ** 2, jnp.maximum(readings.used.sum(), 1)
    least = (1e-4 * jnp.abs(readings.values).max() / readings.noise) ** 2 + 1e-12

    def refined(variance: Scalar, _: None) -> tuple[Scalar, None]:
        clipped = jnp.minimum(squares, readings.threshold**2 * variance)
        return clipped.sum() / count / _CLIPPED_VARIANCE, None

    variance = squares.sum() / count
    if readings.threshold < jnp.inf:
        variance = lax.scan(refined, variance, length=20)[0]
    unknown = (readings.noise_known < 1) & (count >= FEWEST)
    # Data without noise must not make the weight infinite.
    return readings.noise * jnp.where(unknown, jnp.sqrt(jnp.maximum(variance, least)), 1)


class Expansion(NamedTuple):
    """One sensor's misfit around a point z.

    Attributes:
        cost, gradient, curvature: the misfit, and its derivatives after Gauss and Newton.
        signal, slopes: what the sensor would read, and the derivatives of that.
        gain_slopes: those of its gain.
        noise: the size of the errors, as the residuals show it.
    """

    cost: Any
    gradient: Float[Any, " free"]
    curvature: Float[Any, "free free"]
    signal: Float[Any, " values"]
    slopes: Float[Any, "values free"]
    calibration: Calibration
    gain_slopes: Float[Any, " free"]
    noise: Any


@program
def expansions(
    sensors: Sequence[Readings], predicted: Sequence[Array], jacobians: Sequence[Array]
) -> list[Expansion]:
    """Each sensor's, from the model's values and their derivatives."""
    return [_expansion(*each) for each in zip(sensors, predicted, jacobians, strict=True)]


def _expansion(readings: Readings, predicted: Values, jacobian: Array) -> Expansion:
    (signal, calibration), (slopes, moved) = jax.vmap(
        lambda column: jax.jvp(lambda x: calibrated(readings, x), (predicted,), (column,)),
        in_axes=1,
        out_axes=(None, -1),
    )(jacobian)
    cost, pull = jax.value_and_grad(_misfit, 1)(readings, signal, calibration)
    excess = jnp.abs(_standardised(readings, signal)) / readings.threshold
    weights = 1 / (jnp.maximum(excess, 1) * readings.noise**2 * readings.memory)
    used = jnp.where(readings.used[:, None] > 0, slopes, 0)
    curvature, noise = (used * weights[:, None]).T @ used, noise_size(readings, signal)
    return Expansion(cost, pull @ used, curvature, signal, slopes, calibration, moved.gain, noise)
