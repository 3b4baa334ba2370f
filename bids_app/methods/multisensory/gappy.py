"""Fits each contact to the trials that its gaps have spared."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bids_app.methods.multisensory.models import MODELS, Comparison, Models
from bids_app.methods.multisensory.responses import Responses
from bids_app.numerics.arrays import Bool, Float


@dataclass(frozen=True)
class GappyModels(Models):
    """The models of contacts that have different trials.

    All are split into the same parts, so that the replicates of a region keep the noise that it shares.
    """

    def fit(self, trials: Bool, model: str = "interaction") -> Float:
        """Fit what each contact has of some (trials,), and return (sticks, channels)."""
        return np.hstack([contact.fit(trials, model) for contact in self._contacts])

    @cached_property
    def df(self) -> Float:
        """Return the degrees of freedom (channels,), from the parts in which each contact has a trial."""
        n_parts = np.array([len(np.unique(self.parts[self.fitted & kept])) for kept in self.responses.kept.T])
        return np.where(n_parts > 1, n_parts - 1, np.nan)

    @cached_property
    def comparison(self) -> Comparison:
        by_contact = [contact.comparison for contact in self._contacts]
        errors = {model: np.concatenate([one.errors[model] for one in by_contact]) for model in MODELS}
        unknown = np.full((1, len(self.design.lags)), np.nan)
        curves = {}
        for term in max((one.curves for one in by_contact), key=len):
            curves[term] = np.vstack([one.curves.get(term, unknown) for one in by_contact])
        return Comparison(errors, curves, np.any([one.trials for one in by_contact], axis=0))

    @cached_property
    def _contacts(self) -> list[Models]:
        contacts = []
        for row, kept in enumerate(self.responses.kept.T):
            values, levels = self.responses.values[:, [row]], self.responses.levels[:, [row]]
            responses = Responses(np.nan_to_num(values), np.nan_to_num(levels))
            shared = self.variant, self.folds, self.habituation, self.why_no_test
            contacts.append(Models(self.design, self.trials, self.fitted, responses, *shared, kept))
        return contacts
