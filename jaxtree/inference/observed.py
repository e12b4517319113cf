"""Measurements, and what a simulation predicts for them."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Array, Scalar

from jaxtree.declare import as_numbers
from jaxtree.errors import InputError, warn
from jaxtree.forcing.times import Clock, Hours
from jaxtree.forest.defaults import HUBER
from jaxtree.forest.sensors import Readings
from jaxtree.models.base import Model
from jaxtree.solve.result import Result
from jaxtree.solve.schedule import Room

_FIRST_GUESS = 0.3  # of a series' spread, for the noise before there are residuals


@dataclasses.dataclass(frozen=True, eq=False)
class Observed:
    """One sensor's measurements of an output of the model.

    Attributes:
        output: the name of a series or profile in `Result`, such as `"sap_flow"`.
        hours: the times of the readings. With one more time than values, the values are means
            between neighbouring times.
        values: in the output's unit, NaN where missing. For a batch of models, one row each.
        noise: the standard deviation of the errors. By default it is estimated.
        height: where a profile is read, in m; negative in the soil.
        offset: the sensor's zero is unknown, so a constant is fitted with it.
        gain: the sensor's scale is unknown, so a factor is fitted with it.
        weights: for an output with a value for each cohort, what each counts for in the reading.

    Example:
        >>> probe = jt.Observed("sap_flow", [0, 1, 2, 3], [0.2, np.nan, 1.4], gain=True)
    """

    output: str
    hours: Any
    values: Any
    noise: float | None = None
    height: float | None = None
    offset: bool = False
    gain: bool = False
    weights: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "hours", Clock(self.hours).hours)
        values = np.array(as_numbers(self.values, self.output), dtype=float, ndmin=1)
        object.__setattr__(self, "values", values)
        if self.hours.size - self.size not in (0, 1):
            raise InputError(
                f"{self.output} has {self.size} values and {self.hours.size} times. Give one time "
                "for each reading, or the edges of the steps for means."
            )
        if np.isinf(self.values).any():
            raise InputError(f"{self.output} has an infinite value. Give NaN where one is missing.")
        if self.noise is not None and not (np.ndim(self.noise) == 0 and self.noise > 0):
            raise InputError(
                f"The noise of {self.output} must be one positive number, not {self.noise}."
            )

    @property
    def size(self) -> int:
        return self.values.shape[-1]

    @property
    def are_means(self) -> bool:
        return self.hours.size > self.size

    @property
    def ends(self) -> Hours:
        """When each value was complete."""
        return self.hours[-self.size :]

    def require_possible(self, model: Model) -> None:
        """Raise if `model` could never give these values, and warn if it lacks their height."""
        declared, seen = model.outputs.get(self.output), self.values[np.isfinite(self.values)]
        if declared is None:
            return
        low, high = declared.limits
        if seen.size and not (self.offset or self.gain) and not low <= np.median(seen) <= high:
            raise InputError(
                f"The observed {self.output} is typically {np.median(seen):g}, but in "
                f"{declared.unit} it lies between {low:g} and {high:g}. Check its sign and unit."
            )
        if self.height is None or (heights := model.axes().get(declared.axis or "")) is None:
            return
        ends, reach = np.asarray(heights)[[0, -1]], np.diff(heights).max(initial=0.0)
        if not ends[0] - reach <= self.height <= ends[1] + reach or self.height * ends.sum() < 0:
            warn(
                f"{self.output} is observed at {self.height:g} m, outside the model's "
                f"{ends[0]:.3g} to {ends[1]:.3g} m, so it is compared with the nearer end."
            )

    def predicted(self, result: Result, grid: Hours, shift: Scalar | None = None) -> Array:
        """What `result`, with outputs at `grid`, predicts for a clock `shift` hours behind."""
        return self.readings().read(result, 0.0 if shift is None else shift)

    def times(self, grid: Hours, room: Room) -> Readings:
        """The `readings`, padded to their `room`."""
        return self.readings().padded(room(self.size))

    def of_member(self, member: int) -> "Observed":
        shared = self.values.ndim == 1
        return self if shared else dataclasses.replace(self, values=self.values[member])

    def readings(
        self, member: int = 0, threshold: float = HUBER, first: float = -np.inf
    ) -> Readings:
        """One model's values from hour `first` on, with a first guess of their errors."""
        values = self.values if self.values.ndim == 1 else self.values[member]
        used = np.isfinite(values) & (self.hours[: self.size] >= first)
        noise = self.noise or _FIRST_GUESS * _spread(values[used])
        return Readings(
            hours=self.hours,
            values=np.where(used, values, 0.0),
            used=used.astype(float),
            noise=np.asarray(noise, float),
            noise_known=np.asarray(self.noise is not None, float),
            memory=np.asarray(np.clip(used.sum() / 50, 1, 20)),
            output=self.output,
            height=self.height,
            offset=bool(self.offset),
            gain=bool(self.gain),
            threshold=threshold,
            weights=None if self.weights is None else np.asarray(self.weights, float),
        )


def _spread(values: np.ndarray) -> float:
    """Their standard deviation, or failing that any positive measure of their size."""
    return float(values.std() or np.abs(values).max() or 1.0) if values.size else 1.0
