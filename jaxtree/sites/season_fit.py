"""`fit_season`: every tree of a site, from a `Season` to scored predictions."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd

from jaxtree import display
from jaxtree.data.record import WHOLE_STAND, Season
from jaxtree.errors import InputError, Notes, SolveError
from jaxtree.forcing.forcing import Forcing
from jaxtree.forest.defaults import SPIN_UP
from jaxtree.forest.inputs import SiteInputs
from jaxtree.inference.fit import Fit
from jaxtree.inference.space import Free
from jaxtree.sites import notes, tables
from jaxtree.sites.agreement import as_daily, model_errors
from jaxtree.sites.contrasts import compare_groups
from jaxtree.sites.empirical_priors import AnyLessons
from jaxtree.sites.ensemble import DRAWS_OF_A_FIT, Ensemble
from jaxtree.sites.fit_plan import FitPlan
from jaxtree.sites.gaps import with_gaps_filled
from jaxtree.sites.groups import Groups, grouped
from jaxtree.sites.probes import ProbedFit, with_networks
from jaxtree.sites.scaling import Sample, probed_trees, samples, scaled_up, scaling_notes
from jaxtree.sites.site_data import SiteData, chosen_trees, main_flow
from jaxtree.sites.stand_plan import StandPlan
from jaxtree.sites.summary import EnsembleSummary
from jaxtree.sites.unknowns import unknowns
from jaxtree.sites.water_use import ProbeErrors, stated_errors


@dataclasses.dataclass(frozen=True, eq=False)
class SeasonFit:
    """The fitted trees of a site.

    Attributes:
        season, forcing: what was fitted, and its weather as `simulate` takes it.
        kind, hybrid: the model that was asked for.
        outlooks: what `daily`, `yearly` and `predict_season` go on from.
        fits: by tree. Each model has the stated sizes, and a `probe` that puts its `sap_flow` on
            the scale of the readings. With an inventory, all have the one `Stand`, and are by
            species, with what those share under `"stand"`.
        inputs: by tree, as `site_inputs` gives them, with each sensor's weight in the fit.
        skipped: why each of the other trees has no fit.
        series: observed and simulated sap flow at every step, with its 95% band, the baseline, and
            the readings with their gaps filled.
        scores: of that, by tree and split.
        parameters: estimates and 95% intervals.
        sensors, sensor_scores: like `series` and `scores`, for the other sensors.
        notes: what was assumed.
        profile: the intervals come from the posterior's profile, not its curvature.
        water_use: each tree's total for each year and month, with its gaps filled.
        probe_errors: by tree, the relative errors that its intervals carry.
        contrasts: with `groups`, the table of `compare_groups`.
        trees: with an inventory, the fit of the single trees that have a probe.
        samples: those trees by species, from which the stand's transpiration is scaled up.
        stand, stand_yearly: with an inventory, the water balance of each day and year.
        daily, yearly: flows, potentials and drought stress, each with its 95% interval. They are
            worked out when first asked for.
        unknowns, draws: as in a `Forecast`.
        choices: the laws, leaves, soil, traits and lessons that are not the defaults.

    Example:
        >>> held_out = fitted.scores.query("split == 'test'")
    """

    season: Season
    forcing: Forcing
    kind: str
    hybrid: bool
    fits: dict[str, Fit]
    skipped: dict[str, str]
    series: pd.DataFrame
    scores: pd.DataFrame
    parameters: pd.DataFrame
    sensors: pd.DataFrame
    sensor_scores: pd.DataFrame
    notes: tuple[str, ...]
    profile: bool = False
    water_use: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    outlooks: EnsembleSummary | None = dataclasses.field(default=None, repr=False)
    choices: Mapping[str, Any] = dataclasses.field(default_factory=dict)
    inputs: Mapping[str, SiteInputs] = dataclasses.field(default_factory=dict, repr=False)
    probe_errors: Mapping[str, ProbeErrors] = dataclasses.field(default_factory=dict, repr=False)
    contrasts: pd.DataFrame = dataclasses.field(default_factory=pd.DataFrame)
    trees: "SeasonFit | None" = dataclasses.field(default=None, repr=False)
    samples: Mapping[str, Sample] = dataclasses.field(default_factory=dict, repr=False)
    draws: ClassVar = DRAWS_OF_A_FIT

    @property
    def unknowns(self) -> pd.DataFrame:
        return pd.DataFrame() if self.outlooks is None else unknowns(self.outlooks)

    @property
    def daily(self) -> pd.DataFrame:
        return self._table("daily")

    @property
    def yearly(self) -> pd.DataFrame:
        return self._table("yearly")

    @property
    def stand(self) -> pd.DataFrame:
        return scaled_up(self._table("stand"), self.samples)

    @property
    def stand_yearly(self) -> pd.DataFrame:
        return scaled_up(self._table("stand_yearly"), self.samples)

    def _table(self, part: str) -> pd.DataFrame:
        return pd.DataFrame() if self.outlooks is None else self.outlooks.table(part)

    def _repr_html_(self) -> str:
        return (
            display.frame("Sap flow, in kg/h", self.scores[self.scores["n"] > 0])
            + display.frame("Other sensors", self.sensor_scores)
            + display.frame("Estimates with 95% intervals", self.parameters)
        )


def fit_season(
    season: Season,
    model: str = "rc",
    *,
    holdout: float = 0.0,
    trees: Sequence[str] | None = None,
    hybrid: bool = False,
    stomata: str = "jarvis",
    evaporation: str = "leaf-energy-balance",
    leaves: str | None = None,
    soil: str | None = None,
    traits: Any = None,
    lessons: AnyLessons = None,
    values: Mapping[str, float] | None = None,
    free: Free = (),
    fixed: Iterable[str] = (),
    unfitted: Iterable[str] = (),
    pool: bool = True,
    groups: Groups | None = None,
    errors: Mapping[str, float] | None = None,
    clock_offset: bool = True,
    spin_up: float = SPIN_UP,
    say: Callable[[str], object] = lambda line: None,
    **options: Any,
) -> SeasonFit:
    """Size, fit and score all the trees of a season in one batch, or as one stand.

    Args:
        season: from `read_season`.
        model: `"rc"`, `"stem"` or `"tree"`.
        holdout: the share at the end of the window that is predicted but never fitted.
        trees: the ids to fit. By default, all that have data.
        hybrid: go on to train a network in the stomatal law.
        stomata, evaporation: the names of registered laws, such as `"medlyn"`.
        leaves: `"deciduous"`, `"evergreen"`, `"unknown"` to let the data decide, or `"fixed"` for
            no seasons at all. By default, what the metadata say of each tree.
        soil: `"simulated"` from rain, or `"measured"`. By default `"tree"` uses the
            measurements if there are any, and the other models both.
        traits: your own in place of the species', as for `species`.
        lessons: what `learn` gave, or its file, in place of the package's priors and correction.
            `False` for none.
        values: starting values, or the values of fixed parameters.
        free, fixed: parameters to add to those fitted by default, or to take out. Fixing
            `"probe_gain"` says that sizes and calibration are right.
        unfitted: kinds of sensor that are only compared with the fit, such as `"psi_leaf"`.
        pool: the trees of a species share a distribution for each parameter, and all of them one
            for the soil's, so that each borrows from the others. Not with `shared`.
        groups: to compare, as for `compare_groups`.
        errors: of the probes' `baseline`, `calibration` and `sapwood` area, and of the `filling` of
            gaps, each as a standard deviation in percent.
        clock_offset, spin_up: as for `fit`.
        **options: passed on to `fit`.
        say: is given each note as it is made.

    Returns:
        Each tree's fit, with the tables that `jaxtree fit` writes.

    Raises:
        InputError: if the weather lacks light or VPD, or no tree has enough data.
        SolveError: if no tree can be fitted.

    Example:
        >>> fitted = jt.fit_season(season, holdout=0.3)
        >>> list(fitted.fits)
        ['north', 'south']
    """
    said = Notes(say)
    options |= {"pool": pool, "clock_offset": clock_offset, "spin_up": spin_up}
    asked, stated = (values, free, fixed, unfitted, options), stated_errors(errors)
    with said.taking_warnings():
        data = SiteData(season, model, holdout, stomata, evaporation, leaves, soil, traits, lessons)
        single = probed_trees(season) if season.cohorts else season
        if groups is not None:
            grouped({"": single or dataclasses.replace(season, trees={})}, groups)
        if not season.cohorts:
            fitted = _trees_fit(FitPlan(data, trees, *asked), hybrid, stated, said)
        elif single is None:
            said.add(*notes.idle_in_stand({"trees": trees, "hybrid": hybrid, "errors": errors}))
            fitted = _stand_fit(StandPlan(data, None, *asked), said)
        else:
            ids = chosen_trees(single.trees, trees)
            kept = tuple(x for x in season.sensors if x.tree in ids or x.tree not in single.trees)
            whole = dataclasses.replace(data, season=dataclasses.replace(season, sensors=kept))
            stand = StandPlan(whole, None, *asked)
            each = FitPlan(dataclasses.replace(data, season=single), ids, *asked)
            fitted = _plot_fit(stand, _trees_fit(each, hybrid, stated, said), said)
        found = pd.DataFrame() if groups is None else compare_groups(fitted, groups)
    return dataclasses.replace(fitted, contrasts=found, notes=tuple(said))


def _trees_fit(plan: FitPlan, hybrid: bool, stated: Mapping[str, float], said: Notes) -> SeasonFit:
    if hybrid and plan.step is None:
        raise InputError("A hybrid learns from sap flow at every step. Leave out --hybrid.")
    if stated and plan.step is None:
        said.add("Warning: did not use the errors, which are those of sap flow at every step.")
    said.add(*notes.before_fit(plan))
    physical, failures = _searched(plan, said)
    final = _hybrids(plan, physical) if hybrid else physical
    return _tabulated(plan, final, physical if hybrid else None, failures, stated, said)


def _plot_fit(plan: StandPlan, trees: SeasonFit, said: Notes) -> SeasonFit:
    """A stand whose transpiration is scaled up from its measured `trees`."""
    stand = _stand_fit(plan, said)
    assert stand.outlooks is not None
    found = samples(trees.series, trees.season, trees.probe_errors, stand.outlooks.ensemble)
    said.add(*scaling_notes(found, stand.season))
    more: dict[str, Any] = {"water_use": trees.water_use, "skipped": trees.skipped}
    return dataclasses.replace(stand, trees=trees, samples=found, **more)


def _stand_fit(plan: StandPlan, said: Notes) -> SeasonFit:
    said.add(*notes.before_fit(plan))
    found, data = plan.search_stand(), plan.data
    said.add(*notes.outcomes({WHOLE_STAND: found}))
    fits = plan.parts(found)
    sensors = tables.readings(
        plan.channels, plan.ids, {x: fits[x] for x in plan.ids}, plan.unfitted
    )
    sensors = sensors[sensors.groupby(["tree", "sensor"])["observed"].transform("count") > 0]
    ensemble = Ensemble(data)
    errors = model_errors(sensors, ensemble)
    posterior = dataclasses.replace(plan.stand_posterior(found), errors=errors)
    summary = EnsembleSummary(ensemble, {WHOLE_STAND: posterior}, True)
    if plan.step is None:
        series = summary.series(data.training_steps)
    else:
        series, sensors = tables.split_off_sap_flow(sensors, data.season.weather)
        series["filled_kg_h"] = series["observed_kg_h"].fillna(series["simulated_kg_h"])
    more = {"hybrid": False, "skipped": {}, "inputs": plan.inputs}
    return _season_fit(plan, fits, summary, series, sensors, said, **more)


def _searched(plan: FitPlan, said: Notes) -> tuple[dict[str, ProbedFit], dict[str, str]]:
    """The trees that could be fitted, and why the others could not."""
    found = plan.search()
    said.add(*notes.outcomes({tree: one for tree, (one, _) in found.items()}))
    failures = {tree: one.failure for tree, (one, _) in found.items() if one.failure}
    if len(failures) == len(found):
        raise SolveError(f"No tree could be fitted: {failures[plan.ids[0]]}.")
    trees = {tree: plan.concluded(tree, *x) for tree, x in found.items() if tree not in failures}
    said.add(*notes.suspicions(trees, plan.channels[0].times))
    return trees, failures


def _hybrids(plan: FitPlan, trees: dict[str, ProbedFit]) -> dict[str, ProbedFit]:
    assert plan.step is not None
    options = plan.options.get("seed", 0), plan.options.get("progress", False)
    return dict(zip(trees, with_networks([*trees.values()], plan.step, *options), strict=True))


def _tabulated(
    plan: FitPlan,
    trees: dict[str, ProbedFit],
    physical: dict[str, ProbedFit] | None,
    failures: dict[str, str],
    stated: Mapping[str, float],
    said: Notes,
) -> SeasonFit:
    data, season = plan.data, plan.data.season
    (series, sensors), water_use, ensemble = _readings(plan, trees), pd.DataFrame(), Ensemble(data)
    posteriors = {
        tree: dataclasses.replace(
            plan.posterior(tree, one),
            errors=model_errors(sensors[sensors["tree"] == tree], ensemble),
        )
        for tree, one in trees.items()
    }
    summary = EnsembleSummary(ensemble, posteriors, bool(season.site.leaf_area_index))
    drifts = {tree: one.drift for tree, one in trees.items() if one.drift is not None}
    errors = {tree: ProbeErrors.of(main_flow(season.sensors, tree), stated) for tree in drifts}
    rival = None if physical is None else _readings(plan, physical)[0]
    if drifts:
        series, water_use = with_gaps_filled(series, summary, drifts, errors, rival)
    else:
        series = summary.series(data.training_steps)
    fitted = _season_fit(
        plan,
        {tree: one.fit for tree, one in trees.items()},
        summary,
        series,
        sensors,
        said,
        hybrid=physical is not None,
        skipped=plan.skipped | failures,
        water_use=water_use,
        probe_errors=errors,
        inputs={tree: plan.inputs_as_fitted(tree, one) for tree, one in trees.items()},
    )
    if rival is not None:
        fitted.scores["physical_r2"] = tables.sap_flow_scores(rival)["r2"]
    return fitted


def _season_fit(
    plan: FitPlan,
    fits: dict[str, Fit],
    summary: EnsembleSummary,
    series: pd.DataFrame,
    sensors: pd.DataFrame,
    said: Notes,
    **more: Any,
) -> SeasonFit:
    data, names = plan.data, ("stomata", "evaporation", "leaves", "traits", "soil", "lessons")
    sensors = as_daily(sensors, summary)
    choices = {name: getattr(data, name) for name in names}
    return SeasonFit(
        season=data.season,
        forcing=summary.ensemble.forcing,
        kind=data.model,
        fits=fits,
        series=series,
        scores=tables.sap_flow_scores(series),
        parameters=tables.estimates(fits),
        sensors=sensors,
        sensor_scores=tables.sensor_scores(sensors),
        notes=tuple(said),
        profile=plan.options.get("profile", False),
        outlooks=summary,
        choices={name: x for name, x in choices.items() if x != getattr(SiteData, name)},
        **more,
    )


def _readings(plan: FitPlan, trees: dict[str, ProbedFit]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of the main sap flow, if there is one, and that of the other sensors."""
    fits = {tree: one.fit for tree, one in trees.items()}
    readings = tables.readings(plan.channels, plan.ids, fits, plan.unfitted)
    if plan.step is None:
        return pd.DataFrame(), readings
    return tables.split_off_sap_flow(readings, plan.data.season.weather)
