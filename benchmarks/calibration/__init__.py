"""False-positive rates of every test, over many small studies that are simulated as arrays."""

from collections.abc import Callable
from importlib import import_module

import joblib
import numpy as np
import pandas as pd

from bids_app.numerics.threads import using_threads

STUDIES = (
    "deconvolution",
    "timefrequency",
    "contacts",
    "multisensory",
    "opposition",
    "tracking",
    "sensitivity",
)
Values = dict[tuple[str, str], float]
"""For each test and variant, whether it rejects, or the share of its channels that do."""


def rejection_rates(name: str, studies: int, jobs: int = 1) -> pd.Series:
    """By test and variant. A study without a p counts as one that does not reject."""
    study = import_module(f"{__name__}.{name}").null_study
    found = joblib.Parallel(jobs)(joblib.delayed(_seeded)(study, seed) for seed in range(studies))
    return pd.DataFrame([pd.Series(values) for values in found]).fillna(0).mean()


def rejects(p: np.ndarray | float) -> float:
    """The share of separate tests that reject."""
    return float(np.mean(np.asarray(p) <= 0.05))


def any_rejects(p: np.ndarray) -> float:
    """For a family of tests."""
    return float(np.any(np.asarray(p) <= 0.05))


def _seeded(study: Callable[[np.random.Generator], Values], seed: int) -> Values:
    with using_threads(1):
        return study(np.random.default_rng(seed))
