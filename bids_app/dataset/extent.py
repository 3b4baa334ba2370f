"""Checks a file's sampling rate and length against its header and its sidecar."""

from dataclasses import replace
from typing import Any

from bids_app.dataset.documents import lookup, lookup_number
from bids_app.dataset.formats.base import RESTORE, Samples
from bids_app.dataset.index import Run
from bids_app.dataset.settings import RecordingSettings
from bids_app.errors import DataError
from bids_app.results.notes import Notes

_MISCOUNT = 0.05  # the share of its records by which a header may be wrong, if the file ends with a whole one


def with_checked_extent(
    samples: Samples, run: Run, sidecar: dict[str, Any], settings: RecordingSettings, notes: Notes
) -> Samples:
    """Return the samples at the rate to believe, broken into epochs if the sidecar says that they are."""
    samples = _at_settled_rate(samples, run, lookup_number(sidecar, "SamplingFrequency"), settings)
    stated = lookup_number(sidecar, "RecordingDuration")
    _check_length(samples, stated, settings, notes)
    if stated and abs(samples.duration - stated) > 0.01 * stated + 1:
        notes.add("dataset.duration-differs", file=run.path.name, seconds=samples.duration, stated=stated)
    if str(lookup(sidecar, "RecordingType")).casefold() == "epoched" and len(samples.stretches) == 1:
        return _in_epochs(samples, run, lookup_number(sidecar, "EpochLength"), notes)
    return samples


def _at_settled_rate(
    samples: Samples, run: Run, stated: float | None, settings: RecordingSettings
) -> Samples:
    if not stated or settings.sampling_rate == "header":
        return samples
    if settings.sampling_rate == "sidecar" and 1e-4 < stated < 1e7:
        ratio = samples.rate / stated  # the times in the file were counted at the header's rate
        stretches = [replace(stretch, onset=stretch.onset * ratio) for stretch in samples.stretches]
        marks = [replace(a, onset=a.onset * ratio, duration=a.duration * ratio) for a in samples.annotations]
        return replace(samples, rate=stated, stretches=stretches, annotations=marks)
    if abs(stated / samples.rate - 1) > 2e-3:
        raise DataError(
            f"the header gives {samples.rate:g} Hz, but {run.sidecars[-1].name} gives {stated:g} Hz.",
            'Correct whichever is wrong, or set [recording] sampling_rate to "header" or "sidecar".',
            run.path,
        )
    return samples


def _check_length(samples: Samples, stated: float | None, settings: RecordingSettings, notes: Notes) -> None:
    """Warn where the file holds more than its header says, or a little less. Raise if much may be lost."""
    promise = samples.promise
    if promise is None or promise.n_samples == samples.n_samples or not (promise.n_samples or promise.ragged):
        return
    file, held = promise.data.name, samples.n_samples / samples.rate
    is_confirmed = stated is not None and abs(samples.duration - stated) < 1 and not promise.ragged
    is_accepted = is_confirmed or settings.accept_truncated
    if promise.n_samples:
        promised = promise.n_samples / samples.rate
        allowed = promise.record if promise.ragged else max(promise.record, _MISCOUNT * promise.n_samples)
        if is_accepted or promise.n_samples - samples.n_samples <= allowed:
            notes.add("dataset.length-differs", file=file, seconds=held, stated=promised)
            return
        cause = f"the file is truncated: it holds {held:g} s, but its header says {promised:g} s."
    elif is_accepted:
        notes.add("dataset.ends-within-sample", file=file, seconds=held)
        return
    else:
        cause = f"the file is truncated: it ends in the middle of a sample, after {held:g} s."
    remedy = f"{RESTORE} To analyse what is left, set [recording] accept_truncated = true."
    raise DataError(cause, remedy, promise.data)


def _in_epochs(samples: Samples, run: Run, seconds: float | None, notes: Notes) -> Samples:
    nominal = round(min(seconds or 0, samples.duration) * samples.rate)
    # An epoch's length is given with or without its last sample. EDF pads the last epoch to a whole record.
    padding = samples.promise.record if samples.promise else 1
    lengths = [n for n in (nominal, nominal + 1) if n > 1 and samples.n_samples % n < padding]
    if not lengths:
        if seconds:
            notes.add("dataset.epochs-do-not-fit", file=run.path.name, seconds=seconds)
        else:
            notes.add("dataset.no-epoch-length", file=run.path.name)
        return samples
    length = min(lengths, key=lambda n: samples.n_samples % n > 0)
    return samples.broken_at(range(0, samples.n_samples, length))
