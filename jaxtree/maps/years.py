"""One year of many cells in one compiled program, from their days or hours to yearly values."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxtree.data.prepare import daily, derive
from jaxtree.data.prepare.derive import NET, PAR, PER_WATT, SHORTWAVE, VPD
from jaxtree.data.prepare.weather import PRESSURE, RAIN
from jaxtree.declare import parameters, set_parameters
from jaxtree.forcing.history import Past
from jaxtree.forest import days
from jaxtree.forest.build import site_model
from jaxtree.forest.inputs import PLACEHOLDERS, SiteInputs
from jaxtree.forest.years import Legacy, run_year
from jaxtree.maps.weather import AMOUNTS, PASSED
from jaxtree.models.base import Model
from jaxtree.physics import air, diurnal, sun
from jaxtree.physics.history import SHORT_MEMORY
from jaxtree.programs import program
from jaxtree.sites.climate import daily_climate, is_autumn
from jaxtree.sites.scenario import FEWEST, changed_weather
from jaxtree.variables import DRIVERS

DAYS = 367  # of a year, with one to look ahead to
DEATH = "death"  # among the yearly values, the day of the year on which a member died
_SPECIFIC, _VAPOUR = "specific_humidity_kg_kg", "vapour_pressure_kPa"

Values = dict[str, Float[Any, "members ..."]]
Hours = dict[str, Float[Any, "*cells days hours"]]
Change = Mapping[str, Float[Any, ""]]


class Cells(NamedTuple):
    """Their weather by the day or by the hour, and their places.

    Attributes:
        ahead: the mean solar hour at which each of their days begins, within half an hour of 0.
        elevation: NaN if it is unknown.
    """

    table: dict[str, Float[Any, "cells days steps"]]
    latitude: Float[Any, " cells"]
    ahead: Float[Any, " cells"]
    elevation: Float[Any, " cells"]


class Year(NamedTuple):
    """The weather of some cells through `length` days, and the `last` year's through `before`.

    Attributes:
        moments: the hour of each day's predawn and of its midday.
    """

    weather: Hours
    moments: tuple[Float[Any, "cells days"], Float[Any, "cells days"]]
    length: Int[Any, ""]
    last: Hours
    before: Int[Any, ""]


def _hours(cell: Cells, numbers: Any) -> Hours:
    """One cell's weather as `read_season` would make it. What is steady keeps an axis of 1."""
    table, elevation = dict(cell.table), jnp.nan_to_num(cell.elevation)
    course = diurnal.Days(numbers, cell.latitude, cell.ahead + sun.equation_of_time(numbers))
    table.setdefault(PRESSURE, air.pressure_at(elevation))
    if _SPECIFIC in table:
        table.setdefault(_VAPOUR, air.vapour_pressure(table[_SPECIFIC], table[PRESSURE]))
    if table[RAIN].shape[1] == 1:
        hourly = daily.hours_of({n: jnp.ravel(x) for n, x in table.items()}, course)[0]
        hourly |= {n: x / (24 if n in AMOUNTS else 1) for n, x in table.items() if n in PASSED}
        weights = diurnal.raininess(hourly[VPD])
        hourly[RAIN] *= weights / weights.mean(axis=1, keepdims=True)
    else:
        hourly = table | {VPD: table[VPD].clip(0) if VPD in table else derive.deficit(table)}
    light = next(hourly[name].clip(0) / x for name, x in PER_WATT.items() if name in hourly)
    hourly |= {name: hourly.get(name, PER_WATT[name] * light).clip(0) for name in (SHORTWAVE, PAR)}
    clear = sun.clear_sky_share(elevation) * course.top_of_atmosphere.sum(axis=1, keepdims=True)
    clearness = jnp.where(
        clear > 0, light.sum(axis=1, keepdims=True) / clear, derive.USUAL_CLEARNESS
    )
    hourly.setdefault(NET, derive.net_under(clearness, hourly))
    first, last = (2 * sun.half_day(numbers + x, cell.latitude)[:, None] for x in (-0.5, 0.5))
    hourly[DRIVERS["day_length"].column] = first + (last - first) * (np.arange(24) + 0.5) / 24
    hourly.setdefault(DRIVERS["wind"].column, PLACEHOLDERS["wind"])
    found = {name: hourly[x.column] for name, x in DRIVERS.items() if x.column in hourly}
    return {DRIVERS[name].column: x + jnp.zeros_like(clear) for name, x in found.items()}


def _drivers(hours: Hours) -> dict[str, Float[Array, " hours"]]:
    found = {name: hours[x.column] for name, x in DRIVERS.items() if x.column in hours}
    return {name: jnp.broadcast_to(x, (len(x), 24)).ravel() for name, x in found.items()}


