"""What a site's fit is to do: which trees, to which readings, with which parameters free."""

import dataclasses
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.data.quantities import SOIL_KINDS
from jaxtree.declare import as_float, find, informed_by, set_parameters, target
from jaxtree.errors import InputError, unknown
from jaxtree.forest.build import Prior, trait_prior
from jaxtree.forest.defaults import HELD, LOWEST_P50, POOLED, POOLED_SOIL, SURVIVED, SYNDROMES
from jaxtree.forest.inputs import SiteInputs
from jaxtree.inference.drift import replacements
from jaxtree.inference.fit import Fit, fit
from jaxtree.inference.observed import Observed
from jaxtree.inference.pooling import Population
from jaxtree.inference.posterior import Posterior
from jaxtree.inference.space import CLOCK_OFFSET, GAIN, Bounds, Free, as_names
from jaxtree.models.base import Model
from jaxtree.sites.channels import UNITS, Channel, channels, probe_faults, why_unused
from jaxtree.sites.cohorts import taxon
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.probes import Jumps, ProbedFit, levels
from jaxtree.sites.site_data import SiteData, chosen_trees, main_flow
from jaxtree.solve.rosenbrock import Rosenbrock
from jaxtree.traits.species import GIVEN

_PRECISION = 0.05
_FEWEST_VALUES = 24


