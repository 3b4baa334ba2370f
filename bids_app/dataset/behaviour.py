"""Turns a numeric column of the events, such as a reaction time, into each participant's mean."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bids_app.dataset.attributes import Column
from bids_app.dataset.documents import lookup, merged
from bids_app.dataset.events import LIKE_MISSING
from bids_app.dataset.index import Run, Unit
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.settings import EventSettings
from bids_app.dataset.tables import MISSING, lenient_numbers
from bids_app.dataset.time_units import seconds_per
from bids_app.entities import Key
from bids_app.errors import DataError, LeftOut, UnbraidError, listing
from bids_app.results import Notes

_PREFIX = "events."
_FILE = Path("events.tsv")


@dataclass(frozen=True)
class _Sum:
    """Sums up one column of one run's events."""

    key: Key
    total: float
    count: int
    n_missing: int
    words: list[str]
    """Holds the cells that are neither numbers nor missing."""
    unit: str


@dataclass(frozen=True)
class Behaviour:
    """The columns of everybody's events, by their names in lower case."""

    sums: dict[str, list[_Sum]]

    def has(self, name: str) -> bool:
        return _bare(name) in self.sums

    def column(self, name: str, keys: Collection[Key], analysed: Collection[Key], notes: Notes) -> Column:
        """Return each participant's mean over their units among `keys`. Each unit counts alike."""
        wanted, in_result = set(keys), set(analysed)
        sums = [part for part in self.sums[_bare(name)] if part.key in wanted]
        words = [word for part in sums for word in part.words]
        if len(words) > sum(part.count for part in sums):
            cause = f"the column '{name}' of the events is text ({listing(sorted(set(words)), 4)})."
            raise DataError(cause, "Only a column of numbers has a mean for each participant.")
        if not any(part.count and part.key in in_result for part in sums):
            raise LeftOut(f"The events of the recordings analysed have no number in '{name}'.")
        unit, factors = _common_unit(name, [part.unit for part in sums if part.count])
        totals: dict[Key, float] = defaultdict(float)
        counts = Counter[Key]()
        for part in sums:
            if part.count:
                totals[part.key] += part.total * factors[part.unit]
                counts[part.key] += part.count
        means = defaultdict(list)
        for key in sorted(totals):
            means[key.subject].append(totals[key] / counts[key])
        numbers = {label: float(np.mean(of_units)) for label, of_units in means.items()}
        used = [part for part in sums if part.key in in_result]
        notes.add(
            "group.variable-of-events",
            column=name,
            unit=unit or "the unit in which it is written",
            used=sum(part.count for part in used),
            missing=sum(part.n_missing + len(part.words) for part in used),
        )
        if words:
            notes.add("group.words-in-events", len(words), column=name, words=sorted(set(words)))
        labels = {label: f"{number:.12g}" for label, number in numbers.items()}
        problems = {key.subject: f"their events have no number in '{name}'" for key in keys}
        return Column(name, _FILE, labels, numbers, problems)


def read_behaviour(units: Iterable[Unit], settings: EventSettings | None) -> Behaviour:
    """Read the events tables of some units. One that cannot be read counts as empty."""
    sums = defaultdict(list)
    for unit in units:
        for run in unit.runs:
            with suppress(UnbraidError):  # the participant level says what is wrong with it
                for name, part in _sums_of_run(unit.key, run, settings or EventSettings()).items():
                    sums[name].append(part)
    return Behaviour(dict(sums))


def _sums_of_run(key: Key, run: Run, settings: EventSettings) -> dict[str, _Sum]:
    events = listed_events(run, settings)
    if events is None:
        return {}
    units = {}
    with suppress(UnbraidError):
        for name, about in merged(run.events_sidecars).items():
            if isinstance(about, dict):
                units[name.strip().casefold()] = str(lookup(about, "Units") or lookup(about, "Unit") or "")
    for name, about in events.added.items():
        units[name.casefold()] = str(lookup(about, "Units") or lookup(about, "Unit") or "")
    units |= {name.casefold(): unit for name, unit in settings.units.items()}
    units["duration"] = "s"  # durations were converted as they were read
    sums = {}
    for name in events.cells:
        texts = events.texts(name)
        numbers = lenient_numbers(texts)
        is_number, is_missing = np.isfinite(numbers), np.isin(texts, [MISSING, *LIKE_MISSING])
        counts = int(is_number.sum()), int(is_missing.sum())
        words, unit = texts[~is_number & ~is_missing].tolist(), units.get(name.casefold(), "")
        sums[name.casefold()] = _Sum(key, float(numbers[is_number].sum()), *counts, words, unit)
    return sums


def _common_unit(name: str, units: list[str]) -> tuple[str, dict[str, float]]:
    """Return the commonest of the runs' units, and the factor that converts each of them to it."""
    counts = Counter(units)
    usual = max(counts, key=counts.__getitem__)
    if len(counts) == 1:
        return usual, {usual: 1.0}
    seconds = {unit: seconds_per(unit or "s", np.nan) or np.nan for unit in counts}  # BIDS has times in s
    if not np.isfinite(list(seconds.values())).all():
        stated = listing(unit or "none" for unit in counts)
        cause = f"the column '{name}' of the events has different units ({stated})."
        raise DataError(cause, "Give it the same Units in every events.json.")
    return usual or "s", {unit: seconds[unit] / seconds[usual] for unit in counts}


def _bare(name: str) -> str:
    return name.casefold().removeprefix(_PREFIX)
