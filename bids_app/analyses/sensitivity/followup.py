"""Whether a frequency effect is only a power effect on one flank of the alpha peak."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.sensitivity.correlations import FLANK, FOLLOW_UP_ARRAYS, fine_frequencies
from bids_app.analyses.sensitivity.settings import Sensitivity
from bids_app.anatomy.sensors import matching_channels
from bids_app.derivatives.clusters import channels_in
from bids_app.derivatives.statistics import Row, test_row, with_note
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult, one_sample, spearman

OFFSETS = np.arange(-FLANK, FLANK + 1)


def followup_channels(averages: Averages, settings: Sensitivity) -> Bool:
    """(channels,): those that the settings name, or else those in both kinds of cluster."""
    chosen = matching_channels(averages.cohort.sensors, settings.channels or ())
    power, frequency = averages.significant("power"), averages.significant("frequency")
    if not settings.channels and power is not None and frequency is not None:
        alpha = within(averages.maps["power"].frequencies, settings.alpha_band)
        chosen = channels_in(power[:, alpha]) & channels_in(frequency)
    if not chosen.any():
        where = "is named in 'channels'"
        if not settings.channels:
            where = "lies in both an alpha power and a frequency cluster"
        averages.cohort.notes.info(f"There is no follow-up, because no channel {where}.")
    return chosen


def followup_rows(cohort: Cohort, channels: Bool, band: tuple[int, int]) -> pd.DataFrame:
    """A row for each participant and offset from their alpha peak. channels: (channels,), to average over."""

    def mean_at_channels(name: str) -> Float:
        """(participants, frequencies), or (participants,) for the uncontrolled effect."""
        return mean_of_known(cohort.align(lambda r: np.asarray(r.arrays[name]))[:, channels], axis=1)

    spectra, power, uncontrolled, controlled = map(mean_at_channels, FOLLOW_UP_ARRAYS)
    has_peak = np.any(np.diff(spectra) > 0, axis=1)
    cohort.warn_of(~has_peak, "These participants have no alpha peak, so the follow-up leaves them out")
    frames = []
    for row in np.flatnonzero(has_peak):
        peak = FLANK + int(np.argmax(spectra[row, FLANK:-FLANK]))
        around, peak_hz = peak + OFFSETS, fine_frequencies(band)[peak]
        rows = pd.DataFrame({"participant": cohort.participants[row], "peak": peak_hz, "offset": OFFSETS})
        rows = rows.assign(power_effect=power[row, around], frequency_effect=uncontrolled[row])
        frames.append(rows.assign(controlled_effect=controlled[row, around]))
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def by_participant(rows: pd.DataFrame) -> pd.DataFrame:
    """The frequency effect, the mean power effect, and the power effect's lower minus its upper flank."""
    power = rows.pivot(index="participant", columns="offset", values="power_effect")
    asymmetry = power[OFFSETS[:FLANK]].mean(axis=1) - power[OFFSETS[-FLANK:]].mean(axis=1)
    frequency = rows.groupby("participant")["frequency_effect"].first()
    return pd.DataFrame({"frequency": frequency, "power": power.mean(axis=1), "asymmetry": asymmetry})


def followup_tests(rows: pd.DataFrame) -> list[Row]:
    people, tests = by_participant(rows), []

    def add(name: str, test: TestResult, **where: Any) -> None:
        tests.append(test_row(name, with_note(test, "descriptive"), **where))

    for offset, effect in rows.groupby("offset")["power_effect"]:
        add("power_around_peak", one_sample(effect.to_numpy()), frequency=offset)
    for offset, effect in rows.groupby("offset")["controlled_effect"]:
        add("frequency_controlled", one_sample(effect.to_numpy(), tail=-1), frequency=offset)
    add("frequency_uncontrolled", one_sample(people["frequency"].to_numpy(), tail=-1))
    add("power_frequency", spearman(people["power"], people["frequency"]))
    add("asymmetry_frequency", spearman(people["asymmetry"], people["frequency"]))
    return tests
