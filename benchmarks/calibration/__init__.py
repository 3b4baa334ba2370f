"""Error rates and power of every test, over many small studies that the shipped steps analyse."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from importlib import import_module

import joblib
import numpy as np
import pandas as pd

from benchmarks.calibration.noise import Noise, Recorded, Simulated
from bids_app.numerics.threads import using_threads

METHODS = (
    "deconvolution",
    "timefrequency",
    "spectrum",
    "multisensory",
    "phase-opposition",
    "tracking",
    "sensitivity",
)
_STUDIES_PER_TASK = 10


class Effect(Enum):
    NONE = "none"
    NEIGHBOURING = "neighbouring"
    """A real effect of another kind, which some tests must not take for their own."""
    PLANTED = "planted"


@dataclass(frozen=True)
class Case:
    noise: Noise
    effect: Effect = Effect.NONE
    equal: bool = False
    """Whether the conditions have equally many trials."""


@dataclass(frozen=True)
class Study:
    run: Callable[[Case, np.random.Generator], pd.DataFrame]
    """Makes and analyses one study, and gives its `rejections`. With a neighbouring effect, it gives only
    those of the tests whose null still holds."""
    simulated: Simulated | None
    recorded: Recorded | None
    has_neighbouring_effect: bool = True
    has_trial_counts: bool = True
    """Whether they can be unequal."""


def studies_of(method: str) -> dict[str, Study]:
    """By title."""
    return import_module(f"{__name__}.{method.replace('-', '_')}").STUDIES


def rejection_rates(study: Study, case: Case, seeds: range, jobs: int = 1) -> pd.DataFrame:
    """For each row, its `rate`, and in how many `studies` it had a p."""
    tasks = [seeds[first : first + _STUDIES_PER_TASK] for first in range(0, len(seeds), _STUDIES_PER_TASK)]
    found = joblib.Parallel(jobs)(joblib.delayed(_run)(study, case, task) for task in tasks)
    by_row = pd.concat(found).groupby(level="row", sort=False)
    return pd.DataFrame({"rate": by_row.mean(), "studies": by_row.count()})


def _run(study: Study, case: Case, seeds: range) -> pd.Series:
    with using_threads(1):
        rows = [study.run(case, np.random.default_rng([seed, case.equal])) for seed in seeds]
    return pd.concat([found.groupby("row", sort=False)["rejected"].mean() for found in rows])
