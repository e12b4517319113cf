"""Rain that was not recorded, which must not pass for a drought."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxtree.data.columns.combine import end_to_end
from jaxtree.data.intervals import DAY, own_step, seconds_of, widths
from jaxtree.data.prepare import gaps
from jaxtree.data.prepare.steps import binned
from jaxtree.data.wording import duration

_LONG, _PIECE = gaps.COURSE_DAYS * DAY, 30 * DAY


def bridged(
    parts: Sequence[pd.Series], begins: pd.Timestamp, ends: pd.Timestamp
) -> list[pd.Series]:
    """The series, joined where their steps agree, with long gaps taken from the nearest years.

    A mean of the other years would drizzle every day, and the crown would catch all of it.
    """
    steps = dict.fromkeys(own_step(part.index) for part in parts)
    joined = [end_to_end([x for x in parts if own_step(x.index) == step]) for step in steps]
    donor, known = joined[0], end_to_end(joined).index
    if (step := own_step(donor.index)) is None:
        return joined
    if donor.min() > 0 and len(donor) * step < (known[-1] - known[0]) / 2:
        return joined  # a list of showers, which leaves out the dry times
    starts = (known + pd.to_timedelta(widths(known, "start"), unit="s")).insert(0, begins)
    stops = known.insert(len(known), ends)
    long = seconds_of(stops) - seconds_of(starts) > _LONG.total_seconds()
    years = sorted(range(begins.year - ends.year, ends.year - begins.year + 1), key=abs)[1:]
    pieces = []
    for start, stop in zip(starts[long], stops[long], strict=True):
        for first in pd.date_range(start, stop, freq=_PIECE, inclusive="left", unit="us"):
            last = min(first + _PIECE, stop)
            for shift in (round(365.2425 * count) * DAY for count in years):
                piece = donor.iloc[slice(*donor.index.searchsorted([first + shift, last + shift]))]
                if len(piece) * step >= 0.9 * (last - first):
                    pieces.append(piece.set_axis(piece.index - shift))
                    break
    return [end_to_end([donor, *pieces]), *joined[1:]]


def made_up(
    gauged: Sequence[pd.Series],
    used: Sequence[pd.Series],
    window: pd.DatetimeIndex,
    step: pd.Timedelta,
) -> tuple[pd.Series, list[str]]:
    """The steps whose rain was not all `gauged`, and notes on what stands in for it."""
    measured, known = (
        np.sum([binned(part, window, step, total=True).coverage for part in parts], 0).clip(max=1)
        for parts in (gauged, used)
    )
    notes = []
    if (borrowed := known - measured > 0.001).any():
        notes.append(
            f"Warning: there is no rain record {gaps.longest(borrowed, window, step)[0]}. The "
            "rain of the same dates in the nearest other year stands in."
        )
    if (dry := known < 0.999).any():
        when, length = gaps.longest(dry, window, step)
        notes.append(
            f"Warning: there is no rain record {when}, nor in another year. It is taken as none, "
            "which may make a drought."
            if length > _LONG + step
            else f"Rain is missing for {duration((1 - known).sum() * step)}, and taken as none."
        )
    return pd.Series(measured < 0.999, window, name="rain_filled"), notes
