"""What `connectivity` stores."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bids_app.numerics.arrays import Float
from bids_app.results import Details, Label, LabelledArray, Quantity, Table
from bids_app.results.pairs import Pairs

_COLUMNS = {
    "condition": "The condition or the contrast; `all` for a whole recording.",
    "first": "One channel of the pair.",
    "second": "The other.",
    "band": "The band.",
    "value": "The metric, as a mean over the band's frequencies; for a contrast, the weighted sum.",
    "unbiased": "What is tested: an estimate that the amount of data does not bias. It is of the square of "
    "coherence, its imaginary part and plv, and of wpli and envelope as they are.",
    "phase": "The radians by which `first` leads `second`; n/a for envelopes and contrasts.",
    "p": "By flipping the signs of blocks of time, and not corrected.",
    "p_corrected": "Corrected for all pairs and bands of the condition, by the maximum.",
    "n": "How many segments count; for a contrast, those of its rarest condition.",
    "note": "Why there is no p, or what else could explain the link.",
}


@dataclass(frozen=True)
class ConnectivityDetails(Details):
    conditions: list[str]
    contrasts: dict[str, dict[str, float]]
    bands: dict[str, list[float]]
    """Gives the edges in Hz of the bands that were measured."""
    seconds: float
    """Is the length of a segment."""
    seeds: dict[str, list[str]] | None = None
    """Names the channels of each seed."""
    confounded: list[str] | None = None
    """Names the conditions that come in too few turns for their contrasts to be told from passing time."""


def unbiased(term: str) -> Label:
    return Label(term, Quantity.UNBIASED)


def pair_rows(term: str, links: LabelledArray, **columns: Float | np.ndarray) -> pd.DataFrame:
    """Tabulate a term's links. Each column is (pairs, bands), or can be broadcast to that."""
    pairs, bands = links.axes
    assert isinstance(pairs, Pairs)
    first, second = pairs.sensors["channel"].to_numpy(object)[pairs.ends.T, None]
    cells = {"first": first, "second": second, "band": bands.points.astype(object), **columns}
    flat = {name: np.broadcast_to(values, links.data.shape).ravel() for name, values in cells.items()}
    return pd.DataFrame(flat).assign(condition=term).reindex(columns=list(_COLUMNS))


def pair_table(rows: list[pd.DataFrame]) -> Table:
    return Table(pd.concat(rows, ignore_index=True), "The link of each pair in each band.", _COLUMNS)


def group_pair_table(rows: list[pd.DataFrame]) -> Table:
    columns = _COLUMNS | {
        "p_corrected": "That of the link's cluster in _clusters.tsv; n/a outside of those.",
        "n": "How many participants count.",
    }
    table = pd.concat(rows, ignore_index=True).drop(columns=["phase", "p", "note"])
    return Table(table, "The mean link of each pair in each band.", columns)
