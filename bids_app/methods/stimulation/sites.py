"""Sorts a unit's pulses by the contacts and the current with which they were given."""

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.names import canonical
from bids_app.dataset.tables import MISSING, lenient_numbers
from bids_app.errors import LeftOut, Unsupported
from bids_app.methods.stimulation.settings import Stimulation
from bids_app.numerics.arrays import Bool, Float, Int
from bids_app.plan.pulses import Pulses, find_pulses, site_contacts
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes

UNNAMED = "unnamed"
_CURRENT_COLUMN = re.compile(r"(?i).*stim.*(current|amplitude_ma)")
_CURRENT = re.compile(r"(?i)([-+]?[0-9]*[.,]?[0-9]+(?:e-?[0-9]+)?)\s*(a|ma|[uµμ]a)?")
_MOST_AMPERES = 0.05  # BIDS asks for amperes, so a larger number without a unit is in mA
_SLOWEST_TRAIN = 2.0  # Hz
_SHORTEST_GAP, _AMPLE_GAP = 0.19, 0.9  # s between pulses, for which the default times are shortened


@dataclass(frozen=True)
class Site:
    """The pulses of one current through one pair of contacts, in either direction."""

    name: str
    """The pair of contacts, spelled as in its first event."""
    term: str
    """The name of the site's curve, which includes the current if the pair had several."""
    contacts: tuple[str, ...]
    """The contacts' names, in canonical spelling."""
    current: float
    """The current in mA, or NaN if it is not known."""
    rows: Int
    """The indices (pulses,) of the site's events."""


def fitted_to_pulses(task_data: TaskData, settings: Stimulation, notes: Notes) -> Stimulation:
    """Shorten the default window and baseline, if the pulses follow each other too closely for them."""
    events, defaults = task_data.events, Stimulation(method=settings.method)
    if (settings.window, settings.baseline) != (defaults.window, defaults.baseline):
        return settings
    pulses = events[_pulse_columns(task_data, settings).rows(events)]
    gaps = np.diff(pulses.onset)[np.diff(pulses.run) == 0]
    gap = float(np.percentile(gaps, 25)) if len(gaps) else np.inf
    shortest = max(_SHORTEST_GAP, 10 * np.abs(settings.artefact).max())
    if not shortest <= gap < _AMPLE_GAP:
        return settings
    start, end = round(-0.25 * gap, 3), round(min(0.7 * gap, settings.window[1]), 3)
    notes.add("stimulation.window-shortened", gap=gap, start=start, end=end)
    spans = {"window": (max(start, settings.window[0]), end), "baseline": (start, settings.baseline[1])}
    return settings.model_copy(update=spans)


def find_sites(task_data: TaskData, settings: Stimulation, notes: Notes) -> list[Site]:
    """Return the sites that have usable pulses, in the order in which they were first stimulated."""
    events = task_data.events
    pulses = _pulse_columns(task_data, settings)
    column = pulses.site_column
    rows = _usable_pulses(events, pulses, settings, notes)
    texts = events.texts(column) if column else np.full(len(events), MISSING, object)
    known: set[str] = set()
    for recording in task_data.recordings:
        for channel in recording.channels:
            known.update(channel.derivation.sites)
    contacts_of = {text: site_contacts(text, known) for text in set(texts[rows]) - {MISSING}}
    by_pair = defaultdict(list)
    for row in np.flatnonzero(rows):
        by_pair[tuple(sorted(contacts_of.get(texts[row], ())))].append(row)
    currents, sites = _currents(events, settings), []
    for contacts, members in by_pair.items():
        name = texts[members[0]] if contacts else UNNAMED
        sites += _by_current(name, contacts, np.array(members), currents[members])
    spellings = set(map(canonical, known))
    unknown = [site.name for site in sites if not spellings.issuperset(site.contacts or [""])]
    if unknown:
        notes.add("stimulation.unknown-contacts", sites=list(dict.fromkeys(unknown)))
    return sites


