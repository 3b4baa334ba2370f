"""Finds what a dataset's tables and sidecars call the conditions that are codes."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import permutations
from typing import Any

import pandas as pd

from bids_app.dataset.events import plain_number, plain_values
from bids_app.dataset.tables import MISSING
from bids_app.errors import printable
from bids_app.numerics.arrays import Bool
from bids_app.plan.descriptions import LONGEST_NAME, definitions, shortened, telling_tags
from bids_app.plan.proposal import Proposal
from bids_app.plan.survey import Survey
from bids_app.settings import Selector

_EMPTY_WORD = re.compile(r"stim(ulus)?|event|marker|trig(ger)?|code|value|type|trial|cond(ition)?|stage|din")
_SERIAL = re.compile(r"[A-Za-z]+[0-9]+[A-Za-z][0-9]+")  # such as RUN1T2
_NAME_COLUMN = re.compile(r"(?i).*(name|label|description)s?|(trial|event)_?type|condition")
_FILE = re.compile(r".*\.[A-Za-z][A-Za-z0-9]{1,3}")
_DEF = re.compile(r"(?i)\bDef/([^,()/]+)[^,()]*")
_MOST_POOLED = 12
_MOST_CODES = 300  # a column with more holds items


def choose_names(survey: Survey, proposal: Proposal) -> None:
    """Name the terms, states and contrasts that are codes."""
    selectors = proposal.conditions
    if proposal.states and "condition" in proposal.states:
        states = proposal.states
        selectors = split_by(survey, states.get("events", {}), states["condition"]) | selectors
    names = condition_names(survey, selectors)
    names |= contrast_names(proposal.contrasts, names)
    taken = [*selectors, *proposal.contrasts, *proposal.terms]
    pooled = {code: name for code, name in _pooled_names(survey, proposal).items() if code not in taken}
    proposal.names = names | distinct(pooled, [*names.values(), *taken])


def _pooled_names(survey: Survey, proposal: Proposal) -> dict[str, str]:
    """Name the few codes that share a term, so that a note can say what the term holds."""
    selectors: dict[str, Selector] = {}
    for selector in proposal.terms.values():
        rows = survey.events.matching(selector)
        for column in filter(survey.events.has, selector):
            labels = survey.counts(column, rows)
            if 1 < len(labels) <= _MOST_POOLED:
                selectors |= {label: selector | {column: (label,)} for label in labels}
    return condition_names(survey, selectors)


def is_code(label: str) -> bool:
    """Return whether a label says nothing to a reader.

    Examples
    --------
    >>> [is_code(label) for label in ("131", "stimulus/S 12", "RUN1T2", "face 1", "stimulus")]
    [True, True, True, False, False]
    """
    found = _words(label)
    is_numbered = bool(re.search("[0-9]", label)) and all(map(_EMPTY_WORD.fullmatch, found))
    return not found or is_numbered or bool(_SERIAL.fullmatch(label))


def split_by(survey: Survey, selector: Selector, column: str) -> dict[str, Selector]:
    """Return a selector for each label that a column has among the selected rows."""
    if not survey.events.has(column):
        return {}
    labels = survey.counts(column, _rows(survey, selector))
    return {label: selector | {column: (label,)} for label in list(labels)[:_MOST_CODES]}


def condition_names(survey: Survey, selectors: Mapping[str, Selector]) -> dict[str, str]:
    """Return a name for each condition that is called by codes. No two conditions get the same."""
    known: dict[str, dict[str, str]] = {}
    names = {}
    for condition, selector in selectors.items():
        meanings = []
        for column, labels in plain_values(selector).items():
            codes = [label for label in labels if label != MISSING and is_code(label)]
            if not codes or not survey.events.has(column):
                continue
            others = {name: test for name, test in selector.items() if name != column}
            place = repr((column, others))
            if place not in known:
                known[place] = _code_names(survey, column, others)
            meanings += [(column, code, known[place].get(plain_number(code), code)) for code in codes]
        name = _term_name(condition, meanings)
        if name != condition:
            names[condition] = name
    return distinct(names, selectors)


def contrast_names(contrasts: Mapping[str, Iterable[str]], names: Mapping[str, str]) -> dict[str, str]:
    """Name the contrasts that are called by their conditions' codes.

    Examples
    --------
    >>> contrast_names({"1-2": ["1", "2"], "effect": ["1", "2"]}, {"1": "face", "2": "house"})
    {'1-2': 'face − house'}
    """
    named = {}
    for contrast, conditions in contrasts.items():
        meanings = {condition: names.get(condition, condition) for condition in conditions}
        name = _substituted(contrast, meanings)
        if len(meanings) == 2:
            for first, second in permutations(meanings):
                if name != contrast and contrast in (f"{first}-{second}", f"{first} - {second}"):
                    name = f"{meanings[first]} − {meanings[second]}"
        if name != contrast:
            named[contrast] = name
    return distinct(named, names.values())


def _term_name(term: str, meanings: list[tuple[str, str, str]]) -> str:
    """Replace the codes among a term's parts by their names, given each as (column, code, name)."""
    if len(meanings) == 1:
        _, code, name = meanings[0]
        prefix = term.removesuffix(f"/{code}")
        if name != code and (is_code(term) or (prefix != term and set(_words(prefix)) <= set(_words(name)))):
            return name
    parts = re.split("([/+])", term)
    unnamed = list(parts)
    for column, code, name in meanings:
        if code in unnamed and f"{column} {code}" not in unnamed:
            place = unnamed.index(code)
            parts[place], unnamed[place] = name, ""
    return "".join(parts)


