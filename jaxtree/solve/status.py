"""How a run ended."""

import enum


class Status(enum.IntEnum):
    """The code in `Result.status`."""

    OK = 0
    DRIED_OUT = 1
    """Hydraulic failure: a store was asked for more water than it held."""
    STALLED = 2
    """No step, however short, met the tolerance. Usually a law returned something not finite."""
    TOO_MANY_STEPS = 3
    """The run used up its steps."""
    INVALID = 4
    """A parameter, a driver or the initial state was not finite."""

    @property
    def label(self) -> str:
        """The name as files give it, such as `"dried out"`."""
        return self.name.lower().replace("_", " ")
