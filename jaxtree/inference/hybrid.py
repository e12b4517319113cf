"""`fit_hybrid`: a network in a model's stomata, which learns what its fit left unexplained."""

import dataclasses
from collections.abc import Sequence
from typing import Any, overload

import equinox as eqx
import jax
import numpy as np

from jaxtree.declare import find, set_parameters
from jaxtree.errors import InputError, warn
from jaxtree.forcing.history import Past
from jaxtree.forest.defaults import HELD
from jaxtree.inference.fit import Fit, Setup, fit
from jaxtree.inference.space import CLOCK_OFFSET, GAIN
from jaxtree.models.base import Model
from jaxtree.models.parts.probe import gain_of
from jaxtree.physics.neural import LearnedStomata
from jaxtree.solve.timeline import positive

_WEIGHTS, _DECAY, _RATE = "stomata.weights", 0.003, 0.02


@overload
def fit_hybrid(fitted: Fit, **options: Any) -> Fit: ...
@overload
def fit_hybrid(fitted: Sequence[Fit], **options: Any) -> list[Fit]: ...
def fit_hybrid(  # type: ignore[misc]
    fitted: Fit | Sequence[Fit],
    *,
    steps: int = 80,
    learning_rate: float = _RATE,
    decay: float = _DECAY,
    hidden: int = 24,
    seed: int = 0,
    progress: bool = False,
) -> Fit | list[Fit]:
    """Wrap each fit's stomata in `LearnedStomata`, and fit its output layer through the solver.

    The network starts by changing nothing, and the physical parameters stay as fitted. A model
    whose training fails keeps its physical fit.

    Args:
        fitted: a `Fit`, or a list of them.
        steps: the most iterations of each search.
        learning_rate: not used, since the search chooses its own steps.
        decay: how strongly the prior holds the weights to zero. Four times this halves its width.
        hidden: the network's units.
        seed: for its hidden layer, which is random.
        progress: show a progress bar.

    Returns:
        A `Fit`, or a list of them, whose stomata are `LearnedStomata`.

    Raises:
        InputError: if a model has no stomata.

    Example:
        >>> hybrid = jt.fit_hybrid(fitted.fits["north"], steps=20)
    """
    fits = [fitted] if isinstance(fitted, Fit) else list(fitted)
    if not all(isinstance(one, Fit) for one in fits):
        raise InputError("fit_hybrid takes what `fit` returns. For a site, use hybrid=True.")
    for name, value in {"steps": steps, "learning_rate": learning_rate, "hidden": hidden}.items():
        positive(name, value)
    if learning_rate != _RATE:
        warn("learning_rate is not used: the search chooses its own steps.")
    if any(one.setup is None and not one.failure for one in fits):
        warn("A fit that is a hybrid already is not trained again.")
    setups = {i: one.setup for i, one in enumerate(fits) if one.setup is not None}
    narrowing = (_DECAY / positive("decay", decay)) ** 0.5 if decay else 10.0
    for problem in {id(own.problem) for own in setups.values()}:
        batch = {i: own for i, own in setups.items() if id(own.problem) == problem}
        models = [_with_network(fits[i].model, own, hidden, seed) for i, own in batch.items()]
        offsets = [fits[i].clock_offset for i in batch]
        options = {"max_iterations": steps, "progress": progress}
        trained = _trained(models, [*batch.values()], offsets, narrowing, options)
        for i, new in zip(batch, trained, strict=True):
            if not new.failure:
                fits[i] = _merged(fits[i], new)
    return fits[0] if isinstance(fitted, Fit) else fits


def _merged(physical: Fit, trained: Fit) -> Fit:
    """The physical estimates, with a model whose probe makes up for the level of its network."""
    model = trained.model
    if getattr(model, "probe", None) is not None and GAIN in physical.estimates:
        assert physical.setup is not None
        before = gain_of(physical.setup.posterior.model) * physical.estimates[GAIN].value
        after = gain_of(model) * trained.estimates[GAIN].value
        model = set_parameters(model, {"probe.gain": gain_of(model) * after / before})
    return dataclasses.replace(physical, model=model, predictions=trained.predictions, setup=None)


def _trained(
    models: list[Model], setups: list[Setup], offsets: list[float], narrowing: float, options: Any
) -> list[Fit]:
    predictor = setups[0].problem.predictor
    spreads = {_WEIGHTS: narrowing * (find(models[0], _WEIGHTS).declaration.spread or 1.0)}
    if CLOCK_OFFSET in predictor.space.names:
        options, spreads[CLOCK_OFFSET] = options | {"clock_offset": offsets}, HELD
    observations = [
        dataclasses.replace(own[0], values=np.array([each.values for each in own]))
        for own in zip(*(setup.observations for setup in setups), strict=True)
    ]
    options |= {"free": _WEIGHTS, "prior_spread": spreads, **setups[0].options}
    return fit(models, predictor.forcing.all_optional(), observations, **options)


def _stomata_of(model: Any) -> Any:
    owner = getattr(model, "crown", model)
    if not hasattr(owner, "stomata"):
        raise InputError("A hybrid needs a model with `stomata`, or with a crown that has them.")
    return owner.stomata


def _with_network(model: Model, setup: Setup, hidden: int, seed: int) -> Model:
    """Its inputs are scaled on the hours that the fit's readings cover."""
    forcing, grid = setup.problem.predictor.forcing, setup.problem.predictor.grid
    past = Past.of(forcing, (grid[0], grid[-1]))
    seen = np.concatenate([x.hours[: x.size][np.isfinite(x.values)] for x in setup.observations])
    hours = np.arange(int(seen.min() - past.first), int(seen.max() - past.first) + 1)
    history, key = past.history(forcing.untabulated(), set()), jax.random.key(seed)
    network = LearnedStomata.trained_on(
        _stomata_of(model), history, hours[hours < len(past.hours)], key, hidden
    )
    return eqx.tree_at(_stomata_of, model, network)
