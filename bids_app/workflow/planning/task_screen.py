"""Words the proposal for one task, from the rehearsals of all of its units."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from itertools import chain

from bids_app.errors import listing
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.registry import method_named
from bids_app.methods.settings import Analysis
from bids_app.methods.timefrequency.settings import TimeFrequency
from bids_app.plan.proposal import Proposal
from bids_app.plan.words import by_amount
from bids_app.results import Note, Notes, counted
from bids_app.results.notes import Cause
from bids_app.workflow.planning.rehearsal import Attempt, Rehearsal
from bids_app.workflow.planning.screen import Section, counted_span, flowed, span

_DATATYPES = {"eeg": "EEG", "ieeg": "iEEG"}
_MOST_IN_COLUMN = 6  # conditions that get a line each
_MOST_PREVIEW_LINES = 8
_MOST_WEIGHTS = 4  # that are spelled out if they differ in size
_ROUTINE_OMISSIONS = {
    "plan.bad-rows",
    "plan.channel-marks",
    "plan.clinical-notes",
    "plan.few-unlabelled",
    "plan.housekeeping",
    "plan.no-terms",
    "plan.same-onsets",
    "plan.unnamed-codes",
}
"""These notes tell of rows that are left out, though their cause does not say so."""
_ROUTINE_REASONS = {
    "plan.condition-column",
    "plan.fitted-longer",
    "plan.join-fits",
    "plan.rare-events",
    "plan.states",
}
"""These notes come last, and so are the first to go from a full screen."""


def task_sections(units: Sequence[Rehearsal]) -> list[Section]:
    """Return the sections of a task's screen. Their size does not grow with the number of units."""
    planned = [unit for unit in units if unit.proposal]
    proposal = next((unit.proposal for unit in planned if unit.proposal), Proposal())
    remarks = Notes(chain.from_iterable(unit.remarks for unit in planned))
    shown = [note for note in remarks if not _is_told_elsewhere(note, remarks, proposal)]
    shown.sort(key=lambda note: (note.level != "warning", note.code in _ROUTINE_REASONS))
    omissions = [_worded(note) for note in shown if _is_omission(note)]
    reasons = [note for note in shown if not _is_omission(note)]
    questions = [f"{question.text} {question.otherwise}" for question in proposal.questions]
    if proposal.alternatives:
        questions.append(f"--write-config offers instead: {listing(proposal.alternatives)}.")
    return [
        Section("Data", _data(units)),
        Section("Conditions", _conditions(planned, proposal) + _named_conditions(units, proposal), least=8),
        Section("States", _states(planned, proposal)),
        Section("Contrasts", _contrasts(units, proposal)),
        Section("Analyses", _analyses(units), least=12),
        Section("Left out", _unused(planned, proposal) + omissions),
        Section("Reasons", list(map(_worded, reasons)), least=1),
        Section("Questions", questions, least=6),
    ]


def _is_told_elsewhere(note: Note, remarks: Notes, proposal: Proposal) -> bool:
    """Return whether another line of the screen says all that a remark does."""
    if note.code in ("plan.contrasts", "plan.too-many-contrasts"):
        return True
    if note.code == "plan.no-terms" and proposal.pulses:
        return True
    if note.code not in _ROUTINE_OMISSIONS:
        return False
    for other in remarks:
        if other.code != "plan.frequent-left-out" or other.facts["column"] != note.facts.get("column"):
            continue
        if set(note.facts.get("labels", ())) <= set(other.facts["labels"]):
            return True
    return False


def _is_omission(note: Note) -> bool:
    return note.cause == Cause.LEFT_OUT or note.code in _ROUTINE_OMISSIONS


def _worded(note: Note) -> str:
    return f"Warning: {note.text}" if note.level == "warning" else note.text


