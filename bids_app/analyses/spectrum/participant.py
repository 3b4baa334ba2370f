"""The participant step of `spectrum`."""

import numpy as np
import pandas as pd

from bids_app.analyses.alpha_peak import NO_ALPHA
from bids_app.analyses.job import Job
from bids_app.analyses.spectrum.outputs import SpectrumDetails, alpha_table, spectrum_tables
from bids_app.analyses.spectrum.settings import Spectrum
from bids_app.anatomy.sensors import sensor_table
from bids_app.derivatives.result import Result
from bids_app.errors import Unsupported
from bids_app.numerics.arrays import within
from bids_app.numerics.signal.alpha import Alpha, find_alpha
from bids_app.numerics.signal.filters import PASSBAND
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.preprocess.settings import Defaults

_MIN_SECONDS = 0.25


def run(job: Job, settings: Spectrum) -> Result:
    signal = job.voltage(Defaults(highpass=None, scalp_lowpass=None, highest=settings.range[1]))
    spans = signal.timeline.spans(signal.valid)
    n_fft = max(round(settings.segment * signal.rate), 4)
    # Most of the data must fit a window, which in a recording made of short epochs calls for a shorter one.
    lengths = np.diff(spans)[:, 0]
    length = int(min(n_fft, np.percentile(lengths, 50, weights=lengths, method="inverted_cdf")))
    if length < _MIN_SECONDS * signal.rate:
        raise Unsupported(f"The usable stretches are shorter than {_MIN_SECONDS} s.", "Check the recording.")
    if length < n_fft:
        job.notes.info(f"The usable stretches are short, so the windows last {length / signal.rate:.2g} s.")
    starts = window_starts(spans, length)
    frequencies, density = welch(signal.data, signal.rate, starts, length, n_fft)

    lowpass = job.quality.steps.lowpass if job.quality else None
    passband = frequencies <= min(PASSBAND * signal.rate, lowpass or np.inf)
    alpha = find_alpha(frequencies[passband], density[:, passband], settings.alpha_band, len(starts))
    kept = passband & within(frequencies, settings.range)
    if kept.sum() < 2:
        raise Unsupported(f"Data at {signal.rate:g} Hz have too few frequencies in 'range'.", "Change it.")
    tables = spectrum_tables(signal.channels, frequencies[kept], density[:, kept], signal.unit, alpha.peaks)
    tables["alpha"] = alpha_table(_alpha_row(alpha, signal.channels, settings))
    details = SpectrumDetails(signal.unit, length / signal.rate, len(starts))
    return Result(tables | {"sensors": sensor_table(signal.sensors)}, details=details.stored())


def _alpha_row(alpha: Alpha, channels: list[str], settings: Spectrum) -> pd.DataFrame:
    has_peak = np.isfinite(alpha.peaks)
    row = dict(NO_ALPHA)
    if has_peak.sum() >= settings.min_channels:
        best = np.nanargmax(alpha.quality)
        peak = np.average(alpha.peaks[has_peak], weights=alpha.quality[has_peak])
        row |= {"peak_frequency": peak, "power": alpha.power[best], "channel": channels[best]}
    if alpha.n_channels_with_edges >= settings.min_channels:
        row["centre_of_gravity"] = alpha.gravity.mean()
    return pd.DataFrame([row | {"n_channels": has_peak.sum()}])
