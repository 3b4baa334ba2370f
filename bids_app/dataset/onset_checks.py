"""Whether the onsets of an events table can be believed."""

import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.tables import TextTable, lenient_numbers
from bids_app.errors import DataError
from bids_app.numerics.arrays import Float

_FAR = 1.0  # seconds between `onset` and `sample` that no rounding or delay explains


class WrongUnit(DataError):
    """The onsets are certainly not in seconds, so that even an analysis that was asked for must stop."""


def check_onsets(
    table: TextTable, onset: Float, recording: Recording, settings: EventSettings
) -> DataError | None:
    """Return why the onsets (rows,), in seconds, are probably wrong, unless the configuration settles it."""
    timed = onset[np.isfinite(onset)]
    if settings.onset_unit == "auto" and len(timed) and np.mean(timed >= recording.duration) > 0.5:
        reach = f"the onsets reach {timed.max():g}, but the recording lasts {recording.duration:.0f} s"
        units = {"samples": recording.rate, "milliseconds": 1000}
        fitting = [unit for unit in units if 0.1 < timed.max() / units[unit] / recording.duration < 1.05]
        if fitting and timed.max() > 10 * recording.duration:
            setting = f'[events] onset_unit = "{fitting[0]}"'
            remedy = f"Convert them to seconds, or set {setting} in the configuration."
            return WrongUnit(f"{reach}; they look like {' or '.join(fitting)}.", remedy, table.path)
        return DataError(
            f"{reach}, so most events lie past its end; they may be timed from another start.",
            'If those within it are right, set [events] onset_unit = "seconds".',
            table.path,
        )
    if "onset_column" in settings.model_fields_set:
        return None
    apart = _distance(onset, recording.samples.time_of(lenient_numbers(table.texts("sample"))))
    if apart > _FAR:
        remedy = 'Set [events] onset_column to "onset" or "sample", whichever is right.'
        return DataError(f"'onset' and 'sample' disagree, by a median {apart:.4g} s.", remedy, table.path)
    return None


def _distance(onset: Float, by_sample: Float) -> float:
    """Return the median seconds between two times of the same rows, each (rows,).

    Samples that were counted at another rate, as before resampling, confirm the onsets. So they count as 0.
    """
    known = (np.abs(onset) < 1e12) & (by_sample > 0) & (by_sample < 1e12)
    onset, by_sample = onset[known], by_sample[known]
    if len(onset) < 2 or np.ptp(by_sample) == 0:
        return 0.0
    rescaled = by_sample * np.median(onset / by_sample)
    is_proportional = np.median(np.abs(rescaled - onset)) < _FAR / 10
    return 0.0 if is_proportional else float(np.median(np.abs(by_sample - onset)))
