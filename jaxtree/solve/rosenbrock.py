"""A linearly implicit Runge–Kutta solver for block-tridiagonal Jacobians."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, get_args

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Scalar

from jaxtree import _xla
from jaxtree.errors import InputError, unknown
from jaxtree.models.base import State, water
from jaxtree.solve.jacobian import Field, Linearisation, Solver, combine, is_local
from jaxtree.solve.linalg import banded

Stores = tuple[Array, Array]  # a column and a surface

NOT_LOCAL = (
    "The model couples distant cells: a store depends on more than its own level and the two "
    "neighbouring ones, so a banded Jacobian would be wrong. Make each law act on its own layer, "
    "or pass solver=diffrax.Kvaerno5()."
)


@dataclasses.dataclass(frozen=True)
class Tableau:
    """Coefficients in the form of Sandu et al. (1997), which needs no product with J.

    (I/hγ − J) k_i = f(t + nodes_i h, y + Σ a_ij k_j) + Σ c_ij k_j/h + h drift_i ∂f/∂t
    """

    a: tuple[tuple[float, ...], ...]
    c: tuple[tuple[float, ...], ...]
    nodes: tuple[float, ...]
    drift: tuple[float, ...]
    solution: tuple[float, ...]
    error: tuple[float, ...]
    any_jacobian: bool = False  # it keeps its order with any matrix in place of J: a W-method

    @classmethod
    def w_method(cls, alpha: Any, gamma: Any, solution: Any, embedded: Any) -> "Tableau":
        """From the rows of the two lower triangles, and the weights, as they are published."""
        alpha, gamma = (
            np.array([[*x, *[0] * (len(t) - len(x))] for x in t]) for t in (alpha, gamma)
        )
        inverse = np.linalg.inv(gamma)
        a, c = (
            tuple(tuple(x[i, :i].tolist()) for i in range(len(x)))
            for x in (alpha @ inverse, -inverse)
        )
        weights = np.array([solution, np.subtract(solution, embedded)]) @ inverse
        rows = (
            tuple(x.round(15).tolist()) for x in (alpha.sum(axis=1), gamma.sum(axis=1), *weights)
        )
        return cls(a, c, *rows, any_jacobian=True)  # type: ignore[misc, arg-type]

    @property
    def gamma(self) -> float:
        return self.drift[0]

    @property
    def quadrature(self) -> list[float]:
        """Weights that give the step of a variable on which nothing depends."""
        stages = len(self.nodes)
        c = np.array([[*row, *[0.0] * (stages - len(row))] for row in self.c])
        return np.linalg.solve((np.eye(stages) / self.gamma - c).T, self.solution).tolist()

    def repeats(self, stage: int) -> bool:
        """Whether a stage evaluates f at the same point as the one before it."""
        same_time = self.nodes[stage] == self.nodes[stage - 1]
        return same_time and self.a[stage] == (*self.a[stage - 1], 0.0)


_ROOT = 0.43586652150845899941601945119356
TABLEAUS = {
    "ros3": Tableau(
        a=((), (1.0,), (1.0, 0.0)),
        c=((), (-1.0156171083877702,), (4.0759956452537700, 9.2076794298330791)),
        nodes=(0.0, _ROOT, _ROOT),
        drift=(_ROOT, 0.24291996454816804, 2.1851380027664059),
        solution=(1.0, 6.1697947043828246, -0.42772256543218573),
        error=(0.5, -2.9079558716805470, 0.22354069897811570),
    ),
    "rodas3": Tableau(
        a=((), (0.0,), (2.0, 0.0), (2.0, 0.0, 1.0)),
        c=((), (4.0,), (1.0, -1.0), (1.0, -1.0, -8 / 3)),
        nodes=(0.0, 0.0, 1.0, 1.0),
        drift=(0.5, 1.5, 0.0, 0.0),
        solution=(2.0, 0.0, 1.0, 1.0),
        error=(0.0, 0.0, 0.0, 1.0),
    ),
    "ros34pw2": Tableau.w_method(
        alpha=((), (2 * _ROOT,), (0.84457060015369423, -0.11299064236484185), (0.0, 0.0, 1.0)),
        gamma=(
            (_ROOT,),
            (-2 * _ROOT, _ROOT),
            (-0.90338057013044082, 0.054180672388095326, _ROOT),
            (0.24212380706095346, -1.2232505839045147, 0.54526025533510214, _ROOT),
        ),
        solution=(0.24212380706095346, -1.2232505839045147, 1.5452602553351020, _ROOT),
        embedded=(0.37810903145369372, -0.096042292212423178, 0.5, _ROOT / 2),
    ),
}


def banded_method(platform: str) -> banded.Method:
    return "thomas" if platform == "cpu" else "library"


class Rosenbrock(diffrax.AbstractAdaptiveSolver):
    """A third-order, L-stable Rosenbrock solver with a second-order error estimate.

    A step takes one Jacobian by autodiff, one banded factorisation and no iteration, so it costs
    O(levels). With the exact Jacobian it keeps every linear invariant, so water is conserved to
    rounding at any step size.

    It is a diffrax solver. The state is a `State`, or an array of shape `(levels,)` or
    `(slots, levels)` in which each level depends only on itself and its two neighbours.

    Attributes:
        tableau: `"ros3"` evaluates the model twice a step. `"rodas3"` does so three times and is
            stiffly accurate. Both are from Sandu et al. (1997), Atmos. Environ. 31:3459.
            `"ros34pw2"` (Rang and Angermann 2005, BIT 45:761) does so four times, and keeps its
            order whatever stands for the Jacobian. So derivatives need not pass through that, and
            cost far less in a model with many stores. They then match the run's own numbers to
            the tolerance, and not to rounding.
        elimination: `"thomas"`, `"cyclic"`, or `"library"` for JAX's own tridiagonal solver where
            it applies. By default, the one that suits the platform.

    Example:
        >>> result = jt.simulate(*jt.preset("sun"), solver=jt.Rosenbrock("rodas3"))
    """

    term_structure: ClassVar = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = (
        diffrax.ThirdOrderHermitePolynomialInterpolation
    )

    tableau: Literal["ros3", "rodas3", "ros34pw2"] = eqx.field(static=True, default="ros3")
    elimination: banded.Method | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.tableau not in TABLEAUS:
            raise unknown("tableau", self.tableau, TABLEAUS)
        if self.elimination not in (None, *get_args(banded.Method)):
            raise unknown("elimination", str(self.elimination), get_args(banded.Method))

    def order(self, terms: Any) -> int:
        return 3

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        inner = getattr(terms, "term", terms)
        if not isinstance(inner, diffrax.ODETerm) or not (
            isinstance(y0, State) or eqx.is_array(y0)
        ):
            raise InputError(
                "Rosenbrock takes one ODETerm and a State or an array, so it cannot solve the "
                "equations of a BacksolveAdjoint. Use diffrax's default adjoint, or "
                "give BacksolveAdjoint(solver=) one of diffrax's own."
            )

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: None, made_jump: Any
    ) -> tuple[Any, Any, dict[str, Any], None, Any]:
        def wrap(y: Any) -> State:
            if isinstance(y, State):
                return water(y.column, y.surface, y.flows)
            return water(jnp.atleast_2d(y), jnp.zeros(0))

        def unwrap(state: State, hour: Any = 0.0, kept: float = 0.0) -> Any:
            if not isinstance(y0, State):
                return state.column.reshape(jnp.shape(y0))
            return State(
                state.column, state.surface, state.flows, kept * y0.hour + hour, kept * y0.capacity
            )

        def field(t: Scalar, state: State) -> State:
            return wrap(terms.vf_prod(t, unwrap(state, t - t0, 1.0), args, terms.contr(0.0, 1.0)))

        t0, t1 = jnp.asarray(t0, dtype=float), jnp.asarray(t1, dtype=float)
        reaches = ~is_local(functools.partial(field, t0), lax.stop_gradient(wrap(y0)))
        length = eqx.error_if(t1 - t0, reaches, NOT_LOCAL)
        y1, error = self.advance(field, t0, length, wrap(y0), jax.default_backend())
        y1, error = unwrap(y1, terms.contr(t0, t1), 1.0), unwrap(error)
        control = terms.contr(t0, t1)
        k0, k1 = terms.vf_prod(t0, y0, args, control), terms.vf_prod(t1, y1, args, control)
        dense = {"y0": y0, "y1": y1, "k0": k0, "k1": k1}
        return y1, error, dense, None, diffrax.RESULTS.successful

    def advance(
        self, field: Field, t: Scalar, h: Scalar, y: State, platform: str, held: Field | None = None
    ) -> tuple[State, State]:
        """The state after a step of length `h`, which may be zero, and its estimated error.

        `held` is the same field, without derivatives by its parameters.
        """
        tableau, point = TABLEAUS[self.tableau], (field, t, y)
        if tableau.any_jacobian:
            point = (held or field, *lax.stop_gradient((t, y)))
        # With one level, XLA would write a whole law out again in each sum that it enters.
        keep = functools.partial(jax.tree.map, _xla.kept if y.column.shape[1] == 1 else lambda x: x)
        linear = Linearisation(*point, keep)
        solve = linear.factorise(h * tableau.gamma, self.elimination or banded_method(platform))
        stages = _stages_in_a_loop if tableau.any_jacobian else _stages_in_a_row
        sums = stages(tableau, field, t, h, y, linear, solve)

        # The flows take the same scheme as the stores. That is why the balance closes.
        drift = h * float(np.dot(tableau.quadrature, tableau.drift))
        parts = sums.flows, linear.drift.flows, linear.flow_change(*sums.quadrature)
        mean_flows = combine([1.0, drift, 1.0], parts)
        no_error = jax.tree.map(jnp.zeros_like, y.flows)
        return (
            water(*sums.solution, combine([1.0, h], [y.flows, mean_flows])),
            water(*sums.error, no_error),
        )


class _Sums(NamedTuple):
    """Of the stages, by the tableau's three rows of weights; and of their flows, by the last."""

    solution: Stores
    error: Stores
    quadrature: Stores
    flows: dict[str, Array]


