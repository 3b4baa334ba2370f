"""Explains why a name in a region finds no channel: its spelling, the implant, or a lack of labels."""

from collections.abc import Sequence
from difflib import get_close_matches

import pandas as pd

from bids_app.errors import suggest
from bids_app.planned.labels import atlas_labels, is_atlas_label, known_labels, without_side
from bids_app.planned.settings import MeasurePlan
from bids_app.results.scalp import holds_scalp, holds_sources

_NO_LABELS = (
    "No contact has an anatomical label: those come from the localization, or from electrodes.tsv. "
    "Without them, define the region by its channels, or by responds_to alone."
)
_NOT_IMPLANTED = "The atlas has that label, but no analysed contact lies there."
_NOT_A_SOURCE = "Sources are estimated only for the cortical regions of the Desikan-Killiany atlas."
_CLOSE = 0.8
"""A name among channels is taken for a misspelt label if it is at least so like one."""


def is_unknown_label(name: str, region: str, plan: MeasurePlan, sensors: pd.DataFrame) -> bool:
    """Return whether a name that a patient lacks is meant as a label, but is none of any atlas."""
    labels = [] if holds_scalp(sensors) else known_labels(sensors)
    if not labels or is_atlas_label(name):
        return False
    if plan.region(region).labels:
        return True
    choices = [without_side(label).casefold() for label in (*atlas_labels(), *labels)]
    is_close = bool(get_close_matches(without_side(name).casefold(), choices, 1, _CLOSE))
    return is_close and not name[-1].isdigit()  # a contact is often named after its target, with a number


def absence_hint(name: str, region: str, plan: MeasurePlan, tables: Sequence[pd.DataFrame]) -> str:
    """Return a sentence on a name that none of these tables of sensors has."""
    choices = [channel for sensors in tables for channel in sensors["channel"]]
    if region not in plan.regions:
        choices += plan.defined
    if any(map(holds_scalp, tables)):
        return suggest(name, choices)
    labels = [label for sensors in tables for label in known_labels(sensors)]
    is_label = bool(plan.region(region).labels)
    if not labels:
        return _NO_LABELS if is_label or is_atlas_label(name) else suggest(name, choices)
    if is_atlas_label(name):
        return _NOT_A_SOURCE if any(map(holds_sources, tables)) else _NOT_IMPLANTED
    choices = labels if is_label else choices + labels
    plain = without_side(name)
    # A label is offered on the side that was asked for.
    spellings = [name.replace(plain, without_side(label)) for label in (*atlas_labels(), *labels)]
    spellings += [] if is_label else choices
    is_near = get_close_matches(name.casefold(), [spelling.casefold() for spelling in spellings], 1)
    return suggest(name, spellings if is_near else choices)
