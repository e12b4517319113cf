"""The soil as roots feel it: callables from the weather to a water potential in MPa."""

from collections.abc import Callable
from typing import ClassVar

from jaxtyping import Array

from jaxtree.declare import Part, Real, added_field, parameter, share
from jaxtree.physics.numerics import at_least, safe_power, share_left
from jaxtree.physics.weather import Weather

RootZone = Callable[[Weather], Array]


class Rhizosphere(Part):
    """The share of the roots' conductance that is left at a soil potential ψ: 1/(1 + (ψ/ψ_half)^n).

    Drying soil conducts less, and roots shrink away from it. A tree may then shut its stomata in
    soil that is far wetter than its leaves are on any sunny day.

    Example:
        >>> soil = jt.SoilPotential(-0.4, rhizosphere=jt.Rhizosphere(potential=-0.4))
    """

    cited: ClassVar = "Carminati and Javaux 2020"

    potential: Real = parameter(
        -0.5,
        unit="MPa",
        bounds=(-5.0, -0.03),
        doc="soil potential that halves the conductance, ψ_half",
        fitted_to="soil_potential",
        spread=0.7,
    )
    shape: Real = parameter(2.5, unit="1", bounds=(1.0, 6.0), doc="steepness of the loss, n")

    def __call__(self, potential: Array) -> Array:
        return share_left(potential, self.potential, self.shape)


def in_contact(zone: RootZone, potential: Array, weather: Weather) -> Array | float:
    """The share of the roots' conductance that a root zone leaves them."""
    if (law := getattr(zone, "rhizosphere", None)) is None:
        return 1.0
    if isinstance(zone, SoilProbe):
        return weather.either("soil_potential", lambda: law(potential), lambda: 1.0)
    return law(potential)


class SoilPotential(Part):
    """The weather's `soil_potential` where it has one, and a constant otherwise.

    Attributes:
        rhizosphere: how drying soil cuts the roots off, or `None` if it does not.

    Example:
        >>> model = jt.StorageModel(soil=jt.SoilPotential(-0.4))
    """

    potential: Real = parameter(
        0.0, unit="MPa", bounds=(-3.0, 0.0), doc="soil potential when none is measured"
    )
    probe_factor: Real = parameter(
        1.0,
        unit="1",
        bounds=(0.1, 10.0),
        doc="potential that the roots feel, over that at the probe",
        fitted_to="soil_potential",
        spread=0.5,
        formerly=1.0,
    )
    rhizosphere: Callable[[Array], Array] | None = added_field(default=None, formerly=None)

    def __call__(self, weather: Weather) -> Array:
        return weather.either(
            "soil_potential",
            lambda: self.probe_factor * weather.soil_potential,
            lambda: self.potential,
        )


class SoilMoisture(Part):
    """Campbell's power law on measured moisture θ: ψ = ψ_ref (θ/θ_ref)^(−b).

    Probes are rarely calibrated and rarely sit where the roots are, so the curve is pinned at a
    moisture that the site really has, and its level and steepness are left to a fit. It levels off
    at −10 MPa. Weather without `soil_water` gets its `soil_potential`, or else ψ_ref.

    Example:
        >>> model = jt.StorageModel(soil=jt.SoilMoisture(reference_water=0.3))
    """

    cited: ClassVar = "Campbell 1974"

    reference_water: Real = share(0.25, "moisture that pins the curve, θ_ref", (0.02, 0.7))
    reference_potential: Real = parameter(
        -0.1,
        unit="MPa",
        bounds=(-3.0, -0.003),
        doc="potential at that moisture, ψ_ref",
        fitted_to="soil_water",
        spread=1.0,
    )
    exponent: Real = parameter(
        3.0, unit="1", bounds=(0.3, 15.0), doc="steepness, b", fitted_to="soil_water", spread=0.65
    )

    def __call__(self, weather: Weather) -> Array:
        return weather.either(
            "soil_water",
            lambda: self._of_moisture(weather),
            lambda: SoilPotential(self.reference_potential)(weather),
        )

    def _of_moisture(self, weather: Weather) -> Array:
        wetness = safe_power(
            at_least(weather.soil_water, 1e-3) / self.reference_water, self.exponent
        )
        return 1 / (wetness / self.reference_potential - 0.1)


class SoilProbe(SoilMoisture, SoilPotential):
    """Whatever the weather has of the soil: its potential, or else its moisture, or else nothing.

    It is a `SoilPotential` in the first and last case, and a `SoilMoisture` in the second.

    Attributes:
        rhizosphere: acts only under a measured potential, which alone can show it.

    Example:
        >>> float(jt.SoilProbe(potential=-0.07)(jt.Weather(soil_potential=-0.5)))
        -0.5
    """

    yields_names: ClassVar = True  # most of its parameters are idle at any one site

    def __call__(self, weather: Weather) -> Array:
        return weather.either(
            "soil_potential",
            lambda: self.probe_factor * weather.soil_potential,
            lambda: weather.either(
                "soil_water", lambda: self._of_moisture(weather), lambda: self.potential
            ),
        )
