"""Finds responses that outlast their windows, and so leak into the kernels of the events that follow."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from scipy import special

from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure
from bids_app.inference.participant import BlockTests
from bids_app.methods.deconvolution.model import Response
from bids_app.numerics.arrays import Float
from bids_app.numerics.regression.outlasting import REACH, SHAPES
from bids_app.preprocess.sources import SOURCE_UNIT
from bids_app.results import ALPHA, Axis, Details, Label, LabelledArray, Notes, Quantity, Result

OUTLASTS_WINDOW = "deconvolution.outlasts-window"
_LEAST_SHARE = 0.1  # of either term's events, for one to reach the other
_NOTABLE_HEIGHT = 0.2  # of a response's peak; the flanks that a high-pass gives it are lower
_ALPHA_FOR_POWER = 0.04  # one person's power is skewed, and passes a level more often than it should
_ALPHA_FOR_SUSPICION = 0.15  # a slow wave that is missed does more harm than a needlessly long fit
_LEAST_PARTS, _FLIPS = 6, 500


@dataclass(frozen=True)
class ReachDetails(Details):
    reaches: dict[str, list[str]] | None = None
    """Names, for each term, the terms into which it could leak, since their windows follow its own."""
    shortened: list[str] | None = None
    """Names the terms whose windows had to be shortened, since events follow them at a fixed lag."""
    suspected: list[str] | None = None
    """Names the terms that seem to outlast their windows, by a test that is laxer than the warning's."""
    refitted: list[str] | None = None
    """Names the terms that a first fit suspected, so that the model was fitted again with `may_last`."""


def remainder_name(index: int) -> str:
    """Name the array of what follows a term's window. index: its place in `ReachDetails.reaches`."""
    return f"remainders/{index}"


def reaches(responses: list[Response], rate: float) -> dict[str, list[str]]:
    """Return the terms into which each one would leak, if its response went on after all that is fitted."""
    reached: dict[str, list[str]] = {}
    for source in responses:
        ends = np.sort(source.onsets.samples) + source.fitted_lags.stop
        for other in responses:
            onsets = np.sort(other.onsets.samples)
            first = np.searchsorted(onsets + other.lags.stop, ends, "right")
            stop = np.searchsorted(onsets + other.lags.start, ends + REACH * rate)
            if np.sum(stop > first) >= _LEAST_SHARE * min(len(ends), len(onsets)):
                reached.setdefault(source.name, []).append(other.name)
    return reached


def check_participant(result: Result, parts: Float, details: ReachDetails, notes: Notes) -> Result:
    """Warn of what outlasts its window, and add to a result what the group needs to do the same.

    parts: (folds, rows, terms, shapes), from `Remainders.parts` for the terms in `details.reaches`.
    """
    by_term, arrays, peaks = {}, {}, {}
    for index, term in enumerate(details.reaches or ()):
        average = result.labelled[Label(term, Quantity.PLAIN_AVERAGE)]
        by_term[term], peaks[term] = len(parts) * parts[:, :, index], _peak(average)
        heights = parts[:, :, index].sum(axis=0).reshape(*average.data.shape[:-1], -1)
        arrays[remainder_name(index)] = heights.astype(np.float32)
    p = _corrected_p(by_term)
    alpha = ALPHA if average.unit in ("V", SOURCE_UNIT) else _ALPHA_FOR_POWER
    _warn(_strengths(by_term, p, peaks, alpha), details, notes)
    suspected = _strengths(by_term, p, peaks, _ALPHA_FOR_SUSPICION)
    details = replace(details, suspected=list(suspected) or None)
    return replace(result, arrays={**result.arrays, **arrays}, details={**result.details, **details.stored()})


def shares_a_slow_wave(cohort: Cohort) -> bool:
    """Return whether more results suspect a slow wave than would by chance."""
    suspects = [bool(ReachDetails.of(result).refitted) for _, result in cohort.results()]
    if not any(suspects):
        return False
    return all(suspects) or special.bdtrc(sum(suspects) - 1, len(suspects), _ALPHA_FOR_SUSPICION) <= ALPHA


