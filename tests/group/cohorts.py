"""Cohorts made straight from arrays."""

import mne
import numpy as np
import pandas as pd
from scipy import stats

from bids_app.anatomy.sensors import sensor_table
from bids_app.group.cohort import Cohort
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.notes import Notes
from bids_app.results.result import Result

TIMES = np.arange(10) / 10
NAMES = ["Fz", "Cz", "Pz", "C3"]
WAVE = Label("wave")


def scalp(names=NAMES):
    known = mne.channels.make_standard_montage("colin27_1005").get_positions()["ch_pos"]
    rows = pd.DataFrame([1000 * known[name] for name in names], columns=list("xyz"))
    return sensor_table(rows.assign(channel=names, type="eeg", hemisphere="n/a", desikan="n/a"))


def contacts(regions):
    sides, labels = zip(*(region.split() for region in regions), strict=True)
    names = [f"E{index}" for index in range(len(regions))]
    rows = {"channel": names, "type": "ecog", "x": 0.0, "y": 0.0, "z": 0.0}
    return sensor_table(pd.DataFrame(rows | {"hemisphere": sides, "desikan": labels}))


def with_curve(data, sensors=None, times=TIMES, unit="%"):
    sensors = sensors or scalp()
    return Result(
        {"sensors": sensors}, {WAVE: at_channels(np.asarray(data), sensors.rows, unit, 20, times=times)}
    )


def cohort_of(*participants):
    """Each argument is a result, or a list with one for each session."""
    members = {f"{i:02d}": own if isinstance(own, list) else [own] for i, own in enumerate(participants)}
    return Cohort(members, Notes(), 0)


def noted(cohort):
    return " ".join(note.text for note in cohort.notes)


def exact_spearman(x, y, alternative="two-sided"):
    """rho, and its p among all pairings, from SciPy."""
    ranks = stats.zscore(stats.rankdata([x, y], axis=1), axis=1)
    test = stats.permutation_test(
        (ranks[0],),
        lambda own, axis: np.mean(own * ranks[1], axis=axis),
        permutation_type="pairings",
        n_resamples=np.inf,
        alternative=alternative,
    )
    return test.statistic, test.pvalue
