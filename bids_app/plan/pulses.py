"""Finds the events that are pulses of electrical stimulation, and reads the contacts of their sites."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bids_app.dataset.events import Events
from bids_app.dataset.index import Unit
from bids_app.dataset.names import canonical, shaft_and_number
from bids_app.dataset.tables import MISSING, read_table
from bids_app.errors import UnbraidError
from bids_app.numerics.arrays import Bool
from bids_app.plan import words

_ELECTRICAL = re.compile(r"(?i)(.*[^a-z])?(electrical[ _-]?stim(ulation)?|spes|ccep)([ _-]?pulses?)?")
_SEPARATOR = re.compile(r"\s*[-–_,;/+&]+\s*|\s+")


@dataclass(frozen=True)
class Pulses:
    """Says how a table of events marks its pulses."""

    site_column: str | None = None
    label_column: str | None = None
    labels: tuple[str, ...] = ()
    """Holds the values of `label_column` that mean electrical stimulation."""

    def rows(self, events: Events) -> Bool:
        """Mark the events (events,) that name a site or, if none does, that have the label of a pulse."""
        if self.site_column and events.has(self.site_column):
            has_site = events.texts(self.site_column) != MISSING
            if has_site.any():
                return has_site
        if self.label_column and events.has(self.label_column):
            return np.isin(events.texts(self.label_column), self.labels)
        return np.zeros(len(events), bool)


def find_pulses(events: Events, units: Iterable[Unit]) -> Pulses | None:
    """Return how the events of an implant mark electrical stimulation, or None if they hold none.

    A column of sites counts if it is plainly electrical, or if it names the units' contacts.
    """
    label_column, labels = _electrical_labels(events)
    columns = filter(words.SITE_COLUMNS.fullmatch, events.cells)
    for column in sorted(columns, key=lambda name: name.casefold() != "electrical_stimulation_site"):
        sites = set(events.texts(column)) - {MISSING}
        if sites and (labels or is_electrical(column) or _are_contacts(sites, units)):
            return Pulses(column, label_column, labels)
    return Pulses(None, label_column, labels) if labels else None


def is_electrical(column: str) -> bool:
    """Return whether the name of a column of sites says that they were stimulated with a current."""
    return bool(re.search(r"(?i)electric|electrode", column))


def site_contacts(site: str, known: Iterable[str]) -> tuple[str, ...]:
    """Return the one or two contacts of a site such as `A1-A2`, `a01 a02` or `A1-2`, in canonical spelling.

    A name may itself hold a hyphen or a space, so the split that gives the most known contacts wins.
    """
    contacts = set(map(canonical, known))
    text = re.sub(r"""^\[['"]?|['"]?\]$|['"](?=,)|(?<=[, ])['"]""", "", site.strip())
    candidates: list[tuple[str, ...]] = []
    for separator in _SEPARATOR.finditer(text):
        first, second = canonical(text[: separator.start()]), canonical(text[separator.end() :])
        if second.isdigit() and shaft_and_number(first)[1] is not None:
            second = first.rstrip("0123456789") + second
        candidates.append((first, second))
    joined = re.fullmatch(r"(\D+[0-9]+)(\D+[0-9]+)", text)
    if joined and not candidates:
        candidates.append((canonical(joined[1]), canonical(joined[2])))
    candidates.append((canonical(text),))

    def merit(names: tuple[str, ...]) -> tuple[int, bool]:
        return len(contacts.intersection(names)), all(name[-1:].isdigit() for name in names)

    return max(candidates, key=merit)


def _electrical_labels(events: Events) -> tuple[str | None, tuple[str, ...]]:
    """Return the first column of types that calls some events electrical stimulation, and those values."""
    for column in sorted(events.cells, key=lambda name: name != "trial_type"):
        if column in ("trial_type", "value") or re.fullmatch(r"(?i)(event|stim(ulus)?)[ _]?type", column):
            labels = sorted(filter(_ELECTRICAL.fullmatch, set(events.texts(column))))
            if labels:
                return column, tuple(labels)
    return None, ()


def _are_contacts(sites: set[str], units: Iterable[Unit]) -> bool:
    """Return whether at least half of the sites name a channel that the units' tables list."""
    names: set[str] = set()
    for unit in units:
        with suppress(UnbraidError):  # the unit's analyses say what is wrong with its table
            if unit.runs[0].channels:
                names.update(read_table(unit.runs[0].channels, ["name"]).texts("name"))
    names.update(*(name.split("-") for name in names))  # of bipolar channels
    known = set(map(canonical, names))
    return 2 * sum(not known.isdisjoint(site_contacts(site, known)) for site in sites) >= len(sites)
