"""A block of cells through all its years: the work of one task."""

import enum
import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
import xarray as xr

from jaxtree import programs
from jaxtree.data.record import Site, TreeSize
from jaxtree.declare import parameters
from jaxtree.ensemble.devices import cpu_by_default, in_precision
from jaxtree.forest import defaults
from jaxtree.forest.build import site_model, size_of
from jaxtree.forest.inputs import PLACEHOLDERS, Design, SiteInputs
from jaxtree.inference.predictor import stack
from jaxtree.io.cache import enable_cache
from jaxtree.maps import years
from jaxtree.maps.weather import Read, Reader, Table
from jaxtree.maps.years import DAYS, DEATH, Cells, Values, Year
from jaxtree.physics.growth import last_growing_day
from jaxtree.sites.climate import climate_of, unknown_habit
from jaxtree.sites.empirical_priors import Lessons, unfitted
from jaxtree.sites.ensemble import drawn_values
from jaxtree.sites.inputs import bare_inputs
from jaxtree.sites.outcomes import Outcomes
from jaxtree.sites.site_data import habit_of
from jaxtree.traits.species import Species

CAUSES = ("warming", "rain", "leaf_area")
RISK = "failure_risk"
STRESSES = (
    *("transpiration_mm", "psi_predawn_MPa", "psi_midday_MPa", "conductivity_loss_pct"),
    *("safety_margin_MPa", RISK),
)
_NO_CHANGE = dict.fromkeys((*CAUSES, "humidity"), 0.0)
_LANES = 32
_CO2 = "co2_ppm"


class Status(enum.IntEnum):
    """What became of a cell. Only the first two have values."""

    OK = 0
    SOME_DRAWS_FAILED = 1
    NO_WEATHER = 2
    LONG_GAP = 3
    IMPOSSIBLE_WEATHER = 4
    MISSING_OR_IMPOSSIBLE_SITE = 5
    RUN_FAILED = 6


class Plan(NamedTuple):
    """What all blocks share.

    Attributes:
        zoned: times are in UTC, and not in each cell's solar time.
        cells: the most in a block.
        cached: compiled programs are kept on disk.
    """

    reader: Reader
    zoned: bool
    lessons: Lessons
    leaves: str | None
    scenario: Mapping[str, float]
    derivatives: bool
    draws: int
    seed: int
    cells: int
    cached: bool

    @property
    def new_years(self) -> np.ndarray:
        dates = self.reader.dates
        return np.append(np.unique(dates.year, return_index=True)[1], len(dates))


class Tree(NamedTuple):
    species: Species
    size: TreeSize
    site: Site


class Block(NamedTuple):
    """A tile's datasets, still unread, and each cell's longitude and tree."""

    datasets: Mapping[str, xr.Dataset]
    east: xr.DataArray
    trees: Sequence[Tree | None]


def run_block(plan: Plan, block: Block) -> np.ndarray:
    """A record for each cell, with its `status` and a field for each quantity that it has."""
    if plan.cached and programs.shelf is None:
        enable_cache()
    with jax.enable_x64(False), jax.debug_nans(False):
        found = _Work(plan, block).results()
    kinds = [(name, x.dtype, x.shape[1:]) for name, x in found.items()]
    return np.rec.fromarrays([*found.values()], kinds).view(np.ndarray)


