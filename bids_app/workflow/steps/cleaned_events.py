"""Makes the events table of a cleaned run, and its sidecar."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bids_app.dataset.documents import merged
from bids_app.dataset.events import Events
from bids_app.dataset.index import Run
from bids_app.dataset.tables import MISSING
from bids_app.derivatives.brainvision import brainvision_channels
from bids_app.derivatives.tsv import plain_cell
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import nearest_sample
from bids_app.preprocess.signal import Signal
from bids_app.results.fif_names import distinct_spellings, renamed

MASKED, BREAK = "BAD_masked", "BAD boundary"
"""MNE leaves out what is annotated so. EEGLAB and FieldTrip find breaks as the markers `New Segment`."""
MASKED_CHANNEL = "BAD_masked_channel"
_OUR_LEVELS = {
    MASKED: "Cleaning masked this span. Leave it out.",
    MASKED_CHANNEL: "Cleaning masked this span in one channel, which the column channel names.",
    BREAK: "The recording paused here.",
}
_TIMES = {
    "onset": {"Description": "From the first sample of the cleaned run, without its pauses.", "Units": "s"},
    "duration": {"Description": "How long the event lasts.", "Units": "s"},
    "sample": {"Description": "The onset in samples of the cleaned run, counted from zero."},
}
# BIDS would look for the stimuli in the output folder, and check HED tags against a schema that may need
# the network and against rows that are gone. MNE's annotations reserve the last two names.
_SET_ASIDE = {name: f"raw_{name}" for name in ("stim_file", "HED", "description", "ch_names")}


def in_gaps(events: Events, signal: Signal) -> np.ndarray:
    """Mark the events that happened while nothing was recorded."""
    onsets = signal.timeline.locate(events.run, events.onset)
    return (onsets.samples < onsets.limits[:, 0]) | (onsets.samples > onsets.limits[:, 1])


def events_of_run(events: Events, signal: Signal, run: int) -> pd.DataFrame:
    """Return a run's events, masked spans and breaks, timed on its segments laid end to end."""
    timeline = signal.timeline
    places = [segment.place for segment in timeline.segments if segment.run == run]
    first = places[0].start
    is_kept = (events.run == run) & ~in_gaps(events, signal)
    names, events = _event_names(events)[is_kept], events[is_kept]
    rows = events.cells.drop(columns=list(_TIMES), errors="ignore").reset_index(drop=True)
    rows.insert(0, "onset", (timeline.locate(events.run, events.onset).positions - first) / signal.rate)
    durations = events.texts("duration") if events.has("duration") else np.zeros(len(events))
    seconds = pd.to_numeric(durations, errors="coerce")
    rows.insert(1, "duration", np.where(np.isfinite(seconds) & (seconds >= 0), seconds, np.nan))
    rows["trial_type"] = names
    spans = timeline.spans(~signal.valid)
    spans = spans[(spans[:, 0] >= first) & (spans[:, 0] < places[-1].stop)]
    marks = [((start - first) / signal.rate, (stop - start) / signal.rate, MASKED) for start, stop in spans]
    marks += [((place.start - first) / signal.rate, 0.0, BREAK) for place in places[1:]]
    parts = [rows, pd.DataFrame(marks, columns=["onset", "duration", "trial_type"])]
    parts.append(_gap_rows(signal, first, places[-1].stop))
    rows = pd.concat([part for part in parts if len(part)] or parts[:1]).sort_values("onset", kind="stable")
    return rows.assign(sample=nearest_sample(rows["onset"].to_numpy(float) * signal.rate)).round({"onset": 9})


def _gap_rows(signal: Signal, first: int, stop: int) -> pd.DataFrame:
    """Return a row for each gap of each channel within a run's samples [first, stop)."""
    names, rows = brainvision_channels(signal.channels), []
    for row, spans in sorted(signal.gaps.spans.items()):
        for start, end in (np.clip(spans, first, stop) - first) / signal.rate:
            if end > start:
                rows.append((start, round(end - start, 9), MASKED_CHANNEL, names[row]))
    return pd.DataFrame(rows, columns=["onset", "duration", "trial_type", "channel"])


def as_bids(rows: pd.DataFrame, run: Run, added: Mapping[str, Any]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return a run's events as their table can hold them, and a sidecar with what the dataset's says.

    `added` describes the columns that come from other tables and rows.
    """
    stated: dict[str, Any] = {}
    with suppress(UnbraidError):  # the results do without a broken one too
        stated = dict(merged(run.events_sidecars))
    for column, about in added.items():
        stated[column] = {"Description": "Taken from another table or row.", **about}
    sidecar = {key: _without_hed(entry) for key, entry in stated.items() if key not in rows}
    columns = list(rows.columns)
    headers = distinct_spellings(columns, [_SET_ASIDE.get(name) or plain_cell(name) for name in columns])
    table, true_names = {}, {}
    for column, header in zip(columns, headers, strict=True):
        if column in _TIMES:
            table[header], sidecar[header] = rows[column].to_numpy(), _TIMES[column]
            continue
        codes, distinct = pd.factorize(rows[column].astype(object).fillna(MISSING))
        texts = list(map(str, distinct))
        cells = distinct_spellings(texts, list(map(plain_cell, texts)))
        spelling = {text: cell if text.strip() else MISSING for text, cell in zip(texts, cells, strict=True)}
        table[header] = np.array(list(spelling.values()), object)[codes]
        sidecar[header] = _describe_column(column, stated.get(column), spelling)
        if column == "trial_type":
            true_names = renamed("EventNames", texts, cells)
    return pd.DataFrame(table), sidecar | true_names


def _event_names(events: Events) -> np.ndarray:
    """Name every event, (events,), by its code if it has no type, since mne-bids drops a row without one."""
    names = np.full(len(events), MISSING, object)
    for column in filter(events.has, ("trial_type", "stim_type", "value")):
        taken = set(names) - {MISSING}
        unnamed = names == MISSING
        texts = events.texts(column)[unnamed]
        names[unnamed] = [f"{column} {text}" if text in taken else text for text in texts]
    names[names == MISSING] = "event"
    return names


def _describe_column(column: str, stated: Any, spelling: dict[str, str]) -> dict[str, Any]:
    """Return a column's entry in the sidecar, whose levels are spelled as the table's cells are."""
    entry = {"Description": f"The column {column} of the raw events."}
    entry |= _without_hed(stated) if isinstance(stated, dict) else {}
    levels = entry.get("Levels")
    if not isinstance(levels, dict):
        return entry
    if column == "trial_type":  # BIDS wants all of them listed, and we have added some
        levels = {text: _OUR_LEVELS.get(text, text) for text in spelling} | levels
    return entry | {"Levels": {spelling.get(level, level): about for level, about in levels.items()}}


def _without_hed(entry: Any) -> Any:
    """Return a sidecar's entry with its HED tags under a key that the validator does not check."""
    if not isinstance(entry, dict):
        return entry
    return {"RawHED" if key == "HED" else key: value for key, value in entry.items()}
