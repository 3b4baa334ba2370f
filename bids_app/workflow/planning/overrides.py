"""Checks that the `[participant]` tables name people, channels and runs that exist, and only one ICA."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain

from bids_app.dataset.index import Unit
from bids_app.dataset.names import match_names
from bids_app.dataset.recording import Recording, open_recording
from bids_app.entities import Key
from bids_app.errors import UnbraidError, UsageError, listing, suggest
from bids_app.preprocess.overrides import ENTITIES, BadSpan, covers, table_name
from bids_app.results import Notes
from bids_app.workflow.configuration import Configuration, Source
from bids_app.workflow.planning.requirements import applies_to


def check_overrides(
    configuration: Configuration,
    participants: list[str],
    all_units: dict[str, list[Unit]],
    selected: list[Unit],
) -> None:
    """Check each table against the dataset's participants, and the units of the selected ones."""
    analyses = configuration.analyses.values()
    analysed = []
    for unit in selected:
        if not analyses or any(applies_to(analysis, unit.key) for analysis in analyses):
            analysed.append(unit)
    for scope, overrides in configuration.overrides.items():
        table = _Table(scope, configuration.source)
        if scope.subject not in participants:
            remedy = _nearest(scope.subject, participants)
            raise table.error(f"there is no participant '{scope.subject}'.", remedy)
        if not all_units.get(scope.subject):
            continue
        units = table.units_among(all_units[scope.subject])
        chosen = [unit for unit in analysed if covers(scope, unit.key)]
        if overrides.components:
            if all(unit.key.datatype != "eeg" for unit in units):
                raise table.error("only scalp EEG has components.", "Remove the key.")
            table.require_one([unit for unit in chosen if unit.key.datatype == "eeg"], "a component's number")
        recordings = _recordings(units, configuration)
        if recordings:
            table.check_channels([*overrides.bad_channels, *overrides.good_channels], recordings)
            for span in overrides.bad_spans:
                table.check_span(span, recordings)
                table.require_one([u for u in chosen if span.run in (None, *u.run_numbers)], "a bad span")


@dataclass(frozen=True)
class _Table:
    scope: Key
    source: Source

    def error(self, cause: str, remedy: str) -> UsageError:
        return UsageError(f'participant."{table_name(self.scope)}": {cause}', remedy, self.source)

    def units_among(self, units: list[Unit]) -> list[Unit]:
        for field in ENTITIES.values():
            wanted = getattr(self.scope, field)
            if wanted:
                labels = {getattr(unit.key, field) for unit in units} - {""}
                if wanted not in labels:
                    raise self.error(f"there is no {field} '{wanted}'.", _nearest(wanted, sorted(labels)))
                units = [unit for unit in units if getattr(unit.key, field) == wanted]
        return units

    def require_one(self, units: list[Unit], what: str) -> None:
        names = list(dict.fromkeys(table_name(unit.key) for unit in units))
        if len(names) > 1:
            cause = f"{what} belongs to one recording, but this table is about {listing(names)}."
            raise self.error(cause, f'Say which, as in [participant."{names[0]}"].')

    def check_channels(self, wanted: list[str], recordings: list[tuple[int, Recording]]) -> None:
        by_run = []
        for _, recording in recordings:
            by_run.append([channel.name for channel in recording.channels])
        for name in wanted:
            if all(match_names([name], names) == [None] for names in by_run):
                raise self.error(f"there is no channel '{name}'.", suggest(name, chain(*by_run)))

    def check_span(self, span: BadSpan, recordings: list[tuple[int, Recording]]) -> None:
        runs = sorted({number for number, _ in recordings})
        if span.run not in runs and (span.run is not None or len(runs) > 1):
            cause = "a bad span needs its run." if span.run is None else f"there is no run {span.run}."
            raise self.error(cause, f"The runs are {listing(runs)}.")
        end = max(recording.duration for number, recording in recordings if span.run in (None, number))
        if span.start >= end:
            cause = f"a bad span starts at {span.start:g} s, but its run ends at {end:g} s."
            raise self.error(cause, "Give seconds from the start of the run.")


def _nearest(label: str, labels: Sequence[str]) -> str:
    """Suggest a label. A number that lacks its zeros is nearer than any likeness of spelling."""
    padded = [known for known in labels if known.lstrip("0") == label.lstrip("0")]
    return f"Did you mean '{padded[0]}'?" if padded else suggest(label, labels) or "Remove it."


def _recordings(units: list[Unit], configuration: Configuration) -> list[tuple[int, Recording]]:
    """Return each run with its number, or none if one cannot be opened, which its step will explain."""
    recordings = []
    with suppress(UnbraidError):
        for unit in units:
            for number, run in zip(unit.run_numbers, unit.runs, strict=True):
                recording = open_recording(run, unit.key.datatype, configuration.recording, Notes())
                recordings.append((number, recording))
        return recordings
    return []
