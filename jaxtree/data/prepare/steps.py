"""From values over a logger's intervals to values over a model's steps."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtree.data.intervals import seconds_of, widths


class Binned(NamedTuple):
    values: np.ndarray  # NaN where a step has no data
    coverage: np.ndarray  # the share of each step that has data


def span(series: pd.Series) -> tuple[pd.Timestamp, pd.Timestamp]:
    """From the start of the first interval to the end of the last."""
    last = np.nan_to_num(widths(series.index[-50:], "start")[-1])
    return series.index[0], series.index[-1] + pd.Timedelta(seconds=last)


def binned(series: pd.Series, grid: pd.DatetimeIndex, step: pd.Timedelta, total: bool) -> Binned:
    """Means, or with `total` sums, of start-stamped values over the steps that begin at `grid`.

    Each value is shared among the steps in proportion to their overlap with its interval, so
    totals are conserved whether the steps are longer or shorter than the logger's.
    """
    length, origin = step.total_seconds(), seconds_of(grid[:1])[0]
    starts = seconds_of(series.index) - origin
    ends = starts + np.nan_to_num(widths(series.index, "start"), nan=length)
    edges = np.arange(len(grid) + 1) * length
    # A stable sort merges these three sorted runs in linear time.
    cuts = np.clip(np.sort(np.concatenate([starts, ends, edges]), kind="stable"), 0, edges[-1])
    cuts = cuts[np.diff(cuts, prepend=-1) > 0]
    middles, pieces = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
    source = np.searchsorted(starts, middles) - 1
    inside = (source >= 0) & (middles < np.append(ends, 0)[source])
    source, pieces, target = source[inside], pieces[inside], (middles[inside] // length).astype(int)
    covered = np.bincount(target, pieces, len(grid))
    weights = pieces / ((ends - starts)[source] if total else covered[target])
    values = np.bincount(target, series.to_numpy(float)[source] * weights, len(grid))
    coverage = covered / length
    # A sliver from the neighbouring interval is not an observation of this step.
    observed = covered > 0 if total else coverage > 0.01
    return Binned(np.where(observed, values, np.nan), coverage)
