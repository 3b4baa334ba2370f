"""Compares the runs of a unit with each other: their bad channels, gains, references and signals.

Each run is judged on a few windows, so that the cost does not grow with its length.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from bids_app.dataset.recording import Recording
from bids_app.dataset.references import AVERAGE, stated_reference
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool, Complex, Float
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.online import sums_to_zero
from bids_app.results import Notes

_WINDOW, _MOST_WINDOWS = 1.0, 32  # seconds, and how many are read of each run
_BANDS = ((2, 7), (7, 14), (14, 30))  # Hz
_GAIN = 1.8  # by this factor in every band, two runs differ in gain
_GAIN_UNEVENNESS = 0.35  # of the logarithm of that factor, by which the bands may differ
_MARKS = (1, 4, 16, 64)  # seconds from the start of a file, at which it is compared with other files
_MARK_CHANNELS, _MARK_SAMPLES = 8, 256
_LEAST_FOR_PATTERN = 8  # channels


@dataclass(frozen=True)
class RunSample:
    """What is kept of a run to compare it. The arrays have a row for each brain channel."""

    file: str
    names: list[str]
    marked: Bool
    flat: Bool
    """Marks the channels that hold one value in every window."""
    mostly_flat: Bool
    missing: Bool
    """Marks the channels that are not finite in most windows."""
    spectra: Complex
    """(channels, windows, frequencies) in volts, complex, in steps of 1 Hz from zero."""
    marks: dict[str, Float]
    """The samples (marks, samples) at each of _MARKS that the run reaches, for a few channels by name."""
    stated: str | None
    is_average: bool
    """Whether the channels sum to zero."""

    @property
    def good(self) -> list[str]:
        is_bad = self.marked | self.mostly_flat | self.missing
        return [name for name, bad in zip(self.names, is_bad, strict=True) if not bad]

    def band(self, names: list[str], low: int, high: int) -> Complex:
        """Return the spectra (channels, windows, frequencies) of some channels, from `low` to `high` Hz."""
        row_of = {name: row for row, name in enumerate(self.names)}
        return self.spectra[[row_of[name] for name in names], :, low:high]


def sample_runs(task_data: TaskData) -> list[RunSample]:
    """Sample each run of a unit, or none if there is nothing to compare."""
    recordings = task_data.recordings
    if len(recordings) < 2 or not all(r.neural and r.samples.n_samples > 1 for r in recordings):
        return []
    return list(map(_sample_run, recordings))


def bad_runs(runs: list[RunSample], flat_is_bad: bool) -> dict[int, str]:
    """Return the reason for each run, by index, that would cost most of the channels of the best run."""
    faults = []
    for run in runs:
        kinds = {"flat": run.mostly_flat & flat_is_bad, "not finite": run.missing, "marked bad": run.marked}
        reasons: dict[str, str] = {}
        for kind, is_faulty in kinds.items():
            reasons |= dict.fromkeys(np.array(run.names)[is_faulty].tolist(), kind)
        faults.append(reasons)
    usable = [set(run.names) - set(reasons) for run, reasons in zip(runs, faults, strict=True)]
    best = max(usable, key=len, default=set())
    left_out = {}
    for index, (run, reasons) in enumerate(zip(runs, faults, strict=True)):
        if len(best & reasons.keys()) > len(best) / 2:
            causes = " or ".join(sorted(set(reasons.values())))
            left_out[index] = f"{len(reasons)} of its {len(run.names)} channels are {causes}"
    return left_out


def compare_runs(runs: list[RunSample], notes: Notes) -> None:
    """Warn of runs that are copies of each other, or have another gain or order of channels."""
    copies: dict[int, list[str]] = {}
    copied: set[int] = set()
    for first, second in combinations(range(len(runs)), 2):
        if first not in copied and _are_copies(runs[first], runs[second]):
            copies.setdefault(first, [runs[first].file]).append(runs[second].file)
            copied.add(second)
    for files in copies.values():
        notes.add("preprocess.runs-identical", files=files)
    names = _shared_channels(runs)
    if names:
        _note_gains(runs, names, notes)
    if len(names) >= _LEAST_FOR_PATTERN:
        _note_patterns(runs, names, notes)


def differing_references(runs: list[RunSample]) -> list[str]:
    """Return each reference with its files, in words, or nothing if the runs seem to have one.

    The data count for more than a statement: channels that sum to zero have the average reference, and a
    channel that is flat in one run may be its reference.
    """
    if len(runs) < 2:
        return []
    # An average of more channels than are stored, or of the good ones of its day, does not sum to zero.
    averaged = [run.is_average or run.stated == AVERAGE for run in runs]
    if all(averaged):
        return []
    flat = [_flat_reference(run, runs) for run in runs]
    files = defaultdict(list)
    for run, is_average, flat_name in zip(runs, averaged, flat, strict=True):
        if flat_name:
            reference = flat_name
        elif is_average:
            reference = "the average"
        elif run.stated and not (any(flat) and run.stated in flat):
            reference = run.stated
        else:
            # A run that says nothing differs only from those whose reference shows in the data.
            is_unlike = any(flat) or any(other.is_average for other in runs)
            reference = "another" if is_unlike else ""
        if reference:
            files[reference].append(run.file)
    if len(files) < 2:
        return []
    return [f"{reference} in {listing(names, 3)}" for reference, names in files.items()]


def _sample_run(recording: Recording) -> RunSample:
    channels, n_samples = recording.neural, recording.samples.n_samples
    length = min(max(round(_WINDOW * recording.rate), 2), n_samples)
    starts = np.linspace(0, n_samples - length, min(n_samples // length, _MOST_WINDOWS)).astype(int).tolist()
    windows = np.stack([recording.read(channels, start, start + length) for start in starts], axis=1)
    is_missing = ~(np.abs(windows) < 1e12).all(axis=2)
    windows[is_missing] = 0
    is_flat = (np.ptp(windows, axis=2) == 0) & ~is_missing
    marked = np.array([channel.bad for channel in channels])
    is_average = sums_to_zero(windows) or sums_to_zero(windows[~marked])

    spectra = np.zeros((len(channels), len(starts), _BANDS[-1][1]), np.complex64)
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
        marks=_read_marks(recording),
        stated=stated_reference(recording),
        is_average=is_average,
    )


def _read_marks(recording: Recording) -> dict[str, Float]:
    channels = sorted(recording.neural, key=lambda channel: channel.name)[:_MARK_CHANNELS]
    starts = [round(seconds * recording.rate) for seconds in _MARKS]
    starts = [start for start in starts if start + _MARK_SAMPLES <= recording.samples.n_samples]
    if not starts:
        return {}
    marks = np.stack([recording.read(channels, start, start + _MARK_SAMPLES) for start in starts], axis=1)
    marks[~(np.abs(marks) < 1e12)] = 0
    return {channel.name: rows for channel, rows in zip(channels, marks, strict=True)}


def _are_copies(first: RunSample, second: RunSample) -> bool:
    """Tell whether two runs start with the same signals, even if one is shorter, scaled or rounded."""
    names = sorted(first.marks.keys() & second.marks.keys())
    if not names:
        return False
    pair = [np.array([run.marks[name] for name in names], float) for run in (first, second)]
    n_marks = min(marks.shape[1] for marks in pair)
    steps, other_steps = (np.diff(marks[:, :n_marks]) for marks in pair)
    norms = np.linalg.norm(steps, axis=2) * np.linalg.norm(other_steps, axis=2)
    if not np.any(norms > 0):
        return False
    correlations = np.vecdot(steps, other_steps)[norms > 0] / norms[norms > 0]
    return bool(np.percentile(np.abs(correlations), 25) > 0.9995)


def _shared_channels(runs: list[RunSample]) -> list[str]:
    """Return the channels that are good in every run, or none if there are not two runs."""
    if len(runs) < 2:
        return []
    shared = set.intersection(*(set(run.good) for run in runs))
    return [name for name in runs[0].names if name in shared]


def _amplitudes(spectra: Complex) -> Float:
    """Return each channel's amplitude in a typical window that holds a signal, (channels,), or else NaN."""
    sizes = np.linalg.norm(spectra, axis=2)
    is_live = sizes.any(axis=0)
    return np.median(sizes[:, is_live], axis=1) if is_live.any() else np.full(len(sizes), np.nan)


