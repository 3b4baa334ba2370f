"""The band of frequencies that a recording still holds, as its dataset states it."""

from typing import NamedTuple


class Passband(NamedTuple):
    """The cutoffs of the filters that a recording has been through, in Hz. An unknown one is None."""

    highpass: float | None = None
    lowpass: float | None = None
