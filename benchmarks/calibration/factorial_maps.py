"""The whole-head test of each effect of a 2 × 2 × group design, with all the other effects present."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.calibration.noise import RESTING_EEG, Simulated
from benchmarks.calibration.running import new_seed
from benchmarks.calibration.tables import Case, Effect, Table
from bids_app.entities import Key
from bids_app.group.asking import ask
from bids_app.group.cohort import Cohort
from bids_app.group.conditions import of_design
from bids_app.group.design import Design, make_design
from bids_app.group.measures import Measure
from bids_app.group.pipeline import analyse
from bids_app.group.settings import Comparison, FactorSettings
from bids_app.group.study import Study
from bids_app.inference.settings import ClusterSettings
from bids_app.numerics.arrays import Float
from bids_app.preprocess.signal import Signal
from bids_app.results import (
    Label,
    LabelledArray,
    Notes,
    Provenance,
    Result,
    at_channels,
)
from bids_app.results import Table as ResultTable

_SETTINGS = ClusterSettings(permutations=199)
_KEYS = {"between": "group", "within": [{"condition": ["x", "y"]}, "session"]}
_CHANNELS, _TIMES, _TRIALS, _RATE = 4, 8, 10, 32
_OTHER, _PLANTED, _PLANTED_BETWEEN = 2.0, 0.5, 1.2
"""These are the sizes of the effects, in SDs of a cell's noise."""
SMALL = "small group"
_ROWS = {
    "group": "Between: group",
    "condition": "Within: condition",
    "group:condition": "Group by condition",
    "condition:session": "Condition by session",
    "group:condition:session": "Group by condition by session",
}


def design_with(
    keys: dict,
    people: pd.DataFrame,
    n_sessions: int,
    rng: np.random.Generator,
    factors: Mapping[str, FactorSettings] | None = None,
) -> Design:
    """Return the design that the keys of a comparison make of people whose results hold only sensors."""
    sensors = {"sensors": ResultTable(Simulated(_RATE, 2)(rng, 1, _CHANNELS)[0].sensors, "", {})}
    members, units = {}, []
    for label in people.index:
        of_person = [Key(label, str(session), datatype="eeg") for session in range(n_sessions)]
        members[label] = [Result(sensors, provenance=Provenance(key, "a", "", {})) for key in of_person]
        units += of_person
    with tempfile.TemporaryDirectory() as folder:
        people.to_csv(Path(folder) / "participants.tsv", sep="\t", index_label="participant_id")
        study = Study(Path(folder), list(members), units, Notes(), factors or {})
        question = ask(Comparison(**keys), study, list(members))
    return make_design(question, Cohort(members, Notes(), new_seed(rng)), list(members))


def each_effect(design: Design) -> list[Design]:
    return [replace(design, effect=effect) for effect in design.question.factorial().effects]


def measures_of(values: Float, design: Design, conditions: Sequence[str]) -> list[Measure]:
    """Offer values (people, sessions, conditions, channels, times) as a method's measures of conditions."""
    sensors, n_times = design.cohort.first.sensors, values.shape[-1]
    times = np.arange(n_times) / _RATE if n_times > 1 else None
    blank = at_channels(np.squeeze(values[0, 0, 0]), sensors, "V", _TRIALS, times=times)

    def read(condition: int, result: Result) -> LabelledArray:
        key = result.provenance.key
        return replace(blank, data=np.squeeze(values[int(key.subject), int(key.session), condition]))

    return [Measure(Label(name), partial(read, index)) for index, name in enumerate(conditions)]


def _averages(signal: Signal, rng: np.random.Generator) -> Float:
    """Return averages of random stretches, (sessions, conditions, channels, times), in the signal's unit."""
    samples = np.round(np.arange(_TIMES) * signal.rate / _RATE).astype(int)
    starts = np.flatnonzero(signal.valid[: -samples[-1]] & signal.valid[samples[-1] :])
    stretches = signal.data[:, rng.choice(starts, (3, 2, _TRIALS, 1)) + samples]
    averages = np.moveaxis(stretches.mean(axis=3), 0, 2)
    return averages[:2] + averages[2, 0]  # the last stands for the person's own response


def _with_other_flips(cohort: Cohort, rng: np.random.Generator) -> Cohort:
    fresh = replace(cohort, notes=Notes(), seed=new_seed(rng))
    vars(fresh).update(sensors=cohort.sensors, channel_axis=cohort.channel_axis)  # they are slow to align
    return fresh


def _studies(case: Case, n: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    sizes = (6, 18) if case.variety == SMALL else (10, 20)
    groups = np.repeat(["a", "b"], sizes)
    people = pd.DataFrame({"group": groups}, [f"{row:02d}" for row in range(len(groups))])
    designs = each_effect(design_with(_KEYS, people, 2, rng))
    signs = np.array([1, -1])
    codes = {
        "group": np.where(groups == "a", 1, -1)[:, None, None],
        "session": signs[:, None],
        "condition": signs,
    }
    patterns = {}
    for design in designs:
        pattern = np.full((len(groups), 2, 2), 0.5)
        for factor in design.effect.factors:
            pattern = pattern * codes[factor]
        patterns[str(design.effect)] = pattern
    shape = np.outer([1, 1, 1, 0], np.hanning(_TIMES) > 0.5)
    for _ in range(n):
        noise = np.array([_averages(signal, rng) for signal in case.noise(rng, len(groups), _CHANNELS)])
        size = np.median(np.std(noise[:, 0] - noise[:, 1], axis=(1, 2, 3))) / 2**0.5
        noise[groups == "a"] *= 1.5
        rows = []
        for design in designs:
            name = str(design.effect)
            if name not in _ROWS:
                continue
            means = _OTHER * (sum(patterns.values()) - patterns[name])
            if not case.is_null:
                means += (_PLANTED if design.within else _PLANTED_BETWEEN) * patterns[name]
            values = noise + size * means[..., None, None] * shape
            reseeded = replace(design, cohort=_with_other_flips(design.cohort, rng))
            (measure,) = of_design(reseeded, measures_of(values, design, "xy"))
            test = analyse(reseeded, measure, _SETTINGS).test
            rows.append((_ROWS[name], np.nan if test.reason else float(test.significant.any())))
        yield pd.DataFrame(rows, columns=["row", "rejected"])


_NOISE = replace(RESTING_EEG, anywhere=True)
TABLES = [
    Table(
        "Whole-head effects of a factorial design",
        "Two unequal groups have two conditions in each of two sessions. A cell is the average of ten random "
        "stretches of resting EEG, at four channels and eight times, and the smaller group's noise is 1.5 "
        "times as large. Each row is the cluster test of one effect, while the six others are present with "
        "2 SD of a cell's noise. The planted effect has 0.5 SD, or 1.2 SD for the group's main effect, at "
        "three channels and four times.",
        _studies,
        {
            "10 against 20": Case(_NOISE, Effect.NEIGHBOURING, guarded=True),
            "6 against 18": Case(_NOISE, Effect.NEIGHBOURING, variety=SMALL),
            "Power": Case(_NOISE, Effect.PLANTED),
        },
        remarks="With six against eighteen people, every effect takes the bootstrap for a small group, which "
        "is conservative.",
    )
]
