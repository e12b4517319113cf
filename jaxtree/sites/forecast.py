"""`predict_season`: trees under new weather, from their species and size or from a fit."""

import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from jaxtree import display
from jaxtree.data.options import SIZES
from jaxtree.data.record import WHOLE_STAND, Season
from jaxtree.data.wording import counted
from jaxtree.declare import set_parameters
from jaxtree.errors import InputError, Notes, SolveError, require_seed
from jaxtree.forcing.forcing import Forcing
from jaxtree.inference.posterior import Posterior
from jaxtree.io.fit_folder import StoredFit, read_fit
from jaxtree.models.base import Model
from jaxtree.models.stand import Stand
from jaxtree.sites import notes, tables, trials
from jaxtree.sites.empirical_priors import AnyLessons, unfitted
from jaxtree.sites.ensemble import DRAWS, Ensemble
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.scenario import thinned, under_scenario
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.sites.site_data import SiteData, chosen_trees
from jaxtree.sites.summary import EnsembleSummary
from jaxtree.sites.unknowns import unknowns
from jaxtree.traits.species import GIVEN


@dataclasses.dataclass(frozen=True, eq=False)
class Forecast:
    """What trees will do under some weather. Every interval is for 95%.

    Attributes:
        season: with the scenario applied.
        models: the most likely one for each tree, or a `Stand` as `"stand"`.
        series: sap flow at every step, with the band for a probe's reading.
        daily, yearly: flows, potentials and drought stress, with intervals for the real tree, and
            the chance that it has died.
        scores: against any sap flow in the season, which was only compared.
        source: the fit that it comes from, in words; `None` for species and size alone.
        notes: what was assumed.
        forcing: the weather as `simulate` takes it.
        stand, stand_yearly: for a stand, the water balance of each day and year.
        change, stand_change: with a scenario, the yearly tables less those without it.
        unknowns: the values that were drawn, and each one's share in the doubt.
        draws: how many runs the intervals come from.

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
    stand: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    stand_yearly: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    change: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    stand_change: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    unknowns: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    draws: int = DRAWS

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
    lessons: AnyLessons = None,
    seed: int = 0,
    draws: int = DRAWS,
    say: Callable[[str], object] = lambda line: None,
) -> Forecast:
    """Run trees through a season's weather, with intervals, and with no sensor needed.

    Args:
        season: from `read_season`. Its trees are those of its metadata or options.
        fitted: a `SeasonFit`, or the folder of one, whose trees then take their place.
        trees: the ids to run. By default, all.
        scenario: `warming` in K at the same relative humidity, `humidity` in percentage points,
            `rain` and `leaf_area` in percent, and `co2` in ppm. `"leaf_area:Picea abies"` thins one
            species or cohort of a stand. Measured soil water is then not used.
        model, leaves, traits, lessons: as for `fit_season`, and for trees that were not fitted.
        values: parameters that are known, by name.
        seed, draws: the intervals come from so many runs. A chance p is then known to about
            √(p (1 − p)/draws).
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
        data = SiteData(season, model or "rc", leaves=leaves, traits=traits, lessons=lessons)
        data = under_scenario(data, scenario, said) if scenario else data
        if fitted is None:
            known, variants = _from_traits(data, trees, said)
        else:
            known, variants = _from_fit(fitted, trees), {}
            given = {"model": model, "leaves": leaves, "traits": traits}
            given["lessons"] = lessons is not None
            said.add(*notes.beside_fit(data, known, given))
            data = dataclasses.replace(data, idle=("soil_water",) * (not known.feels_moisture))
        usual = {tree: x.knowing(values) for tree, x in known.posteriors.items()}
        posteriors = {tree: thinned(x, scenario or {}) for tree, x in usual.items()}
        ensemble = Ensemble(data, True, draws)
        said.add(*notes.only_compared(data), *notes.unused_place(season))
        stand = any(isinstance(x.model, Stand) for x in posteriors.values())
        what = "the stand" if stand else f"{counted(len(posteriors), 'tree')}, each"
        said.add(
            *notes.idle_in_stand({"trees": stand and trees}), *notes.survival(data, posteriors)
        )
        said.add(
            f"Running {what} as {draws} draws{', with and without the scenario' * bool(scenario)}."
        )
        per_ground = known.per_ground or stand or bool(season.site.leaf_area_index)
        summary = EnsembleSummary(ensemble, posteriors, per_ground, seed)
        said.add(
            *notes.failed_runs(summary.trees), *_trials(summary, variants, values, scenario or {})
        )
    source = None if fitted is None else "a fit" if isinstance(fitted, SeasonFit) else str(fitted)
    forecast = _tabulated(summary, source, tuple(said))
    return _beside_baseline(forecast, summary, usual) if scenario else forecast