def _pulse_columns(task_data: TaskData, settings: Stimulation) -> Pulses:
    """Return the columns that mark the pulses: the configured one, or else those that are detected."""
    if settings.site:
        return Pulses(settings.site)
    return find_pulses(task_data.events, [task_data.unit]) or Pulses()


def _usable_pulses(events: Events, pulses: Pulses, settings: Stimulation, notes: Notes) -> Bool:
    """Mark the chosen pulses (events,) that are not bad, and have no other pulse within their trial."""
    every_pulse = pulses.rows(events)
    rows = every_pulse.copy()
    if settings.events is not None:
        rows = events.matching(settings.events, every_pulse if pulses.site_column else None)
    if not rows.any():
        remedy = "Name the column of sites with `site`, or the pulses with `events`."
        raise LeftOut("no event is a pulse of electrical stimulation.", remedy, events.source)
    statuses = events.with_columns(["status"]).texts("status")
    faults = {
        "stimulation.bad-pulses": np.array([status.casefold() == "bad" for status in statuses]),
        "stimulation.trains": _are_trains(events),
        "stimulation.crowded-pulses": _are_crowded(events, every_pulse | rows, settings),
    }
    for code, is_faulty in faults.items():
        count = int(np.sum(rows & is_faulty))
        if count:
            notes.add(code, count, pulses=count)
        rows &= ~is_faulty
    if not rows.any():
        cause = "every pulse is marked bad, is a train, or has another within its window or baseline."
        remedy = "For fast pulses, shorten window and baseline, which are in seconds."
        raise Unsupported(cause, remedy, events.source)
    return rows


def _are_trains(events: Events) -> Bool:
    """Mark the events (events,) whose frequency and duration make them several pulses in quick succession."""
    columns = ["electrical_stimulation_frequency", "duration"]
    frequency, duration = (lenient_numbers(events.with_columns(columns).texts(name)) for name in columns)
    return (frequency > _SLOWEST_TRAIN) & (frequency * duration > 1.5)


def _are_crowded(events: Events, is_pulse: Bool, settings: Stimulation) -> Bool:
    """Mark the pulses (events,) in whose trial the artefact of another begins."""
    rows = np.flatnonzero(is_pulse)
    gaps = np.where(np.diff(events.run[rows]) == 0, np.diff(events.onset[rows]), np.inf)
    is_crowded = np.zeros(len(events), bool)
    is_crowded[rows[:-1]] |= gaps < settings.span[1] - settings.artefact[0]
    is_crowded[rows[1:]] |= gaps < settings.artefact[1] - settings.span[0]
    return is_crowded


def _currents(events: Events, settings: Stimulation) -> Float:
    """Return the current (events,) in mA, or NaN where it is not known or is to be ignored."""
    column = settings.current
    if column is None:
        column = next((name for name in events.cells if _CURRENT_COLUMN.fullmatch(name)), None)
    if not column:
        return np.full(len(events), np.nan)
    return np.array(list(map(milliamperes, events.texts(column))))


def milliamperes(text: str) -> float:
    """Read the size of a current such as `6.0 mA`, `0.006` or `6`, and return NaN for anything else."""
    match = _CURRENT.fullmatch(text.strip())
    if not match:
        return np.nan
    size = abs(float(match[1].replace(",", ".")))
    unit = (match[2] or ("a" if size < _MOST_AMPERES else "ma")).casefold()
    return round(size * {"a": 1e3, "ma": 1.0}.get(unit, 1e-3), 6)


def _by_current(name: str, contacts: tuple[str, ...], rows: Int, currents: Float) -> list[Site]:
    """Divide a pair's pulses by their currents (pulses,), if it has several."""
    distinct = np.unique(currents[np.isfinite(currents)])
    if len(distinct) < 2:
        return [Site(name, name, contacts, float(distinct[0]) if len(distinct) else np.nan, rows)]
    sites = []
    for current in distinct:
        sites.append(Site(name, f"{name} at {current:g} mA", contacts, current, rows[currents == current]))
    if np.isnan(currents).any():
        sites.append(Site(name, name, contacts, np.nan, rows[np.isnan(currents)]))
    return sites
