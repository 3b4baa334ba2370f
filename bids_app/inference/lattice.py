"""Tells the cluster engine which points of a labelled array touch."""

from collections.abc import Sequence

from scipy import sparse

from bids_app.numerics.inference.clusters import Lattice
from bids_app.results import Axis
from bids_app.results.axes import lattice_shape, split_lattice


def lattice_of(axes: Sequence[Axis], min_neighbours: int = 0) -> Lattice:
    """Return the lattice in which two points touch if they are neighbours along one axis and else equal."""
    neighbours = sparse.csr_array((1, 1), dtype=int)
    for axis in split_lattice(axes)[0]:
        neighbours = sparse.csr_array(sparse.kronsum(axis.neighbours.astype(int), neighbours))
    _, n_rows, n_columns = lattice_shape(axes)
    return Lattice(neighbours > 0, n_rows, n_columns, min_neighbours)
