"""Filling gaps in weather: short ones by a straight line, longer ones by the mean daily course.

That is the course of the week on either side. Deeper into a gap it is that of the same dates in
other years, or failing those it changes evenly from one end of the gap to the other.
"""

import numpy as np
import pandas as pd

from jaxtree.data.intervals import runs
from jaxtree.data.wording import period

SHORT_GAP = pd.Timedelta(hours=2)
COURSE_DAYS = 7  # on either side of the gap


def longest(
    mask: np.ndarray, times: pd.DatetimeIndex, step: pd.Timedelta
) -> tuple[str, pd.Timedelta]:
    """The longest run of True among the steps at `times`, in words and as a length."""
    starts, ends = runs(mask)
    which = np.argmax(ends - starts)
    first, last = times[starts[which]], times[ends[which] - 1] + step
    others = f" (the longest of {len(starts)} gaps)" * (len(starts) > 1)
    return f"from {period(first, last)}{others}", last - first


def gap_lengths(missing: np.ndarray) -> np.ndarray:
    """For each step, the number of steps in the gap that it belongs to, or zero."""
    starts, ends = runs(missing)
    lengths = np.zeros(len(missing), int)
    lengths[missing] = np.repeat(ends - starts, ends - starts)
    return lengths


def interpolated(series: pd.Series) -> pd.Series:
    """Straight lines across gaps, and the nearest value beyond the ends."""
    return series.interpolate(limit_direction="both")


def filled(series: pd.Series, step: pd.Timedelta) -> pd.Series:
    """A series on a regular grid without its gaps. It must have at least one value."""
    missing = series.isna().to_numpy()
    if not missing.any():
        return series
    line = interpolated(series)
    elapsed = (series.index - series.index[0]) / pd.Timedelta(days=1)
    slots = np.round(elapsed.to_numpy() * 86400).astype(int) % 86400 // int(step.total_seconds())

    def course(days: pd.Series) -> pd.Series:
        near = days.rolling(2 * COURSE_DAYS + 1, center=True, min_periods=1).mean()
        if near.isna().any():
            near = near.fillna(near.groupby(near.index.day_of_year).transform("mean"))
        return interpolated(near)

    daily = series.groupby(slots).transform(course)
    long = gap_lengths(missing) * step.total_seconds() > SHORT_GAP.total_seconds()
    return line.mask(long & daily.notna(), daily)
