"""95% intervals from an ensemble's members, with the model's own error."""

import warnings
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxtree.forest import defaults
from jaxtree.inference.uncertainty import NINETY_FIVE

POTENTIALS = ("psi_predawn_MPa", "psi_midday_MPa")
FLOWS = ("sap_flow_kg", "transpiration_mm", "evapotranspiration_mm")


class Scale(NamedTuple):
    """The way to and from a scale on which a quantity's errors are of one size.

    Attributes:
        error: that size, where no fit has shown it.
        relative: it is a share of the mean value on that scale.
    """

    onto: Callable[[np.ndarray], np.ndarray]
    back: Callable[[np.ndarray], np.ndarray]
    error: float = 0.0
    relative: bool = False

    def unit(self, values: np.ndarray) -> float:
        finite = np.abs(values[np.isfinite(values)])
        return float(self.onto(finite.mean())) if self.relative and finite.size else 1.0


_PLAIN = Scale(np.positive, np.positive)
_SCALES = dict.fromkeys(
    POTENTIALS,
    Scale(
        lambda x: -2 * np.sqrt(1 + np.maximum(-x, 0)),
        lambda x: 1 - np.minimum(x, -2) ** 2 / 4,
        defaults.POTENTIAL_ERROR,
    ),
) | dict.fromkeys(
    FLOWS,
    Scale(
        lambda x: np.sqrt(np.maximum(x, 0)),
        lambda x: np.maximum(x, 0) ** 2,
        defaults.FLOW_ERROR,
        relative=True,
    ),
)


def model_error(name: str, observed: np.ndarray, simulated: np.ndarray) -> float:
    """A column's error on its scale. The fewer the readings, the nearer it stays to the usual."""
    scale, weight = _SCALES[name], defaults.ERROR_WEIGHT
    errors = (scale.onto(observed) - scale.onto(simulated)) / max(scale.unit(simulated), 1e-9)
    errors = errors[np.isfinite(errors)]
    return float(np.sqrt((errors @ errors + weight * scale.error**2) / (len(errors) + weight)))


def with_intervals(
    members: Mapping[str, np.ndarray],
    errors: Mapping[str, float] | None = None,
    by_year: bool = False,
) -> dict[str, np.ndarray]:
    """Each column's first member, and its two ends. Without `errors`, not even the usual count."""
    columns = {name: x[0].astype(float) for name, x in members.items()}
    for name, values in members.items():
        quantity = name.partition(":")[0]
        scale = _PLAIN if errors is None else _SCALES.get(quantity, _PLAIN)
        error = (errors or {}).get(quantity, scale.error)
        error *= defaults.LASTING_ERROR if by_year and scale.relative else 1.0
        found = interval(values, scale, error * scale.unit(columns[name]))
        columns |= zip(end_names(name), found, strict=True)
    return columns


def interval(
    members: np.ndarray, scale: Scale = _PLAIN, error: float = 0.0
) -> tuple[np.ndarray, np.ndarray]:
    """The central 95% of the members after the first, widened by an `error` on that `scale`.

    It rests on their ranks, since the living and the dead are two groups. It holds the first.
    """
    low, middle, high = scale.onto(quantiles(drawn(members), (0.025, 0.5, 0.975)))
    lower = scale.back(middle - np.hypot(middle - low, NINETY_FIVE * error))
    upper = scale.back(middle + np.hypot(high - middle, NINETY_FIVE * error))
    return np.fmin(lower, members[0]), np.fmax(upper, members[0])


def drawn(members: np.ndarray) -> np.ndarray:
    """All but the most likely member, unless that is the only one."""
    return members[len(members) > 1 :]


def mean_of(members: np.ndarray) -> np.ndarray:
    """Of those that have not failed."""
    return np.ma.masked_invalid(members).mean(axis=0).filled(np.nan)


def quantiles(members: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Those below which a further member would fall so often. NaN is left out.

    NumPy's own takes a loop in Python over the columns as soon as one has a NaN.
    """
    ranked = np.sort(members.astype(float), axis=0)
    last = np.maximum(np.isfinite(ranked).sum(axis=0) - 1, 0)
    places = np.clip(np.multiply.outer(shares, last + 2) - 1, 0, last)
    below, above = (
        np.take_along_axis(ranked, f(places).astype(int), 0) for f in (np.floor, np.ceil)
    )
    return below + places % 1 * (above - below)


def probe_band(members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a probe that no fit has seen. Errors of level are factors, so it reaches further up."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may have failed
        noise = defaults.PROBE_NOISE * np.nanpercentile(members, 97, axis=1, keepdims=True)
    sizes = np.hypot(members, noise) + 1e-12
    down, up = interval(sizes, Scale(np.log, np.exp), defaults.PROBE_SPREAD) - sizes[0]
    least = NINETY_FIVE * noise[0]
    return members[0] - np.hypot(down, least), members[0] + np.hypot(up, least)


def end_names(name: str) -> tuple[str, str]:
    """`psi_midday_lower_MPa` and `psi_midday_upper_MPa`, for `psi_midday_MPa`."""
    quantity, colon, whose = name.partition(":")
    stem, _, unit = quantity.rpartition("_")
    return f"{stem}_lower_{unit}{colon}{whose}", f"{stem}_upper_{unit}{colon}{whose}"


def ends(table: pd.DataFrame, name: str) -> tuple[pd.Series, pd.Series]:
    """The interval of a column of a daily or yearly table."""
    lower, upper = end_names(name)
    return table[lower], table[upper]
