"""Full posteriors by NumPyro's No-U-Turn sampler. Needs the `bayes` extra."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Array

from jaxtree.errors import InputError, JaxtreeError
from jaxtree.forest.sensors import Readings
from jaxtree.inference.fit import Fit, Setup
from jaxtree.inference.log_posterior import calibrated, log_likelihood, prior_cost

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "num_steps": "n_steps",
    "accept_prob": "acceptance_rate",
}


def sample_posterior(
    fitted: Fit,
    *,
    draws: int = 500,
    warm_up: int = 300,
    chains: int = 2,
    seed: int = 0,
    progress: bool = False,
) -> xr.DataTree:
    """Sample the posterior of one fitted model's free parameters.

    It is the posterior that the fit maximised, with the size of each sensor's errors, `noise_N`,
    sampled too. `autocorrelation_N` is that of the residuals from one reading to the next. The
    sampler starts at the fit and is scaled by its covariance. A parameter that was shared is
    sampled for this model alone.

    Args:
        fitted: one successful `Fit`.
        draws, warm_up, chains, seed: of the sampler.
        progress: show a progress bar.

    Returns:
        The groups `posterior` and `sample_stats` over `chain` and `draw`, as ArviZ reads them.

    Raises:
        JaxtreeError: if NumPyro is not installed.

    Example:
        >>> posterior = jt.sample_posterior(fitted.fits["north"], draws=500)  # doctest: +SKIP
    """
    try:
        from numpyro import infer
    except ImportError:
        raise JaxtreeError(
            "Posteriors need NumPyro. Install jaxtree with its [bayes] extra."
        ) from None
    if (setup := getattr(fitted, "setup", None)) is None:
        raise InputError("Give one successful Fit of a physical model. Only that has a posterior.")
    start: dict[str, Any] = {"whitened": jnp.zeros(len(setup.prior[0]))}
    used = [each for each in setup.sensors if each.used.any()]
    start |= {f"noise_{number}": each.noise for number, each in enumerate(used)}
    start |= {f"scatter_{number}": 0.0 for number in range(len(used))}
    kernel = infer.NUTS(
        lambda: _density(setup),
        dense_mass=True,
        max_tree_depth=7,
        init_strategy=infer.init_to_value(values=start),
    )
    sampler = infer.MCMC(
        kernel,
        num_warmup=warm_up,
        num_samples=draws,
        num_chains=chains,
        chain_method="vectorized",
        progress_bar=progress,
    )
    sampler.run(jax.random.key(seed), extra_fields=tuple(_STATISTICS))

    samples = sampler.get_samples(group_by_chain=True)
    fields = sampler.get_extra_fields(group_by_chain=True)
    samples = {n: x for n, x in samples.items() if not n.startswith(("whitened", "scatter_"))}
    statistics = {label: fields[name] for name, label in _STATISTICS.items()}
    return xr.DataTree.from_dict({"posterior": _group(samples), "sample_stats": _group(statistics)})


def _density(setup: Setup) -> None:
    import numpyro
    from numpyro import distributions

    predictor, size = setup.problem.predictor, len(setup.prior[0])
    flat = distributions.ImproperUniform(distributions.constraints.real, (), (size,))
    root = np.linalg.cholesky(setup.posterior.covariance[:size, :size])
    z = setup.posterior.mean[:size] + root @ numpyro.sample("whitened", flat)
    numpyro.factor("prior", -prior_cost(z, *setup.prior))
    for name, value in predictor.space.by_name(
        predictor.space.at(z), setup.posterior.model
    ).items():
        numpyro.deterministic(name, value)
    pairs = zip(setup.sensors, predictor(setup.member, z, setup.problem.until), strict=True)
    for number, (readings, predicted) in enumerate(x for x in pairs if x[0].used.any()):
        predicted = jnp.where(readings.used > 0, predicted, 0)
        if not readings.noise_known:
            prior = distributions.LogNormal(np.log(readings.noise), 1.0)
            readings = dataclasses.replace(readings, noise=numpyro.sample(f"noise_{number}", prior))
        total = log_likelihood(readings, predicted)
        numpyro.factor(f"sensor_{number}", jnp.where(jnp.isnan(total), -jnp.inf, total))
        scatter = numpyro.sample(f"scatter_{number}", distributions.Normal())
        numpyro.deterministic(
            f"autocorrelation_{number}", _autocorrelation(readings, predicted, scatter)
        )


def _autocorrelation(readings: Readings, predicted: Array, scatter: Array) -> Array:
    """That of the residuals, moved by `scatter` standard errors on Fisher's scale."""
    errors = readings.used * (calibrated(readings, predicted)[0] - readings.values)
    found = errors[1:] @ errors[:-1] / (errors @ errors)
    return jnp.tanh(jnp.arctanh(found) + scatter / jnp.sqrt(readings.used.sum() * (1 - found**2)))


def _group(arrays: dict[str, Array]) -> xr.Dataset:
    chains, draws = next(iter(arrays.values())).shape[:2]
    variables = {
        name: (["chain", "draw", *(f"{name}_{i}" for i in range(x.ndim - 2))], np.asarray(x))
        for name, x in arrays.items()
    }
    return xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(draws)})
