"""Error rates and power of the comparisons, through the functions that the group level runs."""

import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import joblib
import mne
import numpy as np
import pandas as pd

import bids_app
from benchmarks.calibration.running import new_seed
from bids_app.anatomy.sensors import sensor_table
from bids_app.entities import Key
from bids_app.group.cohort import Cohort
from bids_app.group.comparison import compare
from bids_app.group.design import Design, make_design
from bids_app.group.measures import Measure
from bids_app.group.question import Study, ask
from bids_app.group.settings import Comparison
from bids_app.inference.settings import ClusterSettings
from bids_app.methods.spectrum import METHOD as SPECTRUM
from bids_app.numerics.arrays import Float
from bids_app.numerics.threads import using_threads
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from bids_app.results.result import Provenance, Result

TESTS = ("One channel", "Any channel", "Cluster mass", "TFCE")
_CHANNELS = ["Fz", "F3", "F4", "Cz", "C3", "C4", "Pz", "Oz"]
_TIMES = np.arange(16) / 16
_PERMUTATIONS = 199
_STUDIES_PER_DESIGN = 10
"""So many studies share their participants' table, which takes longer to read than a study to test."""


@dataclass(frozen=True)
class Scenario:
    sizes: tuple[int, ...]
    deviations: tuple[float, ...]
    """Of each group."""
    settings: dict = field(default_factory=lambda: {"between": "group"})
    sessions: int = 1
    coverage: float = 1.0
    """The share of the channels that each participant has."""
    effect: float = 1.5
    """The size of a planted effect, in units of the SDs above."""


SMALL_GROUP = "4 against 20, SD 2 to 1"
"""A known limit, of which the report warns."""
_PAIR = {"within": "session"}
SCENARIOS = {
    "20 against 20": Scenario((20, 20), (1, 1)),
    "6 against 6": Scenario((6, 6), (1, 1)),
    "10 against 30, SD 2 to 1": Scenario((10, 30), (2, 1)),
    "8 against 24, SD 2 to 1": Scenario((8, 24), (2, 1)),
    SMALL_GROUP: Scenario((4, 20), (2, 1)),
    "10 against 30, SD 1 to 2": Scenario((10, 30), (1, 2)),
    "10 against 30, SD 2 to 1, a confounded covariate": Scenario(
        (10, 30), (2, 1), {"between": "group", "covariates": ["age"]}
    ),
    "15 against 15, each with half of the channels": Scenario((15, 15), (1, 1), coverage=0.5),
    "Groups of 8, 12 and 20, SD 2, 1.5 and 1": Scenario((8, 12, 20), (2, 1.5, 1)),
    "A slope in 30, whose noise grows with it": Scenario((30,), (1,), {"between": "score"}),
    "A pair in 16": Scenario((16,), (1,), _PAIR, sessions=2),
    "Three sessions in 16, SD 1, 1.5 and 2": Scenario((16,), (1,), _PAIR, sessions=3),
    "A pair by 10 against 30, SD 2 to 1": Scenario(
        (10, 30), (2, 1), _PAIR | {"between": "group"}, sessions=2
    ),
    "Three sessions by 12 against 20": Scenario((12, 20), (1.5, 1), _PAIR | {"between": "group"}, sessions=3),
}
REAL = {
    "10 against 26": ((10, 26), {"between": "group"}),
    "10 against 26, with age and sex": ((10, 26), {"between": "group", "covariates": ["age", "sex"]}),
    "Groups of 8, 12 and 16": ((8, 12, 16), {"between": "group"}),
    "A slope": ((36,), {"between": "score"}),
    "The two tasks by 10 against 26": ((10, 26), {"between": "group", "within": "task"}),
    "The two tasks, swapped at random": ((36,), {"within": "task"}),
}


