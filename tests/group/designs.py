"""Comparisons made straight from arrays."""

from dataclasses import replace

import numpy as np

from bids_app.dataset.attributes import Column
from bids_app.entities import Key
from bids_app.group.comparison import compare
from bids_app.group.design import make_design
from bids_app.group.measures import Measure
from bids_app.group.question import Factor, Question
from bids_app.inference.settings import ClusterSettings
from bids_app.results.details import GroupDetails
from bids_app.results.labelled import at_channels
from bids_app.results.labels import Label
from bids_app.results.result import Provenance, Result
from tests.group.cohorts import cohort_of, scalp

FREQUENCIES = np.array([4.0, 8.0, 12.5, 20.0, 30.0])
MEASURE = Label("m")


def column_of(name, values):
    labels = {f"{index:02d}": value for index, value in enumerate(values)}
    numbers = None if isinstance(values[0], str) else {label: float(v) for label, v in labels.items()}
    return Column(name, None, {label: str(value) for label, value in labels.items()}, numbers)


def holding(values, session="", sensors=None):
    record = Provenance(Key(session=session), "a", "", {})
    return Result({"sensors": sensors or scalp()}, arrays={"values": values}, provenance=record)


def measure_of(frequencies=None, times=None, unit="V", **options):
    """The measure of values (channels, frequencies, times), of length 1 along an axis that is None."""
    sizes = [len(points) for points in (frequencies, times) if points is not None]

    def read(result):
        data = np.reshape(result.arrays["values"], (-1, *sizes))
        return at_channels(data, result.sensors, unit, 20, frequencies=frequencies, times=times)

    return Measure(MEASURE, read, **options)


def design_of(results, between=None, repeats=(), covariates=()):
    """between: each participant's group or age. The levels are in order of first appearance."""
    cohort, question = cohort_of(*results), Question(covariates=list(covariates))
    if between is not None and isinstance(between[0], str):
        question.between = Factor(column_of("group", between), list(dict.fromkeys(between)))
    elif between is not None:
        question.between = Factor(column_of("age", between), [])
    if repeats:
        sessions = {str(Key(session=level)): level for level in repeats}
        question.within = Factor(Column("session", None, sessions), list(repeats))
    return make_design(question, cohort, list(cohort.members))


def comparison_of(data, measure, between=None, repeats=(), sensors=None, **settings):
    """data: (participants, repeats if there are any, channels, frequencies, times)."""
    results = [
        [holding(v, level, sensors) for v, level in zip(own, repeats, strict=True)]
        if repeats
        else holding(own, sensors=sensors)
        for own in np.asarray(data)
    ]
    design = design_of(results, between, repeats)
    result = compare(design, [measure], ClusterSettings(permutations=199, **settings))
    values = result.table("values")
    values.replace("", "n/a", inplace=True)  # as a report reads it from the file
    return replace(result, details=result.details | GroupDetails(design.labels).stored())


def with_root(measure):
    """The measure, to be tested as its cube root."""

    def root(result):
        values = measure.source(result)
        return replace(values, data=np.cbrt(100 + values.data))

    return replace(measure, tested_as=root)
