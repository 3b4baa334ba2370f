"""Localizes one implant or cap, and gives the result in the form in which it is stored."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np
import pandas as pd

from bids_app.anatomy.authors import use_authors_labels
from bids_app.anatomy.brain import Brain
from bids_app.anatomy.contacts import COLUMNS, LABELS, ORIGINS, Contacts, coordinates
from bids_app.anatomy.coverage import AnatomyDetails
from bids_app.anatomy.frames import TO_MNI305, declared_frame
from bids_app.anatomy.intracranial import localize_contacts
from bids_app.anatomy.labels import region_of
from bids_app.anatomy.lead_evidence import ImplantHints
from bids_app.anatomy.matching import named_as_channels
from bids_app.anatomy.montages import standard_positions
from bids_app.anatomy.pictures import draw_views, fit_slices, pack_views, shaft_slices
from bids_app.anatomy.scalp import caps_differ, localize_scalp
from bids_app.anatomy.sensors import contact_rows
from bids_app.anatomy.settings import Localize, check_affine
from bids_app.anatomy.standard import Anatomy
from bids_app.anatomy.template import Template, fsaverage, read_template
from bids_app.anatomy.warp import T1, template_brain, warn_of_cavities
from bids_app.dataset.channels import INTRACRANIAL
from bids_app.dataset.derivations import find_derivations
from bids_app.dataset.electrodes import (
    Electrodes,
    IntendedScan,
    intended_scan,
    read_electrodes,
    without_positions,
)
from bids_app.dataset.freesurfer import Reconstruction
from bids_app.dataset.index import FileWithSidecars
from bids_app.dataset.text import MEGABYTE, read_text
from bids_app.dataset.uris import DESCRIPTION, split_uri
from bids_app.derivatives.electrodes import Space
from bids_app.entities import Key
from bids_app.errors import UnbraidError, UsageError
from bids_app.numerics.arrays import Float
from bids_app.results import Notes, Result, Table

_SPACES = {
    "scanner": ("ScanRAS", "The world frame of the participant's T1, after brain-shift correction."),
    "fsaverage": ("fsaverage", "Subdural contacts lie on the pial surface; others are placed by the affine."),
    "mni305": ("MNI305", "By an affine transform."),
    "mni152": ("MNI152NLin6Asym", "By a fixed affine from MNI305, which is good to a few mm."),
    "template": ("Other", "The surface frame of the FreeSurfer subject given as the template."),
    "warped": ("MNI152NLin2009aSym", "By a nonlinear warp of the participant's T1."),
}


@dataclass(frozen=True)
class Implant:
    """What localization reads."""

    key: Key
    root: Path
    electrodes: tuple[FileWithSidecars, ...]
    reconstruction: Path | None
    template: Path | None
    settings: Localize
    t1: Path | None = None
    """The dataset's, which serves where there is no reconstruction."""
    output: Path | None = None
    """The folder in which warps are kept."""

    @property
    def transform_file(self) -> Path | None:
        name = self.settings.transform
        if not isinstance(name, str) or self.key.datatype == "eeg":
            return None
        return self.root / name.replace("{subject}", self.key.subject).replace("{session}", self.key.session)

    @property
    def scans(self) -> dict[Path, IntendedScan]:
        """Return for each table the image that its positions were taken from, where that matters."""
        tables = self.electrodes if self.key.datatype == "ieeg" else ()
        scans = {table.path: intended_scan(table, self.root) for table in tables}
        return {table: scan for table, scan in scans.items() if scan}

    def files(self) -> list[Path]:
        scans = self.scans.values()
        files = [scan.path for scan in scans if scan.path.exists()]
        if any(split_uri(scan.uri)[0] for scan in scans):
            files.append(self.root / DESCRIPTION)
        if self.t1 and self.t1.exists() and not self.reconstruction and self.t1 not in files:
            files.append(self.t1)
        for table in self.electrodes:
            files += [table.path, *table.sidecars]
        for folder in filter(None, [self.reconstruction, self.template]):
            files += Reconstruction(folder, Notes()).files()
        if self.transform_file:
            files.append(self.transform_file)
        return files