def _data(units: Sequence[Rehearsal]) -> list[str]:
    """Say who and what is there, in an entry for each datatype."""
    entries = []
    for datatype, name in _DATATYPES.items():
        of_type = [unit for unit in units if unit.key.datatype == datatype]
        if not of_type:
            continue
        visits = {(unit.key.subject, unit.key.session) for unit in of_type}
        n_sessions = Counter(subject for subject, _ in visits)
        who = counted(len(n_sessions), "participant")
        sessions = sorted({session for _, session in visits if session})
        if len(sessions) > 1:
            who += f" with {counted_span(n_sessions.values(), 'session')} ({listing(sessions, 4)})"
        acquisitions = sorted({unit.key.acquisition for unit in of_type})
        if len(acquisitions) > 1:
            who += f", in the acquisitions {listing(filter(None, acquisitions), 4)}"
        channels = counted_span((unit.channels for unit in of_type), f"{name} channel")
        runs = counted_span((unit.runs for unit in of_type), "run")
        counts = [unit.events for unit in of_type if unit.events or not unit.onset_error]
        events = counted_span(counts, "event") if counts else "events whose onsets are in doubt"
        each = "Each session has" if len(sessions) > 1 else "Each has"
        if len(of_type) == 1:
            each = "The recording has"
        entries.append(f"{who}; {channels} at {span(unit.rate for unit in of_type)} Hz.")
        entries.append(f"{each} {runs}, {_length(of_type)} in all, and {events}.")
    return entries


def _length(units: Sequence[Rehearsal]) -> str:
    seconds = [unit.seconds for unit in units]
    if min(seconds) < 120:
        return f"{span(seconds, '.0f')} s"
    return f"{span((length / 60 for length in seconds), '.0f')} min"


def _called(name: str, proposal: Proposal) -> str:
    """Return a term's or a state's stored name, with what the dataset calls it."""
    called = proposal.names.get(name, name)
    return name if called == name else f"{name} ({called})"


def _with_counts(name: str, counts: Sequence[Mapping[str, int]], proposal: Proposal) -> str:
    return f"{_called(name, proposal)}: {span((of_unit.get(name, 0) for of_unit in counts), 'd')}"


def _conditions(units: Sequence[Rehearsal], proposal: Proposal) -> list[str]:
    if not proposal.terms:
        return []
    counts = [unit.counts for unit in units]
    tested = by_amount(name for name in proposal.terms if name not in proposal.rests)
    entries = [_with_counts(name, counts, proposal) for name in tested]
    if len(entries) > _MOST_IN_COLUMN:
        entries = [f"{len(tested)}, with these numbers of events:", *flowed(entries)]
    else:
        entries = [f"{entry} events" for entry in entries]
    rests = [_with_counts(name, counts, proposal) for name in proposal.terms if name in proposal.rests]
    if rests:
        entries.append(f"Only to absorb overlap, and never tested: {'; '.join(rests)}.")
    if proposal.extra:
        extra = [_called(name, proposal) for name in proposal.extra]
        entries.append(f"Also given, from a second model: {listing(extra, 6)}.")
    return entries


def _named_conditions(units: Sequence[Rehearsal], proposal: Proposal) -> list[str]:
    """List the terms and conditions that the configuration names. Analyses that share one list it once."""
    counts: dict[str, list[dict[str, int]]] = defaultdict(list)
    nuisances: set[str] = set()
    for unit in units:
        for analysis, attempt in unit.attempts.items():
            if attempt.counts:
                counts[analysis].append(attempt.counts)
            if isinstance(attempt.settings, Deconvolution):
                nuisances.update(name for name, term in attempt.settings.terms.items() if term.nuisance)
    entries = []
    for of_analysis in counts.values():
        for name in dict.fromkeys(chain.from_iterable(of_analysis)):
            remark = " (never tested)" if name in nuisances else ""
            entries.append(_with_counts(name, of_analysis, proposal) + remark)
    if not entries:
        return []
    return ["These are named, with their numbers of events:", *flowed(list(dict.fromkeys(entries)))]


def _states(units: Sequence[Rehearsal], proposal: Proposal) -> list[str]:
    states = proposal.states or {}
    labels = states.get("events", {}).get(states.get("condition"), ())
    return flowed([_called(label, proposal) for label in by_amount(labels)])


