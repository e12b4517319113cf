"""What the surroundings are doing at one instant."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxtree.declare import as_float
from jaxtree.errors import InputError
from jaxtree.physics.constants import PAR_PER_SHORTWAVE
from jaxtree.variables import DRIVERS

KNOWN = "known_"  # before a driver's name: 1 if it was measured, 0 if it only holds a place


class Weather:
    """The value of each driver at one instant, as attributes: `weather.vpd`.

    PAR and shortwave stand in for each other, and drivers with a default need not be given.
    `"rain" in weather` tells whether one was. In a batch of sites every driver is given, and
    `known` tells whether this site measured it.

    Args:
        **values: each driver, in the unit of its row in `jaxtree.variables.DRIVERS`.

    Example:
        >>> float(jt.Weather(vpd=1.2).wind)
        2.0
    """

    def __init__(self, **values: ArrayLike):
        self._values: Mapping[str, ArrayLike] = values
        self._replaced: frozenset[str] = frozenset()
        self._read: set[str] = set()

    def noting(self, read: set[str]) -> "Weather":
        """The same weather, which adds to `read` the name of each driver that is asked of it."""
        noted = Weather(**self._values)
        noted._read = read
        return noted

    def wanted(self, name: str) -> None:
        """Note that a law went without a driver, so that the run can warn of it."""
        self._read.add(f"no {name}")

    def __contains__(self, name: str) -> bool:
        return name in self._values

    def known(self, name: str) -> bool | Array:
        """Whether a driver was given, and is no mere placeholder. In a batch it is traced."""
        if name not in self or KNOWN + name not in self:
            return name in self
        return getattr(self, KNOWN + name).ravel()[0] > 0.5  # a history has it for every hour

    def either(self, name: str, given: Callable[[], Any], otherwise: Callable[[], Any]) -> Any:
        """`given()` where the driver is `known`, and else `otherwise()`."""
        if isinstance(known := self.known(name), bool):
            return given() if known else otherwise()
        return jnp.where(known, given(), otherwise())

    def __getattr__(self, name: str) -> Array:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self:
            self._read |= {name} - self._replaced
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
        kept = {n: x for n, x in self._values.items() if n.removeprefix(KNOWN) not in values}
        changed = Weather(**kept, **values).noting(self._read)
        changed._replaced = self._replaced.union(values)
        return changed

    def shaded(self, share: ArrayLike) -> "Weather":
        """The same weather with only `share` of the light."""
        return self.replace(par=self.par * share)

    def lit(self, factor: ArrayLike) -> "Weather":
        """The same weather with `factor` times the sunlight, as light and as energy."""
        return self.replace(par=self.par * factor, shortwave=self.shortwave * factor)