def check_group(cohort: Cohort, means: dict[Label, LabelledArray]) -> None:
    """Warn of what outlasts its window across participants. means: the group's averages."""
    refitted = [ReachDetails.of(result).refitted or [] for _, result in cohort.results()]
    if sum(map(bool, refitted)) > len(refitted) / 2:
        term, n = Counter(chain.from_iterable(refitted)).most_common(1)[0]
        cohort.notes.add("deconvolution.group-fitted-on", terms=[repr(term)], n=n, of=len(refitted))
        return
    reached, by_term, peaks = {}, {}, {}
    for term in cohort.names(lambda result: ReachDetails.of(result).reaches or ()):
        plain = Label(term, Quantity.PLAIN_AVERAGE)
        stack = cohort.stack(Measure(plain, partial(_remainder, term)))
        if stack is not None and plain in means:
            by_term[term], peaks[term] = np.nan_to_num(stack.data), _peak(means[plain])
            reached[term] = cohort.names(partial(_reached_by, term))
    shortened = cohort.names(lambda result: ReachDetails.of(result).shortened or ())
    strengths = _strengths(by_term, _corrected_p(by_term, sizes_differ=True), peaks, ALPHA)
    _warn(strengths, ReachDetails(reached, shortened), cohort.notes)


def _reached_by(term: str, result: Result) -> list[str]:
    return (ReachDetails.of(result).reaches or {}).get(term, [])


def _remainder(term: str, result: Result) -> LabelledArray | None:
    """Read the height of each shape that follows a term's window, (channels, ..., shapes)."""
    terms = list(ReachDetails.of(result).reaches or ())
    average = result.labelled.get(Label(term, Quantity.PLAIN_AVERAGE))
    if term not in terms or average is None:
        return None
    heights = np.asarray(result.arrays[remainder_name(terms.index(term))])
    return replace(average, data=heights, axes=(*average.axes[:-1], Axis("shape", range(len(SHAPES)))))


def _peak(average: LabelledArray) -> float:
    return float(np.abs(np.nan_to_num(average.data)).max())


def _corrected_p(heights: dict[str, Float], sizes_differ: bool = False) -> dict[str, Float]:
    """Return for each term the p (points,) of what follows its window, corrected over all terms.

    heights: for each term (folds or participants, ...), with 0 for what is unknown. sizes_differ: whether
    to scale the rows alike for the test, as suits people, whose signals differ in size.
    """
    columns = [values.reshape(len(values), -1) for values in heights.values()]
    if not columns or len(columns[0]) < _LEAST_PARTS:
        return {}
    rows = np.hstack(columns)
    if sizes_differ:
        rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-30)
    p = BlockTests(len(rows), _FLIPS).corrected_p(rows)
    ends = np.cumsum([values.shape[1] for values in columns])
    return dict(zip(heights, np.split(p, ends[:-1]), strict=True))


def _strengths(
    heights: dict[str, Float], p: dict[str, Float], peaks: dict[str, float], alpha: float
) -> dict[str, float]:
    """Return the largest z-score of each term that leaves something significant and sizeable."""
    strengths = {}
    for term in p:
        values = heights[term].reshape(len(heights[term]), -1)
        means = values.sum(axis=0) / np.maximum(np.count_nonzero(values, axis=0), 1)
        notable = values[:, (p[term] <= alpha) & (np.abs(means) >= _NOTABLE_HEIGHT * peaks[term])]
        if notable.size:
            strengths[term] = np.max(np.abs(notable.sum(axis=0)) / np.linalg.norm(notable, axis=0))
    return strengths


def _warn(strengths: dict[str, float], details: ReachDetails, notes: Notes) -> None:
    """Warn of the terms that outlast their windows, and name those into which they may leak."""
    reaching, outlasting = details.reaches or {}, list[str]()
    for term in sorted(strengths, key=lambda term: -strengths[term]):
        # What leaks into a term also spills over its end, and is not that term's response.
        if not any(term in reaching[clearer] for clearer in outlasting):
            outlasting.append(term)
    shortened = [term for term in outlasting if term in (details.shortened or ())]
    free = [term for term in outlasting if term not in shortened]
    for code, terms in ((OUTLASTS_WINDOW, free), ("deconvolution.outlasts-interval", shortened)):
        reached: dict[str, None] = {}
        for term in terms:
            reached |= dict.fromkeys(reaching[term])
        if terms:
            notes.add(code, terms=map(repr, terms), reached=map(repr, reached))
