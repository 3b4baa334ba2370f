"""The report's section of `decoding`. No score is worded without the eyes' score and what was removed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from bids_app.errors import listing
from bids_app.methods.decoding import figures
from bids_app.methods.decoding.outputs import (
    CONFOUNDS,
    EYES,
    EYES_WINDOW,
    GENERALIZED,
    PATTERN,
    SCORE,
    WINDOW,
    DecodingDetails,
)
from bids_app.methods.decoding.settings import Decoding
from bids_app.numerics.arrays import Bool, Float, true_spans
from bids_app.report.parts.content import (
    Finding,
    Item,
    Listing,
    Plot,
    Remark,
    corrected_p_text,
    p_text,
    sample_size,
)
from bids_app.report.parts.findings import cluster_listing, span_text
from bids_app.report.parts.names import all_called, called
from bids_app.report.plotting.space import spatial_maps
from bids_app.report.plotting.style import display_unit, short
from bids_app.results import ALPHA, Label, Result, counted, is_group
from bids_app.results.axes import TIME
from bids_app.results.clusters import (
    Cluster,
    ClusterDetails,
    significant,
    significant_clusters,
    tested_measures,
)

_MOST_SPANS, _MOST_PATTERNS, _PATTERN_TIMES = 4, 6, 5
_OVER_TIME, _ACROSS_TIMES = "score over time", "score across times"
_READING = (
    "A score above chance shows that the signal holds information on the outcome, and not that the brain "
    "uses it. The first significant time is no onset: more data would move it earlier, and filters spread "
    "an effect in time."
)
_READING_A_GROUP = (
    " No true score lies below chance, so the group's test shows that some people carry the information, and "
    "not that most do. A cluster's edges are not tested."
)


def items(result: Result, settings: Decoding) -> Iterator[Item]:
    """Yield the section of a participant or of the group."""
    if is_group(result):
        yield _group_window(result, settings)
        yield from _group_clusters(result, settings)
    else:
        yield _participant_window(result, settings)
        yield from _participant_times(result, settings)
    yield _course_plot(result, settings)
    yield Remark(_READING + _READING_A_GROUP if is_group(result) else _READING)
    if is_group(result):
        yield _participants_plot(result)
    if GENERALIZED in result.labelled:
        yield _generalization_plot(result)
    yield from _pattern_plots(result, settings)
    if len(result.table("confusions")):
        yield _confusions_plot(result)
    if is_group(result):
        yield Listing("Each participant's score of the whole window.", result.table("summary"))
        clusters = result.table("clusters")
        if len(clusters) and clusters["tmin"].notna().any():
            yield cluster_listing(clusters.dropna(subset="tmin"))


def _participant_window(result: Result, settings: Decoding) -> Finding:
    """Word one participant's score of the whole window."""
    details, row = DecodingDetails.of(result), result.table("summary").iloc[0]
    evidence = [f"chance {details.chance:g}", sample_size(result, int(row["n"]))]
    if np.isfinite(row["p"]):
        evidence.insert(1, f"one-sided {p_text(row['p'])}")
    if np.isfinite(row["ci_low"]):
        evidence.insert(0, _interval(row["ci_low"], row["ci_high"]))
    text = f"{_claim(result, settings, row['p'])}: {_score(result, row['score'])} ({', '.join(evidence)})."
    if details.why_no_test:
        text += f" There is no test, since {details.why_no_test}."
    text += _eyes_in_window(result, row["eyes_score"], row["eyes_p"]) + _removed(result)
    return Finding(text, row["p"] if settings.permutations else None, np.inf, str(WINDOW), is_comparison=True)


def _group_window(result: Result, settings: Decoding) -> Finding:
    """Word the group's mean score of the whole window, and count those whose own test passes."""
    details, row, people = DecodingDetails.of(result), _mean_row(result, WINDOW), result.table("summary")
    evidence = [f"chance {details.chance:g}", sample_size(result, int(row["n"]))]
    if np.isfinite(row["p"]):
        evidence.insert(1, f"one-sided {p_text(row['p'])}")
    if row["n"] > 1 and not details.why_no_test:
        evidence.insert(0, _interval(*_limits(result, row["mean"], row["se"], row["n"])))
    text = (
        f"{_claim(result, settings, row['p'])}: mean {_score(result, row['mean'])} ({', '.join(evidence)})."
    )
    if details.why_no_test:
        text += f" There is no test, since {details.why_no_test}."
    elif np.isnan(row["p"]):
        text += " There are too few participants, or too little variation, for a test of the group."
    if people["p"].notna().any():
        noun = "participant" if people["participant"].is_unique else "session"
        tested = counted(people["p"].notna().sum(), noun)
        text += f" The test within a {noun} passes in {np.sum(people['p'] <= ALPHA)} of {tested}."
    eyes = _mean_row(result, EYES_WINDOW)
    text += _eyes_in_window(result, eyes["mean"], eyes["p"])
    if 0 < eyes["n"] < row["n"]:
        text += f" Only {eyes['n']} of the participants have a signal of the eyes."
    return Finding(text + _removed(result), row["p"], np.inf, str(WINDOW), is_comparison=True)


