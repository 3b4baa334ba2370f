"""The keys of `[regions]` and of an analysis's `measures`."""

from collections.abc import Collection
from itertools import chain
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from bids_app.errors import listing
from bids_app.results.pairs import JOINER
from bids_app.settings import Band, Number, Positive, Selector, Settings, Texts, Window, toml_value

MeasureName = Annotated[str, Field(min_length=1, max_length=60)]


class Region(Settings):
    later_keys = ("labels", "where", "centre", "radius", "responds_to", "window", "band", "polarity", "best")

    channels: Texts | None = None
    """Channels, or for iEEG atlas labels, whose mean is taken. A plain list stands for this key."""
    weights: Annotated[dict[str, Number], Field(min_length=1)] | None = None
    """A weight for each channel or label, such as `{ C3 = 1, C4 = -1 }`. Power is weighted in dB."""
    labels: Texts | None = None
    """Labels of either atlas or of the dataset's authors, or lobes, with or without a side: "L temporal"."""
    where: Selector | None = None
    """A selector on the columns of `_sensors.tsv`, such as `{ tissue = "grey" }`, that contacts must pass."""
    centre: tuple[Number, Number, Number] | None = None
    """The centre of a sphere, as x, y and z in mm on fsaverage."""
    radius: Positive | None = None
    """The radius of that sphere, in mm."""
    responds_to: Texts | None = None
    """The term, condition or contrast whose response chooses the contacts. A list stands for their mean."""
    window: Window | None = None
    """The span of time in which they must respond."""
    band: Band | None = None
    """The frequencies at which they must respond, for a map."""
    polarity: Literal["positive", "negative"] | None = None
    """The sign of that response. By default power must rise, and voltage may have either sign."""
    best: Annotated[int, Field(strict=True, ge=1)] | None = None
    """How many contacts to take of each patient; by default all whose response is significant."""

    @model_validator(mode="before")
    @classmethod
    def _from_a_list(cls, given: Any) -> Any:
        return given if isinstance(given, dict | Region) else {"channels": given}

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        given = [key for key, value in self if value is not None]
        if self.weights and len(given) > 1:
            others = listing([key for key in given if key != "weights"])
            raise ValueError(f"weights name their channels, so they cannot be combined with {others}.")
        if self.channels and self.labels:
            raise ValueError("give channels or labels, and not both. A list of channels may hold labels too.")
        if self.where == {}:
            raise ValueError('where needs a column and its value, such as { tissue = "grey" }.')
        if (self.centre is None) != (self.radius is None):
            raise ValueError("a sphere needs both a centre and a radius, in mm.")
        for key in ("window", "band", "polarity", "best"):
            if key in given and not self.responds_to:
                raise ValueError(f"{key} needs responds_to, which names the response that chooses contacts.")
        if self.responds_to and not self.window:
            raise ValueError("responds_to needs a window, such as [0, 0.5].")
        if not given:
            raise ValueError(
                "give a list of channels, a table of weights, labels, where, a sphere, or responds_to."
            )
        return self

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the later keys that are not set, so that a list or weights are stored as ever."""
        unused = {key for key in self.later_keys if getattr(self, key) is None}
        return {key: value for key, value in dump(self).items() if key not in unused}

    @property
    def place(self) -> str:
        """Say where its contacts lie, such as `in insula within 15 mm of (-40, 0, 0)`, or return ""."""
        parts = []
        if self.labels or self.channels:
            parts.append(
                f"{'in' if self.labels else 'among'} {listing(self.labels or self.channels or (), 6)}"
            )
        if self.centre:
            x, y, z = self.centre
            parts.append(f"within {self.radius:g} mm of ({x:g}, {y:g}, {z:g})")
        if self.where:
            parts.append(f"with {' and '.join(_test_words(*test) for test in self.where.items())}")
        return " ".join(parts)

    def description(self, noun: str) -> str:
        """Say what it holds. With the noun "contact", that may be `the 3 contacts in insula that respond`."""
        members = noun if self.best == 1 else f"{self.best or ''} {noun}s"
        words = f"the {members} {self.place}"
        if self.responds_to and self.window:
            words += " that responds" if self.best == 1 else " that respond"
            words += " most to" if self.best else " to"
            words += " the mean of" if len(self.responds_to) > 1 else ""
            words += f" {listing(self.responds_to)} from {self.window[0]:g} to {self.window[1]:g} s"
        if self.band:
            words += f" at {self.band[0]:g} to {self.band[1]:g} Hz"
        return " ".join(words.split())


def _test_words(column: str, test: Any) -> str:
    """Word one test of a selector, such as `zone = deep or middle` or `depth ≥ 3`."""
    if not isinstance(test, dict):
        return f"{column} = {' or '.join(test)}"
    parts = []
    for operator, operand in test.items():
        if operator in ("min", "max") and isinstance(operand, float):
            parts.append(f"{column} {'≥' if operator == 'min' else '≤'} {operand:g}")
        else:
            values = " or ".join(operand) if isinstance(operand, tuple) else toml_value(operand)
            parts.append(f"{column} {'other than' if operator == 'not' else operator} {values}")
    return " and ".join(parts)


class PlannedMeasure(Settings):
    later_keys = ("amplitude_band",)

    regions: Texts
    """Where to measure: names from `[regions]`, channels, iEEG atlas labels, or for links "A ~ B"."""
    window: Window | None = None
    """The span of time, for a time course or a map."""
    band: Band | None = None
    """The frequencies, for a map, a spectrum or links. For coupling they are those of the phase."""
    amplitude_band: Band | None = None
    """For coupling, the frequencies of the amplitude; by default all."""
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

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave out the later keys that are not set, so that earlier measures are stored as ever."""
        unused = {key for key in self.later_keys if getattr(self, key) is None}
        return {key: value for key, value in dump(self).items() if key not in unused}


