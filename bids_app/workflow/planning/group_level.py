"""Lists the steps of the group level from the saved results. The dataset is read only to see changes."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import chain

from bids_app.dataset.index import Dataset
from bids_app.dataset.selection import Selection
from bids_app.derivatives import paths
from bids_app.derivatives.record import read_provenance
from bids_app.entities import Key
from bids_app.errors import DataError, InputMissing, NothingSelected, UsageError, suggest
from bids_app.group.membership import Candidates
from bids_app.group.offers import Offer, offered_comparisons
from bids_app.group.question import Study
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance
from bids_app.workflow.configuration import Configuration
from bids_app.workflow.options import Options
from bids_app.workflow.planning.comparisons import plan_comparisons
from bids_app.workflow.running.outcome import Outcome
from bids_app.workflow.steps.group import GroupAnalysis


@dataclass(frozen=True)
class GroupPlan:
    steps: list[GroupAnalysis]
    """The plain results come before the comparisons."""
    failures: list[Outcome]
    """Each stands for a comparison that cannot be asked."""
    offers: list[Offer]


def plan_groups(
    options: Options, configuration: Configuration, selection: Selection, notes: Notes
) -> GroupPlan:
    root = options.output_dir
    analysed = paths.participants(root)
    if not analysed:
        raise InputMissing("there are no participant results here.", "Run the participant level first.", root)
    dataset = Dataset(options.bids_dir) if options.bids_dir.is_dir() else None
    present = set(dataset.participants if dataset else ())
    labels = selection.chosen_participants(sorted({*analysed, *present}), root)
    unchecked = [f"sub-{label}" for label in labels if label not in present]
    if unchecked:
        notes.add("workflow.unchecked-participants", dataset=options.bids_dir, participants=unchecked)
    units = {label: dataset.units(label) for label in labels if dataset and label in present}
    candidates = Candidates(labels, units, selection)
    groups: dict[tuple[Key, str], list[Provenance]] = defaultdict(list)
    seen = set()
    for file in chain.from_iterable(paths.records(root, label) for label in labels):
        try:
            record = read_provenance(file)
        except DataError as error:
            notes.add("workflow.damaged-record", error=error)
            continue
        seen.add(record.key)
        if selection.includes(record.key):
            key = Key(datatype=record.key.datatype) if record.name == paths.ANATOMY else record.key.group
            groups[key, record.name].append(record)
    names = {name for _, name in groups}
    unknown = sorted(set(options.analysis) - names)
    if unknown:
        cause = f"there are no results of the analysis '{unknown[0]}'."
        raise UsageError(cause, suggest(unknown[0], names), root)
    only_electrodes = units and not any(units.values())
    if not names - (set() if only_electrodes else {paths.ANATOMY}):
        raise NothingSelected("the selection matches no result.", "Check the labels.", root)
    for name in sorted(configuration.analyses.keys() - names):
        notes.add("workflow.analysis-without-results", analysis=name)
    selection.note_unmatched(seen, notes)
    if options.analysis:
        wanted = set(options.analysis)
    elif (options.config_file or options.config) and configuration.analyses:
        wanted = set(configuration.analyses)
    else:
        wanted = names
    others = sorted(names - wanted - {paths.ANATOMY})
    if others and not options.analysis:
        notes.add("workflow.analyses-not-named", analyses=others)
    if not wanted & names:
        raise InputMissing(" ".join(note.text for note in notes), file=root)
    steps, keys = [], set[Key]()
    for (key, name), records in sorted(groups.items()):
        if name in wanted or name == paths.ANATOMY:
            steps.append(GroupAnalysis(key, name, records, candidates, options, configuration))
        if name in wanted and name != paths.ANATOMY:
            keys.update(record.key for record in records)
    study = Study(options.bids_dir, sorted({*analysed, *present}), keys, Notes())
    offers = offered_comparisons(replace(study, notes=Notes()))
    comparisons, failures = plan_comparisons(steps, study, names - {paths.ANATOMY}, notes)
    return GroupPlan([*steps, *comparisons], failures, offers)
