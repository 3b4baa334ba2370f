"""Events, signals and cohorts that are small enough to work out by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from bids_app.dataset.events import Events
from bids_app.dataset.formats.base import Stretch
from bids_app.group.cohort import Cohort
from bids_app.plan.proposal import Proposal
from bids_app.preprocess.held_band import HeldBand
from bids_app.preprocess.scratch import Scratch
from bids_app.preprocess.settings import Preprocess
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.timeline import Segment, Timeline
from bids_app.report.parts.content import Finding, Plot
from bids_app.results.notes import Notes
from bids_app.results.result import Result, Table


def events_of(onset, run=0, **columns):
    cells = pd.DataFrame({"onset": onset, **columns}).astype(object).fillna("n/a").map(str)
    return Events(cells, np.array(onset, float), np.zeros(len(cells), int) + run)


def timeline_of(samples, rate, runs=1):
    n = samples // runs
    segments = [Segment(run, Stretch(0, n, 0.0), rate, slice(run * n, run * n + n)) for run in range(runs)]
    return Timeline(rate, tuple(segments))


def sensors_of(names):
    labels = dict.fromkeys(["hemisphere", "desikan", "destrieux", "region"], "n/a")
    return pd.DataFrame({"channel": list(names), "type": "eeg", "x": 0.0, "y": 0.0, "z": 0.0, **labels})


def signal_of(data, rate, runs=1):
    n, sensors = data.shape[1], sensors_of("ABCDEF"[: len(data)])
    return Signal(data.astype(np.float32), timeline_of(n, rate, runs), np.ones(n, bool), sensors, "V")


def job_of(signal, events=None):
    """Return a job whose cleaning is already done."""
    return SimpleNamespace(
        events=events,
        task_data=SimpleNamespace(events=events, proposal=Proposal()),
        band=HeldBand(),
        notes=Notes(),
        quality=None,
        cleaner=SimpleNamespace(scratch=Scratch()),
        preprocess=Preprocess(),
        rng=np.random.default_rng(0),
        voltage=lambda *_, **__: signal,
        continuous=lambda *_: signal,
        sources=None,
    )


def result_of(tables, **parts):
    return Result({name: Table(pd.DataFrame(rows), "", {}) for name, rows in tables.items()}, **parts)


def cohort_of(*people):
    """Return the cohort of some people, each of whom is a result or a list of sessions."""
    members = {}
    for index, sessions in enumerate(people):
        members[str(index)] = sessions if isinstance(sessions, list) else [sessions]
    return Cohort(members, Notes(), seed=0)


def nulls_and_tails(measures):
    """Return the null and the tail of each measure that the plain group result tests, by its name."""
    tested = [measure for measure in measures if measure.null is not None]
    return {str(measure.label): (measure.null, measure.tail) for measure in tested}


def compared(measures):
    return [str(measure.label) for measure in measures if measure.compared]


def undrawn(monkeypatch, report, *figures):
    """Make a report skip these figures, and give the values and the unit of each map in its place."""
    for name in figures:
        monkeypatch.setattr(report, name, lambda *_: None)
    monkeypatch.setattr(report, "spatial_maps", lambda _, values, unit, **__: (values, unit))


def findings_and_plots(items):
    items = list(items)
    findings = [item.text for item in items if isinstance(item, Finding)]
    return findings, {item.name: item for item in items if isinstance(item, Plot)}
