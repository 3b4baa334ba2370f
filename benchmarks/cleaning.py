"""Prints the table of docs/validation.md that sets our cleaning beside pyprep with ICLabel."""

import os
import time
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from bids_app.anatomy.localize import Implant, localize
from bids_app.anatomy.settings import Localize
from bids_app.dataset.index import Dataset, Unit
from bids_app.dataset.settings import EventSettings, RecordingSettings
from bids_app.numerics.arrays import Float, Int
from bids_app.numerics.signal.filters import Filter
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.numerics.threads import using_threads
from bids_app.plan.task_data import TaskData, open_unit
from bids_app.preprocess.cleaner import Cleaner, filtered
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.results.notes import Notes

_RECORDINGS = Path(os.environ.get("UNBRAID_TEST_DATA", "../shared/data")) / "recordings"
_FOREHEAD, _OCCIPUT = ("fp1", "fpz", "fp2"), ("o1", "oz", "o2")
_POSTERIOR = ("p3", "pz", "p4", "po7", "po8", *_OCCIPUT)
UNCLEANED = {"detect_bad_channels": False, "ica": False, "reject": False}


def main() -> None:
    mne.set_log_level("ERROR")
    warnings.simplefilter("ignore")
    print("| Recording | Blinks left, % | Gaze, µV | Alpha, % | Evoked, % | Bad channels | Seconds |")
    print("|---" * 7 + "|")
    with using_threads(1):
        cleaned(next(_units()), components="iclabel")  # so that nobody is timed with the imports
        for unit in _units():
            print(_row(unit), flush=True)


def _units() -> Iterator[Unit]:
    """The scalp recordings that their authors did not clean."""
    for name in ("motor_fists", "eeglab_attention"):
        dataset = Dataset(_RECORDINGS / name)
        for label in dataset.participants:
            yield from dataset.units(label)


def _row(unit: Unit) -> str:
    """Each cell has our rules, ours with ICLabel, and the peer. All are judged on the time that we keep."""
    before = cleaned(unit, **UNCLEANED)[0]
    results = [cleaned(unit), cleaned(unit, components="iclabel"), _peer(unit)]
    valid = results[0][0].valid & results[1][0].valid
    before = replace(before, valid=valid)
    rows = []
    for signal, n_bad, seconds in results:
        rows.append((*measures(opened(unit), before, replace(signal, valid=valid)).values(), n_bad, seconds))
    cells = [", ".join(f"{v:.0f}" for v in own) if np.isfinite(own[0]) else "" for own in np.transpose(rows)]
    cells[-1] = ", ".join(f"{row[-1]:.1f}" for row in rows)
    if cells[1]:
        cells[1] += f" of {measures(opened(unit), before, before)['gaze']:.0f}"
    return f"| {unit.key.subject}, {unit.key.task} | {' | '.join(cells)} |"


def opened(unit: Unit) -> TaskData:
    return open_unit(unit, EventSettings(), RecordingSettings(), Notes())


def cleaned(unit: Unit, **settings: object) -> tuple[Signal, int, float]:
    """The signal, its number of bad channels, and the processor seconds that reading and cleaning took."""
    task_data = opened(unit)
    kinds = {channel.name: channel.kind for channel in task_data.recordings[0].channels}
    implant = Implant(unit.implant, unit.root, unit.electrodes, None, None, Localize())
    cleaner = Cleaner(task_data, localize(implant, kinds, Notes()).table("contacts"), Scratch(), 0)
    start = time.process_time()
    signal, quality = cleaner.voltage(Preprocess(**settings), Defaults(), Notes())
    return signal, quality.steps.bad, time.process_time() - start


