"""One patient's tests where interictal spikes are masked, each in its contact alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import schedule, unit_size
from benchmarks.calibration.noise import ECOG, Recorded, Simulated
from benchmarks.calibration.p_values import rejections
from benchmarks.calibration.running import Person, participant_level, settings_of
from benchmarks.calibration.tables import Case, Effect, Table, one_by_one
from bids_app.dataset.formats.base import Stretch
from bids_app.numerics.arrays import Float
from bids_app.numerics.signal.filters import Filter
from bids_app.preprocess.cleaner import filtered
from bids_app.preprocess.gaps import Gaps
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spans import bridge
from bids_app.preprocess.spikes import find_spikes
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.simulate.signals import add_responses, bump

_RATE, _SECONDS, _CONTACTS = 250, 100, 2
_SPIKES_A_MINUTE = (5, 15)
_KEYS = {"contrasts": {"difference": {"a": 1, "b": -1}}, "flips": 199}
_KERNELS = _KEYS | {"window": [-0.1, 0.6], "terms": {kind: {"events": {"kind": kind}} for kind in "ab"}}
_BROADBAND = {"resample": 25, "broadband_method": "hilbert", "broadband_range": [70, 90]}
_OF_EVENTS = [
    settings_of("deconvolution", preprocess={"resample": 50, "lowpass": 15}, **_KERNELS),
    settings_of("deconvolution", signal="broadband", preprocess=_BROADBAND, **_KERNELS),
    settings_of(
        "timefrequency",
        condition="kind",
        frequencies=[20, 80],
        window=[0, 0.5],
        step=0.1,
        baseline=[-0.3, -0.1],
        preprocess={"highpass": False},
        **_KEYS,
    ),
]
_SPECTRA = settings_of(
    "spectrum", condition="kind", segment=2.0, range=[4, 40], aperiodic_range=[4, 4.1], bands={}, **_KEYS
)
_ROWS = 40


def with_masked_spikes(signal: Signal, rng: np.random.Generator) -> Signal:
    """Plant spikes in every contact, and mask those that the shipped detector finds."""
    data, seconds = signal.data.copy(), len(signal.valid) / signal.rate
    times = np.arange(0, 0.5, 1 / signal.rate)
    spike_and_wave = 0.3 * bump(times, 0.22, 0.06) - bump(times, 0.06, 0.01)
    for row, size in zip(data, unit_size(signal), strict=True):
        onsets = rng.uniform(0, seconds - 1, rng.poisson(rng.uniform(*_SPIKES_A_MINUTE) * seconds / 60))
        add_responses(row, signal.rate, onsets, 12 * size * rng.lognormal(0, 0.2) * spike_and_wave)
    gaps = find_spikes(data, signal.timeline, signal.valid, signal.gaps).gaps
    for row in gaps.spans:
        bridge(data[row : row + 1], signal.timeline, gaps.mask(row, len(signal.valid)))
    return replace(signal, data=data, gaps=gaps)


def _study(case: Case, rng: np.random.Generator) -> pd.DataFrame:
    """Analyse one recording in four ways. For the spectra it is cut into rows, whatever its events."""
    signal = _background(case, rng)
    onsets, conditions = schedule(case.design, signal, (40, 40), 0.9, rng)
    events = pd.DataFrame({"onset": onsets, "kind": np.where(conditions == 0, "a", "b")})
    length = _SECONDS / _ROWS
    rows = pd.DataFrame({"onset": length * np.arange(_ROWS), "duration": 0.95 * length})
    rows["kind"] = rng.permutation(np.resize(["a", "b"], _ROWS))
    if case.effect is Effect.PLANTED:
        signal = _with_effects(signal, onsets[conditions == 0], rows[rows["kind"] == "a"])
    signal, tests = with_masked_spikes(signal, rng), []
    for settings in [*_OF_EVENTS, _SPECTRA]:
        person = Person(signal, rows if settings is _SPECTRA else events)
        found = rejections(participant_level([person], settings, rng), settings)
        tests.append(found.assign(row=found["row"] + f" (`{settings.method}`)")[found["about"] != "b"])
    return pd.concat(tests)


def _with_effects(signal: Signal, onsets: Float, rows: pd.DataFrame) -> Signal:
    """Add a wave and a rise of power after each onset in s, and raise the power throughout some rows."""
    response, wave, steady = np.zeros((3, len(signal.valid)), np.float32)
    times = np.arange(0, 0.5, 1 / signal.rate)
    shape = bump(times, 0.25, 0.08)
    add_responses(response, signal.rate, onsets, shape)
    add_responses(wave, signal.rate, onsets, shape * (1 + 0.3 * np.cos(2 * np.pi * 20 * times)))
    for row in rows.itertuples():
        steady[round(row.onset * signal.rate) : round((row.onset + row.duration) * signal.rate)] = 0.4
    data = signal.data * np.sqrt(1 + response + steady) + unit_size(signal) * wave
    return replace(signal, data=data.astype(np.float32))


def _background(case: Case, rng: np.random.Generator) -> Signal:
    """Return simulated noise, or some contacts of the real recording from a random time on."""
    if not isinstance(case.noise, Recorded):
        return case.noise(rng, 1, _CONTACTS)[0]
    whole, n = _resampled(case.noise), _RATE * _SECONDS
    rows, start = rng.permutation(len(whole.data))[:_CONTACTS], rng.integers(len(whole.valid) - n)
    timeline = Timeline(_RATE, (Segment(0, Stretch(0, n, 0.0), _RATE, slice(0, n)),))
    sensors = whole.sensors.iloc[rows].reset_index(drop=True)
    place = slice(start, start + n)
    return Signal(whole.data[rows, place], timeline, whole.valid[place], sensors, whole.unit, Gaps())


@cache
def _resampled(recorded: Recorded) -> Signal:
    return filtered(recorded.signals[0], Filter(), _RATE, Scratch())


_SIMULATED = Simulated(_RATE, _SECONDS, "ecog", alpha=0)
TABLES = [
    Table(
        "Masked spikes",
        "One patient has two contacts for 100 s, and each has 5 to 15 spikes a minute, of about "
        '12 SD, at times of its own. The detector of `spikes = "mask"` finds them, and each is masked in its '
        "contact alone. There are 40 events of each of two conditions or, for the spectra, 20 rows of each. "
        "The planted effect is a wave of 1 SD, with a ripple of 20 Hz, and twice the power after the first "
        "condition's events, and 40 % more power in its rows.",
        one_by_one(_study),
        {
            "Simulated": Case(_SIMULATED),
            "Real": Case(ECOG, guarded=True),
            "Power": Case(_SIMULATED, Effect.PLANTED),
        },
        remarks="A spike that the detector misses stays in the data, as it would in a study.",
    ),
]
