"""Tests whether a frequency effect is only a power effect on one flank of the alpha peak."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.group.averages import Averages
from bids_app.group.cohort import Cohort
from bids_app.group.measures import Measure, array
from bids_app.group.pipeline import clusters_against_null
from bids_app.methods.sensitivity.correlations import FLANK, fine_frequencies
from bids_app.methods.sensitivity.outputs import FREQUENCY, POWER
from bids_app.methods.sensitivity.settings import Sensitivity
from bids_app.numerics.arrays import Bool, Float, within
from bids_app.numerics.averages import mean_of_known
from bids_app.numerics.inference.classical import TestResult, crossed_spearman, one_sample, spearman
from bids_app.results import CALIBRATED, PUBLISHED, Details, Notes, Row
from bids_app.results.clusters import channels_in
from bids_app.results.statistics import OUTDATED, test_row, with_note

OFFSETS = np.arange(-FLANK, FLANK + 1)
_ACROSS_PEOPLE = {"power_frequency": "power", "asymmetry_frequency": "asymmetry"}
_ARRAYS = ("spectrum", "fine_power", "uncontrolled", "controlled")
_HALF_ARRAYS = ("fine_power_halves", "uncontrolled_halves")
_ADJUSTED_ARRAYS = ("fine_power_adjusted", "uncontrolled_adjusted")
_POSTERIOR_Y = -30  # mm
AS_PUBLISHED = (Measure(POWER, min_neighbours=1), Measure(FREQUENCY, tail=-1, min_neighbours=1))
"""These are the paper's two cluster tests, whose correlations are partial for trial order alone."""


@dataclass(frozen=True)
class FollowUpDetails(Details):
    followup_channels: list[str]
    flank_channels: list[str] | None = None
    """These two name the channels of the published follow-up, and of the calibrated one."""


def posterior_channels(sensors: pd.DataFrame, settings: Sensitivity, notes: Notes) -> Bool:
    """Mark the (channels,) of `alpha_channels`, or else all that may lie at the back."""
    posterior = matching_channels(sensors, settings.alpha_channels)
    if posterior.any():
        return posterior
    notes.add("sensitivity.no-alpha-channels")
    y = sensors["y"].to_numpy()  # NaN, where there is no position, may be posterior
    return ~(y > _POSTERIOR_Y) | ~(y < _POSTERIOR_Y).any()


def followup_channels(averages: Averages, settings: Sensitivity) -> tuple[Bool, Bool]:
    """Mark the (channels,) of the calibrated follow-up, and those of the published one.

    Unless the settings name them, the first takes the posterior channels, which no effect has chosen, and the
    second those in both of the paper's kinds of cluster.
    """
    sensors, notes = averages.cohort.sensors, averages.cohort.notes
    if settings.channels:
        named = matching_channels(sensors, settings.channels)
        if not named.any():
            notes.add("sensitivity.no-follow-up")
        return named, named
    posterior, in_both = posterior_channels(sensors, settings, notes), np.zeros(len(sensors), bool)
    power, frequency = (_in_published_clusters(averages, measure) for measure in AS_PUBLISHED)
    if power is not None and frequency is not None:
        alpha = within(averages.labelled[POWER].frequencies, settings.alpha_band)
        in_both = channels_in(power[:, alpha]) & channels_in(frequency)
    if not in_both.any():
        notes.add("sensitivity.no-published-follow-up")
    return posterior, in_both


def _in_published_clusters(averages: Averages, measure: Measure) -> Bool | None:
    """Mark the (channels, frequencies, times) in significant clusters, or return None without a test."""
    test = clusters_against_null(replace(averages.cohort, notes=Notes()), measure, averages.settings)
    return None if test.clusters is None else test.significant


def followup_rows(cohort: Cohort, channels: Bool, band: tuple[int, int]) -> pd.DataFrame:
    """Return a row for each participant and offset from their alpha peak, averaged over some (channels,)."""

    def mean_at_channels(name: str) -> Float:
        values = cohort.align(lambda result: array(name)(result) if name in result.arrays else None)
        return mean_of_known(values[:, channels], axis=1)

    if not channels.any():
        return pd.DataFrame()
    spectra, power, uncontrolled, controlled = map(mean_at_channels, _ARRAYS)
    halves = list(map(mean_at_channels, _HALF_ARRAYS)) if cohort.holding(_HALF_ARRAYS[0]).members else []
    adjusted = []
    if cohort.holding(_ADJUSTED_ARRAYS[0]).members:
        adjusted = list(map(mean_at_channels, _ADJUSTED_ARRAYS))
    has_peak = np.any(np.diff(spectra) > 0, axis=1)
    if not has_peak.all():
        without_peak = np.array(cohort.participants)[~has_peak]
        cohort.notes.add("sensitivity.no-alpha-peak", len(without_peak), participants=without_peak)
    frames = []
    for row in np.flatnonzero(has_peak):
        peak = FLANK + int(np.argmax(spectra[row, FLANK:-FLANK]))
        around, peak_hz = peak + OFFSETS, fine_frequencies(band)[peak]
        columns = {"participant": cohort.participants[row], "peak": peak_hz, "offset": OFFSETS}
        columns |= {"power_effect": power[row, around], "frequency_effect": uncontrolled[row]}
        columns["controlled_effect"] = controlled[row, around]
        for half in (0, 1) if halves else ():
            columns[f"power_effect_half{half + 1}"] = halves[0][row, half, around]
            columns[f"frequency_effect_half{half + 1}"] = halves[1][row, half]
        if adjusted:
            columns["power_effect_adjusted"] = adjusted[0][row, around]
            columns["frequency_effect_adjusted"] = adjusted[1][row]
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames or [pd.DataFrame()], ignore_index=True)


