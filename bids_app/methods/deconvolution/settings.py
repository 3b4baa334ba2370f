"""The keys of a `deconvolution` analysis."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bids_app.inference.settings import Flips
from bids_app.methods.deconvolution.formula import parse_formula
from bids_app.methods.settings import ContrastAnalysis, SignalKind
from bids_app.methods.wavelet_settings import DEFAULT_FREQUENCIES, Cycles, Frequencies, Step
from bids_app.settings import Contrasts, Number, Seconds, Selector, Settings, Window

_DEFAULT_WINDOW = (-0.2, 1.0)
_DEFAULT_SUMMARY = (0.0, 0.5)
_LEAST_HIGHPASS = 0.05  # Hz; a lower one leaves drifts that are as long as a block of time
_SPECTROGRAM_KEYS = ("frequencies", "cycles", "step")


def _allowed(formula: str) -> str:
    parse_formula(formula)
    return formula


class TermSettings(Settings):
    events: Selector
    """The events that evoke this response."""
    formula: Annotated[str, AfterValidator(_allowed)] = "1"
    """How the response depends on columns of the events table."""
    window: Window | None = None
    """The span of the response; by default the analysis's."""
    fit_until: Seconds | None = None
    """The time until which its slow waves are fitted; by default the analysis's."""
    may_last: Seconds | None = None
    """Serves as its `fit_until` in a participant whose responses seem to outlast their windows."""
    shift: str | None = None
    """A column of times to add to the onsets, in seconds unless events.json gives other `Units`."""
    effects: dict[str, Annotated[tuple[Number, ...], Field(max_length=20)]] = {}
    """For a numeric column, the values at which to give the marginal response."""
    nuisance: Annotated[bool, Field(strict=True)] = False
    """Whether it is only fitted to absorb overlap, and never tested."""

    later_keys = ("fit_until", "may_last", "nuisance")


class Deconvolution(ContrastAnalysis):
    signal: Literal["spectrogram"] | SignalKind = "voltage"
    """ "voltage", "broadband", a band such as [8, 13] for its power, or "spectrogram" for maps."""
    window: Window = _DEFAULT_WINDOW
    """The span of each response around its event."""
    fit_until: Literal["auto", False] | Seconds = "auto"
    """Slow waves are fitted until this time, past the window. "auto" follows each term's `may_last`."""
    terms: dict[str, TermSettings] = {}
    """The responses, by name; by default those of the [automatic plan](plan.md)."""
    extra: dict[str, Selector] = {}
    """Further responses, such as of pooled terms. They replace their events' terms in a second model."""
    overlap: Literal["separate", "keep"] = "separate"
    """ "keep" gives plain averages, as for events at a fixed interval. They need a `baseline`."""
    baseline: Literal["auto", False] | Window | None = "auto"
    """The span whose mean is subtracted, or false. "auto" is none, but for a stimulus's spectrogram."""
    windows: dict[str, Window] = {}
    """Named spans, whose mean, peak and latencies go into `_windows.tsv`."""
    contrasts: Contrasts = {}
    """Named sums of coefficients, such as `{ target = 1, standard = -1 }`."""
    ridge: Annotated[Number, Field(ge=0)] | Literal["cv"] = 0.0
    """A penalty in units of events, or "cv" to choose it by cross-validation. Tests never use it."""
    summary_window: Window = _DEFAULT_SUMMARY
    """The span of the mean in `_summary.tsv`."""
    folds: Annotated[int, Field(strict=True, ge=2, le=200)] = 20
    """How many sets of time blocks give the standard errors and R²."""
    inseparable: Literal["auto", "error", "adjust"] = "auto"
    """What to do with terms at a fixed lag. "auto" adjusts automatic terms and refuses named ones."""
    flips: Flips = 1000
    """How many sign flips test one participant's responses; 0 for no such tests."""
    frequencies: Frequencies = DEFAULT_FREQUENCIES
    """Of a spectrogram; by default 20 in logarithmic steps from 3 to 40 Hz."""
    cycles: Literal["auto"] | Cycles = "auto"
    """Of each of its wavelets. "auto" is a power law from 3 at 2 Hz to 20 at 200 Hz."""
    step: Step = 0.02
    """The seconds between its times."""

    later_keys = ("fit_until", "extra", "overlap", "baseline", "windows", "flips", *_SPECTROGRAM_KEYS)

    @model_validator(mode="after")
    def _nothing_to_fit_in_averages(self) -> Self:
        if not self.keeps_overlap:
            return self
        if self.baseline_span is None:
            raise ValueError('overlap = "keep" needs a baseline, such as [-0.2, 0].')
        has_formula = any(term.formula.strip() != "1" for term in self.terms.values())
        if has_formula or self.ridge or self.signal == "spectrogram":
            raise ValueError('overlap = "keep" gives plain averages, with no formula, ridge or spectrogram.')
        return self

    @model_validator(mode="after")
    def _wavelets_only_for_a_spectrogram(self) -> Self:
        for key in _SPECTROGRAM_KEYS:
            if self.signal != "spectrogram" and getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(f"'{key}' needs signal = \"spectrogram\".")
        return self

    @model_validator(mode="after")
    def _summary_within_reach(self) -> Self:
        start, end = self.summary_window
        windows = [term.window or self.window for term in self.terms.values()] or [self.window]
        outside = all(end < first or last < start for first, last in windows)
        if outside and self.summary_window != _DEFAULT_SUMMARY:
            raise ValueError("summary_window lies outside every window. Give both in seconds.")
        for name, (start, end) in self.windows.items():
            if not any(first <= start and end <= last for first, last in windows):
                raise ValueError(
                    f"windows.{name} does not lie within any term's window. Give both in seconds."
                )
        for first, last in windows:
            if self.baseline_span and (self.baseline_span[1] < first or last < self.baseline_span[0]):
                raise ValueError("baseline lies outside a term's window. Give both in seconds.")
        twice = self.extra.keys() & self.terms.keys()
        if twice:
            raise ValueError(f"'{min(twice)}' names both a term and an extra response.")
        return self

    def stored(self) -> dict[str, Any]:
        return super().stored() | {"terms": {name: term.stored() for name, term in self.terms.items()}}

    @property
    def plans_tails(self) -> bool:
        """Return whether the automatic plan says how long each response may last."""
        return self.follows_proposal and self.window == _DEFAULT_WINDOW

    @property
    def keeps_overlap(self) -> bool:
        """Return whether each term is averaged by itself, and not deconvolved."""
        return self.overlap == "keep"

    @property
    def may_drift(self) -> bool:
        """Return whether the signal's level can differ from one part of a run to another."""
        highpass = self.preprocess.highpass
        return self.signal != "voltage" or (highpass != "auto" and highpass < _LEAST_HIGHPASS)

    @property
    def baseline_span(self) -> tuple[float, float] | None:
        """Return the baseline that was given for all responses, if any was."""
        return self.baseline if isinstance(self.baseline, tuple) else None

    def window_of(self, name: str) -> tuple[float, float]:
        """Return the window of a term or an extra response."""
        term = self.terms.get(name)
        return (term and term.window) or self.window

    @property
    def follows_proposal(self) -> bool:
        return not self.terms

    def selectors(self) -> dict[str, Selector]:
        terms = {f"terms.{name}.events": term.events for name, term in self.terms.items()}
        return terms | {f"extra.{name}": selector for name, selector in self.extra.items()}

    def columns(self) -> list[str]:
        columns = [term.shift for term in self.terms.values() if term.shift]
        for term in self.terms.values():
            columns += parse_formula(term.formula).columns
        return columns
