"""Whether a frequency effect is only a power effect on one flank of the alpha peak."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.sensitivity.correlations import FLANK, fine_frequencies
from bids_app.analyses.sensitivity.settings import Sensitivity
from bids_app.anatomy.sensors import named
from bids_app.derivatives.clusters import channels_in
from bids_app.derivatives.statistics import test_row, with_note
from bids_app.errors import listing
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult, one_sample, spearman

OFFSETS = np.arange(-FLANK, FLANK + 1)


def followup_channels(averages: Averages, settings: Sensitivity) -> Bool:
    """(channels,): those that the settings name, or else those in both kinds of cluster."""
    chosen = named(averages.cohort.sensors, settings.channels or ())
    power, frequency = averages.significant("power"), averages.significant("frequency")
    if not settings.channels and power is not None and frequency is not None:
        alpha = within(averages.maps["power"].frequencies, settings.alpha_band)
        chosen = channels_in(power[:, alpha]) & channels_in(frequency)
    if not chosen.any():
        where = (
            "has a name in 'channels'"
            if settings.channels
            else "lies in both an alpha power and a frequency cluster"
        )
        averages.cohort.notes.info(f"No follow-up: no channel {where}.")
    return chosen


def followup_rows(cohort: Cohort, channels: Bool, band: tuple[int, int]) -> pd.DataFrame:
    def means(name: str) -> Float:
        return mean_of_known(
            cohort.align(lambda result: np.asarray(result.arrays[name]))[:, channels], axis=1
        )

    frames, peakless = [], []
    found = zip(
        cohort.members, *map(means, ("spectrum", "fine_power", "uncontrolled", "controlled")), strict=True
    )
    for label, spectrum, power, uncontrolled, controlled in found:
        if not np.any(np.diff(spectrum) > 0):
            peakless.append(f"sub-{label}")
            continue
        peak = FLANK + int(np.argmax(spectrum[FLANK:-FLANK]))
        own = {
            "power_effect": power[peak + OFFSETS],
            "frequency_effect": uncontrolled,
            "controlled_effect": controlled[peak + OFFSETS],
        }
        frames.append(
            pd.DataFrame(
                {"participant": f"sub-{label}", "peak": fine_frequencies(band)[peak], "offset": OFFSETS} | own
            )
        )
    if peakless:
        cohort.notes.warn(
            f"Left out of the follow-up for want of an alpha peak: {listing(peakless)}.", len(peakless)
        )
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()


def by_participant(rows: pd.DataFrame) -> pd.DataFrame:
    """The frequency effect, the mean power effect, and the power effect's lower minus its upper flank."""
    power = rows.pivot(index="participant", columns="offset", values="power_effect")
    asymmetry = power[OFFSETS[:FLANK]].mean(axis=1) - power[OFFSETS[-FLANK:]].mean(axis=1)
    return pd.DataFrame(
        {
            "frequency": rows.groupby("participant")["frequency_effect"].first(),
            "power": power.mean(axis=1),
            "asymmetry": asymmetry,
        }
    )


def followup_tests(rows: pd.DataFrame) -> list[dict[str, Any]]:
    def row(name: str, verdict: TestResult, **where: Any) -> dict[str, Any]:
        return test_row(name, with_note(verdict, "descriptive"), **where)

    people, tests = by_participant(rows), []
    for offset, own in rows.groupby("offset"):
        tests.append(row("power_around_peak", one_sample(own["power_effect"].to_numpy()), frequency=offset))
        tests.append(
            row(
                "frequency_controlled",
                one_sample(own["controlled_effect"].to_numpy(), tail=-1),
                frequency=offset,
            )
        )
    return [
        *sorted(tests, key=lambda test: test["test"], reverse=True),
        row("frequency_uncontrolled", one_sample(people["frequency"].to_numpy(), tail=-1)),
        row("power_frequency", spearman(people["power"], people["frequency"])),
        row("asymmetry_frequency", spearman(people["asymmetry"], people["frequency"])),
    ]