def _known_attempts(unit: Rehearsal) -> dict[str, Attempt]:
    """Return a unit's attempts, less those that were planned from onsets in doubt."""
    return {name: attempt for name, attempt in unit.attempts.items() if not unit.awaits_onsets(attempt)}


def _contrasts(units: Sequence[Rehearsal], proposal: Proposal) -> list[str]:
    """List the contrasts of the analyses, which may be the plan's or the configuration's."""
    entries = []
    attempts = [attempt for unit in units for attempt in _known_attempts(unit).values()]
    for attempt in attempts:
        for name, weights in getattr(attempt.settings, "contrasts", {}).items():
            formula = weighted_sum(weights)
            entry = name if name == formula else f"{name} = {formula}"
            if name == formula and weights.keys() & proposal.names.keys():
                called = {proposal.names.get(term, term): weight for term, weight in weights.items()}
                entry += f" ({weighted_sum(called)})" if len(called) == len(weights) else ""
            if entry not in entries:
                entries.append(entry)
    if proposal.factors:
        factors = [f"{name} ({', '.join(levels)})" for name, levels in proposal.factors.items()]
        entries.insert(0, f"The design crosses {' with '.join(factors)}.")
    return entries


def weighted_sum(weights: Mapping[str, float]) -> str:
    """Write a contrast as a formula, such as 'target - standard' or 'mean(a, b) - c'."""
    if len(weights) > _MOST_WEIGHTS and len(set(weights.values())) > 2:
        return f"a weighted sum of {len(weights)} conditions"
    sides = []
    for sign in (1, -1):
        side = {name: sign * weight for name, weight in weights.items() if sign * weight > 0}
        if all(abs(weight * len(side) - 1) < 1e-3 for weight in side.values()) and len(side) > 1:
            sides.append(f"mean({listing(side, 4)})")
            continue
        parts = [name if weight == 1 else f"{weight:.3g} * {name}" for name, weight in side.items()]
        text = " + ".join(parts)
        sides.append(f"({text})" if len(parts) > 1 else text)
    return f"{sides[0]} - {sides[1]}".strip() if sides[1] else sides[0]


def _analyses(units: Sequence[Rehearsal]) -> list[str]:
    by_name: dict[str, list[tuple[Rehearsal, Attempt]]] = defaultdict(list)
    for unit in units:
        for name, attempt in _known_attempts(unit).items():
            by_name[name].append((unit, attempt))
    entries = []
    for name, tried in by_name.items():
        running = [(unit, attempt) for unit, attempt in tried if not attempt.stop]
        heading = f"{name} ({tried[0][1].settings.method})"
        if not running:
            entries.append(f"{heading}: would not run; see below.")
            continue
        text = f"{heading}: {_purpose(running[0][1].settings, running[0][0].rate)}"
        if len(running) < len(units):
            text += f", for {len(running)} of {len(units)} recordings"
        entries.append(" ".join([f"{text}.", *_details(running)]))
        entries += _design(running)
    if any(name not in by_name for unit in units for name in unit.attempts):
        entries.append("No analysis of events runs until the onsets are settled.")
    return entries or ["None applies to this task."]


def _purpose(analysis: Analysis, rate: float) -> str:
    """Say what an analysis gives, with its windows. rate: of the recording, in Hz."""
    if isinstance(analysis, Deconvolution):
        signal = analysis.signal
        of_what = signal if isinstance(signal, str) else f"{signal[0]:g}-{signal[1]:g} Hz power"
        text = f"plain averages of {of_what}" if analysis.keeps_overlap else f"{of_what} responses"
        text += f", {_windows(analysis)}"
        if analysis.baseline_span:
            text += f", baseline {_seconds(analysis.baseline_span)}"
    elif isinstance(analysis, TimeFrequency):
        text = f"power at {span(analysis.frequencies)} Hz"
        if max(analysis.frequencies) > rate / 3:
            text += " as far as the rate allows"
        text += f", {_seconds(analysis.window)}, baseline {_seconds(analysis.baseline)}"
    elif analysis.method == "spectrum":
        text = "a spectrum for each state" if analysis.needs_events else "the whole recording"
        if getattr(analysis, "around", None):
            text = "spectra before and after each seizure's onset, and their contrast"
    else:
        text = method_named(analysis.method).title
        window = getattr(analysis, "window", None)
        if isinstance(window, tuple):
            text += f", {_seconds(window)}"
    if not isinstance(analysis.preprocess.resample, str | bool):
        text += f", at {analysis.preprocess.resample:g} Hz"
    return text


