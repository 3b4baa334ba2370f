"""Power at each frequency as a continuous signal. Only one channel's is in memory at a time."""

from dataclasses import replace

import numpy as np

from bids_app.methods.deconvolution.fitting import Models, Summed
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.job import Job
from bids_app.methods.wavelet_settings import below_nyquist
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.threads import thread_map
from bids_app.preprocess.power import FilterBank, Power
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.spans import silent_samples
from bids_app.results.notes import Notes


def wavelets_of(settings: Deconvolution) -> FilterBank:
    cycles = None if settings.cycles == "auto" else settings.cycles
    return FilterBank("morlet", np.array(settings.frequencies), cycles)


def widened(settings: Deconvolution) -> Deconvolution:
    """Widen a spectrogram's windows, so that they hold all of a response that the wavelets have smeared."""
    if settings.signal != "spectrogram":
        return settings
    reach = wavelets_of(settings).reach

    def wider(window: tuple[float, float] | None) -> tuple[float, float] | None:
        return window and (window[0] - reach, window[1] + reach)

    terms = {}
    for name, term in settings.terms.items():
        terms[name] = term.model_copy(update={"window": wider(term.window)})
    return settings.model_copy(update={"window": wider(settings.window), "terms": terms})


def wavelet_power(job: Job, settings: Deconvolution) -> Power:
    """Return the power of the voltage that `timefrequency` would take."""
    bank = wavelets_of(settings)
    voltage = job.voltage(Defaults(scalp_lowpass=None, highest=bank.tops.max()))
    usable = below_nyquist(bank.centres, bank.cycles, voltage.rate, job.notes)
    if job.preprocess.reject:  # in dB, silence is as gross an outlier as an artefact
        is_silent = silent_samples(voltage.data, voltage.valid, voltage.rate)
        voltage = replace(voltage, valid=voltage.valid & ~is_silent)
    return Power.of(voltage, replace(bank, centres=bank.centres[usable]), 1 / settings.step)


def summed_spectrogram(power: Power, models: Models, in_windows: Bool, notes: Notes) -> Summed:
    """Sum each channel's frequencies in turn. in_windows: marks the (samples,) in any event's window."""
    weights = power.baseline(in_windows, notes)

    def of_channel(channel: int) -> Summed:
        percent = power.spectrogram(channel, weights)
        return models.summed(percent, in_decibels(percent))

    return Summed.joined(thread_map(of_channel, range(len(power.voltage.data))))


def in_decibels(percent: Float) -> Float:
    """Convert power of any shape from percent change to dB."""
    return 10 * np.log10(np.maximum(1 + percent / 100, 1e-6))
