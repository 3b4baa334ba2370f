"""The works that a methods text may cite, which `references.toml` lists."""

import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Reference:
    authors: str
    """Family names and initials, joined by ` and ` as in BibTeX; `others` ends a list that is cut short."""
    year: int
    title: str
    venue: str
    doi: str = ""
    """Empty unless it has been checked against a citation of the work."""
    proceedings: bool = False

    def cited(self, in_sentence: bool) -> str:
        """Return `Fu and Chen (2020)` for use in a sentence, or else `(Fu and Chen, 2020)`."""
        names = [author.partition(",")[0] for author in self.authors.split(" and ")]
        who = " and ".join(names) if len(names) <= 2 and "others" not in names else f"{names[0]} et al."
        return f"{who} ({self.year})" if in_sentence else f"({who}, {self.year})"

    def bibtex(self, key: str) -> str:
        kind, field = ("inproceedings", "booktitle") if self.proceedings else ("article", "journal")
        fields = {"author": self.authors, "year": self.year, "title": f"{{{self.title}}}", field: self.venue}
        fields |= {"doi": self.doi} if self.doi else {}
        lines = ",\n".join(f"  {name} = {{{value}}}" for name, value in fields.items())
        return f"@{kind}{{{key},\n{lines}\n}}\n"

    def __str__(self) -> str:
        authors = self.authors.replace(" and others", " et al.").replace(" and ", "; ")
        doi = f" doi:{self.doi}" if self.doi else ""
        return f"{authors} ({self.year}). {self.title}. {self.venue}.{doi}"


_ENTRIES = tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8"))
REFERENCES = {key: Reference(**entry) for key, entry in _ENTRIES.items()}
