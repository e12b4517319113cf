"""What many trees have in common, learnt by gradient through the site model.

Each tree's parameters lie v of their prior's spreads from where its traits put them. Over all trees
v is Gaussian, with a mean that is linear in `features` and a few hidden factors in its covariance.
That distribution and the shared `Correction` maximise the evidence's lower bound, in which each
tree has a Gaussian of its own for v (variational Bayes; Kucukelbir et al. 2017, JMLR 18:430).
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Scalar

from jaxtree.declare import parameters
from jaxtree.ensemble.devices import lanes_for, map_members
from jaxtree.forest import defaults
from jaxtree.forest.build import (
    FEATURES,
    LEVELS,
    features,
    level_features,
    moved,
    site_model,
    trait_prior,
)
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.run import run_site
from jaxtree.inference.log_posterior import site_log_likelihood
from jaxtree.physics.correction import Correction
from jaxtree.programs import program

_FACTORS, _LANES, _TOLERANCE = 2, 32, 0.02
_RATES = {"trees": 0.12, "common": 0.04, "correction": 0.02}


class Common(NamedTuple):
    """The distribution of v: its mean's `slopes`, the logarithms of its `spreads`, and factors."""

    slopes: Float[Any, "parameters features"]
    spreads: Float[Any, " parameters"]
    factors: Float[Any, "parameters factors"]

    @property
    def loadings(self) -> Float[Array, "parameters factors"]:
        """Each parameter's correlation with each factor."""
        return self.factors / jnp.sqrt(1 + (self.factors**2).sum(axis=1, keepdims=True))

    @property
    def covariance(self) -> Float[Array, "parameters parameters"]:
        shared, sizes = self.loadings @ self.loadings.T, jnp.exp(self.spreads)
        return (shared + jnp.diag(1 - jnp.diag(shared))) * jnp.outer(sizes, sizes)


class Learner(NamedTuple):
    """All that a training has reached. `trees` has the mean of each v, and its log spread."""

    common: Common
    correction: Correction | None
    trees: Float[Any, "2 trees parameters"]
    optimiser: Any = None


