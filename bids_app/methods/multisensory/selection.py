"""Which contacts lie in the region and respond."""

import numpy as np
import pandas as pd

from bids_app.anatomy.sensors import matching_channels
from bids_app.dataset.tables import MISSING
from bids_app.errors import suggest
from bids_app.methods.multisensory.responses import Responses, early_response
from bids_app.methods.multisensory.settings import Multisensory
from bids_app.numerics.inference.classical import one_sample
from bids_app.numerics.regression.interaction import TrialDesign
from bids_app.results.notes import Notes


def select_contacts(
    sensors: pd.DataFrame, responses: Responses, design: TrialDesign, settings: Multisensory, notes: Notes
) -> pd.DataFrame:
    """Tabulate each contact's response against its baseline, and whether it is selected."""
    inside = matching_channels(sensors, settings.region) | ("all" in settings.region)
    if not inside.any() and (sensors["desikan"] == MISSING).all():
        inside[:] = True
        notes.add("multisensory.no-labels")
    elif not inside.any():
        hint = suggest(settings.region[0], set(sensors["desikan"]))
        notes.add("multisensory.empty-region", region=settings.region, suggestion=hint)
    tests = [one_sample(row) for row in (early_response(responses, design) - responses.levels).T]
    p = np.minimum(np.array([test.p for test in tests]) * max(inside.sum(), 1), 1)
    selected = inside & (p < settings.selection_p)
    counts = {"selected": selected.sum(), "inside": inside.sum()}
    notes.add("multisensory.selected-contacts", np.sum(~selected), is_routine=bool(selected.any()), **counts)
    rows = pd.DataFrame({"channel": sensors["channel"], "selected": selected})
    return rows.assign(response=[test.estimate for test in tests], response_p=p)