def simulated_rates(scenario: Scenario, kind: str, studies: int, jobs: int = 1) -> pd.Series:
    """The share of studies in which each test rejects. kind: `null`, `skewed` (a null too) or `effect`."""
    return _rates(lambda rng: _simulated(scenario, kind, rng), -(-studies // _STUDIES_PER_DESIGN), jobs)


def real_rates(name: str, dataset: Path, output: Path, studies: int, jobs: int = 1) -> pd.Series:
    """Likewise for alpha power and the spectrum of a real study, whose groups and scores are made up."""
    return _rates(
        lambda rng: _made_up(name, dataset, output, 5 * _STUDIES_PER_DESIGN, rng),
        -(-studies // (5 * _STUDIES_PER_DESIGN)),
        jobs,
    )


def analyse_recordings(dataset: Path, output: Path) -> None:
    options = {"analysis": "spectrum", "no_reports": True, "skip_bids_validation": True, "nprocs": 1}
    assert all(
        outcome.status != "failed" for outcome in bids_app.run(dataset, output, "participant", **options)
    )


def _rates(
    studies: Callable[[np.random.Generator], Iterator[list[float]]], blocks: int, jobs: int
) -> pd.Series:
    def block(seed: int) -> list[list[float]]:
        with using_threads(1):
            return list(studies(np.random.default_rng(seed)))

    found = joblib.Parallel(jobs)(joblib.delayed(block)(seed) for seed in range(blocks))
    return pd.Series(np.vstack(found).mean(axis=0), TESTS)


def _simulated(scenario: Scenario, kind: str, rng: np.random.Generator) -> Iterator[list[float]]:
    group = np.repeat(np.arange(len(scenario.sizes)), scenario.sizes)
    n = len(group)
    people = _people(group, rng).assign(age=rng.normal(40 + 17 * (group == 0), 10))
    sensors = _sensors()
    results = {}
    for row, session in np.ndindex(n, scenario.sessions):
        key = Key(people.index[row], str(session), "t", datatype="eeg")
        results[row, session] = Result({"sensors": sensors}, provenance=Provenance(key, "a", "", {}))
    design = design_of(scenario.settings, people, list(results.values()), rng)

    for _ in range(_STUDIES_PER_DESIGN):
        data = _data(scenario, kind, group, people, rng)
        curves, numbers = {}, {}
        for place, result in results.items():
            curves[result] = at_channels(data[place], result.sensors, "1", 1, times=_TIMES)
            numbers[result] = curves[result].select("time", 7)
        number, curve = Measure(Label("number"), numbers.get), Measure(Label("curve"), curves.get)
        design = replace(design, cohort=replace(design.cohort, seed=new_seed(rng)))
        yield _rejections(design, number, curve, "Cz" if kind == "effect" else None)


def _data(
    scenario: Scenario, kind: str, group: np.ndarray, people: pd.DataFrame, rng: np.random.Generator
) -> Float:
    """(participants, sessions, channels, times). Every effect but the one in question is there."""
    n, settings = len(group), scenario.settings
    score = np.log(people["score"].to_numpy())
    spread = np.array(scenario.deviations)[group] * np.exp(rng.normal(0, 0.2, n))
    if settings.get("between") == "score":
        spread *= np.exp(score)
    by_session = np.array([1, 1.5, 2] if scenario.sessions == 3 else [1] * scenario.sessions)
    data = (
        _noise((n, scenario.sessions), kind == "skewed", rng) * np.outer(spread, by_session)[..., None, None]
    )
    if "covariates" in settings:
        data += 0.1 * people["age"].to_numpy()[:, None, None, None]
    if "within" in settings:
        data += 2 * _noise((n, 1), False, rng) + group[:, None, None, None]
    if "within" in settings and "between" in settings:
        data += np.arange(scenario.sessions)[:, None, None]
    if kind == "effect":
        who = people["score"].to_numpy() * 2 if settings.get("between") == "score" else group == 0
        data[:, 0, 3:7, 5:11] += scenario.effect * who[:, None, None]
    return np.where(rng.random((n, 1, len(_CHANNELS), 1)) < scenario.coverage, data, np.nan)


def _noise(shape: tuple[int, int], skewed: bool, rng: np.random.Generator) -> Float:
    """(*shape, channels, times) of mean 0 and SD 1, correlated along both. Its skewness is 0 or about 3."""
    white = rng.normal(size=(*shape, len(_CHANNELS) + 1, len(_TIMES) + 3))
    smooth = sum(white[..., lag : lag + len(_TIMES)] for lag in range(4)) / 2
    noise = (smooth[:, :, 1:] + smooth[:, :, :-1] + rng.normal(size=(*shape, 1, 1))) / 3**0.5
    return (np.exp(0.7 * noise - 0.245) - 1) / np.sqrt(np.expm1(0.49)) if skewed else noise


def _made_up(
    name: str, dataset: Path, output: Path, studies: int, rng: np.random.Generator
) -> Iterator[list[float]]:
    sizes, settings = REAL[name]
    tasks = "*" if "within" in settings else "rest"
    results = [
        bids_app.load(file) for file in sorted(output.glob(f"sub-*/eeg/*task-{tasks}_*spectrum_prov*"))
    ]
    known = pd.read_csv(dataset / "participants.tsv", sep="\t")
    offered = {
        m.label.term: m for m in SPECTRUM.measures(Cohort({}, Notes(), 0), SPECTRUM.settings(method=""))
    }
    for _ in range(studies):
        people = _people(rng.permutation(np.repeat(np.arange(len(sizes)), sizes)), rng)
        people = people.set_axis(known["participant_id"].str.removeprefix("sub-"))
        people[["age", "sex"]] = known[["age", "sex"]].to_numpy()
        labelled = results if "between" in settings else _swap_tasks(results, rng)
        yield _rejections(
            design_of(settings, people, labelled, rng), offered["alpha"], offered["power"], None
        )


def _swap_tasks(results: list[Result], rng: np.random.Generator) -> list[Result]:
    """results: two of each participant, side by side. They trade their labels in about half of the people."""
    swapped = []
    for pair in zip(results[::2], results[1::2], strict=True):
        for result, index in zip(pair, rng.permutation(2), strict=True):
            provenance = replace(result.provenance, key=pair[index].provenance.key)
            swapped.append(replace(result, provenance=provenance))
    return swapped


def _people(group: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    columns = {"group": np.array(list("abc"))[group], "score": np.exp(rng.normal(0, 0.3, len(group)))}
    return pd.DataFrame(columns, [f"{row:02d}" for row in range(len(group))])


def _sensors() -> object:
    known = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    rows = pd.DataFrame([1000 * known[name] for name in _CHANNELS], columns=list("xyz"))
    return sensor_table(rows.assign(channel=_CHANNELS, type="eeg", hemisphere="n/a", desikan="n/a"))


def design_of(
    settings: dict, people: pd.DataFrame, results: list[Result], rng: np.random.Generator
) -> Design:
    labels, keys = list(people.index), [result.provenance.key for result in results]
    with tempfile.TemporaryDirectory() as folder:
        people.to_csv(Path(folder) / "participants.tsv", sep="\t", index_label="participant_id")
        question = ask(Comparison(**settings), Study(Path(folder), labels, keys, Notes()), labels)
    members = {label: [r for r in results if r.provenance.key.subject == label] for label in labels}
    return make_design(question, Cohort(members, Notes(), new_seed(rng)), labels)


def _rejections(design: Design, number: Measure, curve: Measure, channel: str | None) -> list[float]:
    """For each of `TESTS`. channel: where the uncorrected p counts; by default at every one in turn."""
    by_mass = compare(design, [number, curve], ClusterSettings(permutations=_PERMUTATIONS))
    by_tfce = compare(design, [curve], ClusterSettings(permutations=_PERMUTATIONS, method="tfce"))
    rows = by_mass.table("summary")
    p = rows["p"].dropna() if channel is None else rows["p"][rows["channel"] == channel]
    corrected = rows["p_corrected"], by_mass.table("clusters")["p"], by_tfce.table("clusters")["p"]
    return [np.mean(p <= 0.05), *(np.any(values <= 0.05) for values in corrected)]
