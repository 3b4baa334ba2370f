"""Finds the odd runs of a unit: bad ones, copies, and those with another gain or order of channels."""

from itertools import combinations

import numpy as np

from bids_app.numerics.arrays import Complex, Float
from bids_app.preprocess.run_samples import BANDS, RunSample, shared_channels, typical_amplitudes
from bids_app.results import Notes

_GAIN = 1.8  # by this factor in every band, two runs differ in gain
_GAIN_UNEVENNESS = 0.35  # of the logarithm of that factor, by which the bands may differ
_GROSS_GAIN = 4  # from this factor in every band, the bands need not agree
_LEAST_FOR_PATTERN = 8  # channels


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
    names = shared_channels(runs)
    if names:
        _note_gains(runs, names, notes)
    if len(names) >= _LEAST_FOR_PATTERN:
        _note_patterns(runs, names, notes)


def _are_copies(first: RunSample, second: RunSample) -> bool:
    """Tell whether two runs start with the same signals, even if one is shorter, scaled or rounded."""
    names = sorted(first.snippets.keys() & second.snippets.keys())
    if not names:
        return False
    pair = [np.array([run.snippets[name] for name in names], float) for run in (first, second)]
    n_snippets = min(snippets.shape[1] for snippets in pair)
    steps, other_steps = (np.diff(snippets[:, :n_snippets]) for snippets in pair)
    norms = np.linalg.norm(steps, axis=2) * np.linalg.norm(other_steps, axis=2)
    if not np.any(norms > 0):
        return False
    correlations = np.vecdot(steps, other_steps)[norms > 0] / norms[norms > 0]
    return bool(np.percentile(np.abs(correlations), 25) > 0.9995)


def _levels(run: RunSample, names: list[str]) -> Float:
    """Return the logarithm of the amplitudes (bands, channels), less what three or more channels share."""
    levels = []
    for low, high in BANDS:
        spectra = run.band(names, low, high)
        if len(names) > 2:
            spectra = spectra - np.median(spectra.real, axis=0) - 1j * np.median(spectra.imag, axis=0)
        levels.append(np.log(np.maximum(typical_amplitudes(spectra), 1e-20)))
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
        is_even = np.ptp(by_band) < max(_GAIN_UNEVENNESS * abs(gain), 0.3)
        is_gross = np.abs(by_band).min() > np.log(_GROSS_GAIN)
        if (is_even or is_gross) and np.min(np.sign(gain) * by_band) > np.log(_GAIN):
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
        spectra = run.band(names)
        if spectra.shape[1] > 3 and _pattern(spectra[:, ::2]) @ _pattern(spectra[:, 1::2]) > 0.8:
            files.append(run.file)
            patterns.append(_pattern(spectra))
    if len(files) < 2:
        return
    agreement = np.array(patterns) @ np.array(patterns).T
    typical = int(np.argmax(agreement.sum(axis=1).round(3)))
    for index in np.flatnonzero(agreement[typical] < 0.4):
        notes.add("preprocess.run-channels-differ", file=files[index], other=files[typical])
