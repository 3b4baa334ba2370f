"""Seven participants, 96 trials each, whose auditory and visual responses simply add."""

import numpy as np
import pandas as pd

from benchmarks.calibration import Values, rejects
from benchmarks.calibration.noise import correlated_noise
from bids_app.analyses.multisensory.models import Models
from bids_app.analyses.multisensory.responses import Responses, against_baselines
from bids_app.analyses.multisensory.statistics import group_tests
from bids_app.numerics.regression.interaction import Spans, TrialDesign
from bids_app.simulate.multisensory import EDITS, LEADS, kernel_shapes

_TRIALS = pd.DataFrame(
    [(edit - lead, True, edit == 0) for lead in LEADS.values() for edit in EDITS.values()] * 8,
    columns=["asynchrony", "heard", "natural"],
)
_DESIGN = TrialDesign(_TRIALS["asynchrony"].to_numpy(), _TRIALS["heard"].to_numpy(), 100.0, Spans())
_NO_CELLS = pd.DataFrame(columns=["variant", "condition", "outcome", "n"])


def null_study(rng: np.random.Generator) -> Values:
    contacts = pd.concat([_participant(rng).assign(participant=label) for label in "abcdefg"])
    values = {}
    for variant in ("calibrated", "published"):
        tests = {
            row["test"]: row for row in group_tests(contacts, _NO_CELLS, variant) if np.isfinite(row["p"])
        }
        values |= {(name, variant): rejects(row["p"]) for name, row in tests.items()}
        values["interaction_p, per contact", variant] = rejects(
            contacts["interaction_p"][contacts["variant"] == variant]
        )
        values[f"visual_interaction's {variant} rho", "mean"] = tests["visual_interaction"]["estimate"]
    return values


def _participant(rng: np.random.Generator) -> pd.DataFrame:
    n = rng.integers(3, 8)
    starts = 300 * np.arange(len(_TRIALS))[:, None] + 120
    shapes = kernel_shapes(np.arange(1, 100) / 100)
    coefficients = np.zeros((248, n))
    for kernel, mean, spread in (("auditory", 116, 25), ("visual", 55, 15)):
        coefficients[_DESIGN.places[kernel]] = np.outer(
            shapes[kernel], np.abs(rng.normal(mean, spread) + rng.normal(0, spread, n))
        )
    window = starts + np.array(_DESIGN.lags)
    baseline = starts + np.arange(-100, -49)
    power = np.exp(0.4 * correlated_noise(rng, n, window.max() + 1))
    power[:, window] *= 1 + np.moveaxis((_DESIGN.matrices @ coefficients)[_DESIGN.kind], 2, 0) / 100
    parts = [against_baselines(row[None], window, baseline, np.zeros(len(window)), True) for row in power]
    pooled, levels, own = (np.stack(part, axis=1) for part in zip(*parts, strict=True))
    variants = {"calibrated": Responses(pooled, levels), "published": Responses(own, 0 * levels)}
    summaries = [
        Models(_DESIGN, _TRIALS, np.ones(len(_TRIALS), bool), responses, name).summary()
        for name, responses in variants.items()
    ]
    return pd.concat(summaries).rename_axis("channel").reset_index().assign(hemisphere="L", y=np.nan)
