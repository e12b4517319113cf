"""`predict_season`: trees under new weather, from their species and size or from a fit."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtree import display
from jaxtree.data.record import Season
from jaxtree.data.wording import counted
from jaxtree.declare import set_parameters
from jaxtree.errors import InputError, Notes, SolveError, require_seed
from jaxtree.forcing.forcing import Forcing
from jaxtree.io.fit_folder import StoredFit, read_fit
from jaxtree.models.base import Model
from jaxtree.sites import notes, tables, trials
from jaxtree.sites.empirical_priors import Lessons, unfitted
from jaxtree.sites.ensemble import MEMBERS, Ensemble
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.scenario import under_scenario
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.sites.site_data import SiteData, chosen_trees
from jaxtree.sites.summary import EnsembleSummary
from jaxtree.traits.species import GIVEN


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    """What trees will do under some weather. Every interval is for 95%.

    Attributes:
        season: with the scenario applied.
        models: the most likely one for each tree.
        series: sap flow at every step, with the band for a probe's reading.
        daily, yearly: flows, potentials and drought stress, with the intervals for the tree itself.
        scores: against any sap flow in the season, which was only compared.
        source: the fit that it comes from, in words; `None` for species and size alone.
        notes: what was assumed.
        forcing: the weather as `simulate` takes it.

    Example:
        >>> forecast.yearly["year"].tolist()
        [2020, 2021, 2022]
    """

    season: Season
    forcing: Forcing
    models: dict[str, Model]
    series: pd.DataFrame
    daily: pd.DataFrame
    yearly: pd.DataFrame
    scores: pd.DataFrame
    source: str | None
    notes: tuple[str, ...]

    def _repr_html_(self) -> str:
        likely = self.yearly.filter(regex="^(?!.*_(lower|upper)_)")
        return display.frame("The most likely years; `yearly` has their intervals", likely)


def predict_season(
    season: Season,
    fitted: SeasonFit | str | os.PathLike | None = None,
    *,
    trees: Sequence[str] | None = None,
    scenario: Mapping[str, float] | None = None,
    model: str | None = None,
    leaves: str | None = None,
    traits: Any = None,
    values: Mapping[str, float] | None = None,
    lessons: Lessons | None = None,
    seed: int = 0,
    say: Callable[[str], object] = lambda line: None,
) -> Forecast:
    """Run trees through a season's weather, with intervals, and with no sensor needed.

    Args:
        season: from `read_season`. Its trees are those of its metadata or options.
        fitted: a `SeasonFit`, or the folder of one, whose trees then take their place.
        trees: the ids to run. By default, all.
        scenario: `warming` in K at the same relative humidity, `humidity` in percentage points,
            and `rain` in percent. Measured soil water is then not used.
        model, leaves, traits: as for `fit_season`. They are for trees that were not fitted.
        values: parameters that are known, by name.
        lessons: in place of the package's, what `tools/learn_priors.py` learnt from other sites.
        seed: for the draws that the intervals come from.
        say: is given each note as it is made.

    Returns:
        Each tree's hours, days and years, as `jaxtree predict` writes them.

    Raises:
        InputError: if the weather lacks what the trees or the scenario need.
        SolveError: if no tree can be run at all.

    Example:
        >>> stand = jt.read_season(files.daily, species="Fagus sylvatica", latitude=47)
        >>> hotter = jt.predict_season(stand, scenario={"warming": 3, "rain": -20})
    """
    require_seed(seed)
    said, values = Notes(say), values or {}
    with said.taking_warnings():
        data = SiteData(season, model or "rc", leaves=leaves, traits=traits)
        data = under_scenario(data, scenario, said) if scenario else data
        if fitted is None:
            known, variants = _from_traits(data, trees, lessons, said)
        else:
            known, variants = _from_fit(fitted, trees), {}
            given = {"model": model, "leaves": leaves, "traits": traits, "lessons": lessons}
            said.add(*notes.beside_fit(data, known, given))
            data = dataclasses.replace(data, idle=("soil_water",) * (not known.feels_moisture))
        posteriors = {tree: x.knowing(values) for tree, x in known.posteriors.items()}
        said.add(*notes.only_compared(data), *notes.unused_place(season))
        said.add(f"Running {counted(len(posteriors), 'tree')}, each as {MEMBERS} draws.")
        per_ground = known.per_ground or bool(season.site.leaf_area_index)
        summary = EnsembleSummary(Ensemble(data, variants=True), posteriors, per_ground, seed)
        said.add(*notes.deaths(summary.trees), *_trials(summary, variants, values))
    source = None if fitted is None else "a fit" if isinstance(fitted, SeasonFit) else str(fitted)
    return _tabulated(summary, source, tuple(said))


def _from_traits(
    data: SiteData, trees: Sequence[str] | None, lessons: Lessons | None, said: Notes
) -> tuple[StoredFit, dict[str, Model]]:
    """The trees' priors; and the first tree with each size or trait that was given, changed."""
    inputs = {
        tree: inputs_of(data, tree, lessons) for tree in chosen_trees(data.season.trees, trees)
    }
    priors = {tree: unfitted(own) for tree, own in inputs.items()}
    said.add(*notes.assumptions(data, inputs, {tree: x.model for tree, x in priors.items()}))
    kinds = [data.species(data.season.trees[tree]) for tree in inputs]
    given = {name for kind in kinds for name, x in kind.traits.items() if x.source == GIVEN}
    given |= data.season.options.keys() & {*notes.OF_TREES} - {"species", "leaf_habit"}
    first = next(iter(inputs.values()))
    return StoredFit(priors), trials.nudged_inputs(first, sorted(given))


def _from_fit(fitted: SeasonFit | str | os.PathLike, trees: Sequence[str] | None) -> StoredFit:
    if isinstance(fitted, str | os.PathLike):
        found = read_fit(Path(fitted))
    elif isinstance(fitted, SeasonFit) and fitted.outlooks is not None:
        found = fitted.outlooks.stored
    else:
        raise InputError("fitted takes what fit_season returns, or the folder of a fit.")
    ids = chosen_trees(found.posteriors, trees)
    return found._replace(posteriors={tree: found.posteriors[tree] for tree in ids})


def _trials(
    summary: EnsembleSummary, variants: dict[str, Model], values: Mapping[str, float]
) -> list[str]:
    first = next(iter(summary.posteriors.values())).model
    variants = {name: set_parameters(model, values) for name, model in variants.items()}
    return trials.trials(
        summary.ensemble, first, variants | trials.nudged_parameters(first, values), values
    )


def _tabulated(summary: EnsembleSummary, source: str | None, said: tuple[str, ...]) -> Forecast:
    if (series := summary.series())["simulated_kg_h"].isna().all():
        raise SolveError("No tree can be run under this weather. Check it, and any values set.")
    scores = tables.sap_flow_scores(series).drop(columns="baseline_r2")
    return Forecast(
        season=summary.ensemble.data.season,
        forcing=summary.ensemble.forcing,
        models={tree: known.model for tree, known in summary.posteriors.items()},
        series=series,
        daily=summary.daily,
        yearly=summary.yearly,
        scores=scores[scores["n"] > 0],
        source=source,
        notes=said,
    )
