"""Makes short names of what a sidecar says about codes, in prose or in HED."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping

LONGEST_NAME = 64
_SHORT = 24  # letters up to which descriptions are names as they stand
_MOST_TAGS = 4
_MOST_LETTERS = 2000  # of a description or an annotation that are read
_CLAUSE_END = re.compile(r"[();]|:\s|\.\s(?![0-9a-z])|\s[-–—]\s")
_LEAD_IN = re.compile(r"(?i)^(the )?(onset|presentation|appearance) of ")
_ARTICLE = re.compile(r"\b([Tt]he|[Aa]n?) (?=[a-z]{2})")
_CIRCUMSTANCE = re.compile(r",? (at|when|while|which|that|during|after|before|in|on|for) ")


def shortened(descriptions: Mapping[str, str]) -> dict[str, str]:
    """Shorten each code's description to its first clause, and the later ones that tell it from others.

    A description that stays too long is left out.

    Examples
    --------
    >>> shortened({"1": "Onset of a cue (left; lasts one second)", "2": "cue (right; lasts one second)"})
    {'1': 'cue, left', '2': 'cue, right'}
    """
    clauses = {code: _clauses(text) for code, text in descriptions.items()}
    clauses = {code: parts for code, parts in clauses.items() if parts}
    are_short = all(len(", ".join(parts)) <= _SHORT for parts in clauses.values())
    names = {}
    for code, (head, *details) in clauses.items():
        alike = [parts for parts in clauses.values() if parts[0] == head]
        telling = [clause for clause in details if are_short or not all(clause in parts for parts in alike)]
        name = ", ".join([head, *telling])
        if len(name) > 2 * _SHORT:
            name = ", ".join([_CIRCUMSTANCE.split(head)[0], *telling])
        if len(name) <= LONGEST_NAME:
            names[code] = name
    return names


def _clauses(text: str) -> list[str]:
    clauses: list[str] = []
    for part in _CLAUSE_END.split(" ".join(text[:_MOST_LETTERS].split())):
        clause = _ARTICLE.sub("", _LEAD_IN.sub("", part.strip(" ,."))).strip()
        is_numbering = not clauses and clause.isdigit()  # as in "1: cue"
        if clause and not is_numbering:
            clauses.append(clause)
    return clauses


def definitions(annotations: Iterable[str]) -> dict[str, str]:
    """Return the tags of each definition in some HED annotations, by its name in lower case.

    Examples
    --------
    >>> definitions(["(Definition/C1, (Image, Face)), (Definition/C2, (Tone))"])
    {'c1': '(Image, Face)', 'c2': '(Tone)'}
    """
    found = {}
    for annotation in annotations:
        for match in re.finditer(r"(?i)\bDefinition/([^,()/]+)[^,()]*,", annotation):
            depth, rest = 0, annotation[match.end() : match.end() + _MOST_LETTERS]
            for end, letter in enumerate(rest):
                depth += (letter == "(") - (letter == ")")
                if depth < 0:
                    found[match[1].strip().casefold()] = rest[:end].strip()
                    break
    return found


def telling_tags(annotations: Mapping[str, list[str]]) -> dict[str, str]:
    """Name each code by the fewest of its HED tags that tell it from the others.

    A code has the tags that all its annotations share. A label or a definition's name goes before others.

    Examples
    --------
    >>> telling_tags({"1": ["Sensory-event, (Image, Face)"], "2": ["Sensory-event, Def/House-image"]})
    {'1': 'Image, Face', '2': 'House-image'}
    """
    tags = {code: _shared_tags(texts) for code, texts in annotations.items() if texts}
    uses = Counter(tag for of_code in tags.values() for tag in of_code)
    names = {}
    for code, of_code in tags.items():
        telling = [tag for tag in of_code if uses[tag] < len(tags) or len(tags) == 1]
        chosen = [tag for tag in telling if of_code[tag] and uses[tag] == 1][:1]
        if not chosen and len(telling) <= 2:
            chosen = telling
        rivals = [others for other, others in tags.items() if other != code and set(chosen) <= set(others)]
        while telling and (rivals or not chosen):
            best = min(telling, key=lambda tag: (sum(tag in others for others in rivals), uses[tag]))
            telling = [tag for tag in telling if tag != best]
            remaining = [others for others in rivals if best in others]
            if best not in chosen and (len(remaining) < len(rivals) or not chosen):
                chosen = [*chosen, best]
            rivals = remaining
        name = ", ".join(tag for tag in of_code if tag in chosen)
        if name and len(chosen) <= _MOST_TAGS and len(name) <= LONGEST_NAME:
            names[code] = name
    return names


def _shared_tags(annotations: list[str]) -> dict[str, bool]:
    first, *others = map(_tags, annotations)
    return {tag: is_name for tag, is_name in first.items() if all(tag in tags for tags in others)}


def _tags(annotation: str) -> dict[str, bool]:
    """Return an annotation's tags in short form, and whether each is a name that the authors gave."""
    tags = {}
    for tag in re.split(r"[(),]", annotation[:_MOST_LETTERS]):
        path = [node.strip() for node in tag.split("/")]
        folded = [node.casefold() for node in path]
        if not path[-1] or "description" in folded or re.search(r"[{#]|^\s*n/a\s*$", tag):
            continue
        naming = [index for index, node in enumerate(folded[:-1]) if node in ("def", "def-expand", "label")]
        if naming:
            tags[" ".join(path[naming[0] + 1 :])] = True
        elif path[-1][0].isalpha():
            tags.setdefault(path[-1], False)
        else:  # a value, as in Pitch/500 Hz
            tags.setdefault(" ".join(path[-2:]), False)
    return tags
