"""What a dendrometer reads beside elastic shrinkage: growth, and bark that swells and dries."""

from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Scalar

from jaxtree.declare import Part, Real, parameter
from jaxtree.physics.history import History, recent
from jaxtree.physics.numerics import at_least
from jaxtree.physics.sun import half_day
from jaxtree.physics.weather import Weather

_SEEN = "diameter"
_ROUNDED = 0.05  # MPa over which growth sets in
_HUMID = 0.3  # kPa of VPD that dries the outer bark e-fold


def last_growing_day(latitude: float | None) -> float:
    """Its length in hours: that of a month after midsummer, and nearer the equator ever less."""
    north = abs(latitude or 0.0)
    return min(2 * half_day(203, north), 22.0) - max(30 - north, 0.0) / 4


class Growth(Part):
    """Cells that expand for good while their turgor exceeds a threshold (Lockhart 1965).

        dG/dt = φ max(ψ − ψ_y, 0) σ((T − 6 °C)/2 K) σ((L − L_end)/0.3 h)

    T is the mean temperature of about the last eight days and L the day's length, which ends the
    season only while days shorten. The diameter is G, plus the model's elastic change, plus two
    slow reversible ones: living bark that settles over days to the soil's potential, and dead bark
    that swells in humid air. The water that new cells hold is too little to count in the balance.

    Example:
        >>> model = jt.StorageModel(growth=jt.Growth.at(latitude=47.0))
    """

    cited: ClassVar = "Lockhart 1965"

    extensibility: Real = parameter(
        0.05,
        unit="mm d-1 MPa-1",
        bounds=(0.001, 2.0),
        doc="growth of the diameter with turgor above the threshold, φ",
        fitted_to=_SEEN,
        spread=1.0,
    )
    yield_potential: Real = parameter(
        -0.8,
        unit="MPa",
        bounds=(-3.0, -0.1),
        doc="potential below which growth stops, ψ_y",
        fitted_to=_SEEN,
        spread=0.3,
    )
    last_day_length: Real = parameter(
        14.5,
        unit="h",
        bounds=(4.0, 23.0),
        doc="length of the shortening day that halves growth, L_end",
        fitted_to=_SEEN,
        spread=0.04,
    )
    settling: Real = parameter(
        0.4,
        unit="mm MPa-1",
        bounds=(0.005, 10.0),
        doc="change of diameter with the soil's potential",
        fitted_to=_SEEN,
        spread=0.8,
    )
    swelling: Real = parameter(
        0.1,
        unit="mm",
        bounds=(0.002, 2.0),
        doc="change of diameter from dry air to saturated",
        fitted_to=_SEEN,
        spread=1.0,
    )

    @classmethod
    def at(cls, latitude: float | None) -> "Growth":
        """Growth that ends about a month after midsummer, and in the tropics not at all."""
        return cls(last_day_length=last_growing_day(latitude))

    def ahead(self, history: History) -> dict[str, Array]:
        weather = history.weather
        growing = jax.nn.sigmoid((recent(history.daily(weather.air_temperature), 8) - 6) / 2)
        if "day_length" in weather:
            length = history.hourly(weather.day_length)
            ending = jax.nn.sigmoid((history.daily(length) - self.last_day_length) / 0.3)
            growing *= jnp.where(length[23::24] < length[::24], ending, 1.0)
        humid = jnp.exp(-at_least(history.hourly(weather.vpd), 0.0) / _HUMID)
        return {"growing": growing, "bark_wetness": recent(humid, 18)}

    def __call__(self, weather: Weather, potential: Scalar) -> Scalar:
        """The rate of growth, in mm h⁻¹."""
        above = potential - self.yield_potential
        turgor = (above + jnp.sqrt(above**2 + _ROUNDED**2)) / 2
        return self.extensibility / 24 * turgor * weather.growing

    def reversible(self, weather: Weather, soil_potential: Scalar) -> Scalar:
        """The bark's slow changes, in mm."""
        return self.settling * soil_potential + self.swelling * weather.bark_wetness