def by_participant(rows: pd.DataFrame, part: str = "") -> pd.DataFrame:
    """Return the frequency effect, the mean power effect, and that of the lower minus the upper flank.

    part: `_half1` or `_half2` for the effects in half of the trials.
    """
    power = rows.pivot(index="participant", columns="offset", values=f"power_effect{part}")
    asymmetry = power[OFFSETS[:FLANK]].mean(axis=1) - power[OFFSETS[-FLANK:]].mean(axis=1)
    frequency = rows.groupby("participant")[f"frequency_effect{part}"].first()
    return pd.DataFrame({"frequency": frequency, "power": power.mean(axis=1), "asymmetry": asymmetry})


def published_tests(rows: pd.DataFrame) -> Iterator[Row]:
    """Control for one frequency at a time, and take both axes of a correlation from the same trials."""
    people = by_participant(rows)
    yield from _each_effect(rows, PUBLISHED)
    for offset, effect in rows.groupby("offset")["controlled_effect"]:
        test = one_sample(effect.to_numpy(), tail=-1)
        yield test_row("frequency_controlled", test, PUBLISHED, frequency=offset)
    for name, column in _ACROSS_PEOPLE.items():
        yield test_row(name, spearman(people[column], people["frequency"]), PUBLISHED)


def calibrated_tests(rows: pd.DataFrame, rng: np.random.Generator) -> Iterator[Row]:
    """Yield the tests that hold their error rate, given rows from channels that no effect has chosen."""
    yield from _each_effect(rows, CALIBRATED)
    yield test_row("frequency_controlled", _shift_test(rows))
    for name, column in _ACROSS_PEOPLE.items():
        test = TestResult(note=OUTDATED)
        if "frequency_effect_half1" in rows:
            first, second = by_participant(rows, "_half1"), by_participant(rows, "_half2")
            x = np.array([first[column], second[column]])
            y = np.array([first["frequency"], second["frequency"]])
            test = with_note(crossed_spearman(x, y, rng), "across halves of the trials")
        yield test_row(name, test)


def _each_effect(rows: pd.DataFrame, variant: str) -> Iterator[Row]:
    for offset in OFFSETS.tolist():
        test = _effect_test(rows, "power_effect", offset, 0, variant)
        yield test_row("power_around_peak", test, variant, frequency=offset)
    yield test_row("frequency_uncontrolled", _effect_test(rows, "frequency_effect", 0, -1, variant), variant)


def _effect_test(
    rows: pd.DataFrame, column: str, offset: int, tail: int, variant: str = CALIBRATED
) -> TestResult:
    """Test an effect at one offset. The estimate is its mean, and the calibrated test takes it adjusted."""
    rows = rows[rows["offset"] == offset]
    test = one_sample(rows[column].to_numpy(), tail)
    if variant == PUBLISHED:
        return test
    if f"{column}_adjusted" not in rows:
        return TestResult(test.estimate, n=test.n, note=OUTDATED)
    return replace(one_sample(rows[f"{column}_adjusted"].to_numpy(), tail), estimate=test.estimate)


def _shift_test(rows: pd.DataFrame) -> TestResult:
    """Test whether alpha slows as the JND grows, in a way that no change in its power could mimic.

    An oscillator that grows or fades moves power one way at every frequency. One that slows raises power
    below the peak and lowers it above. So all three parts must pass, and the weakest is the test. A partial
    correlation would not do, even for all frequencies at once, since a single trial's power is too noisy.
    """
    parts = {
        "the frequency falls": _effect_test(rows, "frequency_effect", 0, -1),
        f"power rises {FLANK} Hz below the peak": _effect_test(rows, "power_effect", -FLANK, 1),
        f"power falls {FLANK} Hz above the peak": _effect_test(rows, "power_effect", FLANK, -1),
    }
    weakest = max(parts, key=lambda part: np.nan_to_num(parts[part].p, nan=np.inf))
    smallest_p = max(test.smallest_p for test in parts.values())
    return with_note(replace(parts[weakest], smallest_p=smallest_p), f"the weakest of three parts: {weakest}")