def localize(
    implant: Implant,
    channel_kinds: Mapping[str, str],
    notes: Notes,
    described: pd.DataFrame | None = None,
    hints: ImplantHints | None = None,
) -> Result:
    """Return the table `contacts`, with each electrode's labels and positions in mm, and the pictures.

    `channel_kinds` holds the kind of every recorded channel, and `described` the anatomical columns of
    channels.tsv, both by the channel's name. `hints` are what the recordings say of the leads.
    """
    all_tables = read_electrodes(implant.electrodes, implant.key.datatype, notes)
    tables = [_with_scan(table, implant, notes) for table in all_tables if table.names]
    if implant.key.datatype == "eeg":
        names = [name for name, kind in channel_kinds.items() if kind == "eeg"]
        return _localize_cap(names, tables, implant, notes)
    described = pd.DataFrame() if described is None else described
    recorded = [name for name, kind in channel_kinds.items() if kind in INTRACRANIAL]
    template = read_template(implant.template) if implant.template else fsaverage()
    brain = Brain(Reconstruction(implant.reconstruction, notes), notes) if implant.reconstruction else None
    t1 = T1(brain, implant.t1, implant.settings.warp, implant.output, implant.key.subject, notes)
    if tables:
        tables = [named_as_channels(table, recorded, implant.settings, notes) for table in tables]
        matrix = _given_transform(implant)
        anatomy = Anatomy(channel_kinds, brain, t1, template, implant.settings, matrix, hints)
        contacts = localize_contacts(tables, anatomy, notes)
    else:
        notes.add("anatomy.no-electrodes-table")
        if described.empty or not recorded:
            return Result()
        contacts = Contacts(without_positions(Path("channels.tsv"), recorded), [])
    use_authors_labels(contacts, described, notes)
    contacts.labels["region"] = region_of(contacts.labels["desikan"], contacts.positions["fsaverage"][:, 1])
    if (contacts.labels["label_source"] == "template").any() and not brain:
        notes.add("anatomy.template-labels")
    if t1.attempt:
        warn_of_cavities(contacts, t1.attempt, notes)
    table = contacts.table()
    _warn_of_unplaced_channels(table, recorded, contacts.electrodes.path, notes)

    atlas = None
    if brain and brain.files.is_dkt and contacts.known("corrected").any():
        atlas = "DKT"
        notes.add("anatomy.dkt-atlas")
    likeness = round(float(t1.attempt.likeness), 3) if t1.attempt else None
    details = AnatomyDetails(template.name, contacts.electrodes.path.name, atlas, likeness).stored()
    pictures = _draw_pictures(contacts, brain, t1, template)
    return Result({"contacts": _table(table)}, arrays=pictures, details=details)


def _with_scan(table: Electrodes, implant: Implant, notes: Notes) -> Electrodes:
    """Tie a table to the image in its `IntendedFor`, and warn if it needs one that cannot be found."""
    scan = implant.scans.get(table.path)
    if scan is None:
        return table
    is_needed = implant.settings.transform is None and declared_frame(table, Notes()) not in TO_MNI305
    if scan.problem and is_needed:
        notes.add("files.scan-not-found", file=table.path.name, uri=scan.uri, problem=scan.problem)
    return replace(table, scan=scan.path)


def _draw_pictures(
    contacts: Contacts, brain: Brain | None, t1: T1, template: Template
) -> dict[str, np.ndarray]:
    arrays = {}
    is_native = contacts.known("corrected").any()
    has_depth = any(lead.kind == "depth" for lead in contacts.leads)
    if brain and is_native:
        arrays = {space: contacts.positions[space] for space in ("given", "corrected")}
        arrays |= pack_views(draw_views(brain.pial, has_depth), "own")
    if is_native and has_depth:
        image = brain.files.t1() if brain else t1.volume
        if image:
            arrays |= shaft_slices(contacts, image)
    if t1.attempt:
        arrays |= fit_slices(t1.attempt, template_brain(), contacts.positions["warped"])
    if contacts.known("template").any():
        arrays |= pack_views(draw_views(template.pial), "template")
    return arrays


def spaces_of(result: Result, implant: Implant) -> list[Space]:
    """Return the BIDS electrodes tables of a localization, one for each space with any known position."""
    contacts = result.table("contacts")
    if contacts.empty:
        return []
    references = {"scanner": implant.reconstruction or implant.t1, "template": implant.template}
    spaces = []
    for space, (name, about) in _SPACES.items():
        positions = coordinates(contacts, space)
        if not np.isfinite(positions).any():
            continue
        if implant.key.datatype == "ieeg":
            extra = ["size", "type", "group", *LABELS, "shift", "ptd", *ORIGINS]
            if space == "fsaverage" and (contacts["method"] == "warp").any():
                about = "By the warp of the T1. Subdural contacts are projected onto the pial surface."
                if implant.reconstruction:
                    about = "Depth contacts are placed by the warp of the T1, and others as `method` says."
        else:
            extra, about = ["method"], "On the scalp of fsaverage."
        xyz = pd.DataFrame(positions, columns=list("xyz"))
        rows = pd.concat([contacts[["name"]], xyz, contacts[extra]], axis=1)
        folder = references.get(space)
        spaces.append(Space(name, about, _table(rows), folder.absolute().as_uri() if folder else None))
    return spaces


