"""The peak and the latencies of a measure's cells, from jackknifed averages."""

from dataclasses import replace

import numpy as np

from bids_app.group.planned.cells import Cells
from bids_app.group.planned.tables import LATENCIES, PEAK
from bids_app.numerics.inference.subaverages import jackknifed_latencies
from bids_app.planned.settings import PlannedMeasure
from bids_app.planned.timing import peak_sign
from bids_app.results.axes import TIME


def timing_cells(cells: Cells, measure: PlannedMeasure) -> dict[str, Cells]:
    """Return the cells of the peak and of each latency. Only a time course has any."""
    courses = cells.courses
    if (
        courses is None
        or courses.axis != TIME
        or len(courses.points) < 3
        or not measure.window
        or cells.problem
    ):
        return {}
    sign = peak_sign(measure, cells.values.mean())
    groups = cells.design.groups(cells.labels)
    found = jackknifed_latencies(courses.values, groups, courses.points, measure.window, sign)
    side = "positive" if sign > 0 else "negative"
    by_quantity = {}
    for quantity in (PEAK, *LATENCIES):
        values, problem = getattr(found, quantity), ""
        if np.isnan(values).any():
            lacking = f"{side} peak in the window"
            if quantity == "half_area_time":
                lacking = f"{side} area in the window"
            elif quantity == "onset" and np.isfinite(found.peak).all():
                lacking = "rise through half of its peak"
            problem = f"an average of all but one participant has no {lacking}"
        unit = cells.unit if quantity == PEAK else "s"
        by_quantity[quantity] = replace(cells, values=values, unit=unit, control=None, problem=problem)
    return by_quantity
