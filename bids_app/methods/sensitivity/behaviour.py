"""The psychometric curves: each participant's, whether it allows them into the group, and the means."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from bids_app.dataset.events import Events
from bids_app.dataset.tables import MISSING
from bids_app.errors import suggest
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.regression.psychometric import bootstrap_curves, fit_psychometric, is_step, tally
from bids_app.results import Notes

_REVERSED, _TOO_FLAT = "reversed curve", "JND past the largest level"


@dataclass(frozen=True)
class Judgements:
    events: Events
    levels: Float
    """Holds the stimulus level of each of the (trials,), in the unit of its column."""
    positive: Bool

    def __getitem__(self, which: Bool) -> "Judgements":
        return Judgements(self.events[which], self.levels[which], self.positive[which])


def judgements(events: Events, settings: Sensitivity, notes: Notes) -> Judgements:
    """Return the trials that have a level and one of the two responses."""
    events = events.select(settings.events)
    levels = events.numbers(settings.level)
    labels = events.labels(settings.outcome)
    positive = events.matching({settings.outcome: settings.positive})
    unanswered = labels == MISSING
    other_counts = pd.Series(labels[~positive & ~unanswered]).value_counts()
    if not positive.any() and len(other_counts):
        suggestion = suggest(settings.positive[0], other_counts.index)
        notes.add("sensitivity.no-positive-response", response=settings.positive[0], suggestion=suggestion)
    negative = events.matching({settings.outcome: settings.negative or tuple(other_counts.index[:1])})
    other = ~positive & ~negative & ~unanswered
    without_level, n = np.isnan(levels) & (positive | negative), len(levels)
    if unanswered.any():
        notes.add_loss("sensitivity.trials-without-response", unanswered.sum(), n)
    if other.any():
        responses = pd.unique(labels[other])
        notes.add_loss("sensitivity.trials-with-other-response", other.sum(), n, responses=responses)
    if without_level.any():
        notes.add_loss("sensitivity.trials-without-level", without_level.sum(), n, column=settings.level)
    return Judgements(events, levels, positive)[(positive | negative) & np.isfinite(levels)]


def exclusion_reason(trials: Judgements, settings: Sensitivity) -> str:
    """Say why these trials give no usable JND, or nothing if they do."""
    if len(trials.levels) < settings.min_trials:
        return f"too few trials ({len(trials.levels)})"
    if np.ptp(trials.levels) == 0:
        return "one level only"
    if trials.positive.all() or not trials.positive.any():
        return "constant responses"
    fit = fit_psychometric(trials.levels, trials.positive, settings.lapse)
    if fit.slope < 0:
        return _REVERSED
    if not fit.jnd <= min(np.abs(trials.levels).max(), np.ptp(trials.levels)):
        return _TOO_FLAT
    if is_step(trials.levels, trials.positive, fit, settings.lapse):
        return "perfect separation"
    return ""


def psychometric_row(
    trials: Judgements, reason: str, settings: Sensitivity, rng: np.random.Generator
) -> pd.DataFrame:
    row = dict.fromkeys(["jnd", "pss", "slope", "jnd_low", "jnd_high", "pss_low", "pss_high"], np.nan)
    if exclusion_reason(trials, settings) in ("", _REVERSED, _TOO_FLAT):
        fit = fit_psychometric(trials.levels, trials.positive, settings.lapse)
        row |= {"jnd": float(fit.jnd), "pss": float(fit.pss), "slope": float(fit.slope)}
    if not reason:
        draws = bootstrap_curves(trials.levels, trials.positive, settings.bootstrap, rng, settings.lapse)
        jnds = np.where(draws.slope > 0, draws.jnd, np.inf)
        for name, values in (("jnd", jnds), ("pss", draws.pss)):
            row[f"{name}_low"], row[f"{name}_high"] = np.nanpercentile(values, [2.5, 97.5], method="nearest")
    return pd.DataFrame([row | {"n": len(trials.levels), "included": not reason, "reason": reason}])


def psychometric_tables(
    trials: Judgements, reason: str, settings: Sensitivity, rng: np.random.Generator
) -> dict[str, pd.DataFrame]:
    levels, _, yes, total = tally(trials.levels, trials.positive)
    shares = pd.DataFrame({"level": levels, "n": total.astype(int), "share": yes / total})
    return {"psychometric": psychometric_row(trials, reason, settings, rng), "levels": shares}


def group_means(psychometric: pd.DataFrame) -> pd.DataFrame:
    people = psychometric[psychometric["included"]].groupby("participant")[["jnd", "pss"]].mean()
    mean, reach = people.mean(), stdtrit(len(people) - 1, 0.975) * people.sem()
    columns = {"mean": mean, "sd": people.std(), "ci_low": mean - reach, "ci_high": mean + reach}
    return pd.DataFrame(columns | {"n": len(people)}).rename_axis("measure").reset_index()


def across_people(psychometric: pd.DataFrame, alpha: pd.DataFrame) -> pd.DataFrame:
    sessions = psychometric.merge(alpha, on=["participant", "session"])
    sessions["power"] = 10 * np.log10(sessions["power"])
    return sessions.groupby("participant")[["jnd", "peak_frequency", "power"]].mean()
