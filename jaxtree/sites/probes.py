"""A site's sap-flow probes, apart from its trees: new probes, drift, and the readings' scale."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxtree.declare import set_parameters
from jaxtree.forest.sensors import Readings
from jaxtree.inference.drift import Drift, drift
from jaxtree.inference.fit import Fit, Setup
from jaxtree.inference.hybrid import fit_hybrid
from jaxtree.inference.space import GAIN
from jaxtree.inference.uncertainty import NINETY_FIVE, Prediction

#: The ratio by which a probe's gain jumps, at each step where it does.
Jumps = dict[int, float]

_LAST_HOURS = 72.0


def levels(jumps: Jumps, size: int) -> np.ndarray:
    """For each step, the last probe's gain over that of the probe of the time."""
    found = np.ones(size)
    for step, ratio in jumps.items():
        found[:step] *= ratio
    return found


class ProbedFit(NamedTuple):
    """A fit whose predictions are what its sensors read, drift included.

    Attributes:
        setup: that of the physical fit, which a hybrid lacks.
        drift: of its main probe; `None` if it has no sap flow at every step.
    """

    fit: Fit
    setup: Setup
    jumps: Jumps
    drift: Drift | None

    @classmethod
    def of(cls, fit: Fit, setup: Setup, jumps: Jumps, step: float | None) -> "ProbedFit":
        """`step` is that of the first sensor, if it is a sap flow at every step."""
        predictions, found = [*map(_continued, setup.sensors, fit.predictions)], None
        if step is not None:
            simulated, flow = predictions[0].simulated, setup.observations[0]
            earlier = levels(jumps, flow.size)
            used = np.where(setup.sensors[0].used[: flow.size] > 0, flow.values / earlier, np.nan)
            found = drift(used, simulated / earlier, step, np.array([*jumps], int))
            found = dataclasses.replace(found, gain=found.gain / earlier)
            predictions[0] = found.prediction(simulated, setup.variances[0][: flow.size])
        return cls(dataclasses.replace(fit, predictions=predictions), setup, jumps, found)

    @property
    def scales_flows(self) -> bool:
        """Whether a probe with a gain of its own is all that tells the level of the flows."""
        first, *others = (each for each in self.setup.sensors if each.used.any())
        is_probe = first.output == "sap_flow" and first.gain
        return is_probe and all(each.output != "transpiration" for each in others)

    def with_probe(self) -> "ProbedFit":
        """With the model's `probe` set, so that its total sap flow is that of the readings."""
        values = {"probe.clock_offset": self.fit.clock_offset}
        if self.scales_flows:
            i = next(i for i, each in enumerate(self.setup.sensors) if each.used.any())
            read = self.fit.predictions[i].simulated
            gain = np.nansum(read) / np.nansum(self.setup.unscaled[i][: len(read)])
            # Readings may be negative on the whole.
            values["probe.gain"] = gain if gain > 0 else self.fit.estimates[GAIN].value
        model = set_parameters(self.fit.model, values)
        return self._replace(fit=dataclasses.replace(self.fit, model=model))


def with_networks(
    trees: Sequence[ProbedFit], step: float, seed: int, progress: bool
) -> list[ProbedFit]:
    """The probe's drift is taken out first, so that no network learns it from the weather."""

    def steadied(tree: ProbedFit) -> Fit:
        assert tree.drift is not None
        flow, *others = tree.setup.observations
        values = (flow.values / levels(tree.jumps, flow.size) - tree.drift.zero) / tree.drift.gain
        seen = [dataclasses.replace(flow, values=values), *others]
        return dataclasses.replace(tree.fit, setup=tree.setup._replace(observations=seen))

    trained = fit_hybrid([*map(steadied, trees)], seed=seed, progress=progress)
    return [
        old if new.setup is not None else ProbedFit.of(new, old.setup, old.jumps, step)
        for old, new in zip(trees, trained, strict=True)
    ]


def _continued(readings: Readings, prediction: Prediction) -> Prediction:
    """A dendrometer's forecast goes on from its last readings, since errors of growth add up."""
    size = len(prediction.simulated)
    used = readings.used[:size] > 0
    if readings.output not in ("diameter", "diameter_profile") or not used.any():
        return prediction
    hours, errors = readings.ends[:size], readings.values[:size] - prediction.simulated
    last = hours[used].max()
    shift = errors[used & (hours > last - _LAST_HOURS)].mean() * (hours > last)
    # As in a random walk, which strays by the noise in the time that the record is long.
    strayed = np.sqrt(np.maximum(hours - last, 0) / max(np.ptp(hours[used]), 24) * 6)
    half = prediction.upper - prediction.simulated
    half = np.hypot(half, NINETY_FIVE * prediction.noise * strayed)
    moved = prediction.simulated + shift
    return Prediction(moved, moved - half, moved + half, prediction.noise)
