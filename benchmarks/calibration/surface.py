"""Twelve people with 2 to 6 contacts each, somewhere along the left temporal lobe, and 20 events."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.comparisons import design_of
from benchmarks.calibration.noise import ECOG, Noise, Simulated
from benchmarks.calibration.p_values import ON_THE_SURFACE, rejections
from benchmarks.calibration.running import Person, participant_level, random_onsets, settings_of
from bids_app.anatomy.sensors import sensor_table
from bids_app.anatomy.template import fsaverage
from bids_app.entities import Key
from bids_app.group.design import plain_design
from bids_app.group.surface import with_surface_maps
from bids_app.methods.deconvolution import METHOD
from bids_app.results.result import Provenance, Result
from bids_app.simulate.signals import add_responses, bump

_SETTINGS = settings_of(
    "deconvolution", window=[-0.1, 0.6], terms={"event": {"events": {}}}, signal=[9, 11], flips=0
)
_POOL = 600
"""The studies draw their people from so many, who are analysed once, and give them new positions."""
_PEOPLE = pd.DataFrame({"group": list("aaaaabbbbbbb")}, [f"{row:02d}" for row in range(12)])


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """The planted response is three times as large in the first five people."""
    gains = (case.effect is Effect.PLANTED) * np.where(_PEOPLE["group"] == "a", 3.0, 1.0)
    seeds = rng.choice(_POOL if not gains.any() else _POOL // 10, len(gains), replace=False)
    results = [
        _implanted(_analysed(case.noise, gain, seed), label, rng)
        for label, gain, seed in zip(_PEOPLE.index, gains, seeds, strict=True)
    ]
    design = design_of({"between": "group"}, _PEOPLE, results, rng)
    measures = list(METHOD.measures(design.cohort, _SETTINGS))
    plain, compared = (
        with_surface_maps(Result(), one, measures, _SETTINGS.clusters)
        for one in (plain_design(design.cohort), design)
    )
    counts = plain.table("responsive")[["responsive", "contacts"]].sum()
    share = {
        "row": "Group: `share` in `_responsive.tsv`",
        "rejected": [counts["responsive"] / counts["contacts"]],
    }
    between = rejections([compared], _SETTINGS).assign(row=f"{ON_THE_SURFACE}, 5 against 7")
    return pd.concat([rejections([plain], _SETTINGS), between, pd.DataFrame(share)])


@cache
def _analysed(noise: Noise, gain: float, seed: int) -> Result:
    rng = np.random.default_rng(seed)
    (signal,) = noise(rng, 1, 6)
    onsets, response = random_onsets(rng, signal, 20, 1.0), np.zeros(signal.data.shape[1], np.float32)
    shape = gain * rng.lognormal(0, 0.3) * bump(np.arange(0, 0.6, 1 / signal.rate), 0.25, 0.1)
    add_responses(response, signal.rate, onsets, shape)
    person = Person(
        replace(signal, data=signal.data * np.sqrt(1 + response)), pd.DataFrame({"onset": onsets})
    )
    return participant_level([person], _SETTINGS, rng)[0]


def _implanted(result: Result, label: str, rng: np.random.Generator) -> Result:
    n = rng.integers(2, 7)
    result = result.at_channels(np.arange(6) < n)
    along = rng.normal(-20, 10) + 10 * (np.arange(n) - n / 2)
    places = np.column_stack([np.full(n, -64), along, rng.normal(-5, 5) - 0.33 * along])
    sensors = result.sensors.assign(hemisphere="L", desikan="superiortemporal")
    sensors[["x", "y", "z"]] = fsaverage().pial["L"].locate(places).on(fsaverage().pial["L"])
    tables = {**result.tables, "sensors": sensor_table(sensors)}
    return replace(result, tables=tables, provenance=Provenance(Key(label, datatype="ieeg"), "a", "", {}))


STUDY = Study(_study, Simulated(50, 60, "ecog"), ECOG, has_neighbouring_effect=False, has_trial_counts=False)