def _mean_row(result: Result, label: Label) -> pd.Series:
    """Return a single number's row of the group's `_means.tsv`, or a row of NaN if it has none."""
    if label not in result.labelled:
        return pd.Series(np.nan, ["mean", "se", "p", "n"])
    means = result.table("means")
    return means[means["measure"] == result.names[label]].iloc[0]


def _claim(result: Result, settings: Decoding, p: float) -> str:
    """Begin the sentence on the whole window, which claims decoding only if its test passes."""
    start, end = (span_text(time, "g") for time in settings.window)
    subject = f"Decoding of {_outcome(result, settings)} from {signal_words(settings)} at {start} to {end} s"
    if np.isnan(p):
        return subject
    return f"{subject} is {'above' if p <= ALPHA else 'not significantly above'} chance"


def _participant_times(result: Result, settings: Decoding) -> Iterator[Finding]:
    """Word the times at which one participant's score is significant, if they were tested."""
    rows, subject = result.table("scores"), f"Time by time, decoding of {_outcome(result, settings)}"
    if rows["p_corrected"].isna().all():
        return
    peak = int(rows["score"].to_numpy().argmax())
    p, times = float(rows["p_corrected"].min()), rows["time"].to_numpy(float)
    if p > ALPHA:
        text = f"{subject} is nowhere significant (smallest {corrected_p_text(p)})."
        yield Finding(text, p, about=_OVER_TIME)
        return
    spans = [span_text(times[start:stop], ".2f") for start, stop in true_spans(_significant_times(result))]
    where = f"at {listing(spans, _MOST_SPANS)} s"
    if len(spans) > _MOST_SPANS:
        where = f"in {len(spans)} stretches within {span_text(times[_significant_times(result)], '.2f')} s"
    evidence = f"{corrected_p_text(p)}, {sample_size(result, result.labelled[SCORE].n)}"
    text = f"{subject} is above chance {where}, and {_peak(result, peak)} ({evidence})."
    text += _eyes_at(result, peak) + _removed(result) + _early(result, _significant_times(result))
    yield Finding(text, p, about=_OVER_TIME, is_comparison=True)


def _group_clusters(result: Result, settings: Decoding) -> Iterator[Finding]:
    """Word each significant cluster of the group's score over time, and across times."""
    subject = f"decoding of {_outcome(result, settings)}"
    for measure, opening, about in (
        (SCORE, f"Time by time, {subject}", _OVER_TIME),
        (GENERALIZED, f"Trained at one time and tested at any, {subject}", _ACROSS_TIMES),
    ):
        reason = (ClusterDetails.of(result).untestable or {}).get(result.names.get(measure, ""))
        if reason:
            yield Finding(f"{opening} has no test: {reason}.", np.nan)
        if measure not in tested_measures(result):
            continue
        clusters = significant_clusters(result, measure)
        if not clusters:
            yield Finding(f"{opening} forms no significant cluster.", 1.0, about=about)
        for cluster in clusters:
            text = f"{opening} is above chance in a cluster {_cluster_words(result, cluster)}"
            yield Finding(text, cluster.row["p"], about=about, is_comparison=measure == SCORE)


def _cluster_words(result: Result, cluster: Cluster) -> str:
    """End a cluster's sentence with its extent, its size and its p, and add what could explain it."""
    evidence = f"{corrected_p_text(cluster.row['p'])}, {sample_size(result, cluster.row['n'])}"
    spans = [span_text(cluster.coordinates(name), ".2f") for name in cluster.values.dims]
    if cluster.values.dims == (TIME,):
        (peak,) = cluster.peak
        text = f"at {spans[0]} s, and {_peak(result, peak)} ({evidence}).{_eyes_at(result, peak)}"
        return text + _removed(result) + _early(result, cluster.points)
    text = (
        f"that spans training times of {spans[0]} s and testing times of {spans[1]} s, with a mean "
        f"{_score(result, cluster.mean)} ({evidence})."
    )
    eyes = _mean_row(result, EYES_WINDOW)
    return text + _eyes_in_window(result, eyes["mean"], eyes["p"], " in the whole window") + _removed(result)


def _peak(result: Result, index: int) -> str:
    course = result.labelled[SCORE]
    return f"peaks at {span_text(course.times[index], '.2f')} s with {_score(result, course.data[index])}"


