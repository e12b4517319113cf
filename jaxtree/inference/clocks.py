"""One clock offset for all the trees of a logger.

Fitting it jointly would make every tree wait for the slowest, and one failure would be that of all.
So each tree first finds its own offset, and then all are held at the median.
"""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from jaxtree.errors import InputError
from jaxtree.inference.descent import Point, Vector
from jaxtree.inference.groups import Group
from jaxtree.inference.space import CLOCK_OFFSET, Space
from jaxtree.inference.uncertainty import NINETY_FIVE

_HELD = 1e-3  # the width in z of the prior that holds a clock


class SharedClock:
    """The loggers of a batch, and each one's offset once that is agreed."""

    def __init__(self, space: Space, loggers: Sequence[Hashable] | None, models: int):
        if loggers is not None and (len(loggers) != models or CLOCK_OFFSET not in space.names):
            raise InputError("clocks= needs clock_offset=True, and one logger for each model.")
        self.space, self.loggers = space.without({*space.names} - {CLOCK_OFFSET}), loggers
        self.found: dict[int, np.ndarray] = {}

    def agree(self, groups: Sequence[Group], points: Sequence[Point]) -> dict[int, Vector]:
        """Hold the clocks in the groups' priors. Returns the new start of each group that moved."""
        on: dict[Hashable, list[tuple[int, int, int]]] = {}
        for i, group in enumerate(groups):
            if self.loggers is not None and np.isfinite(points[i].cost):
                for member, index in zip(group.members, group.index, strict=True):
                    on.setdefault(self.loggers[member], []).append((i, member, index[-1]))
        moved: dict[int, Vector] = {}
        for trees in (trees for trees in on.values() if len({(i, k) for i, _, k in trees}) > 1):
            own = np.array([points[i].z[k] for i, _, k in trees])
            variance = np.mean([np.linalg.inv(points[i].curvature)[k, k] for i, _, k in trees])
            # The standard error of a median is a quarter more than that of a mean.
            error = 1.25 * np.sqrt(max(own.var(ddof=1), variance) / len(own))
            z = np.median(own) + NINETY_FIVE * error * np.array([0, -1, 1])
            for i, member, k in trees:
                groups[i].centre[k], groups[i].width[k] = z[0], _HELD
                moved.setdefault(i, points[i].z.copy())[k] = z[0]
                self.found[member] = self.space.at(z)
        return moved

    def stated(self, member: int, fit: Any) -> Any:
        """The `Fit` with the logger's offset and its interval."""
        if member not in self.found or fit.failure:
            return fit
        value, lower, upper = self.found[member].tolist()
        known = {"value": value, "lower": lower, "upper": upper, "identified": upper - lower < 2}
        offset = dataclasses.replace(fit.estimates[CLOCK_OFFSET], **known)
        return dataclasses.replace(fit, estimates=fit.estimates | {CLOCK_OFFSET: offset})