def _levels(run: RunSample, names: list[str]) -> Float:
    """Return the logarithm of the amplitudes (bands, channels), less what three or more channels share."""
    levels = []
    for low, high in _BANDS:
        spectra = run.band(names, low, high)
        if len(names) > 2:
            spectra = spectra - np.median(spectra.real, axis=0) - 1j * np.median(spectra.imag, axis=0)
        levels.append(np.log(np.maximum(_amplitudes(spectra), 1e-20)))
    return np.array(levels)


def _note_gains(runs: list[RunSample], names: list[str], notes: Notes) -> None:
    """Warn of each run that is larger or smaller than the typical one, by one factor in all bands.

    Sleep, closed eyes and tense muscles change the amplitude too, but each in its bands.
    """
    levels = np.array([_levels(run, names) for run in runs])
    levels = levels[:, np.isfinite(levels).all(axis=(0, 2))]
    if not levels.size:
        return
    overall = np.median(levels, axis=(1, 2))
    typical = int(np.argmin(np.abs(overall[:, None] - overall).sum(axis=1).round(3)))
    odd = []
    for index, differences in enumerate(levels - levels[typical]):
        by_band, gain = np.median(differences, axis=1), np.median(differences)
        is_even = np.ptp(by_band) < max(_GAIN_UNEVENNESS * abs(gain), 0.3) or np.abs(by_band).min() > np.log(
            4
        )
        if is_even and np.min(np.sign(gain) * by_band) > np.log(_GAIN):
            odd.append(index)
    others = [run.file for index, run in enumerate(runs) if index not in odd]
    usual = np.delete(levels, odd, axis=0).mean(axis=0)
    for index in odd:
        file, gain = runs[index].file, np.median((levels[index] - usual).mean(axis=0))
        factor, size = float(f"{np.exp(abs(gain)):.2g}"), "large" if gain > 0 else "small"
        notes.add("preprocess.run-gain-differs", file=file, factor=factor, size=size, others=others)


