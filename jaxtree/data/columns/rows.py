"""From a file's rows to one row for each time: in order, on the grid, and with nothing hidden."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxtree.data.columns.zones import printed_times
from jaxtree.data.intervals import own_step, seconds_of
from jaxtree.data.parse.sheet import Sheet
from jaxtree.data.record import Stamp
from jaxtree.data.wording import counted, duration, listing
from jaxtree.errors import InputError

_USUAL_STEPS = np.array([1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30, 60]) * 60
_JITTER_SHARE, _JITTER_SECONDS = 0.05, 120


def without_jitter(times: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, list[str]]:
    """Round stamps that lie a few seconds off a regular grid, such as 10:59:59."""
    seconds = seconds_of(times)
    steps = np.diff(np.unique(seconds))
    # Rows a second apart may be one row in two halves, but a table of nothing else is just fast.
    slow = steps[steps > 20]
    if len(slow) < max(2, 0.3 * len(steps)):
        return times, []
    step = _USUAL_STEPS[np.argmin(np.abs(np.log(_USUAL_STEPS / np.median(slow))))]
    offsets = seconds - np.round(seconds / step) * step
    near = np.abs(offsets) <= min(max(_JITTER_SHARE * step, 3), _JITTER_SECONDS)
    moved = near & (offsets != 0)
    # A logger that is always 23 s past the minute is regular, and stays as it is.
    steady = np.ptp(offsets[near]) == 0 and abs(offsets[near][0]) > 2 if near.any() else True
    if near.mean() < 0.8 or steady or not moved.any():
        return times, []
    largest = duration(pd.Timedelta(seconds=np.abs(offsets[moved]).max()))
    rounded = times - pd.to_timedelta(np.where(moved, offsets, 0), unit="s")
    return rounded.as_unit("us"), [f"Rounded {counted(moved.sum(), 'stamp')} by up to {largest}."]


def days_at_starts(
    times: pd.Index, stamp: Stamp | None, zone: str | None, local: bool
) -> tuple[pd.Index, Stamp | None, list[str]]:
    """Stamp a table of days at their starts. Only a `local` clock tells when a day starts."""
    day = pd.Timedelta(days=1)
    if not isinstance(times, pd.DatetimeIndex) or own_step(times) != day or stamp == "start":
        return times, stamp, []
    if stamp is None:
        printed = printed_times(times, zone)
        late = printed - printed.normalize()
        if not local or (zone == "UTC" and (late != day / 2).any()):
            return times, stamp, []
        starts = times - late
    else:
        starts = times - (day if stamp == "end" else day / 2)
    if starts.equals(times) or not starts.is_unique:
        return times, stamp, []
    return starts.as_unit("us").rename("time"), "start", ["Moved each day's stamp to its start."]


def backward_steps(sheet: Sheet, times: pd.Index, groups: np.ndarray | None) -> list[str]:
    """Warn where the clock steps back, unless the whole file runs newest first."""
    seconds = pd.Series(seconds_of(times))
    steps = (seconds if groups is None else seconds.groupby(groups)).diff().to_numpy()
    back = steps < 0
    if not back.any() or not (steps > 0).any():
        return []
    return [
        f"Warning: the clock steps back on {sheet.where(back)}, by up to "
        f"{duration(pd.Timedelta(seconds=-steps[back].min()))}; rows were sorted. If that is the "
        "end of summer time, name the zone (--timezone Europe/Berlin)."
    ]


def one_row_each(
    sheet: Sheet,
    table: pd.DataFrame,
    measured: Collection[str],
    replicated: Collection[str],
    trees: np.ndarray | None,
) -> tuple[pd.DataFrame, list[str]]:
    """Merge rows of the same time. The first value stands; `replicated` columns are averaged."""
    repeated = table.index.duplicated()
    if not repeated.any():
        return table.sort_index(kind="stable"), []
    groups = table.groupby(level=0)
    merged = groups.first()
    for column in replicated:
        merged[column] = groups[column].mean()
    checked = [column for column in measured or table.columns if column not in replicated]
    values = table[checked]
    differs = (values.ne(merged[checked].reindex(table.index)) & values.notna()).any(axis=1)
    differs = differs.to_numpy(bool)
    if differs.sum() > max(10, 0.4 * len(table)):
        raise InputError(
            f"{sheet.name}: most times come more than once with different values "
            f"({sheet.where(differs)}). If a column tells trees or sensors apart, give "
            "--column tree=NAME; if one holds the time of day, give --column time=DATE,TIME."
        )
    if trees is not None:
        repeated = pd.MultiIndex.from_arrays([table.index, trees]).duplicated()
    if replicated:  # a predawn and a midday row of one date repeat nothing
        given = table[list(measured)].notna()
        repeated &= (given & (given.groupby(level=0).cumsum() > 1)).any(axis=1).to_numpy()
    notes = []
    if differs.any():
        notes.append(
            f"Warning: {counted(differs.sum(), 'repeated stamp')} with other values "
            f"({sheet.where(differs)}); kept the first of each."
        )
    if (alike := repeated & ~differs).any():
        averaged = f", averaging {listing(replicated)}" if replicated else ""
        stamps = counted(alike.sum(), "repeated stamp")
        notes.append(f"Merged {stamps} ({sheet.where(alike)}){averaged}.")
    return merged, notes
