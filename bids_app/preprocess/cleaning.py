"""The cleaning of one unit, step by step and in place: load, mask, repair, reject, reference."""

from collections.abc import Container
from dataclasses import dataclass
from itertools import chain, compress

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import describe_sensors
from bids_app.dataset.names import shafts_and_numbers
from bids_app.dataset.task_data import TaskData
from bids_app.errors import DataError, Unsupported, listing
from bids_app.notes import Notes, counted
from bids_app.numerics.arrays import Bool, Float
from bids_app.preprocess import ica, splines
from bids_app.preprocess.bad_channels import bad_contacts, bad_scalp_channels
from bids_app.preprocess.inventory import take_inventory
from bids_app.preprocess.loading import Faults, load
from bids_app.preprocess.mains import line_frequencies, recorded_spectrum
from bids_app.preprocess.quality import Quality, cleaned_spectrum, outline
from bids_app.preprocess.reference import (
    Montage,
    contact_montage,
    listed_montage,
    scalp_montage,
    without_input,
)
from bids_app.preprocess.sample import Sample, draw_sample
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spans import bridge, gross_spans, split_faults, widened
from bids_app.preprocess.timeline import Timeline, marked_bad


@dataclass(frozen=True)
class Cleaned:
    signal: Signal
    quality: Quality
    notes: Notes


def clean(
    task_data: TaskData,
    contacts: pd.DataFrame,
    settings: Preprocess,
    rate: float,
    scratch: Scratch,
    seed: int,
) -> Cleaned:
    """Everything but the band-pass, which each analysis applies for itself.

    The signal is (channels, samples) at `rate` Hz, in volts unless the reference gives it another unit.
    """
    cleaning = _Cleaning(task_data, contacts, settings, rate, scratch)
    cleaning.mask_faults(cleaning.load())
    if task_data.intracranial:
        cleaning.drop_bad_contacts()
        cleaning.rereference()
        cleaning.reject()
    else:
        cleaning.repair_scalp(np.random.default_rng(seed))
        cleaning.reject()  # before the reference, whose unit may not be volts
        cleaning.rereference()
    signal = Signal(cleaning.data, cleaning.timeline, cleaning.valid, cleaning.sensors, cleaning.unit)
    if signal.unit == "V" and (after := cleaned_spectrum(signal)) is not None:
        cleaning.quality.arrays["after"] = after
    steps = {
        "seconds": len(cleaning.valid) / rate,
        "kept": cleaning.valid.mean(),
        "channels": len(cleaning.sensors),
    }
    return Cleaned(
        signal, cleaning.quality.with_steps(**steps, runs=len(task_data.recordings)), cleaning.notes
    )


