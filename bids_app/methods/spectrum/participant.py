"""The participant step of `spectrum`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import sensor_table
from bids_app.errors import Unsupported
from bids_app.methods.alpha_peak import NO_ALPHA
from bids_app.methods.contrasts import configured_or_pairwise, weighted_sum
from bids_app.methods.job import Job
from bids_app.methods.spectrum.blocks import BlockSpectra, all_cuts, block_starts, test_contrasts
from bids_app.methods.spectrum.gappy import gappy_channels, note_shortened, put_replicates
from bids_app.methods.spectrum.outputs import (
    Spectra,
    SpectrumDetails,
    densities,
    spectrum_tables,
    with_condition,
)
from bids_app.methods.spectrum.passband import filtered_bands, fit_range, note_limits, warn_of_cliff
from bids_app.methods.spectrum.replicates import HELD, PieceSums, packed_spectra
from bids_app.methods.spectrum.seizures import times_around_seizures
from bids_app.methods.spectrum.settings import Spectrum
from bids_app.methods.states import WHOLE, condition_times, spans_and_window, whole_stretches
from bids_app.methods.usage import note_unestimated, usage_tables
from bids_app.numerics.arrays import Bool, within
from bids_app.numerics.signal.alpha import Alpha, find_alpha
from bids_app.numerics.signal.filters import PASSBAND
from bids_app.numerics.signal.spectra import welch, window_starts
from bids_app.plan.task_data import TaskData
from bids_app.preprocess.settings import Defaults
from bids_app.preprocess.spans import without_silence
from bids_app.preprocess.timeline import Timeline
from bids_app.results import Label, Notes, Result, at_channels
from bids_app.results.axes import FREQUENCY


def run(job: Job, settings: Spectrum) -> Result:
    job.honours_gaps = True
    band = job.band
    if band.high <= settings.range[0] or band.low >= settings.range[1]:
        band.require(settings.range)
    signal = job.voltage(Defaults(highpass=None, scalp_lowpass=None, highest=settings.range[1]))
    if settings.around:  # the seizure is what this analysis is about
        job.notes.discard("spikes.seizure")
    masks, times = {WHOLE: signal.valid}, {}
    if settings.needs_events:
        times = _condition_times(job.task_data, settings, signal.timeline, job.notes)
        valid = without_silence(signal, job.preprocess.reject)
        masks = {name: mask & valid for name, mask in times.items()}
        if settings.reject_trials:
            masks = {name: whole_stretches(mask, valid) for name, mask in times.items()}
    n_fft = max(round(settings.segment * signal.rate), 4)
    spans, length = spans_and_window(masks, signal, n_fft, job.notes)
    conditions = [name for name in spans if name != WHOLE]
    contrasts = configured_or_pairwise(settings.contrasts, conditions, job.notes)
    blocks = block_starts(times, contrasts)
    cuts, span = all_cuts(blocks), np.percentile(np.concatenate(list(spans.values())), [0, 100])
    lowpass = job.quality.steps.lowpass if job.quality else None
    highest = min(PASSBAND * signal.rate, lowpass or np.inf)
    fitted = fit_range(settings.aperiodic_range, band)
    note_limits(band, highest, settings, job.notes)
    unit = f"({signal.unit})²/Hz"
    spectra, by_block, by_piece, decibels, alpha_rows = {}, {}, {}, {}, []
    used = np.zeros(len(signal.data))
    rejects_stretches = settings.needs_events and settings.reject_trials
    masks = {name: masks[name] for name in spans}
    gappy = gappy_channels(signal, masks, length, rejects_stretches, contrasts, blocks)
    note_shortened(gappy.values(), length, job.notes)
    gappy_blocks: dict[int, dict[str, BlockSpectra]] = {row: {} for row in gappy}
    for name, stretches in spans.items():
        starts = window_starts(stretches, length)
        frequencies, density = welch(signal.for_power, signal.rate, starts, length, n_fft)
        windows = np.full(len(density), len(starts))
        for row, channel in gappy.items():
            windows[row], density[row] = len(channel.starts[name]), np.nan
            if windows[row]:
                alone = channel.signal.data
                density[row] = welch(alone, signal.rate, channel.starts[name], channel.length, n_fft)[1]
        note_unestimated(signal.channels, windows == 0, repr(name or "spectrum"), job.notes)
        passband = frequencies <= highest
        held = passband & band.holds(frequencies)
        alpha = find_alpha(frequencies[held], density[:, held], settings.alpha_band, windows)
        kept = passband & within(frequencies, settings.range)
        if kept.sum() < 2:
            cause = f"Data at {signal.rate:g} Hz have too few frequencies in 'range'."
            raise Unsupported(cause, "Change it.")
        power = at_channels(density, signal.sensors, unit, len(starts), frequencies=frequencies)
        power = power.select(FREQUENCY, kept)
        by_piece[name] = PieceSums.of(signal, starts, length, n_fft, cuts, kept, times.get(name))
        if name != WHOLE:
            by_block[name] = BlockSpectra.of(signal, starts, length, n_fft, cuts, kept, span)
            decibels[name] = replace(power, data=by_block[name].decibels.copy(), unit="dB")
            for row, channel in gappy.items():
                of_channel = BlockSpectra.of(
                    channel.signal, channel.starts[name], channel.length, n_fft, cuts, kept, span
                )
                gappy_blocks[row][name], decibels[name].data[row] = of_channel, of_channel.decibels[0]
        spectra[name] = Spectra(power, alpha.peaks, decibels.get(name), windows)
        used += windows
        alpha_rows.append(with_condition(_alpha_row(alpha, signal.channels, settings), name))

    if fitted is None:
        longest = max((of_condition.density for of_condition in spectra.values()), key=lambda power: power.n)
        warn_of_cliff(longest, settings.aperiodic_range[1], job.task_data.unit.runs[0].path.name, job.notes)
    labelled = {}
    for name, weights in contrasts.items():
        labelled[Label(name)] = weighted_sum(weights.values(), [decibels[part] for part in weights])
    filtered = filtered_bands(band, settings)
    tables = spectrum_tables(
        spectra, labelled, pd.concat(alpha_rows, ignore_index=True), settings, fitted, filtered
    )
    n_windows = sum(of_condition.density.n for of_condition in spectra.values())
    timing = {name: of_condition.timing for name, of_condition in by_block.items()}
    details = SpectrumDetails(
        signal.unit,
        length / signal.rate,
        n_windows,
        conditions or None,
        timing or None,
        fitted,
        filtered or None,
    )
    tables["sensors"] = sensor_table(signal.sensors)
    for row, channel in gappy.items():
        used[row] *= channel.length / length
    tables |= usage_tables(signal.channels, np.minimum(used / n_windows, 1), "windows", job.notes)
    arrays = packed_spectra(by_piece, by_block, contrasts, blocks)
    for row, channel in gappy.items():
        sums = {}
        for name, starts in channel.starts.items():
            sums[name] = by_piece[name].of_channel(channel.signal, starts, channel.length, n_fft, kept)
        put_replicates(arrays, row, packed_spectra(sums, gappy_blocks[row], contrasts, blocks))
    arrays[HELD] = held[kept]
    result = Result(tables, labelled | densities(spectra), arrays, details.stored())
    if not contrasts:
        return result
    return test_contrasts(labelled, by_block, contrasts, blocks, settings.flips, gappy_blocks).attach(result)


def preview(task_data: TaskData, settings: Spectrum, notes: Notes) -> list[str]:
    if not settings.needs_events:
        return []
    timeline = Timeline.of(task_data, min(task_data.rate, 100.0))
    times = _condition_times(task_data, settings, timeline, notes)
    return [f"{name}: {mask.sum() / timeline.rate:.0f} s" for name, mask in times.items()]


def _condition_times(
    task_data: TaskData, settings: Spectrum, timeline: Timeline, notes: Notes
) -> dict[str, Bool]:
    if settings.around:
        return times_around_seizures(task_data, settings, timeline, notes)
    return condition_times(task_data, settings, timeline, notes)


def _alpha_row(alpha: Alpha, channels: list[str], settings: Spectrum) -> pd.DataFrame:
    has_peak = np.isfinite(alpha.peaks)
    row = dict(NO_ALPHA)
    if has_peak.sum() >= settings.min_channels:
        best = np.nanargmax(alpha.quality)
        peak = np.average(alpha.peaks[has_peak], weights=alpha.quality[has_peak])
        row |= {"peak_frequency": peak, "power": alpha.power[best], "channel": channels[best]}
    if alpha.n_channels_with_edges >= settings.min_channels:
        row["centre_of_gravity"] = np.nanmean(alpha.gravity)
    return pd.DataFrame([row | {"n_channels": has_peak.sum()}])
