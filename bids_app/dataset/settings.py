"""The tables `[events]`, `[recording]` and `[contacts]`, which settle what a dataset leaves in doubt."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StrictBool, StrictStr

from bids_app.dataset.time_spellings import time_unit
from bids_app.dataset.variable_settings import Join, NeighbourColumn, checked_columns
from bids_app.errors import suggest
from bids_app.settings import Positive, Seconds, Selector, Settings


def _spelled_out(unit: object) -> object:
    return (time_unit(unit) or unit) if isinstance(unit, str) else unit


def _as_joins(given: object) -> object:
    """Return a list of joins, in which a table's name alone stands for a join of that table."""
    joins = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(join, str | dict | Join) for join in joins):
        raise ValueError('expected keys in braces, such as { table = "beh", on = "trial" }.')
    return [{"table": join} if isinstance(join, str) else join for join in joins]


_OnsetUnit = Literal["auto", "seconds", "milliseconds", "samples"]
_TimeUnit = Literal["seconds", "milliseconds", "microseconds", "nanoseconds", "minutes", "samples"]


class EventSettings(Settings):
    onset_unit: Annotated[_OnsetUnit, BeforeValidator(_spelled_out)] = "auto"
    """The unit of the onset and duration columns. "auto" follows events.json, else seconds, if they fit."""
    units: dict[str, Annotated[_TimeUnit, BeforeValidator(_spelled_out)]] = {}
    """The unit of other columns of times, such as `response_time`, whatever events.json says."""
    onset_column: Literal["onset", "sample"] = "onset"
    """The column that times events."""
    delay: Seconds | Literal["markers"] = 0.0
    """Added to each event's onset, as for a screen's lag. "markers" moves each run onto its markers."""
    check_markers: StrictBool = True
    """Warn if the onsets are shifted from the recording's own markers."""
    split_onsets: Literal["auto", "first", "each"] = "auto"
    """Whether a split recording's onsets count from the start of its first file, or of each file."""
    trigger_lines: Literal["auto"] | Annotated[int, Field(strict=True, ge=0, lt=2**31)] = "auto"
    """The sum of the trigger bits that switch by themselves, such as 256 for a button; 0 for none."""
    join: Annotated[tuple[Join, ...], BeforeValidator(_as_joins)] = ()
    """A table of trials, such as `_beh.tsv`, whose columns the events get; or a list of such joins."""
    columns: Annotated[dict[str, NeighbourColumn], AfterValidator(checked_columns)] = {}
    """New columns, by name, each of which takes its value from a following or a preceding event."""

    later_keys = ("units", "delay", "check_markers", "split_onsets", "trigger_lines", "join", "columns")

    @property
    def adds_variables(self) -> bool:
        return bool(self.join or self.columns)

    @property
    def seconds_of_delay(self) -> float:
        """The delay that is the same for every run."""
        return 0.0 if isinstance(self.delay, str) else self.delay


class RecordingSettings(Settings):
    unit: Literal["auto", "V", "mV", "uV", "nV"] = "auto"
    """The unit of the brain channels, whatever the files say. "auto" checks theirs against the amplitudes."""
    sampling_rate: Literal["auto", "header", "sidecar"] = "auto"
    """Which to believe where the two differ. "auto" then stops."""
    accept_truncated: StrictBool = False
    """Read what there is of a file that is much shorter than its header says."""
    version: StrictStr | None = None
    """Which of several versions of a run to read, such as "desc-cleaned"; "" for the one without a label."""
    break_labels: tuple[StrictStr, ...] = ()
    """Further labels of events that mark a break in the recording."""
    bad_labels: tuple[StrictStr, ...] = ()
    """Further labels of events that mark a bad span."""
    event_labels: tuple[StrictStr, ...] = ()
    """Labels that are ordinary events, although they look like breaks or bad spans."""
    highpass: Literal["auto", False] | Positive = "auto"
    """The high-pass that the stored signal has been through, or false for none. "auto" is the dataset's."""
    lowpass: Literal["auto", False] | Positive = "auto"
    """The low-pass that the stored signal has been through, or false for none. "auto" is the dataset's."""
    brain_channels: tuple[StrictStr, ...] = ()
    """Channels that are analysed, although they are named like eye, heart, muscle or other leads."""

    later_keys = ("highpass", "lowpass", "brain_channels")


_EXCLUSIONS = ("soz", "resected", "white", "outside")


def _as_rules(given: object) -> object:
    rules = given if isinstance(given, list | tuple) else [given]
    for rule in rules:
        if isinstance(rule, str) and rule not in _EXCLUSIONS:
            hint = 'For names or any column, write a selector such as { name = ["A1", "A2"] }.'
            raise ValueError(f"'{rule}' is no kind of contact. {suggest(rule, _EXCLUSIONS)} {hint}")
        if rule == {}:
            raise ValueError("an empty selector would leave out every contact.")
    return rules


class ContactSettings(Settings):
    exclude: Annotated[tuple[StrictStr | Selector, ...], BeforeValidator(_as_rules)] = ()
    """Any of "soz", "resected", "white" and "outside", and selectors on electrodes.tsv and channels.tsv."""
