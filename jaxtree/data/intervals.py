"""The interval that each stamp of a table stands for."""

import numpy as np
import pandas as pd

from jaxtree.data.record import Stamp

DAY, HOUR = pd.Timedelta(days=1), pd.Timedelta(hours=1)

_LONGEST_LOGGER_STEP = 3 * 3600.0
_SHARE_BEFORE_STAMP = {"start": 0.0, "middle": 0.5, "end": 1.0}


def seconds_of(times: pd.Index) -> np.ndarray:
    """Seconds since 1970, or since the start of a table without dates."""
    return (times if times.unit == "us" else times.as_unit("us")).asi8 / 1e6


def own_step(times: pd.Index) -> pd.Timedelta | None:
    """The usual time between stamps, or None if there are too few to say."""
    if len(times) < 2:
        return None
    return pd.Timedelta(seconds=np.quantile(np.diff(seconds_of(times)), 0.5, method="lower"))


def is_daily(times: pd.Index) -> bool:
    """Whether these stamps lie a day or more apart, as a rule."""
    step = own_step(times.unique().sort_values())
    return step is None or step >= pd.Timedelta(hours=23)


def is_regular(times: pd.Index) -> bool:
    """Whether a logger wrote these stamps, and not someone on a field campaign."""
    steps = np.diff(seconds_of(times))
    if len(steps) < 2:
        return False
    usual = np.median(steps)
    return bool(np.mean(np.abs(steps - usual) <= 0.1 * usual) >= 0.5 or len(steps) > 500)


def widths(times: pd.Index, stamp: Stamp) -> np.ndarray:
    """The seconds that each value stands for. They follow a logger whose step was changed."""
    steps = np.diff(seconds_of(times))
    if not len(steps):
        return np.full(len(times), np.nan)
    if steps.min() == steps.max():
        return np.full(len(times), steps[0])
    usual = np.quantile(steps, 0.5, method="lower")
    local = pd.Series(steps).rolling(9, center=True, min_periods=5).median().fillna(usual)
    local = np.where(local > max(usual, _LONGEST_LOGGER_STEP), usual, local)
    bounded = np.minimum(steps, np.maximum(local, usual))
    after, before = np.append(bounded, bounded[-1]), np.insert(bounded, 0, bounded[0])
    return {"start": after, "middle": np.minimum(before, after), "end": before}[stamp]


def at_starts(series: pd.Series, stamp: Stamp) -> pd.Series:
    """The values that exist, each stamped with the start of its interval."""
    series = series.dropna()
    if stamp == "start" or len(series) < 2:
        return series
    shift = widths(series.index, stamp) * _SHARE_BEFORE_STAMP[stamp]
    return series.set_axis((series.index - pd.to_timedelta(shift, unit="s")).as_unit("us"))


def runs(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each run of True, and the index after its last."""
    edges = np.flatnonzero(np.diff(np.concatenate([[0], mask.astype(int), [0]])))
    return edges[::2], edges[1::2]
