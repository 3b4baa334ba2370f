"""The participant step of `deconvolution`."""

from dataclasses import replace
from functools import partial

import numpy as np

from bids_app.dataset.events import Events
from bids_app.methods.deconvolution.estimates import check_contrasts
from bids_app.methods.deconvolution.fitting import Models, design_rows, estimable
from bids_app.methods.deconvolution.kernels import kernel_result
from bids_app.methods.deconvolution.model import build_model, with_terms
from bids_app.methods.deconvolution.settings import Deconvolution
from bids_app.methods.deconvolution.spectrogram import (
    in_decibels,
    summed_spectrogram,
    wavelet_power,
    widened,
)
from bids_app.methods.deconvolution.trial_images import trial_images
from bids_app.methods.deconvolution.trials import single_trials
from bids_app.methods.job import Job, planned_timeline
from bids_app.numerics.arrays import Bool, Float
from bids_app.numerics.pages import release
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.levels import centre_segments
from bids_app.preprocess.scratch import Scratch, chunks
from bids_app.preprocess.settings import Defaults, Preprocess
from bids_app.preprocess.timeline import Timeline, marked_bad
from bids_app.results.notes import Notes, counted
from bids_app.results.result import Result


def run(job: Job, given: Deconvolution) -> Result:
    settings = with_terms(given, job.task_data)
    modelled = widened(settings)
    in_windows = partial(_mask_event_windows, job.events, modelled)
    # A model that cannot be built fails here, before the slow part.
    in_windows(_expected_timeline(job.task_data, settings, job.preprocess))
    if settings.signal == "spectrogram":
        power = wavelet_power(job, settings)
        models = Models(job.events, modelled, power.timeline, power.valid, job.notes)
        summed = summed_spectrogram(power, models, in_windows(power.timeline), job.notes)
        sensors, frequencies = power.voltage.sensors, power.bank.centres
        return kernel_result(models, summed, settings, power.timeline, sensors, "%", frequencies)[0]

    signal = job.continuous(settings.signal, in_windows, Defaults())
    if settings.signal == "voltage" and job.preprocess.highpass is False:
        signal = centre_segments(signal, job.cleaner.scratch, job.notes)
    models = Models(job.events, settings, signal.timeline, signal.valid, job.notes)
    decibels = None if settings.signal == "voltage" else _in_decibels(signal.data, job.cleaner.scratch)
    summed = models.summed(signal.data, decibels)
    result, fits = kernel_result(models, summed, settings, signal.timeline, signal.sensors, signal.unit)
    job.trials = single_trials(signal, models.valid, models.terms, models.matched, fits[0], settings.baseline)
    images, details = trial_images(result, signal, models.valid, models.by_model[-1], fits[-1])
    return replace(result, arrays={**result.arrays, **images}, details={**result.details, **details.stored()})


def preview(task_data: TaskData, given: Deconvolution, notes: Notes) -> list[str]:
    settings = widened(with_terms(given, task_data))
    timeline = _expected_timeline(task_data, settings, settings.preprocess)
    valid = ~marked_bad(task_data, timeline)
    model = build_model(task_data.events, settings, timeline, valid, notes)
    responses, collinearities = estimable(model, valid & ~model.unexplained, timeline, settings, notes)
    if not settings.extra:
        check_contrasts(settings, responses, notes)
    lines = []
    for row in design_rows(responses, collinearities, timeline.rate).itertuples():
        size = f"{counted(row.events, 'event')}, {row.tmin:.3g} to {row.tmax:.3g} s"
        rank = f"rank {row.rank} of {row.regressors}, variance inflation {row.vif:.2f}"
        lines.append(f"{row.term}: {size}, {rank}")
    return lines


def _expected_timeline(task_data: TaskData, settings: Deconvolution, preprocess: Preprocess) -> Timeline:
    if settings.signal == "spectrogram":
        return Timeline.of(task_data, min(1 / settings.step, task_data.rate))
    return planned_timeline(task_data, settings.signal, preprocess)


def _mask_event_windows(events: Events, settings: Deconvolution, timeline: Timeline) -> Bool:
    model = build_model(events, settings, timeline, np.ones(len(timeline), bool), Notes())
    windows = [timeline.covering(response.onsets, response.lags) for response in model.responses]
    return np.any([model.unexplained, *windows], axis=0)


def _in_decibels(percent: Float, scratch: Scratch) -> Float:
    """Convert power (channels, samples) from percent change to dB, a chunk at a time."""
    decibels = scratch.empty(*percent.shape)
    for part in chunks(decibels):
        decibels[:, part] = in_decibels(percent[:, part])
        release(percent)
    return decibels
