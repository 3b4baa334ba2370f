"""Connectivity and coupling against their peers, and their peak memory through the command.

Ours is the whole participant step on a cleaned signal, with its tests and tables. A peer only estimates.
"""

import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal as scipy_signal

from benchmarks.calibration.running import Person, analyse, settings_of
from benchmarks.speed import Row, difference
from benchmarks.speed.recordings import measure, write_participant
from bids_app.dataset.formats.base import Stretch
from bids_app.methods.segments import BLOCKS
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.results import Label
from bids_app.simulate.signals import band_noise, pink_noise

_UNFILTERED = {"highpass": False, "lowpass": False, "resample": False}
_NO_EVENTS = pd.DataFrame({"onset": [0.0], "trial_type": ["start"]})
_SURROGATES = 200
_STEP = 6  # The analytic signals of bands 40 Hz wide are kept at every sixth sample, as ours are.


def connectivity(rng: np.random.Generator) -> Iterator[Row]:
    """Time the wPLI of all pairs of 64 channels, for 20 minutes at 125 Hz, in the five default bands."""
    from mne_connectivity import spectral_connectivity_epochs

    rate, length = 125.0, 250
    volts = 1e-5 * pink_noise(rng, (64, 600 * length))
    volts[1:] += 0.5 * np.roll(volts[:-1], 2, axis=1)
    settings = settings_of("connectivity", preprocess=_UNFILTERED)
    ours, result = cpu_seconds(lambda: analyse(person_of(volts, rate), settings, rng))
    lows, highs = np.array(list(settings.bands.values()), float).T
    starts = _overlapping_starts(volts.shape[1], length)

    def estimate() -> np.ndarray:
        epochs = np.lib.stride_tricks.sliding_window_view(volts, length, axis=1).swapaxes(0, 1)[starts]
        options = {"fmin": tuple(lows), "fmax": tuple(highs - 0.25), "faverage": True, "block_size": 250}
        found = spectral_connectivity_epochs(
            epochs, method="wpli2_debiased", mode="fourier", sfreq=rate, **options
        )
        return found.get_data("dense")

    peer, theirs = cpu_seconds(estimate)
    first, second = np.triu_indices(64, 1)
    error = difference(result.labelled[Label("all")].data, theirs[second, first])
    yield Row("All pairs, against mne-connectivity", ours, peer, 5, error, 1e-4)


def coupling(rng: np.random.Generator) -> Iterator[Row]:
    """Time comodulograms of 10 × 15 cells with 200 surrogates, for 2 channels and 2 minutes at 500 Hz."""
    from pactools.bandpass_filter import multiple_band_pass

    rate, shape = 500.0, (2, 60_000)
    theta = band_noise(rng, shape, rate, 5, 7)
    gamma = (1 + 0.8 * np.cos(np.angle(scipy_signal.hilbert(theta)))) * band_noise(rng, shape, rate, 90, 110)
    volts = 1e-5 * (pink_noise(rng, shape) + theta + 0.5 * gamma).astype(np.float32)
    slow = np.arange(2.0, 21, 2)[:, None] + [-1, 1]
    fast = np.arange(50.0, 191, 10)[:, None] + [-20, 20]
    settings = settings_of("coupling", phase=slow.tolist(), amplitude=fast.tolist(), surrogates=_SURROGATES)
    ours, result = cpu_seconds(lambda: analyse(person_of(volts, rate), settings, rng))
    index = result.labelled[Label("all")].data

    peer, theirs = cpu_seconds(lambda: [_tensorpac(channel, rate, slow, fast) for channel in volts])
    yield Row("Comodulogram, against tensorpac", ours, peer, 5, difference(index, np.array(theirs)), 0.05)

    # Its filters are not ours, so only the planted cell is compared.
    peer, theirs = cpu_seconds(lambda: [_pactools(channel, rate, slow, fast) for channel in volts])
    amplitudes = np.abs(multiple_band_pass(volts, rate, 100.0, 40.0)[0])
    rms_over_mean = np.sqrt(np.mean(amplitudes**2, axis=1)) / amplitudes.mean(axis=1)
    error = difference(index[:, 2, 5], np.array(theirs)[:, 2, 5] * rms_over_mean)
    yield Row("Comodulogram, against pactools", ours, peer, 5, error, 0.2)


