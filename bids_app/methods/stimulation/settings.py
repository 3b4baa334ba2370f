"""The keys of `method = "stimulation"`."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, StrictStr, model_validator

from bids_app.methods.settings import Analysis
from bids_app.settings import Selector, Window

_SURELY_MILLISECONDS = 2.0  # no artefact or early peak lasts so many seconds


class Stimulation(Analysis):
    site: StrictStr | None = None
    """The column that names each pulse's contacts, as in `A1-A2`; by default one like BIDS's own."""
    events: Selector | None = None
    """The pulses; by default all rows that name a site. Rows whose status is bad never count."""
    current: StrictStr | Literal[False] | None = None
    """The column of currents, which are analysed apart; by default BIDS's. With false they are pooled."""
    window: Window = (-0.1, 0.5)
    """The times that are stored. The test takes those after the artefact."""
    artefact: Window = (-0.005, 0.01)
    """The times around each pulse that a straight line replaces."""
    baseline: Window = (-0.5, -0.02)
    """The times whose mean is subtracted from each trial."""
    peak_window: Window = (0.01, 0.1)
    """Where the early peak is sought. The late peak is sought after it."""
    flips: Annotated[int, Field(strict=True, ge=99, le=100_000)] = 1999
    """How many random patterns of signs make up the test's null."""

    shuffles_trials: ClassVar[bool] = True
    no_sources: ClassVar[str] = (
        "reads the recorded samples around each pulse, whose artefact no head model explains"
    )

    @model_validator(mode="after")
    def _spans_are_in_order(self) -> Self:
        for key in ("artefact", "peak_window"):
            start, end = getattr(self, key)
            if end >= _SURELY_MILLISECONDS and end > self.window[1]:
                raise ValueError(f"{key} is in seconds. For ms, write [{start / 1e3:g}, {end / 1e3:g}].")
        if not self.artefact[0] <= 0 < self.artefact[1]:
            raise ValueError("artefact must begin by time 0, and end after it.")
        if self.baseline[1] > 0 or self.baseline[0] >= self.artefact[0]:
            raise ValueError("baseline must lie before the artefact. Both are in seconds.")
        if self.window[1] < 4 * self.artefact[1]:
            raise ValueError("window must end at least four times as late as artefact. Both are in seconds.")
        start, end = max(self.artefact[1], self.window[0]), self.window[1]
        if self.peak_window[1] <= start or self.peak_window[0] >= end:
            raise ValueError("peak_window must hold some of the window after the artefact.")
        return self

    @property
    def span(self) -> tuple[float, float]:
        """Return the first and the last time that is read around each pulse, in s."""
        return min(self.window[0], self.baseline[0]), self.window[1]

    def columns(self) -> list[str]:
        return [column for column in (self.site, self.current) if column]