def _eyes_in_window(result: Result, score: float, p: float, where: str = "") -> str:
    """Say, after a space, what the eyes alone decode from the whole window."""
    if np.isnan(score):
        return " The eyes were not measured."
    text = f" The eyes alone give {_score(result, score)}{where}"
    if np.isnan(p):
        return f"{text}."
    return f"{text} ({p_text(p)}){', and may explain any decoding' if p <= ALPHA else ''}."


def _eyes_at(result: Result, index: int) -> str:
    """Say, after a space, what the eyes alone decode at one of the times."""
    if EYES not in result.labelled:
        return " The eyes were not measured."
    text = f" There the eyes alone give {_score(result, result.labelled[EYES].data[index])}"
    mask = significant(result, EYES)
    if mask is not None and np.ravel(mask)[index]:
        text += ", in a significant cluster of their own"
    return f"{text}."


def _removed(result: Result) -> str:
    """Say, after a space, which overlapping responses were taken out."""
    terms = DecodingDetails.of(result).removed
    if not terms:
        return " No overlapping response was removed."
    return f" The responses to {all_called(result, terms)} were removed."


def _early(result: Result, marked: Bool) -> str:
    """Say, after a space, what a score before the event can mean, if a marked one of (times,) is there."""
    if not np.any(result.labelled[SCORE].times[marked] < 0):
        return ""
    return " Before the event, a score may come from the filters, from an earlier event or from expectation."


def _outcome(result: Result, settings: Decoding) -> str:
    """Word what is decoded, such as `speed (fast against slow)`."""
    classes = [called(result, name) for name in DecodingDetails.of(result).classes]
    if len(classes) == 2:
        return f"{settings.outcome} ({' against '.join(classes)})"
    return f"{settings.outcome} ({len(classes)} classes)" if classes else settings.outcome


def signal_words(settings: Decoding) -> str:
    """Word what the decoder reads, such as `8 to 30 Hz power`."""
    if isinstance(settings.signal, tuple):
        return f"{span_text(settings.signal, 'g')} Hz power"
    if settings.signal == "broadband":
        return "broadband power"
    return "source current" if settings.space == "sources" else "voltage"


def _score(result: Result, value: float) -> str:
    return f"{result.labelled[SCORE].unit} = {value:z.2f}".replace("-", "−")


def _interval(low: float, high: float) -> str:
    return f"95 % CI {low:z.2f} to {high:z.2f}".replace("-", "−")


def _limits(result: Result, mean: Float, error: Float, n: int) -> tuple[Float, Float]:
    """Return the 95 % t interval of the group's means of any shape, within the scores that are possible."""
    reach = special.stdtrit(n - 1, 0.975) * error
    lowest = 0 if DecodingDetails.of(result).classes else -1
    return np.maximum(mean - reach, lowest), np.minimum(mean + reach, 1)


def _significant_times(result: Result) -> Bool:
    """Mark the (times,) that pass one participant's test, or that lie in a cluster of the group."""
    if not is_group(result):
        return (result.table("scores")["p_corrected"] <= ALPHA).to_numpy()
    mask = significant(result, SCORE)
    return np.zeros(len(result.labelled[SCORE].times), bool) if mask is None else np.ravel(mask)


def _course_plot(result: Result, settings: Decoding) -> Plot:
    """Draw the score over time, beside that of the eyes."""
    details, score, marked = DecodingDetails.of(result), result.labelled[SCORE], _significant_times(result)
    if not is_group(result):
        low, high = result.table("scores")[["ci_low", "ci_high"]].to_numpy(float).T
    elif SCORE.error in result.labelled and not details.why_no_test:
        low, high = _limits(result, score.data, result.labelled[SCORE.error].data, score.n)
    else:
        low = high = np.full(len(score.times), np.nan)
    eyes = result.labelled[EYES].data if EYES in result.labelled else None
    course = figures.Course(score.times, score.data, low, high, marked, eyes)
    legend = signal_words(settings)[0].upper() + signal_words(settings)[1:]
    figure = figures.score_over_time(course, details.chance, score.unit, _outcome(result, settings), legend)

    caption = f"The {'mean ' if is_group(result) else ''}score of held-out trials at each time"
    if np.isfinite(low).any():
        caption += ", within each time's own 95 % interval"
    caption += f" ({sample_size(result, score.n)}).{_removed(result)}"
    if marked.any():
        caption += f" Bars mark significant {'clusters' if is_group(result) else 'times, corrected for all'}."
    if details.why_no_test in CONFOUNDS:
        caption += f" The dashed line need not be chance, since {details.why_no_test}."
    if eyes is not None:
        caption += " Look for an orange line that rises with the blue one: then the eyes may explain it."
    return Plot("scores", caption, figure)


