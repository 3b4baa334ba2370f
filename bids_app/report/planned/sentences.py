"""Words one planned test as a sentence for a results section."""

import re
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd

from bids_app.group.factorial import Between, Effect, Factorial
from bids_app.group.planned.tables import MEAN, RELIABILITY, FactorialDetails
from bids_app.report.parts.content import p_text
from bids_app.report.parts.names import called
from bids_app.report.planned import words
from bids_app.report.planned.stored import Outcome, Planned
from bids_app.results import ALPHA, counted
from bids_app.results.labels import WHOLE_RECORDING

Levels = dict[str, Sequence[str]]
_MOST_NAMED_LEVELS = 6
_OVER_ITEMS = re.compile(r"(over \d+ items, [^;]*)p = ([\d.e-]+)")
"""Finds the part of a note that gives the test over items."""


def sentence(planned: Planned, outcome: Outcome) -> str:
    """Say what was measured and what came of it, with the interval, the test and any reason for none."""
    subject = words.subject(planned, outcome)
    if outcome.effect == RELIABILITY:
        text = _reliability(planned, outcome, subject)
    elif outcome.is_unknown:
        what = "measured" if outcome.effect == MEAN else f"tested for {effect_words(planned, outcome)}"
        text = f"{subject}{_in_condition(planned, outcome)} could not be {what}"
    elif outcome.effect == MEAN:
        text = _plain(planned, outcome, subject)
    else:
        text = _factorial(planned, outcome, subject + _in_condition(planned, outcome))
    text = words.capitalised(text)
    if not gives_its_note(outcome) or (outcome.effect == MEAN and _is_a_level(planned, outcome)):
        return f"{text}."
    note = outcome.note.rstrip(".")
    return f"{text}: {note}." if np.isnan(outcome.estimate) else f"{text}. It has no test: {note}."


def prevalence_sentence(planned: Planned, outcome: Outcome) -> str:
    """Say how many show an effect by their separate tests, and what follows for the population, or ""."""
    if not outcome.n_tested > 0:
        return ""
    tested = counted(int(outcome.n_tested), "patient" if planned.is_intracranial else "participant")
    text = f"By their own uncorrected tests, {outcome.n_significant:.0f} of {tested} showed an effect"
    if outcome.n > 1:
        text += " in the direction of the group's mean"
    if outcome.n_opposite:
        text += f", and {outcome.n_opposite:.0f} the opposite"
    interval = f"95 % HPDI {100 * outcome.prevalence_low:.0f} to {100 * outcome.prevalence_high:.0f} %"
    return f"{text} (population prevalence {100 * outcome.prevalence:.0f} %, {interval})."


def gives_its_note(outcome: Outcome) -> bool:
    """Return whether a sentence ends in its row's note, which then says why an estimate or a p is missing."""
    needs_a_test = outcome.effect != MEAN or outcome.quantity == MEAN
    is_untested = needs_a_test and outcome.effect != RELIABILITY and not outcome.is_tested
    return bool(outcome.note) and (is_untested or bool(np.isnan(outcome.estimate)))


def _is_a_level(planned: Planned, outcome: Outcome) -> bool:
    """Return whether an estimate has no null, as the power of a spectrum has none, and so needs no test."""
    return bool(np.isfinite(outcome.estimate) and np.isnan(planned.null(outcome)))


def timing_sentence(planned: Planned, row: pd.Series) -> str:
    """Word the peak and the onset of a row of a participant's `_measures.tsv`."""
    factor, unit = words.shown_unit(row["unit"])
    peak = words.number(factor * row["peak"], words.decimals_for(factor * row["peak"]))
    place = f"at {row['region']}{_in_condition(planned, Outcome(row['measure'], condition=row['condition']))}"
    text = f"The peak of {row['measure']} {place} was {peak} {unit}".rstrip()
    text += f" at {_milliseconds(row['peak_time'])} ms"
    if np.isfinite(row["onset"]):
        text += f", and half of it was reached at {_milliseconds(row['onset'])} ms"
    if np.isfinite(row["onset_low"]):
        text += f" (95 % CI {_milliseconds(row['onset_low'])} to {_milliseconds(row['onset_high'])})"
    return f"{text}."