def network_memory(scratch: Path) -> Iterator[str]:
    """Measure the peak memory of both levels with their reports, and at ten times the length."""
    for label in ("01", "02", "03", "04", "05", "06"):
        write_participant(scratch / "wide", label, 2, channels=256, kind="EEG")
    for minutes in (6, 60):
        write_participant(scratch / f"{minutes}", "01", minutes, channels=64)
    for method in ("connectivity", "coupling"):
        plan = scratch / f"{method}.toml"
        plan.write_text(f'[preprocess]\nica = false\n[analysis.network]\nmethod = "{method}"\n')
        participant, group = (_peak(scratch / "wide", plan, level) for level in ("participant", "group"))
        yield f"| `{method}`, 256 channels: each level | {participant:.2f} GB, {group:.2f} GB |"
        short, long = (_peak(scratch / name, plan, "participant") for name in ("6", "60"))
        yield f"| `{method}`, 6 and 60 min | {short:.2f} GB, {long:.2f} GB ({long / short:.2f}×) |"


def _peak(root: Path, plan: Path, level: str) -> float:
    out = root.with_name(f"{root.name}-{plan.stem}")
    return measure(root, out, level, "--config-file", plan, "--nprocs", 1, "--skip-bids-validation")[1]


def _tensorpac(volts: np.ndarray, rate: float, slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    """Return one channel's index (slow, fast). It gets our filters, and decimated phases and amplitudes."""
    from tensorpac import Pac

    def analytic(band: np.ndarray) -> np.ndarray:
        sections = scipy_signal.butter(4, band, "bandpass", fs=rate, output="sos")
        passed = scipy_signal.sosfiltfilt(sections, volts).astype(np.float32)
        return scipy_signal.hilbert(passed)[None, ::_STEP]

    phases = np.angle([analytic(band) for band in slow])
    amplitudes = np.abs([analytic(band) for band in fast])
    means = amplitudes.mean(axis=2, keepdims=True)
    estimator = Pac(idpac=(1, 2, 4), f_pha=slow, f_amp=fast, verbose="ERROR")
    estimator.fit(phases, amplitudes / means - 1, _SURROGATES, n_jobs=1, random_state=0, verbose="ERROR")
    return estimator.pac[..., 0].T


def _pactools(volts: np.ndarray, rate: float, slow: np.ndarray, fast: np.ndarray) -> np.ndarray:
    """Return one channel's index (slow, fast), which this peer divides by the amplitude's RMS."""
    from pactools import Comodulogram

    bands = {"low_fq_width": 2.0, "high_fq_range": fast.mean(axis=1), "high_fq_width": 40.0}
    options = {"method": "ozkurt", "n_surrogates": _SURROGATES, "progress_bar": False, "random_state": 0}
    return Comodulogram(rate, slow.mean(axis=1), **bands, **options).fit(volts).comod_


def _overlapping_starts(samples: int, length: int) -> np.ndarray:
    """Return where our segments begin: they overlap by half, but not across the ends of the blocks."""
    starts = np.arange(0, samples - length + 1, length // 2)
    blocks = np.arange(len(starts)) * BLOCKS // len(starts)
    return starts[np.diff(blocks, append=blocks[-1]) == 0]


def person_of(volts: np.ndarray, rate: float) -> Person:
    channels, samples = volts.shape
    timeline = Timeline(rate, (Segment(0, Stretch(0, samples, 0.0), rate, slice(0, samples)),))
    sensors = pd.DataFrame({"channel": [f"G{row + 1}" for row in range(channels)], "type": "ecog"})
    sensors[["x", "y", "z"]] = np.nan
    sensors[["hemisphere", "desikan", "destrieux", "region"]] = "n/a"
    return Person(Signal(volts, timeline, np.ones(samples, bool), sensors, "V"), _NO_EVENTS)


def cpu_seconds(function: Callable[[], Any]) -> tuple[float, Any]:
    """Return the lowest CPU time of up to seven runs that begin within 15 s, and the function's value."""
    times: list[float] = []
    while sum(times) < 15 and len(times) < 7:
        start = time.process_time()
        value = function()
        times.append(time.process_time() - start)
    return min(times), value
