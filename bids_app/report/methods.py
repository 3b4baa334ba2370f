"""Assembles the methods text from what ran."""

import re
from dataclasses import dataclass

from bids_app.anatomy.coverage import AnatomyDetails
from bids_app.dataset.settings import ContactSettings
from bids_app.derivatives.surfaces import SurfaceDetails
from bids_app.errors import listing
from bids_app.group.pipeline import LEAST_AT_A_CHANNEL
from bids_app.methods.contrasts import ContrastDetails
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.registry import method_named
from bids_app.preprocess.exclusion import rule_words, unapplied_rules
from bids_app.preprocess.quality import CleaningSteps, cleaning_of
from bids_app.preprocess.reference import AS_RECORDED
from bids_app.preprocess.spikes import MASKED_AFTER, MASKED_BEFORE
from bids_app.report.comparison import describe_comparison
from bids_app.report.parts.content import is_of_sources
from bids_app.report.parts.names import called, names_of
from bids_app.report.planned.methods import describe_planned
from bids_app.report.planned.section import planned_results
from bids_app.report.references import REFERENCES, Reference
from bids_app.report.saved import SavedResult, SavedResults
from bids_app.report.sources import describe_sources
from bids_app.results import is_group
from bids_app.results.clusters import used_tfce
from bids_app.version import VERSION

_CITATION = re.compile(r"\[([@+])(\w+)\]")
_SHIFT_TARGETS = {
    "springs": "the brain's outer envelope by a spring model [@dykstra2012]",
    "nearest": "the nearest pial point",
}


@dataclass(frozen=True)
class MethodsText:
    paragraphs: list[str]
    references: dict[str, Reference]

    def markdown(self, title: str) -> str:
        body = "\n\n".join(re.sub(r"([<>`*\[\]\\$])", r"\\\1", paragraph) for paragraph in self.paragraphs)
        references = "".join(f"- {reference}\n" for reference in self.references.values())
        return f"# {title}\n\n{body}\n\n## References\n\n{references}"

    def bibtex(self) -> str:
        return "\n".join(reference.bibtex(key) for key, reference in self.references.items())


def methods_text(results: SavedResults) -> MethodsText:
    """Describe each step that led to some results, with the references that the text cites."""
    paragraphs = [f"Data were analysed with unbraid {VERSION}, which builds on MNE-Python [@gramfort2013]."]
    paragraphs += map(_localization, results.anatomy)
    cleanings: dict[str, list[str]] = {}
    for saved in results.analyses:
        steps = cleaning_of(saved.result)
        cleaning = _cleaning(steps, saved.provenance.key.datatype == "eeg") if steps else ""
        text = f"{_exclusion(saved)} {cleaning}".strip()
        if text:
            cleanings.setdefault(text, []).append(saved.provenance.name)
    for text, names in cleanings.items():
        paragraphs.append(f"For {listing(dict.fromkeys(names))}: {text}" if len(cleanings) > 1 else text)
    paragraphs += [describe_sources(saved.result) for saved in results.analyses]
    paragraphs += map(_analysis, results.analyses)
    paragraphs += map(describe_planned, sorted(planned_results(results), key=lambda one: one.is_comparison))
    for saved in results.comparisons:
        name = saved.provenance.key.comparison
        paragraphs.append(describe_comparison(name, saved.result, saved.settings.clusters))
    for saved in (*results.analyses, *results.comparisons):
        radius = SurfaceDetails.of(saved.result).surface_radius
        if radius:
            text = (
                "For surface maps, each cortical contact was spread over the vertices of fsaverage5 within "
                f"{radius:g} mm along the mid-thickness surface, with linearly falling weights, and averaged "
                f"within its participant. Where {LEAST_AT_A_CHANNEL} or more participants had coverage, "
                "clusters over the mesh were tested against the same kind of null as the regions."
            )
            if isinstance(saved.settings, Deconvolution) and saved.settings.signal != "voltage":
                text += " A cluster had to hold in dB too, with the same sign."
            paragraphs.append(text)
    paragraphs = list(filter(None, dict.fromkeys(paragraphs)))
    keys = {key for _, key in _CITATION.findall(" ".join(paragraphs))}
    cited = {key: reference for key, reference in sorted(REFERENCES.items()) if key in keys}

    def cite(match: re.Match[str]) -> str:
        return cited[match[2]].cited(in_sentence=match[1] == "+") if match[2] in cited else match[0]

    return MethodsText([_CITATION.sub(cite, text) for text in paragraphs], cited)


def _analysis(saved: SavedResult) -> str:
    if saved.is_outdated and is_group(saved.result):
        return f"{saved.provenance.name}: An earlier unbraid wrote this result. Run both levels again."
    steps = cleaning_of(saved.result)
    description = method_named(saved.provenance.method).describe(saved.result, saved.settings)
    text = f"{saved.provenance.name}: {_signal(steps)}{description}"
    if is_of_sources(saved.result):
        text += " It was run on the regions' source signals, in place of the channels."
    text += _implied_contrasts(saved)
    if names_of(saved.result):
        text += " Codes are called as the dataset's tables or sidecars call them, with the code in brackets."
    if saved.is_outdated:
        text += " An earlier unbraid wrote this result, so its tests lack some of the safeguards named here."
    if is_group(saved.result) and used_tfce(saved.result):  # a participant's maximum also has a map of p
        text += " Clusters came from threshold-free cluster enhancement [@smith2009]."
    if steps and steps.varying:
        varying = listing(steps.varying)
        text += f" Preprocessing is described for the first participant; others differ in {varying}."
    return text


