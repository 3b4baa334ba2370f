"""The tables `[events]` and `[recording]`, which settle what a dataset leaves in doubt."""

from typing import Literal

from pydantic import StrictBool, StrictStr

from bids_app.settings import Seconds, Settings


class EventSettings(Settings):
    onset_unit: Literal["auto", "seconds", "milliseconds", "samples"] = "auto"
    """The unit of the onset and duration columns. "auto" is seconds, but stops if they look otherwise."""
    onset_column: Literal["onset", "sample"] = "onset"
    """The column that times events."""
    delay: Seconds = 0.0
    """Added to every onset, as for a screen that lags its trigger. Breaks and bad spans stay in place."""

    later_keys = ("delay",)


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
