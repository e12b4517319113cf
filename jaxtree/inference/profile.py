"""Intervals from the posterior's profile, where the curvature at one point would mislead.

Sap flow may level off at noon because the air is dry or because the roots are slow. At an optimum
that blames the air, the roots seem to have no effect and the air's effect seems exact. So each
parameter is moved out to either side while the others are fitted again, until the fit is worse than
chance allows.
"""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxtree.inference import uncertainty
from jaxtree.inference.descent import Point, Vector, descend
from jaxtree.inference.groups import Group, Problem
from jaxtree.inference.uncertainty import NINETY_FIVE, Intervals

_TIGHT = 0.1  # a standard deviation in z over which any model is linear
_STRIDES, _ROUNDS, _PRECISION = 4, 6, 0.1


@dataclasses.dataclass
class _Walk:
    """One coordinate on its way from the optimum to one end of its interval.

    Attributes:
        move: from the optimum to where the end is now thought to be.
        distance: how many standard deviations worse `point` is than the optimum.
        met: the intervals that the points passed so far add.
    """

    group: Group
    optimum: Point
    index: int
    deviation: float
    move: float
    point: Point
    distance: float = 0.0
    met: list[Intervals] = dataclasses.field(default_factory=list)

    @property
    def end(self) -> float:
        return self.optimum.z[self.index] + self.move

    def held(self) -> Group:
        """The problem with this coordinate held at `end` by a narrow prior."""
        centre, width = self.group.centre.copy(), self.group.width.copy()
        centre[self.index], width[self.index] = self.end, 0.01 * self.deviation
        return dataclasses.replace(self.group, centre=centre, width=width)

    def guess(self) -> Vector:
        along = np.linalg.inv(self.point.curvature)[self.index]
        return self.point.z + along * (self.end - self.point.z[self.index]) / along[self.index]

    def arrive(self, found: Point) -> bool:
        """Take the best point with the coordinate at `end`. Returns whether to go farther."""
        if not np.isfinite(found.cost):
            return False
        point = self.group.point(found.z, found.detail)
        # The weights ignore the errors' correlation, so the data's part is scaled to the sandwich.
        scale = self.deviation**2 / np.linalg.inv(self.optimum.curvature)[self.index, self.index]
        prior = self.group.prior_cost(point.z) - self.group.prior_cost(self.optimum.z)
        rise = prior + (point.cost - self.optimum.cost - prior) / scale
        self.met += _around(self.held(), point, rise)

        distance = float(np.sqrt(2 * max(rise, 0.0)))
        before = self.point.z[self.index] - self.optimum.z[self.index]
        share = (NINETY_FIVE - self.distance) / max(distance - self.distance, 1e-3)
        self.move *= min((before + share * (self.move - before)) / self.move, 2.0)
        self.point, self.distance = point, distance
        return distance < 0.85 * NINETY_FIVE


def profile_intervals(
    problem: Problem,
    optima: Sequence[tuple[Group, Point, Sequence[Point]]],
    on_round: Callable[[], object],
) -> list[Intervals | None]:
    """95% intervals in z for each group, given its optimum and any rivals from other starts."""
    walks = [_walks(group, x) if np.isfinite(x.cost) else [] for group, x, _ in optima]
    going = [walk for own in walks for walk in own]
    for _ in range(_STRIDES):
        going = going and _stride(problem, going, on_round)
    return [
        _hull(*each, own) if np.isfinite(each[1].cost) else None
        for each, own in zip(optima, walks, strict=True)
    ]


def _hull(group: Group, optimum: Point, others: Sequence[Point], walks: list[_Walk]) -> Intervals:
    """The intervals that hold the ends of the walks, all that they met, and any good rival."""
    (ends,) = _around(group, optimum, 0.0)
    for walk in walks:
        (ends.upper if walk.move > 0 else ends.lower)[walk.index] = walk.end
    spans = [ends, *(span for walk in walks for span in walk.met)]
    for rival in (group.point(other.z, other.detail) for other in others):
        if ((rival.z < ends.lower) | (rival.z > ends.upper)).any():
            spans += _around(group, rival, rival.cost - optimum.cost)
    lower, upper = zip(*spans, strict=True)
    return Intervals(np.min(lower, axis=0), np.max(upper, axis=0))


def _walks(group: Group, optimum: Point) -> list[_Walk]:
    deviations = np.sqrt(np.diag(uncertainty.covariance(group, optimum.detail)))
    has_effect = np.diag(optimum.curvature) * group.width**2 > 1.01
    return [
        _Walk(group, optimum, index, deviations[index], side * deviations[index], optimum)
        for index in np.flatnonzero(has_effect & (deviations > _TIGHT)).tolist()
        for side in (-NINETY_FIVE, NINETY_FIVE)
    ]


def _stride(problem: Problem, walks: list[_Walk], on_round: Callable[[], object]) -> list[_Walk]:
    """Move every walk once, as one batch. Returns those that have farther to go."""
    held = [walk.held() for walk in walks]
    starts = problem.points(held, [walk.guess() for walk in walks])
    searches = descend(problem.evaluator(held), starts, _PRECISION, _ROUNDS, on_round)
    return [walk for walk, search in zip(walks, searches, strict=True) if walk.arrive(search.best)]


def _around(group: Group, point: Point, rise: float) -> list[Intervals]:
    """The part of the 95% region near a point that costs `rise` more than the optimum, if any."""
    left = NINETY_FIVE**2 - 2 * max(rise, 0.0)
    if not left > 0:
        return []
    return [Intervals.around(point.z, uncertainty.covariance(group, point.detail), np.sqrt(left))]