class _Work:
    def __init__(self, plan: Plan, block: Block):
        self.plan, self.block = plan, block
        hours = np.nan_to_num(block.east.values) / 15 * plan.zoned
        self.whole_hours = block.east.copy(data=hours.round().astype(int))
        sites = [Site() if tree is None else tree.site for tree in block.trees]
        latitude, elevation = np.array([(x.latitude, x.elevation) for x in sites], float).T
        self.places = Cells({}, latitude, (hours - hours.round()).ravel(), elevation)
        self.status = np.where(np.isnan(latitude), Status.MISSING_OR_IMPOSSIBLE_SITE, Status.OK)
        self.lanes = _LANES if jax.default_backend() == "cpu" else plan.cells * plan.draws

    def results(self) -> dict[str, np.ndarray]:
        climates, filled = self._climates()
        if not (good := np.flatnonzero(self.status == Status.OK)).size:
            return {"status": self.status.astype(np.int8)}
        with cpu_by_default():
            inputs = {cell: self._inputs(cell, climates[cell]) for cell in good.tolist()}
        self.model, changes = in_precision(site_model(inputs[good[0]])), self._changes()
        values, factors = self._members(inputs)
        runs, rows = self._runs(good, values, changes), []
        for i, (cell, own) in enumerate(inputs.items()):
            scaled = [{n: factors[i].get(n, 1) * x[i] for n, x in run.items()} for run in runs]
            rows.append(self._row(cell, scaled) | {"leaf_area_index": _leaf_area_index(own)})
        found = stack(rows) | {name: x[good] for name, x in filled.items()}
        if self.plan.derivatives:
            found |= self._slopes(good, {n: x[:, :1] for n, x in values.items()}, changes[0])
        whole, kept = (
            {"status": self.status.astype(np.int8)},
            self.status[good] != Status.RUN_FAILED,
        )
        for name in [*rows[0], *found]:
            whole[name] = np.full((len(self.status), *found[name].shape[1:]), np.nan, "f4")
            whole[name][good[kept]] = found[name][kept]
        return whole

    def _changes(self) -> list[dict[str, Any]]:
        """The scenario, and then its baseline in a form that the same program takes."""
        if not (scenario := {**self.plan.scenario}):
            return [{}]
        adds = "co2" in scenario and _CO2 not in {x.column for x in self.plan.reader.pieces}
        return [_NO_CHANGE | scenario, _NO_CHANGE | ({"co2": PLACEHOLDERS["co2"]} if adds else {})]

    def _years(self) -> Iterator[tuple[range, Read]]:
        for days in itertools.starmap(range, itertools.pairwise(self.plan.new_years)):
            yield days, self.plan.reader.read(self.block.datasets, self.whole_hours, days, DAYS)

    def _numbers(self, days: range) -> np.ndarray:
        numbers = self.plan.reader.dates[days.start : days.start + DAYS].day_of_year.to_numpy("f4")
        return np.pad(numbers, (0, DAYS - len(numbers)), "edge")

    def _groups(self, count: int, draws: int = 1) -> list[np.ndarray]:
        """Of the numbers below `count`, as many as fill the lanes. The last repeats its last."""
        width = int(np.clip(self.lanes // draws, 1, self.plan.cells))
        return [np.arange(i, i + width).clip(max=count - 1) for i in range(0, count, width)]

    def _cells(self, table: Table, cells: np.ndarray) -> Cells:
        return jax.tree.map(lambda x: x[cells].astype("f4"), self.places._replace(table=table))

    def _climates(self) -> tuple[dict[int, dict[str, float]], dict[str, np.ndarray]]:
        """Each sound cell's, and how much of its weather was filled. It sets the others' status."""
        seen, sums, filled = False, [], []
        for days, read in self._years():
            seen, sound = seen | read.seen, self.status == Status.OK
            self.status[sound & read.broken] = Status.LONG_GAP
            self.status[sound & read.impossible] = Status.IMPOSSIBLE_WEATHER
            good, own = np.flatnonzero(self.status == Status.OK), dict[str, np.ndarray]()
            for cells in (good[group] for group in self._groups(len(good))):
                found = years.climates(self._cells(read.table, cells), self._numbers(days))
                for name, each in found.items():
                    x = np.asarray(each)[:, : len(days)]
                    x = x if name in ("demand", "water") else x.sum(axis=1, keepdims=True)
                    own.setdefault(name, np.zeros((len(sound), x.shape[1]), "f4"))[cells] = x
            sums.append(own)
            filled.append(read.filled)
        self.status[~np.all(seen, axis=0)] = Status.NO_WEATHER
        climates, count = {}, len(self.plan.reader.dates)
        for cell in np.flatnonzero(self.status == Status.OK).tolist():
            own = {name: np.concatenate([x[name][cell] for x in sums]) for name in sums[0]}
            climates[cell] = climate_of(own | {"hours": np.full(count, 24.0)}, True)
            climates[cell] |= {"days": count, "autumn": own["autumn"].sum() / count}
        return climates, jax.tree.map(lambda *x: np.stack(x, axis=1), *filled)

    def _inputs(self, cell: int, climate: dict[str, float]) -> SiteInputs:
        tree, plan, autumn = self.block.trees[cell], self.plan, climate.pop("autumn")
        assert tree is not None
        habit = plan.leaves or habit_of(tree.species.leaves)
        doubted = habit == "unknown" and not plan.leaves
        evergreen = unknown_habit(autumn) if doubted else defaults.HABITS[habit]
        climate["last_day_length"] = last_growing_day(tree.site.latitude)
        climate["by_day"] = float(plan.reader.steps == 1)
        design = Design(seasons=plan.leaves != "fixed")
        found = bare_inputs(*tree, evergreen, plan.lessons, design, climate)
        found.known.update(soil_water=0.0, soil_potential=0.0)
        return jax.tree.map(lambda x: np.asarray(x, "f4"), found)

    def _members(self, inputs: Mapping[int, SiteInputs]) -> tuple[Values, list[Values]]:
        """The parameters by cell and draw, and each cell's factors on its flows."""
        every, draws = [*inputs.values()], self.plan.draws
        if draws == 1:
            batches = (stack([every[i] for i in group]) for group in self._groups(len(every)))
            found = jax.tree.map(lambda *x: np.concatenate(x), *map(years.likeliest, batches))
            return {name: x[: len(every), None] for name, x in found.items()}, [{}] * len(every)
        with cpu_by_default():
            values, factors = zip(*map(self._drawn, every), strict=True)
        return in_precision(stack(values)), [*factors]

    def _drawn(self, inputs: SiteInputs) -> tuple[Values, Values]:
        posterior, draws = unfitted(inputs), self.plan.draws
        _, drawn, factors = drawn_values(posterior, draws, self.plan.seed)
        usual = {n: np.asarray(x.value)[None] for n, x in parameters(posterior.model).items()}
        return {name: x.repeat(draws, 0) for name, x in usual.items()} | drawn, factors

    def _calls(self, good: np.ndarray, values: Values) -> Iterator[Iterator[tuple[Any, ...]]]:
        """For each year and each group of the cells, the last arguments of `one_year`."""
        groups = self._groups(len(good), next(iter(values.values())).shape[1])
        members = [{n: x[g].reshape(-1, *x.shape[2:]) for n, x in values.items()} for g in groups]
        latest: dict[int, tuple[years.Hours, np.ndarray]] = {}

        def call(number: int, days: range, table: Table) -> tuple[Any, ...]:
            cells, length = self._cells(table, good[groups[number]]), np.array(len(days), np.int32)
            weather, moments = years.by_the_hour(cells, self._numbers(days))
            last = latest.get(number, (weather, np.zeros_like(length)))
            latest[number] = weather, length
            return members[number], Year(weather, moments, length, *last), self.model

        for days, read in self._years():
            yield (call(number, days, read.table) for number in range(len(groups)))

    def _through(
        self, good: np.ndarray, values: Values, changes: Sequence[Any], step: Any
    ) -> list[Values]:
        """For each change, what `step(state, change, arguments)` gives by cell, draw and year."""
        states, found, shape = dict[Any, Any](), [], (-1, next(iter(values.values())).shape[1])
        for calls in self._calls(good, values):
            own: list[list[Values]] = [[] for _ in changes]
            for j, call in enumerate(calls):
                for i, change in enumerate(changes):
                    states[i, j], yearly = step(states.get((i, j)), change, call)
                    own[i].append(jax.tree.map(np.asarray, yearly))
            found.append(
                [jax.tree.map(lambda *x: np.concatenate(x).reshape(shape), *x) for x in own]
            )
        return jax.tree.map(lambda *x: np.stack(x, axis=-1)[: len(good)], *found)

    def _runs(self, good: np.ndarray, values: Values, changes: Sequence[Any]) -> list[Values]:
        def step(legacy: Any, change: Any, call: Any) -> Any:
            return years.one_year(legacy or years.at_start(change, *call), change, *call)

        return self._through(good, values, [*map(_as_arrays, changes)], step)

    def _slopes(self, good: np.ndarray, values: Values, change: Any) -> dict[str, np.ndarray]:
        """The most likely tree's, carried from each year into the next."""

        def step(state: Any, direction: Any, call: Any) -> Any:
            start = state[0] if state else years.at_start(change, *call)
            moved = state[1] if state else jax.tree.map(np.zeros_like, start)
            plain, slopes = years.one_year_and_slopes((moved, direction), start, change, *call)
            return (plain[0], slopes[0]), slopes[1]

        change = _as_arrays(_NO_CHANGE | change)
        directions = [_as_arrays({name: name == cause for name in change}) for cause in CAUSES]
        found = zip(CAUSES, self._through(good, values, directions, step), strict=True)
        return {f"d_{name}_d_{cause}": x[name][:, 0] for cause, x in found for name in STRESSES}

    def _row(self, cell: int, runs: Sequence[Values]) -> dict[str, np.ndarray]:
        failed = np.any([np.isnan(run[RISK]).any(axis=1) for run in runs], axis=0)
        if failed.any():
            self.status[cell] = Status.RUN_FAILED if failed[0] else Status.SOME_DRAWS_FAILED
        edges = self.plan.new_years
        first, *baseline = (Outcomes(x, (x[DEATH] + edges[:-1]).min(axis=1), edges) for x in runs)
        found = first.yearly({}) | {RISK: runs[0][RISK][0]}
        if baseline:
            change = first.change(*baseline) | {RISK: runs[0][RISK][0] - runs[1][RISK][0]}
            found |= {f"change_{name}": x for name, x in change.items()}
        alone = self.plan.draws == 1
        return {
            n: x for n, x in found.items() if not (alone and ("_lower_" in n or "_upper_" in n))
        }


def _as_arrays(change: Mapping[str, Any]) -> dict[str, np.ndarray]:
    return {name: np.array(x, "f4") for name, x in change.items()}


def _leaf_area_index(inputs: SiteInputs) -> np.ndarray:
    size = size_of(inputs)
    return np.asarray(size.leaf_area / size.ground_area)
