"""Lists the recordings to analyse and the electrodes to localize at the participant level."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice

from bids_app.anatomy.localize import Implant
from bids_app.anatomy.template import read_template
from bids_app.dataset.index import Dataset, Unit
from bids_app.dataset.reconstructions import reconstruction_for, subjects_dirs, t1_for
from bids_app.dataset.selection import Selection, note_spellings, with_one_version
from bids_app.entities import Key
from bids_app.errors import NothingSelected, UnbraidError, UsageError, listing, suggest
from bids_app.methods.settings import Analysis
from bids_app.plan.proposal import Proposal
from bids_app.plan.task_data import TaskData, open_unit
from bids_app.preprocess import iclabel
from bids_app.preprocess.overrides import overrides_for, with_marks
from bids_app.results import Notes
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.automatic import TABLES
from bids_app.workflow.planning.joins import check_joins
from bids_app.workflow.planning.overrides import check_overrides
from bids_app.workflow.planning.proposals import proposals_for
from bids_app.workflow.planning.requirements import applies_to, check_analysis
from bids_app.workflow.planning.variables import check_variables
from bids_app.workflow.running.outcome import Outcome, failure

_MOST_PARTICIPANTS_SEARCHED = 50
"""At most this many other participants are searched for what a configuration names."""


@dataclass(frozen=True)
class Plan:
    units: list[Unit]
    implants: list[tuple[Implant, list[Unit]]]
    """Each has all its units, selected or not, so that localization does not depend on the selection."""
    unreadable: list[Outcome]
    all_units: dict[str, list[Unit]]
    """It lists each participant's units, selected or not."""
    unread_files: dict[str, list[str]]
    """It lists each participant's files that belong to no recording."""
    notes: Notes
    proposals: dict[str, Proposal]
    """A task has one if an analysis leaves its conditions to the plan."""
    spellings: Notes
    """These warn of labels that differ only in case, and belong in every participant's report."""

    @property
    def participants(self) -> list[str]:
        return list(dict.fromkeys(implant.key.subject for implant, _ in self.implants))