def _from_traits(
    data: SiteData, trees: Sequence[str] | None, said: Notes
) -> tuple[StoredFit, dict[str, Model]]:
    """The trees' priors; and the first tree with each size or trait that was given, changed."""
    season = data.season
    ids = [WHOLE_STAND] if season.cohorts else chosen_trees(season.trees, trees)
    inputs = {tree: inputs_of(data, tree) for tree in ids}
    priors = {tree: unfitted(own) for tree, own in inputs.items()}
    said.add(*notes.assumptions(data, inputs, {tree: x.model for tree, x in priors.items()}))
    kinds = [data.species(season.trees[tree]) for tree in season.cohorts or ids]
    given = {name for kind in kinds for name, x in kind.traits.items() if x.source == GIVEN}
    # An inventory and a soil's layers say themselves which of the other options they replace.
    told = {*notes.OF_TREES} - {"species", "leaf_habit", "inventory", "plot_area"}
    told -= {*SIZES, "leaf_area_index"} if season.cohorts else set()
    given |= season.given & told - (
        {"soil_texture", "soil_depth"} if season.site.soil_layers else set()
    )
    first = next(iter(inputs.values()))
    return StoredFit(priors), trials.nudged_inputs(first, sorted(given))


def _from_fit(fitted: SeasonFit | str | os.PathLike, trees: Sequence[str] | None) -> StoredFit:
    if isinstance(fitted, str | os.PathLike):
        found = read_fit(Path(fitted))
    elif isinstance(fitted, SeasonFit) and fitted.outlooks is not None:
        found = fitted.outlooks.stored
    else:
        raise InputError("fitted takes what fit_season returns, or the folder of a fit.")
    stand = any(isinstance(x.model, Stand) for x in found.posteriors.values())
    ids = chosen_trees(found.posteriors, None if stand else trees)
    return found._replace(posteriors={tree: found.posteriors[tree] for tree in ids})


def _trials(
    summary: EnsembleSummary,
    variants: dict[str, Model],
    values: Mapping[str, float],
    scenario: Mapping[str, float],
) -> list[str]:
    first = next(iter(summary.posteriors.values())).model
    for name, model in variants.items():
        certain = Posterior.around(set_parameters(model, values), {})
        variants[name] = thinned(certain, scenario).model
    return trials.trials(
        summary.ensemble, first, variants | trials.nudged_parameters(first, values), values
    )


def _tabulated(summary: EnsembleSummary, source: str | None, said: tuple[str, ...]) -> Forecast:
    if (series := summary.series())["simulated_kg_h"].isna().all():
        raise SolveError("No tree can be run under this weather. Check it, and any values set.")
    scores = tables.sap_flow_scores(series.dropna(subset="observed_kg_h"))
    return Forecast(
        season=summary.ensemble.data.season,
        forcing=summary.ensemble.forcing,
        models={tree: known.model for tree, known in summary.posteriors.items()},
        series=series,
        daily=summary.daily,
        yearly=summary.yearly,
        scores=scores[scores["n"] > 0].drop(columns="baseline_r2"),
        source=source,
        notes=said,
        stand=summary.stand,
        stand_yearly=summary.stand_yearly,
        unknowns=unknowns(summary),
        draws=summary.ensemble.draws,
    )


def _beside_baseline(
    forecast: Forecast, summary: EnsembleSummary, posteriors: Mapping[str, Posterior]
) -> Forecast:
    """With the changes from a run of the same draws without the scenario."""
    data = summary.ensemble.data
    ensemble = Ensemble(
        dataclasses.replace(data, season=data.baseline or data.season), True, forecast.draws
    )
    baseline = dataclasses.replace(summary, ensemble=ensemble, posteriors=posteriors)
    changes = {"change": summary.change(baseline), "stand_change": summary.stand_change(baseline)}
    return dataclasses.replace(forecast, **changes)
