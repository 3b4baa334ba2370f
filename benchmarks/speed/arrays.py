"""The numerical jobs."""

from collections.abc import Iterator

import mne
import mtrf
import numpy as np
from scipy import ndimage, stats

from benchmarks.speed import Row, difference, paired, timed
from bids_app import numerics
from bids_app.methods.wavelet_settings import DEFAULT_FREQUENCIES
from bids_app.numerics.inference.opposition import shuffled_labels
from bids_app.numerics.signal.wavelets import power_law_cycles
from bids_app.simulate.sensitivity import LEVELS, simulated_judgements
from bids_app.simulate.signals import pink_noise


def wavelets(rng: np.random.Generator) -> Iterator[Row]:
    signal = pink_noise(rng, (8, 240_000))
    frequencies = np.arange(70.0, 151, 2)
    cycles = power_law_cycles(frequencies)
    ours, power = timed(lambda: numerics.morlet_power(signal, 2000, frequencies, cycles, 100))
    peer, theirs = timed(
        lambda: mne.time_frequency.tfr_array_morlet(
            signal[None], 2000, frequencies, cycles, decim=20, output="power"
        )
    )
    yield Row(
        "Broadband wavelets",
        ours,
        peer,
        80,
        difference(2000 * power[..., 50:-50], theirs[0, ..., 50:-50]),
        1e-4,
    )


def deconvolution(rng: np.random.Generator) -> Iterator[Row]:
    signal = pink_noise(rng, (64, 450_000))
    samples = np.sort(rng.choice(np.arange(300, 449_000), 3000, replace=False))
    codes = rng.integers(1, 4, 3000)
    raw = mne.io.RawArray(signal, mne.create_info(64, 250, "eeg"))
    events = np.column_stack([samples, 0 * samples, codes])
    terms = [numerics.Term(samples[codes == code], range(-50, 251)) for code in (1, 2, 3)]

    def ours() -> np.ndarray:
        return np.vstack(numerics.deconvolve(signal, terms, intercept=False, folds=0).kernels)

    def peer() -> list[np.ndarray]:
        evokeds = mne.stats.linear_regression_raw(raw, events, {"a": 1, "b": 2, "c": 3}, -0.2, 1.0)
        return [evokeds[name].data for name in "abc"]

    error = difference(ours(), peer())
    yield Row("Deconvolution solve", *paired(ours, peer), 40, error, 1e-5)


def spectrogram(rng: np.random.Generator) -> Iterator[Row]:
    """The peer takes eight channels at a time, since its complex wavelet output would not fit otherwise."""
    signal, frequencies = pink_noise(rng, (64, 600_000)), np.array(DEFAULT_FREQUENCIES)
    cycles = power_law_cycles(frequencies)
    cues = 100 + np.cumsum(rng.integers(60, 90, 790))
    presses = cues + rng.integers(10, 45, 790)
    terms = [numerics.Term(samples, range(-30, 71)) for samples in (cues, presses)]
    samples = np.column_stack([cues, presses]).ravel()
    events = np.column_stack([samples, 0 * samples, np.tile([1, 2], 790)])

    def ours() -> np.ndarray:
        power = numerics.morlet_power(signal, 500, frequencies, cycles, 50).reshape(-1, 60_000)
        return 500 * np.vstack(numerics.deconvolve(power, terms, intercept=False, folds=0).kernels)

    def peer() -> list[np.ndarray]:
        power = [
            mne.time_frequency.tfr_array_morlet(part, 500, frequencies, cycles, decim=10, output="power")
            for part in signal.reshape(8, 1, 8, -1)
        ]
        raw = mne.io.RawArray(np.reshape(power, (-1, 60_000)), mne.create_info(64 * 20, 50, "eeg"))
        evokeds = mne.stats.linear_regression_raw(raw, events, {"cue": 1, "press": 2}, -0.6, 1.4)
        return [evokeds[name].data for name in ("cue", "press")]

    (seconds, maps), (peers, theirs) = timed(ours, 6), timed(peer)
    yield Row("Deconvolved maps", seconds, peers, 30, difference(maps, theirs), 1e-4)


def response_functions(rng: np.random.Generator) -> Iterator[Row]:
    yield _search(rng, 1, 64, 20)
    yield _search(rng, 16, 128, 10)


