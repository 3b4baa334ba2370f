"""One person with six channels. There is no p-value, but the report says whether alpha has a peak."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from benchmarks.calibration import Case, Effect, Study
from benchmarks.calibration.noise import Simulated
from benchmarks.calibration.running import Person, participant_level, settings_of
from benchmarks.calibration.verdicts import claims
from bids_app.analyses.spectrum.report import items

_SETTINGS = settings_of("spectrum")


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    noise = replace(case.noise, seconds=rng.integers(30, 121), alpha=0.5 * (case.effect is Effect.PLANTED))
    results = participant_level([Person(noise(rng, 1, 6)[0], pd.DataFrame({"onset": [0.0]}))], _SETTINGS, rng)
    return claims(results, lambda result: islice(items(result, _SETTINGS), 1), "The alpha peak lies at")


STUDIES = {"spectrum": Study(_study, Simulated(100, 120), None, has_neighbouring_effect=False)}
