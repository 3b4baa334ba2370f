"""Writes the methods text of planned measures: what was planned, and how it was tested and corrected."""

from bids_app.planned import tables
from bids_app.report.planned import words
from bids_app.report.planned.stored import Planned


def describe_planned(planned: Planned) -> str:
    """Return a result's paragraph, in which citations are still keys."""
    provenance = planned.saved.provenance
    sentences = [
        f"Planned measures of {provenance.name}:",
        *(_measure(planned, n) for n in planned.plan.measures),
    ]
    sentences += _in_one_participant(planned)
    return " ".join(sentences)


def _measure(planned: Planned, name: str) -> str:
    measure = planned.plan.measures[name]
    regions = words.joined(words.region_words(planned, region) for region in measure.regions)
    text = f"{name} was {words.noun(planned, name)} {words.span_words(measure)} at {regions}"
    if planned.unit(name) == "dB":
        text += ", averaged over a region's channels before it was expressed in dB"
    return f"{text}."


def _in_one_participant(planned: Planned) -> list[str]:
    rows, sentences = planned.table(tables.MEASURES), []
    if len(rows) and rows["se"].notna().any():
        sentences.append(
            "The standard error of each mean, its standardized measurement error [@luck2021], came from "
            "leaving out each block of time in turn."
        )
    if any(outcome.is_tested for outcome in planned.outcomes):
        sentences.append(
            "Means were tested by two-sided t tests over those blocks, and corrected by Holm's method "
            "[@holm1979] over the planned measures alone, for conditions and for contrasts separately."
        )
        if rows.loc[rows["p"].notna(), "control"].notna().any():
            sentences.append(_CONTROL)
    if "peak" in rows and rows["peak"].notna().any():
        sentences.append(_PEAKS)
    if "onset_low" in rows and rows["onset_low"].notna().any():
        sentences.append("The onset's interval came from resampling the blocks.")
    return sentences


_CONTROL = (
    "Where the scale or the baseline could make an effect, it had to hold on the other scale or against the "
    "other baseline too, and the larger p is given."
)
_PEAKS = (
    "A peak was the largest local one of the measure's polarity within its window, and the onset was the "
    "time at which the response first reached half of it."
)