def effect_words(planned: Planned, outcome: Outcome) -> str:
    """Name an effect, such as `group × orientation`."""
    name = " × ".join(planned.factors_of(outcome)) or outcome.parent
    return f"{name}: {outcome.contrast.replace(' - ', ' minus ')}" if outcome.is_pairwise else name


def _milliseconds(seconds: float) -> str:
    return words.number(1e3 * seconds, 0)


def _in_condition(planned: Planned, outcome: Outcome) -> str:
    if outcome.condition in planned.contrasts:
        weights = planned.contrast_weights.get(outcome.condition, {})
        weights = {called(planned.result, part): weight for part, weight in weights.items()}
        name = (
            words.weights_words(weights) if len(weights) == 2 else called(planned.result, outcome.condition)
        )
        return f" for the contrast {name}"
    if planned.network_axes and outcome.condition == WHOLE_RECORDING:
        return ""
    return f" for {words.level_words(planned, 'condition', outcome.condition)}" if outcome.condition else ""


def _is_biased(planned: Planned, outcome: Outcome) -> bool:
    """Return whether an estimate is above zero even by chance, so that its own t and d say nothing."""
    return (
        bool(planned.network_axes) and outcome.effect == MEAN and outcome.condition not in planned.contrasts
    )


def _plain(planned: Planned, outcome: Outcome, subject: str) -> str:
    """Word a condition or a contrast against its null."""
    weights = planned.contrast_weights.get(outcome.condition, {})
    if sorted(weights.values()) == [-1, 1] and outcome.quantity == MEAN:
        positive_first = sorted(weights, key=lambda name: -weights[name])
        pair = [words.level_words(planned, "condition", name) for name in positive_first]
        return _difference(planned, outcome, subject, pair)
    subject += _in_condition(planned, outcome)
    estimate, interval = words.estimate_words(outcome, outcome.unit)
    if not outcome.is_tested:
        reference = words.decibel_reference(planned, outcome.measure)
        if reference and _is_a_level(planned, outcome):
            estimate += f" re {reference}"
        return f"{subject} was {estimate} {_evidence(planned, outcome, interval)}"
    null = np.nan_to_num(planned.null(outcome))
    factor, unit = words.shown_unit(outcome.unit)
    reference = f"{factor * null:.3g} {unit}".rstrip() if null else "zero"
    if _is_biased(planned, outcome):
        reference = "chance"
    if not outcome.is_reliable:
        evidence = _evidence(planned, outcome, estimate, interval)
        return f"{subject} did not differ reliably from {reference}{_after_correction(outcome)} {evidence}"
    side = "below" if outcome.estimate < null else "above"
    return f"{subject} was {estimate}, reliably {side} {reference} {_evidence(planned, outcome, interval)}"


def _difference(
    planned: Planned,
    outcome: Outcome,
    subject: str,
    pair: Sequence[str],
    per: str = "",
    preposition: str = "in",
) -> str:
    """Word the first of two levels less the second. A direction in words takes a positive size."""
    unit = _unit(planned, outcome)
    if outcome.is_tested and not outcome.is_reliable:
        estimate, interval = words.estimate_words(outcome, unit)
        evidence = _evidence(planned, outcome, f"difference {estimate}{per}", interval)
        between = f"between {pair[0]} and {pair[1]}{_after_correction(outcome)}"
        if planned.network_axes and outcome.p > ALPHA and outcome.ci_low * outcome.ci_high > 0:
            evidence += ". That interval is of the usual estimate, which unequal amounts of data can shift"
        return f"{subject} did not differ reliably {between} {evidence}"
    size, interval = words.estimate_words(outcome, unit, -1 if outcome.estimate < 0 else 1)
    direction = f"{words.comparative(outcome, unit)} {preposition} {pair[0]} than {preposition} {pair[1]}"
    return f"{subject} was {size}{per} {direction} {_evidence(planned, outcome, interval)}"