def _search(rng: np.random.Generator, features: int, rate: int, target: float) -> Row:
    stimuli = list(pink_noise(rng, (10, features, 60 * rate)).astype(float))
    responses = [pink_noise(rng, (64, 60 * rate)) + 0.2 * np.roll(x[0], 8) for x in stimuli]
    lags = range(int(np.floor(-0.05 * rate)), int(np.ceil(0.45 * rate)) + 1)
    penalties = 2.0 ** np.arange(1, 20, 2)
    sides = [x.T for x in stimuli], [y.T for y in responses]
    ours, r = timed(lambda: numerics.search_penalties(stimuli, responses, lags, penalties))
    peer, theirs = timed(
        lambda: mtrf.TRF().train(*sides, rate, -0.05, 0.45, penalties / (9 * rate), k=-1, verbose=False)
    )
    return Row(
        f"TRF search, {features} × {rate} Hz", ours, peer, target, difference(r.mean(axis=1), theirs), 1e-5
    )


def opposition(rng: np.random.Generator) -> Iterator[Row]:
    phasors = np.exp(2j * np.pi * rng.random((120, 13 * 101)))
    labelings = shuffled_labels(np.arange(120) < 55, np.zeros(120), 1000, rng)
    single = phasors.astype(np.complex64)

    def loop(z: np.ndarray) -> np.ndarray:
        common = 2 * np.abs(z.mean(axis=0))
        return np.array([np.abs(z[a].mean(axis=0)) + np.abs(z[~a].mean(axis=0)) - common for a in labelings])

    peer, theirs = timed(lambda: loop(phasors))
    ours, found = timed(lambda: numerics.phase_opposition(phasors, labelings))
    error = difference(found, theirs)
    left = labelings.astype(np.float32)
    yield Row("Phase opposition", ours, peer, 15, error, 1e-4)
    yield Row("The same, against the loop in float32", ours, timed(lambda: loop(single))[0], 15, error, 1e-4)
    yield Row(
        "The same, against the bare product",
        ours,
        timed(lambda: left @ single.view(np.float32))[0],
        0.67,
        error,
        1e-4,
    )


def clusters(rng: np.random.Generator) -> Iterator[Row]:
    maps = ndimage.gaussian_filter(rng.standard_normal((40, 64, 23, 25)), (0, 0, 1, 1))
    montage = mne.channels.make_standard_montage("biosemi64")
    linked = mne.channels.find_ch_adjacency(
        mne.create_info(montage.ch_names, 100, "eeg").set_montage(montage), "eeg"
    )[0]
    adjacency = mne.stats.combine_adjacency(linked, 23, 25)
    threshold = stats.t.isf(0.025, 39)
    ours, found = timed(lambda: numerics.cluster_test(maps, linked.toarray() > 0, rng), 10)
    mne.stats.permutation_cluster_1samp_test(maps, threshold, 3, adjacency=adjacency)  # compiles
    peer, (t, members, _, _) = timed(
        lambda: mne.stats.permutation_cluster_1samp_test(maps, threshold, 1000, adjacency=adjacency)
    )
    yield Row(
        "Cluster test",
        ours,
        peer,
        25,
        difference(np.sort(found.masses), np.sort([t[m].sum() for m in members])),
        1e-4,
    )


def jackknife(rng: np.random.Generator) -> Iterator[Row]:
    """The loop's refits are all timed; its means and correlations on one channel of the 64, and scaled."""
    levels = rng.permutation(np.repeat(LEVELS, 70))
    order = np.arange(840)
    positive = simulated_judgements(rng, levels, 0.11, 0)
    power = rng.standard_normal((64, 22 * 26, 840), np.float32)
    ours, rho = timed(
        lambda: numerics.jackknife_correlation(power, numerics.jnd_without_each(levels, positive)), 6
    )
    refits, jnds = timed(
        lambda: [numerics.fit_psychometric(levels[order != i], positive[order != i]).jnd for i in order]
    )

    def loop() -> list[float]:
        means = np.array([power[0][:, order != i].mean(axis=1, dtype=float) for i in order]).T
        inverses = (
            np.linalg.inv(stats.spearmanr(np.column_stack([row, jnds, order])).statistic) for row in means
        )
        return [-p[0, 1] / np.sqrt(p[0, 0] * p[1, 1]) for p in inverses]

    channel, theirs = timed(loop)
    yield Row("Jackknife map", ours, refits + 64 * channel, None, difference(rho[0], theirs), 1e-5)
