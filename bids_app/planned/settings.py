"""The keys of `[regions]` and of an analysis's `measures`."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from bids_app.settings import Band, Number, Settings, Texts, Window

MeasureName = Annotated[str, Field(min_length=1, max_length=60)]


class Region(Settings):
    channels: Texts | None = None
    """Channels, or for iEEG atlas labels, whose mean is taken. A plain list stands for this key."""
    weights: Annotated[dict[str, Number], Field(min_length=1)] | None = None
    """A weight for each channel or label, such as `{ C3 = 1, C4 = -1 }`. Power is weighted in dB."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_list(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Region) else {"channels": given}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if (self.channels is None) == (self.weights is None):
            raise ValueError("give a list of channels, or a table of weights.")
        return self


class PlannedMeasure(Settings):
    regions: Texts
    """Where to measure: names from `[regions]`, channels, or for iEEG atlas labels."""
    window: Window | None = None
    """The span of time, for a time course or a map."""
    band: Band | None = None
    """The frequencies, for a map or a spectrum."""
    relative_to: Band | None = None
    """A second band. The measure is then the summed power in `band` over that in this one, in dB."""
    polarity: Literal["positive", "negative"] | None = None
    """The sign of the peak; by default that of the mean in the window."""
    conditions: Texts | None = None
    """The terms, conditions and contrasts to measure; by default all."""
    quantity: str | None = None
    """What to measure of a method that gives several things, such as "ppc"; by default its main estimate."""

    @model_validator(mode="after")
    def _ratio_has_two_bands(self) -> Self:
        if self.relative_to and not self.band:
            raise ValueError("relative_to needs a band.")
        return self


class MeasurePlan(Settings):
    """An analysis's planned measures, with the regions that they name. A result's record holds it."""

    measures: dict[str, PlannedMeasure] = {}
    regions: dict[str, Region] = {}

    @classmethod
    def of(cls, measures: dict[str, PlannedMeasure], regions: dict[str, Region]) -> Self:
        """Return the plan of some measures, with only those of all regions that they use."""
        used: dict[str, Region] = {}
        for measure in measures.values():
            used |= {name: regions[name] for name in measure.regions if name in regions}
        return cls(measures=measures, regions=used)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)

    def region(self, name: str) -> Region:
        """Return a region by its name. Any other name is that of a channel or an atlas label."""
        return self.regions.get(name) or Region(channels=(name,))
