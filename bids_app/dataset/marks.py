"""Tells the marks of breaks and bad spans from events, in a table or among a recording's annotations."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.dataset.formats.base import Annotation
from bids_app.dataset.glossary import Glossary, read_glossary
from bids_app.dataset.names import canonical
from bids_app.dataset.recording import Recording
from bids_app.dataset.settings import RecordingSettings
from bids_app.dataset.tables import MISSING
from bids_app.dataset.turns import takes_turns
from bids_app.numerics.arrays import Bool, Float
from bids_app.results import Notes
from bids_app.settings import toml_value

_KIND = r"(?:(?:Comment|Stimulus|Note|Epoc|EDFA)(?:/|: ))?"  # how BrainVision and MEF3 begin a text
_BREAK = re.compile(rf"(?i){_KIND}((bad|edge)[ _-]boundary|new[ _]segment|dc[ _]correction)(/.*)?")
_DISCONTINUITY = re.compile(rf"(?i){_KIND}(recording[ _-])?discontinuity")
_MAYBE_BREAK = re.compile(rf"(?i){_KIND}(boundary/?|-99(\.0)?)")
_BAD = re.compile(rf"{_KIND}(BAD([ _/:-].*)?|(?i:bad[ _]interval).*)")
_MAYBE_BAD = re.compile(rf"(?i){_KIND}(bad([ _/:-].*)?|(.*[ _/:-])?art[ei]fa[ck]ts?([ _/:-].*)?)")
_ARTEFACT = re.compile(r"(?i)(?<![a-z])art[ei]fa[ck]t")
_NO_ARTEFACT = re.compile(
    r"(?i)\b(no|non|not|without|free (of|from))\b.*art[ei]fa[ck]t|art[ei]fa[ck]ts?[ _-]free"
)
_GOOD = re.compile(rf"(?i){_KIND}good([ _/:-].*)?")
_LABEL_COLUMNS = re.compile(r"(?i)(trial_|event_?)?type|value|event|label|description|annotations?|marker")
_CHANNEL_COLUMNS = re.compile(r"(?i)channels?|ch_names?|electrodes?|electrodes_involved(_onset)?")
_OTHER_COLUMNS = ("onset", "duration", "sample", "stim_file")
_MOST_STEPS_SOUGHT = 40
_LONGEST = 1e9  # seconds; beyond any recording, and yet countable in samples


@dataclass(frozen=True)
class Marks:
    is_mark: Bool
    """(rows,): which rows are not events."""
    breaks: list[int]
    """The samples of the file with which a new segment begins."""
    bad_spans: list[Annotation]


def find_marks(
    cells: pd.DataFrame,
    onset: Float,
    duration: Float,
    recording: Recording,
    source: str,
    settings: RecordingSettings,
    notes: Notes,
) -> Marks:
    """Find the marks among rows of text. Onsets and durations are (rows,) in seconds, or NaN."""
    rows = _Rows(cells, np.isfinite(onset), settings.event_labels)
    glossary = read_glossary(recording.run.events_sidecars)
    bad_label = _bad_labels(rows, onset, duration, glossary, settings, source, notes)
    is_bad = (bad_label != "") & (duration > 0)
    is_break = _evident_breaks(rows, onset, duration, settings) & ~is_bad
    is_break |= _cuts(rows.label(_MAYBE_BREAK, anywhere=False), is_break, onset, recording, source, notes)
    spans = []
    for row, channels in zip(np.flatnonzero(is_bad), _channels(cells[is_bad], recording, notes), strict=True):
        start, length = np.clip([onset[row], duration[row]], -_LONGEST, _LONGEST).tolist()
        spans.append(Annotation(start, length, bad_label[row], channels))
    return Marks(is_bad | is_break, recording.samples.sample_from(onset[is_break]).tolist(), spans)


def evident_marks(
    cells: pd.DataFrame, onset: Float, duration: Float, settings: RecordingSettings, sidecars: Sequence[Path]
) -> tuple[Bool, Bool]:
    """Return masks (rows,) of the rows that are certainly marks, and of those that the recording decides."""
    rows = _Rows(cells, np.ones(len(cells), bool), settings.event_labels)
    bad_label = _bad_labels(rows, onset, duration, read_glossary(sidecars), settings, "", Notes())
    is_mark = ((bad_label != "") & (duration > 0)) | _evident_breaks(rows, onset, duration, settings)
    return is_mark, ~is_mark & rows.has(_MAYBE_BREAK, anywhere=False)


class _Rows:
    """Searches the labels of the rows that have a time, and that `event_labels` does not protect."""

    def __init__(self, cells: pd.DataFrame, timed: Bool, protected: tuple[str, ...]) -> None:
        self.columns = {}
        for name in cells.columns:
            if name not in _OTHER_COLUMNS and not _CHANNEL_COLUMNS.fullmatch(name):
                self.columns[name] = pd.factorize(cells[name].to_numpy(object))
        self.untyped = np.array(cells["trial_type"] == MISSING) if "trial_type" in cells else timed
        self.searched = timed
        self.searched = timed & ~self.has(protected)

    def has(self, wanted: re.Pattern[str] | tuple[str, ...], anywhere: bool = True) -> Bool:
        return self.label(wanted, anywhere) != ""

    def label(self, wanted: re.Pattern[str] | tuple[str, ...], anywhere: bool = True) -> np.ndarray:
        """Return each row's first cell that fits, or "", (rows,).

        Without `anywhere`, a row that has a type is searched only in the columns that usually hold labels.
        """
        found = np.full(len(self.searched), "", object)
        if not wanted:
            return found
        for name in self.columns:
            looked_at = anywhere or bool(_LABEL_COLUMNS.fullmatch(name)) or self.untyped
            found = np.where((found == "") & looked_at, self.label_in(name, wanted), found)
        return found

    def are_trials(self, label: str, onset: Float, duration: Float, others: Bool) -> bool:
        """Return whether a label takes turns with those of some `others` (rows,) in its column."""
        for codes, texts in self.columns.values():
            if label in texts and takes_turns(label, texts[codes], onset, duration, others):
                return True
        return False

    def label_in(self, column: str, wanted: re.Pattern[str] | tuple[str, ...]) -> np.ndarray:
        codes, texts = self.columns[column]
        fits = wanted.__contains__ if isinstance(wanted, tuple) else wanted.fullmatch
        fitting = np.array([text if len(text) < 200 and fits(text) else "" for text in texts], object)
        return np.where(self.searched, fitting[codes], "")


def _evident_breaks(rows: _Rows, onset: Float, duration: Float, settings: RecordingSettings) -> Bool:
    """Mark (rows,) the breaks that need no look at the signals."""
    # A discontinuity that lasts is a pattern of a newborn's EEG, and one in a train of trials is a condition.
    named = np.where(duration > 0, "", rows.label(_DISCONTINUITY, anywhere=False))
    is_break = rows.has(_BREAK) | rows.has(settings.break_labels)
    for label in set(named) - {""}:
        if not rows.are_trials(label, onset, duration, named == ""):
            is_break |= named == label
    return is_break


def _explained_artefacts(rows: _Rows, glossary: Glossary) -> np.ndarray:
    """Return each row's label that the sidecar or the column `HED` calls an artefact, or "", (rows,)."""
    found = np.full(len(rows.searched), "", object)
    for column, (_, texts) in rows.columns.items():
        meanings = {text: text for text in texts} if column == "HED" else glossary.get(column, {})
        labels = tuple(label for label, text in meanings.items() if _means_artefact(text))
        # A further column of a typed row rates a trial, and marks no span.
        is_label = bool(_LABEL_COLUMNS.fullmatch(column)) or column == "HED" or rows.untyped
        if labels:
            found = np.where((found == "") & is_label, rows.label_in(column, labels), found)
    return found


