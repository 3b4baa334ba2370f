"""Decides which columns of a dataset's tables are worth offering as a comparison. Any can be asked for."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bids_app.dataset.attributes import Column

_CLOCK = re.compile(r"\d{1,2}:\d\d|\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|(19|20)\d\d[01]\d[0-3]\d$")
_ID = re.compile(r"(^|\W)(id|participant|subject|subj|patient)(\W(id|number|no|nr|code))?$")
_RECORD = re.compile(
    r"\b(incl|(in|ex)clu(de|ded|sion)|usab\w+|available|notes?|comments?|release|consent"
    r"|\w*date|dob|acq time|sampling|cap size)\b"
)
_DESIGN = re.compile(r"\b(group|diagnosis|condition|treatment|drug|age|sex|gender)\b")
_LEAST_ITEMS = 4  # columns with one stem, from which they are the items of a battery
_LEAST_SHARED = 10  # participants, among whom two columns will not agree by chance
_SAME = 0.98  # the correlation from which two columns say the same


def is_bookkeeping(column: Column) -> bool:
    """Return whether a column holds dates, clock times or identifiers, or describes the recording."""
    texts, name = list(column.labels.values()), _plain(column.name)
    if sum(bool(_CLOCK.match(text)) for text in texts) > len(texts) / 2:
        return True
    if _ID.search(name) and len(set(texts)) > len(texts) / 2:
        return True
    if "available" in map(str.casefold, texts):
        return True
    return bool(_RECORD.search(name)) and not _DESIGN.search(name)


def battery_items(names: Sequence[str]) -> set[str]:
    """Return the columns that are among many with one stem, as a questionnaire's items are."""
    stems = {name: re.split(r"[ \d]", _plain(name).lstrip("0123456789 "))[0] for name in names}
    counts = Counter(stems.values())
    return {name for name in names if counts[stems[name]] >= _LEAST_ITEMS and not names_the_design(name)}


def names_the_design(name: str) -> bool:
    """Return whether a name is that of a usual factor. It only decides which are kept of too many."""
    return bool(_DESIGN.search(_plain(name)))


def says_the_same(first: Column, second: Column) -> bool:
    """Return whether one column of numbers follows from the other, as the age does from the year of birth."""
    if not first.numbers or not second.numbers:
        return False
    shared = sorted(first.numbers.keys() & second.numbers.keys())
    values = np.array([[first.numbers[label], second.numbers[label]] for label in shared])
    if len(shared) < _LEAST_SHARED or not np.ptp(values, axis=0).all():
        return False
    return bool(abs(np.corrcoef(values.T)[0, 1]) > _SAME)


def _plain(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))