def _peer(unit: Unit) -> tuple[Signal, int, float]:
    """PREP, then extended Picard with our number of components, and ICLabel at our threshold."""
    from mne_icalabel import label_components
    from pyprep import PrepPipeline

    as_is = {"reference": "none", "line_noise": False, "highpass": False, "lowpass": False}
    signal, line = cleaned(unit, **UNCLEANED, **as_is)[0], opened(unit).recordings[0].line_frequency or 60
    raw = mne.io.RawArray(signal.data.astype(float), mne.create_info(_names(signal), signal.rate, "eeg"))
    raw.set_montage("standard_1005", match_case=False)
    start = time.process_time()
    options = {"ref_chs": "eeg", "reref_chs": "eeg", "line_freqs": np.arange(line, signal.rate / 2, line)}
    prep = PrepPipeline(raw, options, raw.get_montage(), random_state=0).fit()
    raw = prep.raw.set_eeg_reference()
    training = raw.copy().filter(1, None)
    count = min(30, len(raw.ch_names) - len(prep.interpolated_channels) - 1)
    ica = mne.preprocessing.ICA(
        count, method="picard", fit_params={"ortho": False, "extended": True}, random_state=0
    )
    labels = label_components(training, ica.fit(training), "iclabel")
    is_artefact = ~np.isin(labels["labels"], ["brain", "other"]) & (labels["y_pred_proba"] >= 0.8)
    raw = ica.apply(raw, exclude=np.flatnonzero(is_artefact).tolist())
    seconds = time.process_time() - start
    signal = replace(signal, data=raw.get_data().astype(np.float32))
    return (
        filtered(signal, Filter(0.1, 40.0), signal.rate, Scratch()),
        len(prep.interpolated_channels),
        seconds,
    )


def measures(task_data: TaskData, before: Signal, after: Signal) -> dict[str, float]:
    """What cleaning left of each thing; NaN where the recording does not have it."""
    found = dict.fromkeys(["blinks", "gaze", "alpha", "evoked"], np.nan)
    forehead = filtered(before, Filter(1.0, 10.0), before.rate, Scratch()).data[_rows(before, _FOREHEAD)]
    blinks = find_peaks(forehead.mean(axis=0) * before.valid, 80e-6, distance=before.rate / 2)[0]
    if len(blinks) >= 5 and task_data.unit.key.task != "eyesclosed":
        found["blinks"] = 100 * abs(_share(before, after, _FOREHEAD, blinks, (-0.4, -0.3, 0.3)))
    found["alpha"] = 100 * _alpha(after) / _alpha(before)
    if len(events := task_data.events) > 1:
        kinds = pd.Series(events.texts("trial_type"))
        onsets = before.timeline.locate(events.run, events.onset).samples
        cues = onsets[kinds.str.contains("left|right|square")]
        if len(cues):
            found["evoked"] = 100 * _share(before, after, _POSTERIOR, cues, (-0.2, 0, 0.6))
        if kinds.str.contains("left").any():
            left, right = (
                _average(after, ("f7", "f8"), onsets[kinds.str.contains(side)], (-0.2, 0, 1))
                for side in ("left", "right")
            )
            across = (left - right)[:, round(0.3 * after.rate) :].mean(axis=1)
            found["gaze"] = 1e6 * abs(across[0] - across[1])
    return found


def _alpha(signal: Signal) -> float:
    length = round(2 * signal.rate)
    starts = window_starts(signal.timeline.spans(signal.valid), length)
    hertz, density = welch(signal.data[_rows(signal, _OCCIPUT)], signal.rate, starts, length)
    return float(density[:, (hertz >= 8) & (hertz <= 13)].mean())


def _share(
    before: Signal, after: Signal, names: tuple[str, ...], onsets: Int, times: tuple[float, ...]
) -> float:
    """The slope of the average after cleaning on the average before."""
    old, new = (_average(signal, names, onsets, times).ravel() for signal in (before, after))
    return float(new @ old / (old @ old))


def _average(signal: Signal, names: tuple[str, ...], onsets: Int, times: tuple[float, ...]) -> Float:
    """(channels, lags) after the baseline. times: the baseline's start and stop, and the trial's stop."""
    first, middle, last = (round(seconds * signal.rate) for seconds in times)
    onsets = onsets[(onsets + first >= 0) & (onsets + last <= len(signal.valid))]
    index = onsets[:, None] + np.arange(first, last)
    mean = signal.data[_rows(signal, names)][:, index[signal.valid[index].all(axis=1)]].mean(axis=1)
    return mean[:, middle - first :] - mean[:, : middle - first].mean(axis=1, keepdims=True)


def _names(signal: Signal) -> list[str]:
    return [name.strip(". ").lower() for name in signal.channels]


def _rows(signal: Signal, names: tuple[str, ...]) -> list[int]:
    return [_names(signal).index(name) for name in names if name in _names(signal)]


if __name__ == "__main__":
    main()