def unknown_space(kinds: Mapping[str, str], implant: Implant) -> list[Space]:
    """Return a table without positions. BIDS wants one beside any iEEG recording, even a cleaned one."""
    names = [name for name, kind in kinds.items() if kind in INTRACRANIAL]
    rows = pd.DataFrame({"name": names, "x": np.nan, "y": np.nan, "z": np.nan, "size": "n/a"})
    space = Space("Other", "No position is known.", _table(rows), implant.root.absolute().as_uri())
    return [space] if names and implant.key.datatype == "ieeg" else []


def _localize_cap(names: list[str], tables: Sequence[Electrodes], implant: Implant, notes: Notes) -> Result:
    if not names:
        return Result()
    # `Fp1-A1` lies at Fp1, and `Fp1-F7` between the two, unless a table gives the channel's own position.
    listed = set(chain.from_iterable(table.names for table in tables))
    members = []
    for name, derivation in zip(names, find_derivations(names, scalp=True), strict=True):
        members.append((name,) if name in listed else derivation.sites)
    sites = list(dict.fromkeys(chain.from_iterable(members)))
    site_positions, site_methods = localize_scalp(sites, tables, implant.settings, notes)
    _warn_of_other_caps(sites, site_positions, tables, implant, notes)
    positions = np.empty((len(names), 3))
    methods = np.empty(len(names), object)
    for channel, channel_sites in enumerate(members):
        rows = [sites.index(site) for site in channel_sites]
        positions[channel] = site_positions[rows].mean(axis=0)
        methods[channel] = site_methods[rows[0]] if np.isfinite(positions[channel, 0]) else "n/a"
    cap = Contacts(without_positions(implant.root, names), [])
    cap.positions["fsaverage"] = positions
    cap.labels["method"] = methods
    return Result({"contacts": _table(cap.table())})


def _warn_of_other_caps(
    sites: list[str], positions: Float, tables: Sequence[Electrodes], implant: Implant, notes: Notes
) -> None:
    """Warn if the tables of further runs, which go unused, put the sites (sites, 3) somewhere else."""
    standard = standard_positions(sites)
    if np.isfinite(standard[:, 0]).mean() > 0.5 and not caps_differ(positions, standard):
        return  # the names bear out the table that was used, for every run
    used = {table.path.read_bytes(): table.path.name for table in tables}
    differing = []
    for file in implant.electrodes:
        with suppress(UnbraidError, OSError):
            if file.path.read_bytes() in used:
                continue
            others = read_electrodes([file], "eeg", Notes())
            if caps_differ(positions, localize_scalp(sites, others, implant.settings, Notes())[0]):
                differing.append(file.path.name)
    if used and differing:
        notes.add("files.caps-differ", used=used.values(), files=differing)


def _table(rows: pd.DataFrame) -> Table:
    return Table(rows, "The position and anatomy of each electrode.", COLUMNS)


def _given_transform(implant: Implant) -> Float | None:
    """Return the affine (4, 4) of `[localize] transform`, from the settings or its file, or None."""
    if implant.transform_file is None:
        return None if implant.settings.transform is None else np.array(implant.settings.transform, float)
    rows = []
    for line in read_text(implant.transform_file, MEGABYTE).split("\n"):
        numbers = line.partition("#")[0].replace(",", " ").split()
        if numbers:
            rows.append(numbers)
    try:
        return np.array(check_affine(tuple(tuple(map(float, row)) for row in rows)))
    except ValueError:
        cause = "the file must hold an invertible matrix of four rows of four numbers, with 0 0 0 1 last."
        raise UsageError(cause, "Correct it, or [localize] transform.", implant.transform_file) from None


def _warn_of_unplaced_channels(contacts: pd.DataFrame, channels: list[str], file: Path, notes: Notes) -> None:
    placed = np.isfinite(coordinates(contacts, "fsaverage")[:, 0])
    rows_by_channel = contact_rows(channels, find_derivations(channels, scalp=False), contacts)
    unplaced = []
    for name, rows in zip(channels, rows_by_channel, strict=True):
        if not rows or not placed[list(rows)].all():
            unplaced.append(name)
    if not placed.any() or not unplaced:
        return
    unlisted = [name for name, rows in zip(channels, rows_by_channel, strict=True) if not rows]
    unused = contacts["name"][placed].drop(list(chain.from_iterable(rows_by_channel)), errors="ignore")
    if len(unlisted) > len(channels) / 2 and len(unused):
        notes.add("files.names-differ", len(unlisted), file=file.name, channels=unlisted, electrodes=unused)
    else:
        notes.add("anatomy.unplaced-channels", len(unplaced), channels=unplaced, file=file.name)
