"""The slow course of a crown: leaves that come and go, and stomata that rest.

Each law is a callable from a `History` to a factor for each day. Like the growing season index of
Jolly et al. (2005, Glob. Change Biol. 11:619), they multiply responses to recent temperature, day
length and dryness, and so need no calendar and no hemisphere.
"""

import math
from collections.abc import Callable
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxtree.declare import Part, Real, added_field, parameter, parameters, set_parameters, share
from jaxtree.errors import InputError
from jaxtree.physics.correction import Correction
from jaxtree.physics.evaporation import equilibrium
from jaxtree.physics.history import Daily, History, recent
from jaxtree.physics.numerics import at_least, at_most, safe_power
from jaxtree.physics.weather import Weather

Factor = Array | float
SeasonalLaw = Callable[[History], Daily]

_SEEN = "sap_flow"
_EQUATORIAL = 0.3  # h by which the day's length swings about its mean at a latitude of 5°
_YEAR_PER_RADIAN = 365 * 24 / 23 / (2 * math.pi)  # in the 23 hours over which its change is taken
_BAREST = 1e-3  # share of the leaves that is always kept, so that their potential is defined


class Deciduous(Part):
    """Leaves that unfold with accumulated warmth and long days, and fall with cold and short ones.

    With T the mean temperature of about the last ten days in °C, and L the day's length in hours,
    the share in leaf only rises while days lengthen, and only falls while they shorten:

        up to σ((T/2 + L − leaf_out)/unfolding)        down to σ((T/2 + L − leaf_fall)/falling)

    Within 10° of the equator, where that length hardly changes, it may ever more freely do both.
    Without a `day_length` the crown stays in leaf, with a warning.

    Example:
        >>> seasons = jt.Seasons(leaves=jt.Deciduous(leaf_out=19.0))
    """

    leaf_out: Real = parameter(
        20.5,
        unit="h",
        bounds=(0.0, 36.0),
        doc="T/2 + L at which half the leaves are out",
        fitted_to=_SEEN,
        spread=2.0,
    )
    unfolding: Real = parameter(
        0.7,
        unit="h",
        bounds=(0.15, 4.0),
        doc="rise of T/2 + L that takes them to 73%",
        fitted_to=_SEEN,
        spread=0.4,
    )
    leaf_fall: Real = parameter(
        16.5,
        unit="h",
        bounds=(0.0, 32.0),
        doc="T/2 + L at which half have fallen",
        fitted_to=_SEEN,
        spread=1.5,
    )
    falling: Real = parameter(
        0.8,
        unit="h",
        bounds=(0.15, 4.0),
        doc="fall of T/2 + L that leaves 27%",
        fitted_to=_SEEN,
        spread=0.4,
    )
    evergreen: Real = share(
        0.03, "share of the summer's transpiring area that stays", fitted_to=_SEEN, spread=0.02
    )

    def __call__(self, history: History) -> Daily:
        if "day_length" not in history.weather:
            history.weather.wanted("day_length")
            return jnp.ones(history.days)
        length = history.daily(history.weather.day_length)
        index = length + recent(history.daily(history.weather.air_temperature), 10, first=14) / 2
        spring = jax.nn.sigmoid((index - self.leaf_out) / self.unfolding)
        autumn = jax.nn.sigmoid((index - self.leaf_fall) / self.falling)
        by_hour = history.hourly(history.weather.day_length)
        change = by_hour[23::24] - by_hour[::24]
        # Under the midnight sun the length does not change, and leaves may still unfold.
        lengthening = (change > 0) | ((change == 0) & (length > 12))
        swing = jnp.sqrt((length - 12) ** 2 + (_YEAR_PER_RADIAN * change) ** 2 + 1e-12)
        freedom = jnp.clip(2 - swing / _EQUATORIAL, 0, 1)

        def day(leaves: Array, today: tuple[Array, ...]) -> tuple[Array, Array]:
            rising, spring, autumn = today
            grown = at_least(spring, leaves[1])
            ratchet = jnp.where(rising, at_least(spring, leaves[0]), at_most(autumn, leaves[0]))
            leaves = jnp.stack([ratchet, at_most(autumn, grown)])
            return leaves, leaves

        first = jnp.stack([jnp.where(lengthening[0], spring[0], autumn[0]), autumn[0]])
        bound, free = lax.scan(day, first, (lengthening, spring, autumn))[1].T
        return self.evergreen + (1 - self.evergreen) * (bound + freedom * (free - bound))


class DrySeason(Part):
    """A crown that does less as the dry season wears on, and recovers with the rains.

        exp(−shedding W/300 mm − aridity (D − usual_deficit))

    W is the evaporation that rain has not yet made good, which levels off at 300 mm, and is zero
    without a record of rain. D is the mean VPD of about the last 45 days. `Seasons.sheds` says
    whether it loses leaves or shuts stomata.

    Example:
        >>> seasons = jt.Seasons(drought=jt.DrySeason(shedding=1.0))
    """

    shedding: Real = parameter(
        0.2,
        unit="1",
        bounds=(0.005, 5.0),
        doc="e-foldings of leaf area or conductance that the driest season costs",
        fitted_to="rain",
        spread=1.0,
    )
    aridity: Real = parameter(
        0.0,
        unit="kPa-1",
        bounds=(-2.0, 2.0),
        doc="the same loss in months of dry air",
        fitted_to=_SEEN,
        spread=0.4,
        slow=True,
    )
    usual_deficit: Real = parameter(
        0.7, unit="kPa", bounds=(0.0, 5.0), doc="mean VPD at which there is no such loss"
    )

    def __call__(self, history: History) -> Daily:
        weather = history.weather
        dry_air = recent(history.daily(weather.vpd), 45, first=14) - self.usual_deficit
        owed = weather.either("rain", lambda: _water_owed(history), lambda: 0.0)
        return jnp.exp(-self.shedding * owed - self.aridity * dry_air)


