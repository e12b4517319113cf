"""`learn`: priors and a correction to the laws, from many sites at once."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from tqdm.auto import trange

from jaxtree.data.quantities import SOIL_KINDS
from jaxtree.data.record import Season
from jaxtree.data.wording import listing
from jaxtree.ensemble.devices import in_precision
from jaxtree.errors import InputError, require_seed, warn, whole
from jaxtree.forest.build import FEATURES, LEVELS
from jaxtree.forest.inputs import SiteInputs, stack_sites
from jaxtree.inference.learning import Learner, Training, flow_level
from jaxtree.io.files import PathLike, as_path, atomic
from jaxtree.io.formats import LESSONS
from jaxtree.io.store import fingerprint
from jaxtree.sites.empirical_priors import Lessons, lessons_for, loaded
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.site_data import SiteData, main_flow
from jaxtree.traits.species import species

STEPS = 100
_WINDOW = pd.Timedelta(days=128)
_TREES, _MEMBERS = 3, 6  # of one window, and of all the windows of one season
_FEWEST = {"sap_flow": 240, "psi_leaf": 4, "psi_predawn": 4, "psi_midday": 4}  # readings
_SAVED_EVERY = 10


def learn(
    locations: Mapping[str, Season | Sequence[Season]],
    *,
    steps: int = STEPS,
    correction: bool = True,
    checkpoint: PathLike | None = None,
    seed: int = 0,
    progress: bool = False,
) -> Lessons:
    """Learn what trees have in common from many sites in one batch, by gradient through the solver.

    Each season gives up to six records of one tree and 128 days, those with the most sap flow or
    leaf potentials. A location gives up to twelve, and all locations count alike. The work is
    spread over the cores, or over all of JAX's devices.

    Args:
        locations: the seasons of each place, by its name. They need steps of 1 h.
        steps: of the optimiser, each on all the trees.
        correction: also learn a `Correction` to the stomatal and seasonal laws.
        checkpoint: a file that keeps the training's state. Repeat the call to go on from it.
        seed: for the network's start and the draws.
        progress: show a progress bar.

    Returns:
        Plain numbers for `json.dump`, which `fit_season`, `predict_season` and `site_inputs` take
        as `lessons`.

    Raises:
        InputError: if no tree has enough readings, or the checkpoint is of another training.

    Example:
        >>> lessons = jt.learn({"my plot": season}, steps=2)
        >>> inputs = jt.site_inputs(season, lessons=lessons)
    """
    require_seed(seed)
    steps = whole("steps", steps, least=1)
    if not isinstance(locations, Mapping):
        raise InputError("learn takes seasons by their place: learn({'my plot': season}).")
    seasons = {n: [x] if isinstance(x, Season) else list(x) for n, x in locations.items()}
    with jax.enable_x64(False):
        records = {name: _of_location(own, name) for name, own in seasons.items()}
        if not any(records.values()):
            raise InputError("No tree has ten days of sap flow, or four leaf potentials. Add some.")
        if idle := [name for name, own in records.items() if not own]:
            warn(f"Did not use {listing(idle, 8)}: no tree there has enough readings.")
        trees = [x for own in records.values() for x in own]
        weights = np.array([1 / len(own) for own in records.values() for _ in own])
        training = Training(in_precision(stack_sites(trees)), weights, steps, seed)
        found = _lessons(training, _trained(training, correction, steps, checkpoint, progress))
        found |= _level(trees, weights, found)
    credits = {
        n: sorted({x.site.credit for x in own if x.site.credit}) for n, own in seasons.items()
    }
    return found | {
        "locations": {str(name): credits[name] for name, own in records.items() if own},
    }


def _trained(
    training: Training, corrected: bool, steps: int, checkpoint: PathLike | None, progress: bool
) -> Learner:
    learner, done = training.start(corrected), 0
    what = fingerprint((training.batch, training.weights, training.seed, steps, corrected)).encode()
    path = None if checkpoint is None else as_path(checkpoint)
    if path and path.exists():
        with path.open("rb") as file:
            if file.readline().strip() != what:
                raise InputError(
                    f"{path} is not the checkpoint of these sites and settings. Repeat the "
                    "training that wrote it, or choose another file."
                )
            try:
                learner, done = eqx.tree_deserialise_leaves(file, (learner, done))
            except (RuntimeError, ValueError, EOFError):
                raise InputError(f"{path} is damaged. Delete it, and start again.") from None
    bar = trange(done, steps, initial=done, total=steps, desc="Learning", disable=not progress)
    for number in bar:
        learner, loss = training.step(learner, number)
        bar.set_postfix(loss=f"{loss:.1f}", refresh=False)
        if path and not ((number + 1) % _SAVED_EVERY and number + 1 < steps):
            with atomic(path) as temporary, temporary.open("wb") as file:
                file.write(what + b"\n")
                eqx.tree_serialise_leaves(file, (learner, number + 1))
    return learner


def _level(trees: Sequence[SiteInputs], weights: np.ndarray, found: Lessons) -> dict[str, Any]:
    """That of the readings, over the flows of trees that have the other lessons."""
    lessons = lessons_for(species(None), loaded(found))
    shared = {name: lessons[name] for name in ("means", "spreads", "correction")}
    taught = [dataclasses.replace(x, lessons=x.lessons | shared) for x in trees]
    level, spread = flow_level(in_precision(stack_sites(taught)), weights)
    return {"level": _by_name(LEVELS, level), "level_spread": round(spread, 3)}


def _lessons(training: Training, learner: Learner) -> dict[str, Any]:
    """In the parameters' own spreads, and without the level."""
    common, network = learner.common, learner.correction
    names = [name for name, own in zip(training.declared, training.learnt, strict=True) if own]
    units = np.array([training.declared[name].spread for name in names])
    slopes, spreads, loadings = (
        np.asarray(x)[training.learnt] for x in (common.slopes, common.spreads, common.loadings)
    )
    return {
        "format": LESSONS.marker,
        "version": LESSONS.version,
        "means": {
            n: _by_name(FEATURES, x) for n, x in zip(names, slopes * units[:, None], strict=True)
        },
        "spreads": _by_name(names, np.exp(spreads) * units),
        "factors": [_by_name(names, x) for x in loadings.T],
        "correction": network and {n: _rounded(x) for n, x in vars(network).items()},
    }


