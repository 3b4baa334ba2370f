"""Chooses which planned tests get a sentence, and lists them all in a table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.group.planned.tables import MEAN, PEAK, RELIABILITY
from bids_app.planned import tables
from bids_app.report.parts.content import Listing
from bids_app.report.planned import words
from bids_app.report.planned.sentences import effect_words, gives_its_note, sentence, timing_sentence
from bids_app.report.planned.stored import Outcome, Planned
from bids_app.results import counted

_MOST_EFFECTS, _MOST_MEANS, _MOST_PAIRS, _MOST_OTHERS, _MOST_LEADING = 7, 4, 6, 2, 3
_SAID_OTHERWISE = re.compile(r"over \d+ items, |on the control, |tested against |ICC")


@dataclass(frozen=True)
class Statement:
    """A sentence on a planned measure. It is no `Finding`, since the report's tally must not count it."""

    text: str
    is_reliable: bool = False
    leads: bool = False
    """Says whether it also stands at the top of the report."""


def statements(planned: Planned, name: str) -> Iterator[Statement]:
    """Yield a measure's sentences: its means first, then its latencies and its reliability."""
    outcomes = [outcome for outcome in planned.outcomes if outcome.measure == name]
    ranked = sorted((o for o in outcomes if not o.is_pairwise), key=lambda outcome: _rank(planned, outcome))
    means = [outcome for outcome in ranked if outcome.quantity == MEAN and outcome.effect != RELIABILITY]
    latencies = [outcome for outcome in ranked if outcome.quantity != MEAN and outcome.effect != RELIABILITY]
    latencies = [o for o in latencies if o.is_reliable or _times_an_effect(o, means)]
    latencies.sort(key=lambda outcome: outcome.quantity == PEAK)
    reliabilities = [outcome for outcome in ranked if outcome.effect == RELIABILITY]
    means = means[: _MOST_EFFECTS if planned.is_comparison else _MOST_MEANS]
    leading = [outcome for outcome in means if _is_plain(planned, outcome) == _is_plain(planned, means[0])]
    told = []
    for outcome in means + latencies[:_MOST_OTHERS] + reliabilities[:_MOST_OTHERS]:
        told += [outcome, *_pairs_of(outcome, outcomes)]
    for outcome in told:
        yield Statement(sentence(planned, outcome), outcome.is_reliable, outcome in leading[:_MOST_LEADING])
    if not planned.is_group:
        yield from _timing(planned, name)
    notes = "; ".join(outcome.note.rstrip(".") for outcome in told if not gives_its_note(outcome))
    remarks = [remark for remark in notes.split("; ") if remark and not _SAID_OTHERWISE.match(remark)]
    if remarks:
        yield Statement(f"Notes on {name}, of which the table has all: {'; '.join(dict.fromkeys(remarks))}.")
    rest = [o for o in outcomes if o.is_tested and o.effect != RELIABILITY and o not in told]
    if rest:
        passed = sum(outcome.is_reliable for outcome in rest) or "none"
        more = counted(len(rest), "more test")
        yield Statement(f"The table has {more} of {name}, of which {passed} passed the correction.")
    if not outcomes:
        yield Statement(f"{name} could not be measured; the notes say why.", leads=True)


def _is_plain(planned: Planned, outcome: Outcome) -> bool:
    """Return whether an outcome is about one condition alone, and compares nothing."""
    return outcome.effect == MEAN and outcome.condition not in planned.contrasts


def _times_an_effect(latency: Outcome, means: list[Outcome]) -> bool:
    """Return whether a latency is that of a response that is reliable itself, since noise has peaks too."""
    reliable = [(mean.condition, mean.region) for mean in means if mean.is_reliable]
    is_known = (
        latency.effect == MEAN and latency.quantity in ("peak_time", "onset") and latency.estimate < np.inf
    )
    return is_known and (latency.condition, latency.region) in reliable


def _rank(planned: Planned, outcome: Outcome) -> tuple[bool, ...]:
    is_plain = _is_plain(planned, outcome)
    is_unknown = bool(np.isnan(outcome.estimate)) and not outcome.is_tested
    if outcome.quantity != MEAN and not outcome.is_tested:
        is_plain = not is_plain  # the latency of a condition says more than that of a difference
    return is_unknown, not outcome.is_tested, is_plain, not outcome.is_reliable


def _pairs_of(parent: Outcome, outcomes: list[Outcome]) -> list[Outcome]:
    """Return the pairwise contrasts that follow a reliable F test."""
    place = parent.effect, parent.quantity, parent.condition, parent.region
    pairs = [o for o in outcomes if o.is_pairwise and (o.parent, o.quantity, o.condition, o.region) == place]
    return sorted(pairs, key=lambda pair: not pair.is_reliable)[:_MOST_PAIRS] if parent.is_reliable else []


def _timing(planned: Planned, name: str) -> Iterator[Statement]:
    """Word the peaks of a participant's reliable responses, since noise has peaks too."""
    rows = planned.table(tables.MEASURES, name)
    if "peak" in rows:
        outcomes = [outcome for outcome in planned.outcomes if outcome.measure == name]
        is_reliable = np.array([outcome.is_reliable for outcome in outcomes], bool)
        rows = rows[is_reliable & rows["peak"].notna()].sort_values("kind", kind="stable")
        for _, row in rows.head(_MOST_OTHERS).iterrows():
            yield Statement(timing_sentence(planned, row))


def outcome_listing(planned: Planned, name: str) -> Listing:
    """List every row of a measure, in the units that the sentences use."""
    outcomes = [outcome for outcome in planned.outcomes if outcome.measure == name]
    rows = pd.DataFrame([_listed(planned, outcome) for outcome in outcomes])
    stored = planned.table(tables.MEASURES, name)
    if not planned.is_group and len(rows):
        factor = words.shown_unit(planned.unit(name))[0]
        rows.insert(list(rows).index("95 % CI"), "standard error", factor * stored["se"].to_numpy(float))
        for column in [column for column in words.LATENCIES if column in stored]:
            milliseconds = 1e3 * stored[column].to_numpy(float)
            rows.insert(rows.shape[1] - 1, f"{words.LATENCIES[column]} (ms)", milliseconds)
    file = "_effects.tsv" if planned.is_group else "_measures.tsv"
    return Listing(f"All results of {name}. {file} has them in full.", rows)


def _listed(planned: Planned, outcome: Outcome) -> dict[str, str | float]:
    is_latency = outcome.quantity in words.LATENCIES
    unit = "s" if is_latency else planned.unit(outcome.measure)
    estimate, interval = words.estimate_words(outcome, "1" if outcome.effect == RELIABILITY else unit)
    if (outcome.is_f and outcome.effect != RELIABILITY) or np.isnan(outcome.estimate):
        estimate = interval = ""
    described = {
        "quantity": words.LATENCIES.get(outcome.quantity, outcome.quantity),
        "effect": "" if outcome.effect == MEAN else effect_words(planned, outcome),
        "condition": outcome.condition,
        "region": outcome.region,
        "estimate": estimate,
        "95 % CI": interval.removeprefix("95 % CI "),
        "test": words.statistic_words(outcome),
    }
    tested = {"p": outcome.p, "corrected p": outcome.p_corrected}
    size = {"effect size": words.effect_size_words(planned, outcome), "n": outcome.n, "note": outcome.note}
    return described | tested | size