def _means_artefact(text: str) -> bool:
    return bool(_ARTEFACT.search(text)) and not _NO_ARTEFACT.search(text)


def _bad_labels(
    rows: _Rows,
    onset: Float,
    duration: Float,
    glossary: Glossary,
    settings: RecordingSettings,
    source: str,
    notes: Notes,
) -> np.ndarray:
    """Return for each row the label that calls it a bad span, or "", (rows,).

    `BAD_blink` is a bad span. `bad` or `artefact` may be a condition: it is taken for one beside a `good`,
    if it lasts as long as most other events do, or if it takes turns with other trials.
    """
    listed = rows.label(settings.bad_labels)
    certain = np.where(listed != "", listed, rows.label(_BAD))
    if "trial_type" in rows.columns:
        prefixed = rows.label_in("trial_type", re.compile("(?i)bad_.*"))
        certain = np.where(certain == "", prefixed, certain)
    named, explained = rows.label(_MAYBE_BAD, anywhere=False), _explained_artefacts(rows, glossary)
    doubtful = np.where((certain == "") & (duration > 0), np.where(named == "", explained, named), "")
    # A column that rates each trial as GOOD or BAD marks no spans either.
    doubtful = np.where((certain == "BAD") & (listed == "") & (duration > 0), certain, doubtful)
    certain = np.where(doubtful == "", certain, "")
    is_ordinary = (doubtful == "") & (certain == "")
    ordinary = duration[is_ordinary]
    has_opposite = rows.has(_GOOD).any()
    conditions, artefacts = [], []
    # `bad_news` is a condition beside `good_news`, but `BAD_blink` may follow every stimulus.
    for label in sorted(set(certain[(listed == "") & (duration > 0)]) - {""}):
        opposite = re.compile("(?i)" + re.escape(label.casefold().replace("bad", "good", 1)))
        may_be_condition = not _BAD.fullmatch(label) or rows.has(opposite).any()
        if may_be_condition and rows.are_trials(label, onset, duration, is_ordinary):
            conditions.append(label)
            certain = np.where(certain == label, "", certain)
    for label in sorted(set(doubtful) - {""}):
        lengths = duration[doubtful == label]
        is_constant = len(lengths) > 2 and np.ptp(lengths) == 0
        like_the_others = is_constant and np.sum(ordinary == lengths[0]) > len(ordinary) / 2
        is_opposite = has_opposite and "bad" in label.casefold()
        if like_the_others or is_opposite or rows.are_trials(label, onset, duration, is_ordinary):
            conditions.append(label)
        else:
            artefacts.append(label)
            certain = np.where(doubtful == label, label, certain)
    if artefacts:
        notes.add("dataset.artefacts-masked", labels=artefacts, setting=toml_value(artefacts))
    if conditions:
        notes.add("dataset.bad-label-as-event", file=source, labels=conditions)
    return certain


