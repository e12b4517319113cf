"""Snow on the ground, which melts by degree-days."""

from typing import ClassVar

from jaxtyping import Scalar

from jaxtree.declare import Part, Real, parameter
from jaxtree.physics.numerics import at_least, at_most

_SLEET = 2.0  # K over which snow gives way to rain
_PATCHY = 3.0  # mm of water, below which snow covers only a part of the ground


class Snow(Part):
    """Precipitation that falls frozen lies until it melts, at `melt_factor` × max(T, 0 °C).

    It passes the crown, and none of it sublimates.

    Example:
        >>> canopy = jt.Interception(snow=jt.Snow(melt_factor=2.0))
    """

    cited: ClassVar = "Hock 2003"

    threshold: Real = parameter(
        1.0, unit="degC", bounds=(-2.0, 4.0), doc="air temperature at which half falls as snow"
    )
    melt_factor: Real = parameter(
        2.5, unit="mm d-1 K-1", bounds=(0.5, 8.0), doc="melt for each degree-day above freezing"
    )

    def frozen_share(self, temperature: Scalar) -> Scalar:
        return at_most(at_least(0.5 + (self.threshold - temperature) / _SLEET, 0.0), 1.0)

    def melt(self, snow: Scalar, temperature: Scalar) -> Scalar:
        """In mm h⁻¹, from `snow` mm of water."""
        return self.melt_factor / 24 * at_least(temperature, 0.0) * at_most(snow / _PATCHY, 1.0)
