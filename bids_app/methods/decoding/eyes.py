"""Reads the signals that stand for the eyes in a decoding. They are always voltage from before ICA."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.dataset.names import match_names
from bids_app.methods.decoding.features import LOWPASS, Features, decoded_columns
from bids_app.methods.decoding.models import Decoded
from bids_app.methods.decoding.overlap import Overlap, other_events
from bids_app.methods.decoding.settings import Decoding
from bids_app.methods.job import Job
from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Float
from bids_app.numerics.decoding.validation import corrected_p, one_sided_p
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.inventory import Inventory, take_inventory
from bids_app.preprocess.loading import load
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import ALPHA, Notes

_SIDEWAYS = (("F7", "F8"), ("AF7", "AF8"), ("F9", "F10"))  # the first pair that is recorded serves
_UPWARD = (("Fp1", "Fp2"), ("AF7", "AF8"), ("AF3", "AF4"))
_HIGH_SCORE = 0.8
_N_TESTS = 2  # of the whole window, and of the best time

_Derivations = dict[str, dict[str, float]]
"""Gives the weight of each recorded channel in each signal that stands for the eyes."""


def read_eyes(job: Job, settings: Decoding, trials: SingleTrials) -> Features | None:
    """Return the eyes' voltage in the same trials and at the same times, less the same overlap.

    Contacts have none, and nor has a cap without EOG, frontal channels or eye components.
    """
    task_data = job.task_data
    if task_data.intracranial:
        return None
    unused = set(range(len(task_data.recordings))) - set(trials.events.run)
    inventory = take_inventory(task_data, job.cleaner.contacts, restore=True, left_out=unused)
    # Components come last, since the gaze that ICA misses is just what stays in the cleaned channels.
    derivations = _eog(inventory) or _frontal(inventory) or _components(job)
    if not derivations:
        job.notes.add("decoded.no-eyes")
        return None

    weights = pd.DataFrame(derivations).fillna(0.0)
    timeline = Timeline.of(task_data, trials.signal.rate)
    recorded = job.cleaner.scratch.empty(len(weights), len(timeline))
    no_lines = [()] * len(task_data.recordings)  # the smoothing takes the mains out
    load(task_data, list(weights.index), timeline, no_lines, recorded, False, unused, inventory.zeros)
    data = weights.to_numpy(np.float32).T @ recorded
    sensors = pd.DataFrame({"channel": list(derivations)})
    signal = Signal(data, timeline, trials.signal.timeline.carry(trials.signal.valid, timeline), sensors, "V")
    passband = Filter(Defaults().highpass, LOWPASS * min(settings.decoded_rate, signal.rate))
    signal = filtered(signal, passband, signal.rate, job.cleaner.scratch)

    onsets = timeline.locate(trials.events.run, trials.events.onset)
    eye_trials = replace(trials, signal=signal, onsets=onsets, corrected=None)
    overlap = None
    if not isinstance(settings.signal, tuple):
        others = other_events(task_data, settings, trials, Notes())
        overlap = Overlap.of(task_data, settings, eye_trials, others)
    return Features(eye_trials, decoded_columns(trials, settings), overlap)


def eye_tests(by_eyes: Decoded, chance: float) -> tuple[float, Float]:
    """Return the p of the whole window and of each time (times,), corrected for each other by Bonferroni.

    Both are tested because a brief eye movement drowns in a long window.
    """
    of_window = _N_TESTS * one_sided_p(by_eyes.window, chance)
    of_times = _N_TESTS * corrected_p(by_eyes.course, chance)
    return min(of_window, 1.0), np.minimum(of_times, 1.0)


def warn_of_eyes(
    job: Job, eyes: Features, summary: pd.Series, scores: pd.DataFrame, n_labellings: int
) -> None:
    """Warn if the eyes alone predict the outcome, quoting the row of the tables that has the smallest p.

    Where the test could not have passed, as with few trials, a high score draws a warning by itself.
    """
    channels = eyes.trials.signal.channels
    could_pass = np.isfinite(summary["eyes_p"]) and _N_TESTS / n_labellings <= ALPHA
    if not could_pass and summary["eyes_score"] >= _HIGH_SCORE:
        job.notes.add("decoded.eyes-score-high", channels=channels, score=summary["eyes_score"])
    where, score, p = "in the whole window", summary["eyes_score"], summary["eyes_p"]
    best = scores.iloc[int(scores["eyes_score"].to_numpy().argmax())]
    if best["eyes_p_corrected"] < p:
        where = f"at their best time of {best['time']:z.2f} s"
        score, p = best["eyes_score"], best["eyes_p_corrected"]
    if p <= ALPHA:
        job.notes.add("decoded.eyes-decode", channels=channels, where=where, score=score, p=p)


def _eog(inventory: Inventory) -> _Derivations:
    """Return each EOG channel as it was recorded."""
    return {name: {name: 1.0} for name, kind in inventory.artefact_channels.items() if kind == "eog"}


def _components(job: Job) -> _Derivations:
    """Return the eye components that cleaning removed, in the volts that each adds where it is largest."""
    components = job.quality.components if job.quality else None
    if components is None:
        return {}
    derivations = {}
    for number in components.removed:
        if components.labels[number].kind == "eye":
            weights = np.abs(components.patterns[:, number]).max() * components.filters[number]
            derivations[f"component {number}"] = dict(zip(components.channels, weights, strict=True))
    return derivations


def _frontal(inventory: Inventory) -> _Derivations:
    """Return a difference that follows sideways gaze, and a sum that follows blinks and upward gaze."""
    usable, derivations = inventory.usable, {}
    for pairs, sign, symbol in ((_SIDEWAYS, -1.0, "−"), (_UPWARD, 1.0, "+")):
        for pair in pairs:
            left, right = match_names(pair, usable)
            if left is not None and right is not None:
                name = f"{usable[left]} {symbol} {usable[right]}"
                derivations[name] = {usable[left]: 1.0, usable[right]: sign}
                break
    return derivations