def _factorial(planned: Planned, outcome: Outcome, subject: str) -> str:
    levels = _levels(planned, outcome)
    if outcome.is_f or not levels or any(len(names) > 2 for names in levels.values()):
        return _omnibus(planned, outcome, subject, levels)
    if outcome.is_pairwise:
        subject = "it"  # a pairwise contrast follows the sentence of its F test
    slopes = [name for name, names in levels.items() if not names]
    factors = [name for name, names in levels.items() if names]
    pairs = [[words.level_words(planned, name, level) for level in levels[name]] for name in factors]
    preposition = "at" if factors and planned.is_of_regions(factors[0]) else "in"
    if factors and factors[-1] == planned.design.contacts:
        pairs[-1] = [f"contacts with {factors[-1]} = {level}" for level in levels[factors[-1]]]
        preposition = "at" if len(factors) == 1 else preposition
    if planned.is_over_contacts(outcome) and len(levels) == 1:
        subject = f"within patients, {subject}"
    if len(levels) == 1 and slopes:
        return _slope(planned, outcome, subject, slopes[0])
    if len(levels) == 1:
        return _difference(planned, outcome, subject, pairs[0], preposition=preposition)
    opening = "" if outcome.is_pairwise else f"{_interaction(outcome, subject, levels)}: "
    per = "".join(words.per(planned, name) for name in slopes)
    if len(levels) == 2 and pairs and (outcome.is_reliable or outcome.is_pairwise):
        inner = "the slope" if slopes else f"the difference {pairs[1][0]} minus {pairs[1][1]}"
        return opening + _difference(planned, outcome, inner, pairs[0], per, preposition)
    estimate, interval = words.estimate_words(outcome, _unit(planned, outcome))
    contrast = " × ".join(f"({first} minus {second})" for first, second in pairs)
    what = f"the contrast {contrast}" if pairs else "their coefficient"
    return f"{opening}{what} was {estimate}{per} {_evidence(planned, outcome, interval)}"


def _levels(planned: Planned, outcome: Outcome) -> Levels:
    """Return the levels that an outcome compares of each of its factors. A pairwise row has two of each."""
    factors = planned.variables | planned.factors_in(outcome.measure)
    levels = {name: factors[name] for name in planned.factors_of(outcome)}
    if not outcome.is_pairwise:
        return levels
    by_factor: list[list[tuple[str, ...]]] = [list(combinations(names, 2)) for names in levels.values()]
    for chosen in product(*(of_factor or [()] for of_factor in by_factor)):
        pairs: Levels = dict(zip(levels, chosen, strict=True))
        design = Factorial([Between(name, names, {}) for name, names in pairs.items()])
        if design.contrast(Effect(tuple(pairs), ())) == outcome.contrast:
            return pairs
    return levels


def _interaction(outcome: Outcome, subject: str, levels: Levels) -> str:
    if not outcome.is_tested:
        return f"the interaction of {words.joined(levels)} on {subject} was not tested"
    verb = "interacted" if outcome.is_reliable else "did not interact reliably"
    return f"the effects of {words.joined(levels)} on {subject} {verb}{_after_correction(outcome)}"


def _omnibus(planned: Planned, outcome: Outcome, subject: str, levels: Levels) -> str:
    """Word an F test, which has no direction."""
    evidence = _evidence(planned, outcome)
    if len(levels) > 1:
        return f"{_interaction(outcome, subject, levels)} {evidence}"
    among = f"among the levels of {effect_words(planned, outcome)}"
    for name, names in levels.items():
        if 0 < len(names) <= _MOST_NAMED_LEVELS:
            among = f"among {words.joined(words.level_words(planned, name, level) for level in names)}"
    if not outcome.is_tested:
        return f"{subject} was not tested for a difference {among} {evidence}"
    verb = "differed" if outcome.is_reliable else "did not differ reliably"
    return f"{subject} {verb} {among}{_after_correction(outcome)} {evidence}"


