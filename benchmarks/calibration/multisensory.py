"""Six people with four contacts and 72 audiovisual trials, at Metzger et al.'s twelve asynchronies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study, contacts
from benchmarks.calibration.noise import ECOG, Recorded, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import Person, group_level, participant_level, random_onsets, settings_of
from benchmarks.calibration.verdicts import claims
from bids_app.methods.multisensory.report import class_findings
from bids_app.preprocess.signal import Signal
from bids_app.simulate.multisensory import EDITS, LEADS, kernel_shapes
from bids_app.simulate.signals import add_responses

_SETTINGS = settings_of(
    "multisensory",
    auditory={"kind": "trial"},
    asynchrony="asynchrony",
    condition="condition",
    natural="unedited",
    outcome="report",
    region="all",
    preprocess={"broadband_method": "hilbert", "broadband_range": [50, 90]},
)
_WITHOUT_PLANTED_EFFECT = "`asynchrony`|`percept`|`auditory_"


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """A seventh person responds nowhere, which is the null of the selection."""
    *signals, silent = case.noise(rng, 7, 4)
    results = participant_level([_person(signal, case, rng) for signal in signals], _SETTINGS, rng)
    results.append(group_level(results, _SETTINGS, rng))
    rows = pd.concat(
        [rejections(results, _SETTINGS), claims(results, class_findings, "N of M contacts interact")]
    )
    is_selection = rows["row"].str.contains("response_p")
    if case.effect is Effect.NEIGHBOURING:
        return rows[~is_selection & ~rows["row"].str.contains("`asynchrony`")]
    if case.effect is Effect.PLANTED:
        return rows[~rows["row"].str.contains(_WITHOUT_PLANTED_EFFECT)]
    unselected = participant_level([Person(silent, _events(silent, case, rng))], _SETTINGS, rng)
    return pd.concat(
        [rows[~is_selection], rejections(unselected, _SETTINGS).query("row.str.contains('response_p')")]
    )


def _events(signal: Signal, case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Without an effect the conditions are made up, since the true ones do differ in their mean response."""
    cells = [(name, edit - lead) for lead in LEADS.values() for name, edit in EDITS.items()]
    events = pd.DataFrame(cells * 6, columns=["condition", "asynchrony"]).sample(frac=1, random_state=rng)
    if case.effect is Effect.NONE:
        events["condition"] = rng.permutation(events["condition"].to_numpy())
    reports = np.where(rng.random(len(events)) < (0.5 if case.equal else 0.25), "first", "second")
    return events.assign(onset=random_onsets(rng, signal, len(events), 2.3), kind="trial", report=reports)


def _person(signal: Signal, case: Case, rng: np.random.Generator) -> Person:
    """The two responses add, in percent of power. The planted interaction is in proportion to the visual one.

    Only real contacts get made-up positions. On simulated data, `contacts` tries those tests harder.
    """
    events = _events(signal, case, rng)
    y = rng.normal(-25, 5) + rng.normal(0, 10, 4) if isinstance(case.noise, Recorded) else np.nan
    auditory, visual = (
        np.abs(rng.normal(mean, sd) + rng.normal(0, sd, 4)) for mean, sd in ((116, 25), (55, 15))
    )
    interaction = -1.3 * visual * (case.effect is Effect.PLANTED)
    times, percent = np.arange(0, 1, 1 / signal.rate), np.zeros(signal.data.shape, np.float32)
    shapes = kernel_shapes(times)
    for asynchrony, onsets in events.groupby("asynchrony")["onset"]:
        active = (times > asynchrony) & (times <= asynchrony + 0.6)
        heard = np.outer(auditory, shapes["auditory"]) + np.outer(interaction, shapes["interaction"] * active)
        add_responses(percent, signal.rate, onsets, heard)
        add_responses(percent, signal.rate, onsets + asynchrony, np.outer(visual, shapes["visual"]))
    data = signal.data * np.sqrt(np.maximum(1 + percent / 100, 0.05))
    return Person(replace(signal, data=data, sensors=signal.sensors.assign(hemisphere="L", y=y)), events)


STUDIES = {
    "from trials": Study(_study, Simulated(250, 180, "ecog", alpha=0), ECOG),
    "from contacts": Study(contacts.study, Simulated(0, 0), None, has_neighbouring_effect=False),
}
