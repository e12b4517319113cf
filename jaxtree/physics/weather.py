"""What the surroundings are doing at one instant."""

import dataclasses
from collections.abc import Mapping

from jaxtyping import Array, ArrayLike

from jaxtree.declare import as_float
from jaxtree.errors import InputError
from jaxtree.physics.constants import PAR_PER_SHORTWAVE


@dataclasses.dataclass(frozen=True)
class Driver:
    """A variable that can drive a model: its unit, its column in files, and its default."""

    unit: str
    column: str
    default: float | None = None


DRIVERS = {
    "air_temperature": Driver("°C", "air_temperature_C", 15.0),
    "vpd": Driver("kPa", "vpd_kPa"),
    "shortwave": Driver("W m-2", "shortwave_W_m2"),
    "par": Driver("µmol m-2 s-1", "par_umol_m2_s"),
    "net_radiation": Driver("W m-2", "net_radiation_W_m2"),
    "clear_sky": Driver("W m-2", "clear_sky_W_m2"),
    "wind": Driver("m s-1", "wind_m_s", 2.0),
    "pressure": Driver("kPa", "pressure_kPa", 101.3),
    "rain": Driver("mm h-1", "rain_mm", 0.0),
    "soil_water": Driver("m3 m-3", "soil_water_m3_m3"),
    "soil_potential": Driver("MPa", "soil_potential_MPa"),
    "surface_potential": Driver("MPa", "surface_potential_MPa"),
    "leaf_transpiration": Driver("kg m-2 s-1", "leaf_transpiration_kg_m2_s"),
    "transpiration": Driver("kg h-1", "transpiration_kg_h"),
    "sealed": Driver("1", "sealed", 0.0),
}


class Weather:
    """The value of each driver at one instant, as attributes: `weather.vpd`.

    PAR and shortwave stand in for each other, and drivers with a default need not be given.
    `"rain" in weather` tells whether one was.
    """

    def __init__(self, **values: ArrayLike):
        self._values: Mapping[str, ArrayLike] = values

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self:
            return as_float(self._values[name])
        if name == "par" and "shortwave" in self:
            return self.shortwave * PAR_PER_SHORTWAVE
        if name == "shortwave" and "par" in self:
            return self.par / PAR_PER_SHORTWAVE
        driver = DRIVERS.get(name)
        if driver and driver.default is not None:
            return as_float(driver.default)
        column = f" (column {driver.column} in a file)" if driver else ""
        raise InputError(
            f"This model needs {name}{column}, but the weather has only "
            f"{', '.join(self._values) or 'defaults'}. Add it, or choose another model."
        )

    def replace(self, **values: ArrayLike) -> "Weather":
        return Weather(**{**self._values, **values})

    def shaded(self, share: ArrayLike) -> "Weather":
        """The same weather with only `share` of the light."""
        return self.replace(par=self.par * share)
