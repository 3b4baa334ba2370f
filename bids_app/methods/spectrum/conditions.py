"""The stretches of time that each condition holds, and one participant's tests, whose units they are."""

from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import selector_name
from bids_app.dataset.tables import lenient_numbers
from bids_app.errors import Unsupported, UsageError
from bids_app.inference.participant import BlockTests
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.numerics.arrays import Bool, Float, Int, true_spans
from bids_app.numerics.inference.block_flips import contrast_parts, effective_blocks
from bids_app.numerics.signal.spectra import welch
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Label, LabelledArray, Notes
from bids_app.results.cluster_table import ClusterTable
from bids_app.settings import Contrasts

_MOST_CONDITIONS = 50
_SEAM = 0.02  # seconds; rows of one condition that lie this close were meant to touch
BLOCKS = 20
_BINS_PER_OCTAVE = 4


def condition_times(
    task_data: TaskData, settings: Spectrum, timeline: Timeline, notes: Notes
) -> dict[str, Bool]:
    """Mark the (samples,) of each condition. A sample that two of them claim goes to neither."""
    events = task_data.events.select(settings.events or {})
    if settings.condition:
        members = events.split({}, settings.condition, notes)
    else:
        members = {selector_name(settings.events or {}) or "selected": np.ones(len(events), bool)}
    if len(members) > _MOST_CONDITIONS:
        cause = f"'{settings.condition}' has over {_MOST_CONDITIONS} values."
        raise UsageError(cause, "Name a column of conditions.")
    if settings.until == "next":
        is_last = np.diff(events.run, append=-1) != 0
        lengths = np.where(is_last, 1e9, np.diff(events.onset, append=0))
    else:
        lengths = np.nan_to_num(lenient_numbers(events.with_columns(["duration"]).texts("duration")))
        if not (lengths > 0).any():
            remedy = 'For marks that hold until the next one, set until = "next".'
            raise Unsupported("No selected event has a duration.", remedy, events.source)
        if (lengths <= 0).any():
            notes.add_loss("spectrum.events-without-duration", np.sum(lengths <= 0), len(events))
    ends = events.onset + np.clip(lengths, 0, settings.longest or 1e9)
    masks = {}
    for name, chosen in members.items():
        mask = masks[name] = np.zeros(len(timeline), bool)
        for run in np.unique(events.run[chosen]).tolist():
            rows = chosen & (events.run == run) & (ends > events.onset)
            mask |= timeline.during(run, events.onset[rows], ends[rows])
        for start, stop in true_spans(~mask):
            mask[start:stop] |= stop - start <= _SEAM * timeline.rate
    shared = np.sum(list(masks.values()), axis=0) > 1
    if np.sum(shared) > 2 * len(events):  # more than the samples in which one row ends and the next begins
        names = [name for name, mask in masks.items() if (mask & shared).any()]
        notes.add("spectrum.overlapping-rows", seconds=np.sum(shared) / timeline.rate, conditions=names)
    return {name: mask & ~shared for name, mask in masks.items()}


@dataclass(frozen=True)
class BlockSpectra:
    """The spectra of one condition in each block of time."""

    sums: Float
    """Holds what each block adds to the mean of the windows' dB, (blocks, channels, frequencies)."""
    counts: Int
    """Counts the windows of each block."""

    @classmethod
    def of(
        cls, signal: Signal, starts: Int, length: int, n_fft: int, cuts: Int, kept: Bool
    ) -> "BlockSpectra":
        """Sum the windows with these starts. cuts: each block's first sample. kept: (frequencies,)."""
        blocks = np.searchsorted(cuts, starts, "right") - 1
        sums = np.zeros((len(cuts), len(signal.data), kept.sum()))
        for block in np.unique(blocks):
            windows = starts[blocks == block]
            typical = welch(signal.data, signal.rate, windows, length, n_fft, geometric=True)[1]
            sums[block] = 10 * np.log10(typical[:, kept]) * len(windows) / len(starts)
        return cls(sums, np.bincount(blocks, minlength=len(cuts)))


def block_starts(times: list[Bool]) -> Int:
    """Return each block's first sample. No stretch of the masks is cut, since its windows share its state."""
    stretches = np.unique(np.concatenate([[0], *(true_spans(mask)[:, 0] for mask in times)]))
    return np.array([block[0] for block in np.array_split(stretches, min(BLOCKS, len(stretches)))])


def test_contrasts(
    spectra: dict[Label, LabelledArray], by_block: dict[str, BlockSpectra], contrasts: Contrasts, flips: int
) -> ClusterTable:
    """Test in quarters of an octave, since one frequency is noisy, and high ones would outnumber the rest."""
    tests = BlockTests(len(next(iter(by_block.values())).counts), flips)
    for label, spectrum in spectra.items():
        weights, quarters = contrasts[label.term], np.floor(_BINS_PER_OCTAVE * np.log2(spectrum.frequencies))
        _, first, bins = np.unique(quarters, return_index=True, return_inverse=True)
        counts = np.array([by_block[part].counts for part in weights])
        binned = [np.add.reduceat(by_block[part].sums, first, axis=2) / np.bincount(bins) for part in weights]
        if tests.can_test(label, spectrum, min(map(effective_blocks, counts))):
            tests.add_binned(label, spectrum, contrast_parts(list(weights.values()), binned, counts), bins)
    return tests.table
