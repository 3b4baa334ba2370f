"""The `[preprocess]` table, and what "auto" means for a method."""

from dataclasses import dataclass
from math import floor
from typing import Annotated, Literal

from pydantic import Field, StrictBool

from bids_app.numerics.signal.filters import PASSBAND
from bids_app.settings import Band, Positive, Settings

_LEAST_RATE = 200.0  # Hz; artefacts are sought at this sampling rate or above, if the recording allows

Frequency = Literal["auto", False] | Positive
Reference = Literal["auto", "average", "bipolar", "laplacian", "shaft", "white", "median", "quiet", "none"]


class Preprocess(Settings):
    reference: Reference | Annotated[tuple[str, ...], Field(min_length=1)] = "auto"
    """ "auto", "average", "median", "laplacian", "none", or a list of channels.

    For contacts also "bipolar", "shaft", "white" and "quiet".
    """
    restore_reference: StrictBool = True
    """Under a new reference, add the electrode that the dataset names as its reference and does not store."""
    line_noise: Frequency = "auto"
    """The mains frequency, notched with its harmonics; or false."""
    highpass: Frequency = "auto"
    """For voltage, the lower edge of the pass band; or false."""
    lowpass: Frequency = "auto"
    """For voltage, the upper edge of the pass band; or false."""
    resample: Frequency = "auto"
    """For voltage, the sampling rate of the analysis; or false."""
    detect_bad_channels: StrictBool = True
    """Look for bad channels besides those that channels.tsv marks."""
    drop_bad_runs: StrictBool = True
    """Leave out a run in which most channels are bad, flat or not finite, and not those channels in all."""
    ica: Literal["auto"] | StrictBool = "auto"
    """Remove eye, heart and muscle components from scalp EEG. "auto" needs 16 channels and a minute."""
    components: Literal["rules", "iclabel"] = "rules"
    """What tells artefact components from the rest. "iclabel" needs the extra of that name."""
    reject: StrictBool = True
    """Leave out flat, clipped and grossly large stretches, and the trials that touch them."""
    reject_microvolts: Literal[False] | Positive = False
    """Leave out swings of over this many µV from peak to peak, in place of the default rule for amplitude."""
    spikes: Literal["count", "mask", False] = "count"
    """Count the interictal spikes of each contact, or also leave them out of that contact; or false."""
    broadband_method: Literal["morlet", "hilbert"] = "morlet"
    """How broadband power is measured."""
    broadband_range: Band | None = None
    """The frequencies of broadband power: by default 70 to 150, or for "hilbert" 75 to 175."""

    later_keys = ("components", "reject_microvolts", "restore_reference", "drop_bad_runs", "spikes")

    def over(self, base: "Preprocess") -> "Preprocess":
        """Return these settings where they were given, and the base's elsewhere."""
        return base.model_copy(update={key: getattr(self, key) for key in self.model_fields_set})


@dataclass(frozen=True)
class Defaults:
    """A method's own meaning of "auto"."""

    highpass: float | None = 0.1
    scalp_lowpass: float | None = 40.0
    scalp_reference: Literal["auto", "laplacian"] = "auto"
    highest: float = 0.0
    """A frequency that resampling must leave untouched."""
    rate: float | None = None


def cleaning_rate(recorded: float, settings: Preprocess, defaults: Defaults) -> float:
    """Return the rate at which artefacts are sought. Most analyses agree on it, and so share the work."""
    if settings.resample is False:
        return recorded
    if settings.resample != "auto" and settings.resample >= _LEAST_RATE:
        return min(settings.resample, recorded)
    lowpass = 0.0 if settings.lowpass in ("auto", False) else 1.25 * float(settings.lowpass)
    least = max(_LEAST_RATE, max(defaults.highest, lowpass) / PASSBAND)
    return recorded / max(floor(recorded / least + 1e-9), 1)


def analysis_rate(recorded: float, settings: Preprocess, defaults: Defaults) -> float:
    """Return the rate, in Hz, at which an analysis gets voltage that was recorded at `recorded` Hz."""
    wanted = defaults.rate if settings.resample == "auto" else settings.resample
    return min(wanted or recorded, cleaning_rate(recorded, settings, defaults))
