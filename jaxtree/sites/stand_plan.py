"""A stand's fit: one model for all the sensors, and which cohorts share each free parameter."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxtree.data.record import WHOLE_STAND
from jaxtree.declare import find, set_parameters
from jaxtree.errors import InputError
from jaxtree.forcing.blocks import BY_NIGHT
from jaxtree.forest import defaults
from jaxtree.forest.build import Prior, trait_prior
from jaxtree.forest.stand import ties
from jaxtree.inference.fit import Fit, fit
from jaxtree.inference.observed import Observed
from jaxtree.inference.posterior import Posterior
from jaxtree.inference.space import CLOCK_OFFSET, GAIN, Free, as_names
from jaxtree.inference.uncertainty import Prediction
from jaxtree.models.stand import by_cohort
from jaxtree.sites.channels import Channel, channels
from jaxtree.sites.cohorts import members
from jaxtree.sites.empirical_priors import unfitted
from jaxtree.sites.fit_plan import FitPlan, require_observations
from jaxtree.sites.inputs import inputs_of
from jaxtree.sites.stand_sensors import OF_FLOWS, stand_observations, subjects

_LONG = 2 * 8784.0  # hours, beyond which a fit to daily sensors takes the weather in blocks
_LOOSE = 0.05  # the solver's tolerance in those, whose own error is the larger


class StandPlan(FitPlan):
    """Its `ids` are the whole stand, and then each species or cohort that has a sensor."""

    def _prepare(self, trees: Any, free: Free, spin_up: float) -> None:
        require_observations(self.data, ignored=())
        self.ids, self.skipped = subjects(self.data), {}
        self.channels = channels(self.data, self.ids)
        cohorts, inputs = self.data.season.cohorts, inputs_of(self.data, WHOLE_STAND)
        each = self._lowest_potentials()[:, None] * [members(x, cohorts) for x in self.ids]
        self.inputs = {WHOLE_STAND: self._having_survived(inputs, [*cohorts], each.min(axis=0))}
        model, spreads = trait_prior(self.inputs[WHOLE_STAND])
        self.priors = {WHOLE_STAND: Prior(set_parameters(model, self.values), spreads)}
        self.asked = {find(model, name).name for name in as_names(free)}
        self.seen = stand_observations(
            self.data, self.channels, self.unfitted, GAIN not in self.fixed
        )
        if not self.fitted_channels:
            raise InputError("No sensor of this stand can be fitted. See what was not used, above.")

    @property
    def observations(self) -> list[Observed]:
        return [*self.seen.values()]

    @property
    def fitted_channels(self) -> list[Channel]:
        return [*dict.fromkeys(channel for channel, _ in self._fitted())]

    @property
    def in_blocks(self) -> bool:
        """Whether the record is long, and no sensor has a mean of less than a day."""
        hourly = (x.are_means and np.diff(x.hours).min() < 24 for x in self.observations)
        return len(self.data.rows) * self.data.row > _LONG and not any(hourly)

    @property
    def ties(self) -> dict[str, tuple[int, ...]]:
        """A species whose flow was measured has its own values. The others share most."""
        model, spreads = self.priors[WHOLE_STAND]
        species, shared = np.array(model.species), self.options.get("shared", ())  # type: ignore[attr-defined]
        flowing = {
            kind
            for channel, whose in self._fitted()
            if channel.kind in OF_FLOWS and whose != WHOLE_STAND
            for kind in species[members(whose, self.data.season.cohorts)]
        }

        def groups(name: str) -> list[str]:
            if name in (find(model, each).name for each in as_names(shared)):
                return [""] * len(species)
            own = name in (*defaults.BY_SPECIES, *self.asked)
            return [kind * (own or kind in flowing) for kind in species.tolist()]

        names = (name for name in self.free if by_cohort(name))
        return {n: ties(groups(n), 1.0 if n in self.asked else spreads.get(n, 1.0)) for n in names}

    @property
    def free_values(self) -> int:
        counts = (max(self.ties.get(name, [0])) + 1 for name in self.free)
        return sum(counts) + self.options["clock_offset"]

    def search_stand(self) -> Fit:
        (model, spreads), options = self.priors[WHOLE_STAND], dict(self.options)
        own = {n: x for n, x in spreads.items() if n in self.free and np.max(x) > defaults.HELD}
        own |= {CLOCK_OFFSET: spreads["probe.clock_offset"]} if options["clock_offset"] else {}
        own |= {
            n: np.maximum(x, np.max(x) * (x <= defaults.HELD))
            for n, x in own.items()
            if n in self.asked
        }
        if self.in_blocks:
            options = {"max_step": BY_NIGHT, "tolerance": _LOOSE} | options
        options = (
            {"free": self.free, "ties": self.ties, "prior_spread": own} | options | {"shared": ()}
        )
        return fit(model, self.data.forcing(self.in_blocks), self.observations, **options)

    def stand_posterior(self, found: Fit) -> Posterior:
        """Whatever was neither fitted nor given keeps its prior."""
        assert found.setup is not None
        fitted, prior = found.setup.posterior, unfitted(self.inputs[WHOLE_STAND])
        of_sensors = [n for n in fitted.space.names if n.startswith(GAIN) or n == CLOCK_OFFSET]
        known = fitted.without(of_sensors).beside(prior.without(self.given(found.model)))
        model = set_parameters(found.model, {"probe.clock_offset": found.clock_offset})
        return dataclasses.replace(known, model=model)

    def parts(self, found: Fit) -> dict[str, Fit]:
        """The fit as the stand, each species and each measured cohort sees it."""
        owners, predicted = (
            self._owners(found),
            dict(zip(self.seen, found.predictions, strict=True)),
        )

        def part(whose: str) -> Fit:
            places = [i for i, (owner, _) in enumerate(owners) if owner == whose]
            values = [*found.estimates.values()]
            return dataclasses.replace(
                found,
                estimates={owners[i][1]: values[i] for i in places},
                correlation=found.correlation[np.ix_(places, places)],
                predictions=[predicted.get((x, whose)) or _blank(x) for x in self.channels],
            )

        return {whose: part(whose) for whose in (*self.ids, *(owner for owner, _ in owners))}

    def _owners(self, found: Fit) -> list[tuple[str, str]]:
        """For each estimate, its one species or else the stand, and its plain name."""
        assert found.setup is not None
        species, owners = np.array(found.model.species), []  # type: ignore[attr-defined]
        gains = ((x, whose) for x, whose in self._fitted() if self.seen[x, whose].gain)
        for part in found.setup.posterior.space.coordinates:
            if part.name.startswith(GAIN):
                channel, whose = next(gains)
                owners.append((whose, GAIN if channel.is_main else f"gain of {channel.name}"))
            elif part.ties:
                kinds = ({*species[np.equal(part.ties, i)].tolist()} for i in range(*part.shape))
                owners += [(min(x) if len(x) == 1 else WHOLE_STAND, part.name) for x in kinds]
            else:
                owners += [(WHOLE_STAND, label) for label in part.labels]
        return owners

    def _fitted(self) -> Iterable[tuple[Channel, str]]:
        return [key for key, seen in self.seen.items() if np.isfinite(seen.values).any()]

    def _held(self, tree: str) -> set[str]:
        spreads: Mapping[str, Any] = self.priors[WHOLE_STAND].spreads
        return {name for name, spread in spreads.items() if np.max(spread) <= defaults.HELD}

    def _informed(self) -> list[str]:
        """Readings before dawn and daily sums say nothing of the storage or of the leaves' drop."""
        kinds = {channel.kind for channel in self.fitted_channels}
        by_day = kinds & {"psi_leaf", "psi_midday"}
        blind = ["capacitance"] * (self.step is None) + ["leaf_conductance"] * (not by_day)
        found = [name for name in super()._informed() if name not in blind]
        return found + ["ground_area"] * ("ground_area" not in self._held(WHOLE_STAND))


def _blank(channel: Channel) -> Prediction:
    nothing = np.full(len(channel.times), np.nan)
    return Prediction(nothing, nothing, nothing, np.nan)
