"""The sap-flow probe on a tree, whose errors are no part of the tree."""

from typing import Any

from jaxtree.declare import Part, Real, parameter


class Probe(Part):
    """What turns a tree's flow into the output `sap_flow`. No other output depends on it.

    Example:
        >>> tree = jt.SiteTree(probe=jt.Probe(gain=0.6))
    """

    gain: Real = parameter(1.0, unit="1", bounds=(1e-3, 1e3), doc="reading over the tree's flow")
    clock_offset: Real = parameter(
        0.0,
        unit="h",
        bounds=(-3.0, 3.0),
        doc="time by which the weather's clock is ahead of the sensors'; a run keeps the weather's",
        spread=1.0,
    )


def gain_of(model: Any) -> Real:
    """The gain of a model's probe, or 1 if it has none."""
    probe = getattr(model, "probe", None)
    return 1.0 if probe is None else probe.gain
