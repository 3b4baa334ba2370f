"""Samples each run of a unit, so that the runs can be compared before they are cleaned.

Only a few windows are read, so that the cost does not grow with a run's length.
"""

from dataclasses import dataclass

import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.dataset.references import stated_reference
from bids_app.numerics.arrays import Bool, Complex, Float
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.online import sums_to_zero

BANDS = ((2, 7), (7, 14), (14, 30))
"""The bands in which runs are compared, in Hz."""
_WINDOW, _MOST_WINDOWS = 1.0, 32  # seconds, and how many are read of each run
_SNIPPET_STARTS = (1, 4, 16, 64)  # seconds from the start of a file, at which it is compared with other files
_SNIPPET_CHANNELS, _SNIPPET_SAMPLES = 8, 256


@dataclass(frozen=True)
class RunSample:
    """What is kept of a run to compare it. The arrays have a row for each brain channel."""

    file: str
    names: list[str]
    marked: Bool
    """Marks the channels that the dataset calls bad."""
    flat: Bool
    """Marks the channels that hold one value in every window."""
    mostly_flat: Bool
    missing: Bool
    """Marks the channels that are not finite in most windows."""
    spectra: Complex
    """(channels, windows, frequencies) in volts, complex, in steps of 1 Hz from zero."""
    snippets: dict[str, Float]
    """Short stretches (snippets, samples) at fixed times from the start, for a few channels by name."""
    stated: str | None
    """The reference that the dataset states."""
    is_average: bool
    """Whether the channels sum to zero."""

    @property
    def good(self) -> list[str]:
        is_bad = self.marked | self.mostly_flat | self.missing
        return [name for name, bad in zip(self.names, is_bad, strict=True) if not bad]

    def band(self, names: list[str], low: int = BANDS[0][0], high: int = BANDS[-1][1]) -> Complex:
        """Return the spectra (channels, windows, frequencies) of some channels, from `low` to `high` Hz."""
        row_of = {name: row for row, name in enumerate(self.names)}
        return self.spectra[[row_of[name] for name in names], :, low:high]


def sample_runs(task_data: TaskData) -> list[RunSample]:
    """Sample each run of a unit, or none if there is nothing to compare."""
    recordings = task_data.recordings
    if len(recordings) < 2 or not all(r.neural and r.samples.n_samples > 1 for r in recordings):
        return []
    return list(map(_sample_run, recordings))


def shared_channels(runs: list[RunSample]) -> list[str]:
    """Return the channels that are good in every run, or none if there are not two runs."""
    if len(runs) < 2:
        return []
    shared = set.intersection(*(set(run.good) for run in runs))
    return [name for name in runs[0].names if name in shared]


def typical_amplitudes(spectra: Complex) -> Float:
    """Return each channel's amplitude in a typical window that holds a signal, (channels,), or else NaN."""
    sizes = np.linalg.norm(spectra, axis=2)
    is_live = sizes.any(axis=0)
    return np.median(sizes[:, is_live], axis=1) if is_live.any() else np.full(len(sizes), np.nan)


def _sample_run(recording: Recording) -> RunSample:
    """Read windows from all over a run, and keep their spectra and their faults."""
    channels, n_samples = recording.neural, recording.samples.n_samples
    length = min(max(round(_WINDOW * recording.rate), 2), n_samples)
    starts = np.linspace(0, n_samples - length, min(n_samples // length, _MOST_WINDOWS)).astype(int).tolist()
    windows = np.stack([recording.read(channels, start, start + length) for start in starts], axis=1)
    is_missing = ~(np.abs(windows) < 1e12).all(axis=2)
    windows[is_missing] = 0
    is_flat = (np.ptp(windows, axis=2) == 0) & ~is_missing
    marked = np.array([channel.bad for channel in channels])
    is_average = sums_to_zero(windows) or sums_to_zero(windows[~marked])

    spectra = np.zeros((len(channels), len(starts), BANDS[-1][1]), np.complex64)
    taper = np.hanning(length) / length
    for row, signal in enumerate(windows.astype(np.float32, copy=False)):
        level = np.linspace(signal[:, 0], signal[:, -1], length, axis=1)  # so that drift does not leak in
        spectrum = np.fft.rfft((signal - level) * taper)[:, : spectra.shape[2]]
        spectra[row, :, : spectrum.shape[1]] = spectrum
    return RunSample(
        file=recording.run.path.name,
        names=[channel.name for channel in channels],
        marked=marked,
        flat=is_flat.all(axis=1),
        mostly_flat=is_flat.mean(axis=1) > 0.9,
        missing=is_missing.mean(axis=1) > 0.9,
        spectra=spectra,
        snippets=_read_snippets(recording),
        stated=stated_reference(recording),
        is_average=is_average,
    )


def _read_snippets(recording: Recording) -> dict[str, Float]:
    channels = sorted(recording.neural, key=lambda channel: channel.name)[:_SNIPPET_CHANNELS]
    starts = [round(seconds * recording.rate) for seconds in _SNIPPET_STARTS]
    starts = [start for start in starts if start + _SNIPPET_SAMPLES <= recording.samples.n_samples]
    if not starts:
        return {}
    snippets = np.stack(
        [recording.read(channels, start, start + _SNIPPET_SAMPLES) for start in starts], axis=1
    )
    snippets[~(np.abs(snippets) < 1e12)] = 0
    return {channel.name: rows for channel, rows in zip(channels, snippets, strict=True)}