@program
def by_the_hour(cells: Cells, numbers: Any) -> tuple[Hours, Any]:
    """The `weather` and the `moments` of a `Year` whose days have those numbers."""

    def one(cell: Cells) -> tuple[Hours, Any]:
        midnights = 24.0 * np.arange(len(numbers) + 1) - cell.ahead
        calendar = days.Calendar.of(1.0, midnights, numbers, cell.latitude, None)
        return _hours(cell, numbers), (calendar.predawns, calendar.middays)

    return jax.vmap(one)(cells)


@program
def climates(cells: Cells, numbers: Any) -> dict[str, Float[Array, "cells days"]]:
    """What `climate_of` needs, and each day's share of `autumn`."""

    def one(cell: Cells) -> dict[str, Array]:
        own = _drivers(_hours(cell, numbers))
        autumn = is_autumn(own["air_temperature"], own["day_length"]).reshape(-1, 24)
        return daily_climate(own, 1.0) | {"autumn": autumn.mean(axis=1)}

    return jax.vmap(one)(cells)


@program
def likeliest(batch: SiteInputs) -> Values:
    """The parameters of each cell's tree."""
    return jax.vmap(lambda x: {n: p.value for n, p in parameters(site_model(x)).items()})(batch)


def _over_members(function: Any, members: Any, year: Year, change: Change) -> Any:
    """`function(member, inputs, moments)`. The draws of one cell lie side by side."""

    def after(reach: int) -> tuple[Hours, Past]:
        """This year after at most so many days of the last, and a `Past` that is to hold it."""
        before = jnp.minimum(year.before, reach)

        def joined(last: Array, now: Array) -> Array:
            last = lax.dynamic_slice_in_dim(last, year.before - before, reach, 1)
            return lax.dynamic_update_slice_in_dim(jnp.concatenate([last, now], 1), now, before, 1)

        hours = np.arange(24 * (reach + DAYS)) + 0.5 - 24.0 * before
        past = Past(-24.0 * before, before + year.length + 1, hours, {})
        return jax.tree.map(joined, year.last, year.weather), past

    (two_years, long), (weeks, short) = after(DAYS), after(SHORT_MEMORY)

    def one(member: Any, own: Any) -> Any:
        now, both, lately = (_drivers(x | changed_weather(x, change)) for x in own[:3])
        whole = long._replace(tables=both, lately=short._replace(tables=lately))
        return function(member, SiteInputs.of_weather(now, 24.0 * year.length, 1.0, whole), own[3])

    count, size = len(year.moments[0]), len(jax.tree.leaves(members)[0])
    found = year.weather, two_years, weeks, year.moments
    found = jax.tree.map(lambda x: x[0] if count == 1 else x.repeat(size // count, axis=0), found)
    return jax.vmap(one, (0, None if count == 1 else 0))(members, found)


def _tree(model: Model, values: Values, change: Change) -> Model:
    left = jnp.maximum(1 + change.get("leaf_area", 0.0) / 100, FEWEST)
    return set_parameters(model, values | {"ground_area": values["ground_area"] / left})


@program
def at_start(change: Change, values: Values, year: Year, model: Model) -> Legacy:
    def one(own: Values, inputs: SiteInputs, _: Any) -> Legacy:
        return Legacy.at_start(_tree(model, own, change), inputs)

    return _over_members(one, values, year, change)


@program
def one_year(
    legacy: Legacy, change: Change, values: Values, year: Year, model: Model
) -> tuple[Legacy, Values]:
    midnights = 24 * jnp.minimum(jnp.arange(DAYS + 1), year.length)

    def one(member: Any, inputs: SiteInputs, moments: Any) -> tuple[Any, Values]:
        calendar = days.Calendar(
            1.0, midnights, moments[0], moments[1], jnp.array([0, year.length])
        )
        _, by_day, left = run_year(_tree(model, member[0], change), inputs, calendar, member[1])
        risk = jnp.where(jnp.arange(DAYS) < year.length, by_day["failure_risk"], 0.0)
        yearly = {name: x[0] for name, x in days.yearly(by_day, calendar).items()}
        return left, yearly | {DEATH: days.death(risk)}

    return _over_members(one, (values, legacy), year, change)


@program
def one_year_and_slopes(
    moved: tuple[Legacy, Change], legacy: Legacy, change: Change, *rest: Any
) -> tuple[tuple[Legacy, Values], tuple[Legacy, Values]]:
    """With the derivatives of what it returns, given those of its first two arguments."""
    return jax.jvp(lambda *x: one_year(*x, *rest), (legacy, change), moved)
