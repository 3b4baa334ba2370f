"""The tables of seven people's contacts, as the group level of `multisensory` tests them.

Every effect varies between the people, in level and slope, around zero. A planted one is an SD away from it.
"""

import numpy as np
import pandas as pd

from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.tables import Case, Effect
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.methods.multisensory.statistics import group_tests
from bids_app.numerics.arrays import Float
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.details import GroupDetails
from bids_app.results.result import Result
from bids_app.results.statistics import tests_table

_SETTINGS = Multisensory(method="multisensory", auditory={"kind": "trial"}, asynchrony="asynchrony")
_SHARE_AS_PUBLISHED = 0.1
"""The published mixed models take most of the time, so only some of the studies get them."""


def study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    owner, size = np.repeat(np.arange(7), rng.integers(3, 8, 7)), float(case.effect is Effect.PLANTED)

    def varying(along: Float) -> Float:
        level, slope = rng.normal(size, 1, 7), rng.normal(size, 0.5, 7)
        return level[owner] + slope[owner] * along + rng.normal(0, 1, len(owner))

    y = rng.normal(0, 0.7, 7)[owner] + rng.normal(0, 1, len(owner))
    visual, auditory = varying(y), varying(y)
    columns = {
        "visual": visual,
        "auditory": auditory,
        "interaction": varying(visual) + size * auditory,
        "interaction_peak_time": varying(y),
    }
    halves = {
        f"{name}_half{half}": value + rng.normal(0, 0.3, len(y))
        for name, value in columns.items()
        for half in (1, 2)
    }
    additive = 10 + varying(y)
    errors = {"error_additive": additive, "error_interaction": additive - varying(y)}
    names = pd.DataFrame({"participant": [f"sub-{i}" for i in owner], "channel": np.arange(len(owner))})
    contacts = names.assign(hemisphere="L", y=y, interaction_p=np.nan, **columns, **halves, **errors)
    cells, rows = _cells(rng, names, owner, size), []
    for variant in (CALIBRATED, PUBLISHED) if rng.random() < _SHARE_AS_PUBLISHED else (CALIBRATED,):
        result = tested(contacts.assign(variant=variant), cells.assign(variant=variant), variant)
        rows.append(rejections([result], _SETTINGS).query("~row.str.contains('evidence')"))
    return pd.concat(rows)


def tested(contacts: pd.DataFrame, cells: pd.DataFrame, variant: str) -> Result:
    """Return a group's result that holds only the tests of one variant."""
    tests = tests_table(group_tests(contacts, cells, variant))
    return Result({"tests": tests}, details=GroupDetails([]).stored())


def _cells(rng: np.random.Generator, names: pd.DataFrame, owner: np.ndarray, size: float) -> pd.DataFrame:
    contact, condition, exemplar, outcome = np.indices((len(owner), 3, 4, 2)).reshape(4, -1)
    response = (
        rng.normal(0, 1, len(owner))[contact]
        + rng.normal(0, 1, 7)[owner[contact]]
        + rng.normal(0, 0.5, 4)[exemplar]
    )
    response += (
        rng.normal(0, 0.3, (7, 3))[owner[contact], condition]
        + rng.normal(0, 0.3, (7, 2))[owner[contact], outcome]
    )
    response += 0.5 * size * (outcome + (condition == 0))
    labels = {
        "condition": condition.astype(str),
        "exemplar": exemplar.astype(str),
        "outcome": outcome.astype(str),
    }
    return names.iloc[contact].assign(**labels, n=8, response=response + rng.normal(0, 1, len(contact)))
