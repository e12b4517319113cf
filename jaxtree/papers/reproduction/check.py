"""One published value or claim, ours, and the verdict."""

import dataclasses
import enum
from decimal import Decimal
from typing import NamedTuple, SupportsFloat


class Source(enum.StrEnum):
    """Where the value that we compare with comes from."""

    PAPER = "paper"
    REFERENCE = "reference"
    """The corrected equations, solved independently with SciPy or in closed form."""


class Verdict(enum.StrEnum):
    HOLDS = "holds"
    FAILS = "FAILS"
    NOT_REPRODUCIBLE = "not reproducible"


class Tolerance(NamedTuple):
    """The difference allowed: an amount, or a percentage of the published value."""

    amount: float
    relative: bool = False

    def allows(self, published: float, ours: float) -> bool:
        allowed = self.amount * abs(published) / 100 if self.relative else self.amount
        return abs(ours - published) <= allowed

    def __str__(self) -> str:
        return f"{self.amount:g}%" if self.relative else f"±{self.amount:g}"


def percent(amount: float) -> Tolerance:
    return Tolerance(amount, relative=True)


SIMULATED = percent(2)
"""For a run at default settings against the reference solution."""


@dataclasses.dataclass(frozen=True)
class Check:
    """A row of the comparison.

    Attributes:
        agrees: whether ours is within `tolerance` of the published value, or bears the claim out.
        reason: why the published value cannot be reproduced, if that is known to be so.
    """

    quantity: str
    source: Source
    published: str
    ours: str
    agrees: bool
    tolerance: str = ""
    reason: str = ""

    @property
    def verdict(self) -> Verdict:
        if self.reason:
            return Verdict.NOT_REPRODUCIBLE
        return Verdict.HOLDS if self.agrees else Verdict.FAILS


def printed(
    quantity: str,
    published: str,
    ours: SupportsFloat,
    tolerance: Tolerance | None = None,
    reason: str = "",
) -> Check:
    """Compare with a number that the paper prints. The default tolerance is its last digit."""
    decimals = -int(Decimal(published).as_tuple().exponent)
    tolerance = tolerance or Tolerance(10.0**-decimals)
    agrees = tolerance.allows(float(published), float(ours))
    shown = f"{float(ours):.{decimals + 1}f}"
    return Check(quantity, Source.PAPER, published, shown, agrees, str(tolerance), reason)


def reference(
    quantity: str, published: str, ours: SupportsFloat, tolerance: Tolerance | None = None
) -> Check:
    """The same for a number from the reference solution, which must always hold."""
    check = printed(quantity, published, ours, tolerance)
    return dataclasses.replace(check, source=Source.REFERENCE)


def claim(quantity: str, published: str, ours: str, agrees: object, reason: str = "") -> Check:
    """Test a statement of the paper's. `ours` gives the evidence."""
    return Check(quantity, Source.PAPER, published, ours, bool(agrees), reason=reason)


def listed(*values: SupportsFloat, decimals: int = 2) -> str:
    """Numbers as the evidence for a claim."""
    return ", ".join(f"{float(value):.{decimals}f}" for value in values)
