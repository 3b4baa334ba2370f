"""Finds out whether the runs of a unit were recorded against different references."""

from collections import defaultdict

import numpy as np

from bids_app.dataset.names import canonical
from bids_app.dataset.references import AVERAGE, electrode_name
from bids_app.errors import listing
from bids_app.preprocess.run_samples import RunSample, shared_channels, typical_amplitudes
from bids_app.results import Notes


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


def note_possible_references(runs: list[RunSample], notes: Notes) -> None:
    """Warn of a channel that is flat in one run, unless it is a stated reference or clearly dead."""
    for run in runs:
        name = _lone_flat(run)
        if name is None or run.marked[run.names.index(name)]:
            continue
        if run.stated and canonical(run.stated) == canonical(electrode_name(name, run.names) or name):
            continue
        misfits = _misfits(run, runs, name)
        if misfits and misfits[1] < 2 * misfits[0]:
            notes.add("preprocess.flat-may-be-reference", file=run.file, channel=name)


def _flat_reference(run: RunSample, runs: list[RunSample]) -> str | None:
    """Return a run's one flat channel, if that is its reference and not a dead electrode.

    It is if the dataset says so, or if each run has one and they differ, or if subtracting it from another
    run gives that run the amplitudes of this one.
    """
    lone = list(map(_lone_flat, runs))
    name = _lone_flat(run)
    if name is None or len(set(lone)) == 1:
        return None
    if run.stated and run.stated.casefold() == name.casefold():
        return run.stated
    if None not in lone:
        return name
    misfits = _misfits(run, runs, name)
    return name if misfits and misfits[0] > max(2 * misfits[1], 0.2) else None


def _lone_flat(run: RunSample) -> str | None:
    flat = np.array(run.names)[run.flat].tolist()
    return flat[0] if len(flat) == 1 else None


def _misfits(run: RunSample, runs: list[RunSample], name: str) -> list[float]:
    """Return how far another run's amplitudes are from this one's: as it is, and against the channel `name`.

    Return nothing if that channel is good in no other run.
    """
    for other in runs:
        names = shared_channels([run, other])
        if name in other.good and len(names) > 2:
            spectra, here = other.band(names), typical_amplitudes(run.band(names))
            misfits = []
            for candidate in (spectra, spectra - other.band([name])):
                ratios = np.maximum(typical_amplitudes(candidate), 1e-20) / np.maximum(here, 1e-20)
                misfits.append(float(np.median(np.abs(np.log(ratios)))))
            return misfits
    return []