class FitPlan:
    """The arguments of `fit_season`, checked and worked out.

    By tree, `skipped` has each cause, and `hardened` each P50 that the readings have lowered.
    """

    def __init__(
        self,
        data: SiteData,
        trees: Sequence[str] | None,
        values: Mapping[str, float] | None,
        free: Free,
        fixed: Iterable[str],
        unfitted: Iterable[str],
        options: Mapping[str, Any],
    ):
        self.data, self.unfitted, self.fixed = data, {*as_names(unfitted)}, {*as_names(fixed)}
        for kind in self.unfitted - (UNITS.keys() - {"sap_flow"}):
            raise unknown("sensor", kind, UNITS.keys() - {"sap_flow"})
        self.values = dict(values or {})
        if self.values.pop(GAIN, 1) != 1:
            raise InputError(f"{GAIN} can only be fixed at 1. Give the right sapwood or leaf area.")
        self.hardened: dict[str, float] = {}
        self._prepare(trees, free, options["spin_up"])
        self.free = self._free(free, options.get("shared", ()))
        clock = options["clock_offset"] and self.step is not None
        solver = Rosenbrock("ros3" if data.recipe.has_column else "ros34pw2")
        self.options = {"precision": _PRECISION, "solver": solver, **options, "clock_offset": clock}
        asked = self.options.pop("pool", False) and not options.get("shared")
        self.pools = asked and len(self.priors) > 1

    def _prepare(self, trees: Sequence[str] | None, free: Free, spin_up: float) -> None:
        self.ids, self.skipped = _usable_trees(self.data, trees, spin_up)
        self.channels: list[Channel] = channels(self.data, self.ids)
        self.inputs: dict[str, SiteInputs] = {
            tree: self._having_survived(inputs_of(self.data, tree), [tree], lowest)
            for tree, lowest in zip(self.ids, self._lowest_potentials(), strict=True)
        }
        self.priors = {tree: self._prior(inputs, free) for tree, inputs in self.inputs.items()}

    @property
    def free_values(self) -> int:
        return len(self.free) + self.options["clock_offset"]

    @property
    def step(self) -> float | None:
        """In hours, if the trees have sap flow at every step."""
        return self.data.season.step / HOUR if self.channels and self.channels[0].is_main else None

    @property
    def observations(self) -> list[Observed]:
        first, *others = (each.observed(not each.is_of(self.unfitted)) for each in self.channels)
        return [dataclasses.replace(first, gain=False) if GAIN in self.fixed else first, *others]

    @property
    def fitted_channels(self) -> list[Channel]:
        pairs = zip(self.channels, self.observations, strict=True)
        return [channel for channel, seen in pairs if np.isfinite(seen.values).any()]

    def search(self) -> dict[str, tuple[Fit, Jumps]]:
        """Fit, and if any probe's gain jumps, fit again on the scale of the last probe.

        The first fit explains a part of a jump away, so its size is found twice.
        """
        flow, *others = self.observations
        fits = self._fit([flow, *others])
        jumps: list[Jumps] = [{}] * len(fits)
        for _ in range(2):
            if (found := [*map(self._jumps, self.ids, fits, flow.values)]) == jumps:
                break
            jumps, scaled = found, flow.values * [levels(own, flow.size) for own in found]
            fits = self._fit([dataclasses.replace(flow, values=scaled), *others])
        return dict(zip(self.ids, zip(fits, jumps, strict=True), strict=True))

    def concluded(self, tree: str, found: Fit, jumps: Jumps) -> ProbedFit:
        """Without the estimates that were held, such as those of an evergreen's leaf fall."""
        assert found.setup is not None
        estimates = {n: x for n, x in found.estimates.items() if n not in self._held(tree)}
        correlation = found.setup.posterior.without(self._held(tree)).correlation
        shown = dataclasses.replace(found, estimates=estimates, correlation=correlation)
        return ProbedFit.of(shown, found.setup, jumps, self.step).with_probe()

    def posterior(self, tree: str, found: ProbedFit) -> Posterior:
        """Traits, and what only the leaves' potential shows, keep their priors unless fitted.

        What the user gave is certain.
        """
        (start, spreads), fitted = self.priors[tree], found.setup.posterior
        declared = {
            name: find(start, name).declaration for name in spreads.keys() - self.given(start)
        }
        doubted = [n for n, x in declared.items() if x.trait or x.fitted_to == ("psi_leaf",)]
        gains = [name for name in fitted.space.names if name.startswith(GAIN)]
        of_sensors = CLOCK_OFFSET, *(gains[1:] if found.scales_flows else gains)
        fitted = fitted.without({*of_sensors, *self._held(tree)})
        prior = Posterior.around(start, {n: spreads[n] for n in sorted(doubted)}).related(SYNDROMES)
        return dataclasses.replace(fitted.beside(prior), model=found.fit.model)

    def given(self, model: Model) -> set[str]:
        """The parameters that the user fixed or set."""
        return {target(model, name) for name in (self.fixed - {GAIN}) | self.values.keys()}

    def inputs_as_fitted(self, tree: str, found: ProbedFit) -> SiteInputs:
        """With the readings and their weights as the search last had them."""
        known = (dataclasses.replace(x, noise_known=np.ones(())) for x in found.setup.sensors)
        readings = dict(zip((each.name for each in self.channels), known, strict=True))
        return dataclasses.replace(self.inputs[tree], readings=readings)

    def _lowest_potentials(self) -> np.ndarray:
        """For each of the `ids`, among the readings that are fitted."""
        own = (x for x in self.channels if x.kind.startswith("psi_"))
        seen = [x.observed(not x.is_of(self.unfitted)).values for x in own]
        return np.nanmin(np.hstack([np.zeros((len(self.ids), 1)), *seen]), axis=1)

    def _having_survived(self, inputs: SiteInputs, trees: list[str], lowest: Any) -> SiteInputs:
        """Living trees seldom pass their P50 (Choat et al. 2012), whatever the table says of it."""
        usual, season = np.asarray(inputs.traits["p50"]), self.data.season
        given = [self.data.species(season.trees[x]).traits["p50"].source == GIVEN for x in trees]
        p50 = np.where(given, usual, np.minimum(usual, np.maximum(SURVIVED * lowest, LOWEST_P50)))
        if not any(name.endswith(("p50", "p63")) for name in self.values):
            self.hardened |= {x: p50[i] for i, x in enumerate(trees) if p50[i] < usual.flat[i]}
        traits = inputs.traits | {"p50": as_float(p50.reshape(usual.shape))}
        return dataclasses.replace(inputs, traits=traits)

    def _prior(self, inputs: SiteInputs, free: Free) -> Prior:
        # If any tree has a dendrometer, all have the law for it, so that one program runs all.
        readings = {each.name: each.blank.readings() for each in self.channels}
        model, spreads = trait_prior(dataclasses.replace(inputs, readings=readings))
        spreads = {name: float(x) for name, x in spreads.items()}
        for each in (find(model, name) for name in as_names(free)):
            if spreads.get(each.name, 1.0) <= HELD:
                del spreads[each.name]
        return Prior(set_parameters(model, self.values), spreads)

    def _held(self, tree: str) -> set[str]:
        return {name for name, spread in self.priors[tree].spreads.items() if spread <= HELD}

    def _informed(self) -> list[str]:
        """The parameters that this weather and these kinds of sensor can inform."""
        data, model = self.data, self.priors[self.ids[0]].model
        evidence = {x for each in self.fitted_channels for x in (each.kind, each.blank.output)}
        evidence -= {*SOIL_KINDS} if data.season.cohorts else set()  # those are a probe's laws
        evidence |= {"sap_flow", data.soil_probe or "", *data.drivers.keys() - SOIL_KINDS}
        if data.probe_weight < 1:
            evidence.add("simulated_soil" if data.design.soil_column else "bucket")
        held = set.intersection(*map(self._held, self.ids))
        replaced = ("seasons.leaves.", "seasons.drought.") * data.has("leaf_area_index")
        found = informed_by(model, evidence)
        return [n for n in found if n not in held and not any(part in n for part in replaced)]

    def _free(self, more: Free, shared: Collection[str]) -> dict[str, Bounds | None]:
        model = self.priors[self.ids[0]].model
        added = dict(more) if isinstance(more, Mapping) else dict.fromkeys(as_names(more))
        usual = [*self._informed(), *(name for name in as_names(shared) if name != CLOCK_OFFSET)]
        chosen = {find(model, name).name: added.get(name) for name in (*usual, *added)}
        for name in self.fixed - {GAIN}:
            if find(model, name).name in {find(model, other).name for other in added}:
                raise InputError(f"{name} is both freed and fixed. Choose one.")
            chosen.pop(target(model, name), None)
        named = *chosen, *self.values, *self.fixed - {GAIN}
        if any(find(model, name).name.startswith("probe.") for name in named):
            raise InputError("To hold the probe, use --fix probe_gain or --no-clock-offset.")
        return chosen

    def _fit(self, observations: list[Observed]) -> list[Fit]:
        own = self.options.get("prior_spread", {} if "prior_width" in self.options else None)
        asked = own if isinstance(own, Sequence) else [own] * len(self.ids)
        spreads = [*map(self._spreads, self.ids, asked)]
        options = {"free": self.free, **self.options, "prior_spread": spreads}
        if self.options["clock_offset"]:
            options.setdefault("clocks", [self.data.season.loggers.get(x, x) for x in self.ids])
        if self.pools:
            options.setdefault("pooled", {name: self._population(name) for name in self.free})
        starts = [prior.model for prior in self.priors.values()]
        return fit(starts, self.data.forcing(), observations, **options)

    def _population(self, name: str) -> Population:
        """The soil is the plot's, and all else the species'. Unnamed trees count as one."""
        if name.startswith(("soil.", "bucket.")):
            return Population([""] * len(self.ids), POOLED_SOIL)
        return Population([taxon(self.data.season.trees[x].species) for x in self.ids], POOLED)

    def _spreads(self, tree: str, asked: Mapping[str, float] | None) -> dict[str, float]:
        """Those of the free parameters. What is held stays so, whatever others are `asked` for."""
        spreads = self.priors[tree].spreads
        own = {name: x for name, x in spreads.items() if name in self.free}
        if asked is not None:
            return {**asked, **{name: x for name, x in own.items() if x <= HELD}}
        clock = {CLOCK_OFFSET: spreads["probe.clock_offset"]}
        return own | clock if self.options["clock_offset"] else own

    def _jumps(self, tree: str, found: Fit, readings: np.ndarray) -> Jumps:
        if found.failure or self.step is None:
            return {}
        season, held_out = self.data.season, self.channels[0].held_out
        others = (main_flow(season.sensors, other) for other in season.trees if other != tree)
        neighbours = [np.where(held_out, np.nan, x.values) for x in others if x is not None]
        return replacements(readings, found.predictions[0].simulated, self.step, neighbours)


