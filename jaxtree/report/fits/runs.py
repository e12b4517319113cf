"""A run of each fitted tree, for what the fit itself does not keep."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import jax
import numpy as np
import pandas as pd

from jaxtree.data.prepare.drivers import HOUR
from jaxtree.errors import InputError
from jaxtree.methods.storage import use_from_totals
from jaxtree.sites.ensemble import Ledger, ledger_of
from jaxtree.sites.season_fit import SeasonFit
from jaxtree.solve.simulate import simulate


class Water(NamedTuple):
    """Where a tree's water went, in kg.

    Attributes:
        days: `used` from storage, `transpiration` and their ratio `share`, by the day's middle.
        release: transpiration less uptake in kg/h, by the step's middle.
        inflows, outflows: the total of each flow across the model's boundary.
        error: the change of storage less the net inflow.
    """

    days: pd.DataFrame
    release: pd.Series
    inflows: dict[str, float]
    outflows: dict[str, float]
    storage_change: float
    error: float

    @property
    def share(self) -> float:
        """The share of the season's transpiration that came from storage."""
        lost = self.days["transpiration"].sum()
        return self.days["used"].sum() / lost if lost > 0 else np.nan


_KEPT: WeakKeyDictionary[SeasonFit, dict[str, Water | str]] = WeakKeyDictionary()


def water(fitted: SeasonFit, trees: Sequence[str]) -> tuple[dict[str, Water], dict[str, str]]:
    """The water of each tree whose run completes, and why each other run failed.

    A tree is run once, however many plots and tables ask for it.
    """
    if fitted.season.cohorts and trees:
        raise InputError("A stand's water is in its tables. Draw it with plot_stand.")
    kept, found, failed = _KEPT.setdefault(fitted, {}), {}, {}
    for tree in trees:
        if tree not in kept:
            kept[tree] = _run(fitted, tree)
        if isinstance(outcome := kept[tree], str):
            failed[tree] = outcome
        else:
            found[tree] = outcome
    return found, failed


def _ledger(fitted: SeasonFit, tree: str) -> Ledger | str:
    """That of the daily tables' own run, if there is one, which spares compiling another."""
    model, future = fitted.fits[tree].model, fitted.outlooks
    if future and future.posteriors[tree].model is model:
        ledger = future.trees[tree].ledger
        if ledger and np.isfinite(ledger.transpired[-1]):
            return ledger
    # Over a longer step, release and refilling would cancel.
    result = simulate(model, fitted.forcing, every=min(fitted.season.step / HOUR, 1.0), throw=False)
    if not result.ok:
        return result.describe()
    return jax.tree.map(lambda x: np.asarray(x, float)[()], ledger_of(result))


def _run(fitted: SeasonFit, tree: str) -> Water | str:
    if isinstance(ledger := _ledger(fitted, tree), str):
        return ledger
    (hours, lost, gained, ends), season = ledger, fitted.season
    count = (season.end - season.start).days
    noons = season.start + pd.to_timedelta(np.arange(count) + 0.5, unit="D")
    middles = season.start + pd.to_timedelta((hours[1:] + hours[:-1]) / 2, unit="h").round("s")
    days = pd.DataFrame(use_from_totals(hours, lost, gained, count)._asdict(), index=noons)
    inflows, outflows = (
        {name: ends[name] for name in names if name in ends}
        for names in fitted.fits[tree].model.boundary()
    )
    return Water(
        days=days.assign(share=days["share"].where(days["transpiration"] > 0)),
        release=pd.Series(np.diff(lost - gained) / np.diff(hours), index=middles),
        inflows=inflows,
        outflows=outflows,
        storage_change=ends["storage_change"],
        error=ends["balance_error"],
    )