def _slope(planned: Planned, outcome: Outcome, subject: str, name: str) -> str:
    unit, step = _unit(planned, outcome), "mm" if words.is_coordinate(planned, name) else "unit"
    if outcome.is_tested and not outcome.is_reliable:
        estimate, interval = words.estimate_words(outcome, unit)
        evidence = _evidence(planned, outcome, f"slope {estimate} per {step}", interval)
        return f"{subject} did not vary reliably with {name}{_after_correction(outcome)} {evidence}"
    size, interval = words.estimate_words(outcome, unit, -1 if outcome.estimate < 0 else 1)
    direction = f"{words.comparative(outcome, unit)}{words.per(planned, name)}"
    return f"{subject} was {size} {direction} {_evidence(planned, outcome, interval)}"


def _reliability(planned: Planned, outcome: Outcome, subject: str) -> str:
    opening = f"the test-retest reliability of {subject}{_in_condition(planned, outcome)}"
    if outcome.contrast:
        opening += f" between {outcome.contrast.replace('ses-', 'session ')}"
    if np.isnan(outcome.estimate):
        return f"{opening} could not be estimated"
    interval = ""
    if np.isfinite(outcome.ci_low):
        interval = f"95 % CI {words.number(outcome.ci_low, 2)} to {words.number(outcome.ci_high, 2)}; "
    return f"{opening} was ICC = {words.number(outcome.estimate, 2)} ({interval}n = {outcome.n:.0f})"


def _unit(planned: Planned, outcome: Outcome) -> str:
    """Return the unit of a difference in what was measured, which a slope has per unit of its variable."""
    unit = "s" if outcome.quantity in words.LATENCIES else planned.unit(outcome.measure)
    return "percentage points" if unit == "%" else unit


def _after_correction(outcome: Outcome) -> str:
    return " after correction" if outcome.p <= ALPHA and not outcome.is_reliable else ""


def _evidence(planned: Planned, outcome: Outcome, *estimate: str) -> str:
    """Put the words of an estimate, the test, the effect size and n into brackets."""
    test = []
    check = "allowing for bias" if planned.network_axes else "by a stricter check"
    is_overruled = planned.network_axes and words.is_from_a_further_check(outcome)
    if outcome.is_tested and (is_overruled or _is_biased(planned, outcome)):
        test = [words.p_words(outcome, check)]
    elif outcome.is_tested:
        test = [words.statistic_words(outcome), words.p_words(outcome, check)]
        test.append(words.effect_size_words(planned, outcome))
    size = ""
    if outcome.n > 0:
        noun = "window" if planned.plan.measures[outcome.measure].window is None else "trial"
        noun = "segment" if planned.network_axes else noun
        size = f"n = {outcome.n:.0f}" if planned.is_group else f"n = {counted(int(outcome.n), noun)}"
        if outcome.n_contacts > 0:
            whose = f"n = {counted(int(outcome.n), 'patient')}" if planned.is_group else size
            size = f"{whose}, {counted(int(outcome.n_contacts), 'contact')}"
    parts = [", ".join(filter(None, estimate)), ", ".join(filter(None, test)), size]
    covariates = FactorialDetails.of(planned.result).covariates
    if covariates:
        parts.append(f"adjusted for {words.joined(covariates)}")
    over_items = _OVER_ITEMS.search(outcome.note)
    if over_items and outcome.is_tested:
        parts.append(over_items[1].replace("-", "−") + p_text(float(over_items[2])))
    return f"({'; '.join(filter(None, parts)) or 'without an interval'})"
