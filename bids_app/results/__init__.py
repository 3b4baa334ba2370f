"""Labelled arrays, clusters and notes: what an analysis gives, in memory.

The names below are those that most of the program speaks in.
"""

from bids_app.results.axes import Axis
from bids_app.results.columns import CALIBRATED, PUBLISHED
from bids_app.results.details import Details, is_group
from bids_app.results.labelled import LabelledArray, at_channels
from bids_app.results.labels import Label, Quantity
from bids_app.results.notes import Note, Notes, counted
from bids_app.results.result import Provenance, Result, Table
from bids_app.results.statistics import ALPHA, Row