def make_plan(options: Options, configuration: Configuration, selection: Selection) -> Plan:
    dataset = Dataset(options.bids_dir)
    labels = selection.chosen_participants(dataset.participants, dataset.root)
    folders = subjects_dirs(options.fs_subjects_dir, [options.bids_dir, options.output_dir])
    if options.template:
        read_template(options.template)
    version = configuration.recording.version
    units, implants, unreadable = [], [], []
    all_units, unread_files, notes = {}, {}, Notes()
    if dataset.misnamed and not selection.participants:
        notes.add("workflow.misnamed-folders", folders=dataset.misnamed)
    for label in labels:
        try:
            every_version = dataset.units(label)
        except UnbraidError as error:
            unreadable.append(failure(Key(label), "index", error))
            continue
        participant_units = all_units[label] = [with_one_version(unit, version) for unit in every_version]
        unread_files[label] = dataset.unread_files(label, every_version)
        if unread_files[label]:
            notes.add("workflow.unread-files", files=unread_files[label])
        chosen = [with_one_version(unit, version) for unit in selection.narrow(every_version)]
        units += chosen
        if all(unit.key.datatype != "ieeg" for unit in every_version) and not selection.tasks:
            chosen += [unit for unit in dataset.unrecorded_implants(label) if selection.includes(unit.key)]
        for key, selected in {unit.implant: unit for unit in chosen}.items():
            # Tasks may each have a copy of one table. Every job reads the same copy, whatever it selected.
            sharing = [unit for unit in participant_units if unit.implant == key]
            unit = sharing[-1] if sharing else selected
            implant = Implant(key, dataset.root, unit.electrodes, None, None, configuration.localize)
            if key.datatype == "ieeg":
                implant = replace(implant, reconstruction=reconstruction_for(folders, unit), t1=t1_for(unit))
                implant = replace(implant, template=options.template, output=options.output_dir)
            implants.append((implant, sharing))
    keys = [unit.key for unit in chain.from_iterable(all_units.values())]
    selection.note_unmatched(keys, notes)
    spellings = Notes()
    note_spellings([*keys, *dataset.inherited_keys, *map(Key, dataset.participants)], spellings)
    notes.extend(spellings)
    if not implants and not unreadable:
        tasks = {key.task for key in keys}
        if tasks:
            cause = "the selection matches no recording."
            remedy = f"The tasks are {listing(sorted(tasks))}."
        else:
            cause = "there is no EEG or iEEG recording here."
            remedy = "Give the folder that holds sub-*/eeg or sub-*/ieeg."
        raise NothingSelected(cause, " ".join([*(note.text for note in notes), remedy]), dataset.root)

    # A job for one participant must not fail for want of a task or a condition that others have.
    others = sorted(set(dataset.participants) - set(labels))

    def searched() -> Iterator[Unit]:
        return chain(units, _units_of(dataset, labels), _units_of(dataset, others))

    check_joins(searched, configuration)
    check_variables(searched(), configuration)
    analyses = chosen_analyses(configuration, options)
    for name, analysis in analyses.items():
        check_analysis(name, analysis, searched(), configuration)
    check_overrides(configuration, dataset.participants, all_units, units)
    for settings in [analysis.preprocess for analysis in analyses.values()] or [configuration.preprocess]:
        if settings.components == "iclabel" and any(unit.key.datatype == "eeg" for unit in units):
            iclabel.network()  # or it says what to install, before any work is done
    open_tasks = set() if configuration.analyses else {unit.key.task for unit in units}
    for analysis in analyses.values():
        if analysis.reads_proposal:
            open_tasks.update(unit.key.task for unit in units if applies_to(analysis, unit.key))
    proposals = proposals_for(open_tasks, dataset, configuration)
    return Plan(units, implants, unreadable, all_units, unread_files, notes, proposals, spellings)


def open_with_proposal(
    unit: Unit, configuration: Configuration, proposal: Proposal | None, notes: Notes
) -> TaskData:
    """Open a unit with the configuration's marks, its task's proposal, and every column that this names."""
    task_data = open_unit(unit, configuration.events, configuration.recording, notes)
    task_data = with_marks(task_data, overrides_for(unit.key, configuration.overrides))
    task_data = replace(task_data, contact_settings=configuration.contacts)
    if proposal is None:
        return task_data
    events = task_data.events.with_columns(proposal.columns)
    return replace(task_data, events=events, shared_proposal=proposal)


def open_units(
    plan: Plan, configuration: Configuration, failures: list[Outcome]
) -> Iterator[tuple[TaskData, Notes]]:
    """Open each unit of the plan in turn. One that cannot be opened is added to `failures` instead."""
    for unit in plan.units:
        notes = Notes()
        try:
            yield open_with_proposal(unit, configuration, plan.proposals.get(unit.key.task), notes), notes
        except UnbraidError as error:
            failures.append(failure(unit.key, "recording", error))


def chosen_analyses(configuration: Configuration, options: Options) -> dict[str, Analysis]:
    """Return the configured analyses that --analysis leaves, and none under the automatic plan."""
    known = configuration.analyses or TABLES
    for name in options.analysis:
        if name not in known:
            raise UsageError(f"There is no analysis '{name}'.", suggest(name, known), configuration.source)
    wanted = options.analysis or configuration.analyses
    return {name: analysis for name, analysis in configuration.analyses.items() if name in wanted}


def _units_of(dataset: Dataset, labels: list[str]) -> Iterator[Unit]:
    """Yield the units of participants, who are indexed only as far as they are asked for."""
    for label in islice(labels, _MOST_PARTICIPANTS_SEARCHED):
        with suppress(UnbraidError):
            yield from dataset.units(label)