def _substituted(text: str, meanings: Mapping[str, str]) -> str:
    """Replace each code that stands in a text as a whole."""
    if not meanings:
        return text
    codes = "|".join(map(re.escape, sorted(meanings, key=len, reverse=True)))
    return re.sub(rf"(?<![^\W_])(?<!\.)({codes})(?![^\W_]|\.[0-9])", lambda match: meanings[match[0]], text)


def distinct(names: Mapping[str, str], taken: Iterable[str] = ()) -> dict[str, str]:
    """Drop the names that would stand for two things."""
    uses = Counter(name.casefold() for name in (*names.values(), *taken))
    return {code: name for code, name in names.items() if uses[name.casefold()] == 1}


def _rows(survey: Survey, selector: Selector) -> Bool:
    listed = {column: test for column, test in plain_values(selector).items() if survey.events.has(column)}
    return survey.events.matching(dict(listed))


def _code_names(survey: Survey, column: str, within: Selector) -> dict[str, str]:
    """Name the codes that a column has in the selected rows, each from the first source that names it."""
    rows = _rows(survey, within)
    codes = [label for label in survey.counts(column, rows) if is_code(label)]
    if len(codes) > _MOST_CODES:
        return {}
    rows = rows & survey.having(column, codes)
    used = {name.casefold() for name in (column, "HED", *plain_values(within))}
    others = [other for other in survey.columns if other.casefold() not in used]
    naming = [other for other in others if _NAME_COLUMN.fullmatch(other)]
    sources = [_names_in_column(survey, column, other, rows) for other in naming]
    sources.append(_by_code(shortened(survey.described_levels(column)), codes))
    sources.append(_by_code(telling_tags(_annotations(survey, column, codes, rows)), codes))
    if len(codes) > 1 and not any(sources):
        pairings = [_names_in_column(survey, column, other, rows) for other in others if other not in naming]
        sources += [pairs for pairs in pairings if len(pairs) == len(codes)][:1]
    names: dict[str, str] = {}
    for source in sources:
        usable = {code: printable(name) for code, name in source.items() if _is_name(name, code)}
        names |= distinct({code: usable[code] for code in usable if code not in names}, names.values())
    return names


def _is_name(name: str, code: str) -> bool:
    has_letters = bool(re.search(r"[^\W\d_]", name))
    return has_letters and len(name) <= LONGEST_NAME and _spelling(name) != _spelling(code)


def _names_in_column(survey: Survey, column: str, other: str, rows: Bool) -> dict[str, str]:
    """Return the words of another column that go one to one with codes, if most codes have such."""
    pairs = pd.DataFrame({"code": survey.labels(column)[rows], "name": survey.labels(other)[rows]})
    n_codes = pairs["code"].nunique()
    pairs = pairs[pairs["name"] != MISSING].drop_duplicates()
    pairs = pairs[~pairs["code"].duplicated(keep=False) & ~pairs["name"].duplicated(keep=False)]
    names = {}
    for code, name in zip(pairs["code"], pairs["name"], strict=True):
        is_empty = _EMPTY_WORD.fullmatch(name.casefold()) or name.casefold() in ("true", "false", "yes", "no")
        if not (is_code(name) or is_empty or _FILE.fullmatch(name)):
            names[code] = name
    return names if len(names) > n_codes / 2 else {}


def _annotations(survey: Survey, column: str, codes: list[str], rows: Bool) -> dict[str, list[str]]:
    """Return each code's HED annotations: that of the sidecar, or else those of its rows."""
    listed = {name: _hed_entries(about) for name, about in survey.sidecar.items()}
    annotations = {code: [text] for code, text in listed.get(column, {}).items()}
    if not annotations and survey.events.has("HED"):
        for code in codes:
            annotations[code] = list(survey.counts("HED", rows & survey.having(column, [code])))
    defined = definitions(text for entries in listed.values() for text in entries.values())

    def resolved(match: re.Match[str]) -> str:
        """Return a definition's tags in place of its name, if that is only another code."""
        name = match[1].strip()
        is_empty = all(map(_EMPTY_WORD.fullmatch, _words(name)))
        return defined.get(name.casefold(), match[0]) if is_empty or is_code(name) else match[0]

    return {code: [_DEF.sub(resolved, text) for text in texts] for code, texts in annotations.items()}


def _hed_entries(about: Any) -> dict[str, str]:
    """Return the HED annotation of each level in a sidecar's entry for a column."""
    entries = about.get("HED") if isinstance(about, dict) else None
    if not isinstance(entries, dict):
        return {}
    return {level: text for level, text in entries.items() if isinstance(text, str)}


def _words(label: str) -> list[str]:
    return re.findall(r"[^\W\d_]{2,}", label.casefold())


def _by_code(texts: Mapping[str, str], codes: list[str]) -> dict[str, str]:
    """Return a sidecar's text for each code, which it may spell `S1` for `S  1`, or `x1` for `1`."""
    respelled = {_spelling(key): text for key, text in texts.items()}
    found = {code: texts.get(code) or respelled.get(_spelling(code)) for code in codes}
    return {code: text for code, text in found.items() if text}


def _spelling(code: str) -> str:
    """Spell a code without blanks, and without the x that MATLAB puts before a number."""
    return plain_number(re.sub(r"^x(?=[0-9])", "", "".join(code.split())))
