"""A tree and its site as arrays, and many of them as one batch."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxtree.declare import as_float, is_traced
from jaxtree.errors import InputError
from jaxtree.forcing.blocks import in_blocks
from jaxtree.forcing.forcing import Forcing
from jaxtree.forcing.history import Past
from jaxtree.forcing.signals import RowMeans, Series, Steps, on_host
from jaxtree.forest.sensors import Readings
from jaxtree.physics.history import FEWEST_DAYS
from jaxtree.physics.weather import KNOWN
from jaxtree.variables import DRIVERS

Number = Float[Any, ""]

#: What holds the place of each driver that a site may lack.
PLACEHOLDERS = {
    **{name: DRIVERS[name].default for name in ("air_temperature", "wind", "pressure", "rain")},
    **{"soil_water": 0.25, "soil_potential": 0.0, "day_length": 14.0, "leaf_area_index": 1.0},
    **{"irrigation": 0.0, "co2": 420.0},
}
BY_COHORT = ("traits", "trait_spreads", "sizes", "lessons")


class Design(NamedTuple):
    """The choices that decide a tree's structure. The sites of a batch must share them.

    Attributes:
        soil_column: a whole tree's soil is simulated layer by layer, and not measured.
        bent: the weather bends in the middle of each row, and a run takes twice the steps.
    """

    model: str = "rc"
    stomata: str = "jarvis"
    evaporation: str = "leaf-energy-balance"
    seasons: bool = True
    soil_column: bool = False
    bent: bool = False


class SiteInputs(eqx.Module):
    """One tree and its site, as a pytree of floating-point arrays. `site_inputs` makes it.

    Every site has the same keys, so any of them stack. Change a value with `equinox.tree_at` or
    `dataclasses.replace`.

    Attributes:
        weather: each driver's mean over each row, in its unit. Rain is in mm h⁻¹.
        known: for each driver that a site may lack, 1 if it was measured and else 0.
        steps: how many steps are real, and not padding.
        traits, trait_spreads: the values that the tree is built from, and their uncertainty. They
            are those of `species`, and `evergreen` and `sheds`, as in `Deciduous` and `Seasons`.
        sizes: in m and m², or 0 where they are unknown.
        soil: its `depth` in m or 0, which is `exact` or else a limit; each layer's share of that
            `thickness`, its `field_capacity` and its `wilting_point`; the `law` for a whole tree's
            column; and the weight of a probe, `probed`.
        climate: the means of the weather that some priors refer to, and 1 if it came `by_day`; and
            the `leaf_area_index` and `root_zone_water` that so many `years` of it would support.
        lessons: what the fits of other sites say of a tree of this type.
        readings: each sensor's, by name.
        step: its length in hours.
        rows_per_step: of `weather`, which is more than 1 for steps of over an hour.
        design: the kind of model and its laws.
        cohorts: for a stand, each one's name and species. Its `traits`, `trait_spreads`, `sizes`
            and `lessons` then have one row for each, and `sizes` has their `stems` on a m².
        past: for one part of a long record, the weather that its seasons remember.

    Example:
        >>> inputs = jt.site_inputs(season)
        >>> inputs.weather["vpd"].shape == (len(season.weather),)
        True
    """

    weather: dict[str, Float[Any, " rows"]]
    known: dict[str, Number]
    steps: Number
    traits: dict[str, Number]
    trait_spreads: dict[str, Number]
    sizes: dict[str, Number]
    soil: dict[str, Any]
    climate: dict[str, Number]
    lessons: dict[str, Any]
    readings: dict[str, Readings]
    step: float = eqx.field(static=True)
    rows_per_step: int = eqx.field(static=True)
    design: Design = eqx.field(static=True)
    cohorts: tuple[tuple[str, str], ...] = eqx.field(static=True, default=())
    past: Past | None = None

    @classmethod
    def of_weather(
        cls,
        weather: Mapping[str, Any],
        rows: Any,
        row: float,
        past: Past | None,
        bent: bool = False,
    ) -> "SiteInputs":
        """No more than `run_site` needs: so many real `rows` of `row` hours."""
        rest: Any = dict.fromkeys((*BY_COHORT, "known", "soil", "climate", "readings"), {})  # noqa: RUF024
        form: Any = {"step": row, "rows_per_step": 1, "design": Design(bent=bent)}
        return cls(weather=dict(weather), steps=rows, past=past, **form, **rest)

    @property
    def rows(self) -> int:
        return self.weather["vpd"].shape[-1]

    @property
    def mask(self) -> Bool[Array, "*sites steps"]:
        """True for each step that is real."""
        return jnp.arange(self.rows // self.rows_per_step) < self.steps[..., None]

    def lone_trees(self) -> list["SiteInputs"]:
        """A stand's cohorts, each as if it stood alone."""
        rows = {name: getattr(self, name) for name in BY_COHORT}
        return [
            dataclasses.replace(self, cohorts=(), **jax.tree.map(lambda x, i=i: x[i], rows))
            for i in range(len(self.cohorts))
        ]

    def forcing(self) -> Forcing:
        """The weather as `simulate` takes it."""
        row = self.step / self.rows_per_step
        return forcing_of(self.weather, self.known, row, bent=self.design.bent).remembering(
            self.past
        )


