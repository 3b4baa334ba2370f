"""All kinds of `Details` share one table in a result's record."""

from dataclasses import fields

from bids_app.planned.tables import PlannedDetails
from bids_app.results.clusters import ClusterDetails


def test_planned_measures_and_clusters_store_their_details_under_different_keys():
    planned, clusters = ({field.name for field in fields(kind)} for kind in (PlannedDetails, ClusterDetails))
    assert not planned & clusters
