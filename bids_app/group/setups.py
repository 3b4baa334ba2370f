"""Compares how the participants were recorded: their references, their passbands and their gains."""

from collections import defaultdict
from statistics import median_low

from bids_app.errors import listing
from bids_app.group.cohort import Cohort
from bids_app.group.quality import noise_level
from bids_app.preprocess.quality import CleaningSteps, cleaning_of, recorded_of
from bids_app.preprocess.reference import AS_RECORDED
from bids_app.results import Result
from bids_app.results.axes import FREQUENCY
from bids_app.results.scalp import holds_contacts

Kinds = dict[Result, str]
"""What each result has, in words, for those of which it is known."""

_SCALP_GAIN, _CONTACT_GAIN = 5.0, 6.0  # people's amplitudes differ by less than these factors
_SAME_HIGHPASS, _SAME_LOWPASS = 1.5, 1.2  # edges within these ratios count as one
_SLOWEST = 0.1  # in Hz; a high-pass up to here changes no measure


def note_setups(cohort: Cohort) -> None:
    """Warn of references, passbands and gains that differ between the participants."""
    applied, stated, passbands = _applied_references(cohort), _stated_references(cohort), _passbands(cohort)
    if _differ(applied):  # "auto" depends on the channels, and changes amplitudes severalfold
        cohort.notes.add("group.mixed-references", references=who_has_which(cohort, applied))
    if _differ(stated):
        cohort.notes.add("group.stated-references", references=who_has_which(cohort, stated))
    if _differ(passbands):
        cohort.notes.add("group.stated-passbands", passbands=who_has_which(cohort, passbands))
    usual, ratios = _sizes(cohort)
    names = []
    for result, name in _names(cohort).items():
        if _gain(result, ratios.get(result, 1.0)) != "usual":
            names.append(f"{name} ({ratios[result]:.3g} times as large)")
    if names:
        cohort.notes.add("group.other-gain", usual=usual, names=names)


def differing_setups(cohort: Cohort) -> dict[str, Kinds]:
    """Return everybody's reference, passband and gain, as far as they differ."""
    setups = {
        "reference": _applied_references(cohort),
        "recorded reference": _stated_references(cohort),
        "passband": _passbands(cohort),
        "gain": {result: _gain(result, ratio) for result, ratio in _sizes(cohort)[1].items()},
    }
    return {what: kinds for what, kinds in setups.items() if _differ(kinds)}


def who_has_which(cohort: Cohort, kinds: Kinds) -> str:
    """Word who has each kind, as in "Cz for sub-01, sub-02; average for sub-03"."""
    users = defaultdict(list)
    for result, name in _names(cohort).items():
        if result in kinds:
            users[kinds[result]].append(name)
    return "; ".join(f"{kind} for {listing(dict.fromkeys(names))}" for kind, names in users.items())


def _differ(kinds: Kinds) -> bool:
    return len(set(kinds.values())) > 1


def _names(cohort: Cohort) -> dict[Result, str]:
    """Name each result by its participant, or by its unit if they have several."""
    names = {}
    for label, result in cohort.results():
        has_others = len(cohort.members[label]) > 1
        names[result] = result.provenance.key.stem if has_others and result.provenance else f"sub-{label}"
    return names


def _cleanings(cohort: Cohort) -> dict[Result, CleaningSteps]:
    steps = {result: cleaning_of(result) for _, result in cohort.results()}
    return {result: cleaning for result, cleaning in steps.items() if cleaning}


def _applied_references(cohort: Cohort) -> Kinds:
    return {result: steps.reference for result, steps in _cleanings(cohort).items()}


def _stated_references(cohort: Cohort) -> Kinds:
    """Return the reference of those who kept it, as it is stated or as their data show it.

    Each patient has contacts of their own, so that inside the head only the kind of reference counts.
    """
    kept = [result for result, steps in _cleanings(cohort).items() if AS_RECORDED in steps.reference]
    shown = {result: set(recorded_of(result).averaged) - {None} for result in kept}
    data_differ = len(set().union(*shown.values())) > 1
    kinds = {}
    for result in kept:
        names = set(filter(None, recorded_of(result).references))
        if cohort.has_contacts:
            names = {name if name in ("average", "bipolar") else "an electrode" for name in names}
        if data_differ and shown[result] == {True}:
            names = {"average"}
        elif data_differ and shown[result] and not names:
            names = {"another than the average"}
        if names:
            kinds[result] = " or ".join(sorted(names))
    return kinds


def _passbands(cohort: Cohort) -> Kinds:
    """Return the stated filters that reach into the band that was analysed."""
    highpasses, lowpasses = {}, {}
    for result, steps in _cleanings(cohort).items():
        bands = recorded_of(result).passbands
        if not bands:
            continue
        bottom, top = _analysed_band(result, steps)
        highpass = max(band[0] or 0.0 for band in bands)
        lowpass = min(band[1] or top for band in bands)
        highpasses[result] = highpass if highpass > _SAME_HIGHPASS * bottom else 0.0
        lowpasses[result] = lowpass if lowpass * _SAME_LOWPASS < top else 0.0
    highpasses, lowpasses = _merged(highpasses, _SAME_HIGHPASS), _merged(lowpasses, _SAME_LOWPASS)
    kinds = {}
    for result in highpasses:
        edges = {"high-pass": highpasses[result], "low-pass": lowpasses[result]}
        filters = [f"a {hertz:g} Hz {name}" for name, hertz in edges.items() if hertz]
        kinds[result] = " and ".join(filters) or "none"
    return kinds


def _analysed_band(result: Result, steps: CleaningSteps) -> tuple[float, float]:
    """Return the lowest and the highest frequency, in Hz, on which a result rests."""
    if steps.centres:
        return steps.centres[0], steps.centres[-1]
    bottom, top = max(steps.highpass or 0.0, _SLOWEST), steps.lowpass or steps.rate / 2
    spectrum = result.table("spectrum")
    grids = [spectrum["frequency"]] if "frequency" in spectrum else []
    for label in result.labelled:
        if not grids and FREQUENCY in result.dims(label):
            grids.append(result.labelled[label].frequencies)
    if grids:
        return max(bottom, float(grids[0].min())), min(top, float(grids[0].max()))
    return bottom, top


def _merged(edges: dict[Result, float], ratio: float) -> dict[Result, float]:
    """Replace each edge by the lowest that lies within a ratio of it."""
    lowest, current = {}, 0.0
    for edge in sorted(set(edges.values())):
        if edge > ratio * current:
            current = edge
        lowest[edge] = current
    return {result: lowest[edge] for result, edge in edges.items()}


def _sizes(cohort: Cohort) -> tuple[float, dict[Result, float]]:
    """Return the usual size of the cleaned signal in µV, and each result's size as a multiple of it."""
    levels = {result: noise_level(result) for _, result in cohort.results()}
    levels = {result: level for result, level in levels.items() if level > 0}
    if not levels:
        return 0.0, {}
    usual = median_low(levels.values())  # somebody's, even if half have another gain
    return usual, {result: level / usual for result, level in levels.items()}


def _gain(result: Result, ratio: float) -> str:
    is_scalp = "sensors" in result.tables and not holds_contacts(result.sensors)
    limit = _SCALP_GAIN if is_scalp else _CONTACT_GAIN
    if ratio > limit:
        return "larger"
    return "smaller" if ratio < 1 / limit else "usual"
