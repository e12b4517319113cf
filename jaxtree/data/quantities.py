"""The quantities that the reader knows: their names in files, their units and their limits."""

import re
from dataclasses import dataclass, replace
from typing import Any

from jaxtree.data.parse import units
from jaxtree.data.parse.vocabulary import VOCABULARY
from jaxtree.data.record import Basis, SensorKind
from jaxtree.physics import constants
from jaxtree.variables import DRIVERS


@dataclass(frozen=True)
class Form:
    """A kind of unit that a quantity comes in, and the factor from it to the clean unit."""

    unit: str
    factor: float = 1.0
    interval_power: int = 0  # times the interval in seconds to this power: amounts against rates
    per_area: bool = False


@dataclass(frozen=True)
class Quantity:
    """Something that a column can hold.

    Attributes:
        name: What options call it.
        column: Its name in a clean table.
        forms: The units it converts from. The first is the clean unit, in CF spelling.
        limits: The range of possible values, in the clean unit.
        names: A pattern of the names that mean it, where a space stands for any separator or none.
        vague: A pattern of names that mean it only if nothing in the header says otherwise.
        kind: The sensor that it makes. Without one it is weather, of which a table has one column.
        cf_names: Its CF standard names. The first is the one that is written.
        ranges: For a column without a unit, the units that are possible, each with the range in
            which its largest ordinary value must then lie. Unless just one fits, the user is asked.
        daily_ranges: Those in a table of days, where they differ.
        examples: The units that a question offers.
    """

    name: str
    column: str
    forms: tuple[Form, ...]
    limits: tuple[float, float]
    names: str = ""
    vague: str = ""
    kind: SensorKind | None = None
    basis: Basis = "tree"
    cf_names: tuple[str, ...] = ()
    ranges: tuple[tuple[str, float, float], ...] = ()
    daily_ranges: tuple[tuple[str, float, float], ...] = ()
    examples: str = ""

    @property
    def unit(self) -> str:
        return self.forms[0].unit


def _frozen(value: Any) -> Any:
    """An entry of the vocabulary as a field of a `Quantity`, which must be hashable."""
    if isinstance(value, list):
        return tuple(map(_frozen, value))
    if isinstance(value, dict):
        form = Form(**value)
        return replace(form, factor=getattr(constants, str(form.factor), form.factor))
    return value.format(**VOCABULARY["patterns"]) if isinstance(value, str) else value


def _quantity(name: str) -> Quantity:
    entry = {key: _frozen(value) for key, value in _ENTRIES.get(name, {}).items()}
    if "of" in entry:
        mean = _quantity(entry.pop("of"))
        column = mean.column.replace(mean.name, name)
        unnamed = replace(mean, name=name, column=column, names="", vague="", cf_names=())
        return replace(unnamed, **entry)
    if name not in DRIVERS:
        return Quantity(name, **entry)
    driver = DRIVERS[name]
    # A table holds what arrived in each interval, and the driver is its rate.
    amount = driver.course == "amount"
    unit = driver.unit.replace(" h-1", "") if amount else driver.unit
    own, others = (driver.cf_name,) if driver.cf_name else (), entry.pop("cf_names", ())
    forms = (Form(unit), *entry.pop("forms", ()))
    cf_names = others + own if amount else own + others
    return Quantity(name, driver.column, forms, driver.limits, cf_names=cf_names, **entry)


_ENTRIES = VOCABULARY["quantities"]
_LISTED = [*_ENTRIES, *(name for name in DRIVERS if name not in _ENTRIES)]
_WEATHER = [_quantity(name) for name in _LISTED if name in DRIVERS or name == "relative_humidity"]
_ALL = [*_WEATHER, *(item for item in map(_quantity, _LISTED) if item not in _WEATHER)]

QUANTITIES = {quantity.name: quantity for quantity in _ALL}
#: The quantity that each of a day's extremes is an extreme of.
EXTREMES = {name: QUANTITIES[entry["of"]] for name, entry in _ENTRIES.items() if "of" in entry}
BY_COLUMN = {quantity.column: quantity for quantity in reversed(_ALL)}
BY_CF_NAME = {name: quantity for quantity in _ALL for name in quantity.cf_names}
#: A column of a clean table, with its sensor's label and position: `sap_flow_kg_h:oak@1.3m`.
CLEAN_NAME = re.compile(rf"({'|'.join(BY_COLUMN)})(?::(.+?))?(?:@(\d+(?:\.\d+)?)m)?", re.IGNORECASE)

#: The weather's columns, in the order in which a clean table starts with them.
WEATHER = tuple(quantity.column for quantity in _WEATHER)
#: What is read only from tables of days.
DAILY = (*EXTREMES, "sunshine")
#: Measures of humidity that serve only to derive VPD.
HUMIDITY_PROXIES = ("dew_point_C", "vapour_pressure_kPa", "specific_humidity_kg_kg")
SOIL_KINDS: tuple[SensorKind, ...] = ("soil_water", "soil_potential")
#: The kinds that are amounts of water on the ground, and so are summed over a step.
SUMMED_KINDS = ("throughfall", "stand_transpiration", "evapotranspiration")
TREE_KINDS = ("sap_flow", "diameter", "psi_leaf", "psi_predawn", "psi_midday", "psi_stem")


def sensor_quantity(kind: SensorKind, basis: Basis) -> Quantity:
    return next(item for item in _ALL if (item.kind, item.basis) == (kind, basis))


def form_for(quantity: Quantity, unit: str) -> Form | None:
    """The form of `quantity` that `unit` converts to, if there is one."""
    return next((form for form in quantity.forms if units.converter(unit, form.unit)), None)
