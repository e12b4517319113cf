"""Many draws of one tree through a season, in one compiled program."""

import contextlib
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxtree.data.prepare.drivers import HOUR, solar_start
from jaxtree.declare import find, parameters, set_parameters
from jaxtree.ensemble.devices import in_precision, lanes_for, map_members
from jaxtree.errors import InputError
from jaxtree.forcing.history import Past
from jaxtree.forest import days
from jaxtree.forest.inputs import SiteInputs
from jaxtree.forest.years import Legacy, run_year
from jaxtree.inference.posterior import SIZE, Posterior
from jaxtree.inference.space import GAIN
from jaxtree.models.base import Model
from jaxtree.models.parts.probe import gain_of
from jaxtree.models.stand import COHORT, Stand
from jaxtree.programs import program
from jaxtree.sites.intervals import mean_of, probe_band
from jaxtree.sites.site_data import SiteData
from jaxtree.solve.checks import is_built_in
from jaxtree.solve.result import Result
from jaxtree.solve.schedule import Room, levels, padded

DRAWS, DRAWS_OF_A_FIT = 64, 32  # with the most likely tree
_LANES = 16
_MOST_VALUES = 8e6  # of one output, in the members that run at once
_AT_ONCE, _YEAR = 512, 368  # days: the most that run as one part, and the most in any other part

Members = dict[str, Float[Any, "members _"]]


class Ledger(NamedTuple):
    """One run's running totals of transpiration and uptake, and where its water ended, in kg."""

    hours: Float[Any, " times"]
    transpired: Float[Any, " times"]
    taken_up: Float[Any, " times"]
    ends: dict[str, Any]


def ledger_of(result: Result, last: Any = -1) -> Ledger:
    """On the scale of the model's probe, with the ends at the output numbered `last`."""
    totals, names = result.totals, sum(result.model.boundary(), ())
    ends = {name: totals[name] for name in names if name in totals}
    ends |= {name: result.series[name] for name in ("storage_change", "balance_error")}
    gain = gain_of(result.model)
    ends = {name: gain * x[last] for name, x in ends.items()}
    return Ledger(result.hours, gain * totals["transpiration"], gain * totals["uptake"], ends)


class Runs(NamedTuple):
    """Each member's sap flow in each step, its days and its years; and the first one's ledger.

    A member is NaN from where its run fails. A stand's have a last axis of cohorts, and it has a
    `balance` by day and by year. `drawn` has the members' parameters, by name. Of draws, `flow`
    keeps only the first member, their mean, and the two ends of `probe_band`.
    """

    flow: Float[Any, "members steps"]
    daily: Members
    yearly: Members
    ledger: Ledger | None
    balance: tuple[Members, Members] | None = None
    drawn: Members = {}  # noqa: RUF012

    @property
    def death(self) -> Float[np.ndarray, " members"] | None:
        """The number of the day on which each died. `None` for a tree that cannot."""
        return None if (risk := self.daily.get("failure_risk")) is None else days.death(risk)

    def of_cohort(self, number: int) -> "Runs":
        flow, daily, yearly = jax.tree.map(lambda x: x[..., number], self[:3])
        return Runs(flow, daily, yearly, self.ledger, drawn=self.drawn)


class _Part(NamedTuple):
    """Some of a record, padded so that one program serves many, and how much of it is real."""

    inputs: SiteInputs
    calendar: days.Calendar
    days: int
    years: int


class _Tables:
    """The `runs` of a whole record of so many steps, days and years, filled in part by part."""

    def __init__(self, steps: int, days: int, years: int):
        self.lengths, self.ends = (steps, days, years), list[int]()

    def add(self, part: Runs) -> None:
        if not self.ends:
            steps, days, years = map(_with_room, self.lengths)
            balance = part.balance and (days(part.balance[0]), years(part.balance[1]))
            self.runs = Runs(steps(part.flow), days(part.daily), years(part.yearly), None, balance)
            self.ends = [0] * len(jax.tree.leaves(part))
        for i, (whole, x) in enumerate(zip(*map(jax.tree.leaves, (self.runs, part)), strict=True)):
            whole[:, self.ends[i] : self.ends[i] + x.shape[1]] = x
            self.ends[i] += x.shape[1]


def _with_room(length: int) -> Callable[[Any], Any]:
    return functools.partial(
        jax.tree.map, lambda x: np.full((len(x), length, *x.shape[2:]), np.nan, x.dtype)
    )


def require_draws(draws: int, alone: bool = False, most: int = 10_000) -> None:
    """If `alone`, one draw will do, which is the most likely tree."""
    whole = isinstance(draws, int | np.integer)
    if not (whole and (8 <= draws <= most or (alone and draws == 1))):
        allowed = f"{'1, or ' * alone}a whole number from 8 to {most:,}"
        raise InputError(f"draws must be {allowed}, not {draws}.")