def _pattern(spectra: Complex) -> Float:
    """Return the correlation of each pair of channels, (pairs,), with all windows and frequencies alike."""
    spectra = spectra - spectra.mean(axis=0)
    flat = (spectra / np.maximum(np.linalg.norm(spectra, axis=0), 1e-20)).reshape(len(spectra), -1)
    flat /= np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-20)
    pairs = (flat @ flat.conj().T).real[np.triu_indices(len(flat), 1)]
    pairs = pairs - pairs.mean()
    return pairs / max(np.linalg.norm(pairs), 1e-20)


def _note_patterns(runs: list[RunSample], names: list[str], notes: Notes) -> None:
    """Warn of runs in which other channels resemble each other, although each run agrees with itself."""
    files, patterns = [], []
    for run in runs:
        spectra = run.band(names, _BANDS[0][0], _BANDS[-1][1])
        if spectra.shape[1] > 3 and _pattern(spectra[:, ::2]) @ _pattern(spectra[:, 1::2]) > 0.8:
            files.append(run.file)
            patterns.append(_pattern(spectra))
    if len(files) < 2:
        return
    agreement = np.array(patterns) @ np.array(patterns).T
    typical = int(np.argmax(agreement.sum(axis=1).round(3)))
    for index in np.flatnonzero(agreement[typical] < 0.4):
        notes.add("preprocess.run-channels-differ", file=files[index], other=files[typical])


def _flat_reference(run: RunSample, runs: list[RunSample]) -> str | None:
    """Return a run's one flat channel, if that is its reference and not a dead electrode.

    It is if the dataset says so, or if each run has one and they differ, or if subtracting it from another
    run gives that run the amplitudes of this one.
    """
    lone = []
    for other in runs:
        flat = np.array(other.names)[other.flat].tolist()
        lone.append(flat[0] if len(flat) == 1 else None)
    name = lone[[other.file for other in runs].index(run.file)]
    if name is None or len(set(lone)) == 1:
        return None
    if run.stated and run.stated.casefold() == name.casefold():
        return run.stated
    if None not in lone:
        return name
    for other in runs:
        names = _shared_channels([run, other])
        if name in other.good and len(names) > 2:
            band = _BANDS[0][0], _BANDS[-1][1]
            spectra, here = other.band(names, *band), _amplitudes(run.band(names, *band))
            misfits = []
            for candidate in (spectra, spectra - other.band([name], *band)):
                ratios = np.maximum(_amplitudes(candidate), 1e-20) / np.maximum(here, 1e-20)
                misfits.append(np.median(np.abs(np.log(ratios))))
            return name if misfits[0] > max(2 * misfits[1], 0.2) else None
    return None