def _implied_contrasts(saved: SavedResult) -> str:
    contrasts = ContrastDetails.of(saved.result).implied_contrasts
    if not contrasts:
        return ""
    noun = "contrast" if len(contrasts) == 1 else "contrasts"
    named = "; ".join(called(saved.result, name) for name in contrasts)
    return f" From the design of the events alone, the automatic plan chose the {noun} {named}."


def _localization(saved: SavedResult) -> str:
    contacts = saved.result.table("contacts")
    methods = set(contacts["method"]) - {"n/a"} if len(contacts) else set()
    if not methods:
        return ""
    if saved.provenance.key.datatype == "eeg":
        return "Scalp electrodes were placed on the head of fsaverage."
    sentences = []
    target = _SHIFT_TARGETS.get(saved.provenance.settings["localize"]["brain_shift"])
    if target and methods & {"affine", "sphere"} and (contacts["shift"] > 0).any():
        sentences.append(f"To correct for brain shift, subdural contacts were moved to {target}.")
    if "sphere" in methods:
        sentences.append(
            "Subdural contacts were carried to fsaverage by spherical registration [@fischl1999]."
        )
    if methods & {"affine", "sphere"}:
        sentences.append("Contacts were placed in MNI305 by the reconstruction's affine transform.")
    if "warped_x" in contacts and contacts["warped_x"].notna().any():
        sentences.append(
            "The T1 was warped to the ICBM 2009a symmetric template by symmetric normalization [@avants2008] "
            "in DIPY, and the contacts with it."
        )
    if "authors" in set(contacts.get("label_source", ())):
        sentences.append("Where no individual parcellation was at hand, the dataset's own labels were used.")
    if methods & {"template", "projected"}:
        sentences.append("The dataset's template coordinates were converted to fsaverage.")
    if "projected" in methods:
        sentences.append("Subdural contacts among them were projected onto its pial surface.")
    revision = ""
    if AnatomyDetails.of(saved.result).atlas == "DKT":
        revision = ", in its Desikan-Killiany-Tourville (DKT) revision"
    return " ".join([*sentences, f"Regions follow the Desikan-Killiany atlas [@desikan2006]{revision}."])


def _exclusion(saved: SavedResult) -> str:
    rules = ContactSettings.model_validate(saved.provenance.settings.get("contacts", {})).exclude
    unapplied = unapplied_rules(saved.provenance.notes)
    places = [place for place in map(rule_words, rules) if place not in unapplied]
    return f"Contacts {' or '.join(places)} were excluded, where that was known." if places else ""


def _cleaning(steps: CleaningSteps, scalp: bool) -> str:
    sentences = []
    if steps.line:
        lines = listing(f"{line:g}" for line in steps.line)
        sentences.append(f"Line noise was notched at {lines} Hz and its harmonics.")
    source = "detected automatically" if steps.detect else "taken from the dataset"
    treated = "interpolated by spherical splines where positions allowed" if scalp else "dropped"
    sentences.append(f"Bad channels were {source}, and {treated}.")
    if steps.iclabel:
        sentences.append(
            "Independent components were fitted by extended infomax [@ablin2018] to average-referenced data "
            "from 1 to 100 Hz, and removed if ICLabel [@piontonachini2019] took them for artefacts with a "
            "probability of at least 0.8."
        )
    elif steps.components is not None:
        sentences.append(
            "Independent components [@ablin2018] of eye, heart and muscle activity were sought "
            "automatically and removed."
        )
    if steps.microvolts:
        sentences.append(f"Stretches of over {steps.microvolts:g} µV from peak to peak were rejected.")
    elif steps.reject:
        # Releases that sought no spikes masked such a stretch in all contacts.
        where = " in their own contacts, or in all where many shared them" if steps.spikes else ""
        sentences.append(f"Stretches of gross amplitude were rejected{where}.")
    if steps.spikes:
        sentences.append(_spikes(steps.spikes == "mask"))
    if steps.overruled:
        sentences.append(
            "Some of these decisions were overruled for single participants, as the configuration lists."
        )
    if steps.reference == AS_RECORDED:
        return " ".join([*sentences, "Signals were not re-referenced."])
    return " ".join([*sentences, f"Signals were referenced to {steps.reference}."])


def _spikes(is_masked: bool) -> str:
    text = (
        "Interictal spikes were detected in each channel as isolated sharp peaks from 8 to 60 Hz against the "
        "local background, by a modification of the method of [+janca2015]."
    )
    if not is_masked:
        return f"{text} They were counted, and not removed."
    return (
        f"{text} Each was masked in its channel, from {MASKED_BEFORE:g} s before its peak to the end of that "
        f"channel's slow wave, {MASKED_AFTER[0]:g} to {MASKED_AFTER[1]:g} s after it."
    )


def _signal(steps: CleaningSteps | None) -> str:
    if not steps:
        return ""
    if steps.power and steps.centres:
        how = "the Hilbert transform of 10 Hz Butterworth bands"
        if steps.power == "morlet":
            how = "Morlet wavelets"
        centres = f"centred from {steps.centres[0]:g} to {steps.centres[1]:g} Hz"
        return (
            f"Power from {how}, {centres}, became percent change from baseline before frequencies were "
            "averaged. "
        )
    edges = {"high": steps.highpass, "low": steps.lowpass}
    filters = [f"{kind}-passed at {edge:g} Hz" for kind, edge in edges.items() if edge]
    filtering = f"{' and '.join(filters)} with zero phase, and " if filters else ""
    return f"Voltage was {filtering}analysed at {steps.rate:.4g} Hz. "
