"""Names what else could pass for a link: a shared contact, source or reference, spikes, a response."""

import numpy as np
import pandas as pd

from bids_app.dataset.derivations import find_derivations
from bids_app.methods.connectivity.links import Links, Plan, evoked_share_at
from bids_app.methods.job import Job
from bids_app.methods.segments import Segments, event_onsets
from bids_app.numerics.arrays import Bool
from bids_app.preprocess.signal import Signal
from bids_app.preprocess.spikes import OFTEN
from bids_app.results import ALPHA, Notes
from bids_app.results.pairs import Pairs
from bids_app.results.scalp import holds_sources

_LARGE_EVOKED_SHARE = 0.1


def sharing_a_contact(job: Job, signal: Signal, pairs: Pairs, metric: str) -> Bool:
    """Mark the (pairs,) of bipolar channels that share a contact, and warn of what all channels share."""
    is_scalp = not job.task_data.intracranial
    derivations = find_derivations(signal.channels, is_scalp)
    sites = [set(derivation.sites) if derivation.bipolar else set() for derivation in derivations]
    shares = np.array([not sites[first].isdisjoint(sites[second]) for first, second in pairs.ends.tolist()])
    if shares.any():
        job.notes.add("connectivity.shared-contact", shares.sum(), pairs=pairs.points[shares])
    is_bipolar = np.array([derivation.bipolar for derivation in derivations])
    if metric not in ("wpli", "imaginary") and holds_sources(signal.sensors):
        job.notes.add("connectivity.leakage", metric=metric)
    elif metric not in ("wpli", "imaginary") and is_scalp:
        job.notes.add("connectivity.volume-conduction", metric=metric)
    elif metric not in ("wpli", "imaginary") and (~is_bipolar[pairs.ends]).all(axis=1).any():
        job.notes.add("connectivity.shared-reference", metric=metric)
    return shares


def both_spiking(job: Job, signal: Signal, pairs: Pairs) -> Bool:
    """Mark the (pairs,) with frequent unmasked spikes at both ends, and warn of them."""
    if job.preprocess.spikes == "mask" or "spikes_per_minute" not in signal.sensors:
        return np.zeros(len(pairs), bool)
    both = (signal.sensors["spikes_per_minute"].to_numpy(float) >= OFTEN)[pairs.ends].all(axis=1)
    if both.any():
        job.notes.add("connectivity.spikes", contacts=np.array(signal.channels)[np.unique(pairs.ends[both])])
    return both


def interpolated_channels(job: Job) -> list[str]:
    """Return the channels that the cleaning made from their neighbours."""
    removed = job.quality.removed if job.quality else []
    return [name for _, name, _, action in removed if action == "interpolated"]


def warn_of_interpolated(rows: pd.DataFrame, interpolated: list[str], notes: Notes) -> None:
    """Warn of each condition or contrast in the table of pairs with a significant link at such a channel."""
    for condition, links in rows[rows["p_corrected"] <= ALPHA].groupby("condition", sort=False):
        ends = {*links["first"], *links["second"]}
        channels = [name for name in interpolated if name in ends]
        if channels:
            notes.add("connectivity.interpolated", condition=condition, channels=channels)


def both_evoked(
    job: Job, signal: Signal, condition: str, segments: Segments, links: Links, plan: Plan
) -> Bool:
    """Mark the (pairs, bands) with a large evoked response at both ends, and warn of them."""
    share = links.evoked_share
    code = "connectivity.evoked-subtracted" if plan.subtract_evoked else "connectivity.evoked-kept"
    if segments.places is None:
        share = evoked_share_at(signal, event_onsets(job, signal, segments), plan.bands)
        code = "connectivity.evoked-in-state"
    is_large = share >= _LARGE_EVOKED_SHARE
    both = is_large[plan.ends[:, 0]] & is_large[plan.ends[:, 1]]
    if both.any():
        rows = np.unique(plan.ends[both.any(axis=1)])
        job.notes.add(
            code,
            condition=condition,
            share=np.nanmax(share[rows]),
            bands=np.array(list(plan.bands))[both.any(axis=0)],
            channels=np.array(signal.channels)[rows],
        )
    return both
