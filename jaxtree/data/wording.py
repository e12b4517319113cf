"""Short phrases for the reader's notes and errors."""

from collections.abc import Iterable

import pandas as pd


def listing(items: Iterable[object], most: int = 5) -> str:
    """The first few `items`, and how many more there are."""
    items = list(items)
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(length: pd.Timedelta) -> str:
    """A length of time in the largest unit that it fills."""
    seconds = length.total_seconds()
    for unit, size in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{seconds:g} s"


def period(start: pd.Timestamp, end: pd.Timestamp) -> str:
    zone = " UTC" if start.tzinfo else ""
    return f"{start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M}{zone}"


def not_used(names: Iterable[object], cause: str) -> list[str]:
    """A warning, unless there are no `names`."""
    shown = listing(names, 20)
    return [f"Warning: did not use {shown}: {cause}."] if shown else []