def _windows(analysis: Deconvolution) -> str:
    """Give the commonest window of the terms, and then the others with their terms."""
    terms_by_window = defaultdict(list)
    for name in analysis.terms:
        terms_by_window[analysis.window_of(name)].append(name)
    usual, *others = sorted(terms_by_window, key=lambda window: -len(terms_by_window[window]))
    exceptions = [f"{listing(terms_by_window[window], 3)}: {_seconds(window)}" for window in others]
    return _seconds(usual) + (f" ({listing(exceptions, 3)})" if exceptions else "")


def _seconds(window: tuple[float, ...]) -> str:
    return f"{window[0]:g} to {window[1]:g} s"


def _details(running: Sequence[tuple[Rehearsal, Attempt]]) -> list[str]:
    """Return sentences on an analysis's events and formulas, or else its preview of one unit."""
    first, example = running[0]
    settings, sentences = example.settings, []
    counts = [attempt.counts for _, attempt in running]
    names = list(dict.fromkeys(chain.from_iterable(counts)))
    if names:
        sentences.append(f"Of {listing(names, 3)}.")
    if isinstance(settings, Deconvolution):
        formulas = [
            f"{name} ~ {term.formula}" for name, term in settings.terms.items() if term.formula != "1"
        ]
        if formulas:
            sentences.append(f"Formulas: {listing(formulas, 6)}.")
    elif example.lines and not names and not settings.follows_proposal:
        lines = "; ".join(example.lines[:_MOST_PREVIEW_LINES])
        more = "; ..." if len(example.lines) > _MOST_PREVIEW_LINES else "."
        sentences.append(f"In sub-{first.key.subject}: {lines}{more}")
    if settings.measures:
        sentences.append(f"Planned measures: {listing(settings.measures, 6)}.")
    return sentences


def _design(running: Sequence[tuple[Rehearsal, Attempt]]) -> list[str]:
    """Say how well the terms can be told apart, in the worst of the designs that were diagnosed."""
    designs = [(attempt.design, unit.key) for unit, attempt in running if attempt.design]
    settings = running[0][1].settings
    if not designs or getattr(settings, "keeps_overlap", False):
        return []
    entries = []
    diagnosed = [(design.worst, key) for design, key in designs if design.worst]
    if diagnosed:
        worst, key = max(diagnosed, key=lambda pair: pair[0].inflation)
        rank = f"rank {worst.rank} of {worst.regressors}, variance inflation {worst.inflation:.2f}"
        entries.append(f"  Worst term (sub-{key.subject}): {rank}.")
    if len(diagnosed) < len(designs):
        locked = [design.locked for design, _ in designs if design.locked]
        text = "  The design is large, so only -v checks that its terms can be told apart."
        if diagnosed:
            text = f"  Overlap was checked in {len(diagnosed)} of {len(designs)} designs; -v checks all."
        if locked:
            first, second = locked[0]
            fact = f"'{first}' and '{second}' are a fixed lag apart"
            if first == second:
                fact = f"'{first}' recurs at a fixed interval"
            text += f" {fact}, so windows may be cut."
        entries.append(text)
    return entries


def _unused(units: Sequence[Rehearsal], proposal: Proposal) -> list[str]:
    if not (proposal.terms or proposal.states) or not any(unit.unused for unit in units):
        return []
    return [f"In no condition or state: {counted_span((unit.unused for unit in units), 'event')}."]