def drawn_values(posterior: Posterior, count: int, seed: int) -> tuple[Members, Members, Members]:
    """All that is drawn; the parameters among it; and the factors on the columns of flow."""
    drawn = posterior.draws(count, seed)
    shape = (count, 1, 1) if isinstance(posterior.model, Stand) else (count, 1)
    gain, size = (drawn.get(name, np.ones(count)).reshape(shape) for name in (GAIN, SIZE))
    values = {find(posterior.model, n).name: x for n, x in drawn.items() if n not in (GAIN, SIZE)}
    return drawn, values, {"sap_flow_kg": gain * size, "transpiration_mm": gain}


class Ensemble:
    """A season's weather and its whole local solar days, through which trees are run.

    A long record is run a year at a time, and of each year only the tables are kept. A lone
    tree's is run in float32, which agrees to five digits.

    If `variants` are to be run too, every parameter gets a value for each member. That
    compiles a quarter more slowly, but one program then serves the draws and any variant. It keeps
    no ledger, so the solver sums fewer flows.
    """

    def __init__(self, data: SiteData, variants: bool = False, draws: int = DRAWS_OF_A_FIT):
        require_draws(draws)
        self.data, self.forcing, self.variants, self.draws = data, data.forcing(), variants, draws
        self.hours, start = data.row * np.arange(len(data.rows) + 1), solar_start(data.season)
        # A day may lack half an hour, so that a window in UTC near Greenwich loses none.
        first = (start - HOUR / 2).ceil("D")
        count = max(int((self.hours[-1] + 0.5 - (first - start) / HOUR) // 24), 0)
        self.dates = pd.date_range(first, periods=count, freq="D")
        self.midnights = (first - start) / HOUR + 24 * np.arange(count + 1)
        self.years, firsts = np.unique(self.dates.year, return_index=True)
        self.new_years = np.append(firsts, count)
        numbers, north = self.dates.day_of_year.to_numpy(), data.latitude or 0.0
        self.calendar = days.Calendar.of(data.row, self.midnights, numbers, north, self.new_years)
        self.first_rows = self.calendar.midnights.clip(max=len(data.rows))

    def of_draws(self, posterior: Posterior, seed: int) -> Runs:
        """The most likely tree, and then draws."""
        drawn, values, factors = drawn_values(posterior, self.draws, seed)
        every = _values([posterior.model] * self.draws) if self.variants else {}
        return self._run(posterior.model, every | values, factors)._replace(drawn=drawn)

    def of_variants(self, models: Sequence[Model]) -> Runs:
        """Models that differ only in their parameters' values."""
        return self._run(models[0], _values(models), {})

    def _run(self, model: Model, values: Members, factors: Members) -> Runs:
        # A stand's balance is to close to the last digit.
        single = len(self.dates) > _AT_ONCE and not isinstance(model, Stand)
        with jax.enable_x64(False) if single else contextlib.nullcontext():
            return self._in_parts(in_precision(model), in_precision(values), factors)

    def _in_parts(self, model: Model, values: Members, factors: Members) -> Runs:
        legacy, spare, ledgers = None, None, list[Ledger]()
        whole = _Tables(len(self.data.season.weather), len(self.dates), len(self.years))
        for number, part in enumerate(map(in_precision, self._parts(model))):
            run = functools.partial(map_members, lanes=self._lanes(model, part.inputs.rows))
            with jax.debug_nans(False):
                if not number and part.days < len(self.dates):
                    legacy = run(_legacies, values, model, part.inputs)
                shared = model, part.inputs, part.calendar, not self.variants
                found, legacy = run(_runs, (values, legacy), *shared)
            found = _unpadded(found, part, factors)
            flow, spare = _in_steps(found.flow, spare, self.data.rows_per_step)
            if factors:
                flow = np.stack([flow[0], mean_of(flow), *probe_band(flow)], dtype=flow.dtype)
            whole.add(found._replace(flow=flow, ledger=None))
            ledgers += filter(None, [found.ledger])
        return whole.runs._replace(ledger=None if self.variants else _joined(ledgers, self.hours))

    def _lanes(self, model: Model, rows: int) -> int:
        # A stand has more outputs, and its cohorts fill the vector lanes too.
        most, widest = (_MOST_VALUES / 8, 4) if isinstance(model, Stand) else (_MOST_VALUES, _LANES)
        lanes = 1 << int(np.log2(np.clip(most / rows / levels(model), 1, widest)))
        return lanes_for(self.draws, lanes)

    def _parts(self, model: Model) -> Iterator[_Part]:
        row, count, whole = self.data.row, len(self.data.rows), len(self.dates) <= _AT_ONCE
        # Version 0.2 fitted its trees, which have no probe, under such weather.
        bent = getattr(model, "probe", None) is None
        room = Room(levels(model) * _LANES)
        size = room(count) if whole else round(24 * _YEAR / row)
        most = int(size * row // 24) + 2
        # A user's law may look ahead, and would then see the padding.
        sized = room if whole and is_built_in(model) else int
        past = Past.of(self.forcing, (0.0, self.hours[-1]), sized)
        past = past._replace(tables=in_precision(past.tables))
        weather = {name: x for name, x in self.data.weather()[0].items() if name in past.tables}
        years = np.array([0, len(self.years)]) if whole else np.arange(len(self.years) + 1)
        cuts = [0, *self.first_rows[self.new_years[years[1:-1]]], count]
        for (first, last), (year, end) in zip(*map(itertools.pairwise, (cuts, years)), strict=True):
            rows = {n: padded(x[first : first + size], size) for n, x in weather.items()}
            recent = past if whole else past.around(row * first, 2 * _YEAR)
            new_years = self.new_years[year : end + 1]
            own = slice(new_years[0], new_years[-1])
            dawns, noons = (
                padded(np.append(x[own] - first, 0.0), most) for x in self.calendar[2:4]
            )
            calendar = days.Calendar(
                row,
                padded(self.first_rows[own.start : own.stop + 1] - first, most + 1),
                dawns,
                noons,
                padded(new_years - own.start, most // 365 + 3),
            )
            inputs = SiteInputs.of_weather(rows, np.array(float(last - first)), row, recent, bent)
            yield _Part(inputs, calendar, own.stop - own.start, end - year)


def _values(models: Sequence[Model]) -> Members:
    every = [parameters(model) for model in models]
    return {n: np.array(np.broadcast_arrays(*(own[n].value for own in every))) for n in every[0]}


def _unpadded(found: Runs, part: _Part, factors: Mapping[str, np.ndarray]) -> Runs:
    def cut(table: Members, size: int, factors: Mapping[str, Any] = {}) -> Members:
        return {n: (factors.get(n, 1) * x[:, :size]).astype(x.dtype) for n, x in table.items()}

    rows, balance = int(part.inputs.steps), found.balance
    flow = cut({"sap_flow_kg": found.flow}, rows, factors)["sap_flow_kg"]
    return Runs(
        flow,
        cut(found.daily, part.days, factors),
        cut(found.yearly, part.years, factors),
        jax.tree.map(lambda x: x[0, : rows + 1].copy() if x.ndim > 1 else x[0], found.ledger),
        balance and (cut(balance[0], part.days), cut(balance[1], part.years)),
    )


def _in_steps(flow: np.ndarray, spare: np.ndarray | None, rows: int) -> tuple[np.ndarray, ...]:
    """The means of whole steps of so many `rows`, and the rows that are left for the next part."""
    flow = flow if spare is None else np.concatenate([spare, flow], axis=1)
    whole, spare = np.split(flow, [flow.shape[1] // rows * rows], axis=1)
    return whole.reshape(len(flow), -1, rows, *flow.shape[2:]).mean(axis=2), spare


def _joined(ledgers: Sequence[Ledger], hours: np.ndarray) -> Ledger:
    def running(parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.append(0.0, np.cumsum(np.concatenate([*map(np.diff, parts)])))

    _, transpired, taken_up, ends = zip(*ledgers, strict=True)
    totals = jax.tree.map(lambda *x: float(sum(x)), *ends)
    return Ledger(hours, running(transpired), running(taken_up), totals)


@program
def _legacies(values: dict[str, Array], model: Model, inputs: SiteInputs) -> Legacy:
    return jax.vmap(lambda x: Legacy.at_start(set_parameters(model, x), inputs))(values)


@program
def _runs(
    members: tuple[dict[str, Array], Legacy | None],
    model: Model,
    inputs: SiteInputs,
    calendar: days.Calendar,
    with_ledger: bool,
) -> tuple[Runs, Legacy | None]:
    def one(values: dict[str, Array], legacy: Legacy | None) -> tuple[Runs, Legacy | None]:
        result, daily, legacy = run_year(set_parameters(model, values), inputs, calendar, legacy)
        balance, stand = None, isinstance(model, Stand)
        if stand:
            balance = (by_day := days.balance(result, calendar)), days.yearly(by_day, calendar)
        flow, yearly = result.mean(COHORT * stand + "sap_flow"), days.yearly(daily, calendar)
        ledger = ledger_of(result, inputs.steps.astype(int))._replace(hours=None)
        return Runs(flow.astype(jnp.float32), daily, yearly, ledger, balance), legacy

    found, legacy = jax.vmap(one)(*members)
    first = jax.tree.map(lambda x: x[:1], found.ledger) if with_ledger else None
    return found._replace(ledger=first), legacy