class _Cleaning:
    def __init__(
        self, task_data: TaskData, contacts: pd.DataFrame, settings: Preprocess, rate: float, scratch: Scratch
    ) -> None:
        self.task_data = task_data
        self.contacts = contacts
        self.settings = settings
        self.notes, self.quality, self.unit = Notes(), Quality(), "V"
        wanted = settings.reference if isinstance(settings.reference, tuple) else ()
        self.inventory = take_inventory(task_data, contacts, wanted)
        self.bad = dict(self.inventory.unusable)
        self._require_channels()
        self.names = self.inventory.usable
        """The brain channels in the first rows of the data. Eye and heart channels follow them."""
        self.artefact_channels = {} if task_data.intracranial else self.inventory.artefact_channels
        self.sensors = self.inventory.sensors
        self.timeline = Timeline.of(task_data, rate)
        self.valid = np.ones(len(self.timeline), bool)
        self._buffer = scratch.empty(len(self.sensors) + len(self.artefact_channels), len(self.timeline))
        self.data = self._buffer[: len(self.names) + len(self.artefact_channels)]

    def load(self) -> Faults:
        recordings = self.task_data.recordings
        before = recorded_spectrum(max(recordings, key=lambda recording: recording.duration), self.names)
        lines = line_frequencies(recordings, self.settings.line_noise, before, self.notes)
        self.quality = self.quality.with_steps(line=sorted(set(chain.from_iterable(lines))))
        if before:
            self.quality.arrays["before"] = outline(*before)
        return load(
            self.task_data,
            [*self.names, *self.artefact_channels],
            self.timeline,
            lines,
            self.data,
            self.settings.reject,
        )

    def mask_faults(self, faults: Faults) -> None:
        self._mask(marked_bad(self.task_data, self.timeline), "marked bad in the dataset", widen=False)
        marked, lost = split_faults(faults, faults.marked, range(len(self.names)))
        self.bad |= {self.names[row]: "marked bad in the dataset for too long" for row in lost}
        missing, lost = split_faults(faults, faults.missing, np.flatnonzero(self._good()).tolist())
        self.bad |= {self.names[row]: "not finite for too long" for row in lost}
        stuck, lost = split_faults(faults, faults.stuck, np.flatnonzero(self._good()).tolist())
        if self.settings.detect_bad_channels:
            self.bad |= {self.names[row]: "flat or clipped for too long" for row in lost}
        self._require_channels()
        self._mask(marked, f"marked bad in the dataset at {self._good_names_at(faults.marked)}", widen=False)
        self._mask(missing, f"not finite at {self._good_names_at(faults.missing)}")
        if self.settings.reject:
            self._mask(stuck, f"flat or clipped at {self._good_names_at(faults.stuck)}")

    def drop_bad_contacts(self) -> None:
        if self.settings.detect_bad_channels:
            good = self._good()
            sample = draw_sample(self.data, self.timeline, self.valid)[good]
            names = list(compress(self.names, good))
            kinds = self._sensors_named(names)["type"].tolist()
            self.bad |= {names[row]: reason for row, reason in bad_contacts(sample, kinds).items()}
            self._require_channels()
        self._report_bad(interpolated=[])
        for target, source in enumerate(np.flatnonzero(good := self._good())):
            if target != source:
                for chunk in chunks(self.data[:1]):
                    self.data[target, chunk] = self.data[source, chunk]
        self.sensors = self._sensors_named(list(compress(self.names, good)))
        self.data = self.data[: len(self.sensors)]

    def repair_scalp(self, rng: np.random.Generator) -> None:
        whole = draw_sample(self.data, self.timeline, self.valid)
        sample = whole[: len(self.names)]
        artefact_channels = whole.data[len(self.names) :]
        if self.settings.detect_bad_channels:
            names = list(compress(self.names, self._good()))
            reasons = bad_scalp_channels(sample[self._good()], self._positions(names))
            self.bad |= {names[row]: reason for row, reason in reasons.items()}
            self._require_channels()
        names = list(compress(self.names, self._good()))
        matrix = np.eye(len(self.data))[: len(self.names)][self._good()]
        matrix = self._ica_matrix(sample[self._good()], names, artefact_channels, rng) @ matrix

        placed = np.isfinite(self._positions(names)[:, 0])
        enough = placed.sum() >= splines.LEAST_CHANNELS
        interpolated = [name for name in self.bad if enough and np.isfinite(self._positions([name])).all()]
        if interpolated:
            weights = splines.interpolation(self._positions(names)[placed], self._positions(interpolated))
            matrix = np.vstack([matrix, weights @ matrix[placed]])
        self._report_bad(interpolated)
        rows = {name: row for row, name in enumerate([*names, *interpolated])}
        self.sensors = self._sensors_named([name for name in self.sensors["channel"] if name in rows])
        self._mix_channels(matrix[[rows[name] for name in self.sensors["channel"]]])

    def reject(self) -> None:
        self.quality = self.quality.with_steps(reject=self.settings.reject)
        if self.settings.reject:
            gross, blame = gross_spans(
                self.data, self.timeline, self.valid, scalp=not self.task_data.intracranial
            )
            worst_rows = np.argsort(-blame, kind="stable")[: min(3, np.sum(blame > 0))]
            worst = self.sensors["channel"].iloc[worst_rows]
            self._mask(gross, f"of gross amplitude, mostly at {listing(worst)}")

    def rereference(self) -> None:
        silent = self.inventory.online_reference
        present = {*self.sensors["channel"], silent}
        names = [name for name in self.inventory.channels if name in present]
        self.sensors = self._sensors_named(names)
        montage = self._montage()
        if silent:
            montage = without_input(montage, names.index(silent))
            is_kept = any(names.index(silent) in rows for rows in montage.members)
            outcome = "restored by the new reference" if is_kept else "left out"
            self.notes.info(
                f"{silent} is the online reference, and so is zero and not bad. It was {outcome}."
            )
        self._mix_channels(montage.matrix)
        contacts_of = dict(zip(self.inventory.channels, self.inventory.contacts, strict=True))
        new_names, contact_rows = [], []
        for rows in montage.members:
            members = [self.inventory.channels[names[row]] for row in rows]
            contacts = [contacts_of[channel.name] for channel in members]
            new_names.append("-".join(c.wiring.sites[0] for c in members) if rows[1:] else members[0].name)
            contact_rows.append(sum(contacts, ()) if all(contacts) else ())
        kinds = self.sensors["type"].iloc[[rows[0] for rows in montage.members]].tolist()
        self.sensors = describe_sensors(new_names, kinds, contact_rows, self.contacts)
        self.unit = montage.unit
        self.quality = self.quality.with_steps(reference=montage.about, unit=montage.unit)

    def _montage(self) -> Montage:
        reference = self.settings.reference
        channels = [self.inventory.channels[name] for name in self.sensors["channel"]]
        paired = [channel.wiring.bipolar for channel in channels]
        if isinstance(reference, tuple):
            return listed_montage(self.sensors, [channel.wiring.sites[0] for channel in channels], reference)
        if not self.task_data.intracranial:
            return scalp_montage(self.sensors, paired, reference, self.notes)
        # Among all contacts, because whether `A` and `a` are two leads may show only in the bad ones.
        everyone = self.inventory.channels.values()
        places = shafts_and_numbers([c.wiring.sites[0] for c in everyone], [c.group for c in everyone])
        place_of = dict(zip(self.inventory.channels, places, strict=True))
        return contact_montage(
            self.sensors, paired, [place_of[c.name] for c in channels], reference, self.notes
        )

    def _ica_matrix(
        self, sample: Sample, names: list[str], artefact_channels: Float, rng: np.random.Generator
    ) -> Float:
        """The (channels, channels) matrix that removes artefact components; the identity without ICA.

        artefact_channels: the eye and heart channels over the same stretches as `sample`, in volts.
        """
        enough = len(names) >= ica.LEAST_CHANNELS and sample.seconds >= ica.LEAST_SECONDS
        positions = self._positions(names)
        kinds = np.array(list(self.artefact_channels.values()), object)
        too_few_positions = np.isfinite(positions[:, 0]).sum() < splines.LEAST_CHANNELS
        if self.settings.ica is False:
            return np.eye(len(names))
        if (self.settings.ica == "auto" and not enough) or len(names) < 2 or sample.seconds < 5:
            self.notes.info(f"No ICA: it needs {ica.LEAST_CHANNELS} good channels and a minute of data.")
            return np.eye(len(names))
        if too_few_positions and not self.artefact_channels:
            self.notes.warn(
                "No ICA: without positions or EOG and ECG channels, artefacts cannot be recognised."
            )
            return np.eye(len(names))
        components = ica.find_components(
            sample, positions, {k: artefact_channels[kinds == k] for k in ("eog", "ecg")}, rng
        )
        self.quality = self.quality.with_steps(components=components.count, artefacts=components.kinds)
        self.quality.removed += [
            ("component", kind, f"{kind} artefact", "subtracted") for kind in components.kinds
        ]
        if components.kinds:
            self.quality.arrays |= {"patterns": components.patterns, "positions": positions}
            text = f"ICA removed {len(components.kinds)} of {components.count} components"
            self.notes.info(f"{text}: {listing(components.kinds)}.", len(components.kinds))
        return components.matrix

    def _mask(self, unusable: Bool, reason: str, widen: bool = True) -> None:
        """Mark the unusable (samples,) as invalid, bridge the data across them, and note the time lost."""
        lost = (widened(unusable, self.timeline.rate) if widen else unusable) & self.valid
        if not lost.any():
            return
        self.valid &= ~lost
        if not self.valid.any():
            raise Unsupported(f"no sample is left: all are {reason}.", "Check the data.", self._file())
        bridge(self.data, self.timeline, ~self.valid)
        seconds = f"{lost.sum() / self.timeline.rate:.1f} s"
        self.quality.removed.append(("time", seconds, reason, "masked"))
        note = self.notes.warn if lost.mean() > 0.1 else self.notes.info
        note(f"Masked {seconds} ({lost.mean():.1%}) {reason}.")

    def _report_bad(self, interpolated: list[str]) -> None:
        self.quality = self.quality.with_steps(detect=self.settings.detect_bad_channels, bad=len(self.bad))
        many = len(self.bad) > 0.05 * len(self.inventory.sensors)
        groups: dict[tuple[str, str], list[str]] = {}
        for name, reason in self.bad.items():
            action = "interpolated" if name in interpolated else "dropped"
            groups.setdefault((action, reason), []).append(name)
            self.quality.removed.append(("channel", name, reason, action))
        for (action, reason), names in groups.items():
            text = f"{action.capitalize()} {counted(len(names), 'channel')} ({reason}): {listing(names)}."
            (self.notes.warn if many else self.notes.info)(text, len(names))

    def _mix_channels(self, matrix: Float) -> None:
        """Replace the data by matrix @ data, in place. matrix: (new channels, present channels)."""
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
        names = [name for row, name in enumerate(self.names) if row in rows]
        return listing([name for name in names if name not in self.bad], 4)

    def _good(self) -> Bool:
        """A mask (channels,) over `names` of those that are not bad."""
        return np.array([name not in self.bad for name in self.names])

    def _sensors_named(self, names: list[str]) -> pd.DataFrame:
        return self.inventory.sensors.set_index("channel").loc[names].reset_index()

    def _positions(self, names: list[str]) -> Float:
        """(channels, 3) in mm on fsaverage; NaN where unknown, and for pairs, which splines do not fit."""
        positions = self._sensors_named(names)[["x", "y", "z"]].to_numpy(float)
        return np.where(np.isin(names, list(self.inventory.paired))[:, None], np.nan, positions)

    def _file(self) -> str:
        return str(self.task_data.unit.runs[0].path)