def _stages_in_a_row(
    tableau: Tableau,
    field: Field,
    t: Scalar,
    h: Scalar,
    y: State,
    linear: Linearisation,
    solve: Solver,
) -> _Sums:
    gamma, keep, rates = tableau.gamma, linear.keep, [linear.rates]
    stages: list[Stores] = []
    for i, (a, c) in enumerate(zip(tableau.a, tableau.c, strict=True)):
        if i and tableau.repeats(i):
            rates.append(rates[-1])
        elif i:
            column, surface = combine([1.0, *a], [_stores(y), *stages])
            rates.append(keep(field(t + tableau.nodes[i] * h, water(column, surface, y.flows))))
        weights = [h * gamma, *(gamma * value for value in c)]
        parts = [_stores(rates[i]), *stages]
        if tableau.drift[i]:
            weights.append(h * h * gamma * tableau.drift[i])
            parts.append(_stores(linear.drift))
        stages.append(keep(solve(*combine(weights, parts))))
    return _Sums(
        combine([1.0, *tableau.solution], [_stores(y), *stages]),
        combine(tableau.error, stages),
        combine(tableau.quadrature, stages),
        combine(tableau.quadrature, [rate.flows for rate in rates]),
    )


def _stages_in_a_loop(
    tableau: Tableau,
    field: Field,
    t: Scalar,
    h: Scalar,
    y: State,
    linear: Linearisation,
    solve: Solver,
) -> _Sums:
    """The model is then compiled once for all stages. The earlier ones are kept latest first."""
    gamma, count = tableau.gamma, len(tableau.nodes) - 1
    a, c = (
        [[*row[::-1], *[0.0] * (count - len(row))] for row in x] for x in (tableau.a, tableau.c)
    )
    lists = a, c, tableau.nodes, tableau.drift, tableau.solution, tableau.error, tableau.quadrature

    def stage(carry: tuple[list[Stores], _Sums], row: list[Any]) -> tuple[Any, None]:
        (earlier, sums), (a, c, node, drift, solution, error, quadrature) = carry, row
        rates = field(t + node * h, water(*combine([1.0, *a], [_stores(y), *earlier]), y.flows))
        weights = [h * gamma, h * h * gamma * drift, *(gamma * c)]
        new = solve(*combine(weights, [_stores(rates), _stores(linear.drift), *earlier]))
        terms: Any = zip(
            sums,
            (solution, error, quadrature, quadrature),
            (new, new, new, rates.flows),
            strict=True,
        )
        sums = _Sums(*(combine([1.0, weight], [total, term]) for total, weight, term in terms))
        return ([new, *earlier[:-1]], sums), None

    none, no_flows = jax.tree.map(jnp.zeros_like, (_stores(y), linear.rates.flows))
    first = [none] * count, _Sums(_stores(y), none, none, no_flows)
    return lax.scan(stage, first, [np.array(x, y.column.dtype) for x in lists])[0][1]


def _stores(state: State) -> Stores:
    return state.column, state.surface