class Training:
    """A `batch` of trees without lessons, each with a weight. A location's weights add up to 1."""

    def __init__(self, batch: SiteInputs, weights: np.ndarray, steps: int, seed: int):
        self.batch, self.weights, self.seed = batch, weights, seed
        model, spreads = trait_prior(jax.tree.map(lambda x: x[0], batch))
        self.declared = {
            name: each.declaration
            for name, each in parameters(model).items()
            if name in spreads and (each.declaration.fitted_to or name == "probe.clock_offset")
            if not name.endswith(".evergreen")
        }
        #: Those whose mean is learnt. A trait stays as the species' table or the user gives it.
        self.learnt = np.array(
            [not (x.trait or n.startswith("probe.")) for n, x in self.declared.items()]
        )
        self.features = np.asarray(jax.vmap(features)(batch))
        rates = {n: optax.cosine_decay_schedule(x, steps, 0.1) for n, x in _RATES.items()}
        self.optimiser = optax.partition(
            {name: optax.adam(rate, 0.8, 0.95) for name, rate in rates.items()},
            Learner("common", "correction", "trees"),  # type: ignore[arg-type]
        )

    def start(self, corrected: bool) -> Learner:
        count, random = len(self.declared), np.random.default_rng(self.seed)
        factors = 0.1 * random.normal(size=(count, _FACTORS))
        common = Common(np.zeros((count, len(FEATURES))), np.zeros(count), factors)
        trees = np.multiply.outer([0.0, -1.0], np.ones((len(self.weights), count)))
        correction = Correction.untrained(random) if corrected else None
        first = jax.tree.map(jnp.asarray, Learner(common, correction, trees))
        return first._replace(optimiser=self.optimiser.init(first))

    def step(self, learner: Learner, number: int) -> tuple[Learner, float]:
        """One step on all the trees, with the negative bound for each location before it."""
        random, (means, spreads) = np.random.default_rng([self.seed, number // 2]), learner.trees
        # Each draw is used again with the other sign, which cancels most of its noise.
        noise = (-1) ** number * random.normal(size=means.shape)
        members, shared = (means + np.exp(spreads) * noise, self.batch), learner.correction
        lanes = lanes_for(len(means), _LANES)
        found = map_members(_misfits, members, shared, tuple(self.declared), lanes=lanes)
        ran = np.isfinite(
            np.column_stack([x.reshape(len(means), -1) for x in jax.tree.leaves(found)])
        )
        found = jax.tree.map(
            lambda x: (x.T * self.weights * ran.all(1)).T, jax.tree.map(np.nan_to_num, found)
        )
        learner, bound = _updated(learner, self, noise, *found)
        return learner, float(bound / self.weights.sum())

    def divergence(self, learner: Learner) -> Scalar:
        """Of each tree's Gaussian from the common one, and of all that is shared from its prior."""
        common, (means, spreads) = learner.common, learner.trees
        apart = means - self.features @ (common.slopes * self.learnt[:, None]).T
        precision, volume = (
            jnp.linalg.inv(common.covariance),
            jnp.linalg.slogdet(common.covariance)[1],
        )
        squares = (apart @ precision * apart).sum(axis=1) + jnp.exp(2 * spreads) @ jnp.diag(
            precision
        )
        own = self.weights @ ((squares + volume) / 2 - spreads.sum(axis=1))
        declared = defaults.DECLARED_WEIGHT * (jnp.trace(precision) + volume) / 2
        doubts = np.append(defaults.SHIFT_SPREAD, [defaults.SLOPE_SPREAD] * (len(FEATURES) - 1))
        weights = sum((x**2).sum() for x in jax.tree.leaves(learner.correction))
        shrunk = ((common.slopes / doubts) ** 2).sum() + weights / defaults.WEIGHT_SPREAD**2
        return own + declared + shrunk / 2


@eqx.filter_jit
def _updated(
    learner: Learner, training: Training, noise: Array, misfits: Array, slopes: Any
) -> tuple[Learner, Scalar]:
    now = learner._replace(optimiser=None)
    divergence, pull = jax.value_and_grad(training.divergence)(now)
    own = jnp.stack([slopes[0], slopes[0] * noise * jnp.exp(now.trees[1])])
    shared = jax.tree.map(lambda total, x: total + x.sum(axis=0), pull.correction, slopes[1])
    pull = pull._replace(trees=pull.trees + own, correction=shared)
    updates, state = training.optimiser.update(pull, learner.optimiser)
    return eqx.apply_updates(now, updates)._replace(optimiser=state), divergence + misfits.sum()


@program
def _misfits(members: Any, correction: Correction | None, names: tuple[str, ...]) -> Any:
    """Each tree's negative log likelihood, and its gradients by v and by the correction."""

    def misfit(v: Array, correction: Correction | None, inputs: SiteInputs) -> Scalar:
        inputs = dataclasses.replace(inputs, lessons=inputs.lessons | {"correction": correction})
        model, spreads = trait_prior(inputs)
        model = moved(model, {name: v[i] * spreads[name] for i, name in enumerate(names)})
        return -site_log_likelihood(model, inputs, tolerance=_TOLERANCE)

    slopes = jax.value_and_grad(misfit, (0, 1))
    return jax.vmap(lambda v, inputs: slopes(v, correction, inputs))(*members)


def flow_level(batch: SiteInputs, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Huber's ridge regression of the readings' level on `LEVELS`, and the spread about it.

    The level is the logarithm of the readings over the unfitted flow, in mean and swing alike.
    """
    levels = map_members(_levels, batch, lanes=lanes_for(len(weights), _LANES))
    known, ridge = np.isfinite(levels), np.diag(np.arange(len(LEVELS)) > 0) * defaults.LEVEL_RIDGE
    if not known.any():
        return np.zeros(len(LEVELS)), defaults.LEVEL_SPREAD
    design, levels, each = (
        np.asarray(jax.vmap(level_features)(batch))[known],
        levels[known],
        weights[known],
    )
    weights = each
    for _ in range(20):
        weighted = design.T * weights
        inverse = np.linalg.inv(weighted @ design + ridge)
        misses = np.abs(levels - design @ (slopes := inverse @ weighted @ levels))
        weights = each / np.maximum(misses / 0.6, 1)
    # A few probes are wrong by a factor of ten or more, and no band should answer for those.
    squares = np.pi / 2 * np.average(misses.clip(max=2.0), weights=each) ** 2
    spare = max(each.sum() - np.trace(inverse @ weighted @ design), 0.0)
    squares = (each.sum() * squares + defaults.LEVEL_SPREAD**2) / (spare + 1)
    return slopes, float(np.sqrt(max(squares - defaults.PROBE_SPREAD**2, 0.01)))


@program
def _levels(batch: SiteInputs) -> Array:
    def level(inputs: SiteInputs) -> Scalar:
        if (probe := inputs.readings.get("sap_flow")) is None:
            return jnp.array(jnp.nan)
        flow = probe.read(run_site(site_model(inputs), inputs, tolerance=_TOLERANCE))
        both, used = jnp.stack([probe.values, flow]), probe.used > 0
        moments = jnp.stack([both.mean(axis=1, where=used), both.std(axis=1, where=used)])
        return jnp.log(moments[:, 0] / moments[:, 1]).mean()

    return jax.vmap(level)(batch)