class MeasurePlan(Settings):
    """An analysis's planned measures, with the regions that they name. A result's record holds it."""

    measures: dict[str, PlannedMeasure] = {}
    regions: dict[str, Region] = {}
    defined: tuple[str, ...] = Field(default=(), exclude=True)
    """Names all of `[regions]`, to suggest one for a misspelt name. It is not stored."""

    @classmethod
    def of(cls, measures: dict[str, PlannedMeasure], regions: dict[str, Region]) -> Self:
        """Return the plan of some measures, with only those of all regions that they use."""
        used: dict[str, Region] = {}
        for measure in measures.values():
            for name in measure.regions:
                used |= {end: regions[end] for end in _ends(name, regions) if end in regions}
        return cls(measures=measures, regions=used, defined=tuple(regions))

    def without_regions(self, names: Collection[str]) -> Self:
        """Return the plan less some regions, and less the measures that then have none."""
        measures = {}
        for name, measure in self.measures.items():
            kept = tuple(region for region in measure.regions if not set(self.ends(region)) & set(names))
            if kept:
                measures[name] = measure.model_copy(update={"regions": kept})
        return self.of(measures, self.regions)

    def stored(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_defaults=True)

    def region(self, name: str) -> Region:
        """Return a region by its name. Any other name is that of a channel or an atlas label."""
        return self.regions.get(name) or Region(channels=(name,))

    def regions_of(self, measure: str) -> list[str]:
        """Return the regions of a measure, with both ends in place of each name such as `A ~ B`."""
        return list(dict.fromkeys(chain.from_iterable(map(self.ends, self.measures[measure].regions))))

    def ends(self, name: str) -> list[str]:
        """Return the two regions of a name such as `A ~ B`, or else the name alone."""
        return _ends(name, self.regions)


def _ends(name: str, regions: Collection[str]) -> list[str]:
    ends = [end.strip() for end in name.split(JOINER)]
    return ends if name not in regions and len(ends) == 2 and all(ends) else [name]
