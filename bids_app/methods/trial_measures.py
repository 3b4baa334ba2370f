"""Takes the planned measures of each single trial, for `_trials.tsv`."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bids_app.methods.single_trials import SingleTrials
from bids_app.numerics.arrays import Int
from bids_app.planned.estimates import Estimate
from bids_app.planned.regions import find_site
from bids_app.planned.settings import MeasurePlan
from bids_app.planned.tables import TRIALS, PlannedDetails, events_column
from bids_app.planned.values import measure_site, unit_of, why_unmeasurable
from bids_app.results import LabelledArray, Result, Table
from bids_app.results.axes import channel_axis, time_axis

_COLUMNS = {
    "condition": "The trial's term or condition. A trial of two has a row for each.",
    "run": "The number of its run.",
    "masked": "The share of its samples that were masked. A value is n/a if its window holds any.",
    "onset": "In s.",
}


def measure_trials(plan: MeasurePlan, trials: SingleTrials, run_numbers: Sequence[int]) -> Result:
    """Return a table with a row for each trial: its events' columns, and each measure at each region."""
    sensors = trials.signal.sensors
    regions = {name: plan.region(name) for measure in plan.measures.values() for name in measure.regions}
    rows = np.unique(np.concatenate([find_site(region, sensors).rows for region in regions.values()]))
    sites = {name: find_site(region, sensors.iloc[rows]) for name, region in regions.items()}
    wanted: dict[str, list[str]] = {}
    for name, measure in plan.measures.items():
        if measure.quantity is None:
            wanted |= {
                f"{name}_{region}": [name, region] for region in measure.regions if sites[region].terms
            }

    if not wanted:
        return Result(details=PlannedDetails(trial_columns={}).stored())

    values, unit = {column: np.full(len(trials.onsets), np.nan) for column in wanted}, ""
    for trial, estimates in enumerate(_estimates(trials, rows)):
        unit = unit_of(estimates)
        for column, (name, region) in wanted.items():
            measure = plan.measures[name]
            if not why_unmeasurable(measure, estimates):
                values[column][trial] = measure_site(measure, estimates, sites[region]).mean[0]

    ours = {"condition": trials.conditions, "run": np.array(run_numbers)[trials.events.run]}
    table = pd.DataFrame(ours | {"masked": trials.masked, "onset": trials.events.onset} | values)
    columns = _COLUMNS | {
        column: f"{name} at {region}, in {unit}." for column, (name, region) in wanted.items()
    }
    for name, cells in trials.events.cells.drop(columns="onset", errors="ignore").items():
        column = events_column(str(name), wanted)
        table[column], columns[column] = cells.to_numpy(), "From events.tsv."
    about = "The planned measures of each trial, beside the columns of its event."
    return Result(
        {TRIALS: Table(table, about, columns)}, details=PlannedDetails(trial_columns=wanted).stored()
    )


def _estimates(trials: SingleTrials, rows: Int) -> Iterator[Sequence[Estimate]]:
    """Yield each trial's estimates at some channels: the method's own, or else its samples."""
    if trials.estimates:
        yield from trials.estimates(rows)
        return
    signal = trials.signal
    axes = channel_axis(signal.sensors.iloc[rows]), time_axis(np.array(trials.lags) / signal.rate)
    for samples in trials.samples():
        yield [Estimate(LabelledArray(samples[rows], axes, signal.unit, 1))]