def _by_name(names: Sequence[str], values: np.ndarray) -> dict[str, float]:
    return dict(zip(names, _rounded(values), strict=True))


def _rounded(values: Any) -> Any:
    return np.asarray(values, float).round(4).tolist()


def _of_location(seasons: Sequence[Season], name: str) -> list[SiteInputs]:
    """Its seasons' records in turn, as many as one location is worth."""
    turns = itertools.zip_longest(*(_records(season, name) for season in seasons))
    return [*itertools.islice(filter(None, itertools.chain.from_iterable(turns)), 2 * _MEMBERS)]


def _records(season: Season, location: str) -> Iterator[SiteInputs]:
    """The best-read trees of its best-read windows."""
    if not isinstance(season, Season) or season.step != pd.Timedelta(hours=1) or season.cohorts:
        raise InputError(f"Give {location} as read_season reads it, with no step or inventory.")
    sensors = [
        x
        for x in season.sensors
        if x.tree in season.trees and x.kind in _FEWEST and x.values.count()
        if x.kind != "sap_flow" or x is main_flow(season.sensors, str(x.tree))
    ]
    worth = pd.DataFrame(0.0, season.weather.index, list(dict.fromkeys(x.tree for x in sensors)))
    for sensor in sensors:
        read = sensor.values.dropna()
        # A reading of no flow tells little.
        each = (read / read.abs().mean()).clip(0, 3) if sensor.kind == "sap_flow" else 0 * read + 1
        steps = (worth.index.searchsorted(read.index, "right") - 1).clip(0)
        worth[sensor.tree] += np.bincount(steps, each, len(worth)) / _FEWEST[sensor.kind]
    worth, count = worth.mask(season.filled, 0.0, axis=0), 0
    free = pd.Series(True, worth.index)
    while count < _MEMBERS and free.any():
        end = worth.sum(axis=1).rolling(_WINDOW).sum()[free].idxmax() + season.step
        start = max(end - _WINDOW, season.start)
        totals = worth.loc[start : start + _WINDOW].sum()
        if not (trees := list(totals[totals >= 1].nlargest(min(_TREES, _MEMBERS - count)).index)):
            return
        window = _between(season, start, start + _WINDOW, sensors)
        data = SiteData(window, baseline=season, lessons=False)
        yield from (inputs_of(data, tree) for tree in trees)
        free &= (free.index < start) | (free.index >= start + 2 * _WINDOW)
        count += len(trees)


def _between(season: Season, start: pd.Timestamp, end: pd.Timestamp, sensors: list[Any]) -> Season:
    def cut(values: Any) -> Any:
        return None if values is None else values[(values.index >= start) & (values.index < end)]

    kept = (*sensors, *(x for x in season.sensors if x.kind in SOIL_KINDS))
    tables = {name: cut(getattr(season, name)) for name in ("weather", "filled", "rain_filled")}
    sensors = [dataclasses.replace(x, values=cut(x.values)) for x in kept]
    ends = {"start": start, "end": min(end, season.end)}
    return dataclasses.replace(season, sensors=tuple(sensors), **ends, **tables)
