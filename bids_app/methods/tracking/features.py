"""Stimulus features at the rate of the analysis: from sound files, from `_stim` tables and from events."""

from contextlib import suppress
from functools import lru_cache
from itertools import chain
from pathlib import Path

import numpy as np

from bids_app.dataset.index import Run, Unit
from bids_app.dataset.onsets import listed_events
from bids_app.dataset.stimuli import Track, has_sound, open_track, read_sound, stimulus_path
from bids_app.errors import DataError, UnbraidError, Unsupported, UsageError, suggest
from bids_app.methods.tracking.settings import Tracking
from bids_app.numerics.arrays import Float, nearest_sample
from bids_app.numerics.signal.cochlea import band_envelopes, erb_centres
from bids_app.numerics.signal.filters import Filter, filter_array
from bids_app.plan.task_data import TaskData
from bids_app.results import Notes

FROM_SOUND = ("envelope", "onsets", "bands")
_MOST_AUTOMATIC = 8


class Features:
    """Each feature is a dictionary of named rows; only "bands" has more than one."""

    def __init__(self, task_data: TaskData, settings: Tracking, rate: float, notes: Notes) -> None:
        self._task_data = task_data
        self._settings = settings
        self._rate = rate
        self._notes = notes
        self.tracks = list(map(_tracks_by_column, task_data.unit.runs))
        self._columns: dict[tuple[int, str], Float] = {}
        recorded = list(dict.fromkeys(chain.from_iterable(self.tracks)))
        has_audio = bool(has_sound(task_data.events).any())
        usual = recorded[:_MOST_AUTOMATIC]
        if "envelope" in recorded or has_audio or not recorded:
            usual = ["envelope"]
        self.names = list(dict.fromkeys(settings.features or [*usual, *settings.impulses]))
        in_tracks = set(recorded)
        if "envelope" in recorded:
            in_tracks.add("onsets")
        self.recorded = [name for name in self.names if name in in_tracks and not settings.competitor]
        self.from_sound = [name for name in self.names if name not in (*self.recorded, *settings.impulses)]
        for name in self.from_sound:
            if name not in FROM_SOUND:
                known = [*FROM_SOUND, *recorded, *settings.impulses]
                raise UsageError(f"There is no feature '{name}'.", suggest(name, known))
            if not has_audio:
                cause = f"'{name}' needs a sound in the column stim_file, or a _stim file with such a column."
                raise Unsupported(cause, "Check 'features'.", task_data.events.source)

    def of_sound(self, name: str) -> dict[str, dict[str, Float]]:
        """Return every feature of a sound file, with rows (samples,) at the rate of the analysis."""
        path = stimulus_path(self._task_data.unit.root, name)
        centres = tuple(erb_centres(*self._settings.audio_range, self._settings.audio_bands))
        bands = _sound_bands(path, path.stat().st_mtime_ns if path.exists() else 0, centres, self._rate)
        if len(bands) < len(centres):
            self._notes.add("tracking.fewer-bands", held=len(bands), bands=len(centres))
        envelope = bands.mean(axis=0)
        named = {f"band{index + 1}": row for index, row in enumerate(bands)}
        return {"envelope": {"envelope": envelope}, "onsets": {"onsets": _rises(envelope)}, "bands": named}

    def of_run(self, name: str, run: int, times: Float) -> dict[str, Float]:
        """Return a recorded or an impulse feature at times (times,) in s, with NaN where it has no value."""
        if name in self._settings.impulses:
            events = self._task_data.events.select(self._settings.impulses[name])
            samples = nearest_sample((events.onset[events.run == run] - times[0]) * self._rate)
            inside = (samples >= 0) & (samples < len(times))
            return {name: np.bincount(samples[inside], minlength=len(times)).astype(float)}
        if name not in self.tracks[run] and name == "onsets":
            return {name: _rises(self.of_run("envelope", run, times)["envelope"])}
        if name not in self.tracks[run]:
            cause = f"the run has no _stim file with the column '{name}'."
            raise DataError(cause, "Add one.", self._task_data.unit.runs[run].path)
        track = self.tracks[run][name]
        if (run, name) not in self._columns:
            self._columns[run, name] = _band_limited(track, name, self._rate)
        values = self._columns[run, name]
        position = np.round((times - track.start) * track.rate, 6)
        inside = (position > -1) & (position < len(values))
        return {name: np.where(inside, np.interp(position, np.arange(len(values)), values), np.nan)}


def input_files(unit: Unit, settings: Tracking) -> list[Path]:
    files = []
    for run in unit.runs:
        for stim in run.stims:
            files += [stim.path, *stim.sidecars]
    for events in filter(None, map(listed_events, unit.runs)):
        for column in ("stim_file", settings.competitor):
            if not column or not events.has(column):
                continue
            for name in dict.fromkeys(events.texts(column)[has_sound(events, column)]):
                with suppress(UnbraidError):  # if it is needed, reading it says what is wrong
                    files.append(stimulus_path(unit.root, name))
    return files


def _tracks_by_column(run: Run) -> dict[str, Track]:
    tracks: dict[str, Track] = {}
    for track in map(open_track, run.stims):
        tracks |= dict.fromkeys(track.columns, track)
    return tracks


@lru_cache(maxsize=512)
def _sound_bands(path: Path, modified: int, centres: tuple[float, ...], rate: float) -> Float:
    """Compute the envelopes (bands, samples) at `rate`, once per file and process. centres, rate: in Hz."""
    sound, audio_rate = read_sound(path)
    usable = np.extract(np.array(centres) < audio_rate / 2, centres)
    if not len(usable):
        cause = f"the sound's sampling rate of {audio_rate:g} Hz is too low even for the lowest band."
        raise DataError(cause, "Lower 'audio_range'.", path)
    return band_envelopes(sound, audio_rate, usable, rate)


def _band_limited(track: Track, column: str, rate: float) -> Float:
    """Read a column (samples,) at the track's rate, low-passed so that it can be sampled at `rate` Hz."""
    values = track.read(column)
    known = np.isfinite(values)
    if not known.any():
        raise DataError(f"the column '{column}' holds no number.", "Restore it.", track.path)
    if track.rate <= rate or np.ptp(values[known]) == 0:
        return values
    filled = np.interp(np.arange(len(values)), np.flatnonzero(known), values[known])
    return np.where(known, filter_array(filled[None], track.rate, Filter(lowpass=0.4 * rate))[0], np.nan)


def _rises(envelope: Float) -> Float:
    """Return the positive part of the slope, per sample, of an envelope (samples,)."""
    return np.maximum(np.gradient(envelope), 0) if len(envelope) > 1 else 0 * envelope
