"""Reads the anatomical labels that a dataset's authors give in electrodes.tsv or channels.tsv."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from bids_app.anatomy.contacts import Contacts
from bids_app.anatomy.frames import first_match
from bids_app.anatomy.labels import cortex, freesurfer_names, is_cortex
from bids_app.dataset.derivations import find_derivations
from bids_app.dataset.freesurfer import ATLASES
from bids_app.dataset.names import match_names
from bids_app.dataset.tables import MISSING
from bids_app.results import Notes

_ANATOMICAL = re.compile(r"(?i)anat|atlas|region|aparc|desikan|destrieux|^aal|^brain_?area|^(roi|location)$")
_SIDE = re.compile(r"(?i)(?:ctx[-_. ])?(l|r)(?:h|eft|ight)?[-_. ]+(.*)")
_NO_LABEL = {MISSING, "", "unknown", "none", "nan", "-"}
_LEAST_COMPARED, _LEAST_AGREEMENT = 8, {"label": 0.35, "lobe": 0.5}
# Which lobe a cortical name of either atlas lies in. The first that matches counts.
_LOBES = {
    "limbic": "cingul|callosal",
    "insula": "(?i)insula|_ins_|Lat_Fis",
    "temporal": "temp|fusiform|entorhinal|parahip|bankssts|collat",
    "parietal": "pariet|postcentral|supramar|precuneus|Jensen",
    "occipital": "occip|_oc_|cuneus|lingual|calcarine",
    "frontal": "front|central|orbital|pars|rectus",
}


@dataclass(frozen=True)
class _Label:
    side: str = MISSING
    desikan: str = MISSING
    destrieux: str = MISSING

    @property
    def is_known(self) -> bool:
        return self.desikan != MISSING or self.destrieux != MISSING


def anatomical_columns(cells: pd.DataFrame) -> pd.DataFrame:
    """Return the columns of labels, those with the most in a known atlas first, and any of hemispheres."""
    known = {}
    for column in cells:
        texts = [text for text in cells[column] if text.casefold() not in _NO_LABEL]
        n_known = sum(_parse_label(text).is_known for text in texts)
        in_words = any(re.search("[A-Za-z]{2}", text) and text not in ("yes", "no") for text in texts)
        if n_known > len(texts) / 2 or (_ANATOMICAL.search(column) and in_words):
            known[column] = n_known
    sides = [column for column in cells if column.casefold() in ("side", "hemisphere", "hemi")]
    columns = cells[sorted(known, key=lambda column: -known[column])]
    return columns.assign(hemisphere=cells[sides[0]]) if known and sides else columns


def use_authors_labels(contacts: Contacts, channel_labels: pd.DataFrame, notes: Notes) -> None:
    """Keep the authors' labels, and let them stand wherever ours are not from the participant's anatomy."""
    columns = anatomical_columns(contacts.electrodes.further)
    if columns.empty and not channel_labels.empty:
        columns = _rows_at_contacts(channel_labels, contacts.electrodes.names)
    texts = columns.drop(columns="hemisphere", errors="ignore").to_numpy(object)
    if not texts.size:
        return
    labels = contacts.labels
    theirs = {name: np.full(len(texts), MISSING, object) for name in ("side", *ATLASES)}
    for (row, _), text in np.ndenumerate(texts[:, ::-1]):  # backward, so that the first column wins
        if text.casefold() in _NO_LABEL:
            continue
        labels["authors_label"][row] = text
        for name, value in vars(_parse_label(text)).items():
            if value != MISSING:
                theirs[name][row] = value
    _note_agreement(contacts, theirs, notes)

    is_open = labels["label_source"] != "participant"
    for atlas in ATLASES:
        labels[atlas] = np.where(is_open & (theirs[atlas] != MISSING), theirs[atlas], labels[atlas])
    only_theirs = (labels["desikan"] == MISSING) & (labels["authors_label"] != MISSING)
    used = is_open & ((theirs["desikan"] != MISSING) | only_theirs)
    labels["label_source"][used] = "authors"
    if "hemisphere" in columns:
        initials = columns["hemisphere"].str[:1].str.upper().to_numpy(object)
        unknown = (labels["hemisphere"] == MISSING) & np.isin(initials, ("L", "R"))
        labels["hemisphere"][unknown] = initials[unknown]
    follows = (theirs["side"] != MISSING) & (used | (labels["hemisphere"] == MISSING))
    labels["hemisphere"][follows] = theirs["side"][follows]
    if used.any():
        notes.add("anatomy.authors-labels", used.sum())


def _rows_at_contacts(channel_labels: pd.DataFrame, contacts: list[str]) -> pd.DataFrame:
    """Give each contact the row of the channel with its name, or else of one that was recorded from it."""
    channels = channel_labels.index.tolist()
    sites = [derivation.sites[0] for derivation in find_derivations(channels, scalp=False)]
    rows = zip(match_names(contacts, channels), match_names(contacts, sites), strict=True)
    places = [by_site if by_name is None else by_name for by_name, by_site in rows]
    return channel_labels.reset_index(drop=True).reindex(places).reset_index(drop=True).fillna(MISSING)


def _note_agreement(contacts: Contacts, theirs: dict[str, np.ndarray], notes: Notes) -> None:
    """Compare the contacts that both put in the cortex, by label in a shared atlas or else by lobe."""
    ours = contacts.labels
    on_the_same_side = (theirs["side"] == MISSING) | (theirs["side"] == ours["hemisphere"])
    pairs = [("label", ours[atlas], theirs[atlas]) for atlas in ATLASES]
    for how, our_names, their_names in [*pairs, ("lobe", ours["desikan"], theirs["destrieux"])]:
        both = np.array([is_cortex(a) and is_cortex(b) for a, b in zip(our_names, their_names, strict=True)])
        if not both.any():
            continue
        coarse = _lobe if how == "lobe" else str
        alike = np.array([coarse(a) == coarse(b) for a, b in zip(our_names, their_names, strict=True)])
        share = np.mean((alike & on_the_same_side)[both])
        if share < _LEAST_AGREEMENT[how] and both.sum() >= _LEAST_COMPARED:
            notes.add("anatomy.labels-disagree", level=how, share=share, contacts=both.sum())
        else:
            notes.add("anatomy.label-agreement", level=how, share=share, contacts=both.sum())
        return


def _lobe(name: str) -> str:
    return first_match(_LOBES, name) or name


@cache
def _parse_label(text: str) -> _Label:
    """Translate `lh_G&S_cingul-Ant`, `ctx-lh-insula`, `Left_Hippocampus` and so on to FreeSurfer's names."""
    sided = _SIDE.fullmatch(text)
    side, bare = (sided[1].upper(), sided[2]) if sided else (MISSING, text)
    whole = {"L": "Left", "R": "Right"}.get(side, "") + bare
    for spelling in (bare, whole, f"{whole}proper"):
        value = _values_by_spelling().get(_fold(spelling))
        if value:
            name = freesurfer_names()[value]
            desikan = name if value < 11100 else MISSING
            destrieux = MISSING if 1000 < value < 11100 else name
            return _Label(side, desikan, destrieux)
    return _Label(side)


@cache
def _values_by_spelling() -> dict[str, int]:
    names = freesurfer_names()
    values = [*range(2, 86), *range(251, 256), *cortex("L").tolist()]
    return {_fold(names[value]): value for value in values if value in names}


def _fold(name: str) -> str:
    return re.sub("[^a-z0-9]", "", name.casefold().replace("&", "and"))
