"""Spells names for FIF, which holds only ASCII in a channel's name and only Latin-1 in other text."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

_SHORT = 15  # the characters of a channel's name that FIF's fixed field holds
_SPARE_ENDINGS = 26  # MNE tells shortened names apart by a number, and then by a letter


def fif_text(text: str) -> str:
    """Spell a condition so that MNE reads it back as it is. MNE undoes references that have six digits."""
    return re.sub(r"[^\x00-\xff]|&", lambda found: f"&#{ord(found[0]):06d};", text)


def fif_channels(names: Iterable[str]) -> list[str]:
    """Spell channels in ASCII, with references such as `&#233;`, so that distinct names stay distinct."""
    spelled = [re.sub(r"[^ -~]|&(?=#)|\{(?=COLON\})", _reference, name) for name in names]
    if _can_be_shortened(spelled):
        return spelled
    return [f"{number} {name}" for number, name in enumerate(spelled, 1)]


def distinct_spellings(names: Sequence[str], spellings: Sequence[str]) -> list[str]:
    """Number each spelling that another name has too. A name that is spelled as it is keeps that."""
    taken = {name for name, spelling in zip(names, spellings, strict=True) if name == spelling}
    distinct = []
    for name, spelling in zip(names, spellings, strict=True):
        candidate, number = spelling, 1
        while name != spelling and candidate in taken:
            number += 1
            candidate = f"{spelling} #{number}"
        taken.add(candidate)
        distinct.append(candidate)
    return distinct


def renamed(key: str, names: Iterable[str], spellings: Iterable[str]) -> dict[str, dict[str, str]]:
    """Return the entry of a sidecar that leads from a file's spellings back to the names, if any differ."""
    changed = {spelling: name for name, spelling in zip(names, spellings, strict=True) if name != spelling}
    return {key: changed} if changed else {}


def renamed_channels(names: Iterable[str]) -> dict[str, dict[str, str]]:
    """Return the entry `ChannelNames` for the sidecar of a FIF file, if it respells any channel."""
    names = list(names)
    return renamed("ChannelNames", names, fif_channels(names))


def _reference(found: re.Match[str]) -> str:
    """Return a reference that MNE leaves alone, since it would undo one in only some parts of a file."""
    point = ord(found[0])
    return f"&#{point};" if point < 100_000 else f"&#x{point:x};"


def _can_be_shortened(names: list[str]) -> bool:
    """Return whether MNE finds a distinct short form for each name, without which it writes no file."""
    sizes_by_stem = defaultdict(list)
    for start, size in Counter(name[:_SHORT] for name in names).items():
        if size > 1:
            sizes_by_stem[start[: _SHORT - 1 - math.ceil(math.log10(size))]].append(size)
    return all(sum(sizes) - max(sizes) <= _SPARE_ENDINGS for sizes in sizes_by_stem.values())
