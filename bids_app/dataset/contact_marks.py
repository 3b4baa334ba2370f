"""Reads what clinicians say of a contact, in the many spellings of electrodes.tsv and channels.tsv.

A mark is either a column of yes and no, such as `soz`, or a word in a column of text, such as
`resect,soz` in `status_description`.
"""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Bool

YES = frozenset({"yes", "y", "true", "t", "1", "1.0", "x"})
NO = frozenset({"no", "n", "false", "f", "0", "0.0"})
_NEGATION = re.compile(r"\b(no|non|not|never|outside( of)?( the)?|near|edge|border|margin)\b|\b(n|non)soz")
_NAMING_COLUMNS = ("name", "channel", "group", "reference", "material", "manufacturer")


@dataclass(frozen=True)
class Mark:
    """One thing that the tables may say of a contact, such as that it was resected."""

    words: str
    """A pattern of the words that mean the mark, in lower case and with single spaces between them."""
    flags: str = ""
    """A pattern of further names of a column of yes and no, which would mean too little within a text."""

    def rows(self, cells: pd.DataFrame) -> Bool:
        """Return a mask (rows,) of the contacts that have the mark."""
        is_marked = np.zeros(len(cells), bool)
        for column in cells.columns.difference(_NAMING_COLUMNS):
            is_flag = self._names_a_flag(column)
            codes, texts = pd.factorize(cells[column].astype(str), use_na_sentinel=False)
            says_so = [(is_flag and str(text).casefold() in YES) or self._is_in(str(text)) for text in texts]
            is_marked |= np.array(says_so, bool)[codes]
        return is_marked

    def is_stated(self, cells: pd.DataFrame) -> bool:
        """Return whether the tables say anything of the mark, if only that no contact has it."""
        return any(map(self._names_a_flag, cells.columns)) or bool(self.rows(cells).any())

    def _names_a_flag(self, column: str) -> bool:
        names = "|".join(filter(None, [self.words, self.flags]))
        return bool(re.fullmatch(rf"(is |in )?({names})( (zone|area|volume|contacts?))?", _plain(column)))

    def _is_in(self, text: str) -> bool:
        for phrase in map(_plain, re.split("[,;/+&|]| and ", text)):
            found = re.search(rf"\b({self.words})\b", phrase)
            if found and not _NEGATION.search(phrase.replace(found[0], " ")):
                return True
        return False


SEIZURE_ONSET = Mark(
    "soz|(seizure|ictal) ?onset( ?zone)?|onset ?zone|epileptogenic( ?zone)?", "seizure ?zone|ez|ictal"
)
RESECTED = Mark("resect(ed|ion)?|ablat(ed|ion)", "rz")
CLINICAL = {"soz": SEIZURE_ONSET, "resected": RESECTED}
"""The clinical marks, by their names in `[contacts] exclude` and in `_sensors.tsv`."""
GREY = Mark("gr[ae]y ?matter|gm", "gr[ae]y")
WHITE = Mark("(cerebral )?white ?matter|wm", "white")
OUTSIDE = Mark(
    "(out|outside) ?(of )?(the )?brain|extra ?cerebral|csf|(in )?(the )?skull|cavity",
    "out|outside|screw|bolt|silicon",
)


def _plain(text: str) -> str:
    """Return a text in lower case, with one space between words, also those of `SeizureOnsetZone`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[a-z0-9]+", spaced.casefold()))