def _participants_plot(result: Result) -> Plot:
    """Draw each participant's score of the whole window, beside that of their eyes."""
    rows = result.table("summary").groupby("participant")[["score", "eyes_score"]].mean()
    scores = {"All channels": rows["score"].to_numpy(float)}
    if rows["eyes_score"].notna().any():
        scores["Eyes alone"] = rows["eyes_score"].to_numpy(float)
    caption = (
        f"Each participant's score, with the mean ± SEM ({sample_size(result, len(rows))}). The dashed line "
        "is chance. Look for a mean that rests on a few people."
    )
    chance, unit = DecodingDetails.of(result).chance, result.labelled[SCORE].unit
    return Plot("participants", caption, figures.participants(scores, chance, unit))


def _generalization_plot(result: Result) -> Plot:
    """Draw the score of each time's model at every time."""
    scores, mask = result.labelled[GENERALIZED], significant(result, GENERALIZED)
    outlined = None if mask is None else np.reshape(mask, scores.data.shape)
    caption = (
        f"Each row is one time's model, scored at all times ({sample_size(result, scores.n)}). White is "
        "chance. Look for a square, where one pattern lasts; a diagonal band, where it keeps changing; and "
        "blue, where it may reverse. "
    )
    if outlined is None:
        caption += "This matrix is not tested."
    elif outlined.any():
        caption += "Outlines mark significant clusters above chance."
    else:
        caption += "No cluster is significant."
    figure = figures.generalization(scores, DecodingDetails.of(result).chance, scores.unit, outlined)
    return Plot("generalization", caption, figure)


def _pattern_plots(result: Result, settings: Decoding) -> Iterator[Plot]:
    """Draw a lone pattern at several times, or each class's at the best time."""
    labels = [label for label in result.labelled if label == Label(label.term, PATTERN)]
    if not labels:
        return
    classes, first = DecodingDetails.of(result).classes, result.labelled[labels[0]]
    factor, unit = display_unit(first.unit)
    times, best = result.labelled[SCORE].times, int(np.nanargmax(result.labelled[SCORE].data))
    maps = {}
    for label in labels[:_MOST_PATTERNS]:
        pattern, title = factor * result.labelled[label].data, short(called(result, label.term), 30)
        if len(classes) == 2:
            title = f"{short(title, 16)} − {short(called(result, classes[0]), 16)}"
        while title in maps:  # long names may be shortened alike
            title += " "
        if TIME not in first.dims:
            maps[title] = pattern
        elif len(labels) > 1:
            maps[title] = pattern[:, best]
        else:
            for index in _spread_times(len(times), best):
                maps[f"{span_text(times[index], '.2f')} s{' (best)' * (index == best)}"] = pattern[:, index]

    what = f"for one standard deviation of {settings.outcome}"
    if len(classes) == 2:
        what = f"in {called(result, classes[1])} against {called(result, classes[0])}"
    elif classes:
        what = "in each class against the others"
    if len(labels) > _MOST_PATTERNS:
        what += f", for the first {_MOST_PATTERNS} classes"
    if len(labels) > 1 and TIME in first.dims:
        what += f", at the best time of {span_text(times[best], '.2f')} s"
    caption = (
        f"Patterns: how {signal_words(settings)} differs {what}, as the decoder sees it "
        f"({sample_size(result, first.n)}). They are not tested, and mean nothing at a chance score."
    )
    if (result.sensors["type"] == "eeg").any():
        caption += " Look for a rim or a frontal edge, which suggests muscle or the eyes."
    if is_group(result):
        caption += " Patterns that differ between people cancel in this mean."
    yield Plot("patterns", caption, spatial_maps(result.sensors, maps, unit))


def _spread_times(n_times: int, best: int) -> list[int]:
    """Spread a few indices evenly over the times, and move the nearest of them onto the best."""
    indices = ((np.arange(_PATTERN_TIMES) + 0.5) * n_times / _PATTERN_TIMES).astype(int)
    indices[np.abs(indices - best).argmin()] = best
    return np.unique(indices).tolist()


def _confusions_plot(result: Result) -> Plot:
    """Draw which class the whole window's model chose for the trials of each class."""
    classes, rows = DecodingDetails.of(result).classes, result.table("confusions")
    names = [called(result, name) for name in classes]
    shares = pd.DataFrame(rows["share"].to_numpy(float).reshape(len(names), -1), names, names)
    whose = " of all participants" if is_group(result) else ""
    caption = (
        f"What the whole window's model made of the {rows['n'].sum():,} held-out trials{whose}. Each row "
        f"sums to 100 %, and guessing gives {100 / len(names):.0f} % in each cell. Look for a dark diagonal."
    )
    return Plot("confusions", caption, figures.confusions(shares))