def _cuts(
    labels: np.ndarray, is_break: Bool, onset: Float, recording: Recording, source: str, notes: Notes
) -> Bool:
    """Mark (rows,) the rows called `boundary` or -99 at which data were cut out, as EEGLAB marks it.

    Either may be the name of a condition too, so there must be a known break there, or the signals must jump
    at half of them, or all must lie between two samples as EEGLAB's do.
    """
    rows = np.flatnonzero((labels != "") & ~is_break)
    known = np.array([*(stretch.onset for stretch in recording.samples.stretches), *onset[is_break]])
    at_break = recording.coincide(onset[rows], known)
    is_cut = np.zeros(len(labels), bool)
    is_cut[rows[at_break]] = True
    others = rows[~at_break & (onset[rows] > 0) & (onset[rows] < recording.duration)]
    if not len(others):
        return is_cut
    samples = recording.samples.sample_from(onset[others])
    lead = (recording.samples.time_of(samples) - onset[others]) * recording.rate
    jumps = [_jumps(recording, sample) for sample in samples[:_MOST_STEPS_SOUGHT].tolist()]
    n_named = sum("boundary" in label.casefold() for label in labels[others])
    if np.all(np.abs(lead - 0.5) < 0.06) or np.mean(jumps) >= 0.5:
        is_cut[others] = True
    elif n_named:
        notes.add("dataset.boundary-without-break", file=source, events=n_named)
    return is_cut


def _jumps(recording: Recording, sample: int) -> bool:
    """Return whether a third of the channels change faster here than in the half second on either side."""
    reach = max(round(recording.rate / 2), 20)
    start, stop = max(sample - reach, 0), min(sample + reach, recording.samples.n_samples)
    channels = [channel for channel in recording.neural if not channel.bad]
    is_there = np.abs(np.arange(start + 1, stop) - sample) <= 1
    if not channels or is_there.all() or not is_there.any():
        return False
    steps = np.abs(np.diff(np.nan_to_num(recording.read(channels, start, stop).astype(float))))
    return bool(np.mean(steps[:, is_there].max(axis=1) > 1.5 * steps[:, ~is_there].max(axis=1)) >= 1 / 3)


def _channels(cells: pd.DataFrame, recording: Recording, notes: Notes) -> list[tuple[str, ...]]:
    """Return the channels that each row is about, which are none where it is about all."""
    column = next((name for name in cells.columns if _CHANNEL_COLUMNS.fullmatch(name)), None)
    if column is None:
        return [()] * len(cells)
    by_site: dict[str, list[str]] = {}
    for channel in recording.channels:
        for site in {channel.name, *channel.derivation.sites, recording.samples.traces[channel.index].label}:
            by_site.setdefault(canonical(site), []).append(channel.name)
    named = {}
    for cell in cells[column].unique():
        parts = [canonical(part) for part in re.split(r"[,;|\[\]()\"]|(?<!\w)'|'(?=[,\])])", cell)]
        if not any(part in by_site for part in parts):
            parts = [canonical(part) for part in cell.split()]
        if canonical(cell) in by_site:
            parts = [canonical(cell)]
        # A pair of a bipolar montage stands for its two electrodes, if the recording has those instead.
        if not any(part in by_site for part in parts):
            parts = [canonical(part) for part in re.split(r"[,;|\s-]+", cell)]
        names = [by_site[part] for part in parts if part in by_site]
        named[cell] = tuple(dict.fromkeys(chain.from_iterable(names)))
        if not named[cell] and not set(parts) <= {"", "all", MISSING, "0"}:
            notes.add("dataset.bad-span-channel-unknown", channel=cell[:60])
    return [named[cell] for cell in cells[column]]
