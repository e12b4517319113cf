"""How the water potential of wood follows its water content.

A retention law is a callable from content to potential in MPa, rising with content. The content is
in m³ m⁻³ and counted from the law's own wet reference, so it is a small negative number that keeps
its digits in float32. A law may add `content(potential)`, its inverse, and `available`, the content
that the wood can lose before it is dry.
"""

from collections.abc import Callable
from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxtree.declare import Part, Real, as_float, parameter, require, share
from jaxtree.physics.constants import GRAVITY
from jaxtree.physics.numerics import at_least, exp, expm1, log, log1p
from jaxtree.physics.roots import increasing_root

Retention = Callable[[Array], Array]


def content_at(law: Retention, potential: Array) -> Array:
    """The content at which `law` gives `potential`."""
    if hasattr(law, "content"):
        return law.content(potential)
    reach = jnp.ones_like(potential)
    return increasing_root(lambda content: law(content) - potential, -reach, reach)


def available(law: Retention) -> Scalar:
    """The content that wood can lose before it is dry: all of its volume, if `law` does not say."""
    return as_float(getattr(law, "available", 1.0))


class LinearRetention(Part):
    """Constant capacitance C: θ − θ_max = C ψ.

    Example:
        >>> wood = jt.Wood(retention=jt.LinearRetention())
    """

    capacitance: Real = parameter(
        0.1, unit="MPa-1", bounds=(0.005, 0.6), doc="content released per MPa"
    )
    available: Real = share(0.6, "content at saturation", bounds=(0.3, 0.8))

    def __call__(self, content: Array) -> Array:
        return content / self.capacitance

    def content(self, potential: Array) -> Array:
        return potential * self.capacitance


class PowerRetention(Part):
    """ψ = ψ_o [1 − (s_max/s)^(1/n)], after Chuang et al. (2006) and Lorimer & Stockie (2009).

    For large n, the wood loses the share n/ψ_o of its remaining water with each MPa.

    Example:
        >>> wood = jt.Wood(retention=jt.PowerRetention())
    """

    cited: ClassVar = "Chuang et al. 2006"

    available: Real = share(0.5735, "content at saturation, s_max", bounds=(0.3, 0.8))
    scale: Real = parameter(
        8000.0,
        unit="MPa",
        bounds=(1000.0, 1e5),
        doc="ψ_o; a larger one releases less water",
        fitted_to="sap_flow",
        trait="retention_scale",
    )
    exponent: Real = parameter(400.0, unit="1", bounds=(100.0, 800.0), doc="n")

    def __call__(self, content: Array) -> Array:
        return -self.scale * expm1(log1p(content * (1 / self.available)) * (-1 / self.exponent))

    def content(self, potential: Array) -> Array:
        return self.available * jnp.expm1(-self.exponent * jnp.log1p(-potential / self.scale))


class LogRetention(Part):
    """θ = a − b ln(−ψ), with ψ in metres of head (Kumagai 2001).

    Example:
        >>> wood = jt.Wood(retention=jt.LogRetention())
    """

    cited: ClassVar = "Kumagai 2001"

    available: Real = share(0.88, "content at 1 m of suction, a", bounds=(0.4, 0.95))
    slope: Real = parameter(
        0.073, unit="1", bounds=(0.005, 0.12), doc="content lost as suction grows e-fold, b"
    )

    def __call__(self, content: Array) -> Array:
        return -GRAVITY * exp(content * (-1 / self.slope))

    def content(self, potential: Array) -> Array:
        return -self.slope * log(at_least(-potential / GRAVITY, 1e-9))


class ResidualRetention(Part):
    """Kumagai's law with the residual content θ_r that he proposes but gives no formula for.

        θ = θ_r + b ln(1 + exp((a − θ_r)/b)/(−ψ)),  ψ in metres of head

    It is `LogRetention` while θ − θ_r is a few times b, and ψ falls without limit towards θ_r.

    Example:
        >>> wood = jt.Wood(retention=jt.ResidualRetention())
    """

    wet_content: Real = share(0.88, "content at 1 m of suction, a", bounds=(0.7, 0.95))
    slope: Real = parameter(
        0.073, unit="1", bounds=(0.02, 0.12), doc="content lost as suction grows e-fold, b"
    )
    residual: Real = share(0.5, "content that no suction removes, θ_r", bounds=(0.05, 0.65))

    def check(self) -> None:
        require(self.residual < self.wet_content, "residual must be less than wet_content.")

    @property
    def available(self) -> Scalar:
        return self.wet_content - self.residual

    def __call__(self, content: Array) -> Array:
        gap = exp(content / self.slope) - exp(-self.available / self.slope)
        return -GRAVITY / at_least(gap, 1e-7)

    def content(self, potential: Array) -> Array:
        suction = at_least(-potential / GRAVITY, 1e-9)
        return self.slope * log(1 / suction + exp(-self.available / self.slope))