def _water_owed(history: History, most: float = 300.0) -> Daily:
    """Equilibrium evaporation less rain, as a share of `most` mm."""
    weather = history.weather

    def day(owed: Array, today: tuple[Array, ...]) -> tuple[Array, Array]:
        owed = at_least(owed + today[0] * (1 - owed) - today[1], 0.0)
        return owed, owed

    days = tuple(24 / most * history.daily(rate) for rate in (equilibrium(weather), weather.rain))
    return lax.scan(day, jnp.zeros(()), days)[1]


class Acclimation(Part):
    """Stomata that rest through the winter, and follow the last few days' weather.

        σ((T − waking)/3 K) (L/14 h)^photoperiod exp(−hardening (D − usual_dryness))

    T is the mean temperature of about the last eight days, L the day's length, and D the mean VPD
    of about the last five days.

    Example:
        >>> seasons = jt.Seasons(rest=jt.Acclimation(waking=4.0))
    """

    waking: Real = parameter(
        0.0,
        unit="degC",
        bounds=(-15.0, 15.0),
        doc="mean temperature that halves the conductance",
        fitted_to="air_temperature",
        spread=3.0,
    )
    photoperiod: Real = parameter(
        0.0,
        unit="1",
        bounds=(-4.0, 4.0),
        doc="power of the day's length",
        fitted_to="day_length",
        spread=1.0,
        slow=True,
    )
    hardening: Real = parameter(
        0.15,
        unit="kPa-1",
        bounds=(-2.0, 2.0),
        doc="closure after days of dry air",
        fitted_to=_SEEN,
        spread=0.3,
    )
    usual_dryness: Real = parameter(
        0.7, unit="kPa", bounds=(0.0, 5.0), doc="mean VPD to which the conductance refers"
    )

    def __call__(self, history: History) -> Daily:
        weather = history.weather
        warmth = recent(history.daily(weather.air_temperature), 8)
        dry_air = recent(history.daily(weather.vpd), 5) - self.usual_dryness
        factor = jax.nn.sigmoid((warmth - self.waking) / 3) * jnp.exp(-self.hardening * dry_air)
        if "day_length" not in weather:
            weather.wanted("day_length")
            return factor
        length = at_least(history.daily(weather.day_length), 1.0)
        return factor * safe_power(length / 14, self.photoperiod)


class Seasons(Part):
    """The seasonal laws of a crown. Any of them may be `None`.

    Attributes:
        leaves: multiplies the leaf area, unless the weather has a `leaf_area_index`.
        drought: does so too if the tree `sheds`, and else multiplies the stomatal conductance.
        rest: multiplies the stomatal conductance.
        correction: does so too, hour by hour.

    Example:
        >>> model = jt.StorageModel(seasons=jt.Seasons(leaves=jt.Deciduous()))
    """

    cited: ClassVar = "Jolly et al. 2005"

    leaves: SeasonalLaw | None = None
    drought: SeasonalLaw | None = None
    rest: SeasonalLaw | None = eqx.field(default_factory=Acclimation)
    sheds: Real = share(1.0, "part of a dry season's effect that is a loss of leaves", formerly=1.0)
    correction: Correction | None = added_field(default=None, formerly=None)

    def ahead(self, history: History) -> dict[str, Daily]:
        """Parameters with a value for each cohort give the results a second axis."""
        values = {name: each.value for name, each in parameters(self).items()}
        if not (cohorts := jnp.broadcast_shapes(*(x.shape for x in values.values()))):
            return self._of_one_crown(history)
        values = {name: jnp.broadcast_to(x, cohorts) for name, x in values.items()}
        return jax.vmap(lambda x: set_parameters(self, x)._of_one_crown(history), 0, 1)(values)

    def _of_one_crown(self, history: History) -> dict[str, Daily]:
        def product(*laws: SeasonalLaw | None) -> Daily:
            factors = [law(history) for law in laws if law is not None]
            return math.prod(factors, start=jnp.ones(history.days))

        drought = product(self.drought)
        shed = 1 + self.sheds * (drought - 1)
        shut = history.weather.either("leaf_area_index", lambda: 1.0, lambda: drought / shed)
        return {"leaf_share": product(self.leaves) * shed, "vigour": product(self.rest) * shut}


def in_season(
    seasons: Seasons | None, weather: Weather, full_index: Array
) -> tuple[Factor, Factor]:
    """Factors on leaf area and on stomatal conductance, for a crown whose LAI is `full_index`."""
    leaves: Factor = 1.0
    vigour: Factor = 1.0
    if seasons is not None:
        if "vigour" not in weather:
            raise InputError("Seasons need the weather's history: use model.prepared(forcing).")
        leaves, vigour = at_least(weather.leaf_share, _BAREST), weather.vigour
        vigour = vigour if seasons.correction is None else vigour * weather.correction
    measured = weather.either(
        "leaf_area_index",
        lambda: at_least(weather.leaf_area_index / full_index, _BAREST),
        lambda: leaves,
    )
    return measured, vigour