def forcing_of(
    weather: Mapping[str, Any],
    known: Mapping[str, Any],
    row: float,
    start: str | None = None,
    blocks: bool = False,
    bent: bool = False,
) -> Forcing:
    """Rows of `row` hours as forcing. A placeholder is left out, unless `known` is traced.

    With `blocks`, the rows are joined into those.
    """
    edges, clock = row * np.arange(len(weather["vpd"]) + 1), None
    drivers: dict[str, Any] = {}
    for name, values in weather.items():
        if is_traced(flag := known.get(name, 1.0)):
            drivers[KNOWN + name] = flag
        elif not flag and name not in ("air_temperature", "wind", "pressure"):
            continue  # those three stay, so that more sites share a compiled program
        if DRIVERS[name].course in ("line", "trend"):
            drivers[name] = (Series if bent else RowMeans).from_means(edges, values, clock)
            clock = drivers[name].clock  # one for all, since a century's is large
        else:
            # The solver steps to every change, and needs no stop within a dry spell.
            changes = np.ones(len(values)) if is_traced(values) else np.diff(values, prepend=np.nan)
            needed = np.flatnonzero(changes)
            drivers[name] = Steps(edges[needed], on_host(values)[needed], hold=True)
    if blocks:
        drivers = {**in_blocks({name: weather[name] for name in drivers}, row)}
    return Forcing(start=start, extra=drivers, optional=drivers)


def stack_sites(sites: Sequence[SiteInputs]) -> SiteInputs:
    """Many trees' inputs as one, with a leading axis on every array, for `jax.vmap`.

    Their lengths, drivers, sensors and species may differ. Short records are padded, and `mask`
    tells which steps are real. A sensor that a site lacks has no readings that count.

    Args:
        sites: from `site_inputs`, with one step and one kind of model.

    Returns:
        The batch.

    Raises:
        InputError: if the sites differ in their step, their model or its laws.

    Example:
        >>> batch = jt.stack_sites([jt.site_inputs(season, tree) for tree in season.trees])
        >>> jax.vmap(jt.site_model)(batch).leaf_area.shape
        (2,)
    """
    sites = [] if isinstance(sites, SiteInputs) else list(sites)
    if not sites or not all(isinstance(x, SiteInputs) and not x.steps.ndim for x in sites):
        raise InputError("stack_sites takes a list of what site_inputs returns.")
    forms = [
        {"step": (x.step, x.rows_per_step), "drivers": sorted(x.weather), "cohorts": x.cohorts}
        | x.design._asdict()
        for x in sites
    ]
    for number, form in enumerate(forms):
        for name in (name for name in form if form[name] != forms[0][name]):
            raise InputError(
                f"Sites 0 and {number} differ in their {name}: {forms[0][name]} and {form[name]}. "
                "Give all one step=, model=, soil= and set of laws, or make two batches."
            )
    kinds: dict[str, list[Any]] = {}
    sites = [dataclasses.replace(x, readings=dict(_by_kind(x.readings, kinds))) for x in sites]
    named = (each for site in sites for each in site.readings.items())
    longest, rows = dict(sorted(named, key=lambda x: len(x[1].values))), max(x.rows for x in sites)
    return jax.tree.map(
        lambda *x: as_float(np.stack(x)), *(_padded(x, rows, longest) for x in sites)
    )


def _by_kind(readings: Mapping[str, Readings], kinds: dict[str, list[Any]]) -> Iterator[Any]:
    """A name gets a number where another site's sensor of that name reads in another way."""
    for name, each in readings.items():
        kind, seen = (jax.tree.structure(each), each.are_means), kinds.setdefault(name, [])
        seen += [kind] * (kind not in seen)
        yield name + f" ({seen.index(kind) + 1})" * (kind != seen[0]), each


def _padded(site: SiteInputs, rows: int, longest: Mapping[str, Readings]) -> SiteInputs:
    """Beyond its end the weather goes on as the seasonal laws take it to for a lone site."""
    day = max(round(24 * site.rows_per_step / site.step), 1)
    index = np.arange(-(-site.rows // day) * day)
    index = np.where(index < site.rows, index, index - day).clip(0, site.rows - 1)
    index = np.resize(index, max(len(index), FEWEST_DAYS * day))
    index = np.append(index, np.resize(index[-day:], rows))[:rows]
    index[site.rows : site.rows + 1] = site.rows - 1  # which the last half of a row leads up to
    readings = {
        name: site.readings[name].padded(len(like.values))
        if name in site.readings
        else dataclasses.replace(like, used=np.zeros(len(like.used)))
        for name, like in longest.items()
    }
    weather = {name: np.asarray(values)[index] for name, values in site.weather.items()}
    return dataclasses.replace(site, weather=weather, readings=readings)
