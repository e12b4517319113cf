"""L-BFGS for many problems at once, preconditioned by their Gauss–Newton curvature.

Each problem keeps its own history and its own trust region, and every round asks for one evaluation
of each that is still moving. So the simulations run as a batch, and none waits for another's
search.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import optax
import scipy.linalg
from jaxtyping import Array, Float

Vector = Float[np.ndarray, " n"]

_MEMORY = 3
_LONGEST_MOVE = 1.5  # in any one coordinate; the bounds are about 8 apart
_SHORTEST_MOVE = 1e-3
_NEAR = 0.5  # the cost of being one standard deviation from the optimum


class Point(NamedTuple):
    """A problem at `z`. The cost is infinite where the simulation failed."""

    z: Vector
    cost: float
    gradient: Vector
    curvature: Float[np.ndarray, "n n"]
    detail: Any = None


Evaluate = Callable[[Sequence[int], Sequence[Vector]], Sequence[Point]]


@dataclasses.dataclass
class Search:
    """One problem's accepted points, and the step that it is trying.

    Attributes:
        precision, share: it ends with less left to gain than the one, plus the other of its cost.
        reach: the longest move that it trusts, in any one coordinate.
        missed: its last step gained nothing. Near the optimum, a second such step ends it.
    """

    path: list[Point]
    precision: float
    share: float = 0.0
    direction: Vector = dataclasses.field(init=False)
    reach: float = _LONGEST_MOVE
    missed: bool = False
    finished: bool = False

    def __post_init__(self) -> None:
        self.finished = not np.isfinite(self.best.cost)
        if not self.finished:
            self._aim()

    @property
    def best(self) -> Point:
        return self.path[-1]

    @property
    def left(self) -> float:
        """How much of the cost is still to be gained, by the curvature at the best point."""
        return self.best.gradient @ np.linalg.solve(self.best.curvature, self.best.gradient) / 2

    @property
    def ending(self) -> str:
        """`"converged"`, `"stalled"` or `"out of iterations"`.

        Near the optimum the solver's own error stops the search. That still counts as converged,
        if the optimum is less than a standard deviation away.
        """
        if not self.finished:
            return "out of iterations"
        return "converged" if self.left < max(self.precision, _NEAR) else "stalled"

    def trial(self) -> Vector:
        return self.best.z + self.direction

    def consider(self, point: Point) -> None:
        slope, move = self.best.gradient @ self.direction, np.abs(self.direction).max()
        rise = point.cost - self.best.cost
        if rise <= 1e-4 * slope:
            curved = (point.gradient - self.best.gradient) @ (point.z - self.best.z) > 0
            self.path = [*(self.path[-_MEMORY:] if curved else []), point]
            if rise < 0.3 * slope:
                self.reach = min(max(self.reach, 2 * move), _LONGEST_MOVE)
            self.missed = False
            self._aim()
            return
        parabola = -slope / (2 * (rise - slope))
        self.path, self.reach = [self.best], move * float(np.clip(parabola, 0.25, 0.5))
        self._aim()
        self.finished |= self.reach < _SHORTEST_MOVE or (self.left < _NEAR and self.missed)
        self.missed = True

    def _aim(self) -> None:
        """Choose the next direction, damping the curvature until the move is within reach."""
        best = self.best
        self.finished = self.left < self.precision + self.share * best.cost
        damping, unit = 0.0, np.eye(len(best.z))
        damped = best.curvature
        while np.abs(np.linalg.solve(damped, best.gradient)).max() > self.reach:
            damping = 2 * damping + 0.1
            damped = best.curvature + damping * unit
        root = np.linalg.cholesky(damped)
        path = [self.path[0]] * (_MEMORY + 1 - len(self.path)) + self.path
        whitened = _lbfgs_direction(
            np.array([(point.z - best.z) @ root for point in path]),
            np.array([scipy.linalg.solve_triangular(root, p.gradient, lower=True) for p in path]),
        )
        direction = -scipy.linalg.solve_triangular(root.T, np.asarray(whitened, dtype=float))
        self.direction = direction * min(1.0, self.reach / (np.abs(direction).max() + 1e-300))


@jax.jit
def _lbfgs_direction(points: Array, gradients: Array) -> Array:
    """Optax's two-loop recursion over a path, in coordinates of unit curvature."""
    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY, scale_init_precond=False)

    def visit(state: Any, step: tuple[Array, Array]) -> tuple[Any, Array]:
        direction, state = lbfgs.update(step[1], state, step[0])
        return state, direction

    return jax.lax.scan(visit, lbfgs.init(points[0]), (points, gradients))[1][-1]


def descend(
    evaluate: Evaluate,
    starts: Sequence[Point],
    precision: float,
    rounds: int,
    on_round: Callable[[], object],
    share: float = 0.0,
) -> list[Search]:
    """Minimise every problem as far as a `Search` goes, or for `rounds`."""
    searches = [Search([start], precision, share) for start in starts]
    for _ in range(rounds):
        moving = [i for i, search in enumerate(searches) if not search.finished]
        if not moving:
            break
        points = evaluate(moving, [searches[i].trial() for i in moving])
        for i, point in zip(moving, points, strict=True):
            searches[i].consider(point)
        on_round()
    return searches