def require_observations(data: SiteData, ignored: Collection[str] = SOIL_KINDS) -> None:
    observed = [sensor for sensor in data.season.sensors if sensor.kind not in ignored]
    if not data.season.trees or not observed:
        raise InputError(
            "Found no sap flow, transpiration, potentials or diameters to fit. Add their file, or "
            "name a column with --column sap_flow=NAME, or --column granier=NAME for a raw signal. "
            "Without any, use `jaxtree predict`."
        )
    probed = not data.season.cohorts and any(main_flow(observed, x) for x in data.season.trees)
    if not probed and all(why_unused(data, sensor) for sensor in observed):
        raise InputError(f"Cannot fit {observed[0].column}: {why_unused(data, observed[0])}.")


def _usable_trees(
    data: SiteData, wanted: Sequence[str] | None, spin_up: float
) -> tuple[list[str], dict[str, str]]:
    """The trees that have enough sap flow to train on, and why the others are skipped."""
    season, ids = data.season, chosen_trees(data.season.trees, wanted)
    require_observations(data)
    if not any(main_flow(season.sensors, tree) for tree in season.trees):
        return ids, {}
    skipped = {tree: cause for tree in ids if (cause := _why_skipped(data, tree, spin_up))}
    if len(skipped) == len(ids):
        raise InputError(
            f"No tree can be fitted. {' '.join(skipped_trees(skipped))} Choose another --start and "
            "--end, or a smaller --holdout."
        )
    return [tree for tree in ids if tree not in skipped], skipped


def _why_skipped(data: SiteData, tree: str, spin_up: float) -> str | None:
    season, steps = data.season, data.training_steps
    sensor = main_flow(season.sensors, tree)
    if sensor is None or np.isnan(measured := sensor.values.to_numpy(float)[:steps]).all():
        return "no sap flow in the training period"
    if not np.nanpercentile(np.abs(measured), 97) > 0 or np.nanstd(measured) == 0:
        return "sap flow that does not vary"
    hidden = season.filled.to_numpy()[:steps] | (np.arange(steps) * (season.step / HOUR) < spin_up)
    usable = np.isfinite(measured) & ~hidden & (probe_faults(data, measured) == "")
    if usable.sum() < _FEWEST_VALUES:
        return f"fewer than {_FEWEST_VALUES} usable values in the training period"
    return None


def skipped_trees(skipped: Mapping[str, str]) -> list[str]:
    return [
        f"Skipped for {cause}: {', '.join(tree for tree in skipped if skipped[tree] == cause)}."
        for cause in dict.fromkeys(skipped.values())
    ]
