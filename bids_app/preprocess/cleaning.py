"""The cleaning of one unit, step by step and in place: load, mask, repair, reject, reference."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from bids_app.errors import DataError, Unsupported, UsageError, listing
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.plan.task_data import TaskData
from bids_app.preprocess import ica, iclabel, splines
from bids_app.preprocess.artefacts import classify
from bids_app.preprocess.bad_channels import bad_contacts, bad_scalp_channels
from bids_app.preprocess.bridges import bridged_groups
from bids_app.preprocess.components import Components
from bids_app.preprocess.excerpts import take_excerpts
from bids_app.preprocess.inventory import possible_dc_inputs, take_inventory
from bids_app.preprocess.loading import Faults, load
from bids_app.preprocess.mains import WINDOW, line_frequencies, recorded_spectrum
from bids_app.preprocess.overrides import CONFIGURED, NO_OVERRIDES, Overrides, as_recorded
from bids_app.preprocess.quality import Quality, outline
from bids_app.preprocess.reference import new_reference
from bids_app.preprocess.run_references import differing_references, note_possible_references
from bids_app.preprocess.run_samples import RunSample, sample_runs
from bids_app.preprocess.runs import bad_runs, compare_runs
from bids_app.preprocess.sample import Sample, draw_sample
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spans import bridge, gross_spans, split_faults, widened
from bids_app.preprocess.timeline import Timeline, marked_bad, masked_runs
from bids_app.results import Notes


@dataclass(frozen=True)
class Cleaned:
    signal: Signal
    quality: Quality
    notes: Notes
    components: Components | None = None
    """As they were judged, before any override."""


@dataclass
class Cleaning:
    """All the cleaning but the band-pass, which each analysis applies for itself. It can be run once."""

    task_data: TaskData
    """Must carry the overrides' marks."""
    contacts: pd.DataFrame
    settings: Preprocess
    rate: float
    scratch: Scratch
    overrides: Overrides = NO_OVERRIDES
    runs: list[RunSample] | None = None
    """The unit's `sample_runs`, if they were drawn already."""

    def __post_init__(self) -> None:
        self.components: Components | None = None
        self.notes, self.quality, self.unit = Notes(), Quality(), "V"
        wanted = self.settings.reference if isinstance(self.settings.reference, tuple) else ()
        self.reference = self.settings.reference
        self.bridged: list[list[str]] = []
        """The groups of channels that hold one signal."""
        self.timeline = Timeline.of(self.task_data, self.rate)
        self.check_runs()
        restore = self.settings.restore_reference and self.settings.reference != "none"
        self.inventory = take_inventory(self.task_data, self.contacts, wanted, restore, self.left_out)
        recorded = list(self.inventory.channels)
        configured = as_recorded(self.overrides.bad_channels, recorded)
        self.bad = dict(self.inventory.unusable)
        self.bad |= dict.fromkeys(configured & self.bad.keys(), CONFIGURED)
        self.kept = as_recorded(self.overrides.good_channels, recorded)
        for name in sorted(self.kept & self.bad.keys()):
            self.notes.add("preprocess.channel-cannot-be-kept", channel=name, reason=self.bad[name])
        self._require_channels()
        self.names = self.inventory.usable
        """The brain channels in the first rows of the data. Eye and heart channels follow them."""
        self.artefact_channels = {} if self.task_data.intracranial else self.inventory.artefact_channels
        self.sensors = self.inventory.sensors
        self.valid = np.ones(len(self.timeline), bool)
        self._buffer = self.scratch.empty(len(self.sensors) + len(self.artefact_channels), len(self.timeline))
        self.data = self._buffer[: len(self.names) + len(self.artefact_channels)]

    def run(self, seed: int, components: Components | None = None) -> Cleaned:
        """Return the signal (channels, samples) at `rate` Hz, in volts unless the reference has another unit.

        Give the unit's `components` if they were fitted already.
        """
        self.mask_faults(self.load())
        if self.task_data.intracranial:
            self.drop_bad_contacts()
        else:
            self.align_references()
            self.repair_scalp(np.random.default_rng(seed), components)
        is_laplacian = self.settings.reference == "laplacian"
        # On the scalp, the default rule judges single electrodes, and a Laplacian is not in volts.
        if self.task_data.intracranial or (self.settings.reject_microvolts and not is_laplacian):
            self.rereference()
            self.reject()
        else:
            self.reject()
            if is_laplacian:
                self.keep_spectrum()
            self.rereference()
        self.keep_spectrum()
        self.keep_excerpts()
        quality = self.quality.with_steps(
            seconds=len(self.valid) / self.rate,
            kept=self.valid.mean(),
            channels=len(self.sensors),
            runs=len(self.recordings),
            overruled=self.overrides != NO_OVERRIDES or None,
        )
        return Cleaned(self.signal(), quality, self.notes, self.components)

    def check_runs(self) -> None:
        """Find the runs to leave out, and compare the others with each other."""
        runs = sample_runs(self.task_data) if self.runs is None else self.runs
        flat_is_bad = self.settings.detect_bad_channels or self.settings.reject
        self.left_out = bad_runs(runs, flat_is_bad) if self.settings.drop_bad_runs else {}
        for run, reason in self.left_out.items():
            n_events = np.sum(self.task_data.events.run == run)
            self.notes.add("preprocess.run-left-out", n_events, file=runs[run].file, reason=reason)
        self.recordings = [r for run, r in enumerate(self.task_data.recordings) if run not in self.left_out]
        self.unused = {*self.left_out, *masked_runs(self.task_data, self.timeline)}
        kept = [sample for run, sample in enumerate(runs) if run not in self.unused]
        compare_runs(kept, self.notes)
        note_possible_references(kept, self.notes)
        self.references = differing_references(kept)

    def load(self) -> Faults:
        recordings = self.task_data.recordings
        before = recorded_spectrum(max(self.recordings, key=lambda recording: recording.duration), self.names)
        lines = self._lines = line_frequencies(recordings, self.settings.line_noise, before, self.notes)
        self._record(line=sorted(set(chain.from_iterable(lines))))
        if before:
            self.quality.arrays["before"] = outline(*before)
        faults = self._read([*self.names, *self.artefact_channels], self.data, self.settings.reject)
        self.quality.keep_recorded(recordings, self.unused, self.data, self.names, self.timeline)
        return faults

    def mask_faults(self, faults: Faults) -> None:
        for run in self.left_out:
            reason = f"in run {self.task_data.unit.run_numbers[run]}, where most channels are bad"
            self._mask(self.timeline.runs == run, reason, "[preprocess] drop_bad_runs = false", widen=False)
        marked = self._split(faults, faults.marked, "marked bad in the dataset")
        missing = self._split(faults, faults.missing, "not finite")
        stuck, lost = split_faults(faults, faults.stuck, np.flatnonzero(self._good()).tolist())
        if self.settings.detect_bad_channels:
            self._mark_bad({self.names[row]: "flat or clipped for too long" for row in lost})
        for row in lost:
            if faults.fill_stuck and self.names[row] not in self.bad:
                self._reload_unfilled(row, faults.mask(faults.stuck[row]).sum() / self.rate)
        in_dataset = marked_bad(self.task_data, self.timeline, but=CONFIGURED)
        self._mask(in_dataset, "marked bad in the dataset", widen=False)
        configured = marked_bad(self.task_data, self.timeline)
        self._mask(configured, CONFIGURED, "take it out of bad_spans", widen=False)
        self._mask(marked, f"marked bad in the dataset at {self._good_names_at(faults.marked)}", widen=False)
        self._mask(missing, f"not finite at {self._good_names_at(faults.missing)}")
        if self.settings.reject:
            names = self._good_names_at(faults.stuck.keys() - lost)
            self._mask(stuck, f"flat or clipped at {names}", "[preprocess] reject = false")

    def align_references(self) -> None:
        """Reference scalp runs that differ in reference to the median channel, if a new reference follows.

        Bad channels and components then look alike in all runs. The new reference takes the median out again.
        """
        if not self.references or self.reference == "none" or self.inventory.online_reference:
            return
        names = self._good_names()
        if any(self.inventory.channels[name].derivation.bipolar for name in names):
            return
        may_stay = self.reference in ("auto", "laplacian")
        if may_stay and new_reference(self.inventory, names, self.reference, Notes())[0].keeps_reference:
            return
        if self.reference == "auto":
            self.reference = "average"  # however many channels turn out to be bad
        for chunk in chunks(self.data):
            brain = self.data[: len(self.names), chunk]
            brain -= np.median(brain[self._good()], axis=0)

    def drop_bad_contacts(self) -> None:
        if self.settings.detect_bad_channels:
            sample = draw_sample(self.data, self.timeline, self.valid)
            names = self._good_names()
            kinds = self.inventory.sensors_named(names)["type"].tolist()
            reasons = bad_contacts(sample[self._good()], kinds)
            self._mark_bad({names[row]: reason for row, reason in reasons.items()})
            self._find_bridges(sample)
        self._report_bad(interpolated=[])
        doubtful = possible_dc_inputs(self.task_data, self._good_names())
        if doubtful:
            self.notes.add("preprocess.may-be-dc-inputs", channels=doubtful)
        for target, source in enumerate(np.flatnonzero(self._good())):
            if target != source:
                for chunk in chunks(self.data[:1]):
                    self.data[target, chunk] = self.data[source, chunk]
        self.sensors = self.inventory.sensors_named(self._good_names())
        self.data = self.data[: len(self.sensors)]

    def repair_scalp(self, rng: np.random.Generator, components: Components | None) -> None:
        whole = draw_sample(self.data, self.timeline, self.valid)
        sample = whole[: len(self.names)]
        if self.settings.detect_bad_channels:
            names = self._good_names()
            reasons = bad_scalp_channels(sample[self._good()], self.inventory.positions(names))
            self._mark_bad({names[row]: reason for row, reason in reasons.items()})
            self._find_bridges(sample)
        names = self._good_names()
        matrix = np.eye(len(self.names), len(self.data))
        if self.settings.ica is not False:
            self.components = components or self._find_components(whole, rng)
            if self.components:
                overruled = self.components.overruled(self.overrides)
                self._report_components(overruled)
                matrix = overruled.removal(sample, self.names) @ matrix
            elif self.overrides.components:
                cause = "the configuration names components, but this recording gets no ICA."
                raise UsageError(cause, "Remove them, or set ica = true.", self._file())
        matrix = matrix[self._good()]

        positions = self.inventory.positions(names)
        placed = np.isfinite(positions[:, 0])
        interpolated = []
        if placed.sum() >= splines.LEAST_CHANNELS:
            interpolated = [name for name in self.bad if np.isfinite(self.inventory.positions([name])).all()]
        if interpolated:
            # An added reference is known too. It is zero, and so its weights can be dropped.
            added = self.inventory.online_reference if self.inventory.is_reference_added else None
            online = self.inventory.positions([added] if added else [])
            known = np.vstack([positions[placed], online[np.isfinite(online[:, 0])]])
            weights = splines.interpolation(known, self.inventory.positions(interpolated))
            matrix = np.vstack([matrix, weights[:, : placed.sum()] @ matrix[placed]])
        self._report_bad(interpolated)
        rows = {name: row for row, name in enumerate([*names, *interpolated])}
        kept = [name for name in self.sensors["channel"] if name in rows]
        self.sensors = self.inventory.sensors_named(kept)
        self._mix_channels(matrix[[rows[name] for name in kept]])

    def reject(self) -> None:
        limit = self.settings.reject_microvolts
        self._record(reject=self.settings.reject, microvolts=limit or None)
        if self.settings.reject or limit:
            scalp = not self.task_data.intracranial
            gross, blame = gross_spans(self.data, self.timeline, self.valid, scalp, 1e-6 * limit)
            worst_rows = np.argsort(-blame, kind="stable")[: min(3, np.sum(blame > 0))]
            worst = listing(self.sensors["channel"].iloc[worst_rows])
            size, remedy = "gross amplitude", "[preprocess] reject_microvolts = 1000"
            if limit:
                size, remedy = f"over {limit:g} µV", "[preprocess] a higher reject_microvolts"
            self._mask(gross, f"of {size}, mostly at {worst}", remedy)

    def rereference(self) -> None:
        good = self.sensors["channel"].tolist()
        montage, self.sensors = new_reference(self.inventory, good, self.reference, self.notes, self.bridged)
        if self.references and montage.keeps_reference:
            self.notes.add("preprocess.references-differ", runs=self.references)
        elif self.references:
            self.notes.add("preprocess.references-joined", runs=self.references, reference=montage.about)
        self._mix_channels(montage.matrix)
        self.unit = montage.unit
        self._record(reference=montage.about, unit=montage.unit)

    def signal(self) -> Signal:
        return Signal(self.data, self.timeline, self.valid, self.sensors, self.unit)

    def keep_spectrum(self) -> None:
        """Keep the `outline` of the spectra in V²/Hz, if a usable stretch is long enough."""
        length = round(WINDOW * self.rate)
        starts = window_starts(self.timeline.spans(self.valid), length)
        if self.unit == "V" and len(starts):
            spectra = welch(self.data, self.rate, starts[:: len(starts) // 60 + 1], length)
            self.quality.arrays["after"] = outline(*spectra)

    def keep_excerpts(self) -> None:
        recorded = self.inventory.sensors
        recorded = recorded[recorded["channel"] != self.inventory.online_reference]
        self.quality.excerpts, arrays = take_excerpts(
            self.task_data, recorded, list(self.bad), self.signal(), self.left_out
        )
        self.quality.arrays |= arrays

    def _find_components(self, whole: Sample, rng: np.random.Generator) -> Components | None:
        """Decompose the sample of all rows of the data, less any loose leads that serve as reference."""
        brain = {channel.name for channel in self.recordings[0].neural}
        rows = [row for row, name in enumerate(self.names) if name in brain and name not in self.bad]
        names, sample = [self.names[row] for row in rows], whole[rows]
        enough = len(names) >= ica.LEAST_CHANNELS and sample.seconds >= ica.LEAST_SECONDS
        if (self.settings.ica == "auto" and not enough) or len(names) < 2 or sample.seconds < 5:
            self.notes.add("preprocess.too-little-for-ica", least=ica.LEAST_CHANNELS)
            return None
        sensors, positions = self.inventory.sensors_named(names), self.inventory.positions(names)
        sensors[["x", "y", "z"]] = positions
        placed = np.isfinite(positions[:, 0])
        by_network = self.settings.components == "iclabel"
        if placed.sum() < splines.LEAST_CHANNELS and by_network:
            cause = f"ICLabel needs the positions of at least {splines.LEAST_CHANNELS} channels."
            raise DataError(cause, 'Set [localize] montage, or components = "rules".', self._file())
        if placed.sum() < splines.LEAST_CHANNELS and not self.artefact_channels:
            self.notes.add("preprocess.ica-without-evidence")
            return None

        if by_network:
            wide = draw_sample(self.data, self.timeline, self.valid, iclabel.BAND_TOP)[rows]
            patterns, filters = ica.decompose_by_infomax(wide, rng)
        else:
            patterns, filters = ica.decompose(sample, rng)
        sources = Sample((filters @ sample.data).astype(np.float32), sample.rate)
        if by_network:
            wide_sources = Sample(filters @ wide.data, wide.rate)
            labels = iclabel.classify(wide_sources, patterns[placed], sensors[placed])
        else:
            kinds = np.array(list(self.artefact_channels.values()), object)
            by_kind = {kind: whole.data[len(self.names) :][kinds == kind] for kind in ("eog", "ecg")}
            labels = classify(sources, patterns, positions, by_kind)
        powers = np.sum(patterns**2, axis=0) * sources.data.var(axis=1)
        shares = powers / sample.data.var(axis=1, dtype=float).sum()
        return Components(sensors, patterns, filters, labels, sources, shares)

    def _report_components(self, components: Components) -> None:
        kinds = [components.labels[number].kind for number in components.removed]
        by_network = self.settings.components == "iclabel"
        self._record(components=len(components.labels), artefacts=kinds, iclabel=by_network or None)
        self.quality.components = components
        for number, kind in zip(components.removed, kinds, strict=True):
            is_configured = number in self.overrides.remove_components
            reason = components.labels[number].reason if is_configured else f"{kind} artefact"
            self.quality.removed.append(("component", kind, reason, "subtracted"))
        if kinds:
            self.quality.arrays["patterns"] = components.patterns[:, components.removed]
            self.quality.arrays["positions"] = components.sensors[["x", "y", "z"]].to_numpy(float)
            self.notes.add(
                "preprocess.components-removed", len(kinds), among=len(components.labels), kinds=kinds
            )

    def _find_bridges(self, sample: Sample) -> None:
        """Warn of good channels that hold one signal. The sample has a row for each of `names`."""
        names = self._good_names()
        for rows in bridged_groups(sample[self._good()], not self.task_data.intracranial):
            self.bridged.append([names[row] for row in rows])
        if self.bridged:
            groups = [" = ".join(group) for group in self.bridged]
            self.notes.add(
                "preprocess.channels-bridged", file=self.recordings[0].run.path.name, groups=groups
            )

    def _read(self, names: list[str], out: Float, reject: bool) -> Faults:
        """Load these channels of the runs that are kept into `out`, (channels, samples)."""
        zeros = self.inventory.zeros
        return load(self.task_data, names, self.timeline, self._lines, out, reject, self.left_out, zeros)

    def _mark_bad(self, reasons: dict[str, str]) -> None:
        """Mark channels as bad for these reasons, unless the configuration keeps them."""
        for name, reason in reasons.items():
            if name in self.kept:
                self.notes.add("preprocess.bad-channel-kept", channel=name, reason=reason)
            else:
                self.bad[name] = reason
        self._require_channels()

    def _split(self, faults: Faults, spans: dict[int, list[Float]], reason: str) -> Bool:
        """Return the samples to mask for one kind of fault. A channel with too much of it is bad instead."""
        masked, lost = split_faults(faults, spans, np.flatnonzero(self._good()).tolist())
        self._mark_bad({self.names[row]: f"{reason} for too long" for row in lost})
        for row in lost:
            if self.names[row] in self.kept:
                masked |= faults.mask(spans[row])
        return masked

    def _reload_unfilled(self, row: int, seconds: float) -> None:
        """Read a channel anew, since loading drew lines over flat stretches that will not be masked."""
        self._read([self.names[row]], self.data[row : row + 1], False)
        self.notes.add("preprocess.stuck-channel-kept", channel=self.names[row], seconds=seconds)

    def _mask(self, unusable: Bool, reason: str, remedy: str = "", widen: bool = True) -> None:
        """Mask and bridge the unusable (samples,), and note the loss. remedy: the setting to keep them."""
        lost = (widened(unusable, self.rate) if widen else unusable) & self.valid
        if not lost.any():
            return
        self.valid &= ~lost
        if not self.valid.any():
            raise Unsupported(f"no sample is left: all are {reason}.", "Check the data.", self._file())
        runs, times = self.timeline.seconds(self.timeline.spans(lost))
        for number, (start, stop) in zip(np.array(self.task_data.unit.run_numbers)[runs], times, strict=True):
            self.quality.spans.append((int(number), float(start), float(stop), reason))
        bridge(self.data, self.timeline, ~self.valid)
        seconds, share = lost.sum() / self.rate, lost.mean()
        self.quality.removed.append(("time", f"{seconds:.1f} s", reason, "masked"))
        self.quality.remedies[reason] = remedy
        self.notes.add(
            "preprocess.time-masked", is_routine=share <= 0.1, seconds=seconds, share=share, reason=reason
        )

    def _report_bad(self, interpolated: list[str]) -> None:
        self._record(detect=self.settings.detect_bad_channels, bad=len(self.bad))
        groups = defaultdict(list)
        for name, reason in self.bad.items():
            action = "interpolated" if name in interpolated else "dropped"
            groups[action, reason].append(name)
            self.quality.removed.append(("channel", name, reason, action))
        are_few = len(self.bad) <= 0.05 * len(self.inventory.sensors)
        for (action, reason), names in groups.items():
            facts: dict[str, Any] = {"reason": reason, "channels": names}
            if action == "dropped":
                self.notes.add("preprocess.channels-dropped", len(names), is_routine=are_few, **facts)
            else:
                self.notes.add("preprocess.channels-interpolated", len(names), is_routine=are_few, **facts)

    def _record(self, **steps: Any) -> None:
        self.quality = self.quality.with_steps(**steps)

    def _mix_channels(self, matrix: Float) -> None:
        """Replace the data in place by their product with a matrix (new channels, present channels)."""
        if not np.array_equal(matrix, np.eye(*matrix.shape)):
            weights = matrix.astype(np.float32)
            for chunk in chunks(self.data):
                self._buffer[: len(matrix), chunk] = weights @ self.data[:, chunk]
        self.data = self._buffer[: len(matrix)]

    def _require_channels(self) -> None:
        if set(self.inventory.usable) <= set(self.bad):
            cause = f"every channel is bad ({listing(dict.fromkeys(self.bad.values()))})."
            raise DataError(cause, "Check the recording and its channels.tsv.", self._file())

    def _good_names_at(self, rows: Container[int]) -> str:
        names = [name for row, name in enumerate(self.names) if row in rows and name not in self.bad]
        return listing(names, 4)

    def _good_names(self) -> list[str]:
        return [name for name in self.names if name not in self.bad]

    def _good(self) -> Bool:
        return np.array([name not in self.bad for name in self.names])

    def _file(self) -> str:
        return str(self.recordings[0].run.path)
