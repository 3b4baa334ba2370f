"""Whether a frequency effect is only a power effect on one flank of the alpha peak."""

from typing import Any

import numpy as np
import pandas as pd

from bids_app.analyses.cohort import Cohort, mean_and_error
from bids_app.analyses.inference import test_row, with_note
from bids_app.analyses.sensitivity.correlations import FLANK, fine_frequencies
from bids_app.errors import listing
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.inference.classical import TestResult, one_sample, spearman

OFFSETS = np.arange(-FLANK, FLANK + 1)


def followup_rows(cohort: Cohort, channels: Bool, band: tuple[int, int]) -> pd.DataFrame:
    def means(name: str) -> Float:
        return mean_and_error(
            cohort.align(lambda result: np.asarray(result.arrays[name]))[:, channels].swapaxes(0, 1)
        )[0]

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
