"""Eight people with a rare and a frequent condition, of 20 and 100 trials or of 40 each."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import Design, disturbed, schedule, unit_size
from benchmarks.calibration.noise import RESTING_EEG, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import Person, group_level, pooled_studies, settings_of
from benchmarks.calibration.tables import Case, Effect, Table, design_columns, usual_columns
from bids_app.preprocess.signal import Signal
from bids_app.simulate.signals import add_responses, bump

_SETTINGS = settings_of(
    "timefrequency",
    condition="kind",
    frequencies=[4, 6, 8, 10, 14, 20],
    window=[-0.2, 0.7],
    step=0.05,
    baseline=[-0.4, -0.2],
    contrasts={"difference": {"rare": 1, "frequent": -1}},
    preprocess={"highpass": False},
    flips=199,
)


def _studies(case: Case, n: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    for person, members in pooled_studies(_person, _SETTINGS, case, n, rng, people=8, channels=4):
        yield _of_interest(rejections([*person, group_level(members, _SETTINGS, rng)], _SETTINGS), case)


def _of_interest(rows: pd.DataFrame, case: Case) -> pd.DataFrame:
    if case.effect is Effect.NEIGHBOURING:
        return rows[rows["about"] == "difference"]
    return rows[rows["about"] != "frequent"]


def _person(signal: Signal, case: Case, rng: np.random.Generator) -> Person:
    """The planted response is a 6 Hz burst in the rare condition. The neighbouring one is in both, with
    another phase in each.
    """
    signal = disturbed(case.design, signal, rng)
    onsets, conditions = schedule(case.design, signal, (40, 40) if case.equal else (20, 100), 1.2, rng)
    kinds, data = np.array(["rare", "frequent"])[conditions], signal.data.copy()
    times, size = np.arange(0, 0.6, 1 / signal.rate), rng.lognormal(0, 0.3) * unit_size(signal)
    phases = {Effect.NONE: {}, Effect.PLANTED: {"rare": 0}, Effect.NEIGHBOURING: {"rare": 0, "frequent": 2}}
    gain = 0.8 if case.effect is Effect.NEIGHBOURING else 0.35
    for kind, phase in phases[case.effect].items():
        burst = gain * size * bump(times, 0.3, 0.1) * np.cos(2 * np.pi * 6 * times + phase)
        add_responses(data, signal.rate, onsets[kinds == kind], burst)
    return Person(replace(signal, data=data), pd.DataFrame({"onset": onsets, "kind": kinds}))


TABLES = [
    Table(
        "Random designs",
        "Eight people have 20 rare and 100 frequent events. The planted effect is a 6 Hz burst of 0.35 SD "
        "after the rare ones. The other effect is one of 0.8 SD after both kinds, at different phases.",
        _studies,
        usual_columns(Simulated(64, 180), RESTING_EEG),
    ),
    Table(
        "Real designs",
        "The same people have 40 events of each kind, or as many as a short interval gives.",
        _studies,
        design_columns(RESTING_EEG, list(Design)[1:], guarded=[Design.FAST, Design.HALVES]),
    ),
]
