"""References each trial to those contacts that were neither stimulated nor faulty in it."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from bids_app.dataset.names import canonical
from bids_app.errors import Unsupported
from bids_app.numerics.arrays import Bool, Float
from bids_app.preprocess.inventory import Inventory
from bids_app.preprocess.reference import AS_RECORDED, new_reference
from bids_app.preprocess.settings import Reference
from bids_app.results import Notes

_QUIET_SHARE = 0.25
_LEAST_CONTACTS = 4  # for a median, or a choice of the quiet ones
_PER_TRIAL_REFERENCES = {
    "median": "the median of the contacts",
    "quiet": "the mean of the quarter of the contacts that were quietest after each pulse",
}


@dataclass(frozen=True)
class TrialReference:
    """Turns the usable recorded channels (inputs) into the referenced ones (outputs), one trial at a time."""

    inventory: Inventory
    sensors: pd.DataFrame
    """A row for each output."""
    members: list[tuple[int, ...]]
    """The input at which each output lies, or the two inputs of a bipolar pair."""
    weights: Float
    """The share (outputs, inputs) of each input in what is subtracted from each output."""
    kind: Reference | tuple[str, ...]
    about: str

    @classmethod
    def of(cls, inventory: Inventory, kind: Reference | tuple[str, ...], notes: Notes) -> "TrialReference":
        """Make the reference. "auto" is the recorded one, since any other spreads large responses."""
        good = inventory.usable
        if not good:
            raise Unsupported("every channel is marked bad.", "Check the column 'status' of channels.tsv.")
        if kind in _PER_TRIAL_REFERENCES and len(good) < _LEAST_CONTACTS:
            raise Unsupported(f"The reference '{kind}' needs four contacts.", 'Set reference = "none".')
        if kind == "laplacian" and not inventory.intracranial:
            raise Unsupported("Stimulation cannot take the scalp's Laplacian.", 'Set reference = "average".')
        fixed = "none" if kind == "auto" or kind in _PER_TRIAL_REFERENCES else kind
        montage, sensors = new_reference(replace(inventory, online_reference=None), good, fixed, notes)
        weights = np.eye(len(good))[[rows[0] for rows in montage.members]] - montage.matrix
        # White matter that is excluded may serve as the reference, and is no output.
        is_kept = ~sensors["channel"].isin(inventory.excluded).to_numpy()
        members = list(compress(montage.members, is_kept))
        sensors, weights = sensors[is_kept].reset_index(drop=True), weights[is_kept]
        about = _PER_TRIAL_REFERENCES.get(str(kind), montage.about)
        if about != AS_RECORDED and kind in ("average", "shaft", "median"):
            notes.add("stimulation.average-spreads", reference=kind)
        return cls(inventory, sensors, members, weights.astype(np.float32), kind, about)

    def holding(self, contacts: tuple[str, ...]) -> Bool:
        """Mark the usable channels (inputs,) that were recorded from any of these contacts."""
        held = []
        for name in self.inventory.usable:
            sites = (name, *self.inventory.channels[name].derivation.sites)
            held.append(not set(map(canonical, sites)).isdisjoint(contacts))
        return np.array(held)

    def lying_at(self, inputs: Bool) -> Bool:
        """Mark the outputs (outputs,) that lie at any of some usable channels (inputs,)."""
        return np.array([inputs[list(rows)].any() for rows in self.members])

    def needing(self, inputs: Bool) -> Bool:
        """Mark the outputs (outputs,) that cannot be formed without some usable channels (inputs,)."""
        trial = np.where(inputs, np.nan, 0.0)[:, None]
        return np.isnan(self.apply(trial, slice(None))[:, 0])

    def apply(self, trial: Float, response: slice) -> Float:
        """Turn a trial (inputs, times) into (outputs, times). NaN marks a channel that it lacks."""
        is_present = np.isfinite(trial[:, 0])
        if self.kind in _PER_TRIAL_REFERENCES:
            return trial - self._per_trial_reference(trial[is_present], response)
        outputs = trial[[rows[0] for rows in self.members]]
        referenced = self.weights.any(axis=1)
        weights = self.weights[referenced][:, is_present]
        totals = weights.sum(axis=1, keepdims=True)
        least = 0.99 if self.kind == "laplacian" else 1e-6  # with one neighbour it would be a bipolar pair
        outputs[referenced] -= (weights @ trial[is_present]) / np.where(totals > least, totals, np.nan)
        return outputs

    def _per_trial_reference(self, present: Float, response: slice) -> Float:
        """Return the median or the quiet contacts' mean (times,) of the channels (channels, times)."""
        if len(present) < _LEAST_CONTACTS:
            return np.full(present.shape[1], np.nan, np.float32)
        median = np.median(present, axis=0)
        if self.kind == "median":
            return median
        power = np.square(present - median)[:, response].mean(axis=1)
        return present[np.argsort(power)[: max(round(_QUIET_SHARE * len(present)), 2)]].mean(axis=0)
