"""Warns of what can pass for an effect in a comparison: unequal amounts of data, skew, and a small group."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from bids_app.errors import listing
from bids_app.group.design import Design
from bids_app.group.levels import Levels
from bids_app.numerics.arrays import Float
from bids_app.numerics.averages import mean_of_known
from bids_app.preprocess.quality import cleaning_of

_UNEQUAL_RATIO = 1.25
_UNEQUAL_LOSS = 0.05
_SMALL_GROUP = 8
_SKEWED = 1.0
_POINTS_JUDGED = 500
_CONSEQUENCE = (
    "Less data is noisier, which raises some measures, such as peaks and coherence, and lowers others."
)


def note_unequal_trials(design: Design, trials: dict[str, Float]) -> None:
    """trials: for each measure, the (participants × repeated levels,) counts."""
    measures = defaultdict(list)
    for name, counts in trials.items():
        for means in _unequal(design, counts, lambda high, low: high > _UNEQUAL_RATIO * low, "{:.0f}"):
            measures[means].append(name)
    for means, names in measures.items():
        design.cohort.notes.warn(
            f"The levels differ in their mean number of trials for {listing(names, 3)}: {means}. "
            f"{_CONSEQUENCE}"
        )


def note_unequal_time(design: Design) -> None:
    recorded, kept = np.zeros((2, len(design.rows)))
    for row, results in enumerate(design.rows):
        for steps in filter(None, map(cleaning_of, results)):
            recorded[row] += steps.seconds
            kept[row] += steps.seconds * steps.kept
    if not recorded.all():
        return
    notes = design.cohort.notes
    for means in _unequal(
        design, 1 - kept / recorded, lambda high, low: high - low > _UNEQUAL_LOSS, "{:.0%}"
    ):
        notes.warn(
            f"The levels differ in the share of time that cleaning removed: {means}. Artefacts that were "
            "left in may differ too."
        )
    for means in _unequal(design, kept, lambda high, low: high > _UNEQUAL_RATIO * low, "{:.0f} s"):
        notes.warn(f"The levels differ in their mean usable time: {means}. {_CONSEQUENCE}")


def is_skewed(levels: Levels) -> bool:
    """Whether the participants' values have a long tail within their groups, at a typical point."""
    points = levels.data.reshape(*levels.data.shape[:2], -1)
    sample = points[:, :, :: points.shape[2] // _POINTS_JUDGED + 1]
    values = levels.design.responses(sample)[:, 0].astype(float)
    for members in levels.design.groups.values():
        values[members] -= mean_of_known(values[members])
    variance = mean_of_known(values**2)
    skewness = mean_of_known(values**3)[variance > 0] / variance[variance > 0] ** 1.5
    return bool(len(skewness) and abs(np.median(skewness)) > _SKEWED)


def note_fragile_test(design: Design, skewed: list[str]) -> None:
    """The two cases in which docs/calibration.md shows too many false positives."""
    sizes, notes = np.bincount(design.model.groups), design.cohort.notes
    if sizes.min() < _SMALL_GROUP and sizes.max() >= 2 * sizes.min():
        notes.warn(
            f"One group has only {sizes.min()} people, against {sizes.max()}. If it also varies more, the "
            "corrected tests find effects in noise up to twice as often as they should."
        )
    if skewed and (design.model.is_slope or sizes.max() > _UNEQUAL_RATIO * sizes.min()):
        notes.warn(
            f"The participants' values are skewed for {listing(dict.fromkeys(skewed), 6)}. If the "
            "groups differ in spread, or a slope rests on a few people, p is too small. Look at the dots."
        )


def _unequal(design: Design, values: Float, differ: Callable[[float, float], bool], form: str) -> list[str]:
    """For each factor whose levels differ, their means in words. values: (participants × repeats,)."""
    values = values.reshape(len(design.labels), -1)
    by_group = {name: mean_of_known(values[members].ravel()) for name, members in design.groups.items()}
    by_repeat = dict(zip(design.repeats, mean_of_known(values), strict=True))
    texts = []
    for means in (by_group, by_repeat):
        if differ(np.max(list(means.values())), np.min(list(means.values()))):
            texts.append(listing(f"{form.format(mean)} for {level}" for level, mean in means.items()))
    return texts
